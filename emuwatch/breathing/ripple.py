"""The belt's arithmetic: taking out the heart's ripple, and measuring what is left."""

import numpy as np

from emuwatch.breathing.channel import TICKS_PER_S, Floats
from emuwatch.machine_code import cached

SMOOTHING_TICKS = 7
RIPPLE_TICKS = 15
_LEVEL_TICKS = 6.0
"""Half the width of a raised cosine that passes up to 2 Hz."""


@cached
def without_ripple(
    ticks: Floats, rr: float, most: float
) -> tuple[Floats, float, float, float, float]:
    first = len(ticks) - TICKS_PER_S
    present = np.flatnonzero(np.isfinite(ticks))
    if np.sum(present >= first) < TICKS_PER_S / 2:
        return ticks[:0], np.nan, np.nan, np.nan, np.nan
    belt, held = ticks.copy(), ticks[present[0]]
    for i in range(len(belt)):
        held = belt[i] = belt[i] if np.isfinite(belt[i]) else held
    smooth = belt.copy()
    for i in range(SMOOTHING_TICKS, len(belt)):
        smooth[i] = belt[i + 1 - SMOOTHING_TICKS : i + 1].sum() / SMOOTHING_TICKS
    wave, whole = np.empty(TICKS_PER_S), int(rr)
    shaking = roughness = 0.0
    for i in range(first, len(belt)):
        mean = (smooth[i + 1 - whole : i + 1].sum() + (rr - whole) * smooth[i - whole]) / rr
        middle = smooth[i - whole // 2]
        wave[i - first] = mean + (middle - mean) - min(max(middle - mean, -most), most)
        shaking += (belt[i - SMOOTHING_TICKS // 2] - smooth[i]) ** 2 / TICKS_PER_S
        roughness += (belt[i] - 2 * belt[i - 1] + belt[i - 2]) ** 2 / TICKS_PER_S
    return wave, belt[first:].min(), belt[first:].max(), shaking**0.5, roughness**0.5


@cached
def level_at(ticks: Floats, at: float, known: float) -> float:
    """The belt, low-passed at 2 Hz, from the ticks before `known`. NaN if any is missing."""
    total = weights = 0.0
    at = np.rint(at * 64) / 64  # so that it is the same wherever the ticks start
    end = min(int(at + _LEVEL_TICKS) + 1, int(known - 0.501), len(ticks))
    for i in range(max(0, int(at - _LEVEL_TICKS) + 1), end):
        weight = 1 + np.cos(np.pi * (i - at) / _LEVEL_TICKS)
        total, weights = total + weight * ticks[i], weights + weight
    return total / weights if weights > 1 else np.nan
