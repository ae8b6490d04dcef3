"""Whether anybody is on a bed's leads: standby, and beds that have become empty."""

import math

from emuwatch.alarms.admissions.census import Census
from emuwatch.alarms.admissions.state import AdmissionState, StandbyState
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList
from emuwatch.messages.kinds import AlarmKind

_UNSEEN_S = 10.0
"""By then a flat line that may be the heart has been called so."""
_SILENT_S = 5.0
_OFF_THE_LEADS = (AlarmKind.LEAD_OFF, AlarmKind.NO_DATA)
_BRIEFLY_OFF_S = 30.0
"""Electrodes come off one by one, and the heart may show again between them."""
_SETTLING_S = 60.0
"""After a standby, a signal that is still recovering has this long before it is paged."""


class Presence:
    """Follows what the signal says of where each patient is."""

    def __init__(self, census: Census, alarm_list: AlarmList) -> None:
        self._census = census
        self._alarm_list = alarm_list

    def begin_standby(self, patient: AdmissionState, standby: StandbyState, now: float) -> None:
        if patient.standby is not None and patient.standby.leads_off_at < math.inf:
            standby.from_at = patient.standby.from_at
            standby.leads_off_at = patient.standby.leads_off_at
        elif patient.heartbeat_at == -math.inf or self.has_answered_asystole(patient):
            standby.leads_off_at = now
        patient.standby = standby
        self.follow_standby(patient, now)

    def has_answered_asystole(self, patient: AdmissionState) -> bool:
        """Loose leads can pass for one, and whoever has seen to it can say so by a standby.

        One that was handed over, as in a transfer, says nothing of the leads that are on now.
        """
        own = (each.alarm for each in self._alarm_list.open(patient.id) if not each.ends_with)
        return any(
            alarm.kind is AlarmKind.ASYSTOLE
            and alarm.ended_s is None
            and alarm.first_acknowledged_at is not None
            for alarm in own
        )

    def follow_standby(self, patient: AdmissionState, now: float) -> None:
        if (standby := patient.standby) is None:
            return
        ongoing = [each for each in self._alarm_list.open(patient.id) if each.alarm.ended_s is None]
        convulsing = any(
            each.alarm.kind is AlarmKind.SEIZURE
            and each.alarm.grave
            and each.since_at >= standby.from_at
            for each in ongoing
        )
        if now >= standby.until_at or convulsing:
            patient.standby = None
        elif standby.leads_off_at == math.inf:
            if (
                any(each.alarm.kind in _OFF_THE_LEADS for each in ongoing)
                and now - patient.heartbeat_at > 2
            ):
                standby.leads_off_at = now
            elif patient.heartbeat_at - standby.from_at >= policy.LEADS_OFF_WITHIN_S:
                self._end_by_heartbeat(patient, now)
        elif patient.heartbeat_at > standby.leads_off_at:
            if (
                now - standby.leads_off_at < _BRIEFLY_OFF_S
                and standby.leads_off_at > standby.from_at
            ):
                standby.leads_off_at = math.inf
                return
            self._end_by_heartbeat(patient, now)

    def _end_by_heartbeat(self, patient: AdmissionState, now: float) -> None:
        patient.standby = None
        for listed in self._alarm_list.open(patient.id):
            if listed.alarm.kind is AlarmKind.POOR_SIGNAL:
                listed.next_page_at = max(listed.next_page_at, now + _SETTLING_S)

    def has_emptied(self, patient: AdmissionState, silent_s: float, now: float) -> bool:
        """Whether the heart in a bed that nobody is admitted to has just been taken to have left.

        `silent_s` is how long the bed has sent nothing.
        """
        if patient.admission.admitted or not patient.has_had_beats:
            return False
        expected = now - self._census.vacated_at(patient) < policy.LEAVING_S
        unplugged = silent_s > _SILENT_S or any(
            alarm.kind is AlarmKind.LEAD_OFF
            and (alarm.acknowledged_at if alarm.grave else now - patient.heartbeat_at > _UNSEEN_S)
            for alarm in self._alarm_list.ongoing(patient.id)
        )
        if (expected and unplugged) or now - patient.heartbeat_at > policy.EMPTY_AFTER_S:
            patient.has_had_beats = False
        return not patient.has_had_beats
