"""What a ward does to an ECG: noise, movement, loose leads and cheap amplifiers."""

from functools import cache
from pathlib import Path

import numpy as np
import scipy.signal
from numpy.random import Generator

from training.beat_records import MITDB_HZ, NOISE_TO_S, Signal, convulsions, recorded_noise
from training.beats.hearts import HZ, LENGTH_S, TIME_S, Heart, fibrillation, log_uniform

_BAND = scipy.signal.butter(2, (4, 80), "bandpass", fs=HZ, output="sos")


def in_band(signal: Signal) -> Signal:
    return np.asarray(scipy.signal.sosfilt(_BAND, signal - signal[0]))


def from_nstdb(rng: Generator, data: Path, kind: str) -> Signal:
    """The benchmark adds the start of each noise recording, so that part is left out."""
    noise = recorded_noise(data, kind)[NOISE_TO_S * MITDB_HZ :, rng.integers(2)]
    positions = TIME_S * MITDB_HZ * log_uniform(rng, 0.75, 1.4)
    piece = noise[rng.integers(len(noise) - int(positions[-1]) - 2) :][: int(positions[-1]) + 2]
    return np.interp(positions, np.arange(len(piece)), piece)[:: rng.choice([-1, 1])]


def coloured(rng: Generator, low_hz: float, high_hz: float) -> Signal:
    band = scipy.signal.butter(
        rng.integers(1, 3), (low_hz, high_hz), "bandpass", fs=HZ, output="sos"
    )
    return np.asarray(scipy.signal.sosfilt(band, rng.standard_normal(len(TIME_S))))


def convulsion(rng: Generator) -> Signal:
    """Muscle noise that breaks up into jerks, which slow down and pull on the electrodes."""
    muscle = coloured(rng, log_uniform(rng, 5, 35), rng.uniform(45, 120))
    jerks_hz = np.linspace(rng.uniform(3, 9), rng.uniform(0.5, 3), len(TIME_S))
    wander = np.interp(TIME_S, np.arange(0, 61, 0.5), rng.uniform(0.7, 1.3, 122))
    phase = np.cumsum(jerks_hz * wander) / HZ
    since_s = (phase % 1 - 0.5) / jerks_hz
    jerks = np.exp(-0.5 * (since_s / log_uniform(rng, 0.015, 0.08)) ** 2)
    jerks *= rng.uniform(0.5, 1.5, int(phase[-1]) + 1)[phase.astype(int)]
    tonic = np.interp(TIME_S, np.sort(rng.uniform(-20, 70, 2)), [1, log_uniform(rng, 0.01, 0.3)])
    pull = rng.choice([0, 0.5, 1.5]) * rng.normal() * np.roll(jerks, rng.integers(-10, 10))
    return np.asarray(
        muscle / muscle.std() * (tonic + 1.5 * (1 - tonic) * jerks) + pull * (1 - tonic)
    )


@cache
def _recorded_convulsions(data: Path) -> Signal:
    """The seconds of real tonic-clonic seizures in which artefact dwarfs the patient's own QRS."""
    drift = scipy.signal.butter(2, 0.7, "high", fs=HZ, output="sos")
    pieces = []
    for _, ecg_mv, rate in convulsions(data):
        signal = scipy.signal.sosfiltfilt(drift, scipy.signal.resample_poly(ecg_mv, HZ, int(rate)))
        sizes = in_band(signal).reshape(-1, HZ).std(axis=1)
        loud = sizes > 5 * np.quantile(sizes[sizes > 0.005], 0.15)
        if loud.sum() > 10:
            pieces.append(signal.reshape(-1, HZ)[loud].ravel() / np.median(sizes[loud]))
    return np.concatenate(pieces)


def pops(rng: Generator) -> Signal:
    """Clicks and steps from a poor contact."""
    hits = rng.standard_normal(len(TIME_S)) * (
        rng.random(len(TIME_S)) < log_uniform(rng, 0.1, 3) / HZ
    )
    decay = np.exp(-1 / (HZ * log_uniform(rng, 0.002, 1.0)))
    return np.asarray(scipy.signal.lfilter([1], [1, -decay], hits) + 1e-6 * TIME_S)


def _one_noise(rng: Generator, data: Path) -> Signal:
    kind = rng.choice(
        ["MA", "EM", "BW", "white", "coloured", "convulsion", "pops", "tremor"],
        p=[0.24, 0.23, 0.03, 0.1, 0.08, 0.22, 0.07, 0.03],
    )
    if kind == "white":
        noise, k = rng.standard_normal(len(TIME_S)), log_uniform(rng, 0.3, 4)
    elif kind == "coloured":
        low_hz = log_uniform(rng, 0.5, 30)
        noise, k = (
            coloured(rng, low_hz, min(120, low_hz * rng.uniform(2, 10))),
            log_uniform(rng, 0.2, 5),
        )
    elif kind == "convulsion":
        noise, k = convulsion(rng), log_uniform(rng, 0.5, 15)
        if rng.random() < 0.6:
            real = _recorded_convulsions(data)
            positions = rng.integers(len(real)) + TIME_S * HZ * log_uniform(rng, 0.8, 1.25)
            noise = np.interp(positions % len(real), np.arange(len(real)), real)
    elif kind == "tremor":
        noise, k = fibrillation(rng), log_uniform(rng, 0.2, 2)
    elif kind == "pops":
        noise, k = pops(rng), log_uniform(rng, 0.2, 5)
    else:
        noise, k = from_nstdb(rng, data, kind), log_uniform(rng, 0.15, 2.5 if kind == "EM" else 4.5)
    noise = (noise - noise.mean()) * k / in_band(noise).std() * rng.choice([-1, 1])
    start_s = rng.uniform(5, 30) if rng.random() < 0.85 else -10
    end_s = start_s + (log_uniform(rng, 1, 40) if rng.random() < 0.4 else 100)
    fade_s = log_uniform(rng, 0.05, 5)
    return noise * np.interp(
        TIME_S, [start_s, start_s + fade_s, end_s + fade_s, end_s + 2 * fade_s], [0, 1, 1, 0]
    )


def noise_for(rng: Generator, data: Path, ecg_mv: Signal) -> Signal:
    noise = rng.standard_normal(len(TIME_S)) * (
        log_uniform(rng, 0.003, 0.2) if rng.random() < 0.9 else 0
    )
    for _ in range(rng.choice([0, 1, 2], p=[0.35, 0.5, 0.15])):
        noise += _one_noise(rng, data)
    if rng.random() < 0.3:
        wander = from_nstdb(rng, data, "BW")
        noise += wander / wander.std() * log_uniform(rng, 0.3, 6)
    if rng.random() < 0.12:
        mains_hz = rng.choice([50, 60]) + rng.normal(0, 0.15)
        hum = np.sin(2 * np.pi * mains_hz * TIME_S) * log_uniform(rng, 0.3, 30)
        noise += hum * (rng.uniform(-60, 50) < TIME_S)
    return noise * (in_band(ecg_mv).std() or 0.1)


def spliced(rng: Generator, first: Heart, second: Heart) -> Heart:
    """A lead that is moved or reversed, or whose gain changes, part of the way through."""
    gain = rng.choice([-1, 1, 1]) * log_uniform(rng, 0.12, 5)
    at = int(rng.uniform(8, 45) * HZ)
    at_s, moved = at / HZ, gain * second.ecg_mv
    ecg_mv = np.concatenate((first.ecg_mv[:at], moved[at:] - moved[at] + first.ecg_mv[at]))
    early, late = first.beats_s < at_s, second.beats_s >= at_s
    return Heart(
        ecg_mv,
        np.concatenate((first.beats_s[early], second.beats_s[late])),
        np.concatenate((first.kinds[early], second.kinds[late])),
        [*first.unlabelled_s, *second.unlabelled_s, (at_s - 0.25, at_s + 0.25)],
    )


def through_amplifier(rng: Generator, heart: Heart, noise: Signal) -> Heart:
    """Add the noise, then perhaps narrow the band, quantise, clip, saturate or drop samples."""
    signal, size = heart.ecg_mv + noise, np.ptp(in_band(heart.ecg_mv)) or 1.0
    beats_s, kinds, unlabelled = heart.beats_s, heart.kinds, list(heart.unlabelled_s)
    if rng.random() < 0.3:
        low = scipy.signal.butter(2, rng.uniform(22, 60), fs=HZ, output="sos")
        signal = scipy.signal.sosfiltfilt(low, signal)
    if rng.random() < 0.15:
        high = scipy.signal.butter(1, log_uniform(rng, 0.5, 4), "high", fs=HZ, output="sos")
        signal = scipy.signal.sosfilt(high, signal - signal[0])
    if rng.random() < 0.15:
        step = size * log_uniform(rng, 0.005, 0.06)
        signal = np.round(signal / step + rng.random()) * step
    if rng.random() < 0.08:
        cut = log_uniform(rng, 0.005, 0.08) * rng.uniform(0.2, 1, 2)
        signal = np.clip(signal, *np.quantile(signal, [cut[0], 1 - cut[1]]))
    for _ in range(rng.integers(1, 6) if rng.random() < 0.15 else 0):
        start_s = rng.uniform(0, LENGTH_S)
        end_s = start_s + log_uniform(rng, 0.1, 6)
        span = (start_s <= TIME_S) & (end_s > TIME_S)
        rail = rng.choice([-1, 1]) * size * log_uniform(rng, 0.5, 20)
        recovery = np.exp(-np.maximum(TIME_S - end_s, 0) / log_uniform(rng, 0.004, 1.5))
        level = rng.choice([np.nan, 0, rail, rail])
        signal = np.where(span, level, signal + np.nan_to_num(level) * recovery * (end_s <= TIME_S))
        keep = (beats_s < start_s) | (beats_s > end_s)
        unlabelled += [
            (t - 0.1, t + 0.1) for t in beats_s if min(abs(t - start_s), abs(t - end_s)) < 0.08
        ]
        beats_s, kinds = beats_s[keep], kinds[keep]
    return Heart(signal, beats_s, kinds, unlabelled)
