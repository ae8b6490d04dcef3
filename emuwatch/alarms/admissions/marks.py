"""Seizures that staff mark: each starts the postictal watch, and is timed on the wall clock."""

from msgspec.structs import replace

from emuwatch.alarms.admissions.state import AdmissionState, StaffMark
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm, WatchdogCondition, alarm_for
from emuwatch.config.limits import Limits
from emuwatch.errors import InputError
from emuwatch.messages.commands import MarkSeizure
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind

_ON_ITS_WAY_S = 5.0


class Marks:
    """Raises and ends the alarms of marked seizures. Whoever marks one has answered for it."""

    def __init__(self, alarm_list: AlarmList) -> None:
        self._alarm_list = alarm_list

    def take(
        self, command: MarkSeizure, patient: AdmissionState, limits: Limits, now: float
    ) -> tuple[str, str]:
        """What was done, in words, and the admission whose record holds the seizure."""
        if command.ended:
            return self._end(command, patient, now)
        if patient.mark is not None:
            raise InputError(f"{patient.mark.by} has already marked a seizure at bed {patient.bed}")
        patient.mark = StaffMark(min(now, command.issued_at), command.user, admission=patient.id)
        answered = self._answer(command, AlarmKind.SEIZURE, now)
        if not self._is_ongoing(patient, AlarmKind.SEIZURE):
            # Whoever marks it has seen it, so nobody is paged until it is prolonged.
            listed = self._raise(patient, patient.mark, AlarmKind.SEIZURE, "Marked by staff.", now)
            self._alarm_list.acknowledge(listed, command.user, now)
        self.follow(patient, limits, now)
        minutes = limits.prolonged_seizure.after_s / 60
        detail = (
            f"Marked a seizure at bed {patient.bed}{', and acknowledged its alarm' * answered}. "
            f"Mark its end, or it pages as prolonged after {minutes:g} min."
        )
        return detail, patient.id

    def follow(self, patient: AdmissionState, limits: Limits, now: float) -> None:
        if (mark := patient.mark) is None:
            return
        patient.watch_left_s = max(patient.watch_left_s, limits.seizure.postictal_watch_s)
        kind, lasted_s = AlarmKind.PROLONGED_SEIZURE, now - mark.at
        overdue = lasted_s >= limits.prolonged_seizure.after_s and not mark.prolonged
        if overdue and not self._is_ongoing(patient, kind):
            mark.prolonged = True
            reason = f"A seizure marked {lasted_s // 60:.0f} min ago has not been ended."
            self._raise(patient, mark, kind, reason, now)

    def _end(self, command: MarkSeizure, patient: AdmissionState, now: float) -> tuple[str, str]:
        if (mark := patient.mark) is None:
            raise InputError(f"no seizure is marked at bed {patient.bed}")
        patient.mark = None
        for alarm_id in mark.alarm_ids:
            if (listed := self._alarm_list.alarms.get(alarm_id)) is not None:
                self._alarm_list.end(listed, now)
        for kind in (AlarmKind.SEIZURE, AlarmKind.PROLONGED_SEIZURE):
            self._answer(command, kind, now)
        detail = f"Marked the end of the seizure at bed {patient.bed}. The postictal watch goes on."
        return detail, mark.admission or patient.id

    def _answer(self, command: MarkSeizure, kind: AlarmKind, now: float) -> bool:
        """A command that has waited out an outage answers for nothing that came meanwhile."""
        waiting = [
            listed
            for listed in self._open(command.bed, kind)
            if listed.alarm.acknowledged_at is None
            and listed.happened_at <= command.issued_at + _ON_ITS_WAY_S
        ]
        for listed in waiting:
            self._alarm_list.acknowledge(listed, command.user, now)
        return bool(waiting)

    def _open(self, bed: str, kind: AlarmKind) -> list[ListedAlarm]:
        """By bed, since an alarm stays under the admission that it was raised in."""
        return [e for e in self._alarm_list.open() if (e.alarm.bed, e.alarm.kind) == (bed, kind)]

    def _is_ongoing(self, patient: AdmissionState, kind: AlarmKind) -> bool:
        return any(alarm.kind is kind for alarm in self._alarm_list.ongoing(patient.id))

    def _raise(
        self, patient: AdmissionState, mark: StaffMark, kind: AlarmKind, reason: str, now: float
    ) -> ListedAlarm:
        condition = WatchdogCondition(
            reason,
            kind.declared.priority,
            kind,
            patient.bed,
            patient.id,
            patient.admission.origin,
            lasted_s=now - mark.at,
        )
        alarm = alarm_for(condition, identifier(patient.id, kind, mark.at), now)
        mark.alarm_ids.append(alarm.alarm_id)
        alarm = replace(alarm, detectors=(STAFF,), paged=kind is not AlarmKind.SEIZURE)
        return self._alarm_list.post(alarm, now, now)
