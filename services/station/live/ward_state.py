"""The ward now. A number that is not current is never given out."""

import math
from dataclasses import dataclass
from typing import Literal

from emuwatch.messages.analysis import Features, Findings
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, EcgChunk, Quality
from emuwatch.messages.stream import UNADMITTED, Origin
from emuwatch.messages.ward import Alarm, AlarmKind, BedStatus, Priority, WardStatus
from emuwatch.store.patients import Patient

from .signal import TRUSTED, BedSignal

STALE_S = 4.0
"""Leaves a second for the news to reach a screen within five."""
SCORE_LASTS_S = 20.0
"""Of signal time. Some scores come only every ten seconds."""
_FORGET_S = 600.0

State = Literal[
    "watched", "unusable", "empty", "no_data", "late", "no_beats", "no_scores", "no_alarms"
]
Risk = Literal["low", "raised", "seizure"]


@dataclass
class BedView:
    bed: str
    admission: str | None
    admitted: bool
    origin: Origin
    preset: str
    state: State
    name: str | None = None
    record_number: str | None = None
    stale_for_s: float | None = None
    heart_rate_bpm: int | None = None
    quality: Quality | None = None
    risk: Risk | None = None
    score_of_limit: float | None = None
    calibration: float | None = None
    postictal_left_s: float | None = None
    paused_left_s: float | None = None
    paused_by: str | None = None
    pause_reason: str = ""
    own_limits: str = ""


@dataclass
class OpenAlarm:
    alarm_id: str
    kind: AlarmKind
    priority: Priority
    bed: str | None
    admission: str | None
    origin: Origin
    reason: str
    announced_at: float
    ended: bool
    late: bool
    paged: bool
    delivered: bool
    withheld: str | None
    acknowledged_by: str | None


@dataclass
class WardView:
    """The ward, as a screen or the API shows it."""

    at: float
    """Unix time."""
    stale: Literal["kafka", "alerts"] | None
    """Which has gone silent. The alarms are then the last that were known."""
    stale_for_s: float | None
    database: bool
    pages_failing: int
    beds: list[BedView]
    alarms: list[OpenAlarm]


class WardState:
    """The newest that the station has heard of each bed and alarm."""

    def __init__(self) -> None:
        self.status: WardStatus | None = None
        self.patients: dict[str, Patient] = {}
        """By admission. The one thing here that comes from the database."""
        self._heard_at = self._status_at = -math.inf
        self._signals: dict[tuple[str, str, float], BedSignal] = {}
        self._current: dict[str, BedSignal] = {}

    def take(self, envelope: Envelope, now: float) -> None:
        self._heard_at = now
        message, stream = envelope.payload, envelope.stream
        if isinstance(message, WardStatus):
            self.status, self._status_at = message, min(now, message.at)
            self._forget(now)
        elif stream and isinstance(message, EcgChunk | Beats | Features | Findings):
            key = (stream.bed, stream.admission, stream.epoch)
            if (signal := self._signals.get(key)) is None or signal.went_back(envelope):
                signal = self._signals[key] = BedSignal(stream)
            signal.take(envelope, now)
            if signal.ecg_at >= self._current.setdefault(stream.bed, signal).ecg_at:
                self._current[stream.bed] = signal

    def _forget(self, now: float) -> None:
        for key, signal in list(self._signals.items()):
            if now - max(signal.ecg_at, signal.beats_at, signal.scores_at) > _FORGET_S:
                del self._signals[key]
                if self._current.get(key[0]) is signal:
                    del self._current[key[0]]

    def signal(self, bed: str) -> BedSignal | None:
        return self._current.get(bed)

    def silent(self, now: float) -> Literal["kafka", "alerts"] | None:
        if now - self._heard_at > STALE_S:
            return "kafka"
        return "alerts" if now - self._status_at > STALE_S else None

    def admissions(self) -> list[str]:
        beds = self.status.beds if self.status else []
        return [bed.admission for bed in beds if bed.admission is not None]

    def view(self, now: float, *, database: bool) -> WardView:
        status = self.status or WardStatus(at=0.0, beds=[], alarms=[])
        stale = self.silent(now)
        ongoing = {(alarm.bed, alarm.kind) for alarm in status.alarms if alarm.ended_s is None}
        beds = {bed.bed: bed for bed in status.beds}
        for name, signal in self._current.items():
            unclaimed = name not in beds or beds[name].admission is None
            if unclaimed and now - signal.ecg_at <= STALE_S and (stale or name not in beds):
                beds[name] = _unannounced(signal)
        return WardView(
            at=now,
            stale=stale,
            stale_for_s=_age(now, self._status_at) if stale else None,
            database=database,
            pages_failing=status.pages_failing,
            beds=[self._bed(bed, ongoing, now, trusted=not stale) for bed in beds.values()],
            alarms=sorted(map(_open_alarm, status.alarms), key=_urgency),
        )

    def _bed(
        self,
        bed: BedStatus,
        ongoing: set[tuple[str | None, AlarmKind]],
        now: float,
        *,
        trusted: bool,
    ) -> BedView:
        view = BedView(bed.bed, bed.admission, bed.admitted, bed.origin, bed.preset, "empty")
        if bed.admission is None:
            return view
        view.own_limits = bed.own_limits
        if patient := self.patients.get(bed.admission):
            view.name, view.record_number = patient.name, patient.record_number
        if trusted:
            view.postictal_left_s = round(bed.postictal_left_s) or None
            if bed.paused_until_at is not None:
                view.paused_left_s = max(0, round(bed.paused_until_at - now))
                view.paused_by, view.pause_reason = bed.paused_by, bed.pause_reason
        signal = self._current.get(bed.bed)
        if signal is None or now - signal.ecg_at > STALE_S:
            arriving = signal is not None and now - signal.ecg_arrived_at <= STALE_S / 2
            view.state = "late" if arriving else "no_data"
            view.stale_for_s = _age(now, signal.ecg_at) if signal else None
            return view
        if signal.stream.origin != Origin.LIVE:
            view.origin = signal.stream.origin
        if now - signal.beats_at > STALE_S:
            view.state, view.stale_for_s = "no_beats", _age(now, signal.beats_at)
            return view
        view.quality = signal.quality
        if signal.heart_rate_bpm is not None:
            view.heart_rate_bpm = round(signal.heart_rate_bpm)
        if not trusted:
            view.state = "no_alarms"
            return view
        if (bed.bed, AlarmKind.ASYSTOLE) in ongoing:
            view.heart_rate_bpm = view.heart_rate_bpm or 0
        if now - signal.scores_at > STALE_S:
            view.state, view.stale_for_s = "no_scores", _age(now, signal.scores_at)
            return view
        view.state = "watched" if signal.quality in TRUSTED else "unusable"
        view.score_of_limit = _score_of_limit(signal) if view.heart_rate_bpm else None
        if (bed.bed, AlarmKind.SEIZURE) in ongoing:
            view.risk = "seizure"
        elif (bed.bed, AlarmKind.SEIZURE_RISK) in ongoing:
            view.risk = "raised"
        elif view.score_of_limit is not None:
            view.risk = "raised" if view.score_of_limit >= 1 else "low"
        calibrations = signal.calibrations
        if calibration := calibrations.get(PAGING_DETECTOR) or next(
            iter(calibrations.values()), None
        ):
            view.calibration = round(calibration.progress, 2)
        return view


def _unannounced(signal: BedSignal) -> BedStatus:
    """A bed that sends ECG belongs on the screen, whether or not alerts has spoken of it."""
    stream = signal.stream
    admitted = not stream.admission.startswith(UNADMITTED)
    return BedStatus(
        bed=stream.bed, admission=stream.admission, admitted=admitted, origin=stream.origin
    )


def _score_of_limit(signal: BedSignal) -> float | None:
    """How near the detector that pages is to its limit."""
    shares = [
        kept[-1].value / kept[-1].limit
        for (detector, _), kept in signal.scores.items()
        if detector == PAGING_DETECTOR
        and kept
        and kept[-1].limit
        and signal.through_s - kept[-1].time_s < SCORE_LASTS_S
    ]
    return round(max(0.0, *shares), 2) if shares else None


def _age(now: float, at: float) -> float | None:
    return round(now - at, 1) if math.isfinite(at) else None


def _open_alarm(alarm: Alarm) -> OpenAlarm:
    return OpenAlarm(
        alarm_id=alarm.alarm_id,
        kind=alarm.kind,
        priority=alarm.priority,
        bed=alarm.bed,
        admission=alarm.admission,
        origin=alarm.origin,
        reason=alarm.reason,
        announced_at=alarm.announced_at or alarm.epoch + alarm.raised_s,
        ended=alarm.ended_s is not None,
        late=alarm.late,
        paged=alarm.paged,
        delivered=alarm.delivered_at is not None,
        withheld=alarm.withheld,
        acknowledged_by=alarm.acknowledged_by,
    )


def _urgency(alarm: OpenAlarm) -> tuple[int, bool]:
    """The sort is stable, so equals keep the order that alerts gave them."""
    return list(Priority).index(alarm.priority), alarm.acknowledged_by is not None
