"""Retries, as a webhook's receiver sees them."""

import json
from collections import defaultdict

import pytest

from tests.alarms.shift import START
from tests.services.alerts.receivers import HttpReceiver
from tests.services.alerts.wired import WiredShift


@pytest.fixture
def phones():
    with HttpReceiver() as receiver:
        receiver.status = 503
        yield receiver


def seizing(phones):
    shift = WiredShift(f'routes.r = {{type = "webhook", url = "{phones.url}"}}')
    shift.admit("7")
    shift.run(100).detect("7", True)
    return shift


def of_the_seizure(phones):
    return [each for each in phones.requests if json.loads(each.body)["kind"] == "seizure"]


def test_a_key_never_comes_with_another_body_even_after_a_restart(phones):
    shift = seizing(phones).run(20)
    shift.restart()
    shift.run(60).detect("7", False)
    phones.status = 200
    shift.run(60)
    bodies = defaultdict(set)
    for request in (tries := of_the_seizure(phones)):
        bodies[request.headers["idempotency-key"]].add(request.body)
        assert json.loads(request.body)["page_id"] == request.headers["idempotency-key"]
    assert [len(each) for each in bodies.values()] == [1, 1]
    assert len({request.headers["webhook-timestamp"] for request in tries}) == len(tries) > 5
    assert "It has since ended." in json.loads(tries[-1].body)["text"]


def test_a_key_that_the_receiver_has_had_with_other_words_is_replaced(phones):
    phones.status = 422
    shift = seizing(phones)
    phones.status = 200
    shift.run(2)
    assert len({request.headers["idempotency-key"] for request in phones.requests}) == 2


@pytest.mark.parametrize(
    ("asked", "wait_s"),
    [("45", 45), ("Fri, 15 Jan 2027 08:00:45 GMT", 45), ("soon", 1), ("-5", 1), ("9" * 400, 120)],
)
def test_retry_after_is_honoured(phones, monkeypatch, asked, wait_s):
    date = "Fri, 15 Jan 2027 08:00:00 GMT"
    monkeypatch.setattr(phones.RequestHandlerClass, "date_time_string", lambda *_: date)
    phones.headers["Retry-After"] = asked
    shift = seizing(phones)
    phones.status = 200
    shift.run(125)
    assert int(of_the_seizure(phones)[1].headers["webhook-timestamp"]) == START + 100 + wait_s


def test_a_corrected_address_gets_a_new_key(phones):
    text = f'routes.r = {{type = "webhook", url = "{phones.url}"}}\nrecipients.a.routes = ["r"]\n'
    shift = WiredShift(text + 'recipients.a.addresses.r = "1"')
    shift.admit("7")
    shift.run(100).detect("7", True)
    shift.edit(text + 'recipients.a.addresses.r = "2"')
    shift.run(1)
    assert len({request.headers["idempotency-key"] for request in phones.requests}) == 2
