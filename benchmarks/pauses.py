"""Pauses cut into real ECG, under jerks or a pacemaker's spikes. Part of bench-alarms.

Each trial draws its heart, its amplifier and its artefact from its own seed.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.random import Generator

from benchmarks.alarm_runs import Run, analyse
from benchmarks.arrhythmias import ARREST, Tally
from emuwatch.messages.signal import EcgChunk
from training.beat_records import MITDB_HZ, Signal, mitdb, recorded_noise
from training.beat_scoring import between, count

TRIALS = 100
SEED = 2
"""Seed 1 is for development. The published figures come from trials that nothing was tuned on."""
_HZ = 4000
"""Signals are built at this rate, and then go through the amplifier."""
_LENGTH_S, _LEAD_IN_S, _ARREST_S = 65, 30, 25
_TIME_S = np.arange(_LENGTH_S * _HZ) / _HZ
_RATES_HZ = (128, 200, 250, 256, 500, 512, 1024)


class Heart(NamedTuple):
    ecg_mv: Signal
    beats_s: Signal


class Trial(NamedTuple):
    chunk: EcgChunk
    beats_s: Signal
    pause_s: tuple[float, float] | None = None
    """The beats to each side of the pause."""


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _heart(data: Path, rng: Generator, speeds: tuple[float, float] = (0.85, 1.25)) -> Heart:
    """A stretch of either lead of mitdb with no ventricular beats, at another speed and gain."""
    records, speed = mitdb(data), rng.uniform(*speeds)
    while True:
        record, from_s = records[rng.integers(len(records))], rng.uniform(0, 1600)
        beats_s = (record.beats_s - from_s) / speed
        within = (beats_s > 0) & (beats_s < _LENGTH_S)
        steady = within.sum() > 40 and np.diff(beats_s[within]).max() < 1.5
        if steady and np.isin(record.symbols[within], list("NLRA/")).all():
            break
    first = round(from_s * MITDB_HZ)
    lead = record.leads_mv[first : first + int(_LENGTH_S * speed + 1) * MITDB_HZ, rng.integers(2)]
    fine = scipy.signal.resample_poly(lead - np.median(lead), 4, 1)
    ecg_mv = np.interp(_TIME_S * speed * 4 * MITDB_HZ, np.arange(len(fine)), fine)
    size_mv = np.median(np.ptp(ecg_mv.reshape(13, -1), axis=1))
    gain = rng.choice([-1, 1]) * _log_uniform(rng, 0.7, 3) / size_mv
    return Heart(gain * ecg_mv, beats_s[within])


def _stopped(heart: Heart, rng: Generator, lasts_s: float) -> tuple[Heart, tuple[float, float]]:
    """Draw a line from the end of a T wave to a later P wave. The atria go on in one of three."""
    beats_s = heart.beats_s
    last = np.searchsorted(beats_s, _LEAD_IN_S)
    last_s, next_s = beats_s[last], beats_s[np.searchsorted(beats_s, beats_s[last] + lasts_s)]
    interval_s = beats_s[last + 1] - last_s
    first, end = round((last_s + 0.68 * interval_s) * _HZ), round((next_s - 0.25) * _HZ)
    ecg_mv = heart.ecg_mv.copy()
    ecg_mv[first:end] = np.linspace(ecg_mv[first], ecg_mv[end], end - first)
    if rng.random() < 1 / 3:
        since_s = _TIME_S[: end - first] % rng.uniform(0.6, 1.1)
        ecg_mv[first:end] += 0.07 * np.ptp(ecg_mv) * np.exp(-0.5 * ((since_s - 0.1) / 0.025) ** 2)
    return Heart(ecg_mv, beats_s[(beats_s <= last_s) | (beats_s >= next_s)]), (last_s, next_s)


def _amplifier(rng: Generator, low_pass_hz: tuple[int, ...]) -> tuple[int, Signal]:
    rate = int(rng.choice(_RATES_HZ))
    corner_hz = min(rng.choice(low_pass_hz), 0.4 * rate)
    return rate, scipy.signal.butter(rng.choice([2, 4]), corner_hz, fs=_HZ, output="sos")


def _sampled(ecg_mv: Signal, rate: int, low_pass: Signal, rng: Generator) -> EcgChunk:
    """With white noise, mains hum and breathing."""
    time_s = np.arange(_LENGTH_S * rate) / rate
    ecg_mv = ecg_mv + _log_uniform(rng, 0.002, 0.05) * np.sin(
        2 * np.pi * rng.choice([50, 60]) * _TIME_S
    )
    samples = np.interp(time_s, _TIME_S, scipy.signal.sosfilt(low_pass, ecg_mv))
    samples += rng.normal(0, _log_uniform(rng, 0.004, 0.025), len(time_s))
    samples += rng.uniform(0, 0.15) * np.sin(2 * np.pi * rng.uniform(0.15, 0.4) * time_s)
    return EcgChunk.of(0, rate, samples)


Jerks = Callable[[Path, Generator, Signal], Signal]


def _swings(_data: Path, rng: Generator, time_s: Signal) -> Signal:
    """Rhythmic pulls on the electrodes, which die away."""
    phase = 2 * np.pi * rng.uniform(2, 6) * time_s + rng.uniform(0, 1) * np.sin(4 * time_s)
    return np.asarray(np.sin(phase) * np.exp(-rng.uniform(0, 0.7) * time_s))


def _twitches(data: Path, rng: Generator, time_s: Signal) -> Signal:
    """The same, each with a burst of recorded muscle noise."""
    swings = _swings(data, rng, time_s)
    return swings + rng.uniform(0.1, 0.5) * swings.clip(0) * _recorded(data, rng, "MA", time_s)


def _movement(data: Path, rng: Generator, time_s: Signal) -> Signal:
    return 0.5 * _recorded(data, rng, "EM", time_s)


def _recorded(data: Path, rng: Generator, kind: str, time_s: Signal) -> Signal:
    noise = recorded_noise(data, kind)[rng.integers(600_000) :, 0][: 10 * MITDB_HZ]
    high_pass = scipy.signal.butter(2, 10 if kind == "MA" else 1, "high", fs=MITDB_HZ, output="sos")
    piece = np.interp(
        time_s * MITDB_HZ, np.arange(len(noise)), scipy.signal.sosfiltfilt(high_pass, noise)
    )
    return np.asarray(piece / piece.std())


def _faint(data: Path, rng: Generator, jerks: Jerks, *, stops: bool) -> Trial:
    """Jerks of 1 to 4 s and 0.3 to 2 mV, early in a pause of 7 to 9 s."""
    beating = _heart(data, rng)
    stopped, pause_s = _stopped(beating, rng, rng.uniform(6.7, 8.5))
    time_s = _TIME_S[: round(rng.uniform(1, 4) * _HZ)]
    fade = scipy.signal.windows.tukey(len(time_s), 0.3)
    artefact_mv = _log_uniform(rng, 0.3, 2) * fade * jerks(data, rng, time_s)
    heart, first = stopped if stops else beating, round((pause_s[0] + rng.uniform(0.5, 2)) * _HZ)
    heart.ecg_mv[first : first + len(time_s)] += artefact_mv
    chunk = _sampled(heart.ecg_mv, *_amplifier(rng, (35, 70, 100, 150)), rng)
    return Trial(chunk, heart.beats_s, pause_s if stops else None)


def _spike(rng: Generator, low_pass: Signal) -> Signal:
    """A pulse of 0.5 to 2 ms, or one already widened to 10, and the tail of its recharge.

    It leaves the amplifier 0.5 to 6 mV tall, with an overshoot of up to two fifths of that. Some
    have a second lobe instead, of half their height or more.
    """
    time_s = _TIME_S[: round(0.6 * _HZ)]
    width_s = rng.uniform(0.0005, 0.002) if rng.random() < 0.7 else rng.uniform(0.004, 0.01)
    pulse = 1.0 * (time_s < width_s)
    pulse /= scipy.signal.sosfilt(low_pass, pulse).max()
    tail = (time_s >= width_s) * np.exp(-(time_s - width_s) / _log_uniform(rng, 0.004, 0.08))
    spike = pulse - rng.choice([0, 1, 1]) * rng.uniform(0.05, 0.4) * tail
    size_mv = rng.choice([-1, 1]) * _log_uniform(rng, 0.5, 6)
    if rng.random() < 0.15:
        spike = pulse - rng.uniform(0.5, 1) * np.roll(pulse, round(rng.uniform(0.008, 0.012) * _HZ))
    return np.asarray(size_mv * spike)


def _paced(
    data: Path, rng: Generator, pacing: str, low_pass_hz: tuple[int, ...], *, stops: bool
) -> Trial:
    """Spikes go on through an arrest of 25 s. On demand, they start only with it."""
    beating, (rate, low_pass) = _heart(data, rng), _amplifier(rng, low_pass_hz)
    stopped, (last_s, next_s) = _stopped(beating, rng, _ARREST_S)
    heart, spike = stopped if stops else beating, _spike(rng, low_pass)
    spikes_s = heart.beats_s - rng.uniform(0.04, 0.08)
    if pacing == "on demand":
        spikes_s = spikes_s[:0]
    if stops:
        interval_s = 60 / rng.uniform(50, 110)
        spikes_s = np.append(spikes_s, np.arange(last_s + interval_s, next_s - 0.4, interval_s))
    trains = [(spikes_s, spike)]
    if pacing == "in two chambers":
        trains.append((spikes_s - rng.uniform(0.14, 0.22), rng.uniform(0.3, 1) * spike))
    for times_s, shape in trains:
        for first in np.rint(times_s[times_s > 0] * _HZ).astype(int):
            piece = heart.ecg_mv[first : first + len(shape)]
            piece += shape[: len(piece)]
    chunk = _sampled(heart.ecg_mv, rate, low_pass, rng)
    return Trial(chunk, heart.beats_s, (last_s, next_s) if stops else None)


def _infant(data: Path, rng: Generator) -> Trial:
    """An adult's ECG at up to twice its speed has an infant's rate, and a QRS as narrow."""
    heart = _heart(data, rng, (1.6, 2.0))
    return Trial(_sampled(heart.ecg_mv, *_amplifier(rng, (70, 100, 150)), rng), heart.beats_s)


def _moved_lead(data: Path, rng: Generator) -> Trial:
    """One child's ECG gives way to another's, so that nothing learnt of the beat still holds."""
    (before, after), cut = (_heart(data, rng, (1.3, 1.6)) for _ in range(2)), _LEAD_IN_S * _HZ
    step_mv = after.ecg_mv[cut] - before.ecg_mv[cut]
    ecg_mv = np.append(before.ecg_mv[:cut], after.ecg_mv[cut:] - step_mv)
    beats_s = np.append(
        between(before.beats_s, 0, _LEAD_IN_S), between(after.beats_s, _LEAD_IN_S, _LENGTH_S)
    )
    return Trial(_sampled(ecg_mv, *_amplifier(rng, (70, 100, 150)), rng), beats_s)


Maker = Callable[[Path, Generator], Trial]
_WIDE_OPEN, _NARROW = (70, 100, 150), (35, 40)


def _faints(jerks: Jerks, *, stops: bool = True) -> Maker:
    return lambda data, rng: _faint(data, rng, jerks, stops=stops)


def _pacing(pacing: str, low_pass_hz: tuple[int, ...] = _WIDE_OPEN, *, stops: bool = True) -> Maker:
    return lambda data, rng: _paced(data, rng, pacing, low_pass_hz, stops=stops)


PAUSES: dict[str, Maker] = {
    "Rhythmic jerks": _faints(_swings),
    "Jerks with muscle noise": _faints(_twitches),
    "Recorded electrode motion": _faints(_movement),
    "Spikes, paced throughout": _pacing("always"),
    "Spikes, on demand": _pacing("on demand"),
    "Spikes, in two chambers": _pacing("in two chambers"),
    "Spikes, low-pass of 35 or 40 Hz": _pacing("always", _NARROW),
}
BEATING: dict[str, Maker] = {
    "Rhythmic jerks": _faints(_swings, stops=False),
    "Jerks with muscle noise": _faints(_twitches, stops=False),
    "Recorded electrode motion": _faints(_movement, stops=False),
    "Paced throughout": _pacing("always", stops=False),
    "Paced in two chambers": _pacing("in two chambers", stops=False),
    "Paced, low-pass of 35 or 40 Hz": _pacing("always", _NARROW, stops=False),
    "An infant's narrow QRS": _infant,
    "A child's, whose shape changes at once": _moved_lead,
}


def trials(data: Path, make: Maker, seed: int) -> Iterator[Trial]:
    return (make(data, np.random.default_rng([seed, number])) for number in range(TRIALS))


def _runs(data: Path, make: Maker, seed: int) -> Iterator[tuple[Trial, Run]]:
    return ((trial, analyse([trial.chunk])) for trial in trials(data, make, seed))


def page_delays_s(data: Path, make: Maker, seed: int) -> Signal:
    """From each trial's last beat to an arrest page; infinite if none came of the pause."""
    delays_s = []
    for trial, run in _runs(data, make, seed):
        assert trial.pause_s
        last_s, next_s = trial.pause_s
        raised_s = [page.raised_s for page in run.pages(*ARREST)]
        paged_s = min((at_s for at_s in raised_s if last_s < at_s < next_s + 3), default=np.inf)
        delays_s.append(paged_s - last_s)
    return np.array(delays_s)


def false_pages(data: Path, make: Maker, seed: int) -> tuple[Tally, float]:
    """The trials in which an arrest pages, and the share of all their beats that are found."""
    paged = found = beats = 0
    for trial, run in _runs(data, make, seed):
        paged += bool(run.pages(*ARREST))
        true_s = between(trial.beats_s, 1, _LENGTH_S - 1)
        found += round(count(true_s, np.array(run.beats_s), 0.15).sensitivity * len(true_s))
        beats += len(true_s)
    return Tally(paged, TRIALS), found / beats
