"""Seizures that staff mark: each starts the postictal watch, and is timed on the wall clock."""

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.alarm_list import AlarmList
from emuwatch.alarms.paging.reports import Report
from emuwatch.alarms.patients.patient import Patient, StaffMark
from emuwatch.config.limits import Limits
from emuwatch.errors import InputError
from emuwatch.messages.commands import MarkSeizure
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind

_SEIZURE, _PROLONGED = AlarmKind.SEIZURE, AlarmKind.PROLONGED_SEIZURE
_ON_ITS_WAY_S = 5.0


class Marks:
    """Whoever marks a seizure, or its end, has answered for it."""

    def __init__(self, alarm_list: AlarmList) -> None:
        self._alarm_list = alarm_list

    def begin(self, command: MarkSeizure, patient: Patient, now: float) -> tuple[StaffMark, bool]:
        """Return the mark, and whether it has acknowledged an alarm."""
        if patient.mark is not None:
            raise InputError(f"{patient.mark.by} has already marked a seizure at bed {command.bed}")
        mark_id, at = identifier(command.command_id), min(now, command.issued_at)
        mark = patient.mark = StaffMark(mark_id, at, command.user, patient.admission_id)
        patient.connect(at, now)
        self._raise(patient, mark, _SEIZURE)
        return mark, self._answer(command, patient, (_SEIZURE,), now)

    def end(self, command: MarkSeizure, patient: Patient, now: float) -> StaffMark:
        if (mark := patient.mark) is None:
            raise InputError(f"no seizure is marked at bed {command.bed}")
        patient.mark = None
        self._answer(command, patient, (_SEIZURE, _PROLONGED), now)
        return mark

    def follow(self, patient: Patient, limits: Limits, now: float) -> dict[str, Report]:
        if (mark := patient.mark) is None:
            return {}
        patient.watch_for(limits.seizure.postictal_watch_s)
        if now - mark.at >= limits.prolonged_seizure.after_s:
            self._raise(patient, mark, _PROLONGED)
        reasons = {
            _SEIZURE: "Marked by staff.",
            _PROLONGED: f"A seizure marked {(now - mark.at) // 60:.0f} min ago has not been ended.",
        }
        return {
            f"mark {mark.id} {kind}": patient.report(
                reasons[kind],
                kind=kind,
                priority=kind.declared.priority,
                lasted_s=now - mark.at,
                detectors=(STAFF,),
            )
            for kind in mark.kinds
        }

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
            and listed.alarm.acknowledged_at is None
            and listed.happened_at <= command.issued_at + _ON_ITS_WAY_S
        ]
        for listed in waiting:
            self._alarm_list.acknowledge(listed, command.user, now)
        return bool(waiting)
