"""Ventricular rhythms and their mimics, from the ECG to the alarm."""

import numpy as np
import pytest

from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from tests.ecg.signals import (
    NORMAL,
    P_WAVE,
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


def convulsing(hertz):
    """Jerks that bury the QRS, and the pull of each on the electrodes."""
    jerks = np.cos(np.pi * hertz * TIME_S) ** 4
    return (0.2 + jerks) * muscle(30, 1.5), jerks - jerks.mean()


@pytest.mark.parametrize(("jerks_hz", "hertz"), [(2, 4.5), (3, 6), (7, 4)])
def test_fibrillation_under_a_convulsion_pages(jerks_hz, hertz):
    ecg = convulsing(jerks_hz)[0] + fibrillation(30, hertz=hertz)
    (arrest,) = [alarm for alarm in alarms_of(np.append(at_rest(), ecg)) if alarm.paged]
    assert arrest.kind == FIBRILLATION
    assert arrest.raised_s < 35


@pytest.mark.parametrize("jerks_hz", [2.5, 4, 6])
def test_jerks_that_pull_on_the_electrodes_are_no_fibrillation(jerks_hz):
    noise, pull = convulsing(jerks_hz)
    assert pages_of(np.append(at_rest(), heart(regular(150, 0.3, 30), 30) + noise + pull)) == []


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


BLOCKED = [*P_WAVE, (-0.025, 0.022, 0.8), (0.03, 0.022, 0.9), (0.3, 0.05, -0.35)]


@pytest.mark.parametrize("bpm", [140, 160])
def test_a_bundle_branch_block_may_speed_up_as_fast_as_in_a_seizure(bpm):
    beats_s = 20.3 + np.cumsum(60 / np.minimum(75 + 2.5 * np.arange(100), bpm))
    ecg = heart(np.append(regular(72, 0.5, 20.6), beats_s), beats_s[-1], shape=BLOCKED)
    assert TACHYCARDIA not in [alarm.kind for alarm in alarms_of(ecg)]


@pytest.mark.parametrize(("bpm", "pages"), [(105, []), (115, []), (150, [TACHYCARDIA])])
def test_wide_beats_from_the_first_sample_are_the_patients_own_up_to_120(bpm, pages):
    assert pages_of(heart(regular(bpm, 0.3, 30), 30, shape=WIDE)) == pages


def test_a_bundle_branch_block_hides_no_tachycardia_of_another_shape():
    run = heart(regular(150, 0.1, 20), 20, shape=WIDE)
    assert pages_of(np.append(at_rest(shape=BLOCKED), run)) == [TACHYCARDIA]


@pytest.mark.parametrize("size_mv", [0.7, 2])
@pytest.mark.parametrize("hertz", [2.5, 4, 5, 6])
def test_rhythmic_movement_over_the_patients_own_beats_pages_nothing(hertz, size_mv):
    movement = size_mv * np.sin(2 * np.pi * hertz * TIME_S + np.sin(TIME_S))
    assert pages_of(np.append(at_rest(), heart(regular(80, 0.4, 30), 30) + movement)) == []


@pytest.mark.parametrize("hertz", [5, 6])
def test_a_tremor_from_the_first_sample_is_no_asystole(hertz):
    tremor = 1.5 * np.sin(2 * np.pi * hertz * TIME_S + np.sin(TIME_S))
    assert "asystole" not in pages_of(heart(regular(80, 0.4, 30), 30) + tremor)


@pytest.mark.parametrize("size_mv", [0.1, 1.5])
def test_a_tremor_hides_no_arrest(size_mv):
    tremor = size_mv * np.sin(2 * np.pi * 5 * TIME_S + np.sin(TIME_S))
    assert pages_of(np.append(at_rest(), baseline(30) + tremor)) in (["asystole"], [FIBRILLATION])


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


@pytest.mark.parametrize("hertz", [2.5, 3.5, 5])
@pytest.mark.parametrize("size_mv", [0.4, 1.5])
@pytest.mark.parametrize(("from_s", "jerks_s"), [(30.3, 2), (30.3, 3), (31.2, 2), (31.2, 3)])
def test_a_pause_pages_although_the_patient_jerks(from_s, jerks_s, size_mv, hertz):
    ecg = heart(np.append(regular(72, 0.5, 30), regular(72, 37, 50)), 50)
    since_s = np.arange(jerks_s * 250) / 250
    jerks = size_mv * np.sin(2 * np.pi * hertz * since_s) * (1 - since_s / jerks_s) ** 0.5
    ecg[round(from_s * 250) :][: len(jerks)] += jerks
    (page,) = [alarm for alarm in alarms_of(ecg) if alarm.paged]
    assert page.raised_s < 38
    assert page.kind == "asystole" or (page.kind, jerks_s) == (FIBRILLATION, 3)
