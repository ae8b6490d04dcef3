"""All that the alerts service decides. It is told the time, and does no I/O."""

import math

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.alarms.admissions.census import Census, CensusState
from emuwatch.alarms.admissions.marks import Marks
from emuwatch.alarms.admissions.presence import Presence
from emuwatch.alarms.admissions.state import AdmissionState
from emuwatch.alarms.admitting import Admitting
from emuwatch.alarms.commands import Commands, CommandsState
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import WatchdogCondition, urgency
from emuwatch.alarms.paging.answers import SentPage, SentPages
from emuwatch.alarms.paging.dispatch import Attempt
from emuwatch.alarms.paging.escalation import Paging, PagingState
from emuwatch.alarms.paging.policy import BedContext
from emuwatch.alarms.streams import BedStream, StreamKey, Streams, is_about_the_bed
from emuwatch.alarms.ward_formats import VERSION, migrations
from emuwatch.alarms.watchdogs import Watchdogs, WatchdogState, Watched
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import AnyCommand, SetSensitivity
from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.signal import Beats, StreamEnd
from emuwatch.messages.ward import Alarm, BedStatus, WardStatus

_TELL_AGAIN_S = 600.0
"""A predictor that has lost its state learns an admission's sensitivity again within this."""


class _State(Struct):
    census: CensusState = field(default_factory=CensusState)
    bed_streams: dict[StreamKey, BedStream] = field(default_factory=dict)
    paging: PagingState = field(default_factory=PagingState)
    watchdogs: WatchdogState = field(default_factory=WatchdogState)
    commands: CommandsState = field(default_factory=CommandsState)
    sent_pages: dict[str, SentPage] = field(default_factory=dict)
    ticked_at: float = -math.inf


class Ward:
    """Give it each message, `tick` it a few times a second, and send its `attempts`.

    `worker` is the name on this process's own heartbeats.
    """

    def __init__(
        self, config: WardConfig, worker: str, now: float, saved: bytes | None = None
    ) -> None:
        state = (
            _State()
            if saved is None
            else saved_state.unpack(saved, VERSION, _State, migrations(config))
        )
        self._config, self._state = config, state
        self._unsent: list[Envelope] = []
        census = self._census = Census(config, state.census, self._publish)
        paging = self._paging = Paging(config, state.paging, self._publish, self._context)
        watchdogs = self._watchdogs = Watchdogs(config, state.watchdogs, worker, now)
        streams = Streams(state.bed_streams, census, paging, watchdogs, config.late_after_s)
        self._streams = streams
        alarm_list, send = paging.alarm_list, self._unsent.append
        presence = self._presence = Presence(census, alarm_list)
        marks = self._marks = Marks(alarm_list)
        admitting = Admitting(config, census, streams, alarm_list, watchdogs, presence, send)
        self._commands = Commands(
            config, state.commands, census, streams, paging, admitting, presence, marks, send
        )
        self.sent_pages = SentPages(state.sent_pages, self._publish, self._commands.take)
        self._now = now

    @property
    def listening(self) -> bool:
        """Whether it is up to date with its input."""
        return self._watchdogs.listening

    @property
    def beds_watched(self) -> int:
        return len(self._census.present())

    def handle(self, envelope: Envelope, now: float) -> None:
        self._now, message = now, envelope.payload
        if isinstance(message, Beats | Findings | StreamEnd | Fault) and envelope.stream:
            self._streams.take(message, envelope.stream, envelope.acquired_at or now, now)
        elif isinstance(message, Heartbeat):
            self._watchdogs.hear(message)
        elif isinstance(message, AnyCommand):
            self._commands.take(message, now)

    def tick(self, now: float, kafka_stuck_s: float = 0.0) -> None:
        self._now, census, streams = now, self._census, self._streams
        if (back_s := self._state.ticked_at - now) > 0:  # or this host's clock is behind the last's
            self._paging.rewind(back_s)
            for patient in census.present():
                patient.rewind(back_s)
        self._state.ticked_at = now
        census.forget_old(now)
        streams.tick(now)
        beds = []
        conflicts: dict[str, WatchdogCondition] = {}
        for patient in census.present():
            self._follow(patient, now)
            conflicts |= self._conflict(patient)
            limits = census.limits.of(patient)
            beds.append(Watched(patient, limits.no_data, streams.postictal_left_s(patient)))
        conditions = self._watchdogs.tick(beds, now, kafka_stuck_s)
        self._paging.tick(conditions | conflicts | streams.conditions(), now)
        self._commands.tick()

    def attempts(self, now: float) -> list[Attempt]:
        """The pages to start sending. Each must be answered through `report`."""
        return self._paging.attempts(now)

    def report(self, attempt: Attempt, error: str | None, now: float) -> None:
        self._paging.report(attempt, error, now)
        self._commands.note_result(attempt, error)

    def take_messages(self) -> list[Envelope]:
        """What there is to publish since this was last called, in order."""
        unsent = self._unsent.copy()
        self._unsent.clear()
        return unsent

    def status(self, now: float) -> WardStatus:
        return WardStatus(
            at=now,
            beds=[self._bed_status(*each, now) for each in self._census.occupants().items()],
            alarms=sorted((listed.alarm for listed in self._paging.alarm_list.open()), key=urgency),
            pages_in_flight=self._paging.in_flight,
            pages_failing=self._paging.failing,
        )

    def save(self) -> bytes:
        self._streams.save()
        return saved_state.pack(VERSION, self._state)

    def _publish(self, payload: Payload) -> None:
        """Revisions of one alarm that follow each other at once go out as the last of them."""
        last = self._unsent[-1].payload if self._unsent else None
        if (
            isinstance(last, Alarm)
            and isinstance(payload, Alarm)
            and last.alarm_id == payload.alarm_id
        ):
            self._unsent.pop()
        self._unsent.append(Envelope(payload))

    def _follow(self, patient: AdmissionState, now: float) -> None:
        limits, silent_s = self._census.limits, self._watchdogs.clock_s - patient.heard_s
        self._presence.follow_standby(patient, now)
        self._marks.follow(patient, limits.of(patient), now)
        watched = patient.admission.admitted or self._streams.postictal_left_s(patient) > max(
            0, silent_s
        )
        if not watched and self._presence.has_emptied(patient, silent_s, now) and patient.limits:
            patient.own_limits = {}  # they were a discharged patient's
            limits.give(patient, None, self._config.preset_for(patient.bed))
            self._streams.reload(patient)
        self._tell_predictor(patient, now)

    def _tell_predictor(self, patient: AdmissionState, now: float) -> None:
        """It starts from the bed's preset, so it is told only once an admission has differed."""
        if (stream := self._streams.bed_stream(patient)) is None or patient.recording_over:
            return
        rule, clock_s = self._census.limits.of(patient).seizure, self._watchdogs.clock_s
        wanted = (rule.age_band, rule.sensitivity)
        if stream.told is None:
            usual = self._config.preset_limits[self._config.preset_for(patient.bed)].seizure
            if wanted == (usual.age_band, usual.sensitivity):
                return
        if wanted != stream.told or clock_s - stream.told_s >= _TELL_AGAIN_S:
            stream.told, stream.told_s = wanted, clock_s
            command = SetSensitivity(
                command_id=identifier(patient.id, *wanted, now),
                user="alerts",
                issued_at=now,
                bed=patient.bed,
                age_band=rule.age_band,
                sensitivity=rule.sensitivity,
            )
            self._unsent.append(Envelope(command, stream.stamped, now))

    def _conflict(self, patient: AdmissionState) -> dict[str, WatchdogCondition]:
        """An acknowledgement settles it: the admission keeps what it has."""
        if not (conflict := self._census.limits.conflict(patient)):
            return {}
        key = f"limits {patient.id} {patient.bed} {identifier(conflict)}"
        listed = self._paging.alarm_list.of_watchdog(key)
        if listed is not None and listed.alarm.acknowledged_at is not None:
            self._census.limits.accept_conflict(patient)
            return {}
        origin = patient.admission.origin
        return {
            key: WatchdogCondition(conflict, bed=patient.bed, admission=patient.id, origin=origin)
        }

    def _context(self, alarm: Alarm) -> BedContext | None:
        if (patient := self._census.patients.get(alarm.admission or "")) is None:
            return None
        if not is_about_the_bed(alarm):
            patient = self._census.owner(patient)
        admitted, standby, mark = patient.admission.admitted, patient.standby, patient.mark
        limits = self._census.limits.of(patient)
        prolonged_from_at = self._now - limits.prolonged_seizure.after_s
        return BedContext(
            limits=limits,
            admitted=admitted,
            postictal=self._streams.postictal_left_s(patient) > 0,
            empty=not (admitted or patient.has_had_beats),
            paused=self._now < patient.paused_until_at,
            standby_from_at=standby.from_at if standby else math.inf,
            leads_off_at=standby.leads_off_at if standby else math.inf,
            witness=mark.by if mark and mark.at > prolonged_from_at else None,
        )

    def _bed_status(self, bed: str, patient: AdmissionState | None, now: float) -> BedStatus:
        if patient is None:
            preset = self._config.preset_for(bed)
            return BedStatus(bed=bed, admission=None, admitted=False, preset=preset)
        paused, standby = now < patient.paused_until_at, patient.standby
        limits = self._census.limits.of(patient)
        return BedStatus(
            bed=bed,
            admission=patient.id,
            admitted=patient.admission.admitted,
            origin=patient.admission.origin,
            preset=patient.admission.preset,
            postictal_left_s=self._streams.postictal_left_s(patient),
            paused_until_at=patient.paused_until_at if paused else None,
            paused_by=patient.paused_by if paused else None,
            own_limits=patient.own_limits_text,
            pause_reason=patient.pause_reason if paused else "",
            sensitivity=limits.seizure.sensitivity,
            age_band=limits.seizure.age_band,
            rate_limits_bpm=(limits.bradycardia.below_bpm, limits.tachycardia.above_bpm),
            standby_until_at=standby.until_at if standby else None,
            standby_by=standby.by if standby else None,
            standby_reason=standby.reason if standby else "",
            marked_seizure_at=patient.mark.at if patient.mark else None,
        )
