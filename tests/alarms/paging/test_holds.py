"""Each hold keeps a page back, and no longer does once it is taken out of the policy."""

import math

import pytest

from emuwatch.alarms.health.outage import Outage as KafkaAlarm
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.policy import HOLDS, POLICY, BedContext, Hold, Standing
from emuwatch.alarms.paging.triage import Progress, Triage, TriageState
from emuwatch.alarms.rules.conditions import Condition
from emuwatch.alarms.rules.seizures import Seizures
from emuwatch.config.limits import ADULT
from emuwatch.messages.commands import Discharge, MarkSeizure, Pause, SetLimits, Standby, Transfer
from emuwatch.messages.health import Fault
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Quality
from tests.alarms.shift import PAGER, Shift
from tests.alarms.streams.test_backlog import Outage, pause_at
from tests.alarms.tapes import STREAM, resting
from tests.alarms.test_timelines import attended, beat


def arriving():
    shift = Shift().run(60)
    shift.admit("7").sending = False
    return shift.run(18).pages


def failover(shift=None, seconds=14):
    shift = shift or attended()
    shift.workers["rpeak"], shift.beds["7"].sending = [], False
    return [each for each in shift.run(seconds).open() if each == ("7", "no_data")]


def failover_under_watch():
    shift = attended()
    shift.seize("7")
    return failover(shift, 12)


def passing_problem():
    shift = attended()
    shift.reports["recorder"] = {"problems": {"database": "refused"}}
    return shift.run(8).pages


def passing_lag():
    shift = attended()
    shift.reports["features"] = {"lag_s": 45.0}
    return shift.run(25).pages


def waking():
    alarm = KafkaAlarm(Shift().config)
    alarm.tick(100.0, 60)
    alarm.tick(100.2, 60)
    return alarm.attempts(100.2)


def detectors_behind():
    shift = beat(attended(), 170, 28)
    shift.beds["7"].analysed = False
    return shift.run(10).pages


def previewed():
    tape = pause_at(620)
    return Outage(tape, seen_by_preview=pause_at(621)).until(720).shift.alarms()[1:]


def witnessed():
    shift = attended()
    shift.ask(MarkSeizure, bed="7")
    return shift.run(10).pages


def discharged():
    shift = Shift()
    old = shift.admit("7").stream
    shift.beds.clear()
    shift.run(20).ask(Discharge, bed="7")
    shift.pages.clear()
    for beats in resting().fibrillating(10).beats(10):
        shift.give(beats, old, acquired_at=shift.now - 15)
    return shift.pages


def empty_bed():
    shift = Shift()
    shift.stream("7")
    return beat(shift, 0, 60).pages


def standby():
    shift = attended()
    shift.ask(Standby, bed="7", duration_s=600)
    shift.loosen_lead("7")
    return shift.run(60).pages


def loose_leads():
    shift = beat(attended(), 0, 20)
    shift.ask(Standby, bed="7", duration_s=600)
    return shift.run(200).pages[1:]


def leaving():
    shift = attended()
    shift.seize("7")
    shift.ask(Transfer, bed="7", to_bed="8")
    shift.run(70).loosen_lead("7")
    return shift.run(5).pages[1:]


def reconnecting():
    shift = Shift()
    shift.stream("7")
    return beat(beat(shift, 0, 60, Quality.LEAD_OFF), 140, 30).pages


def recovering():
    shift = attended()
    shift.ask(Standby, bed="7", duration_s=3600)
    shift.loosen_lead("7")
    return beat(beat(beat(shift.run(60), 70, 5), 0, 400, Quality.UNUSABLE), 70, 60).pages


def paused():
    shift = attended()
    shift.ask(Pause, bed="7", duration_s=600)
    return beat(shift, 30, 60).pages


def switched_off():
    shift = beat(attended(), 30, 30)
    shift.ask(SetLimits, bed="7", limits={"bradycardia": {"page": False}})
    return shift.run(650).pages[1:]


def all_told():
    shift = attended(PAGER + "[escalation]\nrepeat_s = {high = 0}\n")
    shift.answers_after_s = None
    return beat(beat(shift, 0, 6), 70, 200).pages[1:]


def spacing():
    shift = beat(beat(attended(), 0, 6), 70, 10)
    shift.seize("7", 10)
    return shift.pages[1:]


def gathering():
    shift = attended()
    shift.admit("8")
    shift.run(30).beds.clear()
    return shift.run(20).pages[1:]


def late_data():
    shift = Shift(f"{PAGER}[limits]\nasystole.group_within_s = 0").run(10)
    stream, tape = shift.stream("7").stream, resting()
    shift.beds.clear()
    for _ in range(3):
        tape.silent(8).beating(70, 30)
    for beats in tape.beats(10):
        shift.give(beats, stream, acquired_at=shift.now - 3600 + beats.through_s)
    return shift.run(3).pages[2:]


def shadow():
    return beat(attended(f"shadow = true\n{PAGER}"), 0, 6).pages


def retry_after():
    shift = attended()
    shift.broken, shift.retry_after_s = {"pager"}, 30
    beat(shift, 0, 5).broken.clear()
    return shift.run(20).pages


def open_first():
    shift = attended()
    shift.admit("8")
    shift.broken = {"pager"}
    beat(beat(shift, 30, 20), 70, 20).detect("8", True)
    shift.run(20).hanging = {"pager"}
    tried = len(shift.tried)
    return [kind for *_, kind in shift.run(70).tried[tried:] if kind == "bradycardia"]


WHAT_IT_KEEPS_BACK = {hold: globals()[hold.replace(" ", "_")] for hold in Hold}


@pytest.mark.parametrize("hold", Hold)
def test_a_hold_keeps_a_page_back_only_while_it_is_in_the_table(hold, monkeypatch):
    assert not WHAT_IT_KEEPS_BACK[hold]()
    monkeypatch.delitem(HOLDS, hold)
    assert WHAT_IT_KEEPS_BACK[hold]()


def test_a_system_alarm_stands_in_for_no_data_only_while_the_table_says_so(monkeypatch):
    def kinds():
        shift = attended()
        shift.beds["7"].sending = False
        shift.give(Fault("ingest", "no answer"), shift.beds["7"].stream)
        return {kind for _, kind in shift.run(30).open()}

    assert kinds() == {"system"}
    bare = policy.row_of(AlarmKind.NO_DATA)._replace(inhibitors=())
    monkeypatch.setitem(policy._ROWS, (AlarmKind.NO_DATA, False, False), bare)
    assert kinds() == {"system", "no_data"}


VENTRICULAR = {"ventricular_fibrillation", "ventricular_tachycardia"}
INHIBITED_BY = {
    "extreme_tachycardia": VENTRICULAR,
    "seizure": VENTRICULAR,
    "tachycardia": {"seizure", "extreme_tachycardia", *VENTRICULAR},
    "poor_signal": {"seizure", "convulsion", "prolonged_seizure", "lead_off", *VENTRICULAR},
    "seizure_risk": {"seizure"},
    "eeg_seizure": {"seizure"},
    "sensor_off": {"convulsion"},
}


@pytest.mark.parametrize("kind", [kind for kind in AlarmKind if kind != "no_data"])
def test_an_alarm_is_inhibited_by_these_and_no_others(kind):
    limits = ADULT.changed({"seizure_risk": {"page": True}})

    def inhibits(by):
        seizures, conditions = Seizures(), [Condition(kind, 0, 400, "")]
        if by == "convulsion":
            seizures.convulsions = [(390, 410)]
        else:
            conditions.append(Condition(by, 0, 390, ""))
        triage = Triage(STREAM, limits, TriageState())
        alarms = triage.settle(conditions, seizures, Progress(410, 410, math.inf))
        return not next(alarm for alarm in alarms if alarm.kind is kind).paged

    others = [*(each for each in AlarmKind if each is not kind), "convulsion"]
    assert set(filter(inhibits, others)) == INHIBITED_BY.get(kind, set())


SIGNAL = {"lead_off", "no_data", "poor_signal", "sensor_off"}
SEIZURES = {"seizure", "eeg_seizure", "seizure_risk"}
RATE = {"bradycardia", "tachycardia", "apnoea", "desaturation", *SEIZURES}


@pytest.mark.parametrize(
    ("bed", "held"),
    [
        (BedContext(paused_until_at=9), SIGNAL | RATE),
        (BedContext(paused_until_at=9, postictal=True), {*SEIZURES, "sensor_off"}),
        (BedContext(empty=True), {*SIGNAL, "asystole", "apnoea", "grave lead_off", "source"}),
        (BedContext(standby_from_at=0), {*SIGNAL, "grave lead_off", "source"}),
        (
            BedContext(standby_from_at=0, leads_off_at=0),
            {*SIGNAL, *RATE, "asystole", "extreme_tachycardia", "grave lead_off", "source"}
            - {"eeg_seizure"},
        ),
    ],
)
def test_what_staff_have_done_holds_these_and_no_others(bed, held):
    def is_held(row):
        condition = Condition(row.kind, 1, 1, "", grave=bool(row.grave))
        triage = Triage(STREAM, ADULT, TriageState())
        (alarm,) = triage.settle([condition], Seizures(), Progress(1, 1, math.inf))
        hold = policy.hold(Standing(alarm, 1, False, of_source=row.of_source), bed, 2)
        return hold not in (None, Hold.SWITCHED_OFF)

    def name(row):
        return "source" if row.of_source else f"grave {row.kind}" if row.grave else row.kind

    assert {name(row) for row in POLICY if is_held(row)} == held
