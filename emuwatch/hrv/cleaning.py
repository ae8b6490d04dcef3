"""Which R-R intervals are normal ones, and the heart rate whether they are or not."""

from operator import sub

from msgspec import Struct

SHORTEST_MS = 200.0
LONGEST_MS = 3000.0
"""Anything longer is a gap or a pause. No window spans one."""

PREMATURE = 0.8
DELAYED = 1.35
"""An interval is normal between these multiples of the recent ones. The sinus node slows within a
beat but speeds up over several, so the range is wider on the long side."""

STEADY = 1.15
STEADY_BEATS = 3
"""This many intervals within that ratio of each other are a rhythm, whatever came before."""

LEAST_CONFIDENCE = 0.6
"""Below this, the beat detector is guessing."""

NEW_SHAPE_BEATS = 5
"""After this many ectopic shapes in a row the patient has more likely turned over, or has a bundle
branch block at this rate, so timing alone decides."""

RATE_WINDOW_S = 6.0


class Cleaner(Struct):
    """Removes the intervals around ectopic, missed and extra beats, without looking ahead.

    A premature or extra beat ends a short interval and spoils the next one too. A missed beat makes
    one long interval. Nothing is interpolated: what is removed is missing.
    """

    normal_ms: list[float] = []
    removed_ms: list[float] = []
    odd_shapes: int = 0
    spoilt: bool = False
    """The last beat was not a sinus beat, so the interval that starts on it is not normal."""

    def accepts(self, rr_ms: float, usual_shape: bool, confidence: float = 1.0) -> bool:
        """Judge the next interval, given the shape and the confidence of the beat that ends it."""
        spoilt, normal = self.spoilt, self.normal_ms
        self.odd_shapes = 0 if usual_shape else self.odd_shapes + 1
        ectopic = 0 < self.odd_shapes <= NEW_SHAPE_BEATS
        if ectopic or confidence < LEAST_CONFIDENCE or rr_ms < SHORTEST_MS:
            self.spoilt = True
            self.removed_ms.clear()
            return False
        self.spoilt = False
        if normal:
            low, high = normal[-1], sorted(normal)[len(normal) // 2]
            if low > high:
                low, high = high, low
            if rr_ms < PREMATURE * low:
                self.spoilt = True
            elif not spoilt and rr_ms <= DELAYED * high:
                normal.append(rr_ms)
                del normal[:-5]
                self.removed_ms.clear()
                return True
        return self._starts_a_rhythm(rr_ms)

    def _starts_a_rhythm(self, rr_ms: float) -> bool:
        removed = self.removed_ms
        removed.append(rr_ms)
        del removed[:-STEADY_BEATS]
        if len(removed) < STEADY_BEATS or max(removed) > STEADY * min(removed):
            return False
        self.normal_ms, self.removed_ms, self.spoilt = removed, [], False
        return True


class HeartRate(Struct):
    """The median rate of the last few seconds, over every beat.

    Each term spans two intervals, so a premature beat and its pause cancel, even in bigeminy.
    """

    beats_s: list[float] = []

    def after(self, time_s: float) -> float | None:
        beats = self.beats_s
        beats.append(time_s)
        while len(beats) > 5 and beats[1] < time_s - RATE_WINDOW_S:
            del beats[0]
        if len(beats) < 5:
            return None
        spans: list[float] = sorted(map(sub, beats[2:], beats))
        middle = len(spans) // 2
        return 240.0 / (spans[middle] + spans[~middle])
