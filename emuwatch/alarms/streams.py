"""An alarm stage for each stream, and what follows a patient from one stream to the next."""

import math
from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from emuwatch.alarms.admissions.census import Census, Patient
from emuwatch.alarms.paging.escalation import Paging
from emuwatch.alarms.stage import AlarmStage
from emuwatch.alarms.watchdogs import BEAT_STAGES, FAILOVER_S, FINDING_STAGES, Watchdogs
from emuwatch.messages.analysis import Findings
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, Beats, Quality, Second, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm, AlarmKind
from emuwatch.saved_state import SavedStateError
from emuwatch.signal_clock import is_back_from_the_future

SIGNAL_LOSS = (AlarmKind.LEAD_OFF, AlarmKind.POOR_SIGNAL, AlarmKind.NO_DATA)

_CARRIED_S = 15.0
"""Long enough for a new stage to raise again any cardiac alarm that still holds."""
_ABANDONED_S = 60.0
_FAILURES_BEFORE_FORGETTING = 3


class Feed(Struct):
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


FeedKey = tuple[str, str, float]
"""Admission, bed and epoch."""


class Bedside:
    def __init__(
        self,
        feeds: dict[FeedKey, Feed],
        census: Census,
        paging: Paging,
        watchdogs: Watchdogs,
        late_after_s: float,
    ) -> None:
        self._feeds = feeds
        self._census = census
        self._paging = paging
        self._watchdogs = watchdogs
        self._late_after_s = late_after_s
        self._stages: dict[FeedKey, AlarmStage] = {}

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
        if (patient := self._census.identify(stream, acquired_at, now)) is None:
            return
        key = (patient.id, stream.bed, stream.epoch)
        if (feed := self._feeds.get(key)) is None:
            self._move_in(patient, stream, now)
            feed = self._feeds[key] = Feed(stream)
        if feed.ended:
            return
        if isinstance(message, Beats | Findings):
            self._follow_clock(key, patient, message.through_s, now)
        taken_for_gone = not (patient.present or patient.named)
        if (
            taken_for_gone
            and isinstance(message, Beats)
            and message.through_s > feed.beats_through_s
        ):
            self._move_in(patient, stream, now)
        feed.stamped, feed.heard_s, feed.resting = stream, self._watchdogs.clock_s, False
        current = patient.present and patient.bed == stream.bed
        if current:
            patient.epoch = stream.epoch
        if isinstance(message, Fault):
            if current:
                self._watchdogs.note_fault(patient.id, message)
            return
        if isinstance(message, Beats):
            feed.acquired_at = acquired_at
        if current:
            self._note_progress(patient, feed, message)
        try:
            stage = self._stage(key)
            if current and patient.watch_left_s:
                stage.continue_watch(_start_s(message), patient.watch_left_s)
                patient.watch_left_s = 0.0
            alarms = stage.process(message)
        except Exception as error:
            self._fail(key, error, of_beats=isinstance(message, Beats))
            raise
        if isinstance(message, Beats):
            feed.failures = 0
        if alarms and not current:  # a seizure may have been on its way when they were moved
            owner = self._census.admitted_as(patient)
            owner.watch_left_s = max(owner.watch_left_s, stage.postictal_left_s)
        self._post(patient, alarms, acquired_at, now)
        if stage.ended:
            self._end(key, patient, current, now)

    def tick(self, now: float) -> None:
        clock_s = self._watchdogs.clock_s
        for key, feed in list(self._feeds.items()):
            if (patient := self._census.patients.get(key[0])) is None:
                del self._feeds[key]
                self._stages.pop(key, None)
            elif not (feed.ended or feed.resting):
                try:
                    self._tend(key, feed, patient, now)
                except Exception as error:
                    self._fail(key, error, of_beats=True)
        for patient in self._census.patients.values():
            if patient.carried_until_s is not None and clock_s >= patient.carried_until_s:
                for entry in self._paging.board.open(patient.id):
                    if entry.alarm.alarm_id in patient.carried:
                        self._paging.board.end(entry, now)
                patient.carried, patient.carried_until_s = [], None

    def feed(self, patient: Patient) -> Feed | None:
        key = self._current(patient)
        return None if key is None else self._feeds[key]

    def postictal_left_s(self, patient: Patient) -> float:
        key = self._current(patient)
        return max(patient.watch_left_s, self._stage(key).postictal_left_s if key else 0.0)

    def unplug(self, patient: Patient, now: float, *, carry: bool) -> None:
        """They are leaving the bed. With `carry`, their heart's alarms stay open and go too."""
        patient.watch_left_s = self.postictal_left_s(patient)
        for key, feed in self._feeds.items():
            if key[:2] == (patient.id, patient.bed) and not feed.ended:
                feed.resting = True
                for alarm in self._stage(key).interrupt():
                    if carry and alarm.kind not in SIGNAL_LOSS:
                        patient.carried.append(alarm.alarm_id)
                        alarm = replace(alarm, ended_s=None)
                    self._post(patient, [alarm], feed.acquired_at, now)
        patient.carried_until_s = None
        self._watchdogs.forget(patient.id)
        self._census.note_leaving(patient, now)

    def reload(self, patient: Patient) -> None:
        """Have their stages carry on under their new limits."""
        for key in [key for key in self._stages if key[0] == patient.id]:
            self._feeds[key].saved = self._stages.pop(key).save()

    def save(self) -> None:
        for key, stage in list(self._stages.items()):
            try:
                self._feeds[key].saved = stage.save()
            except Exception as error:
                self._fail(key, error, of_beats=True)

    def _current(self, patient: Patient) -> FeedKey | None:
        key = (patient.id, patient.bed, patient.epoch)
        return key if key in self._feeds and not self._feeds[key].ended else None

    def _move_in(self, patient: Patient, stream: Stream, now: float) -> None:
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

    def _follow_clock(self, key: FeedKey, patient: Patient, through_s: float, now: float) -> None:
        feed = self._feeds[key]
        if is_back_from_the_future(feed.stamped, feed.furthest_s, through_s, now):
            patient.watch_left_s = self.postictal_left_s(patient)
            self._forget_stage(key)
            feed.furthest_s = feed.beats_through_s = feed.findings_through_s = -math.inf
        feed.furthest_s = max(feed.furthest_s, through_s)

    def _stage(self, key: FeedKey) -> AlarmStage:
        if (stage := self._stages.get(key)) is None:
            feed, limits = self._feeds[key], self._census.limits(self._census.patients[key[0]])
            stage = AlarmStage(replace(feed.stamped, admission=key[0]), limits)
            if feed.saved is not None:
                try:
                    stage.restore(feed.saved)
                except SavedStateError as error:
                    self._watchdogs.note_fault(key[0], Fault("alerts", str(error)))
                    self._forget_stage(key)
            self._stages[key] = stage
        return stage

    def _note_progress(
        self, patient: Patient, feed: Feed, message: Beats | Findings | StreamEnd
    ) -> None:
        clock_s = self._watchdogs.clock_s
        if isinstance(message, StreamEnd):
            patient.recording_over = True
        elif isinstance(message, Findings):
            if message.through_s > feed.findings_through_s:
                feed.findings_through_s, patient.findings_heard_s = message.through_s, clock_s
                self._watchdogs.note_working(patient.id, FINDING_STAGES)
        elif message.through_s > feed.beats_through_s and any(map(_is_signal, message.items)):
            feed.beats_through_s = message.through_s
            if clock_s - patient.heard_s > FAILOVER_S:
                patient.findings_heard_s = clock_s
            patient.heard_s = clock_s
            patient.has_had_beats |= any(isinstance(item, Beat) for item in message.items)
            if patient.carried and patient.carried_until_s is None:
                patient.carried_until_s = clock_s + _CARRIED_S
            self._watchdogs.note_working(patient.id, (*BEAT_STAGES, "alerts"))

    def _tend(self, key: FeedKey, feed: Feed, patient: Patient, now: float) -> None:
        clock_s = self._watchdogs.clock_s
        if clock_s - feed.heard_s > _ABANDONED_S:
            # An admitted bed's alarms outlast its signal; nobody would come to end these.
            expected = patient.present and patient.admission.admitted
            if not expected or key != self._current(patient):
                feed.resting = True
                self._post(patient, self._stage(key).interrupt(), feed.acquired_at, now)
                return
        if patient.present and clock_s - patient.findings_heard_s > FAILOVER_S:
            self._post(patient, self._stage(key).stop_waiting(), feed.acquired_at, now)

    def _post(
        self, patient: Patient, alarms: Iterable[Alarm], acquired_at: float, now: float
    ) -> None:
        happened_at = min(acquired_at, now)
        for alarm in alarms:
            late = now - happened_at > self._late_after_s
            owner = patient if alarm.kind in SIGNAL_LOSS else self._census.admitted_as(patient)
            alarm = replace(alarm, bed=owner.bed if owner.present else alarm.bed, late=late)
            entry = self._paging.board.post(alarm, now, happened_at, dismissed=not owner.present)
            self._paging.consider(entry, now)

    def _end(self, key: FeedKey, patient: Patient, current: bool, now: float) -> None:
        feed = self._feeds[key]
        del self._stages[key]
        feed.saved, feed.ended = None, True
        if current:
            self._watchdogs.forget(patient.id)
            for entry in self._paging.board.open(patient.id):
                self._paging.board.end(entry, now)
            self._census.close(patient, now)

    def _fail(self, key: FeedKey, error: Exception, *, of_beats: bool) -> None:
        """A stage that fails only on findings is kept, since it still watches the heart."""
        feed = self._feeds[key]
        self._watchdogs.note_fault(key[0], Fault("alerts", f"{type(error).__name__}: {error}"))
        feed.failures += of_beats
        if feed.failures >= _FAILURES_BEFORE_FORGETTING:
            self._forget_stage(key)

    def _forget_stage(self, key: FeedKey) -> None:
        feed, patient = self._feeds[key], self._census.patients[key[0]]
        feed.saved, feed.failures = None, 0
        self._stages.pop(key, None)
        patient.carried = [
            entry.alarm.alarm_id
            for entry in self._paging.board.open(patient.id)
            if entry.alarm.kind not in (AlarmKind.SYSTEM, AlarmKind.NO_DATA)
        ]


def _is_signal(item: Beat | Second) -> bool:
    return isinstance(item, Beat) or item.quality is not Quality.MISSING


def _start_s(message: Beats | Findings | StreamEnd) -> float:
    if isinstance(message, Beats) and message.items:
        return message.items[0].known_s
    return message.through_s
