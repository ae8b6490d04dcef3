"""Judges under whom a history's ECG and alarms are stored."""

from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Admission, Alarm
from tests.alarms.histories.oracle import Breach


class Record:
    def __init__(self, shift):
        self._shift = shift
        self._whose = {}
        """The one person whose heart each id has carried."""
        self._joined = []

    def observe(self, patient, stamp, now):
        """This second of their bed's signal is stored under that id."""
        if patient.left_at is not None:
            return
        patient.stamps.add(stamp)
        if patient.shows == "beats" and self._whose.setdefault(stamp, patient) is not patient:
            raise Breach("two people's ECG is stored as one", now, patient.bed)
        admitted = patient.discharged_at is None
        if admitted and stamp != patient.admission and now > patient.arrived_at:
            raise Breach("an admitted patient's ECG is not stored under them", now, patient.bed)
        if not admitted and not stamp.startswith(UNADMITTED):
            raise Breach("ECG is stored under an admission that is over", now, patient.bed)

    def expect_joined(self, stamp, patient, now):
        self._joined.append((stamp, patient, now))

    def paged(self, page, patient_at):
        for alarm in page.alarm, *page.others:
            patient = patient_at(alarm.bed, page.at)
            if patient and alarm.admission not in (*patient.stamps, patient.admission):
                raise Breach("an alarm is stored under somebody else", page.at, alarm.bed)

    def judge(self, now):
        """What was stored before an admission is that admission's, if staff have said so."""
        while self._joined:
            stamp, patient, admitted_at = self._joined.pop()
            records = [a for a in self._shift.all(Admission) if a.admission == patient.admission]
            if stamp not in records[-1].includes or records[-1].stays[0].from_at >= admitted_at:
                raise Breach("the time before an admission is not theirs", now, patient.bed)
            alarms = {alarm.alarm_id: alarm for alarm in self._shift.all(Alarm)}.values()
            if any(alarm.open and alarm.admission == stamp for alarm in alarms):
                raise Breach("an alarm from before an admission is not theirs", now, patient.bed)
