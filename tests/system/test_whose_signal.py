"""Signal stays with the right patient on Apache Kafka, whatever clock is wrong or topic is lost."""

import sys
import threading
import time
import uuid
from contextlib import ExitStack, closing

import pytest

from emuwatch.config.settings import Settings, variable
from emuwatch.messages.commands import Admit, Discharge, Reply, Transfer
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.simulated_rhythm import SimulatedEvent
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import Service
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.ingest import Publisher
from emuwatch_services.runtime.commands import submit
from emuwatch_services.runtime.kafka.admin import create_topics
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import Tap, delete, wait_for
from tests.support import alerts_ahead
from tests.support.apache_kafka import ApacheKafka

pytestmark = pytest.mark.faults

RATE = 256
BLOCK = RATE // 4
ARREST_AT_S = 300
ECG_MV = SimulatedPatient(
    1, duration_s=600, events=[SimulatedEvent("asystole", ARREST_AT_S, 8)]
).ecg_mv()


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("kafka")) as server:
        yield server


class LiveWard:
    """A bridge, rpeak and alerts."""

    def __init__(self, folder, kafka, stack):
        self.pager = stack.enter_context(LocalPager())
        config = ward_config({}, self.pager.url, watchdogs={"services": ["rpeak"]})
        (folder / "ward.toml").write_text(config)
        values = {
            "kafka": kafka.address,
            "topic_prefix": f"t{uuid.uuid4().hex[:8]}",
            "partitions": 1,
            "config": folder / "ward.toml",
        }
        variables = {variable(name): str(value) for name, value in values.items()}
        self.settings = Settings.from_environment(variables)
        create_topics(self.settings)
        self.rpeak, self.alerts = (Service(n, n, folder, variables) for n in ("rpeak", "alerts"))
        self.ecg, self.findings, self.said = (
            stack.enter_context(closing(Tap(self.settings, topic)))
            for topic in (Topic.ECG, Topic.FINDINGS, Topic.ALARMS)
        )
        self._next = {}
        """The next sample of each bed that has a patient on its leads."""
        self._stack = stack

    def start(self):
        for service in (self.rpeak, self.alerts):
            service.start()
            self._stack.callback(service.kill)
        for service in (self.rpeak, self.alerts):
            service.wait_ready()
        publisher = self._stack.enter_context(Publisher(settings=self.settings))
        stop = threading.Event()
        (feeder := threading.Thread(target=self._feed, args=(publisher, stop))).start()
        self._stack.callback(feeder.join)
        self._stack.callback(stop.set)

    def _feed(self, publisher, stop):
        due = time.monotonic()
        while not stop.wait((due := due + BLOCK / RATE) - time.monotonic()):
            for bed, first in self._next.copy().items():
                if bed in self._next:
                    self._next[bed] += BLOCK
                publisher.publish(bed, ECG_MV[first : first + BLOCK], RATE)

    def connect(self, bed):
        self._next[bed] = 0

    def disconnect(self, bed):
        del self._next[bed]

    def arrest(self, bed):
        """Stop that heart. Return the bed that is paged, and whose alarm it is."""
        paged = len(self.pages(kind="asystole"))
        self._next[bed] = (ARREST_AT_S - 12) * RATE
        page = wait_for(lambda: self.pages(kind="asystole")[paged:])[0]

        def published():
            alarms = (each.payload for each in self.said.read(kind=Alarm))
            return [alarm for alarm in alarms if alarm.alarm_id == page["alarm_id"]]

        return page["bed"], wait_for(published)[-1].admission

    def ask(self, kind, **fields):
        signed = {"command_id": uuid.uuid4().hex, "user": "Kim", "issued_at": time.time()}
        reply = submit(self.settings, kind(**signed, **fields), 40)
        assert reply.accepted, reply.detail

    def admitted(self):
        return {b.bed: b.admission for b in submit(self.settings, None).beds if b.admitted}

    def stamps(self, bed):
        return list(dict.fromkeys(each.stream.admission for each in self.ecg.read(bed)))

    def wait_stamped(self, bed, admission, timeout_s=5):
        wait_for(lambda: self.stamps(bed)[-1:] == [admission], timeout_s)

    def pages(self, words="", **fields):
        raised = (page for page in self.pager.pages if page["event"] == "raised")
        return [p for p in raised if fields.items() <= p.items() and words in p["text"]]


@pytest.fixture
def ward(tmp_path, kafka):
    with ExitStack() as stack:
        yield LiveWard(tmp_path, kafka, stack)


def test_with_alerts_five_minutes_ahead_an_asystole_pages_the_right_patient(ward):
    ward.alerts._command = [sys.executable, "-P", alerts_ahead.__file__]
    ward.start()
    ward.ask(Admit, bed="1", admission="ann")
    ward.connect("1")
    ward.wait_stamped("1", "ann")
    ward.ask(Transfer, bed="1", to_bed="2")
    ward.disconnect("1")
    ward.connect("2")
    ward.wait_stamped("2", "ann")
    ward.ask(Admit, bed="1", admission="bob")
    ward.connect("1")
    ward.wait_stamped("1", "bob")
    assert [ward.arrest(bed) for bed in "12"] == [("1", "bob"), ("2", "ann")]
    wait_for(lambda: ward.pages("clock", kind="system"))


def test_while_the_occupancy_topic_is_deleted_and_recreated_the_beds_are_watched(ward):
    def problems():
        heartbeats = [each.payload for each in ward.findings.read(kind=Heartbeat)]
        return str([each.problems for each in heartbeats if each.service == "bridge"][-1:])

    ward.start()
    ward.connect("1")
    ward.ask(Admit, bed="1", admission="ann", same_patient=True)
    ward.wait_stamped("1", "ann")
    delete(ward.settings, Topic.OCCUPANCY)
    wait_for(lambda: "missing" in problems())
    assert ward.arrest("1") == ("1", "ann")
    create_topics(ward.settings)
    wait_for(lambda: "lost its messages" in problems())
    assert ward.stamps("1")[-1] == "ann"
    ward.ask(Discharge, bed="1")
    ward.ask(Admit, bed="1", admission="bob", same_patient=False)
    ward.wait_stamped("1", "bob", timeout_s=15)
    assert ward.pages(Topic.OCCUPANCY.on(ward.settings), kind="system")


def test_when_the_saved_ward_is_lost_its_patients_are_admitted_again_and_nothing_repeats(ward):
    ward.start()
    for bed, admission in (("1", "ann"), ("2", "bob")):
        ward.ask(Admit, bed=bed, admission=admission)
    ward.connect("1")
    ward.arrest("1")
    ward.ask(Discharge, bed="2")
    assert ward.pages(kind="system") == []
    ward.alerts.stop()
    delete(ward.settings, Topic.ALERTS_STATE)
    create_topics(ward.settings)
    ward.alerts.start()
    ward.alerts.wait_ready()
    wait_for(lambda: ward.pages("a problem with saved state", kind="system"))
    assert len(ward.said.read(kind=Reply)) == 3
    assert len(ward.pages(kind="asystole")) == 1
    assert ward.admitted() == {"1": "ann"}
    assert [page["bed"] for page in ward.pages("limits", kind="system")] == ["1"]
    assert ward.stamps("1") == ["ann"]
