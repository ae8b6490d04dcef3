"""Breaths from a belt, and whether a second without one can be believed.

The belt is averaged over one R-R interval, which cancels the heart's ripple whatever its shape and
size. A breath is a swing of what is left that is large enough beside this patient's usual one.
"""

import math
from typing import ClassVar

import numpy as np
from msgspec import field

from emuwatch.breathing.channel import TICKS_PER_S, EachSecond, Floats, Found
from emuwatch.breathing.ripple import RIPPLE_TICKS, SMOOTHING_TICKS, level_at, without_ripple
from emuwatch.breathing.swings import Rhythm, Swings
from emuwatch.messages.channels import Breath, ChannelName, Reading, Sensor
from emuwatch.messages.signal import Beat

DELAY_S = 2
"""A second's reading waits this long for a breath whose top lies in it."""

_LEAST = 0.25
"""Of the usual breath. A smaller swing is none."""
_GROWTH, _SHRINKAGE = 1.02, 0.95
"""The most that one breath changes the usual one. Nothing else does, so an apnoea cannot."""
_EVIDENCE = 3.0
_SMALLEST_RELEARNT = 0.06
_SHAKING = 0.4
_TUG = 4.0
_FLAT_S = 8
_QUIET_S = 8
_RATE_S = 30
_WAVE_TICKS = 12 * TICKS_PER_S
_RR_S = 0.2, 2.5
_NAME = ChannelName.BELT.value


class Belt(EachSecond):
    KEPT_S: ClassVar[int] = 4
    RAMPS: ClassVar[bool] = True

    beats: list[tuple[float, float]] = []
    """The time of each that has yet to be used, and when it was known."""
    beat_s: float = -math.inf
    rr_s: float = 0.5
    ripple: Floats = field(default_factory=lambda: np.zeros(RIPPLE_TICKS))
    """The mean ripple after a beat."""
    wave: list[float] = []
    """The belt without the ripple, since it was last disturbed."""
    swings: Swings = field(default_factory=Swings)
    any_swings: Swings = field(default_factory=Swings)
    spans: list[tuple[float, float]] = []
    rhythm: Rhythm = field(default_factory=Rhythm)
    usual: float = 0.0
    """The size of a breath in `wave`; 0 until it has been learnt."""
    depth: float = 0.0
    """Its size on the belt itself."""
    period_s: float = math.inf
    breaths_s: list[float] = []
    breath_s: float = -math.inf
    flat_s: int = 0
    waiting: list[tuple[int, Sensor]] = []

    def take_beat(self, beat: Beat) -> float | None:
        """Note a beat, and return the belt at it."""
        self.beats.append((beat.time_s, beat.known_s))
        if self.second is None:
            return None
        zero_s = self.second - self.KEPT_S
        at, known = beat.time_s - zero_s + self._lag_s, beat.known_s - zero_s
        level = level_at(self.ticks, at * TICKS_PER_S, known * TICKS_PER_S)
        return None if math.isnan(level) else level

    def judge(self, second: int, ticks: Floats, found: Found) -> None:
        self.waiting.append((second, self._sensor(second, ticks, found)))
        if len(self.waiting) > DELAY_S:
            self._report(found)

    def finish(self, found: Found) -> None:
        super().finish(found)
        while self.waiting:
            self._report(found)

    @property
    def _lag_s(self) -> float:
        """By which the ticks trail the belt."""
        return max(1 / self.rate - 1 / TICKS_PER_S, 0.0) - 0.5 / TICKS_PER_S

    def _sensor(self, second: int, ticks: Floats, found: Found) -> Sensor:
        while self.beats and self.beats[0][1] <= second + 1:
            time_s, _ = self.beats.pop(0)
            if _RR_S[0] < time_s - self.beat_s < _RR_S[1]:
                self.rr_s = time_s - self.beat_s
            self.beat_s = time_s
        most = 0.3 * self.depth if self.period_s < 1.7 * self.rr_s else math.inf
        wave, low, high, shaking, roughness = without_ripple(ticks, self.rr_s * TICKS_PER_S, most)
        self.flat_s = self.flat_s + 1 if low == high else 0
        if math.isnan(low) or self.flat_s >= _FLAT_S:
            self._interrupt()
            return Sensor.OFF
        self.wave += wave.tolist()
        del self.wave[:-_WAVE_TICKS]
        self.spans.append((low, high))
        del self.spans[:-_QUIET_S]
        end_s = second + 1 - self._lag_s - (self.rr_s + SMOOTHING_TICKS / TICKS_PER_S) / 2
        is_shaken = self.usual and shaking > _SHAKING * self.depth
        if is_shaken or second - self.breath_s > _QUIET_S:
            self._learn(end_s, roughness)
        if is_shaken:
            self.swings = Swings()
            return Sensor.UNSURE
        if not self.usual:
            return Sensor.UNSURE
        for swing in self.swings.find(self.wave, _LEAST * self.usual):
            self._breathe(end_s - swing.ticks_ago / TICKS_PER_S, swing.size, found)
        return Sensor.GOOD

    def _interrupt(self) -> None:
        self.wave, self.spans, self.swings, self.any_swings = [], [], Swings(), Swings()

    def _learn(self, end_s: float, roughness: float) -> None:
        recent = self.wave[-6 * TICKS_PER_S :]
        for swing in self.any_swings.find(self.wave, 0.3 * (max(recent) - min(recent))):
            weight = (
                1.0 if swing.size > 15 * roughness else 0.3 if swing.size > 2 * roughness else 0
            )
            self.rhythm.add(end_s - swing.ticks_ago / TICKS_PER_S, swing.size, weight)
        rhythm = self.rhythm
        if rhythm.evidence >= _EVIDENCE and rhythm.size > _SMALLEST_RELEARNT * self.usual:
            self.usual, self.period_s, self.depth = rhythm.size, rhythm.period_s, self._span()
            self.rhythm = Rhythm()

    def _span(self) -> float:
        return max(high for _, high in self.spans) - min(low for low, _ in self.spans)

    def _breathe(self, time_s: float, size: float, found: Found) -> None:
        if self.waiting:
            time_s = max(time_s, self.waiting[0][0])
        if time_s <= self.breath_s:
            return
        self.usual = min(max(size, _SHRINKAGE * self.usual), _GROWTH * self.usual)
        self.depth = min(max(self._span(), _SHRINKAGE * self.depth), _GROWTH * self.depth)
        self.period_s += (min(time_s - self.breath_s, 10) - self.period_s) / 4
        self.breath_s = time_s = round(time_s, 3)
        self.breaths_s.append(time_s)
        found.readings.append(Breath(time_s, self.known_s))

    def _report(self, found: Found) -> None:
        second, sensor = self.waiting.pop(0)
        times_s, rate = self.breaths_s, None
        while times_s and (times_s[0] < second - _RATE_S or sensor is not Sensor.GOOD):
            del times_s[0]
        if sensor is Sensor.GOOD and second - self.breath_s >= 20:
            rate = 0.0
        elif len(times_s) > 2:
            span_s = times_s[-1] - times_s[0]
            rate = round(
                60
                * min((len(times_s) - 1) / span_s, len(times_s) / max(second - times_s[0], span_s)),
                1,
            )
        found.readings.append(Reading(_NAME, second, self.known_s, sensor, rate))
