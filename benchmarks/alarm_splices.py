"""Real fibrillation put under real convulsions. Part of bench-alarms."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal

from benchmarks.alarm_runs import chunks_of
from benchmarks.convulsions import LOOP_S, Seizure, loudest_s, tonic_clonic
from emuwatch import detect_beats
from emuwatch.messages.signal import EcgChunk
from training.beat_records import Signal
from training.waves.folds import fold_of
from training.waves.records import spans

_CUDB_HZ = 250
_LEAD_IN_S = 60


class Splice(NamedTuple):
    record: str
    chunk: EcgChunk
    onset_s: float
    """The fibrillation starts here, and the signal ends half a minute later."""


def _size_mv(ecg_mv: Signal, hz: int) -> float:
    return float(np.median(np.ptp(ecg_mv.reshape(-1, 2 * hz), axis=1)))


def _fibrillations(data: Path) -> Iterator[tuple[str, Signal]]:
    """The start of each record's first episode that is long enough."""
    episodes = spans(data / "cudb" / "fibrillation.tsv")
    onsets_s = {name: from_s for name, from_s, to_s in episodes[::-1] if to_s - from_s > LOOP_S}
    for name, onset_s in sorted(onsets_s.items()):
        ecg_mv = np.concatenate([c.ecg_mv for c in chunks_of(data / "cudb" / f"{name}.hea")])
        piece = ecg_mv[round(onset_s * _CUDB_HZ) :][: LOOP_S * _CUDB_HZ]
        present = np.flatnonzero(np.isfinite(piece))
        yield name, np.interp(np.arange(len(piece)), present, piece[present]) - np.nanmedian(piece)


def _without_beats(seizure: Seizure, from_s: int) -> Signal:
    """From then on, take the mean beat off wherever one can be seen."""
    hz = seizure.hz
    ecg_mv = seizure.ecg_mv[: (from_s + LOOP_S + 1) * hz].astype(float)
    lags = np.arange(-hz // 10, hz // 4)
    peaks = [round(s * hz) for s in detect_beats(ecg_mv, hz) if from_s < s < from_s + LOOP_S]
    if len(peaks) > 10:
        mean = np.mean([ecg_mv[peak + lags] for peak in peaks], axis=0)
        for peak in peaks:
            ecg_mv[peak + lags] -= mean - np.linspace(mean[0], mean[-1], len(lags))
    return ecg_mv[:-hz]


def splices(data: Path, size_mv: float | None) -> Iterator[Splice]:
    """Fibrillation through the most violent half minute of each tonic-clonic seizure.

    It is `size_mv` from peak to peak, or as recorded. Each seizure is paired with the fibrillations
    of its own fold, so that one network is blind to both patients.
    """
    fibrillations = list(_fibrillations(data))
    for seizure in tonic_clonic(data):
        hz, from_s = seizure.hz, loudest_s(seizure)
        first_s = seizure.onset_s - _LEAD_IN_S
        host_mv = _without_beats(seizure, from_s)[first_s * hz :]
        for name, wave_mv in fibrillations:
            if fold_of(name) == fold_of(seizure.record):
                gain = size_mv / _size_mv(wave_mv, _CUDB_HZ) if size_mv else 1.0
                ecg_mv = host_mv.copy()
                ecg_mv[-LOOP_S * hz :] += gain * scipy.signal.resample_poly(wave_mv, hz, _CUDB_HZ)
                yield Splice(seizure.record, EcgChunk.of(0, hz, ecg_mv), from_s - first_s)
