"""Patients come and go from the leads while Kafka is away."""

from collections import defaultdict

import pytest

from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import Admit, Discharge, Standby
from emuwatch.messages.signal import Beats, Quality
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Occupancy
from tests.alarms.shift import Shift
from tests.alarms.streams.test_leads import idle, record
from tests.alarms.test_timelines import beat


class Spooling(Shift):
    """Its beds spool while Kafka is away. Then a preview goes ahead of their backlog."""

    def __init__(self):
        super().__init__()
        self._spools, self._previewed, self._workers = defaultdict(list), set(), None

    def cut(self):
        self._workers, self.workers, self.kafka_stuck_s = self.workers, {}, 1000.0
        return self

    def mend(self):
        self.workers, self.kafka_stuck_s = self._workers, 0.0
        for bed, spool in self._spools.items():
            self._previewed.add(bed)
            for message in [each for each in spool if each.through_s > self.now - 60]:
                self._send(bed, message, preview=True)
        return self

    def give(self, payload, stream=None, acquired_at=None):
        if not isinstance(payload, Beats | Findings):
            super().give(payload, stream, acquired_at)
            return
        (spool := self._spools[stream.bed]).append(payload)
        if self.kafka_stuck_s:
            return
        if stream.bed in self._previewed:
            self._send(stream.bed, payload, preview=True)
        for _ in range(min(10, len(spool))):
            self._send(stream.bed, spool.pop(0), preview=False)
        if not spool:
            self._previewed.discard(stream.bed)

    def _send(self, bed, message, *, preview):
        changes = {each.bed: each.changes for each in self.all(Occupancy)}.get(bed, ())
        stamps = [f"unadmitted-{bed}", *(name for at, name in changes if at < message.through_s)]
        super().give(message, Stream(bed, stamps[-1], preview=preview), message.through_s)


def in_standby():
    shift = Spooling()
    shift.admit("7")
    shift.run(60).ask(Standby, bed="7", duration_s=3600)
    shift.loosen_lead("7")
    return shift.run(60)


def empty():
    idle(shift := Spooling(), "7")
    return shift.run(60)


def discharged():
    shift = Spooling()
    shift.admit("7")
    shift.run(60).ask(Discharge, bed="7")
    return shift.run(60)


@pytest.mark.parametrize("before", [in_standby, empty, discharged])
def test_a_heart_that_showed_in_the_outage_and_then_stopped_pages(before):
    shift = beat(beat(before().cut().run(30), 70, 100), 0, 100).mend()
    assert ("7", "asystole") in shift.run(100).paged()


@pytest.mark.parametrize("before", [in_standby, empty])
def test_a_lead_that_was_off_for_good_reason_does_not_page_once_it_is_back_on(before):
    shift = beat(beat(before().cut(), 0, 200, Quality.LEAD_OFF), 70, 100).mend()
    assert shift.run(200).pages == []


def test_somebody_who_is_connected_is_the_same_person_after_a_long_outage():
    shift = Spooling()
    shift.stream("7")
    shift.run(60).cut().run(1000).mend().run(30)
    shift.ask(Admit, bed="7", admission="stay", same_patient=True)
    assert record(shift, "stay").includes == ("unadmitted-7",)
