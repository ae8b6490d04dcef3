"""The alarm stage: beats and findings in, alarms out."""

import copy
import math
from collections.abc import Container, Mapping
from typing import Any

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch import saved_state
from emuwatch.alarms.paging.triage import AlarmGroup, Occurrence, Progress, Triage, TriageState
from emuwatch.alarms.rules.conditions import Condition, Conditions
from emuwatch.alarms.rules.markers import Markers
from emuwatch.alarms.rules.rhythm import Rhythm
from emuwatch.alarms.rules.scale import Scale
from emuwatch.alarms.rules.seizures import Seizures
from emuwatch.alarms.rules.sensors import Sensors
from emuwatch.alarms.rules.signal_loss import SignalLoss
from emuwatch.alarms.rules.ventricular import Ventricular
from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.analysis import Findings
from emuwatch.messages.channels import Sensor
from emuwatch.messages.envelope import Payload
from emuwatch.messages.kinds import AlarmKind, Concern, kinds_about
from emuwatch.messages.signal import Beat, Beats, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm

LONGEST_WAIT_S = 3600.0
"""How far, in signal time, findings may trail beats before the stage goes on without them."""

_STATE_VERSION = 2
_FROM_BEATS = kinds_about(Concern.HEART, Concern.SIGNAL, Concern.SYSTEM)
_FROM_SENSORS = kinds_about(Concern.BREATHING, Concern.SENSOR)
_STALE_S = 5.0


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
    sensors: Sensors = field(default_factory=Sensors)
    markers: Markers = field(default_factory=Markers)
    beside_s: float = -math.inf
    """When the latest reading or marker was known. They go on when the ECG does not."""


def reach_s(message: Beats | Findings | StreamEnd) -> float:
    """How far its signal has got. A marker does not say, since it goes ahead of a backlog."""
    if isinstance(message, Beats) and message.readings:
        return max(message.through_s, message.readings[-1].known_s)
    return message.through_s


class AlarmStage:
    """Decides one admission's alarms: the rules report conditions, and triage applies the policy.

    Each alarm is raised from one input, on the `known_s` of its items, so it never waits for the
    other. Its page may. One that a seizure would account for waits for the findings, until
    `stop_waiting` or `LONGEST_WAIT_S`, and a signal loss is paged after the fact if a seizure turns
    out to have come before it. An EEG detection does not wait: it is inhibited only by a seizure
    that is already known.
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
            self._end(*_FROM_BEATS, *_FROM_SENSORS)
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
        self._end(*conditions.open)
        alarms = self.stop_waiting()
        self._triage.start_afresh()
        state.rhythm, state.signal = state.rhythm.afresh(), SignalLoss()
        state.ventricular, state.scale = Ventricular(), Scale()
        state.sensors = Sensors()
        return alarms

    def forget_sensor(self, channel: str) -> list[Alarm]:
        """End what it has raised, and expect nothing of it until it works again."""
        self._state.sensors.forget(channel, self.now_s, self._conditions)
        return self._settle(LONGEST_WAIT_S)

    def expect_sensors(self, sensors: Mapping[str, Sensor]) -> None:
        """These have worked for the patient, so that it is news if they give nothing here."""
        self._state.sensors.expect(sensors)

    def has_passed(self, message: Beats | Findings) -> bool:
        """Whether it has already been given later signal than this."""
        state = self._state
        if isinstance(message, Findings):
            return message.through_s <= state.seizures.through_s
        if message.readings and message.readings[-1].known_s > state.beside_s:
            return False
        seen = all(map(state.markers.has_seen, message.markers))
        return seen and message.through_s <= state.beats_through_s

    def branch(self) -> "AlarmStage":
        """Another stage that knows the heart as this one does, and has none of its alarms."""
        other = AlarmStage(self._stream, self._conditions.limits)
        other._state.rhythm = copy.deepcopy(self._state.rhythm)
        other._state.ventricular = copy.deepcopy(self._state.ventricular)
        other._state.markers = copy.deepcopy(self._state.markers)
        if left_s := self.postictal_left_s:
            other.continue_watch(self.now_s, left_s)
        return other

    @property
    def ended(self) -> bool:
        return self._state.beats_ended and self._state.findings_ended

    @property
    def through_s(self) -> float:
        return max(self._state.beats_through_s, self._state.seizures.through_s)

    @property
    def now_s(self) -> float:
        """How far any of the signal has got. `through_s` follows the ECG alone."""
        state = self._state
        return max(state.beats_through_s, state.seizures.through_s, state.beside_s)

    @property
    def sensors(self) -> dict[str, Sensor]:
        """Those that have worked, and how each stands now."""
        return self._state.sensors.standing

    @property
    def readings(self) -> dict[str, float]:
        return self._state.sensors.values(self.now_s)

    @property
    def heartbeat_s(self) -> float:
        """The time of the latest beat that was part of a sustained heartbeat."""
        return self._state.rhythm.heartbeat_s

    @property
    def heart_rate_bpm(self) -> float | None:
        state = self._state
        return None if state.beside_s - state.beats_through_s > _STALE_S else state.rhythm.rate_bpm

    @property
    def postictal_left_s(self) -> float:
        """How much more signal the postictal watch covers."""
        return self.watch_left_s()

    def watch_left_s(self, *, own_only: bool = False) -> float:
        """With `own_only`, leaving out a watch that `continue_watch` brought."""
        seizures = self._state.seizures
        if not (seizures.spans or seizures.eeg_s):
            return 0.0
        return max(0.0, seizures.watch_ends_s(self._watch_s, own_only=own_only) - self.now_s)

    def continue_watch(self, from_s: float, left_s: float) -> None:
        """Take over a postictal watch from another bed, or one that staff have started."""
        from_s = max(from_s, self._state.beside_s)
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
        state.sensors.take_over(kind, at_s)

    def _end(self, *kinds: AlarmKind) -> None:
        state = self._state
        for kind in kinds:
            beside_s = state.beside_s if kind in _FROM_SENSORS else -math.inf
            self._conditions.end(kind, max(state.beats_through_s, beside_s))

    def _take_beats(self, message: Beats) -> None:
        state, conditions = self._state, self._conditions
        rhythm, signal, sensors = state.rhythm, state.signal, state.sensors
        readings = message.readings[::-1]
        for item in message.items:
            while readings and readings[-1].known_s < item.known_s:
                sensors.take(readings.pop(), conditions)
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
                sensors.on_second(item.start_s, item.known_s, conditions)
        while readings:
            sensors.take(readings.pop(), conditions)
        for marker in message.markers:
            state.markers.on_marker(marker, state.seizures, conditions)
        if message.readings:
            state.beside_s = max(state.beside_s, message.readings[-1].known_s)
        state.beats_through_s = max(state.beats_through_s, message.through_s)

    def _settle(self, patience_s: float) -> list[Alarm]:
        state, changes = self._state, self._conditions.take_changes()
        if not changes and not any(group.occurrences for group in state.triage.groups):
            return []
        beats_s, findings_s = state.beats_through_s, state.seizures.through_s
        waited_s = max(beats_s, state.beside_s) - patience_s
        settled_s = math.inf if state.findings_ended else max(findings_s, waited_s)
        return self._triage.settle(
            changes, state.seizures, Progress(beats_s, findings_s, settled_s)
        )
