"""Whether anybody is on a bed's leads: standby, and beds that have become empty."""

import math

from emuwatch.alarms.admissions.census import Census
from emuwatch.alarms.admissions.state import AdmissionState, StandbyState
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList
from emuwatch.messages.kinds import SIGNAL_LOSS, AlarmKind

_UNSEEN_S = 10.0
"""Longer than an asystole takes to be raised, so that none under way is taken for a loose lead."""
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
        elif now - patient.heartbeat_at > _UNSEEN_S:
            standby.leads_off_at = now
        patient.standby = standby
        self.follow_standby(patient, now)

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
                any(each.alarm.kind in SIGNAL_LOSS for each in ongoing)
                and now - patient.heartbeat_at > 2
            ):
                standby.leads_off_at = now
            elif now - standby.from_at >= policy.LEADS_OFF_WITHIN_S:
                patient.standby = None
        elif patient.heartbeat_at > standby.leads_off_at:
            if (
                now - standby.leads_off_at < _BRIEFLY_OFF_S
                and standby.leads_off_at > standby.from_at
            ):
                standby.leads_off_at = math.inf
                return
            patient.standby = None
            for listed in ongoing:
                if listed.alarm.kind is AlarmKind.POOR_SIGNAL:
                    listed.next_page_at = max(listed.next_page_at, now + _SETTLING_S)

    def has_emptied(self, patient: AdmissionState, silent_s: float, now: float) -> bool:
        """Whether the heart in a bed that nobody is admitted to has just been taken to have left.

        `silent_s` is how long the bed has sent nothing.
        """
        if patient.admission.admitted or not patient.has_had_beats:
            return False
        ongoing = {alarm.kind for alarm in self._alarm_list.ongoing(patient.id)}
        expected = now - self._census.vacated_at(patient) < policy.LEAVING_S
        unplugged = AlarmKind.LEAD_OFF in ongoing or silent_s > _UNSEEN_S / 2
        if (expected and unplugged) or now - patient.heartbeat_at > policy.EMPTY_AFTER_S:
            patient.has_had_beats = False
        return not patient.has_had_beats
