"""Finding the rises and falls of a smoothed belt, and telling whether they keep a rhythm."""

import math
from typing import NamedTuple

from msgspec import Struct

from emuwatch.breathing.channel import TICKS_PER_S

_LONGEST_SLOPE = 6 * TICKS_PER_S
"""A rise or a fall that takes longer is drift."""
_TOP = 0.2
"""The top of a swing is the middle of the time that it spends within this much of its peak."""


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
    """Evidence that swings of whatever size are breathing: each is like the one before."""

    evidence: float = 0.0
    last_s: float = -math.inf
    period_s: float = math.inf
    size: float = 0.0

    def add(self, time_s: float, size: float, weight: float) -> None:
        period_s = time_s - self.last_s
        if _are_alike(period_s, self.period_s, 1.35) and _are_alike(size, self.size, 1.6):
            self.evidence += weight
        else:
            self.evidence = max(0.0, min(self.evidence, 4.0) - 2.0)
        self.last_s, self.period_s, self.size = time_s, period_s, size


def _are_alike(one: float, other: float, ratio: float) -> bool:
    return one < ratio * other and other < ratio * one
