"""Asystole, bradycardia and a fast heart, from beats and the quality of the signal between them."""

import math
from itertools import pairwise

from msgspec import Struct, field

from emuwatch.alarms.episodes import Episodes
from emuwatch.messages.signal import Beat, Quality, Second
from emuwatch.messages.ward import AlarmKind

TRUSTED = (Quality.GOOD, Quality.NOISY)

_ASYSTOLE, _BRADYCARDIA = AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA
_KEPT_BEATS = 20
_BEATS_TO_RESUME = 4
"""One or two escape beats do not end an asystole."""
_SLOW_CLEAR_S = 15.0
_FAST_CLEAR_S = 15.0
_HYSTERESIS = 0.1
"""How far back inside its limit, as a fraction of it, the rate must come to end an alarm."""
_RATE_BEATS = 9


class FastEdge(Struct, frozen=True, array_like=True):
    """The rate has now been over its limit for long enough, or has stopped being so."""

    known_s: float
    fast: bool
    onset_s: float = 0.0
    rate_bpm: float = 0.0


class Rhythm(Struct):
    beats_s: list[float] = field(default_factory=list)
    """The latest beats, with no signal between them in which another could have hidden."""
    last_beat_s: float = -math.inf
    judged_s: float = -math.inf
    """The end of the latest second."""
    doubted_s: float = -math.inf
    """The end of the latest signal in which a beat could have hidden."""
    resumed_beats: int = 0
    slow_s: float = -math.inf
    """When the rate was last at or near the bradycardia limit."""
    fast_from_s: float | None = None
    fast_s: float = -math.inf
    fast: bool = False
    edges: list[FastEdge] = field(default_factory=list)
    """For the tachycardia rule, which must first know whether there was a seizure."""

    def on_beat(self, beat: Beat, episodes: Episodes) -> None:
        limits, beats_s, time_s = episodes.limits, self.beats_s, beat.time_s
        interval_s = time_s - self.last_beat_s
        if interval_s > 2 and time_s - self.judged_s < 2:
            self._look_for_asystole(time_s, beat.known_s, episodes)
        self.last_beat_s = time_s
        beats_s.append(time_s)
        if len(beats_s) > _KEPT_BEATS:
            del beats_s[0]
        if _ASYSTOLE in episodes.open:
            in_rhythm = interval_s < limits.asystole.after_s
            self.resumed_beats = self.resumed_beats + 1 if in_rhythm else 1
            if self.resumed_beats >= _BEATS_TO_RESUME:
                episodes.end(_ASYSTOLE, beat.known_s)
                del beats_s[:-_BEATS_TO_RESUME]
        elif _BRADYCARDIA in episodes.open:
            self._follow_bradycardia(beat, episodes)
        elif interval_s * limits.bradycardia.below_bpm > 60 and time_s - self.judged_s < 2:
            self._look_for_bradycardia(beat, episodes)

    def on_second(self, second: Second, episodes: Episodes) -> None:
        end_s = second.start_s + 1.0
        if second.quality not in TRUSTED:
            self._doubt(end_s)
        elif second.start_s != self.judged_s:
            self._doubt(second.start_s)
        self.judged_s = end_s
        if end_s - self.last_beat_s >= 2:
            self._look_for_asystole(end_s, second.known_s, episodes)
        self._follow_fast_rate(end_s, second.known_s, episodes)

    def _doubt(self, until_s: float) -> None:
        self.doubted_s = until_s
        self.beats_s = [time_s for time_s in self.beats_s if time_s >= until_s]

    def _look_for_asystole(self, until_s: float, known_s: float, episodes: Episodes) -> None:
        from_s = max(self.last_beat_s, self.doubted_s)
        after_s = episodes.limits.asystole.after_s
        if until_s - from_s >= after_s and _ASYSTOLE not in episodes.open:
            self.resumed_beats = 0
            episodes.begin(_ASYSTOLE, from_s, known_s, f"No heartbeat for {after_s:g} s.")

    def _look_for_bradycardia(self, beat: Beat, episodes: Episodes) -> None:
        rule = episodes.limits.bradycardia
        if len(run_s := self.beats_s[-rule.beats :]) < rule.beats:
            return
        if all((b - a) * rule.below_bpm > 60 for a, b in pairwise(run_s)):
            self.slow_s = beat.time_s
            reason = f"Heart rate {_rate_bpm(run_s):.0f} bpm, under {rule.below_bpm:g}."
            episodes.begin(_BRADYCARDIA, run_s[0], beat.known_s, reason)

    def _follow_bradycardia(self, beat: Beat, episodes: Episodes) -> None:
        rule = episodes.limits.bradycardia
        if len(run_s := self.beats_s[-rule.beats :]) < 3:
            return
        if _rate_bpm(run_s) < rule.below_bpm * (1 + _HYSTERESIS):
            self.slow_s = beat.time_s
        elif beat.time_s - self.slow_s >= _SLOW_CLEAR_S:
            episodes.end(_BRADYCARDIA, beat.known_s)

    def _follow_fast_rate(self, now_s: float, known_s: float, episodes: Episodes) -> None:
        rule, beats_s = episodes.limits.tachycardia, self.beats_s
        rate_bpm = 0.0
        if len(beats_s) >= _RATE_BEATS and now_s - beats_s[-1] < 2:
            rate_bpm = 60 * (_RATE_BEATS - 1) / (beats_s[-1] - beats_s[-_RATE_BEATS])
        if rate_bpm > rule.above_bpm * (1 - _HYSTERESIS * self.fast):
            if self.fast_from_s is None or now_s - self.fast_s > _FAST_CLEAR_S:
                self.fast_from_s = now_s
            self.fast_s = now_s
            if not self.fast and now_s - self.fast_from_s >= rule.sustained_s:
                self.fast = True
                self.edges.append(FastEdge(known_s, True, self.fast_from_s, rate_bpm))
        elif self.fast:
            if now_s - self.fast_s > _FAST_CLEAR_S:
                self.fast, self.fast_from_s = False, None
                self.edges.append(FastEdge(known_s, False))
        elif rate_bpm and now_s - self.fast_s > 3:
            self.fast_from_s = None


def _rate_bpm(beats_s: list[float]) -> float:
    return 60 * (len(beats_s) - 1) / (beats_s[-1] - beats_s[0])
