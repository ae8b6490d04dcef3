"""What a patient's alarms say of whether they are on the leads, and the standby that follows it."""

import math

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm
from emuwatch.alarms.paging.policy import Hold
from emuwatch.alarms.patients.patient import Patient, StandbyState
from emuwatch.messages.kinds import CLINICAL, AlarmKind, Priority

_OFF_S = 10
"""A lead that has been off for this long has not just lifted."""
VENTRICULAR = (AlarmKind.VENTRICULAR_FIBRILLATION, AlarmKind.VENTRICULAR_TACHYCARDIA)
_MAY_FLATTEN = (AlarmKind.ASYSTOLE, *VENTRICULAR)
_OFF_THE_LEADS = (AlarmKind.LEAD_OFF, AlarmKind.NO_DATA)
_BRIEFLY_OFF_S = 30.0
"""Electrodes come off one by one, and the heart may show again between them."""


class Presence:
    def __init__(self, alarm_list: AlarmList) -> None:
        self._alarm_list = alarm_list

    def has(self, patient: Patient, *kinds: AlarmKind) -> bool:
        return any(each.alarm.kind in kinds for each in self._alarm_list.ongoing(patient.id))

    def dangers(self, patient: Patient) -> list[ListedAlarm]:
        """Their clinical alarms, but for an empty bed's, and a button that has been answered."""
        return [
            each
            for each in self._alarm_list.of(patient.id)
            if each.alarm.kind in CLINICAL
            and not (each.held is Hold.EMPTY_BED or each.dismissed)
            and (each.alarm.open or each.alarm.kind is not AlarmKind.BUTTON)
        ]

    def has_come_off(self, patient: Patient, now: float, *, if_answered: bool) -> bool:
        """Whether their signal has stopped, or a lead is off and no alarm says why it may be.

        With `if_answered`, one that somebody has seen to is no reason.
        """
        ongoing = self._alarm_list.ongoing(patient.id)
        for each in ongoing:
            switched_off = each.of_source and now - each.since_at >= _OFF_S
            if switched_off or each.alarm.kind is AlarmKind.NO_DATA:
                return True
        reasons = (e.alarm for e in ongoing if e.alarm.grave or e.alarm.kind in _MAY_FLATTEN)
        explained = any(not (if_answered and alarm.acknowledged_at) for alarm in reasons)
        return patient.off_s >= _OFF_S and not explained

    def awaits_an_answer(self, patient: Patient) -> bool:
        alarms = (each.alarm for each in self._alarm_list.ongoing(patient.id) if each.pages)
        return any(a.priority is Priority.HIGH and not a.acknowledged_at for a in alarms)

    def may_have_arrested(self, patient: Patient) -> bool:
        """Whether their line has gone flat as a heart would, and nobody has been to see."""
        alarms = (each.alarm for each in self._alarm_list.ongoing(patient.id))
        return any(
            policy.may_be_the_heart(policy.row_for(alarm)) and not alarm.acknowledged_at
            for alarm in alarms
        )

    def answered_asystole(self, patient: Patient) -> ListedAlarm | None:
        """Loose leads can pass for one, and whoever has seen to it can say so.

        An answer that was given in another bed says nothing of the leads that are on now.
        """
        moved_at = patient.admission.stays[-1].from_at if patient.admission.stays[1:] else -math.inf
        for listed in self._alarm_list.ongoing(patient.id):
            alarm = listed.alarm
            answered_at = alarm.acknowledged_at or alarm.first_acknowledged_at or -math.inf
            if policy.holds(Hold.LOOSE_LEADS, alarm.kind) and answered_at > moved_at:
                return listed
        return None

    def begin_standby(self, patient: Patient, standby: StandbyState, now: float) -> None:
        if patient.standby is not None and patient.standby.leads_off_at < math.inf:
            standby.from_at = patient.standby.from_at
            standby.leads_off_at = patient.standby.leads_off_at
        elif patient.heartbeat_at == -math.inf or self.answered_asystole(patient):
            standby.leads_off_at = now
        patient.standby = standby
        self.follow_standby(patient, now)

    def follow_standby(self, patient: Patient, now: float) -> None:
        if (standby := patient.standby) is None:
            return
        convulsing = any(
            each.alarm.kind is AlarmKind.SEIZURE
            and each.alarm.grave
            and each.since_at >= standby.from_at
            for each in self._alarm_list.ongoing(patient.id)
        )
        if now >= standby.until_at or convulsing:
            patient.standby = None
        elif standby.leads_off_at == math.inf:
            if self.has(patient, *_OFF_THE_LEADS) and now - patient.heartbeat_at > 2:
                standby.leads_off_at = now
            elif patient.heartbeat_at - standby.from_at >= policy.LEADS_OFF_WITHIN_S:
                patient.standby, patient.back_at = None, now
        elif patient.heartbeat_at > standby.leads_off_at:
            if standby.from_at < standby.leads_off_at > now - _BRIEFLY_OFF_S:
                standby.leads_off_at = math.inf
            else:
                patient.standby, patient.back_at = None, now
