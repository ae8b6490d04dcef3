"""An alarm stage for each stream, and what follows a patient from one stream to the next."""

import math
from collections.abc import Iterable
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from emuwatch.alarms.admissions.census import Census
from emuwatch.alarms.admissions.state import AdmissionState
from emuwatch.alarms.backlog import JUMP_S, Backlog, BacklogState, unjudged
from emuwatch.alarms.paging.alarm_list import WatchdogCondition
from emuwatch.alarms.paging.escalation import Paging
from emuwatch.alarms.stage import AlarmStage
from emuwatch.alarms.watchdogs import BEAT_STAGES, FAILOVER_S, FINDING_STAGES, Watchdogs
from emuwatch.messages.analysis import Findings
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.health import Fault
from emuwatch.messages.kinds import SIGNAL_LOSS
from emuwatch.messages.signal import Beat, Beats, Quality, Second, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm, AlarmKind
from emuwatch.saved_state import SavedStateError
from emuwatch.signal_clock import is_back_from_the_future

_CARRIED_S = 15.0
"""Long enough for a new stage to raise again any cardiac alarm that still holds."""
_ABANDONED_S = 60.0
_FAILURES_BEFORE_FORGETTING = 3
_PREVIEW_LASTS_S = 5.0


class BedStream(Struct):
    """One admission's stream from one bed."""

    stamped: Stream
    """As its publisher names it, which is how the other services know it."""
    saved: bytes | None = None
    heard_s: float = 0.0
    acquired_at: float = 0.0
    beats_through_s: float = -math.inf
    findings_through_s: float = -math.inf
    resting: bool = False
    ended: bool = False
    failures: int = 0
    furthest_s: float = -math.inf
    left: bool = False
    """Whether the patient has left this bed since its last current signal."""
    told: tuple[str, str] | None = None
    """The age band and sensitivity that its predictor was last sent."""
    told_s: float = -math.inf
    backlog: BacklogState | None = None
    backlog_lost_s: float = -math.inf
    """When a backlog was last cut short, on the watchdogs' clock."""


StreamKey = tuple[str, str, float]
"""Admission, bed and epoch."""


class Streams:
    def __init__(
        self,
        bed_streams: dict[StreamKey, BedStream],
        census: Census,
        paging: Paging,
        watchdogs: Watchdogs,
        late_after_s: float,
    ) -> None:
        self._bed_streams = bed_streams
        self._census = census
        self._paging = paging
        self._watchdogs = watchdogs
        self._late_after_s = late_after_s
        self._stages: dict[StreamKey, AlarmStage] = {}
        self._backlogs: dict[StreamKey, Backlog] = {}
        self._previewed_s = -math.inf

    def take(
        self,
        message: Beats | Findings | StreamEnd | Fault,
        stream: Stream,
        acquired_at: float,
        now: float,
    ) -> None:
        """An exception in the stage raises a `system` alarm for the bed, and is passed on."""
        if isinstance(message, StreamEnd) and stream.origin is Origin.LIVE:
            return  # a stage that took it at its word would ignore the signal that follows
        if previewed := stream.preview:
            stream, self._previewed_s = replace(stream, preview=False), self._watchdogs.clock_s
        if (patient := self._census.identify(stream, acquired_at, now)) is None:
            return
        key = (patient.id, stream.bed, stream.epoch)
        if (bed_stream := self._bed_streams.get(key)) is None:
            self._move_in(patient, stream, now)
            bed_stream = self._bed_streams[key] = BedStream(stream)
        if bed_stream.ended:
            return
        if previewed and isinstance(message, Beats | Findings):  # either may come first
            self._pass_over(key, message)
        if previewed or bed_stream.backlog is None or not isinstance(message, Beats | Findings):
            self._take_present(key, message, stream, acquired_at, now)
        else:
            backlog = self._backlog(key, bed_stream.backlog)
            self._take_backlog(key, backlog, message, stream, acquired_at, now)

    def _take_backlog(
        self,
        key: StreamKey,
        backlog: Backlog,
        message: Beats | Findings,
        stream: Stream,
        acquired_at: float,
        now: float,
    ) -> None:
        """What has overtaken the preview is the present too."""
        if is_new := not self._stage(key).has_passed(message):
            self._take_present(key, message, stream, acquired_at, now)
        self._bed_streams[key].resting = False
        if backlog.is_cut_short_by(message):
            self._bed_streams[key].backlog_lost_s = self._watchdogs.clock_s
        try:
            backlog.take(message, acquired_at, self._watchdogs.clock_s, now)
        except Exception as error:
            self._fail(key, error, of_beats=False)
            raise
        stage, owner = self._stage(key), self._census.owner(self._census.patients[key[0]])
        if (watch_s := backlog.watch_left_s(stage)) > self.postictal_left_s(owner) + 1:
            owner.watch_left_s = watch_s
        if (
            is_new
            and isinstance(message, Findings)
            and backlog.end_if_caught_up(stage, key[0], now)
        ):
            self._forget_backlog(key)

    def _take_present(
        self,
        key: StreamKey,
        message: Beats | Findings | StreamEnd | Fault,
        stream: Stream,
        acquired_at: float,
        now: float,
    ) -> None:
        bed_stream, patient = self._bed_streams[key], self._census.patients[key[0]]
        if isinstance(message, Beats | Findings):
            self._follow_clock(key, patient, message.through_s, now)
        taken_for_gone = not (patient.present or patient.named)
        if (
            taken_for_gone
            and isinstance(message, Beats)
            and message.through_s > bed_stream.beats_through_s
        ):
            self._move_in(patient, stream, now)
        bed_stream.stamped, bed_stream.heard_s, bed_stream.resting = (
            stream,
            self._watchdogs.clock_s,
            False,
        )
        current = patient.present and patient.bed == stream.bed
        if current:
            patient.epoch = stream.epoch
        if isinstance(message, Fault):
            if current:
                self._watchdogs.note_fault(patient.id, message)
            return
        if isinstance(message, Beats):
            bed_stream.acquired_at = acquired_at
        if current and not (isinstance(message, Beats) and self._has_no_present(key, now)):
            self._note_progress(patient, bed_stream, message)
        try:
            stage = self._stage(key)
            if current and bed_stream.left:  # what came while they were away is over
                self._post(patient, key, stage.interrupt(), acquired_at, now)
                bed_stream.left = False
            if current and patient.watch_left_s:
                stage.continue_watch(_start_s(message), patient.watch_left_s)
                patient.watch_left_s = 0.0
            if current and patient.convulsion_at:
                (from_at, left_at), patient.convulsion_at = patient.convulsion_at, None
                if now - left_at < _ABANDONED_S:
                    stage.continue_convulsion(_start_s(message), now - from_at)
            heartbeat_s = stage.heartbeat_s
            alarms = stage.process(message)
        except Exception as error:
            self._fail(key, error, of_beats=isinstance(message, Beats))
            raise
        if isinstance(message, Beats):
            bed_stream.failures = 0
            if current and stage.heartbeat_s > heartbeat_s:
                patient.heartbeat_at, patient.has_had_beats = now, True
        if alarms and not current:  # a seizure may have been on its way when they were moved
            owner = self._census.owner(patient)
            owner.watch_left_s = max(owner.watch_left_s, stage.postictal_left_s)
        self._post(patient, key, alarms, acquired_at, now)
        if stage.ended:
            self._end(key, patient, current, now)

    def tick(self, now: float) -> None:
        clock_s = self._watchdogs.clock_s
        for key, bed_stream in list(self._bed_streams.items()):
            if (patient := self._census.patients.get(key[0])) is None:
                self._forget_backlog(key)
                del self._bed_streams[key]
                self._stages.pop(key, None)
            elif not bed_stream.ended:
                try:
                    self._tend(key, bed_stream, patient, now)
                except Exception as error:
                    self._fail(key, error, of_beats=True)
        for patient in self._census.patients.values():
            if patient.carried_until_s is not None and clock_s >= patient.carried_until_s:
                self._end_carried(patient, now)

    def conditions(self) -> dict[str, WatchdogCondition]:
        """What is wrong with the backlogs, which their previews would hide."""
        streams = self._bed_streams.values()
        lost_s = max((each.backlog_lost_s for each in streams), default=-math.inf)
        backlogs = [each.backlog for each in streams if each.backlog is not None]
        return unjudged(backlogs, lost_s, self._watchdogs.clock_s)

    def bed_stream(self, patient: AdmissionState) -> BedStream | None:
        key = self._current(patient)
        return None if key is None else self._bed_streams[key]

    def postictal_left_s(self, patient: AdmissionState, *, own_only: bool = False) -> float:
        """With `own_only`, counting only the seizures found in this very stream."""
        key = self._current(patient)
        left_s = self._stage(key).watch_left_s(own_only=own_only) if key else 0.0
        return left_s if own_only else max(patient.watch_left_s, left_s)

    def unplug(self, patient: AdmissionState, now: float, *, carry: bool) -> None:
        """They are leaving the bed. With `carry`, their heart's alarms stay open and go too."""
        patient.watch_left_s = self.postictal_left_s(patient)
        if (current := self._current(patient)) and (for_s := self._stage(current).convulsing_for_s):
            patient.convulsion_at = (now - for_s, now)
        for key, bed_stream in self._bed_streams.items():
            if key[:2] == (patient.id, patient.bed) and not bed_stream.ended:
                bed_stream.resting = True
                for alarm in self._stage(key).interrupt():
                    if carry and not is_about_the_bed(alarm):
                        patient.carried.append(alarm.alarm_id)
                        alarm = replace(alarm, ended_s=None)
                    self._post(patient, key, [alarm], bed_stream.acquired_at, now)
                bed_stream.left = True
        patient.carried_until_s = None
        self._watchdogs.forget(patient.id)
        self._census.note_leaving(patient, now)

    def reload(self, patient: AdmissionState) -> None:
        """Have their stages carry on under their new limits."""
        for key in [key for key in self._stages if key[0] == patient.id]:
            self._bed_streams[key].saved = self._stages.pop(key).save()
            if backlog := self._backlogs.pop(key, None):
                backlog.save()

    def save(self) -> None:
        for key, stage in list(self._stages.items()):
            try:
                self._bed_streams[key].saved = stage.save()
            except Exception as error:
                self._fail(key, error, of_beats=True)
        for backlog in self._backlogs.values():
            backlog.save()

    def _end_carried(self, patient: AdmissionState, now: float) -> None:
        """The new stage has had time to raise again whatever still holds."""
        alarm_list, carried = self._paging.alarm_list, patient.carried
        for listed in alarm_list.open():
            goes_on = listed.alarm.alarm_id in carried and listed.alarm.ended_s is None
            if goes_on and not alarm_list.hand_over(listed, carried):
                alarm_list.end(listed, now)
        patient.carried, patient.carried_until_s = [], None

    def _current(self, patient: AdmissionState) -> StreamKey | None:
        key = (patient.id, patient.bed, patient.epoch)
        return key if key in self._bed_streams and not self._bed_streams[key].ended else None

    def _move_in(self, patient: AdmissionState, stream: Stream, now: float) -> None:
        census, clock_s = self._census, self._watchdogs.clock_s
        if not census.has_left(stream.bed, patient.id):
            if not patient.present or (patient.bed != stream.bed and not patient.named):
                census.enter(patient, stream.bed, now)
            patient.heard_s = patient.findings_heard_s = max(patient.heard_s, clock_s)
            patient.recording_over = False
            # Nobody will come to discharge a stream that this one has taken the place of.
            for other in census.present(stream.bed):
                if other is not patient and not other.named and clock_s - other.heard_s > 3:
                    self._watchdogs.forget(other.id)
                    census.close(other, now)

    def _follow_clock(
        self, key: StreamKey, patient: AdmissionState, through_s: float, now: float
    ) -> None:
        bed_stream = self._bed_streams[key]
        if is_back_from_the_future(bed_stream.stamped, bed_stream.furthest_s, through_s, now):
            patient.watch_left_s = self.postictal_left_s(patient)
            self._forget_stage(key)
            bed_stream.furthest_s = bed_stream.beats_through_s = (
                bed_stream.findings_through_s
            ) = -math.inf
        bed_stream.furthest_s = max(bed_stream.furthest_s, through_s)

    def _stage(self, key: StreamKey) -> AlarmStage:
        if (stage := self._stages.get(key)) is None:
            bed_stream, stage = self._bed_streams[key], self._new_stage(key)
            if bed_stream.saved is not None:
                try:
                    stage.restore(bed_stream.saved)
                except SavedStateError as error:
                    self._watchdogs.note_fault(key[0], Fault("alerts", str(error)))
                    self._forget_stage(key)
            self._stages[key] = stage
        return stage

    def _new_stage(self, key: StreamKey) -> AlarmStage:
        limits = self._census.limits.of(self._census.patients[key[0]])
        return AlarmStage(replace(self._bed_streams[key].stamped, admission=key[0]), limits)

    def _pass_over(self, key: StreamKey, preview: Beats | Findings) -> None:
        bed_stream, stage, until_s = self._bed_streams[key], self._stage(key), preview.through_s
        if until_s - stage.through_s > JUMP_S:
            if bed_stream.backlog is None:
                bed_stream.backlog = BacklogState(stage.branch().save(), stage.through_s)
            bed_stream.backlog.passed_until_s = until_s
            bed_stream.backlog.waiting_from_s = self._watchdogs.clock_s
        if bed_stream.backlog is not None:
            bed_stream.backlog.previewed_s = self._watchdogs.clock_s
            if isinstance(preview, Findings):
                bed_stream.backlog.note_preview(preview)

    def _backlog(self, key: StreamKey, state: BacklogState) -> Backlog:
        if key not in self._backlogs:
            post = partial(self._post, self._census.patients[key[0]], key)
            self._backlogs[key] = Backlog(
                state, self._new_stage(key), self._paging.alarm_list, post
            )
        return self._backlogs[key]

    def _has_no_present(self, key: StreamKey, now: float) -> bool:
        """Whether only old signal comes from this bed, while others have a preview."""
        bed_stream = self._bed_streams[key]
        return (
            self._watchdogs.clock_s - self._previewed_s < _PREVIEW_LASTS_S
            and bed_stream.backlog is None
            and bed_stream.stamped.origin is Origin.LIVE
            and now - bed_stream.acquired_at > self._late_after_s
        )

    def _forget_backlog(self, key: StreamKey) -> None:
        self._bed_streams[key].backlog = None
        self._backlogs.pop(key, None)

    def _note_progress(
        self, patient: AdmissionState, bed_stream: BedStream, message: Beats | Findings | StreamEnd
    ) -> None:
        clock_s = self._watchdogs.clock_s
        if isinstance(message, StreamEnd):
            patient.recording_over = True
        elif isinstance(message, Findings):
            if message.through_s > bed_stream.findings_through_s:
                bed_stream.findings_through_s, patient.findings_heard_s = message.through_s, clock_s
                self._watchdogs.note_working(patient.id, FINDING_STAGES)
        elif message.through_s > bed_stream.beats_through_s and any(map(_is_signal, message.items)):
            bed_stream.beats_through_s = message.through_s
            if clock_s - patient.heard_s > FAILOVER_S:
                patient.findings_heard_s = clock_s
            patient.heard_s = clock_s
            if patient.carried and patient.carried_until_s is None:
                patient.carried_until_s = clock_s + _CARRIED_S
            self._watchdogs.note_working(patient.id, (*BEAT_STAGES, "alerts"))

    def _tend(
        self, key: StreamKey, bed_stream: BedStream, patient: AdmissionState, now: float
    ) -> None:
        clock_s = self._watchdogs.clock_s
        backlog = bed_stream.backlog and self._backlog(key, bed_stream.backlog)
        if backlog:
            backlog.tend(self._stage(key), clock_s - _ABANDONED_S, now)
        if bed_stream.resting:
            return
        if clock_s - bed_stream.heard_s > _ABANDONED_S:
            # An admitted bed's alarms outlast its signal; nobody would come to end these.
            expected = patient.present and patient.admission.admitted
            if not expected or key != self._current(patient):
                bed_stream.resting = True
                self._post(patient, key, self._stage(key).interrupt(), bed_stream.acquired_at, now)
                return
        if patient.present and clock_s - patient.findings_heard_s > FAILOVER_S:
            self._post(patient, key, self._stage(key).stop_waiting(), bed_stream.acquired_at, now)
            if backlog:
                backlog.stop_waiting(now)

    def _post(
        self,
        patient: AdmissionState,
        key: StreamKey,
        alarms: Iterable[Alarm],
        acquired_at: float,
        now: float,
    ) -> None:
        happened_at = min(acquired_at, now)
        late = now - happened_at > self._late_after_s
        for alarm in alarms:
            owner = self._census.owner(patient)
            if is_about_the_bed(alarm):
                gone = (
                    not patient.present or patient.bed != alarm.bed or self._bed_streams[key].left
                )
                bed = alarm.bed
            else:
                gone, bed = not owner.present, owner.bed if owner.present else alarm.bed
            rate_bpm = None if late else self._stage(key).heart_rate_bpm
            alarm = replace(alarm, bed=bed, late=late, heart_rate_bpm=rate_bpm)
            listed = self._paging.alarm_list.post(alarm, now, happened_at, dismissed=gone)
            if owner.standby and happened_at < owner.standby.from_at:  # no standby excuses that
                listed.since_at = min(listed.since_at, happened_at)
            self._paging.consider(listed, now)

    def _end(self, key: StreamKey, patient: AdmissionState, current: bool, now: float) -> None:
        bed_stream = self._bed_streams[key]
        if bed_stream.backlog is not None:
            self._backlog(key, bed_stream.backlog).interrupt(now)
        self._forget_backlog(key)
        del self._stages[key]
        bed_stream.saved, bed_stream.ended = None, True
        if current:
            self._watchdogs.forget(patient.id)
            for listed in self._paging.alarm_list.open(patient.id):
                self._paging.alarm_list.end(listed, now)
            self._census.close(patient, now)

    def _fail(self, key: StreamKey, error: Exception, *, of_beats: bool) -> None:
        """A stage that fails only on findings is kept, since it still watches the heart."""
        bed_stream = self._bed_streams[key]
        self._watchdogs.note_fault(key[0], Fault("alerts", f"{type(error).__name__}: {error}"))
        bed_stream.failures += of_beats
        if bed_stream.failures >= _FAILURES_BEFORE_FORGETTING:
            self._forget_stage(key)

    def _forget_stage(self, key: StreamKey) -> None:
        bed_stream, patient = self._bed_streams[key], self._census.patients[key[0]]
        bed_stream.saved, bed_stream.failures = None, 0
        self._stages.pop(key, None)
        self._forget_backlog(key)
        patient.carried = [
            listed.alarm.alarm_id
            for listed in self._paging.alarm_list.open(patient.id)
            if not self._paging.alarm_list.is_of_watchdog(listed)
            and STAFF not in listed.alarm.detectors
        ]


def is_about_the_bed(alarm: Alarm) -> bool:
    """Such an alarm stays behind when its patient moves."""
    return alarm.kind in SIGNAL_LOSS or alarm.kind is AlarmKind.SYSTEM


def _is_signal(item: Beat | Second) -> bool:
    return isinstance(item, Beat) or item.quality is not Quality.MISSING


def _start_s(message: Beats | Findings | StreamEnd) -> float:
    if isinstance(message, Beats) and message.items:
        return message.items[0].known_s
    return message.through_s
