"""Today's ward carries on from the first release's alerts checkpoint."""

import msgspec
import pytest

from emuwatch.messages.commands import Acknowledge, Discharge, Pause
from emuwatch.messages.ward import Admission
from emuwatch_services.runtime.agents.checkpoints import Checkpoint
from tests.alarms.shift import Shift
from tests.released.files import lost, read, read_json

STATUS = read_json("checkpoints/alerts.json")
OPEN = {alarm["bed"]: alarm["alarm_id"] for alarm in STATUS["alarms"]}


@pytest.fixture
def shift():
    """Every pager works again, and the beds go on as they were."""
    shift = Shift(read("ward.toml").decode())
    shift.now = STATUS["at"]
    shift.restart(saved=Checkpoint.decode(read("checkpoints/alerts.msgpack")).state)
    shift.restart()
    for bed, bpm in {"1": 110, "2": 70, "3": 70, "4": 0, "5": 70, "6": 70}.items():
        shift.stream(bed, f"stay-{bed}").bpm = bpm
    shift.beds["5"].sending = False
    return shift


def paged(shift, bed):
    """Who was asked to come, in order."""
    pages = [page for page in shift.pages if not page.event.is_update]
    return [p.recipient for p in pages if OPEN[bed] in [a.alarm_id for a in (p.alarm, *p.others)]]


def test_the_screens_show_the_same_beds_and_alarms(shift):
    status = shift.status()
    assert lost(STATUS["beds"], status.beds) == []
    released = {
        alarm["alarm_id"]: {k: v for k, v in alarm.items() if k not in ("type", "revision")}
        for alarm in STATUS["alarms"]
    }
    assert lost(released, {alarm.alarm_id: alarm for alarm in status.alarms}) == []
    assert len(status.alarms) == len(released)


def test_the_undelivered_page_goes_out(shift):
    assert paged(shift.run(15), "4")[:1] == ["charge"]


def test_the_escalation_goes_on_from_where_it_was_until_acknowledged(shift):
    assert paged(shift.run(60), "6")[:1] == ["doctor"]
    assert shift.ask(Acknowledge, alarm_id=OPEN["6"], command_id="new").accepted
    assert ("6", "seizure") not in shift.run(2).open()


def test_the_acknowledged_seizure_stays_quiet_and_its_watch_runs_on(shift):
    before_s = STATUS["beds"][1]["postictal_left_s"]
    assert shift.run(60).status().beds[1].postictal_left_s == pytest.approx(before_s - 60, abs=2)
    assert ("2", "seizure") not in shift.paged() + shift.open()


def test_no_data_ends_as_the_same_alarm_when_signal_returns(shift):
    assert ("5", "no_data") in shift.run(20).open()
    shift.beds["5"].sending = True
    alarm = shift.run(60).alarm("no_data")
    assert alarm.alarm_id == OPEN["5"]
    assert alarm.ended_s is not None


@pytest.mark.parametrize(
    ("bed", "bpm", "alarms"), [("1", 60, True), ("1", 68, False), ("2", 37, False), ("2", 33, True)]
)
def test_the_wards_preset_and_a_patients_own_limits_still_apply(shift, bed, bpm, alarms):
    shift.beds[bed].bpm = bpm
    assert ((bed, "bradycardia") in shift.run(60).open()) == alarms


def test_the_pause_still_holds_pages_back_and_can_be_ended(shift):
    shift.run(5).loosen_lead("3")
    assert shift.run(60).alarm("lead_off").withheld == "paused"
    assert shift.ask(Pause, bed="3", duration_s=0, command_id="new").accepted
    assert shift.run(2).alarm("lead_off").withheld is None


def test_a_patient_can_be_discharged(shift):
    assert shift.ask(Discharge, bed="1", command_id="new").accepted
    (stay,) = [each for each in shift.all(Admission) if each.admission == "stay-1"][-1].stays
    assert (stay.bed, stay.until_at) == ("1", shift.now)
    assert stay.from_at < STATUS["at"]


def test_a_command_from_before_the_upgrade_is_not_carried_out_twice(shift):
    shift.ask(Pause, bed="3", duration_s=900, reason="Shower", command_id="pause-1")
    assert shift.status().beds[2].paused_until_at == STATUS["beds"][2]["paused_until_at"]


def restored(ward_file, preset):
    """As if bed 1 had been admitted under this preset."""
    saved = Checkpoint.decode(read("checkpoints/alerts.msgpack")).state
    version, state = msgspec.msgpack.decode(saved)
    state["census"]["patients"]["stay-1"]["admission"]["preset"] = preset
    shift = Shift(ward_file)
    shift.now = STATUS["at"]
    shift.restart(saved=msgspec.msgpack.encode((version, state)))
    (alarm,) = [a for a in shift.run(1).status().alarms if (a.bed, a.kind) == ("1", "system")]
    return shift.status().beds[0], alarm.reason


def test_a_child_keeps_the_limits_that_the_first_release_gave_and_staff_are_told():
    bed, reason = restored(read("ward.toml").decode(), "child")
    assert bed.rate_limits_bpm[0] == 50
    assert "keeps the child limits" in reason


def test_a_preset_that_went_with_the_upgrade_is_reported_lost_and_the_status_is_true():
    bed, reason = restored(read("ward.toml").decode(), "newborn")
    assert bed.preset != "newborn"
    assert "limits were LOST (no preset is called 'newborn')" in reason
