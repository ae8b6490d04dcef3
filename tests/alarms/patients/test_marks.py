from functools import partial

import pytest

from emuwatch.messages.commands import MarkSeizure, Pause, Reply, Transfer, WithdrawMark
from emuwatch.messages.signal import Quality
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


def marks(shift):
    told = [reply for reply in shift.all(Reply) if reply.marked_at]
    return [(reply.action, reply.marked_at - START, reply.at - START) for reply in told]


def watch_s(shift):
    return round(shift.status().beds[0].postictal_left_s)


@pytest.mark.parametrize("alarm_ended", [False, True])
def test_the_end_of_the_detectors_seizure_makes_a_mark_from_its_onset(alarm_ended):
    shift = attended()
    shift.detect("7", True)
    shift.run(30)
    if alarm_ended:
        shift.detect("7", False)
    assert shift.run(21).status().beds[0].detected_seizure_at == START + 92
    assert "after 59 s" in shift.ask(MarkSeizure, bed="7", ended=True).detail
    assert not shift.run(1).ask(MarkSeizure, bed="7", ended=True).accepted
    assert marks(shift) == [("mark_seizure", 92, 151), ("end_seizure", 92, 151)]
    assert (shift.run(400).paged(), len(shift.alarms())) == ([("7", "seizure")], 1)


def test_seizure_now_during_an_alarm_keeps_its_clock_even_if_the_bedsides_is_out():
    shift = Shift()
    shift.skew_s, shift.answers_after_s = 3600, 5
    shift.admit("7")
    shift.run(100).detect("7", True)
    assert shift.run(120).ask(MarkSeizure, bed="7").marked_at == pytest.approx(START + 92, abs=1)
    assert times(shift.run(200), "prolonged_seizure") == pytest.approx([392], abs=1)


def test_an_alarm_that_is_over_or_was_ended_by_staff_does_not_time_the_next_seizure():
    shift = attended()
    shift.detect("7", True)
    shift.run(50).ask(MarkSeizure, bed="7", ended=True)
    assert shift.run(60).ask(MarkSeizure, bed="7").marked_at == shift.now
    shift.run(10).ask(MarkSeizure, bed="7", ended=True)
    shift.detect("7", False)
    shift.run(600).seize("7")
    assert shift.run(125).status().beds[0].detected_seizure_at is None
    assert shift.ask(MarkSeizure, bed="7").marked_at == shift.now


@pytest.mark.long
@pytest.mark.parametrize("marked_s", [-20, 60, 320])
@pytest.mark.parametrize("ended_s", [0, 400])
def test_a_mark_and_a_convulsion_share_one_prolonged_alarm(marked_s, ended_s):
    shift = attended()
    if marked_s < 0:
        shift.ask(MarkSeizure, bed="7")
        shift.run(-marked_s)
    bed = shift.beds["7"]
    bed.bpm, bed.quality, bed.convulsing_from_s = 0, Quality.UNUSABLE, shift.now
    shift.run(max(0, marked_s)).ask(MarkSeizure, bed="7")
    shift.run(360 - max(0, marked_s))
    bed.bpm, bed.quality, bed.convulsing_from_s = 70, Quality.GOOD, None
    assert shift.run(ended_s).alarm("prolonged_seizure").ended_s is None
    assert shift.ask(MarkSeizure, bed="7", ended=True).marked_at == START + 100
    assert shift.run(200).alarm("prolonged_seizure").ended_s is not None
    assert times(shift, "prolonged_seizure")[0] == 400


@pytest.mark.parametrize("command", [partial(MarkSeizure, ended=True), WithdrawMark])
def test_a_convulsion_that_outlasts_its_prolonged_mark_pages_again(command):
    shift = attended()
    shift.ask(MarkSeizure, bed="7")
    bed = shift.run(5).beds["7"]
    bed.bpm, bed.quality, bed.convulsing_from_s = 0, Quality.UNUSABLE, shift.now
    shift.run(325).ask(command, bed="7")
    assert times(shift.run(30), "prolonged_seizure") == [400, 460]


@pytest.mark.long
@pytest.mark.parametrize("first_s", [0, 320])
def test_a_forgotten_mark_does_not_put_off_the_page_for_a_later_prolonged_convulsion(first_s):
    shift = attended()
    shift.convulse("7", first_s).ask(MarkSeizure, bed="7")
    shift.run(1000 - first_s).convulse("7", 500)
    assert times(shift, "prolonged_seizure") == [400, 705, 1010, 1315, 1400]


@pytest.mark.parametrize("ended", [False, True])
def test_a_withdrawn_mark_leaves_no_alarm_timer_or_watch(ended):
    shift = unattended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(20)
    if ended:
        shift.ask(MarkSeizure, bed="7", ended=True)
    shift.run(60).restart()
    assert shift.run(5).ask(WithdrawMark, bed="7").action == "withdraw_mark"
    assert not shift.ask(WithdrawMark, bed="7").accepted
    assert (watch_s(shift.run(2)), shift.open(), shift.run(400).pages) == (0, [], [])


def test_withdrawing_stops_the_escalation_of_its_prolonged_alarm():
    shift = unattended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(310).ask(WithdrawMark, bed="7")
    assert (shift.run(200).timeline(), shift.open()) == ([(400, "nurse", "raised")], [])


@pytest.mark.parametrize("cause", ["earlier alarm", "earlier mark", "later alarm"])
def test_withdrawing_leaves_the_watch_that_another_seizure_began(cause):
    mistaken, plain = attended(), attended()
    for shift in mistaken, plain:
        if cause == "earlier alarm":
            shift.seize("7")
        elif cause == "earlier mark":
            shift.ask(MarkSeizure, bed="7")
            shift.run(30).ask(MarkSeizure, bed="7", ended=True)
        shift.run(200)
        if shift is mistaken:
            shift.ask(MarkSeizure, bed="7")
        if cause == "later alarm":
            shift.seize("7")
        shift.run(100)
    assert "goes on" in mistaken.ask(WithdrawMark, bed="7").detail
    assert not mistaken.ask(WithdrawMark, bed="7").accepted
    assert 0 < watch_s(plain.run(5)) == pytest.approx(watch_s(mistaken.run(5)), abs=2)


@pytest.mark.parametrize("goes_on", [True, False])
def test_a_seizure_that_a_mistaken_mark_kept_from_paging_pages_once_that_is_withdrawn(goes_on):
    shift = unattended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(20).detect("7", True)
    shift.run(10)
    if not goes_on:
        shift.detect("7", False)
    shift.ask(WithdrawMark, bed="7")
    assert shift.run(1).timeline() == [(130, "nurse", "raised")]
    assert shift.run(70).pages[-1].recipient == "charge"


def test_withdrawing_does_not_page_the_seizure_that_an_earlier_mark_witnessed():
    shift = unattended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(20).seize("7")
    shift.ask(MarkSeizure, bed="7", ended=True)
    shift.run(10).ask(MarkSeizure, bed="7")
    assert shift.run(10).ask(WithdrawMark, bed="7").accepted
    assert shift.run(100).pages == []


def step_back(shift, seconds):
    shift.now -= seconds
    shift.skew_s -= seconds
    return shift.run(10)


def test_marks_can_be_withdrawn_and_ended_after_the_clock_steps_back():
    shift = attended()
    for _ in range(2):
        shift.ask(MarkSeizure, bed="7")
        shift.run(20).ask(MarkSeizure, bed="7", ended=True)
    assert step_back(shift, 600).ask(WithdrawMark, bed="7").accepted
    shift.run(30).seize("7", 41)
    end = step_back(shift, 600).ask(MarkSeizure, bed="7", ended=True)
    assert end.at - end.marked_at == pytest.approx(59, abs=1)  # a step hides the tick it falls in


def test_a_mark_can_be_withdrawn_for_a_quarter_of_an_hour_after_its_end():
    shift = attended()
    shift.ask(MarkSeizure, bed="7")
    shift.run(10).ask(MarkSeizure, bed="7", ended=True)
    assert shift.run(899).status().beds[0].ended_mark_at == (START + 100, START + 110)
    assert "in the last 15 min" in shift.run(2).ask(WithdrawMark, bed="7").detail
