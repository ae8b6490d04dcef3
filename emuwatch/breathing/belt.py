"""Breaths from a belt, and whether a second without one can be believed.

A breath is a swing of the belt, less the heart's ripple, that is large enough beside this patient's
usual one. docs/breathing.md has the method.
"""

import math
from statistics import median
from typing import ClassVar

from msgspec import field

from emuwatch.breathing.channel import TICKS_PER_S, EachSecond, Floats, Found
from emuwatch.breathing.ripple import Measures, RippleFilter, level_at
from emuwatch.breathing.swings import Rhythm, Swings
from emuwatch.messages.channels import Breath, ChannelName, Reading, Sensor
from emuwatch.messages.signal import Beat

DELAY_S = 2
"""A second's reading waits this long for a breath whose top lies in it."""

_LEAST, _LEAST_OVERDUE = 0.25, 0.15
"""Of the usual breath. A smaller swing is none."""
_SMALLEST = 0.05
"""Less than this is an apnoea, however even it is."""
_ANY_SIZE_S = 300.0
"""After this long with no breath it has paged, and may be a change of the amplifier's gain."""
_ALIASED_HZ = 4.0
"""On a slower belt, ripple and noise look as even and clear as breaths. Only their size tells."""
_OVERDUE_S = 6
_UNREST = 0.7
"""Nor is one under this much of what was filtered out, since it may be a remnant of that."""
_UNEVEN = 8.0
"""An uneven heart leaves more."""
_GROWTH, _SHRINKAGE = 1.02, 0.97
"""The most that one breath changes the usual one. Nothing else does, so an apnoea cannot."""
_GROWTH_EVERY_S = 3.0
_SHAKING, _JERKING = 0.5, 1.0
"""Of the usual depth: the most that is faster than a ripple, and the most that could be one."""
_SHAKEN_FOR_S = 10
_HEAVING = 0.5
"""Of the usual breath. Between jerks, a second that moves by more is not a still one."""
_LOOSE, _STILL = 0.25, 0.0005
"""A beating heart moves a belt by over this much of its usual ripple, and of the usual depth."""
_LOOSE_S = 6
_FADING = 0.7
"""What each breath leaves of `most_pulse`."""
_RIPPLE = 0.15
"""Of the usual depth. More may be a convulsion, and is not learnt as the ripple."""
_FLAT_S = 8
_RATE_S = 30
_NO_RATE_S = 20
_WAVE_TICKS = 12 * TICKS_PER_S
_RR_S = 0.2, 2.5
_NAME = ChannelName.BELT.value


class Belt(EachSecond):
    KEPT_S: ClassVar[int] = 4
    RAMPS: ClassVar[bool] = True

    beats: list[tuple[float, float]] = []
    """The time of each that has yet to be used, and when it was known."""
    beat_s: float = -math.inf
    earlier_beat_s: float = -math.inf
    """What `beat_s` was a second before."""
    beating_from_s: float = math.inf
    rr_s: float = 0.5
    unevenness: float = 0.0
    """The recent difference between one R-R interval and the next, over their sum."""
    filter: RippleFilter = field(default_factory=RippleFilter)
    wave: list[float] = []
    """The belt without the ripple, since it was last missing."""
    recent: list[Measures] = []
    swings: Swings = field(default_factory=Swings)
    any_swings: Swings = field(default_factory=Swings)
    rhythm: Rhythm = field(default_factory=Rhythm)
    usual: float = 0.0
    """The size of a breath in `wave`; 0 until it has been learnt."""
    depth: float = 0.0
    """Its size on the belt itself."""
    breaths_s: list[float] = []
    breath_s: float = -math.inf
    shaken_s: float = -math.inf
    most_pulse: float = 0.0
    """That beside the latest breaths. If the belt has slackened, the usual ripple is more."""
    flat_s: int = 0
    still_s: int = 0
    """Readable seconds since the last breath."""
    waiting: list[tuple[int, Sensor]] = []

    def take_beat(self, beat: Beat) -> float | None:
        """Note a beat, and return the belt at it."""
        self.beats.append((beat.time_s, beat.known_s))
        if self.second is None:
            return None
        zero_s = self.second - self.KEPT_S
        at, known = beat.time_s - zero_s + self.lag_s(beat.time_s), beat.known_s - zero_s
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

    def _sensor(self, second: int, ticks: Floats, found: Found) -> Sensor:
        old_beat_s, self.earlier_beat_s = self.earlier_beat_s, self.beat_s
        self._follow_heart(second + 1)
        wave, now = self.filter.take(ticks, self.rr_s)
        self.flat_s = self.flat_s + 1 if now.low == now.high else 0
        if not wave or self.flat_s >= _FLAT_S:
            self.wave, self.recent, self.swings, self.any_swings = [], [], Swings(), Swings()
            return Sensor.OFF
        self.wave += wave
        self.recent.append(now)
        del self.wave[:-_WAVE_TICKS], self.recent[:-_FLAT_S]
        through_s = second + 1 - self.lag_s(second)
        end_s = through_s - self.filter.delay_s(self.rr_s)
        is_shaken = self.usual and max(now.shaking / _SHAKING, now.pulse / _JERKING) > self.depth
        is_overdue = second - self.breath_s > _OVERDUE_S
        if is_overdue:
            self._learn(end_s, now)
        if is_shaken:
            self.swings, self.shaken_s = Swings(), second
        if is_shaken or not self.usual:
            return Sensor.UNSURE
        least = (_LEAST_OVERDUE if is_overdue else _LEAST) * self.usual
        for swing in self.swings.find(self.wave, max(least, self._unrest())):
            self._breathe(end_s - swing.ticks_ago / TICKS_PER_S, swing.size, found)
        is_calm = second - self.shaken_s > _SHAKEN_FOR_S
        if is_overdue:
            if not is_calm and max(wave) - min(wave) > _HEAVING * self.usual:
                return Sensor.UNSURE
            return Sensor.OFF if self._is_loose(second) else Sensor.GOOD
        if is_calm and now.pulse < _RIPPLE * self.depth and self.beating_from_s < old_beat_s:
            self.filter.learn(through_s - old_beat_s, self.rr_s)
        return Sensor.GOOD

    def _follow_heart(self, now_s: float) -> None:
        while self.beats and self.beats[0][1] <= now_s:
            time_s, _ = self.beats.pop(0)
            if _RR_S[0] < time_s - self.beat_s < _RR_S[1]:
                rr_s, self.rr_s = self.rr_s, time_s - self.beat_s
                self.unevenness += (
                    abs(rr_s - self.rr_s) / (rr_s + self.rr_s) - self.unevenness
                ) / 4
                self.beating_from_s = min(self.beating_from_s, self.beat_s)
            self.beat_s = time_s
        if now_s - self.beat_s > _RR_S[1] + 1:
            self.beating_from_s = math.inf

    def _unrest(self) -> float:
        """A breath has sharp corners of its own, so this goes by the calmest of three seconds."""
        share = _UNREST + _UNEVEN * min(self.unevenness, 0.2)
        return share * min([each.pulse + each.shaking for each in self.recent[-3:]])

    def _is_loose(self, second: int) -> bool:
        """A chest that has stopped breathing still shows the heart, for as long as that beats."""
        if second - self.beating_from_s < _LOOSE_S or second - self.beat_s > self.rr_s + 1:
            return False
        pulse = max(each.pulse for each in self.recent[-_LOOSE_S:])
        usual_pulse = min(self.filter.usual_pulse, self.most_pulse)
        return pulse < max(_LOOSE * usual_pulse, _STILL * self.depth)

    def _learn(self, end_s: float, now: Measures) -> None:
        """Breaths of a new size, as when the belt is put on or the patient has turned over."""
        recent = self.wave[-6 * TICKS_PER_S :]
        least = max(0.3 * (max(recent) - min(recent)), self._unrest())
        for swing in self.any_swings.find(self.wave, least):
            self.rhythm.add(end_s - swing.ticks_ago / TICKS_PER_S, swing.size, now.roughness)
            is_heart_unseen = self.usual and self.beating_from_s == math.inf
            shortest_s = _RR_S[1] if is_heart_unseen else 1.2 * self.rr_s
            if size := self.rhythm.breath_size(self.usual, self._smallest(end_s), shortest_s):
                # It may be shaking, so the depth grows by no more than the breath has.
                deepest = self.depth * max(1, size / self.usual) if self.usual else math.inf
                self.usual, self.depth, self.rhythm = size, min(self._span(), deepest), Rhythm()

    def _smallest(self, now_s: float) -> float:
        if now_s - self.breath_s > _ANY_SIZE_S:
            return 0.0
        is_aliased = self.lag_s(now_s) > 1 / _ALIASED_HZ
        return (_LEAST_OVERDUE if is_aliased else _SMALLEST) * self.usual

    def _span(self) -> float:
        return max([each.high for each in self.recent]) - min([each.low for each in self.recent])

    def _breathe(self, time_s: float, size: float, found: Found) -> None:
        if self.waiting:
            time_s = max(time_s, self.waiting[0][0])
        if time_s <= self.breath_s:
            return
        if time_s - self.shaken_s > _SHAKEN_FOR_S:
            most = _GROWTH ** min(1.0, (time_s - self.breath_s) / _GROWTH_EVERY_S)
            self.usual = min(max(size, _SHRINKAGE * self.usual), most * self.usual)
            self.depth = min(max(self._span(), _SHRINKAGE * self.depth), most * self.depth)
        if time_s - self.breath_s < _OVERDUE_S:
            self.rhythm.swings.clear()
        pulse = median([each.pulse for each in self.recent])
        self.most_pulse = max(_FADING * self.most_pulse, pulse)
        self.breath_s = time_s = round(time_s, 3)
        self.breaths_s.append(time_s)
        self.still_s = 0
        found.readings.append(Breath(time_s, self.known_s))

    def _report(self, found: Found) -> None:
        second, sensor = self.waiting.pop(0)
        if sensor is not Sensor.GOOD:
            self.breaths_s.clear()
            found.readings.append(Reading(_NAME, second, self.known_s, sensor))
            return
        self.still_s += 1
        found.readings.append(Reading(_NAME, second, self.known_s, sensor, self._rate(second)))

    def _rate(self, second: int) -> float | None:
        """It falls as soon as a breath is late."""
        times_s = self.breaths_s
        while times_s and times_s[0] < second - _RATE_S:
            del times_s[0]
        if self.still_s >= _NO_RATE_S:
            return 0.0
        if len(times_s) < 3:
            return None
        between_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        return round(60 / max(between_s, (second - times_s[0]) / len(times_s)), 1)
