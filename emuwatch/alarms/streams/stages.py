"""An alarm stage for each stream. A stage can be lost, since the patient's record has the rest."""

import math

from msgspec import Struct
from msgspec.structs import replace

from emuwatch.alarms.health.watchdogs import Watchdogs
from emuwatch.alarms.paging.alarm_list import AlarmList, StreamKey
from emuwatch.alarms.patients.census import Census
from emuwatch.alarms.patients.patient import Patient
from emuwatch.alarms.stage import AlarmStage
from emuwatch.alarms.streams.backlog import Backlog
from emuwatch.messages.health import Fault
from emuwatch.messages.stream import Stream
from emuwatch.saved_state import SavedStateError

_FAILURES_BEFORE_FORGETTING = 3


class BedStream(Struct):
    """One admission's stream from one bed. Its `heard_s` is on the watchdogs' clock."""

    stamped: Stream
    """As its publisher names it, which is how the other services know it."""
    saved: bytes | None = None
    heard_s: float = 0.0
    acquired_at: float = 0.0
    beats_through_s: float = -math.inf
    findings_through_s: float = -math.inf
    resting: bool = False
    """Whether it has gone quiet, and has nothing left to be decided."""
    ended: bool = False
    failures: int = 0
    told: tuple[str, str] | None = None
    """The age band and sensitivity that its predictor started with, or was last sent."""
    told_s: float = -math.inf
    backlog: Backlog | None = None
    """Set while a preview runs ahead of it."""


class Stages:
    def __init__(
        self,
        streams: dict[StreamKey, BedStream],
        census: Census,
        alarm_list: AlarmList,
        watchdogs: Watchdogs,
    ) -> None:
        self.streams = streams
        self._census = census
        self._alarm_list = alarm_list
        self._watchdogs = watchdogs
        self._stages: dict[StreamKey, AlarmStage] = {}

    def of(self, patient: Patient, key: StreamKey) -> AlarmStage:
        if (stage := self._stages.get(key)) is None:
            bed_stream = self.streams[key]
            stream = replace(bed_stream.stamped, admission=key.admission)
            stage = AlarmStage(stream, self._census.limits.of(patient))
            if bed_stream.saved is not None:
                try:
                    stage.restore(bed_stream.saved)
                except SavedStateError as error:
                    self._watchdogs.note_fault(patient.id, Fault("alerts", str(error)))
                    self.reset(patient, key)
            self._stages[key] = stage
        return stage

    def keys(self, patient: Patient) -> list[StreamKey]:
        return [key for key in self.streams if self._census.patient_of(key.admission) is patient]

    def reset(self, patient: Patient, key: StreamKey) -> None:
        """Start the stream afresh. The next stage to show the patient goes on with its alarms."""
        bed_stream = self.streams[key]
        bed_stream.saved, bed_stream.failures = None, 0
        bed_stream.beats_through_s = bed_stream.findings_through_s = -math.inf
        self._stages.pop(key, None)
        for listed in self._alarm_list.of(patient.id):
            if listed.source == key:
                listed.source = None

    def forget(self, key: StreamKey) -> None:
        del self.streams[key]
        self._stages.pop(key, None)

    def reload(self, patient: Patient) -> None:
        """Have their stages carry on under their new limits."""
        for key in self.keys(patient):
            if key in self._stages:
                self.streams[key].saved = self._stages.pop(key).save()

    def shorten_watch(self, patient: Patient) -> None:
        """Their stages forget the watch that they were told of, and are told the record's anew."""
        for key in self.keys(patient):
            self.of(patient, key).drop_continued_watch()

    def save(self) -> None:
        for key, stage in list(self._stages.items()):
            if patient := self._census.patient_of(key.admission):
                try:
                    self.streams[key].saved = stage.save()
                except Exception as error:
                    self.fail(patient, key, error)

    def fail(self, patient: Patient, key: StreamKey, error: Exception, counts: bool = True) -> None:
        """Raise a `system` alarm for the bed. A few failures that count reset the stage."""
        self._watchdogs.note_fault(patient.id, Fault("alerts", f"{type(error).__name__}: {error}"))
        self.streams[key].failures += counts
        if self.streams[key].failures >= _FAILURES_BEFORE_FORGETTING:
            self.reset(patient, key)
