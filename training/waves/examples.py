"""Put each minute through a ward's noise and the detector, and label its frames."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal

from emuwatch.ecg.layout import (
    COMPLEX,
    FIBRILLATING,
    FRAME,
    STATE,
    WAVE_DELAY,
    WAVE_INPUTS,
    WAVE_OUTPUTS,
    WIDE,
    Array,
)
from emuwatch.ecg.network import shipped_networks
from training.beat_records import Signal
from training.beats import artefacts
from training.beats.hearts import HZ, TIME_S, log_uniform
from training.tracing import traced
from training.waves.episodes import Episodes, size_mv
from training.waves.records import IN_A_RUN, Strip

_FRAMES = len(TIME_S) // FRAME
_WIDE_FOR_S = 0.62
"""A ventricular complex marks the time up to the next beat, or this long."""


class Examples(NamedTuple):
    """By minute and frame. A target is NaN where the truth is not known."""

    inputs: Array
    targets: Array


def _noise(episodes: Episodes, data: Path, size: float) -> Signal:
    rng = episodes.rng
    kind = rng.choice(["MA", "EM", "BW", "jerks", "seizure", "pops", "band"])
    if kind == "jerks":
        noise = artefacts.convulsion(rng)
    elif kind == "seizure":
        noise = episodes.real("convulsion", notable=1).ecg_mv
    elif kind == "pops":
        noise = artefacts.pops(rng)
    elif kind == "band":
        noise = artefacts.coloured(rng, log_uniform(rng, 4, 30), rng.uniform(40, 120))
    else:
        noise = artefacts.from_nstdb(rng, data, kind)
    gain = size * log_uniform(rng, 0.03, 0.25 if kind == "BW" else 1.2)
    noise = (
        (noise - noise.mean()) * gain / (noise if kind == "BW" else artefacts.in_band(noise)).std()
    )
    edges_s = np.cumsum([rng.uniform(-10, 35), log_uniform(rng, 0.1, 4), rng.uniform(2, 60), 1])
    return np.asarray(noise * np.interp(TIME_S, edges_s, [0, 1, 1, 0]))


def _loose_lead(rng: np.random.Generator, data: Path) -> Signal:
    """What an electrode picks up as it is pulled at or dangles."""
    noise = artefacts.from_nstdb(rng, data, rng.choice(["EM", "EM", "BW", "MA"]))
    if rng.random() < 0.4:
        slow = scipy.signal.butter(3, rng.uniform(0.5, 2), fs=HZ, output="sos")
        noise = scipy.signal.sosfilt(slow, rng.standard_normal(len(TIME_S)))
    noise = (noise - noise.mean()) / noise.std()
    return np.asarray(np.clip(noise, -1.5, rng.uniform(1, 9)) * log_uniform(rng, 0.1, 4))


def _amplified(rng: np.random.Generator, signal: Signal) -> Signal:
    if rng.random() < 0.3:
        low = scipy.signal.butter(2, rng.uniform(22, 60), fs=HZ, output="sos")
        signal = scipy.signal.sosfiltfilt(low, signal)
    if rng.random() < 0.25:
        high = scipy.signal.butter(1, log_uniform(rng, 0.3, 2), "high", fs=HZ, output="sos")
        signal = scipy.signal.sosfilt(high, signal - signal[0])
    if rng.random() < 0.1:
        signal = np.clip(
            signal, *np.quantile(signal, [0.02 * rng.random(), 1 - 0.02 * rng.random()])
        )
    return np.asarray(signal * rng.choice([-1, 1]) * log_uniform(rng, 0.6, 1.6))


def _power(signal: Signal) -> Signal:
    return np.asarray(scipy.ndimage.uniform_filter1d(artefacts.in_band(signal) ** 2, HZ))


def _targets(strip: Strip, buried: Signal) -> Array:
    """Under noise that buries it, a ventricular rhythm is not asked for, and no beat is counted."""
    beats_s, kinds = np.append(-9.0, strip.beats_s), np.append(0, strip.wide)
    last = np.searchsorted(beats_s, TIME_S + 0.07) - 1
    wide = np.where(TIME_S - beats_s[last] < _WIDE_FOR_S, kinds[last], 0) * strip.counted
    ticks = np.empty((len(TIME_S), WAVE_OUTPUTS))
    ticks[:, FIBRILLATING] = strip.fibrillating
    ticks[:, WIDE] = np.where((strip.fibrillating == 1) | (strip.counted == IN_A_RUN), 1, wide)
    ticks[buried[:, None] & (ticks > 0)] = np.nan
    peaks = np.bincount((strip.beats_s * HZ).astype(int).clip(0), minlength=len(TIME_S))
    peaks = scipy.ndimage.uniform_filter1d(peaks[: len(TIME_S)] * float(FRAME), 8)
    countable = (strip.counted == 1) & (strip.fibrillating != 1) & ~buried
    ticks[:, COMPLEX] = np.where(countable, peaks, np.nan)
    frames = ticks[: _FRAMES * FRAME].reshape(_FRAMES, FRAME, -1).mean(axis=1).clip(0, 1)
    return np.concatenate((np.full((WAVE_DELAY, WAVE_OUTPUTS), np.nan), frames[:-WAVE_DELAY]))


def gather(episodes: Episodes, data: Path, minutes: int) -> Examples:
    rng, networks = episodes.rng, shipped_networks()
    inputs = np.empty((minutes, _FRAMES, WAVE_INPUTS), np.float16)
    targets = np.empty((minutes, _FRAMES, WAVE_OUTPUTS), np.float16)
    for minute in range(minutes):
        strip = episodes.minute()
        size = size_mv(strip.ecg_mv)
        if rng.random() < 0.07:
            strip = episodes.fallen_off(strip, _loose_lead(rng, data) * size)
        noise = rng.standard_normal(len(TIME_S)) * size * log_uniform(rng, 0.001, 0.03)
        buried = np.zeros(len(TIME_S), bool)
        if rng.random() < 0.4:
            noise += _noise(episodes, data, size)
            buried = _power(noise) > 0.7 * _power(strip.ecg_mv)
        ecg_mv = _amplified(rng, strip.ecg_mv + noise)
        inputs[minute] = traced(np.zeros(1, STATE), ecg_mv, networks)[2]
        targets[minute] = _targets(strip, buried)
    return Examples(inputs, targets)
