import asyncio

import pytest
from lxml import etree

from emuwatch.messages.commands import Reply
from emuwatch.messages.ward import Delivery
from emuwatch_services.alerts.routes.route import NotDeliveredError
from tests.services.alerts.gateway import Gateway
from tests.services.alerts.wired import WiredShift

WARD = """
watchdogs.services = []
routes.r = {{type = "wctp", url = "{url}", replies = true, timeout_s = 20 {more}}}
recipients.nurse = {{routes = ["r"], addresses.r = "101"}}
recipients.charge = {{routes = ["r"], addresses.r = "102"}}
recipients.doctor = {{routes = ["r"], addresses.r = "103"}}
"""


@pytest.fixture
def gateway():
    with Gateway() as server:
        yield server


def arrest(gateway, more=""):
    """A ward in which the nurse has just been paged about an asystole."""
    shift = WiredShift(WARD.format(url=gateway.url, more=more))
    bed = shift.admit("4")
    shift.run(30)
    bed.bpm = 0
    shift.run(6)
    assert shift.paged() == [("4", "asystole")]
    return shift


@pytest.fixture
def shift(gateway):
    return arrest(gateway)


@pytest.fixture
def page_id(gateway, shift):
    return gateway.sent_to("101")[0]


def heard(shift):
    return [each.detail for each in shift.all(Delivery) if each.detail.startswith("pager: ")]


def acknowledged_by(shift):
    return shift.alarm("asystole").acknowledged_by


def test_a_page_offers_two_choices_and_asks_how_far_it_gets(gateway, shift):
    (page,) = gateway.pages
    assert page.xpath(".//wctp-Choice/text()") == ["Acknowledge", "Cannot attend"]
    assert page.findtext(".//wctp-MessageText").startswith("ASYSTOLE bed 4.")
    wanted = ("allowResponse", "notifyWhenDelivered", "notifyWhenRead")
    assert [page.find(".//wctp-MessageControl").get(name) for name in wanted] == ["true"] * 3


def test_delivered_and_read_are_recorded_and_stop_no_escalation(gateway, shift, page_id):
    for status in ("QUEUED", "DELIVERED", "READ"):
        gateway.notify(page_id, status)
    assert heard(shift.poll()) == ["pager: queued", "pager: delivered", "pager: read"]
    alarm_id = shift.alarm("asystole").alarm_id
    records = {(d.alarm_id, d.recipient, d.route, d.attempt) for d in shift.all(Delivery)}
    assert records == {(alarm_id, "nurse", "r", 1)}
    assert len({each.delivery_id for each in shift.all(Delivery)}) == 4
    assert shift.run(60).pages[-1].recipient == "charge"


def test_acknowledging_stops_the_escalation_and_says_who(gateway, shift, page_id):
    gateway.reply(page_id, "\n  ACKNOWLEDGE ")
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"
    assert heard(shift) == ['pager: replied "ACKNOWLEDGE". Acknowledged asystole at bed 4.']
    assert len(shift.run(100).pages) == 1
    assert shift.poll().unknown == []
    assert gateway.waiting == {}


def test_cannot_attend_pages_the_next_at_once_and_only_once(gateway, shift, page_id):
    gateway.reply(page_id, "Cannot attend")
    gateway.reply(page_id, "Cannot attend")
    assert [page.recipient for page in shift.poll().run(1).pages] == ["nurse", "charge"]
    reply = shift.all(Reply)[-1]
    assert (reply.user, reply.action, reply.accepted) == (
        "nurse (pager 101)",
        "cannot_attend",
        True,
    )
    assert len(heard(shift)) == 1
    gateway.reply(page_id, "Acknowledge")
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"


def test_a_pager_that_is_not_reached_is_not_waited_for(gateway, shift, page_id):
    gateway.fail(page_id, 504, "Message could not be delivered")
    assert [page.recipient for page in shift.poll().run(1).pages] == ["nurse", "charge"]
    (failed,) = [each for each in shift.all(Delivery) if not each.delivered]
    assert failed.detail == "pager: failed, WCTP failure 504 Message could not be delivered"


def test_a_late_acknowledgement_still_counts_after_the_escalation(gateway, shift, page_id):
    assert shift.run(70).pages[-1].recipient == "charge"
    gateway.reply(page_id, "Acknowledge")
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"
    assert shift.run(70).pages[-1].recipient == "charge"


def test_a_late_cannot_attend_does_not_cut_short_the_next_persons_time(gateway, shift, page_id):
    shift.run(70)
    gateway.reply(page_id, "Cannot attend")
    assert [page.recipient for page in shift.poll().run(2).pages] == ["nurse", "charge"]


def test_a_late_reply_leaves_the_first_persons_name(gateway, shift, page_id):
    shift.acknowledge("asystole")
    gateway.reply(page_id, "Acknowledge")
    assert acknowledged_by(shift.poll()) == "Kim"
    assert "Kim has already acknowledged" in heard(shift)[0]


def test_a_reply_to_an_old_page_does_not_silence_a_reminder(gateway, shift, page_id):
    shift.acknowledge("asystole")
    assert shift.run(125).pages[-1].event == "repeated"
    gateway.reply(page_id, "Acknowledge")
    assert acknowledged_by(shift.poll()) is None
    assert "Not done" in heard(shift)[0]
    gateway.reply(gateway.sent_to("101")[-1], "Acknowledge")
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"


def test_the_only_page_about_an_alarm_that_has_come_back_can_still_be_answered(gateway):
    shift = WiredShift(WARD.format(url=gateway.url, more=""))
    bed = shift.admit("4")
    for bed.bpm, seconds in (70, 30), (36, 12), (70, 25), (36, 12):
        shift.run(seconds)
    assert (shift.alarm("bradycardia").reopenings, len(shift.pages)) == (1, 1)
    gateway.reply(gateway.sent_to("101")[0], "Acknowledge")
    assert shift.poll().alarm("bradycardia").acknowledged_by == "nurse (pager 101)"
    assert len(shift.run(40).pages) == 1


def test_a_reply_that_is_sent_again_after_a_restart_is_taken_once(gateway, shift, page_id):
    shift.restart()
    gateway.reply(page_id, "Acknowledge")
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"
    shift.restart()
    shift.run(125).poll()
    assert len(gateway.waiting) == 1
    assert (acknowledged_by(shift), len(heard(shift))) == (None, 1)
    shift.poll()
    assert gateway.waiting == {}


@pytest.mark.parametrize("text", ["ok", "", "Cannot acknowledge", "<b>&'\"\u202e" + "x" * 500])
def test_other_words_are_recorded_and_do_nothing(gateway, shift, page_id, text):
    gateway.reply(page_id, text)
    (record,) = heard(shift.poll().run(2))
    assert record.endswith("Not done: it is not one of the choices.")
    assert record.isprintable()
    assert len(record) < 200
    assert (acknowledged_by(shift), len(shift.pages)) == (None, 1)


def test_unknown_messages_are_cleared_and_hold_up_no_reply(gateway, shift, page_id):
    gateway.write_unasked("Acknowledge")
    for number in range(9):
        gateway.reply(f"never-sent-{number}", "Acknowledge")
    gateway.reply(page_id, "Acknowledge")
    assert (acknowledged_by(shift.poll()), len(shift.unknown), heard(shift)) == (None, 9, [])
    assert shift.sender.two_way["r"].wait_s == 0
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"
    shift.poll()
    assert (gateway.waiting, shift.sender.two_way["r"].wait_s) == ({}, 2)


def test_a_reply_after_an_hour_is_unknown(gateway, shift, page_id):
    shift.restart(down_s=3601)
    gateway.reply(page_id, "Acknowledge")
    assert (acknowledged_by(shift.poll()), len(shift.unknown)) == (None, 1)


def test_one_reply_answers_for_every_alarm_that_its_page_named(gateway):
    shift = WiredShift(WARD.format(url=gateway.url, more=""))
    beds = [shift.admit(name) for name in "123"]
    shift.run(30)
    beds[0].sending = beds[1].sending = False
    (page,) = shift.run(45).pages
    gateway.reply(page.page_id, "Acknowledge")
    alarms = shift.poll().status().alarms
    assert {a.bed: a.acknowledged_by for a in alarms} == dict.fromkeys("12", "nurse (pager 101)")


def test_an_answer_that_is_not_taken_stays_at_the_gateway(gateway, shift, page_id):
    gateway.reply(page_id, "Acknowledge")
    for _ in range(2):
        asyncio.run(shift.sender.two_way["r"].poll(lambda _: False))
    assert acknowledged_by(shift.poll()) == "nurse (pager 101)"


def test_a_refused_poll_names_its_cause_and_the_gateways_pace_is_kept(gateway, shift):
    gateway.poll_hints = {"minNextPollInterval": "15"}
    assert shift.poll().sender.two_way["r"].wait_s == 15
    gateway.poller = "another"
    with pytest.raises(NotDeliveredError, match="WCTP failure 401 Invalid pollerID"):
        shift.poll()


def test_an_older_gateway_and_a_poller_of_its_own(gateway):
    gateway.poller = "emu-replies"
    arrest(gateway, ', version = "1.1", poller = "emu-replies"').poll()
    for request in gateway.requests:
        document = etree.fromstring(request.body)
        assert document.get("wctpVersion") == "wctp-dtd-v1r1"
        assert document.getroottree().docinfo.system_url.endswith("/wctp-dtd-v1r1.dtd")
