"""Seizures that staff mark: each starts the postictal watch, and is timed on the wall clock."""

from msgspec.structs import replace

from emuwatch.alarms.admissions.state import AdmissionState, StaffMark
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import ListedAlarm, WatchdogCondition, alarm_for
from emuwatch.alarms.paging.escalation import Paging
from emuwatch.config.limits import Limits
from emuwatch.errors import InputError
from emuwatch.messages.commands import MarkSeizure
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind


class Marks:
    """Raises and ends the alarms of marked seizures."""

    def __init__(self, paging: Paging) -> None:
        self._alarm_list = paging.alarm_list

    def take(
        self, command: MarkSeizure, patient: AdmissionState, limits: Limits, now: float
    ) -> str:
        if command.ended:
            return self._end(patient, now)
        if patient.mark is not None:
            raise InputError(f"{patient.mark.by} has already marked a seizure at bed {patient.bed}")
        patient.mark = StaffMark(min(now, command.issued_at), command.user)
        if not self._is_ongoing(patient, AlarmKind.SEIZURE):
            # Whoever marks it has seen it, so nobody is paged until it is prolonged.
            listed = self._raise(patient, patient.mark, AlarmKind.SEIZURE, "Marked by staff.", now)
            self._alarm_list.acknowledge(listed, command.user, now)
        self.follow(patient, limits, now)
        minutes = limits.prolonged_seizure.after_s / 60
        return (
            f"Marked a seizure at bed {patient.bed}. Mark its end, "
            f"or it pages as prolonged after {minutes:g} min."
        )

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

    def _end(self, patient: AdmissionState, now: float) -> str:
        if (mark := patient.mark) is None:
            raise InputError(f"no seizure is marked at bed {patient.bed}")
        patient.mark = None
        for alarm_id in mark.alarm_ids:
            if (listed := self._alarm_list.alarms.get(alarm_id)) is not None:
                self._alarm_list.end(listed, now)
        return f"Marked the end of the seizure at bed {patient.bed}. The postictal watch goes on."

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
