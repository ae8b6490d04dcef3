"""The sinus rate second by second, and the rate it rests at, as `ictal` sees them."""

import math
from bisect import bisect_left, bisect_right, insort

from msgspec import Struct

from emuwatch.messages.analysis import FeatureRow

RATE_WINDOW_S = 6.0
LEAST_BEATS = 4
RHYTHM_WINDOW_S = 20.0
LEAST_NORMAL = 0.7
"""With a smaller share of normal intervals, the rate is that of ectopy or of artefact."""

LEAST_CLIMB_S = 3
"""The sinus node spends this long in the middle of a rise. An atrial tachycardia jumps."""

REST_WINDOW_S = 120
LEAST_REST_S = 30
LEAST_FIRST_REST_S = 10

HELD_WINDOW_S = 75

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
            (self.held_order, HELD_WINDOW_S),
        ):
            insort(ordered, rate)
            if len(ordered) > seconds:
                del ordered[bisect_left(ordered, rates[~seconds])]
        del rates[:-REST_WINDOW_S]
        self.rests_bpm.append(_quantile(self.rest_order, 0.5, LEAST_REST_S))
        del self.rests_bpm[:-REST_WINDOW_S]
        return rate

    def rest_bpm(self, ago_s: int) -> float:
        return self.rests_bpm[~ago_s] if len(self.rests_bpm) > ago_s else 0.0

    def held_bpm(self) -> float:
        """The rate that nine tenths of the last 75 s reached; 0 if a quarter are unknown."""
        return _quantile(self.held_order, 0.1, HELD_WINDOW_S * 3 // 4)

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

    def jumped(self, from_bpm: float, to_bpm: float) -> bool:
        """Whether the rate was seen to cross the middle of this rise too fast for a sinus one."""
        fifth = (to_bpm - from_bpm) / 5
        since = self.rates_bpm[~self.seconds_above(from_bpm + fifth) :][1:]
        return sum(rate < to_bpm - fifth for rate in since) < LEAST_CLIMB_S

    def irregular_shares(self, seconds: int) -> tuple[float, float]:
        """How much of the time before the last seconds was irregular, and how much of those."""
        before = self.irregular[:-seconds]
        return sum(before) / max(len(before), 1), sum(self.irregular[-seconds:]) / seconds

    def _forget_before(self, time_s: float) -> None:
        del self.beats_s[: bisect_left(self.beats_s, time_s)]
        old = bisect_left(self.normal_s, time_s)
        del self.normal_s[:old], self.normal_bpm[:old]


def _quantile(ordered: list[float], fraction: float, least: int) -> float:
    """Of the rates that are known; 0 if fewer than `least` are."""
    unknown = bisect_right(ordered, 0.0)
    known = len(ordered) - unknown
    return ordered[unknown + int(fraction * known)] if known >= least else 0.0
