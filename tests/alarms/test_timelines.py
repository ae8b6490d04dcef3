"""Ordinary ward histories, each from the signal to the pager."""

from datetime import UTC

import pytest

from emuwatch.messages.commands import Admit, Discharge, Pause, SetLimits, Transfer
from emuwatch.messages.signal import Beats, Quality, Second
from tests.alarms.shift import CHAIN, PAGER, START, Shift

BABY = "[presets.baby]\nbradycardia.below_bpm = 80\ntachycardia.above_bpm = 220\n"


def attended(config=PAGER, **admission):
    """Bed 7 at 100 s, with a nurse who acknowledges every page in 5 s."""
    shift = Shift(config)
    shift.admit("7", **admission)
    shift.answers_after_s = 5
    return shift.run(100)


def times(shift, kind):
    return [page.at - START for page in shift.pages if page.alarm.kind == kind]


def beat(shift, bpm, seconds, quality=Quality.GOOD):
    shift.beds["7"].bpm, shift.beds["7"].quality = bpm, quality
    return shift.run(seconds)


@pytest.mark.long
def test_a_convulsion_that_goes_on_pages_as_prolonged_and_reminds_for_as_long_as_it_lasts():
    shift = attended()
    shift.detect("7", True)
    shift.convulse("7", 4000)
    prolonged_s = times(shift, "prolonged_seizure")
    assert prolonged_s == list(range(392, 4100, 305))
    assert {kind for _, kind in shift.paged()} == {"seizure", "prolonged_seizure"}
    assert {("7", "seizure"), ("7", "prolonged_seizure")} <= set(shift.open())
    assert shift.alarm("poor_signal").withheld == "prolonged seizure"


def test_each_of_four_convulsions_two_minutes_apart_pages():
    shift = attended()
    shift.detect("7", True)
    shift.answers_after_s = 20
    for _ in range(4):
        shift.convulse("7", 70).run(120)
    assert shift.paged() == [("7", "seizure")] * 4
    assert times(shift, "seizure") == [100, 305, 495, 685]


def test_an_acknowledged_focal_seizure_that_generalises_pages_again():
    shift = attended()
    shift.detect("7", True)
    assert times(shift.run(150).convulse("7", 60), "seizure") == [100, 265]
    assert "Convulsing" in shift.pages[-1].text(UTC)


def test_a_rate_of_200_after_an_acknowledged_seizure_pages_within_15_s_at_high_priority():
    shift = attended()
    shift.detect("7", True)
    beat(shift.run(90), 200, 15)
    assert shift.paged() == [("7", "seizure"), ("7", "extreme_tachycardia")]
    assert shift.pages[-1].alarm.priority == "high"


@pytest.mark.long
def test_an_acknowledged_bradycardia_pages_at_each_marked_fall_and_then_reminds():
    shift = beat(beat(beat(attended(), 38, 30), 29, 40), 17, 1800)
    first_s, further_s, lowest_s, *reminders_s = times(shift, "bradycardia")
    assert (first_s < 110, 130 < further_s < 140, 170 < lowest_s < 185) == (True, True, True)
    assert reminders_s == [lowest_s + 605, lowest_s + 1210]
    assert "fallen further, to 17 bpm" in shift.pages[2].text(UTC)


def test_an_acknowledged_asystole_that_lasts_reminds_every_two_minutes_and_escalates_again():
    shift = beat(attended(CHAIN), 0, 300)
    assert times(shift, "asystole") == [104, 229, 354]
    assert shift.pages[1].text(UTC).startswith("ASYSTOLE bed 7. REMINDER.")
    shift.answers_after_s = None
    assert shift.run(150).timeline()[3:] == [
        (479, "nurse", "repeated"),
        (539, "charge", "escalated"),
    ]
    alarm = shift.alarm("asystole")
    assert (alarm.acknowledged_by, alarm.first_acknowledged_at) == (None, START + 109)
    assert len({page.page_id for page in shift.pages}) == 5


@pytest.mark.long
def test_a_lead_that_is_badly_refitted_pages_every_quarter_of_an_hour():
    shift = attended()
    shift.loosen_lead("7")
    beat(shift.run(60), 0, 3700, Quality.UNUSABLE)
    assert [page.at - START for page in shift.pages] == list(range(116, 3860, 905))


@pytest.mark.parametrize("setting", ["", "lead_off.page = false", "lead_off.enabled = false"])
def test_a_heart_that_stops_on_a_very_quiet_line_pages_at_once_whatever_is_held(setting):
    shift = attended(f"{PAGER}[limits]\n{setting}")
    shift.ask(Pause, bed="7", duration_s=900)
    (page,) = beat(shift, 0, 6, Quality.LEAD_OFF).pages
    assert (page.alarm.kind, page.alarm.priority, page.at - START) == ("lead_off", "high", 104)
    assert "or the heart has stopped" in page.text(UTC)


@pytest.mark.parametrize(
    "edited",
    [
        BABY.replace("baby", "newborn"),
        BABY.replace("= 80", "= 40"),
        BABY.replace("= 80", "= 40").replace("220", "85"),  # their own limit no longer fits
    ],
)
def test_a_patient_keeps_their_limits_through_a_changed_ward_file_and_staff_are_told(edited):
    shift = Shift(PAGER + BABY)
    shift.admit("7", preset="baby", limits={"bradycardia": {"beats": 4}}).bpm = 130
    if "85" in edited:
        shift.ask(SetLimits, bed="7", limits={"bradycardia": {"below_bpm": 90}})
    shift.run(30).edit(PAGER + edited)
    assert shift.run(60).paged() == [("7", "system")]
    assert "keeps the baby limits" in shift.pages[0].text(UTC)
    assert beat(shift, 60, 10).paged()[1:] == [("7", "bradycardia")]
    shift.acknowledge("system")
    shift.run(1).restart()
    assert shift.run(5).open() == [("7", "bradycardia")]
    assert shift.status().beds[0].rate_limits_bpm[1] == 220


@pytest.mark.parametrize("by", ["command", "ward file"])
def test_an_open_bradycardia_pages_as_soon_as_its_pages_are_switched_back_on(by):
    shift = beat(attended(f"{PAGER}[limits]\nbradycardia.page = false"), 30, 60)
    assert (shift.pages, shift.open()) == ([], [("7", "bradycardia")])
    if by == "command":
        shift.ask(SetLimits, bed="7", limits={"bradycardia": {"page": True}})
    else:
        shift.edit(PAGER)
    assert shift.run(5).paged() == [("7", "bradycardia")]


def test_a_patient_discharged_in_a_seizure_and_still_connected_keeps_alarm_watch_and_limits():
    shift = Shift(CHAIN + BABY)
    shift.admit("7", preset="baby").bpm = 130
    shift.run(100).detect("7", True)
    reply = shift.run(10).ask(Discharge, bed="7")
    assert "WARNING: The patient had an open seizure alarm and a postictal watch" in reply.detail
    assert [page.recipient for page in shift.run(60).pages] == ["nurse", "charge"]
    (bed,) = shift.status().beds
    assert (bed.admitted, bed.preset, shift.open()) == (False, "baby", [("7", "seizure")])
    assert bed.postictal_left_s == pytest.approx(840, abs=3)
    assert beat(shift, 60, 10).paged()[2:] == [("7", "bradycardia")]


@pytest.mark.parametrize(("answers_after_s", "pages"), [(5, 5), (None, 6)])
def test_a_pause_every_20_s_is_one_alarm_with_a_count_and_a_few_pages(answers_after_s, pages):
    shift = attended(CHAIN)
    shift.answers_after_s = answers_after_s
    for _ in range(30):
        beat(beat(shift, 0, 6), 70, 14)
    assert [(alarm.kind, alarm.count) for alarm in shift.alarms()] == [("asystole", 30)]
    assert len(shift.pages) == pages
    assert times(beat(shift, 0, 11), "asystole")[-1] > 700, "one that lasts pages at once"


def test_a_lead_that_flickers_under_postictal_watch_pages_once_until_it_stays_off():
    shift = attended()
    shift.seize("7")
    for _ in range(55):
        shift.loosen_lead("7")
        beat(shift.run(4), 70, 10)
    assert shift.paged() == [("7", "seizure"), ("7", "lead_off")]
    assert shift.alarm("lead_off").count == 55
    shift.loosen_lead("7")
    assert shift.run(15).paged()[2:] == [("7", "lead_off")]


def test_amplifier_noise_at_an_empty_bed_pages_nobody_even_once_a_patient_comes():
    shift = Shift(CHAIN)
    shift.stream("7").bpm = 0
    assert shift.run(600).alarm("asystole").withheld == "empty bed"
    beat(shift, 70, 30).admit("7")
    assert (shift.run(300).pages, shift.open()) == ([], [])


@pytest.mark.parametrize("quality", [Quality.UNUSABLE, Quality.LEAD_OFF])
def test_a_lead_off_that_is_in_the_pipeline_at_a_transfer_pages_nobody(quality):
    shift = attended()
    old = shift.beds.pop("7").stream
    shift.stream("8")
    shift.run(3).ask(Transfer, bed="7", to_bed="8")
    qualities = [quality, *[Quality.LEAD_OFF] * 20]
    seconds = [Second(START + 100 + i, START + 101 + i, each) for i, each in enumerate(qualities)]
    shift.give(Beats(START + 121, seconds), old, acquired_at=START + 102)
    assert (shift.run(300).pages, shift.open()) == ([], [])
    assert shift.alarm("lead_off").bed == "7"


def test_a_lead_that_is_off_half_the_time_but_never_for_long_pages():
    shift = attended()
    for _ in range(10):
        shift.loosen_lead("7")
        beat(shift.run(9), 70, 8)
    assert shift.paged() == [("7", "lead_off")]


def test_a_long_repeat_of_a_lead_off_pages_again_when_it_comes_to_look_like_the_heart():
    shift = beat(beat(attended(), 0, 8, Quality.LEAD_OFF), 70, 20)
    shift.loosen_lead("7")
    beat(beat(shift.run(130), 70, 3), 0, 6, Quality.LEAD_OFF)
    assert [(page.at - START, page.alarm.priority) for page in shift.pages][-1] == (266, "high")


def test_a_line_that_keeps_going_quietly_flat_pages_as_a_repeated_pause_does():
    shift = attended()
    for _ in range(15):
        beat(beat(shift, 0, 6, Quality.LEAD_OFF), 70, 14)
    assert len(shift.pages) == 3


def test_a_fall_within_a_repeat_pages_although_an_earlier_bradycardia_was_deeper():
    shift = beat(beat(beat(attended(), 17, 60), 70, 120), 38, 120)
    before = len(shift.pages)
    assert len(beat(shift, 20, 20).pages) == before + 1


def test_a_seizure_that_waits_its_turn_goes_at_once_when_it_becomes_convulsive():
    shift = beat(attended(), 30, 20)
    shift.detect("7", True)
    assert times(shift.convulse("7", 20), "seizure") == [135]


def test_a_page_that_waits_its_turn_waits_out_a_pause_too():
    shift = beat(attended(), 30, 10)
    shift.detect("7", True)
    beat(shift, 70, 5).ask(Pause, bed="7", duration_s=120)
    assert times(shift.run(200), "seizure") == [235]


def test_what_was_inhibited_does_not_page_as_the_patient_leaves():
    shift = beat(attended(), 275, 60)
    shift.stream("8")
    shift.ask(Transfer, bed="7", to_bed="8")
    shift.beds.pop("7")
    assert shift.run(120).paged() == [("7", "extreme_tachycardia")]


def test_admitting_to_a_bed_whose_discharged_patient_is_under_watch_warns():
    shift = attended()
    shift.seize("7")
    shift.ask(Discharge, bed="7")
    assert "WARNING: The postictal watch" in shift.run(20).ask(Admit, bed="7", admission="b").detail


@pytest.mark.parametrize(("answers_after_s", "pages_on"), [(None, True), (5, False)])
def test_a_discharge_closes_an_asystole_only_once_it_is_acknowledged(answers_after_s, pages_on):
    shift = attended()
    shift.answers_after_s = answers_after_s
    beat(shift, 0, 90).ask(Discharge, bed="7")
    assert (times(shift.run(300), "asystole")[-1] > 190) == pages_on


def test_the_next_patient_inherits_nothing_from_one_who_seized_after_their_discharge():
    shift = attended(CHAIN)
    shift.answers_after_s = None
    shift.ask(Discharge, bed="7")
    shift.run(20).seize("7", 20)
    shift.loosen_lead("7")
    shift.run(20).admit("7")
    before = len(shift.pages)
    (bed,) = beat(shift, 70, 200).status().beds
    assert (shift.pages[before:], shift.open(), bed.postictal_left_s) == ([], [], 0)
