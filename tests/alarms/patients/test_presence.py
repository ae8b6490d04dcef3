"""Standby, and beds that become empty."""

import pytest

from emuwatch.messages.commands import Discharge, Standby, Transfer
from emuwatch.messages.signal import Quality
from tests.alarms.shift import CHAIN, START, Shift
from tests.alarms.test_timelines import BABY, attended, beat, times


def standing_by(minutes=60):
    shift = attended()
    assert shift.ask(Standby, bed="7", duration_s=60 * minutes, reason="MRI").accepted
    return shift


def in_standby(shift):
    return shift.status().beds[0].standby_until_at is not None


@pytest.mark.long
@pytest.mark.parametrize("leaves", ["a flat line", "noise", "nothing"])
def test_a_standby_is_attributed_and_quiet_and_pages_when_it_runs_out(leaves):
    shift = beat(standing_by().run(30), 0, 10, Quality.LEAD_OFF)
    shift.beds["7"].quality = Quality.GOOD if leaves == "noise" else Quality.LEAD_OFF
    shift.beds["7"].sending = leaves != "nothing"
    (bed,) = shift.run(3550).status().beds
    assert (bed.standby_until_at, bed.standby_by, bed.standby_reason) == (
        START + 3700,
        "Kim",
        "MRI",
    )
    assert shift.pages == []
    assert {alarm.withheld for alarm in shift.status().alarms} == {"standby"}
    assert shift.run(11).pages[0].at == START + 3700


def test_the_first_sustained_heartbeat_ends_it_and_nothing_that_it_held_is_paged():
    shift = standing_by()
    shift.loosen_lead("7")
    beat(beat(shift.run(60), 0, 400, Quality.UNUSABLE), 0, 30)
    assert in_standby(beat(shift, 70, 4))
    assert not in_standby(shift.run(6))
    assert (shift.run(600).pages, shift.open()) == ([], [])
    assert beat(shift, 0, 6).paged() == [("7", "asystole")]


def test_until_the_leads_are_off_the_heart_still_pages_and_the_standby_soon_lapses():
    assert beat(standing_by().run(20), 0, 6).paged() == [("7", "asystole")]
    assert in_standby(standing_by().run(299))
    assert not in_standby(standing_by().run(300))


def test_a_heart_that_shows_between_one_electrode_and_the_next_does_not_end_it():
    shift = standing_by().run(10)
    shift.loosen_lead("7")
    beat(shift.run(5), 70, 20).loosen_lead("7")
    assert in_standby(shift.run(600))
    assert shift.pages == []


def test_it_does_not_stop_the_escalation_of_an_arrest_that_came_first():
    shift = attended(CHAIN)
    shift.answers_after_s = None
    beat(shift, 0, 20).ask(Standby, bed="7", duration_s=3600)
    beat(shift, 0, 60, Quality.LEAD_OFF)
    assert [page.recipient for page in shift.pages] == ["nurse", "charge"]


def test_a_convulsion_pages_and_ends_it():
    shift = standing_by().convulse("7", 60)
    assert (shift.paged(), in_standby(shift)) == ([("7", "seizure")], False)


def test_it_survives_a_restart_can_be_ended_and_lasts_four_hours_at_most():
    shift = standing_by()
    shift.loosen_lead("7")
    shift.run(60).restart()
    assert "from 0 to 240 minutes" in shift.ask(Standby, bed="7", duration_s=14_401).detail
    shift.run(60).ask(Standby, bed="7", duration_s=0)
    assert times(shift.run(1), "lead_off") == [222]


@pytest.mark.long
@pytest.mark.parametrize("command", [{}, {"to_bed": "8"}])
@pytest.mark.parametrize("how", ["lead off", "switched off"])
def test_the_leads_of_a_bed_that_has_just_been_left_come_off_without_a_page(command, how):
    shift = attended()
    shift.stream("8")
    shift.ask(Transfer if command else Discharge, bed="7", **command)
    shift.run(120).loosen_lead("7")
    shift.beds["7"].sending = how == "lead off"
    assert shift.run(1000).pages == []


def test_a_quiet_flat_line_after_a_discharge_pages_until_it_is_acknowledged():
    shift = attended()
    shift.ask(Discharge, bed="7")
    assert beat(shift.run(60), 0, 600, Quality.LEAD_OFF).paged() == [("7", "lead_off")]


def test_a_flat_line_that_a_standby_excused_does_not_make_the_next_one_old_news():
    shift = beat(standing_by(), 0, 60, Quality.LEAD_OFF)
    beat(shift, 70, 20).seize("7", 70)
    assert beat(shift, 0, 6, Quality.LEAD_OFF).pages[-1].alarm.grave


def test_movement_noise_is_not_the_leads_coming_off():
    shift = beat(standing_by(), 0, 400, Quality.UNUSABLE)
    assert (in_standby(shift), shift.pages) == (True, [])
    assert beat(shift, 0, 10).paged() == [("7", "asystole")]


def test_a_standby_over_an_acknowledged_asystole_stops_its_reminders_and_says_so():
    shift = beat(attended(), 0, 20)
    assert "asystole alarm is open" in shift.ask(Standby, bed="7", duration_s=3600).detail
    assert len(shift.run(400).pages) == 1


def test_a_bed_that_nobody_is_admitted_to_pages_when_its_heart_goes_unseen_but_not_for_ever():
    shift = Shift()
    shift.answers_after_s = 5
    shift.stream("7")
    shift.run(100).beds["7"].sending = False
    assert (shift.run(3000).paged(), shift.open()) == ([("7", "no_data")], [])


def test_a_discharged_patients_limits_go_when_they_come_off_the_leads():
    shift = attended(CHAIN + BABY, preset="baby", limits={"bradycardia": {"below_bpm": 60}})
    shift.ask(Discharge, bed="7")
    shift.run(60).loosen_lead("7")
    (bed,) = beat(shift.run(60), 55, 120).status().beds
    assert (bed.preset, bed.own_limits, shift.pages) == ("adult", "", [])


@pytest.mark.parametrize("setting", ["", "lead_off.page = false"])
def test_an_alarm_that_is_not_yet_due_already_says_that_it_is_held(setting):
    shift = attended(f"{CHAIN}[limits]\n{setting}")
    shift.ask(Standby, bed="7", duration_s=60)
    shift.loosen_lead("7")
    assert shift.run(2).alarm("lead_off").withheld == "standby"
    shift.ask(Standby, bed="7", duration_s=0)
    assert shift.run(1).alarm("lead_off").withheld is None
