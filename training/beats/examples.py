"""Run the detector over random minutes of ECG, and label the candidates that it considers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from emuwatch.ecg.filtering.conditioning import SMOOTHING_DELAY
from emuwatch.ecg.layout import OUTPUTS, STATE, Array
from emuwatch.ecg.network import shipped_networks
from training.beat_records import MITDB_HZ, NOISE_RECORDS, Labelled, Signal
from training.beat_scoring import pairs
from training.beats import artefacts, hearts
from training.beats.hearts import ECTOPIC, HZ, PACED, UNSURE, Heart
from training.tracing import traced

_ON_THE_BEAT_S = 0.045
_ON_THE_COMPLEX_S = 0.12


class Examples(NamedTuple):
    features: Array
    targets: Array
    weights: Array
    """For each target; 0 where the truth is not known."""


class Source(NamedTuple):
    record: Labelled
    notable_s: Signal
    """Where its beats are unusual, or the detector has gone wrong."""


def _source(record: Labelled, network: Array) -> Source:
    notable_s = record.beats_s[record.symbols != record.symbols[len(record.symbols) // 2]][::20]
    if record.leads_mv.shape[1] > 1 and record.name not in NOISE_RECORDS:
        ecg_mv = scipy.signal.resample_poly(record.leads_mv[:, 0], HZ, MITDB_HZ, padtype="edge")
        events, _ = _run(np.zeros(1, STATE), ecg_mv, network)
        found_s = events["tick"][events["is_beat"]] / HZ
        hit, right = np.array(pairs(record.beats_s, found_s, 0.1), int).reshape(-1, 2).T
        wrong_s = np.delete(record.beats_s, hit), np.delete(found_s, right)
        notable_s = np.concatenate((notable_s, *wrong_s))
    return Source(record, notable_s)


def _heart(rng: Generator, sources: list[Source]) -> Heart:
    if rng.random() < 0.3:
        return hearts.synthetic(rng)
    two_leads = rng.random() < 0.65
    pool = [source for source in sources if (source.record.leads_mv.shape[1] > 1) == two_leads]
    record, notable_s = pool[rng.integers(len(pool))]
    angles = np.full(2, rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.5, 0.15, 0.35]))
    if rng.random() < 0.2:
        angles[1] += rng.uniform(-2, 2)
    if record.name in NOISE_RECORDS:  # the noise benchmark scores their first leads
        angles[:] = np.pi / 2
    heart = hearts.recorded(rng, record, angles, notable_s if rng.random() < 0.4 else notable_s[:0])
    if rng.random() < 0.2:
        return hearts.with_new_rate(rng, heart)
    return hearts.with_standstill(rng, heart) if rng.random() < 0.25 else heart


def _arrested(rng: Generator, heart: Heart) -> Heart:
    """The heart stops or fibrillates, or the lead comes off."""
    at_s = max(0.0, rng.uniform(-10, 45))
    fade = np.interp(hearts.TIME_S, [at_s - 0.1, at_s], [1, 0])
    ecg_mv = heart.ecg_mv * fade
    if rng.random() < 0.25:
        size = artefacts.in_band(heart.ecg_mv).std() * hearts.log_uniform(rng, 0.5, 5)
        ecg_mv += (1 - fade) * size * hearts.fibrillation(rng)
    kept = heart.beats_s < at_s
    unlabelled = [*heart.unlabelled_s, (at_s - 0.2, at_s + 0.2)]
    return Heart(ecg_mv, heart.beats_s[kept], heart.kinds[kept], unlabelled)


def episode(rng: Generator, data: Path, sources: list[Source]) -> tuple[Heart, Signal]:
    """A minute as the detector gets it, and whether the noise is slight at each tick."""
    heart = _heart(rng, sources)
    if rng.random() < 0.22:
        heart = artefacts.spliced(rng, heart, heart if rng.random() < 0.4 else _heart(rng, sources))
    noise = artefacts.noise_for(rng, data, heart.ecg_mv)
    if rng.random() < 0.08:
        heart = _arrested(rng, heart)
    power, noise_power = (
        scipy.ndimage.uniform_filter1d(artefacts.in_band(signal) ** 2, HZ // 4)
        for signal in (heart.ecg_mv, noise)
    )
    return artefacts.through_amplifier(rng, heart, noise), noise_power < 0.25 * power


def _run(state: Array, ecg_mv: Signal, network: Array) -> tuple[Array, Array]:
    """The detector's events and candidates, starting with whatever templates `state` holds."""
    networks = shipped_networks().copy()
    networks["beats"] = network
    events, candidates, _ = traced(state, ecg_mv, networks)
    return events, candidates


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
    return Examples(
        trace["features"][kept].astype(np.float16), targets[kept], weights[kept].astype(np.float32)
    )


def gather(
    rng: Generator, data: Path, records: list[Labelled], network: Array, minutes: int
) -> Examples:
    sources = [_source(record, network) for record in records]
    parts, state = [], np.zeros(1, STATE)
    for _ in range(minutes):
        heart, quiet = episode(rng, data, sources)
        if rng.random() > 0.08:  # otherwise it starts with the last patient's templates
            state[:] = np.zeros(1, STATE)
        parts.append(_label(rng, heart, quiet, _run(state, heart.ecg_mv, network)[1]))
    return joined(parts)


def joined(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))
