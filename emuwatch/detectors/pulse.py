"""The sinus rate second by second, and the rate it rests at, as `ictal` sees them."""

import math
from bisect import bisect_left, bisect_right, insort
from itertools import pairwise

from msgspec import Struct

from emuwatch.messages.analysis import FeatureRow

RATE_WINDOW_S = 6.0
LEAST_BEATS = 4
RHYTHM_WINDOW_S = 20.0
LEAST_NORMAL = 0.7
"""With a smaller share of normal intervals, the rate is that of ectopy or of artefact."""

JUMP_BPM = 25.0
JUMP_S = 2
"""The sinus node does not gain that much this fast. An atrial or ventricular tachycardia does."""
STEEPEST_BPM_S = 9.0
"""Nor does it keep up this slope, across seconds in which the rate was not known."""
TACHYCARDIA_BPM = 100.0
DOUBLED = 1.8
"""A slow heart can leap with a breath. So a jump must reach a tachycardia, or double the rate, as
counting the T waves does."""
JUMP_MEMORY_S = 240
"""By then every resting rate has caught up with it."""
ROUGH_STEP = 1.1
ROUGH_SHARE = 1 / 3
"""A racing sinus rhythm is even. It is not one if this share of intervals differ from the one
before by that ratio."""

REST_WINDOW_S = 120
LEAST_REST_S = 30
LEAST_FIRST_REST_S = 10

PLATEAU_S = 75

_MOST_BEATS = 200


class Pulse(Struct):
    beats_s: list[float] = []
    normal_s: list[float] = []
    normal_bpm: list[float] = []
    any_beat_bpm: float = 0.0
    rates_bpm: list[float] = []
    """One for each of the last seconds; 0 where it is not known."""
    rest_order: list[float] = []
    held_order: list[float] = []
    """The rates of those two windows, kept in order of size."""
    rests_bpm: list[float] = []
    """The resting rate as it stood at each of those seconds; 0 where it was not known."""
    irregular: list[bool] = []
    """For twice as many seconds, whether the rate is that of all beats, for want of normal ones."""
    jumped_s: float = -math.inf
    jumped_from_bpm: float = 0.0
    jumped_to_bpm: float = 0.0
    """While a rhythm lasts that began with a jump, its first rate. Rises are measured from that."""

    def add(self, row: FeatureRow) -> None:
        self.beats_s.append(row.time_s)
        if len(self.beats_s) > _MOST_BEATS:  # Only if the seconds have stopped coming.
            self._forget_before(row.time_s - RHYTHM_WINDOW_S)
        self.any_beat_bpm = row.values.get("heart_rate_bpm", 0.0)
        if 0.0 < (rr_ms := row.values.get("rr_ms", 0.0)) < math.inf:
            self.normal_s.append(row.time_s)
            self.normal_bpm.append(60000.0 / rr_ms)

    def tick(self, now_s: float, clean: bool = False) -> float:
        """Close one second. Returns its rate, or 0."""
        beats, normal = self.beats_s, self.normal_s
        self._forget_before(now_s - RHYTHM_WINDOW_S)
        rate, irregular = 0.0, False
        if (
            len(normal) >= LEAST_BEATS
            and len(normal) >= LEAST_NORMAL * len(beats)
            and normal[-LEAST_BEATS] > now_s - RATE_WINDOW_S - 2.0
        ):
            first = min(bisect_left(normal, now_s - RATE_WINDOW_S), len(normal) - LEAST_BEATS)
            recent = sorted(self.normal_bpm[first:])
            rate = (recent[len(recent) // 2] + recent[~(len(recent) // 2)]) / 2
        elif clean and beats and beats[-1] > now_s - 2.0 and 0.0 < self.any_beat_bpm < math.inf:
            rate, irregular = self.any_beat_bpm, True
        self.irregular.append(irregular)
        del self.irregular[: -2 * REST_WINDOW_S]
        rates = self.rates_bpm
        rates.append(rate)
        for ordered, seconds in (
            (self.rest_order, REST_WINDOW_S),
            (self.held_order, PLATEAU_S),
        ):
            insort(ordered, rate)
            if len(ordered) > seconds:
                del ordered[bisect_left(ordered, rates[~seconds])]
        del rates[:-REST_WINDOW_S]
        self.rests_bpm.append(_quantile(self.rest_order, 0.5, LEAST_REST_S))
        del self.rests_bpm[:-REST_WINDOW_S]
        if rate:
            self._follow_jumps(now_s, rate)
        return rate

    def note_ventricular_run(self, now_s: float, bpm: float) -> None:
        """It is a jump, even if its first beats were too strange to give a rate."""
        before = self.rest_bpm(0)
        if not self.jumped_to_bpm and before and bpm > max(TACHYCARDIA_BPM, before + JUMP_BPM):
            self.jumped_s, self.jumped_from_bpm, self.jumped_to_bpm = now_s, before, bpm

    def rest_bpm(self, ago_s: int) -> float:
        return self.rests_bpm[~ago_s] if len(self.rests_bpm) > ago_s else 0.0

    def plateau_bpm(self) -> float:
        """The rate that nine tenths of the last 75 s reached; 0 if a quarter are unknown."""
        return _quantile(self.held_order, 0.1, PLATEAU_S * 3 // 4)

    def held_bpm(self, seconds: int) -> float:
        """The same of a shorter time."""
        return _quantile(sorted(self.rates_bpm[-seconds:]), 0.1, seconds * 3 // 4)

    def first_rest_bpm(self) -> float:
        """What stands in for a resting rate in the first minute of a stream; otherwise 0."""
        if len(self.rates_bpm) > 2 * LEAST_REST_S:
            return 0.0
        first = [rate for rate in self.rates_bpm if rate][:LEAST_FIRST_REST_S]
        return _quantile(sorted(first), 0.5, LEAST_FIRST_REST_S)

    def seconds_above(self, bpm: float) -> int:
        """How long ago the rate was last known to be under `bpm`."""
        under = (ago for ago, rate in enumerate(reversed(self.rates_bpm)) if 0.0 < rate < bpm)
        return next(under, len(self.rates_bpm))

    def is_rough(self, beats: int = _MOST_BEATS) -> bool:
        """Of the last beats, normal or not, and at most those of 20 s."""
        intervals_s = [b - a for a, b in pairwise(self.beats_s[-beats:])]
        uneven = sum(max(pair) > ROUGH_STEP * min(pair) for pair in pairwise(intervals_s))
        return uneven > ROUGH_SHARE * max(len(intervals_s) - 1, LEAST_BEATS)

    def irregular_shares(self, seconds: int) -> tuple[float, float]:
        """How much of the time before the last seconds was irregular, and how much of those."""
        before = self.irregular[:-seconds]
        return sum(before) / max(len(before), 1), sum(self.irregular[-seconds:]) / seconds

    def _follow_jumps(self, now_s: float, rate: float) -> None:
        if self.jumped_to_bpm:
            age_s = now_s - self.jumped_s
            if age_s > JUMP_MEMORY_S or 2 * rate < self.jumped_from_bpm + self.jumped_to_bpm:
                self.jumped_to_bpm = 0.0
            elif age_s <= JUMP_S:  # The median is still on its way.
                self.jumped_to_bpm = max(self.jumped_to_bpm, rate)
                return
        rates = self.rates_bpm
        if len(rates) <= JUMP_S or rate - rates[~JUMP_S] <= JUMP_BPM:
            return
        ago_s = next((ago for ago in range(JUMP_S, min(len(rates), 10)) if rates[~ago]), 0)
        before = rates[~ago_s]
        steep = rate - before > max(JUMP_BPM, STEEPEST_BPM_S * ago_s)
        if steep and rate > min(TACHYCARDIA_BPM, DOUBLED * before):
            self.jumped_s, self.jumped_from_bpm, self.jumped_to_bpm = now_s, before, rate

    def _forget_before(self, time_s: float) -> None:
        del self.beats_s[: bisect_left(self.beats_s, time_s)]
        old = bisect_left(self.normal_s, time_s)
        del self.normal_s[:old], self.normal_bpm[:old]


def _quantile(ordered: list[float], fraction: float, least: int) -> float:
    """Of the rates that are known; 0 if fewer than `least` are."""
    unknown = bisect_right(ordered, 0.0)
    known = len(ordered) - unknown
    return ordered[unknown + int(fraction * known)] if known >= least else 0.0
