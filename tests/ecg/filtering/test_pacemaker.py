"""A spike that no QRS follows is no beat. A paced beat is one, and so is a narrow QRS."""

import numpy as np
import pytest
import scipy.signal

from emuwatch import detect_beats
from emuwatch.ecg.stage import RPeakStage
from tests.ecg.signals import (
    NORMAL,
    P_WAVE,
    WIDE,
    alarms_of,
    assert_same_beats,
    baseline,
    chunks,
    heart,
    items_of,
    muscle,
    pages_of,
    regular,
    waves,
)

LENGTH_S = 50
PACING_S = regular(72, 0.5, LENGTH_S - 1)
CAPTURED_S = PACING_S[(PACING_S < 20) | (PACING_S > 40)]
SHAPES = {
    "plain": lambda s: 1.0 * (s < 0.002),
    "wide": lambda s: 1.0 * (s < 0.009),
    "with a tail": lambda s: np.where(s < 0.008, 1.0, -0.3 * np.exp(-(s - 0.008) / 0.03)),
    "biphasic": lambda s: np.where(s < 0.008, 1.0, -0.7 * (s < 0.016)),
}


def spikes(times_s, rate=250, size_mv=2.0, shape="with a tail"):
    """Each 60 ms before an R-peak, behind an amplifier's low-pass."""
    time_s = np.arange(LENGTH_S * rate * 16) / (16 * rate)
    since_s = time_s + 0.06 - times_s[np.searchsorted(times_s, time_s + 0.06, "right") - 1]
    train = SHAPES[shape](np.where(since_s < 0, 9, since_s))
    low = scipy.signal.butter(2, min(70, 0.4 * rate), fs=16 * rate, output="sos")
    filtered = scipy.signal.sosfilt(low, train)
    return size_mv * filtered[::16] / filtered.max()


def narrow(scale, t_wave_mv=0.25):
    """A child's beat, with a QRS that is this share as wide as an adult's."""
    qrs = [(scale * lag_s, scale * width_s, mv) for lag_s, width_s, mv in NORMAL[1:4]]
    return [(-0.11, 0.016, 0.1), *qrs, (0.24, 0.04, t_wave_mv)]


def assert_arrest(ecg, rate=250):
    found_s = detect_beats(ecg, rate)
    assert_same_beats(found_s[found_s > 3.3], CAPTURED_S[CAPTURED_S > 3.3], tolerance_s=0.08)
    (alarm,) = alarms_of(ecg, rate)
    assert (alarm.kind, alarm.paged) == ("asystole", True)
    assert alarm.raised_s - CAPTURED_S[CAPTURED_S < 20][-1] < 6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size_mv", [-4, -0.6, 1, 3])
@pytest.mark.parametrize("rate", [128, 200, 256, 1024])
def test_spikes_that_go_on_through_an_arrest_are_not_beats(rate, size_mv, shape):
    ecg = heart(CAPTURED_S, LENGTH_S, rate, WIDE) + spikes(PACING_S, rate, size_mv, shape)
    assert_arrest(ecg, rate)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size_mv", [-2, 1.1, 5])
def test_nor_are_those_that_start_only_when_the_patients_own_beats_stop(size_mv, shape):
    lone_s = np.setdiff1d(PACING_S, CAPTURED_S)
    assert_arrest(heart(CAPTURED_S, LENGTH_S) + spikes(lone_s, 250, size_mv, shape))


def test_nor_are_those_of_both_chambers():
    both = spikes(PACING_S) + spikes(PACING_S - 0.18, size_mv=1.2)
    assert_arrest(heart(CAPTURED_S, LENGTH_S, shape=WIDE) + both)


def test_p_waves_and_mains_are_not_capture():
    atria = waves(regular(83, 20.5, 39.5), LENGTH_S, shape=P_WAVE)
    hum = 0.1 * np.sin(2 * np.pi * 50 * np.arange(len(atria)) / 250)
    assert_arrest(heart(CAPTURED_S, LENGTH_S, shape=WIDE) + spikes(PACING_S) + atria + hum)


def test_spikes_alone_from_the_first_sample_page():
    ecg = baseline(LENGTH_S) + spikes(PACING_S, size_mv=3)
    assert len(detect_beats(ecg, 250)) == 0
    assert pages_of(ecg)


def test_a_pacemaker_that_takes_over_and_captures_raises_nothing():
    own_s, paced_s = PACING_S[:24], PACING_S[24:]
    ecg = heart(own_s, LENGTH_S) + 0.6 * waves(paced_s, LENGTH_S, shape=WIDE) + spikes(paced_s)
    assert_same_beats(detect_beats(ecg, 250), PACING_S, tolerance_s=0.08)
    assert pages_of(ecg) == []


def test_the_patients_own_beats_count_when_they_take_over_from_paced_ones():
    paced_s, own_s = PACING_S[:24], PACING_S[24:]
    ecg = heart(paced_s, LENGTH_S, shape=WIDE) + spikes(paced_s)
    ecg += waves(own_s, LENGTH_S, shape=narrow(0.75))
    assert_same_beats(detect_beats(ecg, 250), PACING_S, tolerance_s=0.08)


@pytest.mark.parametrize("t_wave_mv", [-0.2, 0.08, 0.3])
@pytest.mark.parametrize("scale", [0.45, 0.6])
@pytest.mark.parametrize("bpm", [90, 140, 200])
@pytest.mark.parametrize("rate", [256, 1024])
def test_a_qrs_as_narrow_as_a_spike_is_a_beat(rate, bpm, scale, t_wave_mv):
    beats_s = regular(bpm, 0.5, 29)
    found_s = detect_beats(heart(beats_s, 30, rate, narrow(scale, t_wave_mv)), rate)
    assert_same_beats(found_s[found_s > 3.05], beats_s[beats_s > 3.05])


@pytest.mark.parametrize("bpm", [170, 200, 220, 270])
def test_it_still_is_when_a_tachycardia_stops(bpm):
    fast_s, slow_s = regular(bpm, 0.5, 20), regular(100, 20.6, 39)
    shape = narrow(0.5, 0.12)
    found_s = detect_beats(heart(fast_s, 40, shape=shape) + waves(slow_s, 40, shape=shape), 250)
    assert_same_beats(found_s[found_s > 20.3], slow_s)


@pytest.mark.parametrize("gain", [1, -1, 0.6])
def test_it_still_is_after_noise_and_a_moved_lead(gain):
    beats_s = regular(130, 0.5, 89)
    ecg = heart(beats_s, 90, shape=narrow(0.5, 0.15))
    ecg[2500:15_000] += muscle(50, 0.1) + 0.3 * np.sin(np.arange(12_500) / 30)
    ecg[15_000:] *= gain
    found_s = detect_beats(ecg, 250)
    assert_same_beats(found_s[found_s > 61], beats_s[beats_s > 61])


def test_a_restart_between_any_two_chunks_changes_nothing():
    ecg = heart(CAPTURED_S, LENGTH_S, shape=WIDE) + spikes(PACING_S)
    stage, items = RPeakStage(), []
    *early, last = chunks(ecg, size=171)
    for chunk in early:
        items += [item for message in stage.process(chunk) for item in message.items]
        saved, stage = stage.save(), RPeakStage()
        stage.restore(saved)
    assert items + items_of([last], stage) == items_of(chunks(ecg))
