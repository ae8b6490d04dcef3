import pytest

from emuwatch.messages.commands import MarkSeizure, Pause, Transfer
from tests.alarms.shift import CHAIN, START, Shift
from tests.alarms.test_timelines import attended, beat, times


def test_a_marked_seizure_pages_nobody_until_it_has_gone_unended_for_five_minutes():
    shift = attended()
    shift.ask(MarkSeizure, bed="7")
    shift.ask(Pause, bed="7", duration_s=900)
    alarm = shift.run(100).alarm("seizure")
    assert (alarm.detectors, alarm.acknowledged_by, alarm.paged) == (("staff",), "Kim", False)
    shift.restart()
    assert shift.run(550).status().beds[0].marked_seizure_at == START + 100
    assert times(shift, "prolonged_seizure") == [400, 705]
    assert shift.ask(MarkSeizure, bed="7", ended=True).action == "end_seizure"
    assert (len(shift.run(600).pages), shift.open()) == (2, [])


def test_it_starts_the_postictal_watch_which_runs_from_its_end():
    shift = attended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(90).ask(MarkSeizure, bed="7", ended=True)
    shift.ask(Pause, bed="7", duration_s=900)
    assert 795 < shift.run(100).status().beds[0].postictal_left_s < 802
    assert beat(shift, 30, 10).paged() == [("7", "bradycardia")]


def test_it_is_the_detectors_seizure_if_that_is_open_and_it_follows_a_transfer():
    shift = attended()
    shift.stream("8")
    shift.detect("7", True)
    shift.ask(MarkSeizure, bed="7")
    shift.run(10).ask(Transfer, bed="7", to_bed="8")
    assert shift.run(300).paged() == [("7", "seizure"), ("8", "prolonged_seizure")]
    assert shift.alarm("seizure").detectors == ("ictal",)


def unattended():
    shift = Shift(CHAIN)
    shift.admit("7")
    return shift.run(100)


@pytest.mark.parametrize("alarm_ended", [False, True])
def test_whoever_marks_a_seizure_that_is_paging_is_not_escalated_over(alarm_ended):
    shift = unattended()
    shift.detect("7", True)
    shift.run(20).detect("7", not alarm_ended)
    assert "acknowledged its alarm" in shift.ask(MarkSeizure, bed="7").detail
    assert shift.run(200).timeline() == [(100, "nurse", "raised")]
    assert {alarm.acknowledged_by for alarm in shift.alarms()} == {"Kim"}


def test_a_seizure_that_staff_saw_before_the_detector_pages_only_if_it_convulses():
    shift = unattended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(20).detect("7", True)
    assert (shift.run(10).pages, {a.acknowledged_by for a in shift.alarms()}) == ([], {"Kim"})
    (page,) = shift.convulse("7", 20).pages
    assert (page.alarm.kind, page.alarm.grave) == ("seizure", True)


@pytest.mark.parametrize(("ended", "after_s"), [(True, 30), (False, 310)])
def test_a_mark_that_is_over_or_forgotten_answers_for_no_later_seizure(ended, after_s):
    shift = attended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(after_s)
    if ended:
        shift.ask(MarkSeizure, bed="7", ended=True)
    shift.run(70).detect("7", True)
    assert times(shift.run(1), "seizure") == [170 + after_s]


def test_a_mark_that_waited_out_an_outage_answers_for_nothing_since():
    shift = unattended()
    shift.detect("7", True)
    shift.ask(MarkSeizure, bed="7", issued_at=shift.now - 60)
    assert shift.run(70).pages[-1].recipient == "charge"


def test_marking_the_end_of_a_prolonged_seizure_stops_its_escalation():
    shift = unattended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(310).ask(MarkSeizure, bed="7", ended=True)
    assert (shift.run(200).timeline(), shift.open()) == ([(400, "nurse", "raised")], [])


def test_it_cannot_be_started_twice_or_ended_unstarted():
    shift = attended()
    assert "no seizure is marked" in shift.ask(MarkSeizure, bed="7", ended=True).detail
    assert [shift.ask(MarkSeizure, bed="7").accepted for _ in range(2)] == [True, False]
