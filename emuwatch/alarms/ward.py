"""All that the alerts service decides. It is told the time, and does no I/O."""

import math

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.alarms.health.watchdogs import Watchdogs, WatchdogState
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import urgency
from emuwatch.alarms.paging.answers import SentPage, SentPages
from emuwatch.alarms.paging.chain import Paging, PagingState
from emuwatch.alarms.paging.dispatch import NO_ADVICE, Advice, Attempt
from emuwatch.alarms.paging.policy import BedContext
from emuwatch.alarms.paging.reports import Report
from emuwatch.alarms.patients.census import Census, CensusState
from emuwatch.alarms.patients.marks import Marks
from emuwatch.alarms.patients.patient import Patient
from emuwatch.alarms.patients.presence import Presence
from emuwatch.alarms.staff.admitting import Admitting
from emuwatch.alarms.staff.commands import Commands, CommandsState
from emuwatch.alarms.streams.leads import Leads
from emuwatch.alarms.streams.streams import Streams, StreamsState
from emuwatch.alarms.ward_formats import VERSION, migrations
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import AnyCommand, SetSensitivity
from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.signal import Beats, StreamEnd
from emuwatch.messages.ward import Alarm, BedStatus, Occupancy, WardStatus

_TELL_AGAIN_S = 600.0
"""A predictor that has lost its state learns an admission's sensitivity again within this."""
_OF_A_STREAM = Beats | Findings | StreamEnd | Fault


class _State(Struct):
    census: CensusState = field(default_factory=CensusState)
    streams: StreamsState = field(default_factory=StreamsState)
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
        self._state = state
        self._unsent: list[Envelope] = []
        self._under_way: set[str] = set()
        self._watchdogs = Watchdogs(config, state.watchdogs, worker, now)
        self._assemble(config)

    def follow(self, config: WardConfig, now: float) -> None:
        """Go on under a changed ward file, which may have mended a route."""
        self._streams.stages.save()
        self._assemble(config)
        self._paging.dispatch.try_afresh(now)

    def _assemble(self, config: WardConfig) -> None:
        state, watchdogs = self._state, self._watchdogs
        self._config = watchdogs.config = config
        census = self._census = Census(config, state.census, self._publish)
        paging = Paging(config, state.paging, self._publish, self._context, self._under_way)
        self._paging = paging
        streams = Streams(state.streams, census, paging, watchdogs, config.late_after_s)
        self._streams, alarm_list, send = streams, paging.alarm_list, self._unsent.append
        presence = self._presence = Presence(alarm_list)
        marks = self._marks = Marks(paging, streams.stages.shorten_watch)
        leads = self._leads = Leads(census, streams, paging, watchdogs, presence, send)
        admitting = Admitting(config, census, leads, streams.stages, alarm_list)
        self._commands = Commands(
            config, state.commands, census, leads, streams, paging, admitting, presence, marks, send
        )
        self.sent_pages = SentPages(state.sent_pages, self._publish, self._commands.take)

    @property
    def listening(self) -> bool:
        """Whether it is up to date with its input."""
        return self._watchdogs.listening

    @property
    def beds_watched(self) -> int:
        return len(self._census.present())

    @property
    def assigned(self) -> dict[str, str]:
        return self._paging.rota.assigned

    def can_page(self, now: float) -> bool:
        return self._paging.can_page(self._census.occupants(), now)

    def handle(self, envelope: Envelope, now: float) -> None:
        """An `Occupancy` is one that this ward announced before it lost its state."""
        message, stream = envelope.payload, envelope.stream
        if isinstance(message, _OF_A_STREAM) and stream:
            acquired_at = envelope.acquired_at - self._watchdogs.skew_s(stream.bed)
            self._streams.take(message, stream, acquired_at if envelope.acquired_at else now, now)
        elif isinstance(message, Heartbeat):
            self._watchdogs.hear(message, now)
        elif isinstance(message, Occupancy):
            self._census.recover(message, now)
        elif isinstance(message, AnyCommand):
            self._commands.take(message, now)
            self._show(now)

    def tick(self, now: float, kafka_stuck_s: float = 0.0) -> None:
        census = self._census
        if (back_s := self._state.ticked_at - now) > 0:  # or this host's clock is behind the last's
            self._paging.rewind(back_s)
            for patient in census.present():
                patient.rewind(back_s)
        self._state.ticked_at = now
        census.forget_old(now)
        self._streams.tick(now)
        for patient in census.present():
            if patient.present:  # the one before may have taken their bed
                self._presence.follow_standby(patient, now)
                self._leads.follow(patient, now)
                self._tell_predictor(patient, now)
        beds = [(patient, census.limits.of(patient).no_data) for patient in census.present()]
        self._watchdogs.tick(beds, now, kafka_stuck_s)
        if self.listening:  # until then, commands that it had carried out may be yet to come again
            census.stamps.tick(now)
        self._show(now)
        self._commands.drills.tick(now)
        self._paging.tick(now)

    def attempts(self, now: float) -> list[Attempt]:
        """The pages to start sending. Each must be answered through `report`."""
        return self._paging.sending.attempts(now)

    def report(
        self, attempt: Attempt, error: str | None, now: float, advice: Advice = NO_ADVICE
    ) -> None:
        self._paging.sending.report(attempt, error, now, advice)
        self._commands.drills.note_result(attempt, error)

    def take_messages(self) -> list[Envelope]:
        """What there is to publish since this was last called, in order."""
        unsent = self._unsent.copy()
        self._unsent.clear()
        return unsent

    def status(self, now: float) -> WardStatus:
        rota = self._paging.rota
        return WardStatus(
            at=now,
            beds=[self._bed_status(*each, now) for each in self._census.occupants().items()],
            alarms=sorted((listed.shown for listed in self._paging.alarm_list.open()), key=urgency),
            pages_in_flight=self._paging.in_flight,
            pages_failing=self._paging.failing,
            preset=self._config.preset,
            shadow=self._config.in_shadow(None),
            on_duty={name: name in rota.on_duty(now) for name in rota.assignable},
        )

    def save(self) -> bytes:
        self._streams.stages.save()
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

    def _show(self, now: float) -> None:
        reports = self._watchdogs.reports() | self._streams.reports()
        for patient in self._census.present():
            reports |= self._marks.follow(patient, self._census.limits.of(patient), now)
            reports |= self._conflict(patient)
        self._paging.show(reports, now)

    def _tell_predictor(self, patient: Patient, now: float) -> None:
        """It starts from the bed's preset, so it is told only of a difference or a change."""
        if (stream := self._streams.original(patient)) is None or patient.recording_over:
            return
        rule, clock_s = self._census.limits.of(patient).seizure, self._watchdogs.clock_s
        wanted = (rule.age_band, rule.sensitivity)
        usual = self._config.preset_limits[self._config.preset_for(patient.leads_bed)].seizure
        is_usual = wanted == (usual.age_band, usual.sensitivity)
        if stream.told is None and is_usual:
            stream.told = wanted
        if wanted != stream.told or (not is_usual and clock_s - stream.told_s >= _TELL_AGAIN_S):
            stream.told, stream.told_s = wanted, clock_s
            command = SetSensitivity(
                command_id=identifier(patient.admission_id, *wanted, now),
                user="alerts",
                issued_at=now,
                bed=patient.leads_bed,
                age_band=rule.age_band,
                sensitivity=rule.sensitivity,
            )
            self._unsent.append(Envelope(command, stream.stamped, now))

    def _conflict(self, patient: Patient) -> dict[str, Report]:
        """An acknowledgement settles it: the admission keeps what it has."""
        if not (conflict := self._census.limits.conflict(patient)):
            return {}
        key = f"limits {patient.admission_id} {patient.leads_bed} {identifier(conflict)}"
        ongoing = self._paging.alarm_list.ongoing(patient.id)
        if any(each.source == key and each.shown.acknowledged_at for each in ongoing):
            self._census.limits.accept_conflict(patient)
            return {}
        return {key: patient.report(conflict)}

    def _context(self, patient_id: str) -> BedContext | None:
        if (patient := self._census.patients.get(patient_id)) is None:
            return None
        standby, mark = patient.standby, patient.mark
        return BedContext(
            limits=self._census.limits.of(patient),
            admitted=patient.admission.admitted,
            postictal=patient.watch_left_s > 0,
            empty=patient.empty,
            paused_until_at=patient.paused_until_at,
            standby_from_at=standby.from_at if standby else math.inf,
            leads_off_at=standby.leads_off_at if standby else math.inf,
            back_at=patient.back_at,
            marked_by=mark.by if mark else None,
            marked_at=mark.at + mark.late_s if mark else -math.inf,
            leaving=self._leads.is_leaving(patient, self._state.ticked_at),
            moving_to=patient.moving_from and patient.bed,
        )

    def _bed_status(self, bed: str, patient: Patient | None, now: float) -> BedStatus:
        usual, shadow = self._config.preset_for(bed), self._config.in_shadow(bed)
        cover = self._paging.rota.cover(bed, now)
        if patient is None:
            return BedStatus(
                bed=bed,
                admission=None,
                admitted=False,
                preset=usual,
                default_preset=usual,
                empty=True,
                cover=cover,
                shadow=shadow,
            )
        paused, standby = now < patient.paused_until_at, patient.standby
        limits, own = self._census.limits.of(patient), patient.own_limits
        ended = self._marks.lately_ended(patient, now)
        settings = (f"{kind}.{key}={value}" for kind in own for key, value in own[kind].items())
        return BedStatus(
            bed=bed,
            admission=patient.admission_id,
            admitted=patient.admission.admitted,
            origin=patient.admission.origin,
            preset=patient.admission.preset,
            postictal_left_s=patient.watch_left_s,
            paused_until_at=patient.paused_until_at if paused else None,
            paused_by=patient.paused_by if paused else None,
            own_limits=", ".join(settings).lower(),
            pause_reason=patient.pause_reason if paused else "",
            sensitivity=limits.seizure.sensitivity,
            age_band=limits.seizure.age_band,
            rate_limits_bpm=(limits.bradycardia.below_bpm, limits.tachycardia.above_bpm),
            standby_until_at=standby.until_at if standby else None,
            standby_by=standby.by if standby else None,
            standby_reason=standby.reason if standby else "",
            marked_seizure_at=patient.mark.at if patient.mark else None,
            detected_seizure_at=None if patient.mark else self._marks.detected_at(patient, now),
            ended_mark_at=(ended.at, patient.marked_end_at) if ended else None,
            own_settings=own,
            default_preset=usual,
            empty=patient.empty,
            connected_at=None if patient.admission.admitted else patient.connected_at,
            cover=cover,
            shadow=shadow,
            moving_from=patient.moving_from,
            moving_to=patient.moving_from and patient.bed,
            sensors=self._streams.sensors(patient),
            late_s=self._watchdogs.late_s.get(bed),
            least_spo2=limits.desaturation.below_percent if limits.desaturation.enabled else None,
        )
