"""The ward now. A number that is not current is never given out."""

import math
from collections import defaultdict
from typing import Literal

from msgspec import convert

from emuwatch.alarms.paging.policy import Hold, pause_holds, row_for
from emuwatch.config.limit_words import in_words
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import Features, Findings
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.kinds import Concern
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import UNADMITTED, Origin
from emuwatch.messages.ward import Alarm, AlarmKind, BedStatus, Priority, WardStatus
from emuwatch.store.queries.patients import Patient

from .channels import READ, believed
from .signal import TRUSTED, BedSignal
from .views import BedView, CoverView, OpenAlarm, ReadingView, WardView

STALE_S = 4.0
"""Leaves a second for the news to reach a screen within five."""
SCORE_LASTS_S = 20.0
"""Of signal time. Some scores come only every ten seconds."""
_READING_LASTS_S = 10.0
"""Of signal time, for a channel that trails the ECG however promptly it is sent."""
_FORGET_S = 600.0
_POSSIBLE_LASTS_S = 3.0
_KEPT_ALARMS = 2000

_Ongoing = dict[tuple[str | None, AlarmKind], Alarm]


class WardState:
    """The newest that the station has heard of each bed and alarm."""

    def __init__(self) -> None:
        self.status: WardStatus | None = None
        self.patients: dict[str, Patient] = {}
        """By admission. The one thing here that comes from the database."""
        self._heard_at = self._status_at = -math.inf
        self._signals: dict[tuple[str, str, float], BedSignal] = {}
        self._current: dict[str, BedSignal] = {}
        self._sensed: dict[str, BedSignal] = {}
        """Whose channels are a bed's newest, as `_current` is whose ECG is."""
        self._alarms: dict[str, Alarm] = {}

    def take(self, envelope: Envelope, now: float) -> None:
        self._heard_at = now
        message, stream = envelope.payload, envelope.stream
        if isinstance(message, WardStatus):
            self.status, self._status_at = message, min(now, message.at)
            for alarm in message.alarms:
                self._alarms.pop(alarm.alarm_id, None)
                self._alarms[alarm.alarm_id] = alarm
            self._forget(now)
        elif stream and isinstance(message, EcgChunk | Beats | Features | Findings):
            key = (stream.bed, stream.admission, stream.epoch)
            if (signal := self._signals.get(key)) is None or signal.went_back(envelope):
                signal = self._signals[key] = BedSignal(stream)
            signal.take(envelope, now)
            # One that seems yet to come is from before this host's clock was put back.
            if not signal.ecg_at < self._current.setdefault(stream.bed, signal).ecg_at <= now:
                self._current[stream.bed] = signal
            sensed = self._sensed.setdefault(stream.bed, signal)
            if not signal.channels.at < sensed.channels.at <= now:
                self._sensed[stream.bed] = signal

    def _forget(self, now: float) -> None:
        while len(self._alarms) > _KEPT_ALARMS:
            del self._alarms[next(iter(self._alarms))]
        for key, signal in list(self._signals.items()):
            heard_at = max(signal.ecg_at, signal.beats_at, signal.scores_at, signal.channels.at)
            if now - heard_at > _FORGET_S:
                del self._signals[key]
                for by_bed in (self._current, self._sensed):
                    if by_bed.get(key[0]) is signal:
                        del by_bed[key[0]]

    def signal(self, bed: str) -> BedSignal | None:
        return self._current.get(bed)

    def sensed(self, bed: str, now: float) -> BedSignal | None:
        """The stream of a bed's channels, unless they have stopped or somebody else has come."""
        signal = self._sensed.get(bed)
        if signal is None or now - signal.channels.at > STALE_S:
            return None
        ecg = self._current.get(bed, signal)
        if ecg.stream.admission != signal.stream.admission and ecg.ecg_at >= signal.channels.at:
            return None
        return signal

    def last_heard_of(self, alarm_id: str | None) -> Alarm | None:
        """An alarm that is open, or that this worker has lately seen open."""
        return self._alarms.get(alarm_id or "")

    def admission_in(self, bed: str | None) -> str | None:
        beds = self.status.beds if self.status else []
        return next((each.admission for each in beds if each.bed == bed), None)

    def silent(self, now: float) -> Literal["kafka", "alerts"] | None:
        if now - self._heard_at > STALE_S:
            return "kafka"
        return "alerts" if now - self._status_at > STALE_S else None

    def admissions(self) -> list[str]:
        beds = self.status.beds if self.status else []
        return [bed.admission for bed in beds if bed.admission is not None]

    def view(self, now: float, config: WardConfig, *, database: bool) -> WardView:
        """While alerts is silent, the ward file says what is in shadow: it may have gone live."""
        status = self.status or WardStatus(at=0.0, beds=[], alarms=[])
        stale = self.silent(now)
        ongoing = {(a.bed, a.kind): a for a in status.alarms if a.ended_s is None and not a.drill}
        beds = {bed.bed: bed for bed in status.beds}
        for name, signal in self._current.items():
            known = beds.get(name)
            unclaimed = known is None or (stale and (_is_empty(known) or known.moving_to == name))
            if unclaimed and now - signal.ecg_at <= STALE_S:
                beds[name] = _unannounced(signal, known.preset if known else status.preset)
        views = [self._bed(bed, ongoing, now, trusted=not stale) for bed in beds.values()]
        _note_shared_records(views)
        for view in views:
            bed = beds[view.bed]
            view.shadow = config.in_shadow(bed.bed) if stale else bed.shadow
            if bed.cover and not stale:
                view.cover = convert(bed.cover, CoverView, from_attributes=True)
        alarms = sorted(
            (_open_alarm(a, beds.get(a.bed or ""), config) for a in status.alarms), key=_urgency
        )
        return WardView(
            at=now,
            stale=stale,
            stale_for_s=_age(now, self._status_at) if stale else None,
            database=database,
            pages_failing=status.pages_failing,
            beds=views,
            alarms=[alarm for alarm in alarms if not alarm.drill],
            preset=status.preset,
            shadow=config.in_shadow(None) if stale else status.shadow,
            on_duty=None if stale else status.on_duty,
            drills=[alarm for alarm in alarms if alarm.drill],
            alarms_left_out=status.alarms_left_out,
        )

    def _bed(self, bed: BedStatus, ongoing: _Ongoing, now: float, *, trusted: bool) -> BedView:
        default = bed.default_preset or bed.preset
        if _is_empty(bed):
            return BedView(
                bed.bed, None, False, bed.origin, default, "empty", default_preset=default
            )
        view = BedView(bed.bed, bed.admission, bed.admitted, bed.origin, bed.preset, "no_data")
        view.default_preset, view.connected_at = default, bed.connected_at
        view.moving_from, view.moving_to = bed.moving_from, bed.moving_to
        view.own_limits, view.rate_limits_bpm = bed.own_limits, bed.rate_limits_bpm
        view.own_settings = bed.own_settings
        view.own_limits_in_words = [
            in_words({kind: {key: value}})
            for kind, keys in bed.own_settings.items()
            for key, value in keys.items()
        ]
        view.sensitivity, view.age_band = bed.sensitivity, bed.age_band
        if patient := self.patients.get(bed.admission or ""):
            view.name, view.record_number = patient.name, patient.record_number
        awaited = bed.moving_to == bed.bed
        if signal := None if awaited else self._current.get(bed.bed):
            view.overridden = [name for name, c in signal.calibrations.items() if c.overridden]
            if calibration := signal.calibrations.get(PAGING_DETECTOR):
                view.limits_by_hand = calibration.overrides
        _add_signal(view, signal, ongoing, now, trusted=trusted)
        if trusted and bed.late_s is not None and view.state == "no_data":
            view.state = "late"
        if not awaited:
            view.readings = _readings(bed, self.sensed(bed.bed, now), now, trusted=trusted)
        if trusted:
            _add_timers(view, bed, now)
            if bed.marked_seizure_at is not None:
                view.seizure_for_s = max(0, math.floor(now - bed.marked_seizure_at))
            elif seizure := ongoing.get((bed.bed, AlarmKind.SEIZURE)):
                view.seizure_for_s = _since_onset(seizure, signal, now)
                if bed.detected_seizure_at is not None:  # a convulsion's clock may be older
                    since_s = math.floor(now - bed.detected_seizure_at)
                    view.seizure_for_s = max(view.seizure_for_s, since_s)
        if awaited:
            view.state = "awaited"
        return view


def _add_timers(view: BedView, bed: BedStatus, now: float) -> None:
    view.postictal_left_s = round(bed.postictal_left_s) or None
    view.marked_seizure_at = bed.marked_seizure_at
    view.detected_seizure_at, view.ended_mark_at = bed.detected_seizure_at, bed.ended_mark_at
    if bed.paused_until_at is not None:
        view.paused_left_s = max(0, round(bed.paused_until_at - now))
        view.paused_by, view.pause_reason = bed.paused_by, bed.pause_reason
    if bed.standby_until_at is not None:
        view.state, view.stale_for_s = "standby", None
        view.standby_left_s = max(0, round(bed.standby_until_at - now))
        view.standby_by, view.standby_reason = bed.standby_by, bed.standby_reason


def _add_signal(
    view: BedView, signal: BedSignal | None, ongoing: _Ongoing, now: float, *, trusted: bool
) -> None:
    """As much as is current. The state names the first stage that is not."""
    if signal is None or now - signal.ecg_at > STALE_S:
        arriving = signal is not None and now - signal.ecg_arrived_at <= STALE_S / 2
        view.state = "late" if arriving else "no_data"
        view.stale_for_s = _age(now, signal.ecg_at) if signal else None
        return
    if signal.stream.origin != Origin.LIVE:
        view.origin = signal.stream.origin
    if now - signal.beats_at > STALE_S:
        view.state, view.stale_for_s = "no_beats", _age(now, signal.beats_at)
        return
    view.quality = signal.quality
    if signal.heart_rate_bpm is not None:
        view.heart_rate_bpm = round(signal.heart_rate_bpm)
    if not trusted:
        view.state = "no_alarms"
        return
    if (view.bed, AlarmKind.ASYSTOLE) in ongoing:
        view.heart_rate_bpm = view.heart_rate_bpm or 0
    if now - signal.scores_at > STALE_S:
        view.state, view.stale_for_s = "no_scores", _age(now, signal.scores_at)
        return
    view.state = "watched" if signal.quality in TRUSTED else "unusable"
    view.score_of_limit = _score_of_limit(signal) if view.heart_rate_bpm else None
    if (view.bed, AlarmKind.SEIZURE) in ongoing:
        view.risk = "seizure"
    elif (view.bed, AlarmKind.SEIZURE_RISK) in ongoing:
        view.risk = "raised"
    elif view.score_of_limit is not None:
        view.risk = "raised" if view.score_of_limit >= 1 else "low"
    if (view.bed, AlarmKind.SEIZURE) not in ongoing:
        view.possible_seizure = signal.scored_s - signal.possible_s <= _POSSIBLE_LASTS_S
    calibrations = signal.calibrations
    if calibration := calibrations.get(PAGING_DETECTOR) or next(iter(calibrations.values()), None):
        view.calibration = round(calibration.progress, 2)


def _readings(
    bed: BedStatus, signal: BedSignal | None, now: float, *, trusted: bool
) -> dict[str, ReadingView]:
    """Alerts says which sensors are this patient's, so the last patient's never show."""
    names = set(bed.sensors)
    if signal and not trusted:
        names |= signal.channels.read_at.keys()
    return {name.value: _reading(signal, name, now) for name in READ if name in names}


def _reading(signal: BedSignal | None, name: str, now: float) -> ReadingView:
    if signal is None or now - signal.channels.read_at.get(name, -math.inf) > STALE_S:
        return ReadingView()
    newest = signal.channels.readings[name][-1]
    if signal.through_s - newest.start_s > _READING_LASTS_S:
        return ReadingView()
    value = believed(newest)
    return ReadingView(newest.sensor, None if value is None else round(value))


def _since_onset(alarm: Alarm, signal: BedSignal | None, now: float) -> float:
    """On the signal's own clock while it runs, since a replay's may be faster than the wall's."""
    onset_at = alarm.epoch + alarm.onset_s
    if signal is not None and signal.stream.epoch == alarm.epoch:
        if alarm.count > 1:  # the alarm's own onset is that of its first seizure
            onset_at = max(onset_at, alarm.epoch + signal.seizure_onset_s)
        if now - signal.beats_at <= STALE_S:
            now = alarm.epoch + signal.through_s
    return max(0, math.floor(now - onset_at))


def record_key(record_number: str | None) -> str:
    """The same for two spellings of one record number."""
    return "".join(filter(str.isalnum, (record_number or "").casefold()))


def _note_shared_records(views: list[BedView]) -> None:
    holders = defaultdict(list)
    for view in views:
        if key := record_key(view.record_number):
            holders[key].append(view)
    for sharing in holders.values():
        for view in sharing:
            view.same_record_as = [
                other.bed for other in sharing if other.admission != view.admission
            ]


def _is_empty(bed: BedStatus) -> bool:
    return bed.admission is None or bed.empty


def _unannounced(signal: BedSignal, preset: str | None) -> BedStatus:
    """A bed that sends ECG belongs on the screen, whether or not alerts has spoken of it."""
    stream = signal.stream
    admitted = not stream.admission.startswith(UNADMITTED)
    return BedStatus(
        bed=stream.bed,
        admission=stream.admission,
        admitted=admitted,
        origin=stream.origin,
        preset=preset or "adult",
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


def _open_alarm(alarm: Alarm, bed: BedStatus | None, config: WardConfig) -> OpenAlarm:
    for_it = alarm.notice and set() < set(alarm.paged_to) <= set(config.escalation.technical)
    row, postictal = row_for(alarm), bed is not None and bed.postictal_left_s > 0
    # A marker is over in an instant, but nothing says that what it told of is.
    ended = alarm.ended_s is not None and alarm.kind.declared.concern is not Concern.MARKER
    return OpenAlarm(
        alarm_id=alarm.alarm_id,
        kind=alarm.kind,
        priority=alarm.priority,
        bed=alarm.bed,
        admission=alarm.admission,
        origin=alarm.origin,
        reason=alarm.reason,
        announced_at=alarm.announced_at or alarm.epoch + alarm.raised_s,
        ended=ended,
        late=alarm.late,
        paged=alarm.paged,
        delivered=alarm.delivered_at is not None,
        withheld=alarm.withheld,
        acknowledged_by=alarm.acknowledged_by,
        count=alarm.count,
        grave=alarm.grave,
        first_acknowledged_by=alarm.first_acknowledged_by,
        pause_holds=not alarm.drill and pause_holds(row, postictal=postictal),
        silenced=for_it or alarm.withheld not in (None, Hold.SWITCHED_OFF),
        shadow=alarm.shadow,
        drill=alarm.drill,
        paged_to=alarm.paged_to,
        next_recipient=alarm.next_recipient,
        declined=list(alarm.declined),
        nobody_coming=alarm.nobody_coming,
    )


def _urgency(alarm: OpenAlarm) -> tuple[bool, bool, bool, int, bool]:
    """What has ended stands below what goes on, unless that is lesser and calls for nobody.

    What is in shadow comes last. The sort is stable, so equals keep the order of alerts.
    """
    answered = alarm.acknowledged_by is not None
    can_wait = alarm.priority is not Priority.HIGH and (answered or not alarm.paged)
    return alarm.shadow, can_wait, alarm.ended, list(Priority).index(alarm.priority), answered
