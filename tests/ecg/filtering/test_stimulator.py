import numpy as np
import pytest

from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from tests.ecg.signals import (
    PULSES,
    alarms_of,
    chunks,
    fibrillation,
    heart,
    items_of,
    pages_of,
    pulses,
    regular,
    times_of,
)

BEATS_S = np.append(regular(72, 0.5, 20), regular(72, 35, 44.5))


@pytest.mark.parametrize("shape", PULSES)
@pytest.mark.parametrize(
    ("rate", "hertz", "size_mv"),
    [(200, 20, 1), (250, 25, 2), (256, 10, 0.2), (256, 30, 2), (512, 15, 0.5)],
)
def test_a_pause_under_a_stimulator_is_asystole_and_no_pulse_is_a_beat(rate, hertz, size_mv, shape):
    ecg = heart(BEATS_S, 45, rate) + pulses(45, rate, hertz, size_mv, shape, 12, 42)
    found_s = times_of(items_of(chunks(ecg, rate)))
    assert np.abs(found_s[:, None] - BEATS_S).min(axis=1).max() < 0.05
    assert len(found_s) >= len(BEATS_S) - 3
    (alarm,) = alarms_of(ecg, rate)
    assert alarm.kind == "asystole"
    assert alarm.raised_s < 26


@pytest.mark.parametrize(("hertz", "size_mv"), [(20, 2), (30, 0.5), (30, 2)])
@pytest.mark.parametrize("shape", ["click", "biphasic"])
def test_a_pause_shows_through_pulses_that_are_sampled_slowly(hertz, size_mv, shape):
    ecg = heart(BEATS_S, 45, 128) + pulses(45, 128, hertz, size_mv, shape, 12, 42)
    assert pages_of(ecg, 128) == ["asystole"]


def test_fibrillation_shows_through_a_stimulator():
    ecg = np.append(heart(regular(72, 0.5, 20), 20), fibrillation(15))
    assert pages_of(ecg + pulses(35, 250, 20, 1, "click", 10, 40)) == ["ventricular_fibrillation"]


def test_chunking_changes_nothing_under_a_stimulator():
    ecg = heart(BEATS_S, 45) + pulses(45, 250, 20, 1, "click", 12, 42)
    assert items_of(chunks(ecg, size=137)) == items_of(chunks(ecg))


def test_the_simulators_stimulator_raises_nothing_over_a_beating_heart():
    patient = SimulatedPatient(duration_s=70, events=[SimulatedEvent("stimulator", 30, 30)])
    assert np.ptp(patient.ecg_mv()[256 * 40 :][:20]) > 0.7
    assert alarms_of(patient.ecg_mv(), 256) == []
