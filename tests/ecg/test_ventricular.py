"""Ventricular rhythms and their mimics, from the ECG to the alarm."""

import numpy as np
import pytest

from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from tests.ecg.signals import (
    NORMAL,
    WIDE,
    alarms_of,
    baseline,
    chunks,
    fibrillation,
    heart,
    items_of,
    muscle,
    pages_of,
    regular,
    times_of,
    waves,
)

FIBRILLATION, TACHYCARDIA = "ventricular_fibrillation", "ventricular_tachycardia"
TIME_S = np.arange(30 * 250) / 250


def at_rest(rate=250, shape=NORMAL):
    return heart(regular(72, 0.5, 19.8), 20, rate, shape)


@pytest.mark.parametrize("cold", [False, True])
@pytest.mark.parametrize(
    ("rate", "size_mv", "hertz"), [(128, 0.5, 4), (250, -1.5, 5), (256, 0.15, 6), (1000, 0.4, 7)]
)
def test_fibrillation_pages_within_eight_seconds(rate, size_mv, hertz, cold):
    before = np.empty(0) if cold else at_rest(rate)
    arrest = fibrillation(20, rate, size_mv, hertz) + baseline(20, rate)
    (page,) = [alarm for alarm in alarms_of(np.append(before, arrest), rate) if alarm.paged]
    assert page.kind == FIBRILLATION
    assert page.raised_s - len(before) / rate < 8


def test_fibrillation_after_a_convulsion_pages():
    jerks = (0.1 + np.cos(np.pi * 3 * TIME_S) ** 4) * muscle(30, 3)
    convulsion = heart(regular(150, 0.3, 30), 30) + jerks
    alarms = alarms_of(np.concatenate((at_rest(), convulsion, fibrillation(15) + baseline(15))))
    (arrest,) = [alarm for alarm in alarms if alarm.paged]
    assert arrest.kind == FIBRILLATION
    assert 53 < arrest.raised_s < 58


@pytest.mark.parametrize(
    ("bpm", "cold"), [(130, False), (180, False), (230, False), (270, False), (230, True)]
)
def test_a_lasting_wide_tachycardia_pages_as_ventricular(bpm, cold):
    run = heart(regular(bpm, 0.3, 60), 60, shape=WIDE)
    pages = pages_of(run if cold else np.append(at_rest(), run))
    assert pages
    assert set(pages) <= {FIBRILLATION, TACHYCARDIA}


@pytest.mark.parametrize(("beats", "shown"), [(1, []), (3, []), (6, [TACHYCARDIA])])
def test_a_short_run_is_shown_without_a_page(beats, shown):
    run_s = 20.15 + 0.37 * np.arange(beats)
    own_s = np.append(regular(72, 0.5, 19.8), regular(72, run_s[-1] + 1, 40))
    alarms = alarms_of(heart(own_s, 40) + waves(run_s, 40, shape=WIDE))
    assert [(alarm.kind, alarm.paged) for alarm in alarms] == [(kind, False) for kind in shown]


def test_a_patient_whose_own_beats_are_wide_may_speed_up():
    beats_s = 20.3 + np.cumsum(60 / np.linspace(75, 140, 80))
    ecg = heart(np.append(regular(72, 0.5, 20.6), beats_s), beats_s[-1], shape=WIDE)
    assert alarms_of(ecg) == []


@pytest.mark.parametrize("hertz", [2.5, 4, 6])
def test_rhythmic_movement_over_the_patients_own_beats_pages_nothing(hertz):
    movement = 0.7 * np.sin(2 * np.pi * hertz * TIME_S + np.sin(TIME_S))
    assert pages_of(np.append(at_rest(), heart(regular(80, 0.4, 30), 30) + movement)) == []


@pytest.mark.parametrize(("rate", "bpm"), [(128, 260), (256, 290), (500, 300)])
def test_a_narrow_tachycardia_is_followed_from_the_first_sample(rate, bpm):
    beats_s = regular(bpm, 0.3, 19.9)
    ecg = heart(beats_s, 20, rate)
    assert len(beats_s) - 4 <= len(times_of(items_of(chunks(ecg, rate)))) <= len(beats_s)
    assert pages_of(ecg, rate) == ["extreme_tachycardia"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [FIBRILLATION, TACHYCARDIA])
def test_the_simulators_arrhythmias_page_as_what_they_are(kind, seed):
    patient = SimulatedPatient(seed, duration_s=80, events=[SimulatedEvent(kind, 40, 25)])
    assert pages_of(patient.ecg_mv(), 256) == [kind]
