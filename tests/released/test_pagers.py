"""A gateway or middleware that was set up for the second release sees no difference."""

import asyncio

import pytest

from emuwatch.messages.ward import Delivery
from tests.released import paged
from tests.released.files import SECOND, lost, read, read_json
from tests.services.alerts.receivers import HttpReceiver

WCTP, HL7 = read_json("wctp.json.gz", SECOND), read_json("hl7.json.gz", SECOND)


@pytest.fixture
def gateway():
    with HttpReceiver() as server:
        server.answer = WCTP["confirmation"].encode()
        yield server


@pytest.fixture
def shift(gateway):
    return paged.ward(paged.WCTP.format(url=gateway.url))


def bodies(gateway):
    return [request.body.decode() for request in gateway.requests]


def test_wctp_pages_reminders_and_updates_have_the_same_fields(gateway, shift):
    assert len(paged.night(shift).pages) == len(WCTP["pages"])
    assert lost(paged.wctp_fields(WCTP["pages"]), paged.wctp_fields(bodies(gateway))) == []
    assert {each.headers["content-type"] for each in gateway.requests} == {WCTP["content_type"]}


@pytest.mark.parametrize("name", WCTP["answers"])
def test_a_wctp_answer_is_read_and_confirmed_in_the_same_way(gateway, shift, name):
    released, heard = WCTP["answers"][name], []

    def take(answer):
        heard.append(answer._asdict())
        return True

    gateway.answer = released["body"].encode()
    asyncio.run(shift.sender.two_way["r"].poll(take))
    assert lost(released["parsed"], heard) == []
    asyncio.run(shift.sender.two_way["r"].poll(take))
    assert lost(paged.wctp_fields(released["polls"]), paged.wctp_fields(bodies(gateway))) == []


@pytest.mark.parametrize(
    ("name", "acknowledged_by", "next_paged"),
    [
        ("acknowledge", "nurse (pager 101)", []),
        ("cannot_attend", None, ["charge"]),
        ("not_reached", None, ["charge"]),
        ("receipts", None, []),
        ("other_words", None, []),
    ],
)
def test_a_page_from_before_the_upgrade_can_be_answered_after_it(
    gateway, shift, name, acknowledged_by, next_paged
):
    shift.now = WCTP["saved_at"]
    shift.restart(saved=read("alerts_awaiting_a_pager.msgpack.gz", SECOND))
    shift.stream("4", "example-stay").bpm = 0
    # The gateway gives its answer to the poll, and a confirmation to any page that follows.
    answers = iter([WCTP["answers"][name]["body"].encode()])
    gateway.answer_to = lambda _: next(answers, gateway.answer)
    (alarm,) = shift.poll().run(5).status().alarms
    assert (shift.unknown, alarm.acknowledged_by) == ([], acknowledged_by)
    assert [page.recipient for page in shift.pages if not page.event.is_update] == next_paged


def test_hl7_alerts_reminders_and_updates_have_the_same_fields():
    with paged.Acknowledging(HL7["acks"]["accepted"]["body"]) as middleware:
        paged.night(paged.ward(paged.HL7.format(port=middleware.port)))
    assert lost(paged.hl7_fields(HL7["messages"]), paged.hl7_fields(middleware.messages)) == []


@pytest.mark.parametrize("name", HL7["acks"])
def test_an_hl7_ack_is_read_in_the_same_way(name):
    released = HL7["acks"][name]
    with paged.Acknowledging(released["body"]) as middleware:
        first = paged.arrest(paged.ward(paged.HL7.format(port=middleware.port))).all(Delivery)[0]
    assert (first.delivered, first.detail) == (released["delivered"], released["detail"])
