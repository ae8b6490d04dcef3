"""Many minutes of ECG in few points, with every QRS still there."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emuwatch.messages.signal import EcgChunk

_LARGEST_UV = 1e6


@dataclass(frozen=True)
class CompressedEcg:
    """The lowest and highest sample of each step, about the baseline. None where there is none."""

    start: float
    """Unix time."""
    step_s: float
    low_uv: list[int | None]
    high_uv: list[int | None]


def compress(chunks: Iterable[EcgChunk], from_s: float, to_s: float, points: int) -> CompressedEcg:
    step_s = (to_s - from_s) / points
    low, high = np.full((2, points), np.nan)
    for chunk in chunks:
        if not (present := np.flatnonzero(np.isfinite(chunk.ecg_mv))).size:
            continue
        ecg_mv = _about_baseline(chunk.ecg_mv[present].astype(np.float64), chunk.sampling_frequency)
        steps = ((chunk.start_s - from_s + present / chunk.sampling_frequency) / step_s).astype(int)
        steps = steps.clip(0, points - 1)
        firsts = np.flatnonzero(np.diff(steps, prepend=-1))
        filled = steps[firsts]
        low[filled] = np.fmin(low[filled], np.minimum.reduceat(ecg_mv, firsts))
        high[filled] = np.fmax(high[filled], np.maximum.reduceat(ecg_mv, firsts))
    return CompressedEcg(from_s, step_s, _microvolts(low), _microvolts(high))


def _about_baseline(ecg_mv: NDArray[np.float64], rate: float) -> NDArray[np.float64]:
    """The baseline joins each second's median. Its wander would otherwise cross the next row."""
    size = min(len(ecg_mv), max(1, round(rate)))
    count = len(ecg_mv) // size
    medians = np.median(ecg_mv[: count * size].reshape(count, size), axis=1)
    return ecg_mv - np.interp(np.arange(len(ecg_mv)), (np.arange(count) + 0.5) * size, medians)


def _microvolts(mv: NDArray[np.float64]) -> list[int | None]:
    whole = np.rint(np.nan_to_num(mv * 1000).clip(-_LARGEST_UV, _LARGEST_UV)).astype(int)
    return [
        None if gap else uv for gap, uv in zip(np.isnan(mv).tolist(), whole.tolist(), strict=True)
    ]
