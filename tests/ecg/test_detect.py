import subprocess
import sys

import numpy as np
import pytest

from emuwatch import detect_beats
from emuwatch.errors import InputError
from tests.ecg.signals import (
    P_WAVE,
    QRS,
    WIDE,
    assert_same_beats,
    baseline,
    heart,
    muscle,
    regular,
    waves,
)

BEATS_S = regular(73, 0.6, 29.6)


@pytest.mark.parametrize("rate", [100, 110, 128, 200, 250, 256, 333.3, 360, 500, 1000, 2048])
def test_r_times_are_finer_than_a_sample_at_any_rate(rate):
    found_s = detect_beats(heart(BEATS_S, 30, rate), rate)
    assert_same_beats(found_s, BEATS_S, tolerance_s=0.002)
    assert np.std(found_s - BEATS_S) < 0.0005


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (1e3, 0), (1, 300), (-200, 1024)])
def test_gain_polarity_and_offset_change_nothing(gain, offset):
    ecg = heart(BEATS_S, 30)
    assert_same_beats(detect_beats(gain * ecg + offset, 250), detect_beats(ecg, 250), 1e-4)


@pytest.mark.parametrize("bpm", [20, 30, 45, 120, 180, 210, 240])
def test_every_beat_is_found_from_20_to_240_a_minute(bpm):
    beats_s = regular(bpm, 0.6, 39.7)
    assert_same_beats(detect_beats(heart(beats_s, 40), 250), beats_s)


@pytest.mark.parametrize("rate", [100, 128, 250, 1000])
@pytest.mark.parametrize("mains_hz", [49.9, 60.1])
def test_mains_as_large_as_the_qrs_is_ignored(rate, mains_hz):
    hum = np.sin(2 * np.pi * mains_hz * np.arange(30 * rate) / rate)
    assert_same_beats(detect_beats(heart(BEATS_S, 30, rate) + hum, rate), BEATS_S)


NO_HEART = {
    "zeros": lambda: np.zeros(15_000),
    "a constant": lambda: np.full(15_000, 3.3),
    "NaN": lambda: np.full(15_000, np.nan),
    "infinity": lambda: np.full(15_000, np.inf),
    "50 Hz": lambda: np.sin(2 * np.pi * 50 * np.arange(15_000) / 250 + 1),
    "60 Hz": lambda: np.sin(2 * np.pi * 60.1 * np.arange(15_000) / 250),
    "a quiet baseline": lambda: baseline(60),
    "white noise": lambda: baseline(60, noise_mv=0.5),
    "muscle noise": lambda: muscle(60, 0.3),
    "a random walk": lambda: np.cumsum(baseline(60, noise_mv=1)) / 100,
    "P waves": lambda: heart(regular(75, 0.5, 60), 60, shape=P_WAVE),
}


@pytest.mark.parametrize("name", NO_HEART)
def test_no_beat_is_invented_from_the_start(name):
    assert not len(detect_beats(NO_HEART[name](), 250))


@pytest.mark.parametrize("name", NO_HEART)
def test_no_beat_is_invented_once_a_rhythm_has_been_learnt(name):
    found_s = detect_beats(np.concatenate((heart(BEATS_S, 30), NO_HEART[name]())), 250)
    # Loud noise can pass for the beats that were due, until the rhythm is given up.
    grace_s = 4 if "noise" in name or "walk" in name else 0
    assert_same_beats(found_s[(found_s < 30) | (found_s > 30 + grace_s)], BEATS_S)


@pytest.mark.parametrize("height_mv", [-0.1, 0.1, 0.25])
@pytest.mark.parametrize("width_s", [0.018, 0.03])
def test_p_waves_that_go_on_after_the_ventricles_stop_are_not_beats(height_mv, width_s):
    p_waves = waves(BEATS_S, 30, shape=[(-0.17, width_s, height_mv)])
    ecg = heart(BEATS_S[:15], 30, shape=[*QRS, (0.27, 0.05, 0.3)]) + p_waves
    assert_same_beats(detect_beats(ecg, 250), BEATS_S[:15])


@pytest.mark.parametrize("length", [0, 1, 2, 7, 40])
@pytest.mark.parametrize("method", ["default", "kolodziej", "maxima"])
def test_empty_and_very_short_input_give_no_beats(length, method):
    found_s = detect_beats(baseline(1)[:length], 250, method=method)
    assert (found_s.shape, found_s.dtype) == ((0,), np.float64)


@pytest.mark.parametrize("fault", [np.nan, 5.0, -40.0, 1e30])
def test_beats_are_back_within_two_seconds_of_saturation_or_missing_samples(fault):
    ecg = heart(BEATS_S, 30)
    ecg[2500:4000] = fault
    found_s = detect_beats(ecg, 250)
    assert not np.any((found_s > 9.95) & (found_s < 16.05))
    assert_same_beats(found_s[found_s > 18], BEATS_S[BEATS_S > 18])


def test_the_template_is_learnt_from_the_first_clean_signal_whenever_that_comes():
    beats_s = regular(80, 20.5, 79.5)
    ecg = heart(beats_s, 80)
    ecg[:5000] += muscle(20, 1.0)
    ecg[10_000:] += muscle(40, 0.2)
    assert_same_beats(detect_beats(ecg, 250), beats_s)


@pytest.mark.parametrize("gain", [-1, 0.2, -0.3, 5])
def test_no_beat_is_lost_when_a_lead_is_moved_or_reversed(gain):
    ecg = waves(BEATS_S[:18], 30) + gain * waves(BEATS_S[18:], 30) + baseline(30, noise_mv=0.005)
    assert_same_beats(detect_beats(ecg, 250), BEATS_S)


def test_a_change_to_wide_complexes_loses_no_beat():
    ecg = heart(BEATS_S[:18], 30) + waves(BEATS_S[18:], 30, shape=WIDE)
    assert_same_beats(detect_beats(ecg, 250), BEATS_S, tolerance_s=0.02)


@pytest.mark.parametrize("bpm", [35, 70])
def test_a_t_wave_as_tall_as_the_qrs_is_not_a_beat(bpm):
    beats_s = regular(bpm, 0.6, 29.3)
    ecg = heart(beats_s, 30, shape=[*P_WAVE, *QRS, (0.32, 0.04, 1.1)])
    assert_same_beats(detect_beats(ecg, 250), beats_s)


def test_rhythm_does_not_fill_in_dropped_beats_even_in_noise():
    due_s = regular(75, 0.6, 59.5)
    beats_s = np.delete(due_s, [30, 40, 41, 55, 56, 57, 58, 59, 60])
    ecg = heart(beats_s, 60, shape=[*QRS, (0.27, 0.05, 0.3)]) + waves(due_s, 60, shape=P_WAVE)
    assert_same_beats(detect_beats(ecg + muscle(60, 0.12), 250), beats_s)


def test_a_rising_rate_is_tracked_through_muscle_noise_twice_the_size_of_the_ecg():
    beats_s = 0.6 + np.cumsum(60 / np.interp(np.arange(130), [25, 80], [70, 170]))
    ecg = heart(beats_s, beats_s[-1] + 0.4)
    ecg[5000:] += muscle((len(ecg) - 5000) / 250, 2 * ecg.std())
    found_s = detect_beats(ecg, 250)
    errors_s = np.abs(found_s[:, None] - beats_s).min(axis=0)
    assert np.mean(errors_s < 0.02) > 0.97
    assert len(found_s) <= len(beats_s) + 1


def test_lists_integers_columns_and_masked_arrays_are_accepted():
    ecg = heart(BEATS_S, 30)
    for samples in (ecg.tolist(), (200 * ecg).astype(np.int16), ecg[:, None]):
        assert_same_beats(detect_beats(samples, 250), BEATS_S)
    masked = np.ma.masked_array(ecg, np.arange(len(ecg)) >= 2500)
    assert_same_beats(detect_beats(masked, 250), BEATS_S[BEATS_S < 10])


@pytest.mark.parametrize(
    ("samples", "rate", "method", "cause"),
    [
        ([0.0], 99, "default", "from 100 to 2048 Hz, not 99"),
        ([0.0], float("nan"), "default", "not nan"),
        ([0.0], None, "default", "not None"),
        (np.zeros((9, 2)), 250, "default", r"one lead, not an array of shape \(9, 2\)"),
        (["a"], 250, "default", "real numbers"),
        ([1j], 250, "default", "real numbers"),
        ([0.0], 250, "pan", "unknown R-peak method 'pan'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(samples, rate, method, cause):
    with pytest.raises(InputError, match=cause):
        detect_beats(samples, rate, method=method)


def test_importing_the_package_loads_no_numerical_library():
    code = "import sys, emuwatch; sys.exit('numpy' in sys.modules or 'numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
