"""The sinus rate second by second, and the rate it rests at, as `ictal` sees them."""

import math
from bisect import bisect_left, bisect_right

from msgspec import Struct

from emuwatch.messages.analysis import FeatureRow

RATE_WINDOW_S = 6.0
LEAST_BEATS = 4
RHYTHM_WINDOW_S = 20.0
LEAST_NORMAL = 0.7
"""With a smaller share of normal intervals, the rate is that of ectopy or of artefact."""

STEP = 1.4
STEP_WITHIN_S = 3.0
"""No sinus node speeds up by this factor at a stroke. An atrial tachycardia does."""

REST_WINDOW_S = 120
LEAST_REST_S = 30


class Pulse(Struct):
    beats_s: list[float] = []
    normal_s: list[float] = []
    normal_bpm: list[float] = []
    stepped_from_bpm: float = 0.0
    step_bpm: float = 0.0
    """How much of the present rate came at a stroke, and so does not count."""
    rates_bpm: list[float] = []
    """One for each of the last seconds; 0 where it is not known."""
    rests_bpm: list[float] = []
    """The resting rate as it stood at each of those seconds; 0 where it was not known."""

    def add(self, row: FeatureRow) -> None:
        self.beats_s.append(row.time_s)
        if (rr_ms := row.values.get("rr_ms")) is None or not 0.0 < rr_ms < math.inf:
            return
        bpm = 60000.0 / rr_ms
        if self.step_bpm:
            if bpm < self.stepped_from_bpm + self.step_bpm / 2:
                self.step_bpm = 0.0
        elif self.normal_s and row.time_s - self.normal_s[-1] < STEP_WITHIN_S:
            before = self.normal_bpm[-1]
            # A return from half the rate, after missed beats, is not a step.
            if bpm > STEP * before and bpm > STEP * self.rest_bpm(0) > 0.0:
                self.stepped_from_bpm, self.step_bpm = before, bpm - before
        self.normal_s.append(row.time_s)
        self.normal_bpm.append(bpm - self.step_bpm)

    def tick(self, now_s: float) -> float:
        """Close one second. Returns its rate, or 0."""
        beats, normal = self.beats_s, self.normal_s
        while beats and beats[0] < now_s - RHYTHM_WINDOW_S:
            del beats[0]
        while normal and normal[0] < now_s - RHYTHM_WINDOW_S:
            del normal[0], self.normal_bpm[0]
        rate = 0.0
        if (
            len(normal) >= LEAST_BEATS
            and len(normal) >= LEAST_NORMAL * len(beats)
            and normal[-LEAST_BEATS] > now_s - RATE_WINDOW_S - 2.0
        ):
            first = min(bisect_left(normal, now_s - RATE_WINDOW_S), len(normal) - LEAST_BEATS)
            recent = sorted(self.normal_bpm[first:])
            rate = (recent[len(recent) // 2] + recent[~(len(recent) // 2)]) / 2
        self.rates_bpm.append(rate)
        del self.rates_bpm[:-REST_WINDOW_S]
        self.rests_bpm.append(quantile(self.rates_bpm, 0.5, LEAST_REST_S))
        del self.rests_bpm[:-REST_WINDOW_S]
        return rate

    def rest_bpm(self, ago_s: int) -> float:
        return self.rests_bpm[~ago_s] if len(self.rests_bpm) > ago_s else 0.0

    def seconds_above(self, bpm: float) -> int:
        """How long ago the rate was last known to be under `bpm`."""
        under = (ago for ago, rate in enumerate(reversed(self.rates_bpm)) if 0.0 < rate < bpm)
        return next(under, len(self.rates_bpm))


def quantile(rates_bpm: list[float], fraction: float, least: int) -> float:
    """Of the rates that are known; 0 if fewer than `least` are."""
    ordered = sorted(rates_bpm)
    unknown = bisect_right(ordered, 0.0)
    known = len(ordered) - unknown
    return ordered[unknown + int(fraction * known)] if known >= least else 0.0
