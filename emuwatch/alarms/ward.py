"""All that the alerts service decides. It is told the time, and does no I/O."""

import math

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.alarms.admissions.census import AdmissionState, Census, CensusState
from emuwatch.alarms.commands import Commands, CommandsState
from emuwatch.alarms.paging.alarm_list import urgency
from emuwatch.alarms.paging.dispatch import Attempt
from emuwatch.alarms.paging.escalation import BedContext, Paging, PagingState
from emuwatch.alarms.streams import BedStream, StreamKey, Streams
from emuwatch.alarms.watchdogs import Watchdogs, WatchdogState, Watched
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import AnyCommand
from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.kinds import SIGNAL_LOSS, Concern, kinds_about
from emuwatch.messages.signal import Beats, StreamEnd
from emuwatch.messages.ward import Alarm, AlarmKind, BedStatus, WardStatus

_STATE_VERSION = 1
_NEVER_PAUSED = (AlarmKind.ASYSTOLE, AlarmKind.SYSTEM)
_WATCHED = kinds_about(Concern.HEART, Concern.SIGNAL)


class _State(Struct):
    census: CensusState = field(default_factory=CensusState)
    bed_streams: dict[StreamKey, BedStream] = field(default_factory=dict, name="feeds")
    paging: PagingState = field(default_factory=PagingState)
    watchdogs: WatchdogState = field(default_factory=WatchdogState)
    commands: CommandsState = field(default_factory=CommandsState, name="orders")
    ticked_at: float = -math.inf


class Ward:
    """Give it each message, `tick` it a few times a second, and send its `attempts`.

    `worker` is the name on this process's own heartbeats.
    """

    def __init__(
        self, config: WardConfig, worker: str, now: float, saved: bytes | None = None
    ) -> None:
        state = _State() if saved is None else saved_state.unpack(saved, _STATE_VERSION, _State)
        self._config, self._state = config, state
        self._unsent: list[Envelope] = []
        census = self._census = Census(config, state.census, self._publish)
        paging = self._paging = Paging(config, state.paging, self._publish, self._context)
        watchdogs = self._watchdogs = Watchdogs(config, state.watchdogs, worker, now)
        streams = Streams(state.bed_streams, census, paging, watchdogs, config.late_after_s)
        self._streams = streams
        self._commands = Commands(
            config, state.commands, census, streams, paging, watchdogs, self._unsent.append
        )
        self._now = now

    @property
    def listening(self) -> bool:
        """Whether it is up to date with its input."""
        return self._watchdogs.listening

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
                patient.paused_until_at -= back_s
        self._state.ticked_at = now
        census.forget_old(now)
        streams.tick(now)
        beds = [
            Watched(patient, census.limits(patient).no_data, streams.postictal_left_s(patient))
            for patient in census.present()
        ]
        self._paging.tick(self._watchdogs.tick(beds, now, kafka_stuck_s), now)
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
        return saved_state.pack(_STATE_VERSION, self._state)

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

    def _context(self, alarm: Alarm) -> BedContext:
        if (patient := self._census.patients.get(alarm.admission or "")) is None:
            return BedContext()
        if alarm.kind not in SIGNAL_LOSS:
            patient = self._census.admitted_as(patient)
        admitted = patient.admission.admitted
        postictal = alarm.kind in _WATCHED and self._streams.postictal_left_s(patient) > 0
        withheld = None
        if self._paging.alarm_list.alarms[alarm.alarm_id].dismissed:
            withheld = "discharged"
        elif alarm.kind in SIGNAL_LOSS and not (admitted or patient.has_had_beats or postictal):
            withheld = "empty bed"
        elif self._now < patient.paused_until_at and alarm.kind not in _NEVER_PAUSED:
            withheld = None if postictal else "paused"
        return BedContext(withheld, admitted, postictal)

    def _bed_status(self, bed: str, patient: AdmissionState | None, now: float) -> BedStatus:
        if patient is None:
            preset = self._config.preset_for(bed)
            return BedStatus(bed=bed, admission=None, admitted=False, preset=preset)
        paused = now < patient.paused_until_at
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
        )
