"""Finding the rises and falls of a smoothed belt, and telling whether they keep a rhythm."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from msgspec import Struct

from emuwatch.breathing.channel import TICKS_PER_S

_LONGEST_SLOPE = 6 * TICKS_PER_S
"""A rise or a fall that takes longer is drift."""
_TOP = 0.2
"""The top of a swing is the middle of the time that it spends within this much of its peak."""
_LONGEST_BREATH_S = 15.0


class _Proof(NamedTuple):
    swings: int
    spread: float
    """Of their lengths. That of their sizes may be its square."""
    clarity: float
    is_sure: bool = False
    """Only this can show breaths to be larger than usual, as a convulsion is."""


_PROOFS = (_Proof(4, 1.35, 20), _Proof(8, 1.5, 3, is_sure=True), _Proof(12, 2.5, 15))
"""Noise and drift swing too. Breaths are even and clear, or very even, or very many and clear."""


class Swing(NamedTuple):
    ticks_ago: float
    """From its top to the end of the wave."""
    size: float


class Swings(Struct):
    """A swing is a rise and then a fall, each of at least a given size."""

    is_rising: bool = False
    extreme: float = math.inf

    def find(self, wave: list[float], least: float) -> list[Swing]:
        """Those that the last second of the wave completes."""
        found = []
        is_rising, extreme = self.is_rising, self.extreme
        for at in range(len(wave) - TICKS_PER_S, len(wave)):
            value = wave[at]
            if is_rising:
                if value > extreme:
                    extreme = value
                elif value < extreme - least:
                    if (swing := _measure(wave, at, extreme)) and swing.size > least:
                        found.append(swing)
                    is_rising, extreme = False, value
            elif value < extreme:
                extreme = value
            elif value > extreme + least:
                is_rising, extreme = True, value
        self.is_rising, self.extreme = is_rising, extreme
        return found


def _measure(wave: list[float], end: int, peak: float) -> Swing | None:
    at = end
    while wave[at] != peak:
        at -= 1
        if at <= max(0, end - _LONGEST_SLOPE):
            return None
    size = peak - min(wave[max(0, at - _LONGEST_SLOPE) : at + 1])
    first, last, level = at, at, peak - _TOP * size
    while first > 0 and wave[first - 1] > level:
        first -= 1
    while last < end and wave[last + 1] > level:
        last += 1
    return Swing(len(wave) - (first + last) / 2, size)


class Rhythm(Struct):
    """The latest swings of whatever size, which may be breathing that has yet to be learnt."""

    swings: list[tuple[float, float, float]] = []
    """The time of each, its size, and that size beside the belt's noise."""

    def add(self, time_s: float, size: float, noise: float) -> None:
        self.swings.append((time_s, size, size / noise if noise else math.inf))
        del self.swings[: -max(proof.swings for proof in _PROOFS)]

    def breath_size(self, usual: float, smallest: float, shortest_s: float) -> float:
        """0 unless they are shown to be breaths, of which most last longer than `shortest_s`."""
        for proof in _PROOFS:
            if len(self.swings) < proof.swings:
                continue
            times_s, sizes, clarities = zip(*self.swings[-proof.swings :], strict=True)
            periods_s = [later - earlier for earlier, later in pairwise(times_s)]
            is_even = _spread(periods_s) < proof.spread and _spread(sizes) < proof.spread**2
            is_paced = shortest_s < median(periods_s) < _LONGEST_BREATH_S
            size: float = median(sizes)
            is_in_range = smallest < size and (size < usual or not usual or proof.is_sure)
            if is_even and is_paced and is_in_range and median(clarities) > proof.clarity:
                return size
        return 0.0


def _spread(values: Sequence[float]) -> float:
    """The largest over the smallest, leaving out both ends of a long list."""
    ordered, odd = sorted(values), len(values) // 10
    return ordered[-1 - odd] / ordered[odd] if ordered[odd] > 0 else math.inf
