from emuwatch.messages.commands import MarkSeizure, Pause, Transfer
from tests.alarms.shift import START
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


def test_it_cannot_be_started_twice_or_ended_unstarted():
    shift = attended()
    assert "no seizure is marked" in shift.ask(MarkSeizure, bed="7", ended=True).detail
    assert [shift.ask(MarkSeizure, bed="7").accepted for _ in range(2)] == [True, False]
