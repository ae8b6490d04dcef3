"""Asystole, bradycardia and a fast heart, from beats and the quality of the signal between them.

A verdict that pages nobody never cancels one that would. So a stretch that looks ventricular
accounts for missing beats only once it has paged. Until then it can only put an asystole off.
"""

import math
from itertools import pairwise
from statistics import median

from msgspec import Struct, field

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.alarms.rules.fast_rate import FastRate
from emuwatch.alarms.rules.ventricular import calls_for_a_page, looks_ventricular
from emuwatch.messages.signal import Beat, Quality, Second
from emuwatch.messages.ward import AlarmKind

TRUSTED = (Quality.GOOD, Quality.NOISY)

_ASYSTOLE, _BRADYCARDIA = AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA
_TACHYCARDIA, _EXTREME = AlarmKind.TACHYCARDIA, AlarmKind.EXTREME_TACHYCARDIA
_SLOWEST_FAST_BPM = 80.0
"""No tachycardia limit is lower."""
_KEPT_BEATS = 30
_BEATS_TO_RESUME = 4
"""One or two escape beats do not end an asystole."""
_SOLID = 0.6
"""A beat of less confidence than this may be an artefact."""
_BROKEN_SILENCE = 2
"""With artefact or a loose lead in it, a silence must last this many times as long."""
_REFRACTORY_S = 0.3
"""No beat can hide this soon after another."""
_UNJUDGED_S = 2.0
_REGULAR = 1.1
_SUDDEN = 2 / 3
"""A fall to this fraction of the rate a moment ago."""
_SLOW_CLEAR_S = 10.0
_HYSTERESIS = 0.1
"""How far back inside its limit, as a fraction of it, the rate must come to end an alarm."""
_RATE_BEATS = 9
_SUSTAINED_BEATS = 8
_AFTER_JERKS = 0.75
"""After a ventricular run whose beats may be jerks, this share of the silence is enough."""
_PUT_OFF_S, _PUT_OFF_BY_A_RUN_S = 4.0, 8.0
"""The longest that an asystole waits for a ventricular alarm to page in its place, and the same
while a tachycardia is shown."""
_STILL_S = 2.0
"""It does not wait for waves that began only after the heart had been still for this long."""


class Pause(Struct):
    """A silence that is long enough to be an asystole."""

    from_s: float
    found_s: float
    reason: str


class Rhythm(Struct):
    """Follows the heart rate and the silences between beats."""

    beats_s: list[float] = field(default_factory=list)
    """The latest beats, with no signal between them in which another could have hidden."""
    seen_s: list[float] = field(default_factory=list)
    """The latest beats, through artefact too."""
    blurred_s: list[float] = field(default_factory=list)
    """The ends of the latest seconds that could not be trusted."""
    waiting_s: list[tuple[float, float]] = field(default_factory=list)
    """The time and confidence of each beat that waits for its seconds."""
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
    run_beats: int = 0
    """Solid beats in a row, with neither a pause nor doubt between them."""
    heartbeat_s: float = -math.inf
    """The latest beat that was part of a sustained heartbeat."""
    fast: FastRate = field(default_factory=FastRate)
    extremely_fast: FastRate = field(default_factory=FastRate)
    ventricular_s: float = -math.inf
    """The end of the latest second that a ventricular page accounts for."""
    suspect_from_s: float = -math.inf
    suspect_s: float = -math.inf
    """The start and end of the latest seconds that looked ventricular, with no such page."""
    put_off: Pause | None = None
    """An asystole that waits to see whether those seconds will page."""

    def afresh(self) -> "Rhythm":
        """For signal that has nothing to do with what came before."""
        return Rhythm(
            last_beat_s=self.last_beat_s,
            judged_s=self.judged_s,
            doubted_s=self.judged_s,
            heartbeat_s=self.heartbeat_s,
        )

    @property
    def rate_bpm(self) -> float | None:
        """Over the latest few beats, if they can be trusted."""
        if self.silent_s > 2:
            return None if self.suspect_s == self.judged_s else 0.0
        return _typical_bpm(self.beats_s[-4:]) if len(self.beats_s) >= 3 else None

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        """An alarm from elsewhere lasts until the beats here show that it is over."""
        if kind is _ASYSTOLE:
            self.put_off, self.resumed_beats = None, 0
        elif kind is _TACHYCARDIA:
            self.fast = FastRate(at_s, at_s)
        elif kind is _EXTREME:
            self.extremely_fast = FastRate(at_s, at_s)

    def on_beat(self, beat: Beat, conditions: Conditions) -> None:
        """A beat can be reported before the seconds that led up to it, and then waits for them."""
        if beat.time_s <= (self.waiting_s[-1][0] if self.waiting_s else self.last_beat_s):
            return
        if self.waiting_s or beat.time_s - self.judged_s >= _UNJUDGED_S:
            self.waiting_s.append((beat.time_s, beat.confidence))
            if len(self.waiting_s) > _KEPT_BEATS:
                self._take_beat(*self.waiting_s.pop(0), beat.known_s, conditions)
        else:
            self._take_beat(beat.time_s, beat.confidence, beat.known_s, conditions)

    def on_second(self, second: Second, conditions: Conditions) -> None:
        end_s, waiting_s = second.start_s + 1.0, self.waiting_s
        if second.start_s != self.judged_s:
            self._doubt(second.start_s)
            self.blurred_s = []
            self.seen_s = []
        explained = looks_ventricular(second) and self._note_ventricular(second, conditions)
        if second.quality not in TRUSTED:
            self._note_untrusted(second)
        elif not explained and (not waiting_s or waiting_s[0][0] >= end_s):
            self.silent_s += second.start_s - self.last_beat_s >= 1
        self.judged_s = end_s
        while waiting_s and waiting_s[0][0] - end_s < _UNJUDGED_S:
            self._take_beat(*waiting_s.pop(0), second.known_s, conditions)
        if second.breaks_rate(self.last_beat_s):
            self.beats_s = []
        if end_s - self.last_beat_s >= 2 or self.put_off:
            self._look_for_asystole(end_s, second.known_s, conditions)
        if end_s - self.last_beat_s > 0.5 and not waiting_s and second.quality in TRUSTED:
            self._look_for_late_beat(end_s, second.known_s, conditions)
        self._follow_fast_rate(end_s, second.known_s, conditions)

    def _note_untrusted(self, second: Second) -> None:
        """One flat second raises no `lead_off`, so it is part of a silence that had begun."""
        end_s, off = second.start_s + 1.0, second.quality is Quality.LEAD_OFF
        stopped_first = self.doubted_s <= self.last_beat_s <= second.start_s - 1
        self._doubt(end_s)
        if off and stopped_first and not (self.disturbed or second.detached):
            return
        self.blurred_s = [*self.blurred_s[-_KEPT_BEATS:], end_s]
        if second.quality is Quality.UNUSABLE:
            self.disturbed = True
        else:
            self.seen_s = []
        if off and self.disturbed and not self.recovering:
            self.recovering, self.silent_s = True, 0

    def _note_ventricular(self, second: Second, conditions: Conditions) -> bool:
        """Say whether a page accounts for the beats that are missed in such a second."""
        end_s = second.start_s + 1.0
        if not calls_for_a_page(conditions):
            if second.start_s - self.suspect_s > 1:
                self.suspect_from_s = second.start_s
            self.suspect_s = end_s
            return False
        self.ventricular_s, self.seen_s, self.silent_s, self.put_off = end_s, [], 0, None
        return True

    def _take_beat(
        self, time_s: float, confidence: float, known_s: float, conditions: Conditions
    ) -> None:
        interval_s, judged = time_s - self.last_beat_s, time_s - self.judged_s < _UNJUDGED_S
        if interval_s > 2 and judged:
            self._look_for_asystole(time_s, known_s, conditions)
        self.last_beat_s = time_s
        in_run = confidence >= _SOLID and interval_s < conditions.limits.asystole.after_s
        self.run_beats = self.run_beats + 1 if in_run and time_s >= self.doubted_s else 0
        if self.run_beats >= _SUSTAINED_BEATS:
            self.heartbeat_s = time_s
        if confidence >= _SOLID:
            self.silent_s, self.disturbed, self.recovering = 0, False, False
        self.seen_s.append(time_s)
        del self.seen_s[:-_KEPT_BEATS]
        if time_s >= self.doubted_s - _REFRACTORY_S:
            self.beats_s.append(time_s)
            del self.beats_s[:-_KEPT_BEATS]
        if _ASYSTOLE in conditions.open:
            in_rhythm = interval_s < conditions.limits.asystole.after_s
            self.resumed_beats = self.resumed_beats + 1 if in_rhythm else 1
            if self.resumed_beats >= _BEATS_TO_RESUME:
                conditions.end(_ASYSTOLE, known_s)
                del self.beats_s[:-_BEATS_TO_RESUME], self.seen_s[:-_BEATS_TO_RESUME]
        elif _BRADYCARDIA in conditions.open:
            self._follow_bradycardia(known_s, conditions)
        elif judged:
            self._look_for_bradycardia(self.seen_s, known_s, conditions)

    def _doubt(self, until_s: float) -> None:
        self.doubted_s, self.run_beats = until_s, 0
        self.beats_s = [time_s for time_s in self.beats_s if time_s >= until_s - _REFRACTORY_S]

    def _is_believable(self, run_s: list[float], slow_bpm: float) -> bool:
        """Whether no beat is likely to have been missed between these, or one would not matter.

        An escape or paced rhythm has a shape of its own, which can pass for artefact. Artefact
        does not keep time, though, nor leave the signal between its strokes clean. A lone second of
        it is taken to hide one beat.
        """
        if run_s[0] >= self.doubted_s - _REFRACTORY_S:
            return True
        intervals_s = [b - a for a, b in pairwise(run_s)]
        blurred = sum(end_s > run_s[0] for end_s in self.blurred_s)
        span_s = run_s[-1] - run_s[0]
        brief = all(b - a > 1 for a, b in pairwise(self.blurred_s[-blurred:]))
        if (
            blurred
            and brief
            and self.run_beats
            and 60 * (len(intervals_s) + blurred) < slow_bpm * span_s
        ):
            return True
        return max(intervals_s) < _REGULAR * min(intervals_s) and blurred <= span_s / 2

    def _look_for_asystole(self, until_s: float, known_s: float, conditions: Conditions) -> None:
        after_s = conditions.limits.asystole.after_s
        if _ASYSTOLE in conditions.open:
            if until_s - self.last_beat_s >= after_s:
                conditions.confirm(_ASYSTOLE, until_s)
            return
        pause = self.put_off = self.put_off or self._pause(until_s, after_s)
        if pause is None or self._can_wait(pause, until_s, conditions):
            return
        self.put_off, self.resumed_beats = None, 0
        reason = pause.reason + self._or_ventricular(pause.from_s)
        conditions.begin(_ASYSTOLE, pause.from_s, known_s, reason)
        conditions.confirm(_ASYSTOLE, until_s)

    def _pause(self, until_s: float, after_s: float) -> Pause | None:
        """A patient who faints jerks, which can hide part of the silence or pass for beats.

        So the readable seconds need not be in a row, as long as they are most of the silence.
        """
        last_s = self.last_beat_s
        from_s = max(last_s, self.doubted_s, self.ventricular_s)
        if not self.recovering:
            reason = f"No heartbeat for {after_s:g} s."
            if until_s - from_s >= after_s:
                return Pause(from_s, until_s, reason)
            hidden_s = sum(end_s > last_s for end_s in self.blurred_s)
            readable_s = until_s - last_s - hidden_s if self.seen_s else 0.0
            if hidden_s <= after_s <= readable_s:
                return Pause(last_s, until_s, f"{reason} Artefact may have hidden a beat.")
            jerked = self.suspect_from_s + 1 < last_s < self.suspect_s + 1
            if jerked and readable_s >= _AFTER_JERKS * after_s:
                return Pause(self.suspect_from_s, until_s, reason)
        if self.silent_s >= _BROKEN_SILENCE * after_s:
            from_s = max(last_s, until_s - self.silent_s)
            return Pause(from_s, until_s, f"No heartbeat in {self.silent_s} s of readable ECG.")
        return None

    def _can_wait(self, pause: Pause, now_s: float, conditions: Conditions) -> bool:
        """Whether ventricular waves took over from the beats, go on, and may be about to page."""
        shown = AlarmKind.VENTRICULAR_TACHYCARDIA in conditions.open
        captured = shown and self.last_beat_s > pause.found_s
        goes_on = self.suspect_s == self.judged_s or captured
        took_over = self.suspect_from_s - pause.from_s < _STILL_S
        longest_s = _PUT_OFF_BY_A_RUN_S if shown else _PUT_OFF_S
        return took_over and goes_on and now_s - pause.found_s < longest_s

    def _or_ventricular(self, from_s: float) -> str:
        return " It could also be a ventricular run." if self.suspect_s > from_s + 1 else ""

    def _look_for_late_beat(self, now_s: float, known_s: float, conditions: Conditions) -> None:
        """After two slow intervals, if a beat now would make a bradycardia, so will a later one."""
        beats_s, slow_s = self.beats_s, 60 / conditions.limits.bradycardia.below_bpm
        if sum((b - a) * (1 + _HYSTERESIS) > slow_s for a, b in pairwise(beats_s[-3:])) < 2:
            return
        raised = _ASYSTOLE in conditions.open or _BRADYCARDIA in conditions.open
        if not raised and self.ventricular_s < beats_s[-3]:
            self._look_for_bradycardia([*beats_s, now_s], known_s, conditions)

    def _look_for_bradycardia(
        self, beats_s: list[float], known_s: float, conditions: Conditions
    ) -> None:
        """The rate is the mean over the run, as on a bedside monitor.

        One long interval is a pause or a missed beat, so at least two must be slow.
        """
        rule = conditions.limits.bradycardia
        if len(beats_s) < rule.beats:
            return
        near_bpm = rule.below_bpm * (1 + _HYSTERESIS)
        rate_bpm = 60 * (rule.beats - 1) / (beats_s[-1] - beats_s[-rule.beats])
        if rate_bpm >= near_bpm:
            return
        run_s, before_s = beats_s[-rule.beats :], beats_s[: 1 - rule.beats][:_RATE_BEATS]
        if not self._is_believable(run_s, near_bpm):
            return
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
        conditions.begin(_BRADYCARDIA, run_s[0], known_s, reason + self._or_ventricular(run_s[0]))
        self._note_slow(min(rate_bpm, _typical_bpm(run_s[-4:])), conditions)

    def _follow_bradycardia(self, known_s: float, conditions: Conditions) -> None:
        rule = conditions.limits.bradycardia
        if len(run_s := self.beats_s[-rule.beats :]) < 3:
            return
        if _rate_bpm(run_s) < rule.below_bpm * (1 + _HYSTERESIS):
            steady = len(self.beats_s) >= 6
            self._note_slow(_typical_bpm(self.beats_s[-6:]) if steady else math.inf, conditions)
        elif self.last_beat_s - self.slow_s >= _SLOW_CLEAR_S:
            conditions.end(_BRADYCARDIA, known_s)

    def _note_slow(self, rate_bpm: float, conditions: Conditions) -> None:
        self.slow_s = self.last_beat_s
        conditions.confirm(_BRADYCARDIA, self.slow_s)
        if rate_bpm < math.inf:
            reason = f"Heart rate has fallen further, to {rate_bpm:.0f} bpm."
            conditions.measure(_BRADYCARDIA, 60 / rate_bpm, reason)

    def _follow_fast_rate(self, now_s: float, known_s: float, conditions: Conditions) -> None:
        beats_s, rate_bpm = self.beats_s, 0.0
        if len(beats_s) >= _RATE_BEATS and now_s - beats_s[-1] < 2:
            rate_bpm = 60 * (_RATE_BEATS - 1) / (beats_s[-1] - beats_s[-_RATE_BEATS])
        for kind, rule in (_TACHYCARDIA, self.fast), (_EXTREME, self.extremely_fast):
            if rate_bpm > _SLOWEST_FAST_BPM or rule.from_s is not None:
                rule.follow(kind, rate_bpm, now_s, known_s, conditions)


def _typical_bpm(beats_s: list[float]) -> float:
    """From the median interval, which a missed beat does not move."""
    return 60 / median(b - a for a, b in pairwise(beats_s))


def _rate_bpm(beats_s: list[float]) -> float:
    return 60 * (len(beats_s) - 1) / (beats_s[-1] - beats_s[0])
