"""Synthetic ECG with known beats, and ways to run the stage over it."""

import numpy as np
import scipy.signal

from emuwatch.alarms.stage import AlarmStage
from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Second, StreamEnd
from tests.alarms.tapes import STREAM, final

# Each wave is a lag and a width in seconds, and a height in millivolts.
P_WAVE = [(-0.17, 0.024, 0.15)]
QRS = [(-0.028, 0.008, -0.12), (0.0, 0.01, 1.1), (0.03, 0.01, -0.25)]
NORMAL = [*P_WAVE, *QRS, (0.27, 0.05, 0.3)]
WIDE = [(0.0, 0.03, -1.4), (0.07, 0.025, 0.3), (0.3, 0.07, 0.55)]
PACED = [(-0.07, 0.002, 2.0), *WIDE]


def regular(bpm, from_s, to_s):
    return np.arange(from_s, to_s, 60 / bpm)


def waves(times_s, length_s, rate=250, shape=NORMAL):
    time_s = np.arange(round(length_s * rate)) / rate
    ecg = np.zeros(len(time_s))
    interval_s = np.median(np.diff(times_s)) if len(times_s) > 1 else 1
    for beat_s in times_s:
        near = slice(*np.searchsorted(time_s, [beat_s - 0.4, beat_s + 0.7]))
        for lag_s, width_s, height_mv in shape:
            if abs(lag_s) > 0.1:  # P and T close in as the heart speeds up
                squeeze = min(1, interval_s**0.5)
                lag_s, width_s = lag_s * squeeze, width_s * max(squeeze, 0.7)
            ecg[near] += height_mv * np.exp(-0.5 * ((time_s[near] - beat_s - lag_s) / width_s) ** 2)
    return ecg


def baseline(length_s, rate=250, noise_mv=0.01, seed=0):
    time_s = np.arange(round(length_s * rate)) / rate
    noise = np.random.default_rng(seed).normal(0, noise_mv, len(time_s))
    return noise + 0.05 * np.sin(2 * np.pi * 0.25 * time_s)


def heart(times_s, length_s, rate=250, shape=NORMAL):
    return waves(times_s, length_s, rate, shape) + baseline(length_s, rate)


def muscle(length_s, rms_mv, seed=1):
    band = scipy.signal.butter(2, (12, 100), "bandpass", fs=250, output="sos")
    noise = scipy.signal.sosfilt(
        band, np.random.default_rng(seed).normal(size=round(length_s * 250))
    )
    return rms_mv * noise / noise.std()


def chunks(ecg, rate=250, start_s=0.0, size=None, belt=None):
    size = size or len(ecg)
    return [
        EcgChunk.of(
            start_s + i / rate,
            rate,
            ecg[i : i + size],
            None if belt is None else belt[i : i + size],
        )
        for i in range(0, len(ecg), size)
    ]


def items_of(messages, stage=None):
    stage = stage or RPeakStage()
    ended = [*messages, StreamEnd(max(message.through_s for message in messages))]
    sent = [out for message in ended for out in stage.process(message)]
    return [item for message in sent if isinstance(message, Beats) for item in message.items]


def beats_of(items):
    return [item for item in items if isinstance(item, Beat)]


def seconds_of(items):
    return [item for item in items if isinstance(item, Second)]


def times_of(items):
    return np.array([beat.time_s for beat in beats_of(items)])


def qualities(items, from_s, to_s):
    return {second.quality for second in seconds_of(items) if from_s <= second.start_s < to_s}


def assert_same_beats(found_s, true_s, tolerance_s=0.012):
    assert len(found_s) == len(true_s), np.round(found_s, 2)
    np.testing.assert_allclose(found_s, true_s, rtol=0, atol=tolerance_s)


def fibrillation(length_s, rate=250, size_mv=0.5, hertz=5.0, seed=0):
    """A wave that wanders in rate and size."""
    time_s, random = np.arange(round(length_s * rate)) / rate, np.random.default_rng(seed)
    knots_s = np.arange(0, length_s + 1, 0.3)
    speed, size = (
        np.interp(time_s, knots_s, random.lognormal(0, sd, len(knots_s))) for sd in (0.15, 0.3)
    )
    return size_mv * size * np.sin(2 * np.pi * np.cumsum(hertz * speed) / rate)


PULSES = {
    "click": lambda since_s: np.exp(-0.5 * ((since_s - 0.01) / 0.003) ** 2),
    "square": lambda since_s: 1.0 * (since_s < 0.008),
    "biphasic": lambda since_s: np.sin(2 * np.pi * since_s / 0.014) * (since_s < 0.014),
    "with a tail": lambda s: np.where(s < 0.006, -1.0, 0.25 * np.exp(-(s - 0.006) / 0.012)),
}


def pulses(length_s, rate, hertz, size_mv, shape, from_s, to_s):
    """A stimulator's train, which fades in and out, behind an amplifier's anti-alias filter."""
    time_s = np.arange(round(length_s * rate) * 8) / (8 * rate)
    ramp = np.interp(time_s, [from_s, from_s + 1, to_s - 1, to_s], [0, 1, 1, 0])
    low = scipy.signal.butter(2, 0.4 * rate, fs=8 * rate, output="sos")
    train = scipy.signal.sosfilt(low, ramp * PULSES[shape](time_s % (1 / hertz)))[::8]
    return size_mv * train / np.abs(train).max()


def alarms_of(ecg, rate=250):
    """The last revision of each alarm that the ECG alone raises, in order."""
    return final(AlarmStage(STREAM), _through_rpeak(ecg, rate))


def pages_of(ecg, rate=250):
    return [str(alarm.kind) for alarm in alarms_of(ecg, rate) if alarm.paged]


def _through_rpeak(ecg, rate):
    stage, end_s = RPeakStage(), len(ecg) / rate
    yield StreamEnd(0.0, "predictor")
    for message in (*chunks(ecg, rate, size=round(10 * rate)), StreamEnd(end_s)):
        yield from stage.process(message)
