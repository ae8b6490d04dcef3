"""Whose signal a bed carries, as patients are admitted, moved and discharged."""

from datetime import UTC

import pytest

from emuwatch.messages.commands import Admit, Discharge, MarkSeizure, SetLimits, Transfer
from emuwatch.messages.signal import Quality
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Admission, Occupancy
from tests.alarms.shift import CHAIN, PAGER, START, Shift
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


def being_moved():
    """A baby, whose resting rate would be an adult's tachycardia."""
    shift = Shift(PAGER + BABY)
    shift.answers_after_s, shift.admit("7", preset="baby").bpm = 5, 170
    idle(shift, "8")
    assert "until the leads are moved" in shift.run(100).ask(Transfer, bed="7", to_bed="8").detail
    return shift


def move_leads(shift, bpm):
    shift.loosen_lead("7")
    shift.run(5).beds["8"].bpm, shift.beds["8"].quality = bpm, Quality.GOOD
    return shift.run(10)


def test_the_old_beds_signal_is_theirs_until_the_leads_are_moved():
    shift = being_moved().run(120)
    assert [shift.beds[bed].stream.admission for bed in "78"] == ["stay-0", "unadmitted-8"]
    for bed in shift.status().beds:
        assert (bed.admission, bed.moving_from, bed.moving_to) == ("stay-0", "7", "8")
    move_leads(shift, 170).run(300)
    assert shift.beds["8"].stream.admission == "stay-0" != shift.beds["7"].stream.admission
    assert (tile(shift, "7").empty, tile(shift, "8").moving_from, shift.pages) == (True, None, [])


def test_until_then_they_page_by_their_own_limits_at_the_bed_that_they_are_in():
    shift = being_moved()
    (page,) = beat(shift, 70, 15).pages
    assert (page.alarm.kind, page.alarm.admission) == ("bradycardia", "stay-0")
    assert page.text(UTC).startswith("BRADYCARDIA bed 7. At 08:01:43. Being moved to bed 8.")


def test_a_line_that_goes_quietly_flat_meanwhile_may_be_their_heart():
    shift = beat(being_moved().run(10), 0, 6, Quality.LEAD_OFF)
    assert [(page.alarm.bed, page.alarm.grave) for page in shift.pages] == [("7", True)]


def test_leads_that_are_never_put_back_on_page_at_the_new_bed():
    shift = being_moved()
    shift.loosen_lead("7")
    assert shift.run(30).paged() == [("8", "lead_off")]


def test_the_next_admission_to_the_old_bed_takes_its_signal_and_is_warned():
    shift = being_moved()
    reply = shift.run(10).ask(Admit, bed="7", admission="next")
    assert "moving to bed 8 was still on these leads" in reply.warnings[0]
    assert [shift.beds[bed].stream.admission for bed in "78"] == ["next", "stay-0"]


@pytest.mark.parametrize("named", "78")
def test_a_transfer_to_the_wrong_bed_can_be_put_right_from_either(named):
    shift = being_moved()
    assert shift.run(5).ask(Transfer, bed=named, to_bed="7").accepted
    assert (tile(shift.run(100), "7").moving_to, tile(shift, "8").empty) == (None, True)
    assert (shift.beds["7"].stream.admission, shift.pages) == ("stay-0", [])


def test_their_limits_can_be_set_from_either_bed():
    shift = being_moved()
    reply = shift.ask(SetLimits, bed="7", limits={"tachycardia": {"above_bpm": 160}})
    assert (reply.preset, reply.own_limits) == ("baby", {"tachycardia": {"above_bpm": 160}})
    assert shift.run(40).paged() == [("7", "tachycardia")]


def test_two_patients_can_change_places():
    shift = being_moved()
    shift.admit("9")
    assert shift.run(30).ask(Transfer, bed="9", to_bed="7").accepted
    assert [shift.run(20).beds[bed].stream.admission for bed in "79"] == ["stay-0", "stay-3"]
    move_leads(shift, 170).loosen_lead("9")
    beat(shift.run(3), 70, 60)
    assert [shift.beds[bed].stream.admission for bed in "78"] == ["stay-3", "stay-0"]
    assert shift.pages == []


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


@pytest.mark.parametrize(
    ("bpm", "quality", "kind"),
    [(0, Quality.LEAD_OFF, "lead_off"), (210, Quality.GOOD, "extreme_tachycardia")],
)
@pytest.mark.parametrize("before_s", [5, 12, 20])
def test_what_goes_on_through_a_transfer_is_one_alarm_at_the_new_bed(bpm, quality, kind, before_s):
    shift = attended(CHAIN)
    shift.answers_after_s, new = None, idle(shift, "8")
    if kind == "lead_off":
        shift.loosen_lead("7")
    beat(shift, bpm, before_s).beds["7"].quality = quality
    if kind == "lead_off":
        shift.run(3)
    shift.ask(Transfer, bed="7", to_bed="8")
    new.bpm, new.quality, shift.beds["7"].sending = bpm, quality, False
    earlier = len(shift.run(4).pages)
    pages = shift.run(400).pages
    assert {page.alarm.bed for page in pages[earlier:]} == {"8"}
    assert len({page.alarm.alarm_id for page in pages if page.alarm.kind == kind}) == 1


def test_a_bradycardia_that_is_worse_in_the_new_bed_pages_again():
    shift = beat(attended(), 38, 90)
    shift.stream("8").bpm = 25
    shift.ask(Transfer, bed="7", to_bed="8")
    shift.beds["7"].sending = False
    assert shift.run(40).paged() == [("7", "bradycardia"), ("8", "bradycardia")]
    assert shift.alarm("bradycardia").renewals == 1


@pytest.mark.parametrize("skew_s", [10, 45, 300, -300])
@pytest.mark.parametrize("change", ["transfer", "readmission"])
def test_an_asystole_pages_the_right_bed_at_any_skew_and_the_skew_is_named(skew_s, change):
    shift = Shift()
    shift.skew_s, shift.answers_after_s = skew_s, 5
    shift.admit("7"), idle(shift, "8")
    way = "behind" if skew_s > 0 else "ahead of"
    assert f"ingest host is about {abs(skew_s)} s {way}" in shift.run(60).alarm("system").reason
    if change == "transfer":
        shift.ask(Transfer, bed="7", to_bed="8")
        bed = move_leads(shift, 70).beds["8"]
    else:
        shift.ask(Discharge, bed="7")
        bed = shift.admit("7")
    shift.run(10)
    bed.bpm = 0
    _, page = shift.run(6).pages
    assert (page.alarm.kind, page.alarm.late) == ("asystole", False)
    assert (page.alarm.bed, page.alarm.admission) == (bed.stream.bed, bed.stream.admission)


def test_signal_that_has_lost_its_admission_is_announced_again_and_paged():
    shift = attended()
    shift.beds["7"].stream, said = Stream("7", "unadmitted-7"), len(shift.all(Occupancy))
    assert shift.run(2).beds["7"].stream.admission == "stay-0"
    assert len(shift.all(Occupancy)) == said + 1
    assert "without its admission" in shift.run(100).alarm("system").reason
    assert (shift.paged(), shift.open()) == ([(None, "system")], [])


def test_a_ward_that_has_lost_its_state_admits_its_patients_again_and_pages():
    before = being_moved()
    move_leads(before, 100).admit("9")
    before.ask(Discharge, bed="9")
    shift = Shift(PAGER + BABY)
    shift.now, shift.beds = before.now, before.beds
    for occupancy in {each.bed: each for each in before.all(Occupancy)}.values():
        shift.give(occupancy)
    assert [bed.bed for bed in shift.run(10).status().beds if bed.admitted] == ["8"]
    assert [stay.bed for stay in record(shift, "stay-0").stays] == ["7", "8"]
    assert shift.paged() == [("8", "system")]
    assert "saved state was LOST" in shift.alarm("system").reason
