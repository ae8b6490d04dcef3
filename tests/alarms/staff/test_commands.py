import math

import pytest

from emuwatch.messages.commands import (
    Acknowledge,
    Admit,
    Command,
    Discharge,
    LabelEvent,
    OverrideLimit,
    Pause,
    Recalibrate,
    SendTestPage,
    SetLimits,
    Transfer,
)
from tests.alarms.shift import CHAIN, PAGER, Shift


@pytest.fixture
def shift():
    shift = Shift(CHAIN + "[beds]\n1 = {}\n2 = {}\n3 = {preset = 'child'}")
    shift.admit("1")
    shift.admit("2")
    return shift.run(5)


NEW = {"bed": "3", "admission": "new"}
MSPC = {"bed": "1", "detector": "mspc"}
LABEL = {"admission": "stay-0", "verdict": "true"}


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        (Admit, {**NEW, "bed": "1"}, "bed 1 is taken"),
        (Admit, {**NEW, "bed": "9"}, "no bed is called '9'; choose from 1, 2, 3"),
        (Admit, {**NEW, "bed": "a\nb"}, "printable"),
        (Admit, {**NEW, "admission": "stay-0"}, "is taken"),
        (Admit, {**NEW, "admission": ""}, "an admission id must be"),
        (Admit, {**NEW, "preset": "horse"}, "no preset is called 'horse'"),
        (Admit, {**NEW, "limits": {"asystole": {"page": False}}}, "cannot be switched off"),
        (Admit, {**NEW, "limits": {"bradycardia": {"below": 3}}}, "bradycardia.below: unknown"),
        (Admit, {**NEW, "limits": {"bradycardia": 3}}, "bradycardia: should be a table"),
        (Admit, {**NEW, "user": " "}, "the user's name"),
        (SetLimits, {"bed": "1", "limits": {"lead_off": {"page": 3}}}, "lead_off.page: should"),
        (Transfer, {"bed": "1", "to_bed": "2"}, "bed 2 is taken"),
        (Transfer, {"bed": "1", "to_bed": "1"}, "already in bed 1"),
        (Transfer, {"bed": "3", "to_bed": "1"}, "nobody is in bed 3"),
        (Discharge, {"bed": "3"}, "nobody is in bed 3"),
        (Acknowledge, {"alarm_id": "abc"}, "no open alarm has the id 'abc'"),
        (Pause, {"bed": "1", "duration_s": 901}, "from 0 to 15 minutes"),
        (Pause, {"bed": "1", "duration_s": -1}, "from 0 to 15 minutes"),
        (Pause, {"bed": "1", "duration_s": math.nan}, "from 0 to 15 minutes"),
        (SendTestPage, {"recipient": "porter"}, "choose from nurse, charge, doctor"),
        (SendTestPage, {"issued_at": 0.0}, "over 5 minutes ago"),
        (Recalibrate, {"bed": "1", "detector": "magic"}, "no detector called 'magic'"),
        (
            OverrideLimit,
            {**MSPC, "statistic": "z", "limit": 1.0},
            "no statistic called 'z'; choose",
        ),
        (OverrideLimit, {**MSPC, "statistic": "q", "limit": math.inf}, "finite"),
        (LabelEvent, {**LABEL, "onset_at": 9.0, "offset_at": 1.0}, "before it starts"),
    ],
)
def test_a_wrong_command_is_refused_with_the_reason_and_changes_nothing(shift, kind, fields, cause):
    before, said = shift.status(), len(shift.said)
    reply = shift.ask(kind, **fields)
    assert not reply.accepted
    assert cause in reply.detail
    assert (shift.status(), len(shift.said)) == (before, said + 1)


def test_a_command_that_comes_twice_is_carried_out_once_even_across_a_restart(shift):
    first = shift.ask(Discharge, bed="1", command_id="once")
    shift.admit("1")
    shift.restart()
    assert shift.ask(Discharge, bed="1", command_id="once") == first
    assert shift.status().beds[0].admitted
    assert (first.user, first.action, first.admission) == ("Kim", "discharge", "stay-0")


def test_an_admission_takes_its_beds_preset_and_keeps_its_own_limits_through_a_restart(shift):
    shift.admit("3", limits={"bradycardia": {"below_bpm": 75}})
    shift.restart()
    assert shift.run(20).paged() == [("3", "bradycardia")]
    assert shift.status().beds[2].preset == "child"


@pytest.mark.parametrize("change", [{"below_bpm": 30}, {"enabled": False}])
def test_limits_can_be_changed_during_a_stay_and_put_back(shift, change):
    shift.beds["1"].bpm = 36
    shift.run(20).ask(SetLimits, bed="1", limits={"bradycardia": change})
    shift.beds["1"].bpm = 70
    shift.run(30).beds["1"].bpm = 36
    assert shift.run(30).open() == []
    assert shift.status().beds[0].own_limits.startswith("bradycardia.")
    assert shift.ask(SetLimits, bed="1", reset=True).detail == "Bed 1 has the adult limits."
    assert shift.run(10).paged() == [("1", "bradycardia")] * 2


def test_a_pause_that_waited_out_an_outage_does_not_start_afresh(shift):
    shift.ask(Pause, bed="1", duration_s=300, issued_at=shift.now - 400)
    assert shift.status().beds[0].paused_until_at is None


def test_the_first_acknowledgement_stands(shift):
    shift.seize("1")
    shift.acknowledge("seizure")
    again = shift.ask(Acknowledge, user="Sam", alarm_id=shift.alarm("seizure").alarm_id)
    assert again.detail == "Kim has already acknowledged seizure at bed 1."
    assert shift.alarm("seizure").acknowledged_by == "Kim"


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (Recalibrate, {"bed": "1"}),
        (OverrideLimit, {**MSPC, "statistic": "q", "limit": 3.0}),
        (LabelEvent, {**LABEL, "onset_at": 1.0, "offset_at": 9.0}),
    ],
)
def test_commands_for_the_predictor_are_passed_on_with_the_patients_stream(shift, kind, fields):
    assert shift.ask(kind, **fields).accepted
    (passed,) = [each for each in shift.said if isinstance(each.payload, Command)]
    assert (type(passed.payload), passed.stream) == (kind, shift.beds["1"].stream)


def test_a_test_page_tries_every_route_once_and_the_reply_says_which_failed():
    shift = Shift(PAGER + PAGER.replace("pager", "spare"))
    shift.broken.add("spare")
    assert shift.ask(SendTestPage, command_id="test") is None
    reply = shift.run(1).reply("test")
    assert not reply.accepted
    assert reply.detail == "ward by pager: delivered; ward by spare: FAILED, HTTP 503"
    assert shift.open() == [(None, "system")]
    shift.broken.clear()
    shift.ask(SendTestPage, command_id="again")
    assert shift.run(1).reply("again").accepted
    assert shift.open() == []


@pytest.mark.parametrize(
    ("below_bpm", "words"),
    [
        (500, "bradycardia below 500 bpm: should be less than or equal to 120"),
        (110, "the bradycardia limit must be lower than the tachycardia limit"),
    ],
)
def test_a_limit_is_refused_in_words(below_bpm, words):
    shift = Shift()
    shift.admit("7")
    limits = {"bradycardia": {"below_bpm": below_bpm}, "tachycardia": {"above_bpm": 100}}
    assert shift.ask(SetLimits, bed="7", limits=limits).detail == words
