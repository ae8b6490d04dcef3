"""The alarm stage: beats and findings in, alarms out."""

import math

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.alarms.rules.conditions import Condition, Conditions
from emuwatch.alarms.rules.rhythm import Rhythm
from emuwatch.alarms.rules.seizures import Seizures, SeizureSpan
from emuwatch.alarms.rules.signal_loss import SignalLoss
from emuwatch.alarms.rules.tachycardia import TachycardiaRule
from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.analysis import Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.kinds import SIGNAL_LOSS
from emuwatch.messages.signal import Beat, Beats, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind

LONGEST_WAIT_S = 3600.0
"""How far, in signal time, findings may trail beats before the stage goes on without them."""

_STATE_VERSION = 1
_FROM_BEATS = (AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA, *SIGNAL_LOSS)


class _State(Struct):
    rhythm: Rhythm = field(default_factory=Rhythm)
    signal: SignalLoss = field(default_factory=SignalLoss)
    seizures: Seizures = field(default_factory=Seizures)
    tachycardia: TachycardiaRule = field(default_factory=TachycardiaRule)
    beats_through_s: float = -math.inf
    beats_ended: bool = False
    findings_ended: bool = False
    unpaged: list[Condition] = field(default_factory=list)
    """Signal losses that a seizure, not yet heard of, would put under postictal watch."""


class AlarmStage:
    """Decides one admission's alarms.

    Each alarm is decided from one input, on the `known_s` of its items, so it neither waits for
    the other input nor depends on how the two interleave. There are two exceptions. A signal loss
    is paged after the fact if a seizure turns out to have come before it. TachycardiaRule waits for
    the findings, until `stop_waiting` or `LONGEST_WAIT_S`.
    """

    def __init__(self, stream: Stream, limits: Limits = ADULT) -> None:
        self._conditions = Conditions(stream, limits)
        self._watch_s = limits.seizure.postictal_watch_s
        self._state = _State()

    def process(self, message: Payload) -> list[Alarm]:
        state, conditions = self._state, self._conditions
        if isinstance(message, Beats) and not state.beats_ended:
            self._take_beats(message)
        elif isinstance(message, Findings) and not state.findings_ended:
            for detection in message.detections:
                state.seizures.on_detection(detection, conditions)
            state.seizures.advance(message.through_s, conditions)
        elif isinstance(message, StreamEnd) and message.stage == "rpeak":
            state.beats_ended = True
            state.beats_through_s = max(state.beats_through_s, message.through_s)
            for kind in _FROM_BEATS:
                conditions.end(kind, state.beats_through_s)
        elif isinstance(message, StreamEnd) and message.stage == "predictor":
            state.findings_ended = True
            state.seizures.finish(max(state.seizures.through_s, message.through_s), conditions)
        else:
            return []
        return self._settle(LONGEST_WAIT_S)

    def stop_waiting(self) -> list[Alarm]:
        """Decide what was waiting for the predictor, which the caller has found to be silent."""
        return self._settle(0.0)

    def interrupt(self) -> list[Alarm]:
        """End every open alarm, because the signal has stopped coming. More may yet follow."""
        state, conditions = self._state, self._conditions
        alarms = self.stop_waiting()
        state.seizures.finish(state.seizures.through_s, conditions)
        for kind in list(conditions.open):
            conditions.end(kind, state.beats_through_s)
        judged_s = state.rhythm.judged_s
        state.rhythm = Rhythm(
            last_beat_s=state.rhythm.last_beat_s, judged_s=judged_s, doubted_s=judged_s
        )
        state.signal, state.tachycardia = SignalLoss(), TachycardiaRule()
        return alarms + conditions.revisions()

    @property
    def ended(self) -> bool:
        return self._state.beats_ended and self._state.findings_ended

    @property
    def through_s(self) -> float:
        return max(self._state.beats_through_s, self._state.seizures.through_s)

    @property
    def postictal_left_s(self) -> float:
        """How much more signal the postictal watch covers."""
        seizures = self._state.seizures
        if not seizures.spans:
            return 0.0
        return max(0.0, seizures.watch_ends_s(self._watch_s) - self.through_s)

    def continue_watch(self, from_s: float, left_s: float) -> None:
        """Take over the postictal watch of a patient who comes from another bed."""
        self._state.seizures.spans.insert(
            0, SeizureSpan(-math.inf, from_s + left_s - self._watch_s)
        )

    def save(self) -> bytes:
        return saved_state.pack(_STATE_VERSION, (self._state, list(self._conditions.open.values())))

    def restore(self, saved: bytes) -> None:
        state, conditions = saved_state.unpack(
            saved, _STATE_VERSION, tuple[_State, list[Condition]]
        )
        still_open = self._conditions.open = {condition.kind: condition for condition in conditions}
        state.unpaged = [still_open[e.kind] if e.ended_s is None else e for e in state.unpaged]
        self._state = state
        for condition in conditions:
            if not condition.revision:  # its kind was switched off, and may now be on
                self._conditions.touch(condition)

    def _take_beats(self, message: Beats) -> None:
        state, conditions = self._state, self._conditions
        rhythm, signal = state.rhythm, state.signal
        for item in message.items:
            if isinstance(item, Beat):
                rhythm.on_beat(item, conditions)
            elif item.start_s >= rhythm.judged_s:
                if item.start_s > rhythm.judged_s:
                    signal.on_gap(item.start_s - rhythm.judged_s)
                rhythm.on_second(item, conditions)
                if began := signal.on_second(item, rhythm, conditions):
                    state.unpaged.append(began)
        state.beats_through_s = max(state.beats_through_s, message.through_s)

    def _settle(self, patience_s: float) -> list[Alarm]:
        state, conditions = self._state, self._conditions
        seizures, beats_s = state.seizures, state.beats_through_s
        findings_s = math.inf if state.findings_ended else seizures.through_s
        if state.unpaged:
            self._page_under_watch(max(findings_s, beats_s - LONGEST_WAIT_S))
        if state.rhythm.edges or seizures.edges or state.tachycardia.fast:
            rule, edges = state.tachycardia, (state.rhythm.edges, seizures.edges)
            rule.settle(*edges, min(beats_s, findings_s), conditions)
            if (forced_s := beats_s - patience_s) > findings_s:
                rule.settle(*edges, math.nextafter(findings_s, math.inf), conditions)
                rule.seizure_over(findings_s, conditions)
                rule.settle(*edges, forced_s, conditions)
            if state.beats_ended and max(findings_s, forced_s) >= beats_s:
                conditions.end(AlarmKind.TACHYCARDIA, beats_s)
                rule.fast = None
        return conditions.revisions()

    def _page_under_watch(self, settled_s: float) -> None:
        state = self._state
        for condition in state.unpaged:
            until_s = state.beats_through_s if condition.ended_s is None else condition.ended_s
            if state.seizures.under_watch(condition, until_s, self._watch_s):
                self._conditions.page(condition)
        state.unpaged = [
            condition
            for condition in state.unpaged
            if not condition.paged and (condition.ended_s is None or condition.ended_s >= settled_s)
        ]
