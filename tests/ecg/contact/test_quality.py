import numpy as np
import pytest

from emuwatch.messages.signal import Quality
from tests.ecg.signals import (
    P_WAVE,
    WIDE,
    baseline,
    beats_of,
    chunks,
    heart,
    items_of,
    muscle,
    pages_of,
    qualities,
    regular,
    seconds_of,
    times_of,
    waves,
)

TIME_S = np.arange(20 * 250) / 250
READABLE = {Quality.GOOD, Quality.NOISY}


def after_twenty_good_seconds(signal):
    return items_of(chunks(np.concatenate((heart(regular(72, 0.5, 19.6), 20), signal))))


@pytest.mark.parametrize("bpm", [22, 72, 200])
def test_a_clean_ecg_is_good_from_its_first_second(bpm):
    assert qualities(items_of(chunks(heart(regular(bpm, 0.5, 19.8), 20))), 0, 20) == {Quality.GOOD}


@pytest.mark.parametrize(
    "signal",
    [
        baseline(20),
        baseline(20) + muscle(20, 0.05),
        heart(regular(90, 0.4, 20), 20, shape=P_WAVE),
        baseline(20) + 0.05 * np.sin(2 * np.pi * 50 * TIME_S),
        baseline(20) + 0.6 * np.sin(2 * np.pi * 5.5 * TIME_S + 2 * np.sin(3 * TIME_S)),
    ],
    ids=["quiet", "a little muscle", "P waves", "a little hum", "fibrillation"],
)
def test_cardiac_arrest_is_readable_and_beatless_and_known_within_six_seconds(signal):
    items = after_twenty_good_seconds(signal)
    last_s = times_of(items)[-1]
    assert last_s < 20.2
    assert qualities(items, last_s, 40) <= READABLE
    assert seconds_of(items)[int(last_s + 4)].known_s < last_s + 6


@pytest.mark.parametrize(
    "signal",
    [
        np.zeros(5000),
        2.6 + 0.001 * np.random.default_rng(0).integers(-1, 2, 5000),
        5 * np.exp(-TIME_S / 8),
        np.sin(2 * np.pi * 50.1 * TIME_S) + baseline(20, noise_mv=0.005),
        0.3 * np.sin(2 * np.pi * 60 * TIME_S),
    ],
    ids=["constant", "railed", "leaving the rail", "50 Hz", "60 Hz"],
)
def test_a_dead_signal_is_a_lead_off(signal):
    assert qualities(after_twenty_good_seconds(signal), 22, 40) == {Quality.LEAD_OFF}


def test_beats_tracked_through_muscle_noise_are_noisy():
    items = after_twenty_good_seconds(heart(regular(72, 0.5, 20), 20) + muscle(20, 0.25))
    assert qualities(items, 21, 39) == {Quality.NOISY}
    assert seconds_of(items)[30].muscle > 10 * seconds_of(items)[10].muscle


@pytest.mark.parametrize("jerks_hz", [0, 2, 4])
def test_a_convulsion_that_buries_the_qrs_never_reads_as_a_pause(jerks_hz):
    jerks = 0.1 + np.cos(np.pi * jerks_hz * TIME_S) ** 4
    items = after_twenty_good_seconds(heart(regular(150, 0.3, 20), 20) + jerks * muscle(20, 3))
    with_beats = set(times_of(items).astype(int))
    beatless = [second for second in seconds_of(items)[21:] if second.start_s not in with_beats]
    assert {second.quality for second in beatless} <= {Quality.UNUSABLE}
    assert Quality.GOOD not in qualities(items, 20, 40)


def test_missing_samples_are_missing_and_carry_no_measurements():
    items = after_twenty_good_seconds(np.full(1000, np.nan))
    missing = [(s.quality, s.amplitude_mv, s.muscle) for s in seconds_of(items)[20:]]
    assert missing == [(Quality.MISSING, None, None)] * 4


def test_confidence_falls_with_noise():
    items = after_twenty_good_seconds(heart(regular(72, 0.5, 20), 20) + muscle(20, 0.8))
    clean, noisy = (
        [beat.confidence for beat in beats_of(items) if from_s < beat.time_s < from_s + 17]
        for from_s in (2, 21)
    )
    assert 0.95 < min(clean) <= 1
    assert 0 < min(noisy) < 0.9


@pytest.mark.parametrize(("width_s", "spike_mv"), [(0.004, 1), (0.002, 2)])
def test_a_pacemaker_that_stops_capturing_pages_its_slow_escape_rhythm(width_s, spike_mv):
    spike = [(-0.07, width_s, spike_mv), (-0.07 + 2.5 * width_s, width_s, -0.4 * spike_mv)]
    ecg = heart(regular(75, 0.5, 20), 60, shape=[*spike, *WIDE])
    ecg += waves(regular(75, 20.5, 60), 60, shape=spike)
    ecg -= 0.7 * waves(regular(28, 21, 60), 60, shape=WIDE)
    assert "bradycardia" in pages_of(ecg)
