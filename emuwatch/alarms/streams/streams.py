"""Each message goes to its stream's stage, and what that finds goes to the patient's record.

One stream shows a patient now. It is told their watch and their convulsion, and goes on with the
alarms that any other has left open. The others only judge what they have yet to catch up on.
"""

import math
from collections.abc import Iterable

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.health.watchdogs import BEAT_STAGES, FAILOVER_S, FINDING_STAGES, Watchdogs
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import ListedAlarm, StreamKey
from emuwatch.alarms.paging.chain import Paging
from emuwatch.alarms.paging.reports import Report
from emuwatch.alarms.patients.census import Census
from emuwatch.alarms.patients.patient import Patient
from emuwatch.alarms.patients.presence import VENTRICULAR
from emuwatch.alarms.stage import AlarmStage, reach_s
from emuwatch.alarms.streams.backlog import JUMP_S, Backlog, unjudged
from emuwatch.alarms.streams.stages import BedStream, Stages
from emuwatch.messages.analysis import Findings
from emuwatch.messages.channels import ChannelName, Sensor
from emuwatch.messages.health import Fault
from emuwatch.messages.kinds import CLINICAL, AlarmKind
from emuwatch.messages.signal import Beat, Beats, Quality, Second, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm
from emuwatch.signal_clock import is_back_from_the_future

_ABANDONED_S = 60.0
_FLOWING_S = 5.0
_PAUSED_S = 2.0
_MISFILING_REPORTED_S = 60.0

Judged = Beats | Findings | StreamEnd


class StreamsState(Struct):
    streams: dict[StreamKey, BedStream] = field(default_factory=dict)
    backlog_lost_s: float = -math.inf
    misfiled_s: float = -math.inf
    """When a backlog was last cut short, and a stream lost its stamp, on the watchdogs' clock."""


class Streams:
    def __init__(
        self,
        state: StreamsState,
        census: Census,
        paging: Paging,
        watchdogs: Watchdogs,
        late_after_s: float,
    ) -> None:
        self.stages = Stages(state.streams, census, paging.alarm_list, watchdogs)
        self._state, self._streams = state, state.streams
        self._census = census
        self._paging, self._alarm_list = paging, paging.alarm_list
        self._watchdogs = watchdogs
        self._late_after_s = late_after_s
        self._previewed_s = -math.inf

    def take(self, message: Judged | Fault, stream: Stream, acquired_at: float, now: float) -> None:
        if isinstance(message, StreamEnd) and stream.origin is Origin.LIVE:
            return  # a stage that took it at its word would ignore the signal that follows
        if (found := self._census.identify(stream, acquired_at, now)) is None:
            return
        patient, admission = found
        key = StreamKey(admission, stream.bed, stream.epoch)
        stamped = replace(stream, preview=False) if stream.preview else stream
        shown = patient.stream
        if (original := self._streams.get(key)) is None:
            original = self._streams[key] = BedStream(stamped, heard_s=self._watchdogs.clock_s)
            self._move_in(patient, key, now)
        elif original.stamped.admission == admission != stream.admission:
            self._state.misfiled_s = self._watchdogs.clock_s
        if original.ended:
            return
        original.stamped = stamped
        if isinstance(message, Fault):
            if patient.present and patient.leads_bed == stream.bed:
                self._watchdogs.note_fault(patient.id, message)
            return
        if not (patient.present or patient.named) and _is_news(message, original):
            self._move_in(patient, key, now)  # they had been taken for gone
        if shown and shown.epoch != key.epoch and shown.is_of(admission, stream.bed):
            self._cross_a_step(patient, shown, key, message, stream)
        take = self._take_preview if stream.preview else self._take_original
        try:
            take(patient, key, message, acquired_at, now)
        except Exception as error:
            # A stage that fails only on findings is kept, since it still watches the heart.
            self.stages.fail(patient, key, error, counts=isinstance(message, Beats))
            raise

    def tick(self, now: float) -> None:
        for key, bed_stream in list(self._streams.items()):
            if (patient := self._census.patient_of(key.admission)) is None:
                self.stages.forget(key)
            elif not (bed_stream.ended or bed_stream.resting):
                try:
                    self._tend(patient, key, now)
                except Exception as error:
                    self.stages.fail(patient, key, error)

    def reports(self) -> dict[str, Report]:
        state, clock_s = self._state, self._watchdogs.clock_s
        backlogs = [each.backlog for each in self._streams.values() if each.backlog is not None]
        if self._watchdogs.late_s:  # a slow link stalls them, and has its own alarm
            backlogs = []
        found = unjudged(backlogs, state.backlog_lost_s, clock_s)
        if clock_s - state.misfiled_s < _MISFILING_REPORTED_S:
            found["misfiled"] = Report(
                "ECG has come without its admission, as if the occupancy topic was lost. "
                "Alarms still work, but some ECG is not stored under its patient."
            )
        return found

    def original(self, patient: Patient) -> BedStream | None:
        """The stream that shows them now, as the other services know it."""
        return patient.stream and self._streams.get(patient.stream.original)

    def comes_from(self, patient: Patient, bed: str) -> bool:
        """Whether signal under their own admission is coming from this bed."""
        keys = (key for key in self._streams if key.is_of(patient.admission_id, bed))
        return any(self._watchdogs.clock_s - self._streams[key].heard_s < 2 for key in keys)

    def has_rhythm(self, patient: Patient) -> bool:
        return patient.stream is not None and _has_rhythm(self.stages.of(patient, patient.stream))

    def sensors(self, patient: Patient) -> dict[str, Sensor]:
        """How each that has worked for them stands. All are off while nothing comes."""
        shown = patient.stream and self._streams.get(patient.stream)
        if shown and self._watchdogs.clock_s - shown.heard_s <= _FLOWING_S:
            return patient.sensors
        return dict.fromkeys(patient.sensors, Sensor.OFF)

    def forget_sensor(self, patient: Patient, channel: str, now: float) -> None:
        patient.sensors = {name: each for name, each in patient.sensors.items() if name != channel}
        for key in self.stages.keys(patient):
            if not self._streams[key].ended:
                self._post(patient, key, self.stages.of(patient, key).forget_sensor(channel), now)

    def break_off(self, patient: Patient, now: float) -> None:
        """End what their streams have found, since nothing will say when it is over."""
        patient.sensors = {}
        for key in self.stages.keys(patient):
            if not ((bed_stream := self._streams[key]).ended or bed_stream.resting):
                self._post(patient, key, self.stages.of(patient, key).interrupt(), now)
                bed_stream.resting = True
        for listed in self._alarm_list.ongoing(patient.id):
            if not isinstance(listed.source, str):
                self._alarm_list.end(listed, now)

    def _move_in(self, patient: Patient, key: StreamKey, now: float) -> None:
        census, clock_s = self._census, self._watchdogs.clock_s
        admission, bed = key.admission, key.bed
        if census.stamps.has_left(bed, admission) or admission != patient.admission_id:
            return
        if not patient.present or (patient.bed != bed and not patient.named):
            census.enter(patient, bed, now)
        if patient.bed == bed and (shown := patient.stream) and shown.is_of(admission, bed):
            is_backlog = shown.preview and self._streams[key].stamped.origin is Origin.LIVE
            patient.stream = shown if is_backlog else None  # a recording has begun again
        patient.heard_s = patient.findings_heard_s = max(patient.heard_s, clock_s)
        patient.recording_over = False
        # Nobody will come to discharge a stream that this one has taken the place of.
        for other in census.present(bed):
            if other is not patient and not other.named and clock_s - other.heard_s > 3:
                self._watchdogs.forget(other.id)
                census.close(other, now)

    def _cross_a_step(
        self, patient: Patient, shown: StreamKey, key: StreamKey, message: Judged, stream: Stream
    ) -> None:
        """A step of its host's clock gives a live stream another epoch, or an earlier one."""
        before, after = self._streams[shown], self._streams[key]
        if stream.origin is not Origin.LIVE or stream.preview or after.backlog is not None:
            return
        if shown.preview and message.through_s <= before.beats_through_s:
            return  # it is the preview's own backlog, from before the step
        carries_on = 0 < message.through_s - before.beats_through_s < JUMP_S
        has_stopped = self._watchdogs.clock_s - patient.heard_s >= _PAUSED_S
        if (carries_on or has_stopped) and _is_news(message, after):
            self.stages.reset(patient, key)
            if carries_on:
                after.saved = self.stages.of(patient, shown).branch().save()
            patient.stream = None

    def _take_preview(
        self, patient: Patient, key: StreamKey, message: Judged, acquired_at: float, now: float
    ) -> None:
        original, ahead, clock_s = self._streams[key], key.ahead, self._watchdogs.clock_s
        self._previewed_s = clock_s
        latest = self.stages.of(patient, key if original.backlog is None else ahead)
        if reach_s(message) - latest.now_s > JUMP_S:
            if original.backlog is None:
                self._streams[ahead] = BedStream(original.stamped, latest.branch().save())
                latest.take_no_repeats()
            original.backlog = Backlog(reach_s(message), clock_s, clock_s)
        if original.backlog is not None:
            original.backlog.previewed_s, key = clock_s, ahead
        self._judge(patient, key, message, acquired_at, now)

    def _take_original(
        self, patient: Patient, key: StreamKey, message: Judged, acquired_at: float, now: float
    ) -> None:
        original = self._streams[key]
        if (backlog := original.backlog) is None:
            self._judge(patient, key, message, acquired_at, now)
            return
        ahead, clock_s = key.ahead, self._watchdogs.clock_s
        stage, preview = self.stages.of(patient, key), self.stages.of(patient, ahead)
        backlog.moved_s = clock_s
        if backlog.is_cut_short(stage.now_s, reach_s(message)):
            self._state.backlog_lost_s = clock_s
        if overtakes := not isinstance(message, StreamEnd) and not preview.has_passed(message):
            self._judge(patient, ahead, message, acquired_at, now)
        self._judge(patient, key, message, acquired_at, now)
        caught_up = overtakes and isinstance(message, Findings)
        if stage.ended or (caught_up and stage.through_s >= preview.through_s):
            self._post(patient, ahead, preview.stop_waiting(), now)
            self.stages.reset(patient, ahead)
            self.stages.forget(ahead)
            original.backlog = None
            if patient.stream == ahead:
                patient.stream = key
                self._resume_alarms(patient, key, stage.through_s, anyway=True)

    def _judge(
        self, patient: Patient, key: StreamKey, message: Judged, acquired_at: float, now: float
    ) -> None:
        bed_stream, happened_at = self._streams[key], min(acquired_at, now)
        stage = self.stages.of(patient, key)
        if is_back_from_the_future(bed_stream.stamped, stage.now_s, reach_s(message), now):
            self.stages.reset(patient, key)
            stage = self.stages.of(patient, key)
        bed_stream.heard_s, bed_stream.acquired_at = self._watchdogs.clock_s, acquired_at
        bed_stream.resting = False
        if shows_them := self._shows(patient, key):
            self._brief(patient, stage, _start_s(message), happened_at)
            self._resume_alarms(patient, key, _start_s(message))
            self._note_progress(patient, key, message, now)
        heartbeat_s, reached_s = stage.heartbeat_s, stage.now_s
        alarms = stage.process(message)
        if isinstance(message, Beats):
            bed_stream.failures = 0
        if shows_them:
            self._note_findings(patient, stage, message, happened_at)
            passed_s = stage.now_s - reached_s if reached_s > -math.inf else 0.0
            patient.watch_for(stage.watch_left_s(own_only=True), passed_s)
        elif left_s := stage.watch_left_s(own_only=True):
            shown = patient.stream and self._streams[patient.stream]
            patient.watch_for(left_s - (max(0.0, shown.acquired_at - acquired_at) if shown else 0))
        if stage.heartbeat_s > heartbeat_s and key.bed == patient.leads_bed:
            self._note_heartbeat(patient, key, happened_at, now)
        elif patient.watch_left_s:
            patient.connect(happened_at, now)
        if alarms:
            self._post(patient, key, alarms, now)
        if stage.ended:
            self._end(patient, key, now)

    def _note_findings(
        self, patient: Patient, stage: AlarmStage, message: Judged, at: float
    ) -> None:
        patient.watch_left_s = stage.postictal_left_s
        if isinstance(message, Beats) and (message.readings or patient.sensors):
            patient.sensors = stage.sensors
        if isinstance(message, Findings) and (for_s := stage.convulsing_for_s) > 0:
            patient.convulsion_at = (at - for_s, at - stage.still_for_s)
        elif not patient.admission.admitted and _has_pulse(stage):
            patient.alive_s = self._watchdogs.clock_s

    def _note_heartbeat(self, patient: Patient, key: StreamKey, at: float, now: float) -> None:
        patient.connect(at, now)
        patient.heartbeat_at = now if key == patient.stream else max(patient.heartbeat_at, at)
        patient.heartbeat_s = patient.alive_s = self._watchdogs.clock_s
        for listed in self._alarm_list.ongoing(patient.id) if key.preview else ():
            if listed.source == key.original and listed.held and listed.held.excuses:
                self._alarm_list.dismiss(listed, now)  # the backlog has yet to see them come back

    def _shows(self, patient: Patient, key: StreamKey) -> bool:
        """Whether this is the stream that shows them now, or takes over as that."""
        if not patient.present or patient.stream == key:
            return patient.present
        shown, theirs = patient.stream, key.is_of(patient.admission_id, patient.leads_bed)
        is_newer = shown is None or not shown.is_of(key.admission, key.bed) or key.preview
        if theirs and is_newer and self._streams[key].backlog is None:
            patient.stream = key
        return patient.stream == key

    def _brief(self, patient: Patient, stage: AlarmStage, at_s: float, happened_at: float) -> None:
        """Tell the stage whatever the patient's record knows and it does not."""
        if patient.watch_left_s and patient.watch_left_s > stage.postictal_left_s:
            stage.continue_watch(at_s, patient.watch_left_s)
        if patient.sensors:
            stage.expect_sensors(patient.sensors)
        if patient.mark:
            stage.note_mark(at_s, prolonged=AlarmKind.PROLONGED_SEIZURE in patient.mark.kinds)
        if patient.convulsion_at and stage.through_s == -math.inf:
            from_at, shaken_at = patient.convulsion_at
            stage.continue_convulsion(at_s - max(0.0, happened_at - shaken_at), shaken_at - from_at)

    def _resume_alarms(
        self, patient: Patient, key: StreamKey, at_s: float, *, anyway: bool = False
    ) -> None:
        theirs = self._alarm_list.of(patient.id)
        left = [each for each in theirs if each.source != key and self._is_left(patient, each)]
        if left or anyway:
            own = {each.alarm.alarm_id for each in theirs if each.source == key}
            self.stages.of(patient, key).continue_alarms([a.as_triaged for a in left], own, at_s)
        for listed in left:
            if isinstance(listed.source, tuple):
                self.stages.of(patient, listed.source).take_no_repeats()
            listed.source = key

    def _is_left(self, patient: Patient, listed: ListedAlarm) -> bool:
        """Whether the stream that raised it can no longer be expected to say when it ends."""
        source, ongoing = listed.source, listed.alarm.ended_s is None
        if not (ongoing and isinstance(source, tuple) and patient.stream):
            return ongoing and source is None
        other, clock_s = self._streams[source], self._watchdogs.clock_s
        if other.backlog is None:
            behind = self._streams[patient.stream].acquired_at - other.acquired_at > JUMP_S
            return not (behind and clock_s - other.heard_s < _FLOWING_S)
        stalled = clock_s - other.backlog.moved_s > _ABANDONED_S
        return stalled and self.stages.of(patient, patient.stream).finds(listed.alarm.kind)

    def _note_progress(self, patient: Patient, key: StreamKey, message: Judged, now: float) -> None:
        bed_stream, clock_s = self._streams[key], self._watchdogs.clock_s
        if isinstance(message, StreamEnd):
            patient.recording_over = True
        elif isinstance(message, Findings):
            if message.through_s > bed_stream.findings_through_s:
                bed_stream.findings_through_s, patient.findings_heard_s = message.through_s, clock_s
                self._watchdogs.note_working(patient.id, FINDING_STAGES)
        elif _is_news(message, bed_stream) and not self._has_no_present(key, now):
            bed_stream.beats_through_s = message.through_s
            patient.note_contact(item.quality for item in message.items if isinstance(item, Second))
            if clock_s - patient.heard_s > FAILOVER_S:
                patient.findings_heard_s = clock_s
            if key.admission == patient.admission_id or clock_s > patient.heard_s:
                patient.heard_s = clock_s
            self._watchdogs.note_working(patient.id, (*BEAT_STAGES, "alerts"))

    def _has_no_present(self, key: StreamKey, now: float) -> bool:
        """Whether only old signal comes from this bed, while others have a preview."""
        bed_stream = self._streams[key]
        return (
            self._watchdogs.clock_s - self._previewed_s < _FLOWING_S
            and not key.preview
            and bed_stream.stamped.origin is Origin.LIVE
            and now - bed_stream.acquired_at > self._late_after_s
        )

    def _tend(self, patient: Patient, key: StreamKey, now: float) -> None:
        bed_stream, clock_s = self._streams[key], self._watchdogs.clock_s
        quiet = clock_s - bed_stream.heard_s > _ABANDONED_S
        shows_them = patient.present and patient.stream == key
        # An admitted bed's alarms outlast its signal. Nobody would come to end any other's.
        if quiet and (not patient.present or (shows_them and not patient.admission.admitted)):
            self.break_off(patient, now)
            return
        stage = self.stages.of(patient, key)
        if quiet or clock_s - patient.findings_heard_s > policy.longest_s(policy.Hold.DETECTORS):
            self._post(patient, key, stage.stop_waiting(), now)
        if (backlog := bed_stream.backlog) is None:
            if quiet and not shows_them:
                self.stages.reset(patient, key)
                bed_stream.resting = True
        elif patient.stream and clock_s - backlog.moved_s > _ABANDONED_S:
            # Only the backlog may have seen the heart stop, where the preview met a flat line.
            shown = self.stages.of(patient, patient.stream)
            if shown.heartbeat_s > backlog.until_s:
                self._resume_alarms(patient, patient.stream, shown.through_s)
                self._post(patient, key, stage.interrupt(), now)

    def _post(self, patient: Patient, key: StreamKey, alarms: Iterable[Alarm], now: float) -> None:
        bed_stream = self._streams[key]
        happened_at = min(bed_stream.acquired_at, now)
        late, stage = now - happened_at > self._late_after_s, self.stages.of(patient, key)
        for alarm in alarms:
            if bed_stream.backlog and alarm.alarm_id not in self._alarm_list.alarms:
                theirs = self._alarm_list.of(patient.id)
                of_preview = (each.alarm for each in theirs if each.source == key.ahead)
                if bed_stream.backlog.was_previewed(alarm, of_preview):
                    continue
            left_behind = alarm.kind not in CLINICAL and key.bed != patient.leads_bed
            gone = patient.dismissed or left_behind
            alarm = replace(
                alarm,
                bed=alarm.bed if gone else patient.leads_bed,
                admission=patient.filed_under(key.admission),
                late=late,
                heart_rate_bpm=None if late else stage.heart_rate_bpm,
                readings={} if late else stage.readings,
            )
            new = ListedAlarm(alarm, happened_at, patient.id, key, dismissed=gone)
            listed = self._alarm_list.post(new, now)
            if patient.standby and happened_at < patient.standby.from_at:  # no standby excuses that
                listed.since_at = min(listed.since_at, happened_at)
            self._paging.consider(listed, now)

    def _end(self, patient: Patient, key: StreamKey, now: float) -> None:
        self.stages.reset(patient, key)
        self._streams[key].ended = True
        if patient.present and patient.stream and patient.stream.original == key.original:
            patient.stream = None
            self.break_off(patient, now)
            self._watchdogs.forget(patient.id)
            self._census.close(patient, now)


def _has_rhythm(stage: AlarmStage) -> bool:
    return bool(stage.heart_rate_bpm) or stage.finds(*VENTRICULAR)


def _has_pulse(stage: AlarmStage) -> bool:
    """An oximeter reads nothing without one."""
    return _has_rhythm(stage) or ChannelName.SPO2 in stage.readings


def _is_news(message: Judged, bed_stream: BedStream) -> bool:
    if not isinstance(message, Beats) or message.through_s <= bed_stream.beats_through_s:
        return False
    return any(map(_is_signal, message.items))


def _is_signal(item: Beat | Second) -> bool:
    return isinstance(item, Beat) or item.quality is not Quality.MISSING


def _start_s(message: Judged) -> float:
    if isinstance(message, Beats) and (told := message.items or message.readings):
        return told[0].known_s
    return message.through_s
