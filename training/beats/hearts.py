"""A minute of clean ECG with known beats, from a recording or from a random synthetic heart."""

from dataclasses import dataclass, field

import numpy as np
import scipy.signal
from numpy.random import Generator

from training.beat_records import Labelled, Signal

HZ = 250
LENGTH_S = 60
TIME_S = np.arange(LENGTH_S * HZ) / HZ
USUAL, ECTOPIC, PACED, UNSURE = range(4)
_KINDS = {"V": ECTOPIC, "E": ECTOPIC, "/": PACED, **dict.fromkeys("FfaQ?", UNSURE)}


@dataclass
class Heart:
    ecg_mv: Signal
    beats_s: Signal
    kinds: np.ndarray
    unlabelled_s: list[tuple[float, float]] = field(default_factory=list)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def recorded(rng: Generator, record: Labelled, angles: Signal, about_s: Signal) -> Heart:
    """A minute of a record, played faster or slower, around one of `about_s` if there are any.

    Two leads are mixed at an angle that moves through `angles`, as it would if the patient turned.
    """
    speed = log_uniform(rng, 0.7, 1.45) if rng.random() < 0.6 else 1.0
    rate, span_s = record.sampling_frequency, LENGTH_S * speed
    last_s = len(record.leads_mv) / rate - span_s - 1
    start_s = rng.uniform(0, last_s)
    if len(about_s):
        start_s = float(np.clip(rng.choice(about_s) - rng.uniform(0.1, 0.95) * span_s, 0, last_s))
    first = int(start_s * rate)
    leads = record.leads_mv[first : first + int(span_s * rate) + 8]
    piece = leads[:, 0]
    if leads.shape[1] > 1:
        turning = np.cumsum([rng.uniform(5, 40), log_uniform(rng, 1, 20)]) * speed * rate
        angle = np.interp(np.arange(len(leads)), turning, angles)
        piece = np.cos(angle) * (piece - piece.mean()) + np.sin(angle) * (
            leads[:, 1] - leads[:, 1].mean()
        )
    fine = scipy.signal.resample_poly(piece - np.median(piece), 2, 1, padtype="edge")
    ecg_mv = np.interp(TIME_S * speed * rate * 2, np.arange(len(fine)), fine)
    beats_s = (record.beats_s - first / rate) / speed
    inside = (beats_s > -0.2) & (beats_s < LENGTH_S + 0.2)
    kinds = np.array([_KINDS.get(symbol, USUAL) for symbol in record.symbols[inside]], int)
    spans = [((a - start_s) / speed, (b - start_s) / speed) for a, b in record.unlabelled_s]
    if leads.shape[1] > 1 and speed > 0.9:  # flutter at its own speed or faster holds no beats
        spans = [(edge - 0.4, edge + 0.4) for span in spans for edge in span]
    return Heart(ecg_mv, beats_s[inside], kinds, spans)


def with_standstill(rng: Generator, heart: Heart) -> Heart:
    """Cut a run of QRS complexes and T waves out of a slow enough rhythm, leaving its P waves."""
    beats_s = heart.beats_s
    first = int(rng.integers(0, max(1, len(beats_s) - 3))) if rng.random() < 0.9 else 0
    last = min(first + int(log_uniform(rng, 1, 40)), len(beats_s) - 1)
    step = 2 if rng.random() < 0.2 else 1
    keep = np.ones(len(beats_s), bool)
    for beat in range(first, last, step):
        if beats_s[beat + 1] - beats_s[beat] < 0.62 or heart.kinds[beat] != USUAL:
            continue
        start = max(0, int((beats_s[beat] - 0.085) * HZ))
        end = min(int(min(beats_s[beat] + 0.55, beats_s[beat + 1] - 0.24) * HZ), len(TIME_S) - 1)
        if end > start:
            heart.ecg_mv[start:end] = np.linspace(*heart.ecg_mv[[start, end]], end - start)
            keep[beat] = False
    return Heart(heart.ecg_mv, beats_s[keep], heart.kinds[keep], heart.unlabelled_s)


def with_new_rate(rng: Generator, heart: Heart) -> Heart:
    """Lay the recorded beats out again at another rhythm, squeezing their P and T waves to fit."""
    usable = np.flatnonzero((heart.beats_s > 0.5) & (heart.beats_s < LENGTH_S - 1))
    usable = usable[(usable > 0) & (usable < len(heart.beats_s) - 1)]
    if len(usable) < 10 or any(b > 0 and a < LENGTH_S for a, b in heart.unlabelled_s):
        return heart
    beats_s = _rhythm(rng)
    chosen = usable[np.arange(len(beats_s)) % len(usable)]
    ecg_mv = np.zeros(len(TIME_S))
    for time_s, interval_s, beat in zip(beats_s, np.gradient(beats_s), chosen, strict=True):
        before_s, after_s = np.diff(heart.beats_s[beat - 1 : beat + 2])
        ends_s = np.array([-min(0.26, 0.35 * before_s), min(0.55, 0.65 * after_s)])
        squeeze = min(1.0, np.sqrt(interval_s / after_s))
        source_s = np.array([ends_s[0], -0.06, 0.08, ends_s[1]])
        placed_s = np.array([-0.06, -0.06, 0.08, 0.08])
        placed_s += squeeze * (source_s - placed_s)
        span = slice(*np.searchsorted(TIME_S, time_s + placed_s[[0, -1]]))
        lags_s = np.interp(TIME_S[span] - time_s, placed_s, source_s)
        wave = np.interp(heart.beats_s[beat] + lags_s, TIME_S, heart.ecg_mv)
        if len(wave):
            ecg_mv[span] += wave - np.linspace(wave[0], wave[-1], len(wave))
    return Heart(ecg_mv, beats_s, heart.kinds[chosen])


def _rhythm(rng: Generator) -> Signal:
    start_bpm = log_uniform(rng, 20, 250) if rng.random() < 0.5 else rng.uniform(55, 130)
    end_bpm = rng.choice([start_bpm, rng.uniform(110, 200), log_uniform(rng, 20, 250)])
    ramp_s = np.cumsum([rng.uniform(5, 35), log_uniform(rng, 1, 25)])
    jitter = rng.choice([0.005, 0.02, 0.05, 0.2])
    beats_s = [rng.uniform(0.05, 1)]
    while beats_s[-1] < LENGTH_S:
        interval_s = 60 / np.interp(beats_s[-1], ramp_s, [start_bpm, end_bpm])
        beats_s.append(beats_s[-1] + max(0.235, interval_s * np.exp(jitter * rng.normal())))
    return np.array(beats_s)


Wave = tuple[float, float, float, float]
"""A bump: its lag in seconds, its height, and its widths in seconds before and after the top."""


def random_complex(rng: Generator, wide: bool) -> tuple[list[Wave], Wave]:
    """A random QRS complex and its T wave."""
    width = log_uniform(rng, 0.016, 0.055) if wide else rng.uniform(0.006, 0.015)

    def bump(lag: float, height: float, scale: float) -> Wave:
        return (
            lag,
            height,
            width * scale * rng.uniform(0.7, 1.3),
            width * scale * rng.uniform(0.7, 1.3),
        )

    waves = [
        bump(0, 1, 1),
        bump(-width * rng.uniform(1.8, 3), -(rng.uniform(0, 0.75) ** 2), rng.uniform(0.4, 1)),
        bump(width * rng.uniform(1.8, 3.2), -(rng.uniform(0, 1) ** 2), rng.uniform(0.7, 1.4)),
    ]
    if rng.random() < 0.3:
        waves.append(
            bump(width * rng.uniform(-2, 4), rng.uniform(-0.5, 0.7), rng.uniform(0.3, 0.9))
        )
    tall = rng.uniform(0.6, 1.4) if rng.random() < 0.2 else rng.uniform(-0.3, 0.5)
    t_height = -rng.uniform(0.2, 0.9) if wide and rng.random() < 0.85 else tall
    t_width = rng.uniform(0.026, 0.075) + 0.4 * width * rng.random()
    t_lag = rng.uniform(0.2, 0.36) + 1.5 * width
    return waves, (t_lag, t_height, t_width, t_width * rng.uniform(0.6, 1))


def add_wave(ecg_mv: Signal, time_s: float, wave: Wave, gain: float = 1.0) -> None:
    lag_s, height, before_s, after_s = wave
    first, last = (time_s + lag_s + np.array([-4.5 * before_s, 4.5 * after_s])) * HZ
    span = slice(max(0, int(first)), max(0, int(last) + 1))
    lags_s = TIME_S[span] - time_s - lag_s
    ecg_mv[span] += (
        gain * height * np.exp(-0.5 * (lags_s / np.where(lags_s < 0, before_s, after_s)) ** 2)
    )


def pacing_spike(rng: Generator) -> Signal:
    """As an amplifier passes it on: a click, perhaps with a recoil or with filter ringing."""
    lags = np.arange(-20, 21)
    spike = np.exp(-0.5 * (lags / rng.uniform(0.3, 1.0)) ** 2)
    spike -= rng.choice([0, 0.5, 1]) * rng.random() * np.roll(spike, int(rng.integers(1, 3)))
    if rng.random() < 0.5:
        ringing = np.cos(2 * np.pi * rng.uniform(30, 70) * lags / HZ + rng.uniform(-1.5, 1.5))
        spike += rng.uniform(0.1, 1.2) * ringing * np.exp(-np.abs(lags) / rng.uniform(2, 8))
    return spike * rng.choice([-1, 1]) * log_uniform(rng, 0.3, 6)


def fibrillation(rng: Generator) -> Signal:
    """An oscillation at 4 to 8 Hz that wanders in rate and size. A tremor looks the same."""

    def wandering(spread: float) -> Signal:
        return np.exp(np.interp(TIME_S, np.linspace(0, 60, 150), rng.normal(0, spread, 150)))

    phase = 2 * np.pi * np.cumsum(rng.uniform(4.2, 8) * wandering(rng.uniform(0.03, 0.25))) / HZ
    wave = np.sin(phase) + rng.uniform(0, 0.25) * np.sin(2 * phase + rng.uniform(0, 7))
    return np.asarray(wave * wandering(rng.uniform(0.05, 0.5)))


def synthetic(rng: Generator) -> Heart:
    """A heart that may have ectopic beats, a pacemaker, heart block or a standstill."""
    paced, ecg_mv = rng.random() < 0.25, np.zeros(len(TIME_S) + 80)
    shapes = [
        random_complex(rng, paced or rng.random() < 0.2),
        random_complex(rng, True),
        random_complex(rng, True),
    ]
    gains = [1.0, *(rng.choice([-1, 1]) * log_uniform(rng, 0.25, 3) for _ in range(2))]
    on_demand = not paced and rng.random() < 0.2  # then the first wide shape is the paced one
    p_width, p_lag = rng.uniform(0.014, 0.03), -rng.uniform(0.13, 0.24)
    p_waves = [(p_lag, rng.choice([-1, 1, 1]) * log_uniform(rng, 0.04, 0.3), p_width, p_width)]
    if rng.random() < 0.3:
        p_waves.append((p_lag + 0.045, p_waves[0][1] * rng.uniform(-1, 1), p_width, p_width))
    spike, spike_lags_s = pacing_spike(rng), [-rng.uniform(1.5, 2.8) * shapes[on_demand][0][0][2]]
    if rng.random() < 0.3:
        spike_lags_s.append(spike_lags_s[0] - rng.uniform(0.14, 0.22))
    ectopy, run = rng.choice([0, 0, 0.1, 0.4]), np.cumsum(rng.uniform([10, -10], [45, 30]))
    stop_s = rng.uniform(-8, 50) if rng.random() < 0.4 else np.inf
    restart_s, atria_go_on = stop_s + log_uniform(rng, 3, 60), rng.random() < 0.75
    blocked = rng.choice([0, 0, 0, 0.4])
    wobble, breath_hz = rng.uniform(0, 0.25), rng.uniform(0.15, 0.5)
    times_s, beats_s, kinds = _rhythm(rng), [], []
    signal = ecg_mv[40:-40]
    for time_s, interval_s in zip(times_s, np.gradient(times_s), strict=True):
        stopped = stop_s < time_s < restart_s
        shape = int(rng.integers(1, 3)) if rng.random() < ectopy and interval_s > 0.45 else 0
        if shape:
            time_s -= interval_s * rng.uniform(0, 0.4)
        elif (ectopy or on_demand) and run[0] < time_s < run[1] and interval_s > 0.28:
            shape = 1
        squeeze = min(1.4, np.sqrt(interval_s / 0.9))
        if not shape and (atria_go_on or not stopped):
            for lag_s, *rest in p_waves:
                add_wave(signal, time_s, (lag_s * min(1, squeeze + 0.2), *rest))
        fires = ((paced and not shape) or (on_demand and shape == 1)) and (
            atria_go_on or not stopped
        )
        for lag_s in spike_lags_s if fires else ():
            if 0 < (at := int((time_s + lag_s) * HZ)) < len(TIME_S):
                ecg_mv[at + 20 : at + 61] += spike * rng.uniform(0.6, 1.2)
        if stopped or rng.random() < blocked:
            continue
        gain = gains[shape] * (1 + wobble * np.sin(2 * np.pi * breath_hz * time_s))
        waves, (t_lag, t_height, t_before, t_after) = shapes[shape]
        narrowing = max(0.7, min(1, squeeze))
        for wave in (
            *waves,
            (t_lag * squeeze, t_height, t_before * narrowing, t_after * narrowing),
        ):
            add_wave(signal, time_s, wave, gain)
        beats_s.append(time_s)
        kinds.append(PACED if fires else ECTOPIC if shape else USUAL)
    return Heart(signal, np.array(beats_s), np.array(kinds, int))
