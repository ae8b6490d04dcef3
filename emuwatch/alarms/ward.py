"""All that the alerts service decides. It is told the time, and does no I/O."""

import math

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.alarms.streams import SIGNAL_LOSS, Bedside, Feed, FeedKey
from emuwatch.alarms.paging.alarm_list import urgency
from emuwatch.alarms.admissions.census import Census, CensusState, Patient
from emuwatch.alarms.commands import Orders, OrdersState
from emuwatch.alarms.paging.escalation import Attempt, Circumstances, Paging, PagingState
from emuwatch.alarms.watchdogs import Watchdogs, WatchdogState, Watched
from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import AnyCommand
from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.signal import Beats, StreamEnd
from emuwatch.messages.ward import Alarm, AlarmKind, BedStatus, WardStatus
from emuwatch.config.ward_file import WardConfig

_STATE_VERSION = 1
_NEVER_PAUSED = (AlarmKind.ASYSTOLE, AlarmKind.SYSTEM)
_WATCHED = (AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA, AlarmKind.TACHYCARDIA, *SIGNAL_LOSS)


class _State(Struct):
    census: CensusState = field(default_factory=CensusState)
    feeds: dict[FeedKey, Feed] = field(default_factory=dict)
    paging: PagingState = field(default_factory=PagingState)
    watchdogs: WatchdogState = field(default_factory=WatchdogState)
    orders: OrdersState = field(default_factory=OrdersState)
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
        self._said: list[Envelope] = []
        census = self._census = Census(config, state.census, self._publish)
        paging = self._paging = Paging(config, state.paging, self._publish, self._circumstances)
        watchdogs = self._watchdogs = Watchdogs(config, state.watchdogs, worker, now)
        bedside = Bedside(state.feeds, census, paging, watchdogs, config.late_after_s)
        self._bedside = bedside
        self._orders = Orders(
            config, state.orders, census, bedside, paging, watchdogs, self._said.append
        )
        self._now = now

    @property
    def listening(self) -> bool:
        """Whether it is up to date with its input."""
        return self._watchdogs.listening

    def handle(self, envelope: Envelope, now: float) -> None:
        self._now, message = now, envelope.payload
        if isinstance(message, Beats | Findings | StreamEnd | Fault) and envelope.stream:
            self._bedside.take(message, envelope.stream, envelope.acquired_at or now, now)
        elif isinstance(message, Heartbeat):
            self._watchdogs.hear(message)
        elif isinstance(message, AnyCommand):
            self._orders.take(message, now)

    def tick(self, now: float, kafka_stuck_s: float = 0.0) -> None:
        self._now, census, bedside = now, self._census, self._bedside
        if (back_s := self._state.ticked_at - now) > 0:  # or this host's clock is behind the last's
            self._paging.rewind(back_s)
            for patient in census.present():
                patient.paused_until_at -= back_s
        self._state.ticked_at = now
        census.forget_old(now)
        bedside.tick(now)
        beds = [
            Watched(patient, census.limits(patient).no_data, bedside.postictal_left_s(patient))
            for patient in census.present()
        ]
        self._paging.tick(self._watchdogs.tick(beds, now, kafka_stuck_s), now)
        self._orders.tick()

    def attempts(self, now: float) -> list[Attempt]:
        """The pages to start sending. Each must be answered through `report`."""
        return self._paging.attempts(now)

    def report(self, attempt: Attempt, error: str | None, now: float) -> None:
        self._paging.report(attempt, error, now)
        self._orders.note_result(attempt, error)

    def said(self) -> list[Envelope]:
        """What there is to publish since this was last called, in order."""
        said = self._said.copy()
        self._said.clear()
        return said

    def status(self, now: float) -> WardStatus:
        return WardStatus(
            at=now,
            beds=[self._bed_status(*each, now) for each in self._census.occupants().items()],
            alarms=sorted((entry.alarm for entry in self._paging.board.open()), key=urgency),
            pages_in_flight=self._paging.in_flight,
            pages_failing=self._paging.failing,
        )

    def save(self) -> bytes:
        self._bedside.save()
        return saved_state.pack(_STATE_VERSION, self._state)

    def _publish(self, payload: Payload) -> None:
        """Revisions of one alarm that follow each other at once go out as the last of them."""
        last = self._said[-1].payload if self._said else None
        if (
            isinstance(last, Alarm)
            and isinstance(payload, Alarm)
            and last.alarm_id == payload.alarm_id
        ):
            self._said.pop()
        self._said.append(Envelope(payload))

    def _circumstances(self, alarm: Alarm) -> Circumstances:
        if (patient := self._census.patients.get(alarm.admission or "")) is None:
            return Circumstances()
        if alarm.kind not in SIGNAL_LOSS:
            patient = self._census.admitted_as(patient)
        admitted = patient.admission.admitted
        postictal = alarm.kind in _WATCHED and self._bedside.postictal_left_s(patient) > 0
        withheld = None
        if self._paging.board.entries[alarm.alarm_id].dismissed:
            withheld = "discharged"
        elif alarm.kind in SIGNAL_LOSS and not (admitted or patient.has_had_beats or postictal):
            withheld = "empty bed"
        elif self._now < patient.paused_until_at and alarm.kind not in _NEVER_PAUSED:
            withheld = None if postictal else "paused"
        return Circumstances(withheld, admitted, postictal)

    def _bed_status(self, bed: str, patient: Patient | None, now: float) -> BedStatus:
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
            postictal_left_s=self._bedside.postictal_left_s(patient),
            paused_until_at=patient.paused_until_at if paused else None,
            paused_by=patient.paused_by if paused else None,
            own_limits=patient.own_limits_text,
            pause_reason=patient.pause_reason if paused else "",
        )
