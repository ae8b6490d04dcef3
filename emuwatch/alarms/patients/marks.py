"""Seizures that staff mark: each starts the postictal watch, and is timed on the wall clock."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import ListedAlarm
from emuwatch.alarms.paging.chain import Paging
from emuwatch.alarms.paging.reports import Report
from emuwatch.alarms.patients.patient import Patient, StaffMark
from emuwatch.alarms.rules.seizures import NO_RECOVERY_S, STAFF_LEAD_S
from emuwatch.config.limits import Limits
from emuwatch.errors import InputError
from emuwatch.messages.commands import MarkSeizure, WithdrawMark
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind

_SEIZURE, _PROLONGED = AlarmKind.SEIZURE, AlarmKind.PROLONGED_SEIZURE
_DETECTED = (_SEIZURE, AlarmKind.EEG_SEIZURE)
_ANSWERED = (*_DETECTED, AlarmKind.BUTTON)
_ON_ITS_WAY_S = 5.0
_ENDABLE_S = 120.0
"""A seizure may outlast its alarm, so its end can be marked for this long afterwards."""
_WITHDRAWABLE_S = 900.0
"""How long after its end a mark can be withdrawn."""


class Marks:
    """Whoever marks a seizure, or its end, has answered for it."""

    def __init__(self, paging: Paging, shorten_watch: Callable[[Patient], None]) -> None:
        self._paging, self._alarm_list = paging, paging.alarm_list
        self._shorten_watch = shorten_watch

    def begin(self, command: MarkSeizure, patient: Patient, now: float) -> tuple[StaffMark, bool]:
        """Return the mark, and whether it has acknowledged an alarm.

        It runs from the onset of the detector's seizure, if there is one. An end needs one.
        If that is a convulsion which staff ended too soon, their mark goes on.
        """
        if patient.mark is not None:
            raise InputError(f"{patient.mark.by} has already marked a seizure at bed {command.bed}")
        at = min(now, command.issued_at)
        onset_at = self.detected_at(patient, at, _ENDABLE_S if command.ended else 0.0)
        if command.ended and onset_at is None:
            raise InputError(f"no seizure is marked at bed {command.bed}, or has an alarm to end")
        mark = StaffMark(
            identifier(command.command_id),
            onset_at or at,
            command.user,
            patient.admission_id,
            late_s=at - (onset_at or at),
            other_watch_s=patient.watch_left_s,
            earlier_end_at=patient.marked_end_at,
        )
        if (ended := patient.ended_mark) and onset_at and onset_at < patient.marked_end_at:
            mark = replace(ended, id=mark.id, kinds=[], late_s=at - ended.at, resumed=True)
        patient.mark, patient.ended_mark = mark, None
        patient.connect(at, now)
        self._raise(patient, mark, _SEIZURE)
        return mark, self._answer(command, patient, _ANSWERED, now)

    def end(self, command: MarkSeizure, patient: Patient, limits: Limits, now: float) -> None:
        patient.mark, patient.ended_mark = None, patient.mark
        patient.marked_end_at = min(now, command.issued_at)
        patient.watch_left_s = max(patient.watch_left_s, limits.seizure.postictal_watch_s)
        self._answer(command, patient, (*_ANSWERED, _PROLONGED), now)

    def withdraw(self, command: WithdrawMark, patient: Patient, now: float) -> StaffMark:
        """Leave the patient as if it had not been made."""
        mark = patient.mark or self.lately_ended(patient, now)
        if mark is None or mark.at + mark.late_s > command.issued_at + _ON_ITS_WAY_S:
            raise InputError(
                f"no seizure is marked at bed {command.bed}, "
                f"or was ended there in the last {_WITHDRAWABLE_S / 60:g} min"
            )
        patient.mark = patient.ended_mark = None
        patient.marked_end_at = mark.earlier_end_at
        patient.watch_left_s = min(patient.watch_left_s, mark.other_watch_s)
        self._shorten_watch(patient)
        for listed in self._alarm_list.of(patient.id):
            untold = listed.alarm.kind in _DETECTED and listed.wanted and not listed.pages
            if listed.source in [_key(mark, kind) for kind in mark.kinds]:
                self._alarm_list.dismiss(listed, now)
            elif untold and (listed.calling or listed.since_at >= mark.at + mark.late_s):
                self._paging.renew(listed, now)  # it had been taken for no news to the witness
        return mark

    def lately_ended(self, patient: Patient, now: float) -> StaffMark | None:
        return patient.ended_mark if now - patient.marked_end_at <= _WITHDRAWABLE_S else None

    def detected_at(self, patient: Patient, at: float, grace_s: float = _ENDABLE_S) -> float | None:
        """The onset of a seizure that the detector had found by then, and staff had not ended."""
        timed_from_at, shaken_at = patient.convulsion_at or (math.inf, -math.inf)
        still_shaking = shaken_at > patient.marked_end_at + STAFF_LEAD_S
        onsets = []
        for listed in self._alarm_list.of(patient.id):
            alarm, onset_at = listed.alarm, _onset_at(listed)
            lasted_s = math.inf if alarm.ended_s is None else alarm.ended_s - alarm.onset_s
            ended_at = min(onset_at + lasted_s, listed.closed_at or math.inf)
            if (
                alarm.kind is _SEIZURE
                and not (isinstance(listed.source, str) or listed.dismissed)
                and not (alarm.late and listed.source != patient.stream)
                and onset_at <= at < ended_at + grace_s
                and (onset_at > patient.marked_end_at or (alarm.grave and still_shaking))
            ):
                onsets.append(onset_at)
        onset_at = max(onsets, default=math.inf)
        in_series = at - shaken_at < NO_RECOVERY_S and patient.marked_end_at < timed_from_at
        if in_series and timed_from_at < min(at, onset_at - _ON_ITS_WAY_S):
            return timed_from_at
        return onset_at if onsets else None

    def follow(self, patient: Patient, limits: Limits, now: float) -> dict[str, Report]:
        if (mark := patient.mark) is None:
            return {}
        patient.watch_left_s = max(patient.watch_left_s, limits.seizure.postictal_watch_s)
        if now - mark.at >= limits.prolonged_seizure.after_s:
            self._raise(patient, mark, _PROLONGED)
        self._renew_for_convulsion(patient, limits, now)
        minutes = (now - mark.at) // 60
        reasons = {
            _SEIZURE: "Marked by staff.",
            _PROLONGED: f"A marked seizure began {minutes:.0f} min ago, and has not been ended.",
        }
        return {
            _key(mark, kind): patient.report(
                reasons[kind],
                kind=kind,
                priority=kind.declared.priority,
                lasted_s=now - mark.at,
                detectors=(STAFF,),
            )
            for kind in mark.kinds
        }

    def _renew_for_convulsion(self, patient: Patient, limits: Limits, now: float) -> None:
        """A forgotten mark holds a prolonged alarm open, whose answer is none to a later one."""
        from_at, shaken_at = patient.convulsion_at or (math.inf, -math.inf)
        due_at = from_at + limits.prolonged_seizure.after_s
        for listed in self._alarm_list.ongoing(patient.id):
            answered_at = listed.alarm.acknowledged_at or math.inf
            is_older = listed.alarm.kind is _PROLONGED and listed.since_at < from_at
            if is_older and answered_at < due_at <= min(shaken_at, now):
                self._paging.renew(listed, now)

    def _raise(self, patient: Patient, mark: StaffMark, kind: AlarmKind) -> None:
        ongoing = [listed.alarm.kind for listed in self._alarm_list.ongoing(patient.id)]
        if kind not in ongoing + mark.kinds:
            mark.kinds.append(kind)

    def _answer(
        self, command: MarkSeizure, patient: Patient, kinds: tuple[AlarmKind, ...], now: float
    ) -> bool:
        """A command that has waited out an outage answers for nothing that came meanwhile."""
        waiting = [
            listed
            for listed in self._alarm_list.open()
            if listed.alarm.bed == patient.leads_bed
            and listed.alarm.kind in kinds
            and listed.shown.acknowledged_at is None
            and not listed.alarm.drill
            and listed.happened_at <= command.issued_at + _ON_ITS_WAY_S
        ]
        for listed in waiting:
            self._alarm_list.acknowledge(listed, command.user, now)
        return bool(waiting)


def _key(mark: StaffMark, kind: AlarmKind) -> str:
    return f"mark {mark.id} {kind}"


def _onset_at(listed: ListedAlarm) -> float:
    """On the ward's clock. A replay's signal, or a bedside clock, may be out from that."""
    alarm = listed.alarm
    if alarm.count > 1:  # its own onset is that of its first seizure
        return listed.since_at
    raised_at = min(listed.happened_at, listed.since_at)
    heard_at = raised_at - (alarm.raised_s - alarm.onset_s)
    onset_at = alarm.epoch + alarm.onset_s
    return onset_at if abs(onset_at - heard_at) < _ON_ITS_WAY_S else heard_at
