"""Histories that once broke a promise, cut down. A number in one is a wait of so many seconds."""

import pytest

from tests.alarms.histories.scene import Scene

# fmt: off
FOUND = {
    "a pause while the page is being gathered": [
        ("lag", 2), ("admit", 0, "youth"), 20, ("lead", 0, "silent"), 12, ("pause", 0, 120), 140,
    ],
    "a move after a lead-off that nobody answered": [
        ("admit", 0, "youth"), 1, ("seize", 0, 400), ("flat", 0), 20, ("heart", 0, "resting"), 120,
        ("transfer", 0, "off", 15), 20,
    ],
    "a transfer to the leads of a patient who went home under watch": [
        ("skew", 10), ("admit", 0, "baby"), 7, ("transfer", 0, "off", 15), 7, ("convulse", 0, 70),
        12, ("discharge", 0), 20, ("lead", 0, (5, 15)), 20, ("admit", 0, "adult"), 1,
        ("transfer", 0, "silent", 0), 30,
    ],
    "an admission just after a slow heart with a loose lead went home": [
        ("lag", 2), ("skew", 0), ("connect", 0), 20, ("heart", 0, 38), 7, ("admit", 0, "adult"), 20,
        ("lead", 0, (5, 15)), 70, ("discharge", 0), 20, ("admit", 0, "youth"), 20,
    ],
    "a detection just after shadow mode, in which the one before was taken as answered": [
        ("admit", 0, "adult"), ("shadow", "1"), 5, ("marker", 0, "eeg_seizure"), 20, ("shadow", ()),
        20, ("marker", 0, "eeg_seizure"), 10,
    ],
    "three asystoles that nobody answers": [
        ("skew", 0), ("admit", 0, "youth"), 14, ("pauses", 0, 12, 45), 27, ("heart", 0, 0), 20,
        ("acknowledge", 0), 160, ("heart", 0, "resting"), 200, ("heart", 0, 0), 200,
        ("heart", 0, "resting"), 130, ("heart", 0, 0), 340,
    ],
}
# fmt: on


@pytest.mark.parametrize("name", FOUND)
def test_it_keeps_every_promise(name):
    steps = [("wait", step) if isinstance(step, int) else step for step in FOUND[name]]
    assert Scene().play(steps).shift.pages


def test_a_reminder_that_waits_its_turn_as_shadow_mode_begins_is_not_sent():
    steps = [("nurse", 5), ("admit", 0, "youth"), ("heart", 0, 0), ("wait", 40)]
    steps += [("convulse", 0, 900), ("wait", 305), ("restart", 25), ("wait", 282)]
    shift = Scene().play([*steps, ("shadow", "1"), ("wait", 45)]).shift
    assert shift.pages[-1].at < shift.now - 45
