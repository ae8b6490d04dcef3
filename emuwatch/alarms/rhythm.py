"""Asystole, bradycardia and a fast heart, from beats and the quality of the signal between them."""

import math
from itertools import pairwise

from msgspec import Struct, field

from emuwatch.alarms.episodes import Episodes
from emuwatch.messages.signal import Beat, Quality, Second
from emuwatch.messages.ward import AlarmKind

TRUSTED = (Quality.GOOD, Quality.NOISY)

_ASYSTOLE, _BRADYCARDIA = AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA
_KEPT_BEATS = 30
_BEATS_TO_RESUME = 4
"""One or two escape beats do not end an asystole."""
_SOLID = 0.6
"""A beat of less confidence than this may be an artefact."""
_BROKEN_SILENCE = 2
"""With artefact or a loose lead in it, a silence must last this many times as long."""
_REFRACTORY_S = 0.3
"""No beat can hide this soon after another."""
_SUDDEN = 2 / 3
"""A fall to this fraction of the rate a moment ago."""
_SLOW_CLEAR_S = 10.0
_RECURRING_S = 1800.0
_RECURRING_CLEAR_S = 300.0
"""A heart that keeps dipping under its limit, as in sleep, is one alarm and not one a dip."""
_DEEP = 0.75
"""Under this fraction of the limit, a bradycardia that has been open a while is a new alarm."""
_DEEPENING_S = 60.0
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
    silent_s: int = 0
    """Trusted seconds with no heartbeat since the last solid beat, in a row or not."""
    disturbed: bool = False
    """Whether there has been artefact since that beat."""
    recovering: bool = False
    """Whether the lead then came off. An amplifier is flat for some seconds after that."""
    resumed_beats: int = 0
    slow_s: float = -math.inf
    """When the rate was last at or near the bradycardia limit."""
    slow_clear_s: float = _SLOW_CLEAR_S
    deep: bool = False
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
        if beat.confidence >= _SOLID:
            self.silent_s, self.disturbed, self.recovering = 0, False, False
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
        elif time_s - self.judged_s < 2:
            self._look_for_bradycardia(beat, episodes)

    def on_second(self, second: Second, episodes: Episodes) -> None:
        end_s = second.start_s + 1.0
        if second.quality not in TRUSTED:
            self._doubt(end_s)
            self.disturbed |= second.quality is Quality.UNUSABLE
            if second.quality is Quality.LEAD_OFF and self.disturbed and not self.recovering:
                self.recovering, self.silent_s = True, 0
        else:
            if second.start_s != self.judged_s:
                self._doubt(second.start_s)
            self.silent_s += second.start_s - self.last_beat_s >= 1
        self.judged_s = end_s
        if end_s - self.last_beat_s >= 2:
            self._look_for_asystole(end_s, second.known_s, episodes)
        self._follow_fast_rate(end_s, second.known_s, episodes)

    def _doubt(self, until_s: float) -> None:
        self.doubted_s = until_s
        self.beats_s = [time_s for time_s in self.beats_s if time_s >= until_s - _REFRACTORY_S]

    def _look_for_asystole(self, until_s: float, known_s: float, episodes: Episodes) -> None:
        if _ASYSTOLE in episodes.open:
            return
        from_s = max(self.last_beat_s, self.doubted_s)
        after_s = episodes.limits.asystole.after_s
        if until_s - from_s >= after_s and not self.recovering:
            reason = f"No heartbeat for {after_s:g} s."
        elif self.silent_s >= _BROKEN_SILENCE * after_s:
            from_s = max(self.last_beat_s, until_s - self.silent_s)
            reason = f"No heartbeat in {self.silent_s} s of readable ECG."
        else:
            return
        self.resumed_beats = 0
        episodes.begin(_ASYSTOLE, from_s, known_s, reason)

    def _look_for_bradycardia(self, beat: Beat, episodes: Episodes) -> None:
        """The rate is the mean over the run, as on a bedside monitor.

        One long interval is a pause or a missed beat, so at least two must be slow.
        """
        rule, beats_s = episodes.limits.bradycardia, self.beats_s
        if len(beats_s) < rule.beats:
            return
        near_bpm = rule.below_bpm * (1 + _HYSTERESIS)
        rate_bpm = 60 * (rule.beats - 1) / (beats_s[-1] - beats_s[-rule.beats])
        if rate_bpm >= near_bpm:
            return
        run_s, before_s = beats_s[-rule.beats :], beats_s[: 1 - rule.beats][:_RATE_BEATS]
        slow = sum((b - a) * near_bpm > 60 for a, b in pairwise(run_s))
        if rate_bpm < rule.below_bpm and slow >= 2:
            reason = f"Heart rate {int(rate_bpm)} bpm, under {rule.below_bpm:g}."
        elif (
            rule.sudden_fall
            and slow >= rule.beats - 2
            and len(before_s) == _RATE_BEATS
            and rate_bpm < _SUDDEN * _rate_bpm(before_s)
        ):
            reason = (
                f"Heart rate fell suddenly from {_rate_bpm(before_s):.0f} to {rate_bpm:.0f} bpm."
            )
        else:
            return
        recurring = beat.time_s - self.slow_s < _RECURRING_S
        self.slow_clear_s = _RECURRING_CLEAR_S if recurring else _SLOW_CLEAR_S
        self.slow_s, self.deep = beat.time_s, rate_bpm < _DEEP * rule.below_bpm
        episodes.end(_BRADYCARDIA, beat.known_s)
        episodes.begin(_BRADYCARDIA, run_s[0], beat.known_s, reason)

    def _follow_bradycardia(self, beat: Beat, episodes: Episodes) -> None:
        rule = episodes.limits.bradycardia
        if len(run_s := self.beats_s[-rule.beats :]) < 3:
            return
        if (rate_bpm := _rate_bpm(run_s)) < rule.below_bpm * (1 + _HYSTERESIS):
            self.slow_s = beat.time_s
            if rate_bpm < _DEEP * rule.below_bpm and not self.deep:
                if beat.known_s - episodes.open[_BRADYCARDIA].raised_s < _DEEPENING_S:
                    self.deep = True
                else:
                    self._look_for_bradycardia(beat, episodes)
        elif beat.time_s - self.slow_s >= self.slow_clear_s:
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
