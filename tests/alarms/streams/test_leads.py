"""Whose signal a bed carries, as patients are admitted, moved and discharged."""

import pytest

from emuwatch.messages.commands import Admit, Discharge, MarkSeizure
from emuwatch.messages.signal import Quality
from emuwatch.messages.ward import Admission
from tests.alarms.shift import PAGER, START, Shift
from tests.alarms.test_timelines import BABY, attended, beat, times


def record(shift, admission):
    return [each for each in shift.all(Admission) if each.admission == admission][-1]


def tile(shift, bed):
    return next(each for each in shift.status().beds if each.bed == bed)


def idle(shift, name):
    bed = shift.beds.get(name) or shift.stream(name)
    bed.bpm, bed.quality = 0, Quality.LEAD_OFF
    return bed


def seized_before_admission(**said):
    shift = Shift()
    idle(shift, "7")
    beat(shift.run(100), 70, 60).seize("7")
    return shift, shift.ask(Admit, bed="7", admission="stay", **said)


def test_all_of_a_connected_patient_becomes_their_admissions_if_staff_say_it_is_they():
    shift, reply = seized_before_admission(same_patient=True)
    admission = record(shift, "stay")
    assert (admission.includes, reply.warnings) == (("unadmitted-7",), ())
    assert admission.stays[0].from_at == pytest.approx(START + 105, abs=5)
    assert (shift.alarm("seizure").admission, shift.run(5).open()) == ("stay", [("7", "seizure")])
    assert tile(shift, "7").postictal_left_s > 890


def test_if_they_do_not_say_the_alarms_go_on_and_the_reply_warns_that_the_record_does_not():
    shift, reply = seized_before_admission()
    assert "connected to bed 7 since 08:01" in reply.warnings[0]
    assert reply.detail.endswith(f" WARNING: {reply.warnings[0]}")
    assert (record(shift, "stay").includes, shift.run(5).open()) == ((), [("7", "seizure")])


def test_somebody_else_inherits_nothing():
    shift, reply = seized_before_admission(same_patient=False)
    assert (reply.warnings, shift.run(5).open(), tile(shift, "7").postictal_left_s) == ((), [], 0)
    assert shift.alarm("seizure").admission == "unadmitted-7"


def test_a_mark_from_before_the_admission_ends_under_it():
    shift = Shift()
    shift.stream("7")
    begun = shift.run(60).ask(MarkSeizure, bed="7")
    shift.run(10).ask(Admit, bed="7", admission="stay", same_patient=True)
    ended = shift.run(10).ask(MarkSeizure, bed="7", ended=True)
    assert (ended.admission, ended.marked_at, shift.open()) == ("stay", begun.at, [])


def test_the_status_says_since_when_somebody_has_been_connected():
    shift = Shift()
    idle(shift, "7")
    assert (tile(shift.run(100), "7").empty, tile(shift, "7").connected_at) == (True, None)
    bed = tile(beat(shift, 70, 60), "7")
    assert (bed.empty, bed.connected_at) == (False, pytest.approx(START + 105, abs=5))


@pytest.mark.parametrize("how", ["lead off", "switched off"])
def test_a_bed_is_empty_once_its_discharged_patient_is_off_the_leads(how):
    shift = attended()
    shift.ask(Discharge, bed="7")
    still_there = shift.run(60).beds["7"].stream.admission
    assert not tile(shift, "7").empty
    shift.loosen_lead("7")
    shift.beds["7"].sending = how == "lead off"
    assert all(bed.empty for bed in shift.run(15).status().beds)
    assert (shift.run(300).pages, shift.beds["7"].stream.admission != still_there) == ([], True)


@pytest.mark.parametrize("beats_again", [False, True])
def test_an_asystole_pages_after_a_discharge_under_watch_though_one_was_acknowledged(beats_again):
    shift = attended()
    shift.seize("7")
    assert "still connected" in beat(shift, 0, 70).ask(Discharge, bed="7").warnings[0]
    if beats_again:
        beat(shift, 70, 70).pages.clear()
    assert times(beat(shift, 0, 6), "asystole")[-1] >= 200


def test_a_discharged_patients_asystole_does_not_end_because_the_line_goes_flat():
    shift = attended()
    shift.answers_after_s = None
    shift.ask(Discharge, bed="7")
    beat(beat(shift.run(60), 0, 15), 0, 30, Quality.LEAD_OFF)
    assert shift.alarm("asystole").ended_s is None


def test_a_discharged_patient_keeps_their_limits_through_a_dropout():
    shift = attended(PAGER + BABY, preset="baby")
    beat(shift, 170, 60).ask(Discharge, bed="7")
    shift.run(60).beds["7"].sending = False
    shift.run(6).beds["7"].sending = True
    assert (tile(shift.run(90), "7").preset, times(shift, "tachycardia")) == ("baby", [])


def test_a_flat_line_under_watch_still_pages_after_a_discharge():
    shift = attended()
    shift.seize("7")
    assert "still connected" in beat(shift, 0, 20, Quality.LEAD_OFF).ask(Discharge, bed="7").detail
    assert ("7", "asystole") in beat(shift, 0, 10).paged()


@pytest.mark.long
def test_a_bed_with_a_marked_seizure_is_never_taken_for_empty():
    shift = Shift()
    shift.stream("7")
    shift.run(60).ask(MarkSeizure, bed="7")
    shift.beds.clear()
    assert tile(shift.run(2000), "7").marked_seizure_at == START + 60


@pytest.mark.long
def test_an_old_seizure_does_not_come_back_when_a_discharged_patient_leaves():
    shift = attended()
    shift.detect("7", True)
    shift.run(1).ask(Discharge, bed="7")
    beat(shift.run(950), 0, 1000, Quality.UNUSABLE)
    assert (tile(shift, "7").empty, times(shift, "seizure")) == (True, [100])


def test_a_child_who_is_readmitted_with_other_limits_is_warned_of():
    shift = attended(preset="child")
    shift.ask(Discharge, bed="7")
    reply = shift.run(20).ask(Admit, bed="7", admission="again", same_patient=True)
    assert reply.warnings == ("Until their discharge they had the child limits.",)


def test_an_empty_beds_asystole_does_not_become_the_next_patients():
    shift = Shift()
    shift.stream("7")
    beat(beat(shift, 0, 100), 70, 60).ask(Admit, bed="7", admission="stay", same_patient=True)
    assert shift.run(5).alarm("asystole").admission == "unadmitted-7"


@pytest.mark.long
def test_a_bed_is_not_taken_for_empty_while_a_flat_line_is_unanswered():
    shift = Shift()
    shift.stream("7")
    assert beat(shift.run(60), 0, 1300, Quality.LEAD_OFF).pages[-1].at > START + 1000
    shift.acknowledge("lead_off")
    assert all(bed.empty for bed in shift.run(2).status().beds)


def test_a_long_stop_of_the_alerts_service_empties_no_bed():
    shift = Shift()
    shift.stream("7")
    shift.run(60).restart(down_s=1000)
    shift.ward.tick(shift.now)
    assert tile(shift.run(20), "7").admission == "unadmitted-7"


def test_a_stream_that_was_displaced_before_an_admission_pages_when_it_comes_back():
    shift = Shift()
    for name, seconds in ("first", 60), ("second", 20):
        shift.stream("7", name).restamps = False
        shift.run(seconds).beds.clear()
        shift.run(5)
    shift.ask(Admit, bed="7", admission="stay")
    shift.ask(Discharge, bed="7")
    shift.run(60).stream("7", "first").restamps = False
    assert beat(shift.run(60), 0, 10).paged() == [("7", "asystole")]
