"""Random ward histories, judged by an oracle that knows nothing of the policy's code.

`EMUWATCH_HISTORIES=1000` plays that many, and `EMUWATCH_HISTORIES=1000:2000` those seeds. A failure
prints the shortest history that it could find, which `Scene().play(steps)` plays again.
"""

import math
import os

import pytest

from emuwatch.alarms.paging import policy
from emuwatch.alarms.patients.kept_limits import KeptLimits
from emuwatch.alarms.rules.signal_loss import SignalLoss
from tests.alarms.histories.histories import breach, history, shrink
from tests.alarms.histories.oracle import PROMISES
from tests.alarms.histories.scene import Scene

QUICK = 20
SEEDS = range(*map(int, os.environ.get("EMUWATCH_HISTORIES", str(QUICK)).split(":")))
BESIDE = {"button", "eeg_seizure"} | {
    name
    for name, promise in PROMISES.items()
    if promise.answered_by[0] in ("apnoea", "desaturation", "sensor_off")
}


@pytest.mark.histories
@pytest.mark.parametrize("seed", SEEDS)
def test_every_danger_is_paged_in_time_for_the_right_bed_and_no_more_than_it_should_be(seed):
    if found := breach(history(seed)):
        steps = shrink(history(seed), found.rule)
        pytest.fail(f"{breach(steps)}\nsteps = {steps}", pytrace=False)


def test_the_oracle_demands_a_page_for_every_danger_that_it_knows():
    steps = [("nurse", 5), ("admit", 0, "adult"), ("edit", "bradycardia unpaged"), ("wait", 20)]
    for step, seconds in (
        *[(("heart", 0, bpm), 50) for bpm in (205, 30, 70, 0, 70)],
        (("ventricular", 0, "wide run"), 20),
        (("ventricular", 0, "fibrillation"), 10),
        (("heart", 0, 70), 20),
        (("flat", 0), 10),
        (("heart", 0, 70), 20),
        (("lead", 0, "silent"), 30),
        (("lead", 0, "off"), 300),
        (("lead", 0, "on"), 20),
        (("convulse", 0, 310), 310),
    ):
        steps += [step, ("wait", seconds)]
    assert Scene().play(steps).oracle.demands == set(PROMISES) - BESIDE


def test_the_same_for_breathing_the_sensors_and_the_markers():
    steps = [*ATTENDED, ("wire", 0, ("belt", "probe"), False), ("wait", 40)]
    for step, seconds in (
        (("marker", 0, "button"), 5),
        (("apnoeas", 0, 1, 1), 65),
        (("falls", 0, 60), 125),
        (("marker", 0, "eeg_seizure"), 25),
        (("sensor", 0, "belt", "off"), 315),
    ):
        steps += [step, ("wait", seconds)]
    assert Scene().play(steps).oracle.demands == BESIDE


ATTENDED = [("nurse", 5), ("admit", 0, "adult"), ("wait", 30)]


@pytest.mark.parametrize("move", [("discharge", 0), ("transfer", 0, "off")])
def test_a_convulsion_is_timed_from_its_start_through_a_move(move):
    scene = Scene().play([*ATTENDED, ("convulse", 0, 900), ("wait", 250), move, ("wait", 60)])
    assert "prolonged_seizure" in [kind for _, kind in scene.shift.paged()]


def test_a_bradycardia_that_is_worse_after_a_standby_pages_again():
    away = [("standby", 0, 600), ("lead", 0, "off"), ("wait", 60)]
    back = [("heart", 0, 29), ("lead", 0, "on"), ("wait", 60)]
    Scene().play([*ATTENDED, ("heart", 0, 38), ("wait", 20), *away, *back])


@pytest.mark.parametrize("arrest", [("heart", 0, 0), ("flat", 0)])
def test_a_few_beats_within_an_acknowledged_arrest_wait_for_its_reminder(arrest):
    few_beats = [("heart", 0, 58), ("wait", 3), ("flat", 0), ("wait", 130)]
    scene = Scene().play(
        [*ATTENDED, ("heart", 0, 0), ("wait", 1), arrest, ("wait", 30), *few_beats]
    )
    urgent = [page for page in scene.shift.pages if page.alarm.priority == "high"]
    assert [page.at - urgent[0].at for page in urgent] == [0, 125]


def test_a_fast_heart_that_is_discharged_pages_within_its_time_of_that():
    scene = Scene().play(
        [*ATTENDED, ("heart", 0, 275), ("wait", 7), ("discharge", 0), ("wait", 13)]
    )
    assert scene.shift.paged() == [("1", "extreme_tachycardia")]


def test_a_pause_ends_with_the_discharge_of_a_patient_whose_heart_was_never_seen():
    steps = [("admit", 0, "adult"), ("pause", 0, 900), ("discharge", 0), ("heart", 0, 29)]
    assert Scene().play([*steps, ("wait", 20)]).shift.paged() == [("1", "bradycardia")]


def an_acknowledged_alarm_never_pages_again(patch):
    patch.setattr(policy, "remind_s", lambda *_: math.inf)


def a_heart_that_stops_on_a_quiet_line_is_a_lead_off(patch):
    patch.setattr(SignalLoss, "_may_be_the_heart", lambda *_: False)


def each_repeat_is_a_new_alarm(patch):
    patch.setattr(policy, "group_s", lambda *_: 0.0)


def an_empty_bed_pages(patch):
    hold = policy.hold
    patch.setattr(policy, "hold", lambda of, bed, now: hold(of, bed._replace(empty=False), now))


def a_changed_ward_file_silently_changes_a_patients_limits(patch):
    reconcile = KeptLimits._reconcile

    def forgetfully(self, patient):
        patient.limits = None
        in_force = reconcile(self, patient)
        patient.limits_notice = ""
        return in_force

    patch.setattr(KeptLimits, "_reconcile", forgetfully)


@pytest.mark.histories
@pytest.mark.parametrize(
    ("put_back", "step", "rule"),
    [
        (an_acknowledged_alarm_never_pages_again, ("heart",), "no page for asystole"),
        (a_heart_that_stops_on_a_quiet_line_is_a_lead_off, ("flat",), "no page for flat line"),
        (
            each_repeat_is_a_new_alarm,
            ("pauses", 0, 6, 20),
            "asystole paged again before its reminder",
        ),
        (an_empty_bed_pages, ("transfer",), "paged for an empty bed"),
        (a_changed_ward_file_silently_changes_a_patients_limits, ("edit",), "no page for conflict"),
    ],
)
def test_the_first_histories_find_a_fault_that_is_put_back(monkeypatch, put_back, step, rule):
    put_back(monkeypatch)
    histories = [history(seed) for seed in range(2 * QUICK)]
    histories.sort(key=lambda steps: -sum(each[: len(step)] == step for each in steps))
    assert any(rule in found.rule for found in map(breach, histories) if found)


@pytest.mark.parametrize(
    ("name", "fault", "steps", "rule"),
    [
        ("is_watched_closely", False, [("marker", 0, "eeg_seizure")], "no page for watched fall"),
        ("page_after_s", 0.0, [], "desaturation paged without cause"),
        ("group_s", 0.0, [("falls", 0, 78, 20, 60)], "desaturation paged again before"),
    ],
)
def test_the_oracle_finds_a_fault_in_the_paging_of_falls(monkeypatch, name, fault, steps, rule):
    steps = [*ATTENDED, ("wire", 0, ("probe",), False), ("falls", 0, 86, 30, 90), *steps]
    monkeypatch.setattr(policy, name, lambda *_: fault)
    assert rule in breach([*steps, ("wait", 300)]).rule


def test_a_failing_history_is_cut_down_to_the_steps_that_matter(monkeypatch):
    a_heart_that_stops_on_a_quiet_line_is_a_lead_off(monkeypatch)
    needed = [("admit", 0, "adult"), ("wait", 20), ("flat", 0), ("wait", 20)]
    steps = [("nurse", 5), *needed[:2], ("pause", 0, 120), ("restart", 0), *needed[2:], ("wait", 9)]
    assert shrink(steps, "no page for flat line") == needed
