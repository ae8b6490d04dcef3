"""A transfer, and the time until the leads are moved."""

from datetime import UTC

import pytest

from emuwatch.messages.commands import Admit, Discharge, MarkSeizure, SetLimits, Standby, Transfer
from emuwatch.messages.signal import Quality
from tests.alarms.shift import CHAIN, PAGER, Shift
from tests.alarms.streams.test_leads import idle, tile
from tests.alarms.test_timelines import BABY, attended, beat

SOURCES = "".join(f'[beds.{bed}]\nsource = {{type = "lsl", name = "{bed}"}}\n' for bed in "78")


def being_moved(config=""):
    """A baby, whose resting rate would be an adult's tachycardia."""
    shift = Shift(PAGER + BABY + config)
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


def test_a_lead_that_keeps_coming_off_meanwhile_pages_as_it_would_at_any_other_time():
    shift = being_moved()
    for _ in range(30):
        shift.loosen_lead("7")
        beat(shift.run(6), 170, 8)
    assert shift.paged() == [("7", "lead_off")]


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


@pytest.mark.long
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


@pytest.mark.parametrize("new_bed", [Quality.LEAD_OFF, Quality.UNUSABLE, Quality.GOOD])
def test_an_asystole_names_the_bed_that_they_are_in_though_its_line_goes_flat(new_bed):
    shift = being_moved()
    shift.beds["8"].quality = new_bed
    beat(beat(shift.run(30), 0, 15), 0, 300, Quality.LEAD_OFF)
    assert {bed for bed, _ in shift.paged()} == {"7"}


def a_lead_lifts_in_a_convulsion(shift):
    beat(beat(shift.convulse("7", 40), 0, 3, Quality.LEAD_OFF), 0, 8, Quality.UNUSABLE)


def the_signal_drops_out(shift):
    shift.beds["7"].sending = False
    shift.run(6).beds["7"].sending = True


def the_new_bed_shows_stray_beats(shift):
    shift.beds["8"].bpm, shift.beds["8"].quality = 70, Quality.GOOD
    idle(shift.run(3), "8")


def ingest_fails_over(shift):
    shift.workers["ingest"], shift.beds["7"].sending = [], False
    shift.run(12).workers["ingest"], shift.beds["7"].sending = ["spare"], True


def kafka_stalls(shift):
    shift.reading = False
    shift.run(12).reading = True


@pytest.mark.parametrize(
    "mishap",
    [
        a_lead_lifts_in_a_convulsion,
        the_signal_drops_out,
        the_new_bed_shows_stray_beats,
        ingest_fails_over,
        kafka_stalls,
    ],
)
def test_this_is_not_the_leads_being_moved(mishap):
    mishap(shift := being_moved(SOURCES).run(30))
    (page,) = [page for page in beat(shift, 0, 60).pages if page.alarm.kind == "asystole"]
    assert (page.alarm.bed, page.alarm.admission) == ("7", "stay-0")


def test_the_heart_of_the_new_beds_last_patient_is_not_taken_for_theirs():
    shift = attended()
    shift.admit("8")
    shift.run(30).ask(Discharge, bed="8")
    shift.ask(Transfer, bed="7", to_bed="8")
    shift.run(10).loosen_lead("8")
    shift.run(12).beds["8"].bpm, shift.beds["8"].quality = 70, Quality.GOOD
    assert tile(shift.run(60), "7").moving_to == "8"


def test_staff_are_believed_that_the_heart_in_the_new_bed_is_anothers():
    shift = attended()
    shift.stream("8")
    shift.run(30).seize("8")
    shift.ask(Transfer, bed="7", to_bed="8", same_patient=False)
    assert tile(shift.run(10), "7").moving_to == "8"
    shift.loosen_lead("7")
    bed = tile(shift.run(20), "8")
    assert (bed.admission, bed.moving_from, bed.postictal_left_s) == ("stay-0", None, 0)


def test_staff_can_say_that_the_leads_have_been_moved():
    shift = being_moved()
    assert not shift.ask(Transfer, bed="7", to_bed="8").accepted
    assert shift.ask(Transfer, bed="7", to_bed="8", same_patient=True).accepted
    assert (shift.beds["8"].stream.admission, tile(shift, "8").moving_from) == ("stay-0", None)


def test_a_bed_that_one_is_leaving_and_another_coming_to_is_whoevers_is_on_its_leads():
    shift = being_moved()
    coming = shift.admit("9").stream.admission
    shift.run(30).ask(Transfer, bed="9", to_bed="7")
    shift.loosen_lead("9")
    assert tile(shift.run(40), "7").admission == shift.beds["7"].stream.admission == "stay-0"
    assert shift.ask(MarkSeizure, bed="7").admission == "stay-0"
    assert "name bed 8 for the first, or bed 9" in shift.ask(Discharge, bed="7").detail
    assert shift.ask(Discharge, bed="9").admission == coming


def test_somebody_else_on_the_new_beds_leads_keeps_their_tile():
    shift = attended()
    shift.stream("8")
    shift.run(30).ask(Transfer, bed="7", to_bed="8", same_patient=False)
    assert [tile(shift, bed).admission for bed in "78"] == ["stay-0", "unadmitted-8"]
    reply = shift.ask(Transfer, bed="8", to_bed="7")
    assert (reply.admission, reply.warnings, tile(shift, "7").moving_to) == ("stay-0", (), None)


def test_a_second_convulsion_pages_though_a_move_came_between_the_two():
    shift = being_moved().convulse("7", 40)
    move_leads(shift.run(20), 170).convulse("8", 20)
    assert shift.paged() == [("7", "seizure"), ("8", "seizure")]


def test_a_seizure_that_begins_in_the_new_bed_before_the_move_is_noticed_is_theirs():
    shift = being_moved()
    shift.admit("9").sending = False
    shift.ask(Transfer, bed="9", to_bed="6")
    idle(shift, "9")
    shift.run(5).ask(Transfer, bed="7", to_bed="9")
    shift.run(5).loosen_lead("7")
    shift.detect("9", True)
    shift.convulse("9", 30)
    assert (tile(shift, "9").admission, tile(shift, "9").postictal_left_s > 0) == ("stay-0", True)
    assert ("9", "seizure") in shift.open()


def test_an_arrest_is_not_taken_for_a_move_to_a_bed_that_has_shown_another_heart():
    shift = being_moved()
    shift.beds["8"].bpm, shift.beds["8"].quality = 70, Quality.GOOD
    assert set(beat(shift.run(30), 0, 200).paged()) == {("7", "asystole")}


def test_a_standby_goes_along():
    shift = being_moved()
    shift.ask(Standby, bed="7", duration_s=600)
    shift.loosen_lead("7")
    move_leads(shift.run(100), 170).run(30).beds["8"].bpm = 0
    assert shift.run(10).paged() == [("8", "asystole")]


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
