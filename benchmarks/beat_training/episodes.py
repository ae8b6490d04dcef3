"""Run the detector over random minutes of ECG, and label the candidates that it considers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from numpy.random import Generator

from benchmarks.beat_records import NOISE_RECORDS, Labelled, Signal
from benchmarks.beat_training import artefacts, hearts
from benchmarks.beat_training.hearts import ECTOPIC, HZ, PACED, UNSURE, Heart
from emuwatch.ecg import kernel
from emuwatch.ecg.conditioning import SMOOTHING_DELAY
from emuwatch.ecg.layout import EVENT, OUTPUTS, SCRATCH, STATE, TRACE, Array

_ON_THE_BEAT_S = 0.045
_ON_THE_COMPLEX_S = 0.12


class Examples(NamedTuple):
    features: Array
    targets: Array
    weights: Array
    """For each target; 0 where the truth is not known."""


def _heart(rng: Generator, records: list[Labelled]) -> Heart:
    if rng.random() < 0.3:
        return hearts.synthetic(rng)
    labelled = rng.random() < 0.62
    pool = [record for record in records if (record.leads_mv.shape[1] == 2) == labelled]
    record = pool[rng.integers(len(pool))]
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.5, 0.2, 0.3])
    if record.name in NOISE_RECORDS:  # the noise benchmark scores their first leads
        angle = np.pi / 2
    mix = np.array([np.cos(angle), np.sin(angle)]) if labelled else np.ones(1)
    heart = hearts.recorded(rng, record, mix)
    if rng.random() < 0.2:
        return hearts.with_new_rate(rng, heart)
    return hearts.with_standstill(rng, heart) if rng.random() < 0.25 else heart


def _episode(rng: Generator, data: Path, records: list[Labelled]) -> tuple[Heart, Signal]:
    """A minute as the detector gets it, and whether the noise is slight at each tick."""
    heart = _heart(rng, records)
    if rng.random() < 0.18:
        heart = artefacts.spliced(rng, heart, heart if rng.random() < 0.5 else _heart(rng, records))
    noise = artefacts.noise_for(rng, data, heart.ecg_mv)
    if rng.random() < 0.07:  # the heart stops, or the lead comes off, and the noise goes on
        at_s = max(0.0, rng.uniform(-15, 40))
        fade = np.interp(hearts.TIME_S, [at_s - 0.1, at_s], [1, 0])
        kept = heart.beats_s < at_s
        unlabelled = [*heart.unlabelled_s, (at_s - 0.2, at_s + 0.1)]
        heart = Heart(heart.ecg_mv * fade, heart.beats_s[kept], heart.kinds[kept], unlabelled)
    power, noise_power = (
        scipy.ndimage.uniform_filter1d(artefacts.in_band(signal) ** 2, HZ // 4)
        for signal in (heart.ecg_mv, noise)
    )
    return artefacts.through_amplifier(rng, heart, noise), noise_power < 0.25 * power


def _candidates(ecg_mv: Signal, network: Array) -> Array:
    state, scratch = np.zeros(1, STATE), np.zeros(1, SCRATCH)
    kernel.restart(state, 0)
    events, trace = np.empty(len(ecg_mv) // 16, EVENT), np.empty(len(ecg_mv) // 4, TRACE)
    no_belt = np.empty(0, np.float32)
    kernel.advance(state, scratch, network, ecg_mv.astype(np.float32), no_belt, events, trace)
    return trace[: scratch["traced"][0]]


def _label(rng: Generator, heart: Heart, quiet: Signal, trace: Array) -> Examples:
    times_s = (trace["tick"] - SMOOTHING_DELAY) / HZ
    beats_s, kinds = np.append(heart.beats_s, 1e9), np.append(heart.kinds, UNSURE)
    nearest = np.abs(times_s[:, None] - beats_s).argmin(axis=1)
    distance_s, kind = np.abs(times_s - beats_s[nearest]), kinds[nearest]
    closest_s = np.full(len(beats_s), np.inf)
    np.minimum.at(closest_s, nearest, distance_s)
    # Labels mark one point of a complex, and in another lead or a wide beat the peak is elsewhere.
    plain = quiet[np.clip(beats_s[nearest] * HZ, 0, len(quiet) - 1).astype(int)]
    on_complex = (distance_s < _ON_THE_COMPLEX_S) & (plain | (kind != hearts.USUAL))
    is_beat = (distance_s < _ON_THE_BEAT_S) | (on_complex & (distance_s == closest_s[nearest]))
    known = is_beat | ~on_complex
    for start_s, end_s in heart.unlabelled_s:
        known &= (times_s < start_s) | (times_s > end_s)
    # Most candidates are easy. A sample of those, weighted up, teaches as much as all of them.
    easy = np.where(is_beat, trace["odds"], -trace["odds"]) > 5.5
    kept = known & (~easy | (rng.random(len(easy)) < 0.2))
    weights = np.where(easy, 5.0, 1.0)[:, None] * np.ones(OUTPUTS)
    weights[:, 1:] *= 0.3 * (is_beat & (kind != UNSURE))[:, None]
    targets = np.column_stack((is_beat, kind == ECTOPIC, kind == PACED))
    return Examples(trace["features"][kept], targets[kept], weights[kept].astype(np.float32))


def gather(
    rng: Generator, data: Path, records: list[Labelled], network: Array, minutes: int
) -> Examples:
    parts = []
    for _ in range(minutes):
        heart, quiet = _episode(rng, data, records)
        parts.append(_label(rng, heart, quiet, _candidates(heart.ecg_mv, network)))
    return joined(parts)


def joined(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))
