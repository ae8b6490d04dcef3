"""The alarm stage: beats and findings in, alarms out."""

import copy
import math
from collections.abc import Container
from typing import Any

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch import saved_state
from emuwatch.alarms.paging.triage import AlarmGroup, Occurrence, Progress, Triage, TriageState
from emuwatch.alarms.rules.conditions import Condition, Conditions
from emuwatch.alarms.rules.rhythm import Rhythm
from emuwatch.alarms.rules.scale import Scale
from emuwatch.alarms.rules.seizures import Seizures
from emuwatch.alarms.rules.signal_loss import SignalLoss
from emuwatch.alarms.rules.ventricular import Ventricular
from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.analysis import Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.kinds import AlarmKind, Concern, kinds_about
from emuwatch.messages.signal import Beat, Beats, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm

LONGEST_WAIT_S = 3600.0
"""How far, in signal time, findings may trail beats before the stage goes on without them."""

_STATE_VERSION = 2
_FROM_BEATS = kinds_about(Concern.HEART, Concern.SIGNAL, Concern.SYSTEM)


class _State(Struct):
    rhythm: Rhythm = field(default_factory=Rhythm)
    signal: SignalLoss = field(default_factory=SignalLoss)
    seizures: Seizures = field(default_factory=Seizures)
    triage: TriageState = field(default_factory=TriageState)
    beats_through_s: float = -math.inf
    beats_ended: bool = False
    findings_ended: bool = False
    ventricular: Ventricular = field(default_factory=Ventricular)
    scale: Scale = field(default_factory=Scale)


class AlarmStage:
    """Decides one admission's alarms: the rules report conditions, and triage applies the policy.

    Each alarm is raised from one input, on the `known_s` of its items, so it never waits for the
    other. Its page may. One that a seizure would account for waits for the findings, until
    `stop_waiting` or `LONGEST_WAIT_S`, and a signal loss is paged after the fact if a seizure turns
    out to have come before it.
    """

    def __init__(self, stream: Stream, limits: Limits = ADULT) -> None:
        self._stream = stream
        self._conditions = Conditions(limits)
        self._watch_s = limits.seizure.postictal_watch_s
        self._state = _State()
        self._triage = Triage(stream, limits, self._state.triage)

    def process(self, message: Payload) -> list[Alarm]:
        state, conditions = self._state, self._conditions
        if isinstance(message, Beats) and not state.beats_ended:
            self._take_beats(message)
        elif isinstance(message, Findings) and not state.findings_ended:
            state.seizures.on_findings(message, conditions)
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
        return self._settle(-1.0)

    def interrupt(self) -> list[Alarm]:
        """End every open alarm, because the signal has stopped coming. More may yet follow."""
        state, conditions = self._state, self._conditions
        state.seizures.finish(state.seizures.through_s, conditions)
        for kind in list(conditions.open):
            conditions.end(kind, state.beats_through_s)
        alarms = self.stop_waiting()
        self._triage.start_afresh()
        state.rhythm, state.signal = state.rhythm.afresh(), SignalLoss()
        state.ventricular, state.scale = Ventricular(), Scale()
        return alarms

    def has_passed(self, message: Beats | Findings) -> bool:
        """Whether it has already been given later signal than this."""
        state = self._state
        reached_s = (
            state.beats_through_s if isinstance(message, Beats) else state.seizures.through_s
        )
        return message.through_s <= reached_s

    def branch(self) -> "AlarmStage":
        """Another stage that knows the heart as this one does, and has none of its alarms."""
        other = AlarmStage(self._stream, self._conditions.limits)
        other._state.rhythm = copy.deepcopy(self._state.rhythm)
        other._state.ventricular = copy.deepcopy(self._state.ventricular)
        if left_s := self.postictal_left_s:
            other.continue_watch(self.through_s, left_s)
        return other

    @property
    def ended(self) -> bool:
        return self._state.beats_ended and self._state.findings_ended

    @property
    def through_s(self) -> float:
        return max(self._state.beats_through_s, self._state.seizures.through_s)

    @property
    def heartbeat_s(self) -> float:
        """The time of the latest beat that was part of a sustained heartbeat."""
        return self._state.rhythm.heartbeat_s

    @property
    def heart_rate_bpm(self) -> float | None:
        return self._state.rhythm.rate_bpm

    @property
    def postictal_left_s(self) -> float:
        """How much more signal the postictal watch covers."""
        return self.watch_left_s()

    def watch_left_s(self, *, own_only: bool = False) -> float:
        """With `own_only`, leaving out a watch that `continue_watch` brought."""
        seizures = self._state.seizures
        if not seizures.spans:
            return 0.0
        return max(0.0, seizures.watch_ends_s(self._watch_s, own_only=own_only) - self.through_s)

    def continue_watch(self, from_s: float, left_s: float) -> None:
        """Take over a postictal watch from another bed, or one that staff have started."""
        self._state.seizures.take_over_watch(from_s + left_s - self._watch_s)

    def drop_continued_watch(self) -> None:
        self._state.seizures.drop_taken_watch()

    def note_mark(self, at_s: float, *, prolonged: bool) -> None:
        """A seizure that staff have marked goes on, and may have its own prolonged alarm."""
        self._state.seizures.marked_s = at_s
        if prolonged:
            self._state.seizures.mark_prolonged_s = at_s

    @property
    def convulsing_for_s(self) -> float:
        return self._state.seizures.convulsing_for_s()

    @property
    def still_for_s(self) -> float:
        """How long it is since the patient was last seen to convulse."""
        return self._state.seizures.still_for_s()

    def continue_convulsion(self, from_s: float, lasted_s: float) -> None:
        """Go on timing a convulsion that began in another stream."""
        self._state.seizures.take_over_convulsion(from_s, lasted_s)

    def continue_alarms(self, alarms: list[Alarm], own: Container[str], at_s: float) -> None:
        """Follow these from now on, beside its `own` by their ids, and forget any others.

        They were raised from another stream, and end when this one shows that they are over.
        """
        conditions, stream = self._conditions, self._stream
        self._triage.keep_only(own)
        for alarm in alarms:
            if alarm.kind not in conditions.open:
                self._take_over(alarm.kind, at_s)
            onset_s = alarm.onset_s + (alarm.epoch - stream.epoch) if alarm.count == 1 else at_s
            condition = conditions.resume(alarm.kind, onset_s, at_s, alarm.reason)
            condition.grave |= alarm.grave and condition.raised_s == at_s
            condition.detectors = condition.detectors or alarm.detectors
            conditions.touch(condition)
            same_stay = alarm.admission == stream.admission
            moved = replace(alarm, epoch=stream.epoch, revision=1, open=True, withheld=None)
            self._triage.resume(moved, condition, takes_repeats=same_stay)
        for kind in [kind for kind in conditions.open if not self._triage.follows(kind)]:
            self._state.seizures.let_go(kind)
            del conditions.open[kind]  # its rule raises it afresh, if it is still true

    def take_no_repeats(self) -> None:
        """Another stage follows its alarms, so whatever else it finds is a new one."""
        self._triage.start_afresh()

    def finds(self, *kinds: AlarmKind) -> bool:
        return any(kind in self._conditions.open for kind in kinds)

    def save(self) -> bytes:
        return saved_state.pack(_STATE_VERSION, (self._state, list(self._conditions.open.values())))

    def restore(self, saved: bytes) -> None:
        self._state, conditions = saved_state.unpack(
            saved, _STATE_VERSION, tuple[_State, list[Condition]], {1: self._from_format_1}
        )
        self._triage = Triage(self._stream, self._conditions.limits, self._state.triage)
        self._conditions.open = {condition.kind: condition for condition in conditions}

    def _from_format_1(self, saved: Any) -> Any:
        """Format 1 had no triage: each open condition was an alarm, and knew if it had paged."""
        state, conditions = saved
        triage = state["triage"] = TriageState()
        for plain in conditions:
            condition = msgspec.convert(plain, Condition)
            paged = plain["paged"] and plain["revision"] > 0  # not if its kind was switched off
            alarm = replace(
                self._triage.new_alarm(condition),
                revision=plain["revision"],
                detectors=condition.detectors,
                paged=paged,
                last_due=int(paged),
            )
            triage.groups.append(AlarmGroup(alarm, [Occurrence(condition, 1, due=paged)]))
            if paged:
                triage.spans[condition.kind] = {condition.raised_s: math.inf}
            if condition.kind == "seizure":
                state["seizures"]["seizure_ends_s"] = condition.raised_s + LONGEST_WAIT_S
        rhythm = state["rhythm"]
        rhythm["fast"] = {"from_s": rhythm["fast_from_s"], "fast_s": rhythm["fast_s"]}
        return saved

    def _take_over(self, kind: AlarmKind, at_s: float) -> None:
        state = self._state
        for rule in state.rhythm, state.ventricular, state.signal, state.scale, state.seizures:
            rule.take_over(kind, at_s)

    def _take_beats(self, message: Beats) -> None:
        state, conditions = self._state, self._conditions
        rhythm, signal = state.rhythm, state.signal
        for item in message.items:
            if isinstance(item, Beat):
                rhythm.on_beat(item, conditions)
            elif item.start_s >= rhythm.judged_s:
                if item.start_s > rhythm.judged_s:
                    signal.on_gap(item.start_s - rhythm.judged_s)
                    state.ventricular.on_gap()
                state.ventricular.on_second(item, conditions)
                rhythm.on_second(item, conditions)
                state.scale.on_second(item, rhythm.last_beat_s, conditions)
                signal.on_second(item, rhythm, conditions)
        state.beats_through_s = max(state.beats_through_s, message.through_s)

    def _settle(self, patience_s: float) -> list[Alarm]:
        state, changes = self._state, self._conditions.take_changes()
        if not changes and not any(group.occurrences for group in state.triage.groups):
            return []
        beats_s, findings_s = state.beats_through_s, state.seizures.through_s
        settled_s = math.inf if state.findings_ended else max(findings_s, beats_s - patience_s)
        return self._triage.settle(
            changes, state.seizures, Progress(beats_s, findings_s, settled_s)
        )
