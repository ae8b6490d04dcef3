import pytest

from emuwatch.messages.commands import Acknowledge, CannotAttend
from emuwatch.messages.ward import Delivery
from tests.alarms.shift import PAGER, Shift

SPARE = PAGER + PAGER.replace("pager", "spare")
TWO_PAGERS = (
    PAGER
    + """
[recipients]
nurse = {routes = ["pager"], addresses = {pager = "101"}}
charge = {routes = ["pager"], addresses = {pager = "102"}}
"""
)


def seizing(config, broken=(), hanging=()):
    shift = Shift(config)
    shift.broken, shift.hanging = set(broken), set(hanging)
    shift.admit("7")
    shift.admit("8")
    shift.run(100).detect("7", True)
    return shift


def tries(shift, kind="seizure"):
    return [(at_s, route) for at_s, route, about in shift.tried if about == kind]


def test_a_page_is_retried_with_backoff_then_falls_back_and_every_attempt_is_recorded():
    shift = seizing(SPARE, broken=["pager"])
    assert shift.run(2).alarm("seizure").delivered_at is None
    assert shift.status().pages_in_flight == 1
    assert tries(shift.run(10)) == [(100, "pager"), (101, "pager"), (103, "pager"), (103, "spare")]
    records = [d for d in shift.all(Delivery) if d.alarm_id == shift.alarm("seizure").alarm_id]
    assert [(d.attempt, d.delivered) for d in records] == [
        (1, False),
        (2, False),
        (3, False),
        (4, True),
    ]
    assert records[0].detail == "raised, HTTP 503"
    assert len({d.delivery_id for d in records}) == 4


def test_one_failed_try_raises_no_system_alarm():
    shift = seizing(SPARE, broken=["pager"])
    shift.broken.clear()
    assert shift.run(20).open() == [("7", "seizure")]


def test_a_dead_route_raises_a_system_alarm_and_delays_no_later_page():
    shift = seizing(SPARE, hanging=["pager"]).run(30)
    assert shift.paged() == [("7", "seizure"), (None, "system")]
    assert shift.alarm("system").reason == "Pages by pager failed: no answer in 5 s."
    shift.detect("8", True)
    assert shift.timeline()[-1] == (130, "ward", "raised")


def test_a_route_that_works_again_ends_its_alarm_and_is_preferred_again():
    shift = seizing(SPARE, broken=["pager"]).run(30)
    shift.broken.clear()
    shift.detect("8", True)
    assert not shift.run(1).alarm("system").open
    shift.beds["8"].bpm = 0
    assert [route for _, route in tries(shift.run(10), "asystole")] == ["pager"]


@pytest.mark.long
def test_a_page_that_no_route_takes_is_kept_until_one_does_even_through_a_restart():
    shift = seizing(PAGER, broken=["pager"]).run(900)
    assert (shift.status().pages_in_flight, shift.status().pages_failing) == (0, 2)
    shift.restart(down_s=10)
    shift.broken.clear()
    assert shift.run(60).paged().count(("7", "seizure")) == 1
    assert shift.open() == [("7", "seizure")]


def test_a_page_under_way_at_a_crash_is_sent_again():
    shift = seizing(PAGER, hanging=["pager"])
    shift.restart(down_s=8)
    shift.hanging.clear()
    assert shift.run(1).timeline() == [(109, "ward", "raised")]


def test_an_unreachable_recipient_is_passed_over_without_waiting():
    shift = seizing(TWO_PAGERS, broken=["101"]).run(30)
    assert shift.timeline()[0] == (103, "charge", "escalated")
    assert shift.alarm("system").open


def test_acknowledging_on_screen_stops_a_page_that_keeps_failing():
    shift = seizing(PAGER, broken=["pager"]).run(30)
    shift.acknowledge("seizure")
    before = tries(shift)
    assert tries(shift.run(300)) == before


def test_a_page_for_a_recipient_who_has_left_the_configuration_goes_to_the_new_one():
    shift = seizing(TWO_PAGERS, broken=["pager"]).run(30)
    shift.config, shift.broken = Shift(SPARE).config, set()
    shift.restart()
    assert ("7", "seizure") in shift.run(2).paged()
    assert shift.open() == [("7", "seizure")]


@pytest.mark.long
def test_after_an_outage_what_is_open_goes_first_and_the_rest_in_one_page():
    shift = Shift(PAGER + "[limits]\nbradycardia.group_within_s = 0")
    beds = [shift.admit(str(number)) for number in range(8)]
    shift.run(100).broken = {"pager"}
    for bpm, seconds in [(30, 20), (70, 70)] * 5:
        for bed in beds:
            bed.bpm = bpm
        shift.run(seconds)
    shift.detect("3", True)
    beds[5].bpm = 0
    shift.run(30).broken.clear()
    *opened, summary = [page for page in shift.run(70).pages if page.alarm.kind != "system"]
    assert sorted(page.alarm.kind for page in opened) == ["asystole", "seizure"]
    assert (summary.alarm.kind, len(summary.others)) == ("bradycardia", 39)


def test_a_route_that_asks_for_a_wait_gets_it_and_delays_no_other():
    shift = Shift(SPARE)
    shift.admit("7")
    shift.admit("8")
    shift.broken, shift.retry_after_s = {"pager"}, 30
    shift.run(100).detect("7", True)
    shift.run(10).detect("8", True)
    assert tries(shift) == [(100, "pager"), (100, "spare"), (110, "spare")]
    assert [at_s for at_s, route, _ in shift.run(19).tried if route == "pager"] == [100]


def test_a_short_wait_on_the_only_route_wakes_nobody_else():
    shift = Shift(TWO_PAGERS)
    shift.admit("7")
    shift.broken, shift.retry_after_s = {"pager"}, 4
    shift.run(100).detect("7", True)
    shift.broken.clear()
    assert (shift.run(20).timeline(), len(shift.open())) == ([(104, "nurse", "raised")], 1)


def test_no_gateway_can_ask_for_more_than_two_minutes():
    shift = Shift(PAGER)
    shift.admit("7")
    shift.broken, shift.retry_after_s = {"pager"}, 86_400
    shift.run(100).detect("7", True)
    shift.broken.clear()
    assert tries(shift.run(130)) == [(100, "pager"), (220, "pager")]


def test_the_ward_knows_when_nobody_can_be_paged():
    assert not Shift("").ward.can_page(0)
    shift = seizing(TWO_PAGERS, broken=["101"]).run(30)
    assert shift.ward.can_page(shift.now)
    shift.broken.add("102")
    shift.detect("8", True)
    assert not shift.run(10).ward.can_page(shift.now)
    shift.broken.clear()
    assert shift.run(60).ward.can_page(shift.now)


def test_a_changed_ward_file_sends_no_page_twice_and_tries_a_failed_one_at_once():
    shift = seizing(PAGER, hanging=["pager"])
    shift.follow(PAGER)
    assert tries(shift.run(3)) == [(100, "pager")]
    shift.run(200).hanging.clear()
    shift.run(6).follow(PAGER)
    assert ("7", "seizure") in shift.run(1).paged()


def test_a_dead_gateway_is_not_trusted_for_those_it_was_never_tried_for_until_it_is_back():
    shift = seizing(TWO_PAGERS + 'doctor = {routes = ["pager"], addresses = {pager = "103"}}')
    shift.acknowledge("seizure")
    shift.hanging = {"pager"}
    shift.detect("8", True)
    for alarm in shift.run(30).status().alarms:
        shift.ask(Acknowledge, alarm_id=alarm.alarm_id)
    assert not any(shift.run(1).ward.can_page(shift.now) for _ in range(300))
    shift.hanging.clear()
    assert shift.run(70).ward.can_page(shift.now)
    assert (None, "system") not in shift.open()


def test_a_gateway_that_reaches_no_pager_is_not_trusted():
    shift = seizing(TWO_PAGERS)
    for name in "nurse", "charge":
        assert shift.ward.can_page(shift.now)
        alarm_id = shift.alarm("seizure").alarm_id
        shift.ask(CannotAttend, alarm_id=alarm_id, recipient=name, unreached=True)
    for name in "nurse", "charge":
        shift.ask(CannotAttend, alarm_id=alarm_id, recipient=name, unreached=True)
    assert not shift.ward.can_page(shift.now)


def test_a_route_that_asks_for_a_wait_does_not_hold_up_retries_by_the_one_before():
    shift = seizing(SPARE, hanging=["pager"], broken=["spare"])
    shift.retry_after_s = 120
    shift.run(60).hanging.clear()
    assert ("7", "seizure") in shift.run(45).paged()


def test_a_wait_that_is_asked_for_one_pager_delays_no_other_and_ends_with_a_new_ward_file():
    shift = Shift(TWO_PAGERS)
    shift.admit("7")
    shift.broken, shift.retry_after_s = {"101"}, 120
    shift.run(100).detect("7", True)
    assert shift.timeline() == [(100, "charge", "escalated")]
    shift.broken.clear()
    shift.follow(TWO_PAGERS)
    assert (101, "nurse", "raised") in shift.run(1).timeline()
