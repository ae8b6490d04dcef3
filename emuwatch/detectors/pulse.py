"""The heart rate second by second, whatever beats are missed or doubled, and its resting level."""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from msgspec import Struct

RATE_WINDOW_S = 6.0
WANTED_BEATS, LEAST_BEATS, OLDEST_BEAT_S = 8, 4, 12.0
"""The window is stretched to hold that many intervals, but no further back than that."""
LONGEST_INTERVAL_S = 3.0
SMOOTH_STEP = 1.15
"""Intervals that are each within this ratio of the one before need no mending."""
TOLERANCE = 0.12
"""An interval fits a period if it is this share of the period from a multiple of it."""
LEAST_FITTING = 0.8
WIDEST_QUARTILES = 1.3
"""If less of the time fits any period, the beats are ragged and the rate is their median. If their
quartiles are also further apart than this, they are noise and the rate is unknown."""
_MOST_RAGGED_S = 16

REST_WINDOW_S, REST_AGO_S, LEAST_REST_S = 150, 60, 10
"""The resting rate is the median of a window that ended that long ago, before any climb began."""
HISTORY_S = REST_WINDOW_S + REST_AGO_S
USUAL_SHARE, LATELY_MINUTES, USUAL_MINUTES = 0.85, 10, 60
"""The resting rate is never taken as less than this share of its median lately or, if it is slow,
over the longer time. A fast heart that has settled must soon be measured from where it now is."""
BRADYCARDIA_BPM, RECOVERED_BPM, RECOVERY_MINUTES = 45.0, 60.0, 4
"""A resting rate that has just been under the first is taken as the second at least."""


class Fit(NamedTuple):
    """How well one period explains some intervals."""

    faults: int
    period_s: float
    """The mean over those that fit."""
    share: float


def fit(intervals_s: list[float], period_s: float) -> Fit:
    """Count the beats that must have been missed, added or early, if that is the heart's period."""
    faults, periods, fitting_s, at, slack_s = 0, 0, 0.0, 0, TOLERANCE * period_s
    while at < len(intervals_s):
        one_s, both_s = intervals_s[at], sum(intervals_s[at : at + 2])
        if 1 <= (count := round(one_s / period_s)) <= 3 and abs(one_s - count * period_s) < slack_s:
            faults, periods, fitting_s = faults + count - 1, periods + count, fitting_s + one_s
        elif 1 <= (count := round(both_s / period_s)) <= 2 and (
            abs(both_s - count * period_s) < slack_s
        ):
            # Two equal halves are more often two beats of a heart that is twice as fast.
            faults += 3 if abs(2 * one_s - both_s) < TOLERANCE * both_s else 1
            periods, fitting_s, at = periods + count, fitting_s + both_s, at + 1
        else:
            faults += 2
        at += 1
    return Fit(faults, fitting_s / periods if periods else period_s, fitting_s / sum(intervals_s))


def _is_smooth(intervals_s: list[float]) -> bool:
    before_s = intervals_s[0]
    for one_s in intervals_s:
        if one_s >= SMOOTH_STEP * before_s or before_s >= SMOOTH_STEP * one_s:
            return False
        before_s = one_s
    return True


class Pulse(Struct):
    last_beat_s: float = -math.inf
    ends_s: list[float] = []
    intervals_s: list[float] = []
    period_s: float = 0.0
    """The last that was known."""
    clean: bool = False
    """Whether the last rate came from beats that needed no mending."""
    ragged_s: int = 0
    """Counts up for each second of ragged beats, and down for each that fits a period."""
    rates_bpm: list[float] = []
    """One for each of the last seconds; 0 where it is not known."""
    rests_bpm: list[float] = []
    """One for each of the last minutes."""
    rest_bpm: float = 0.0

    def add(self, beat_s: float) -> None:
        if beat_s - self.last_beat_s <= LONGEST_INTERVAL_S:
            self.ends_s.append(beat_s)
            self.intervals_s.append(beat_s - self.last_beat_s)
            if self.ends_s[0] < beat_s - OLDEST_BEAT_S:
                del self.ends_s[0], self.intervals_s[0]
        self.last_beat_s = beat_s

    def tick(self, now_s: float) -> float:
        """Close one second. Returns its rate, or 0."""
        period_s, self.clean, ragged = self._period(now_s)
        if period_s:
            self.ragged_s = min(max(self.ragged_s + (2 if ragged else -1), 0), _MOST_RAGGED_S)
        self.period_s = period_s or self.period_s
        self.rates_bpm.append(60.0 / period_s if period_s else 0.0)
        del self.rates_bpm[:-HISTORY_S]
        if now_s % 10 == 0 or not self.rest_bpm:
            self.rest_bpm = self._rest(now_s)
        return self.rates_bpm[-1]

    def held_bpm(self, seconds: int) -> float:
        """The rate that three quarters of the last seconds reached; 0 if a third are unknown."""
        rates_bpm = self.rates_bpm[-seconds:]
        rates_bpm.sort()
        unknown = bisect_right(rates_bpm, 0.0)
        known = len(rates_bpm) - unknown
        return rates_bpm[unknown + known // 4] if 3 * known >= 2 * seconds else 0.0

    def climb_s(self) -> tuple[int, int]:
        """How long ago the rate left its rest, and how long it took on the way up.

        It may have been on its way while it was unknown, beyond the seconds that any step blurs.
        """
        rise, between_s, unknown_s, low_s = self.rates_bpm[-1] - self.rest_bpm, 0, 0, 0
        for ago_s, rate in enumerate(reversed(self.rates_bpm)):
            unknown_s = 0 if rate else unknown_s + 1
            if not rate:
                between_s += unknown_s > OLDEST_BEAT_S
            elif rate > self.rest_bpm + rise / 4:
                between_s += rate < self.rest_bpm + 3 * rise / 4
            elif (low_s := low_s + 1) == 3:  # One or two may be the work of missed beats.
                return ago_s - 2, between_s
        return len(self.rates_bpm), between_s

    def jumped(self, seconds: int) -> bool:
        """Whether over half of the rise came in one step, or while the rate was not known."""
        known = [*filter(None, self.rates_bpm[-seconds - 3 :])]
        return any(2 * (b - a) > self.rates_bpm[-1] - self.rest_bpm for a, b in pairwise(known))

    def _period(self, now_s: float) -> tuple[float, bool, bool]:
        """The period with the fewest faults, or 0; whether the beats are clean; whether ragged."""
        ends_s = self.ends_s
        recent = bisect_left(ends_s, now_s - RATE_WINDOW_S)
        first = max(
            min(recent, len(ends_s) - WANTED_BEATS), bisect_left(ends_s, now_s - OLDEST_BEAT_S)
        )
        intervals_s = self.intervals_s[first:]
        if len(intervals_s) < LEAST_BEATS or ends_s[-1] < now_s - LONGEST_INTERVAL_S:
            return 0.0, False, False
        if _is_smooth(intervals_s):
            return median(self.intervals_s[min(recent, len(ends_s) - LEAST_BEATS) :]), True, False
        ordered, last_s = sorted(intervals_s), self.period_s or fmean(intervals_s)
        middle, lower, upper = (ordered[len(ordered) * quarter // 4] for quarter in (2, 1, 3))
        # Bigeminy and counted T waves fit several periods alike, so the last one is favoured.
        best = min(
            (fit(intervals_s, period_s) for period_s in (middle, last_s, lower, upper)),
            key=lambda one: (one.faults + 1) * (1 if 0.75 < one.period_s / last_s < 1.25 else 1.5),
        )
        if best.share >= LEAST_FITTING:
            return best.period_s, False, False
        return (middle if upper < WIDEST_QUARTILES * lower else 0.0), False, True

    def _rest(self, now_s: float) -> float:
        """A heart that has been unusually slow does not race when it recovers."""
        known = list(filter(None, self.rates_bpm[:-REST_AGO_S]))
        if len(known) < LEAST_REST_S:  # The stream has only just begun, or begun again.
            known = list(filter(None, self.rates_bpm))[:LEAST_REST_S]
        if len(known) < LEAST_REST_S:
            return 0.0
        rest_bpm = median(known)
        if now_s % 60 == 0 or not self.rests_bpm:
            self.rests_bpm = [*self.rests_bpm[1 - USUAL_MINUTES :], rest_bpm]
        slowest_bpm = min(rest_bpm, *self.rests_bpm[-RECOVERY_MINUTES:])
        least_bpm = RECOVERED_BPM if slowest_bpm < BRADYCARDIA_BPM else 0.0
        usual_bpm = median(self.rests_bpm[0 if rest_bpm < RECOVERED_BPM else -LATELY_MINUTES :])
        return max(rest_bpm, least_bpm, USUAL_SHARE * usual_bpm)
