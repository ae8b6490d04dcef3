"""The belt's arithmetic: taking out the heart's ripple, and measuring what was taken out."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from emuwatch.breathing.channel import TICKS_PER_S, Floats
from emuwatch.machine_code import cached

_SMOOTHING_TICKS = 15
"""A second average, for what an uneven heart leaves of its ripple after the first."""
_FINE_TICKS = 7
"""What an average over this long removes is faster than any breath, and most of a ripple."""
_RIPPLE_TICKS = 15
_RIPPLE_BEATS = 200
_LEVEL_TICKS = 6.0
"""Half the width of a raised cosine that passes up to 2 Hz."""


class Measures(NamedTuple):
    """Of one second. All but the first two are RMS."""

    low: float
    high: float
    roughness: float
    """The belt's second difference, which is nearly all noise."""
    shaking: float
    """What is over about 2 Hz."""
    pulse: float
    """What lies between that and the breathing, as the ripple does."""


class RippleFilter(Struct):
    """Averages over one R-R interval, which cancels the ripple whatever its shape and size."""

    means: Floats = field(default_factory=lambda: np.full(_SMOOTHING_TICKS, np.nan))
    rest: Floats = field(default_factory=lambda: np.zeros(3 * TICKS_PER_S))
    """The last three seconds of what `Measures.pulse` measures."""
    ripple: Floats = field(default_factory=lambda: np.zeros((2, _RIPPLE_TICKS)))
    """Its mean and its mean square, at each tick after a beat."""
    beats: int = 0

    def take(self, ticks: Floats, rr_s: float) -> tuple[list[float], Measures]:
        """The last second of the ticks without the ripple; empty if most of it is missing."""
        wave, *measures = _filtered(ticks, rr_s * TICKS_PER_S, self.means, self.rest)
        return wave.tolist(), Measures(*measures)

    @staticmethod
    def delay_s(rr_s: float) -> float:
        return (rr_s + _SMOOTHING_TICKS / TICKS_PER_S) / 2

    def learn(self, beat_ago_s: float, rr_s: float) -> None:
        """Add a beat to the usual ripple, if all that followed it is at hand."""
        at = len(self.rest) - round((beat_ago_s - rr_s / 2) * TICKS_PER_S) + _FINE_TICKS // 2
        if 0 <= at <= len(self.rest) - _RIPPLE_TICKS:
            self.beats = min(self.beats + 1, _RIPPLE_BEATS)
            _average(self.ripple, self.rest, at, self.beats)

    @property
    def usual_pulse(self) -> float:
        """The least that the ripple can be, allowing for what breathing has left in its mean."""
        if self.beats < _RIPPLE_BEATS / 10:
            return 0.0
        power = float(np.mean(self.ripple[0] ** 2))
        by_chance = (float(np.mean(self.ripple[1])) - power) / self.beats
        return float(max(0.0, power - 4 * by_chance) ** 0.5)


@cached
def _filtered(
    ticks: Floats, rr: float, means: Floats, rest: Floats
) -> tuple[Floats, float, float, float, float, float]:
    first = len(ticks) - TICKS_PER_S
    present = np.flatnonzero(np.isfinite(ticks))
    if np.sum(present >= first) < TICKS_PER_S / 2:
        means[:] = np.nan
        return ticks[:0], np.nan, np.nan, np.nan, np.nan, np.nan
    belt, held = ticks.copy(), ticks[present[0]]
    for i in range(len(belt)):
        held = belt[i] = belt[i] if np.isfinite(belt[i]) else held
    for i in range(len(rest) - TICKS_PER_S):
        rest[i] = rest[i + TICKS_PER_S]
    wave, whole = np.empty(TICKS_PER_S), int(rr)
    roughness = shaking = pulse = 0.0
    for i in range(first, len(belt)):
        mean = (belt[i + 1 - whole : i + 1].sum() + (rr - whole) * belt[i - whole]) / rr
        for j in range(len(means) - 1):
            means[j] = means[j + 1] if np.isfinite(means[j + 1]) else mean
        means[-1] = mean
        wave[i - first] = means.mean()
        roughness += (belt[i] - 2 * belt[i - 1] + belt[i - 2]) ** 2 / TICKS_PER_S
        fine = belt[i + 1 - _FINE_TICKS : i + 1].mean()
        shaking += (belt[i - _FINE_TICKS // 2] - fine) ** 2 / TICKS_PER_S
        middle = i - whole // 2
        left = belt[middle - _FINE_TICKS // 2 : middle + _FINE_TICKS // 2 + 1].mean() - mean
        rest[i - len(belt)] = left
        pulse += left**2 / TICKS_PER_S
    low, high = belt[first:].min(), belt[first:].max()
    return wave, low, high, roughness**0.5, shaking**0.5, pulse**0.5


@cached
def _average(ripple: Floats, rest: Floats, at: int, count: int) -> None:
    for i in range(ripple.shape[1]):
        ripple[0, i] += (rest[at + i] - ripple[0, i]) / count
        ripple[1, i] += (rest[at + i] ** 2 - ripple[1, i]) / count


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
