"""Pages go out while parts of a running ward are stopped or killed."""

import time
import uuid

import psycopg
import pytest
from kafka import KafkaProducer

from emuwatch.messages.commands import Acknowledge
from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.signal import EcgChunk, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.simulated_rhythm import SimulatedEvent
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import AGENTS, LocalWard
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.runtime.commands import submit
from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic

pytestmark = pytest.mark.faults

ESCALATION_S = 8.0


class Running:
    def __init__(self, ward, pager, seen):
        self.ward, self.pager, self.seen = ward, pager, seen

    def play(self, bed, kind):
        """Publish a short recording that holds one such event."""
        event = SimulatedEvent(kind, 200, 50 if kind == "seizure" else 12)
        ecg_mv = SimulatedPatient(1, duration_s=300, events=[event]).ecg_mv()
        stream = Stream(bed, bed, Origin.SIMULATED, time.time())
        chunks = [EcgChunk.of(s, 256, ecg_mv[s * 256 : (s + 10) * 256]) for s in range(0, 300, 10)]
        producer = KafkaProducer(bootstrap_servers=self.ward.settings.kafka)
        for message in (*chunks, StreamEnd(300)):
            record = encode(Envelope(message, stream, time.time()))
            producer.send(Topic.ECG.on(self.ward.settings), record, key=bed.encode())
        producer.close()

    def pages(self, words="", **fields):
        return [p for p in self.pager.pages if fields.items() <= p.items() and words in p["text"]]

    def page(self, words="", **fields):
        self.seen.wait_until(lambda: self.pages(words, **fields))
        return self.pages(words, **fields)[0]

    def wait_closed(self, page):
        alarms = self.seen.alarms
        self.seen.wait_until(
            lambda: page["alarm_id"] in alarms and not alarms[page["alarm_id"]].open
        )


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with LocalPager() as pager:
        config = ward_config(
            {},
            pager.url,
            recipients={"nurse": {"routes": ["pager"]}, "charge": {"routes": ["pager"]}},
            escalation={"after_s": {"high": ESCALATION_S}},
            watchdogs={"silent_s": 10},
        )
        with (
            LocalWard(tmp_path_factory.mktemp("ward"), config) as ward,
            Observer(ward.settings) as seen,
        ):
            ward.start(*AGENTS, "recorder")
            yield Running(ward, pager, seen)


def test_with_the_database_stopped_a_page_goes_out_and_is_stored_when_it_returns(running):
    running.ward.database.stop()
    try:
        running.play("a", "seizure")
        page = running.page(bed="a", kind="seizure")
        outage = running.page("database", kind="system")
    finally:
        running.ward.database.start()

    def stored():
        with psycopg.connect(running.ward.database.url()) as connection:
            query = """SELECT count(DISTINCT alarm_id) FROM alarms JOIN deliveries USING (alarm_id)
                       WHERE alarm_id = ANY(%s) AND delivered AND delivered_at IS NOT NULL"""
            return connection.execute(query, [[page["alarm_id"], outage["alarm_id"]]]).fetchone()[0]

    running.seen.wait_until(lambda: stored() == 2)
    running.wait_closed(outage)


def test_with_the_predictor_stopped_asystole_still_pages(running):
    predictor = running.ward.services["predictor"]
    predictor.kill()
    try:
        running.play("b", "asystole")
        assert running.page(bed="b", kind="asystole")["priority"] == "high"
        outage = running.page("The predictor service is down", kind="system")
    finally:
        predictor.start()
    running.wait_closed(outage)


def test_with_alerts_killed_during_an_escalation_the_standby_carries_it_on(running):
    running.ward.start("alerts")
    workers = [running.ward.services[name] for name in ("alerts", "alerts-2")]

    def holders():
        return [each for each in workers if "emuwatch_partitions 1.0" in each.probe("/metrics")]

    running.seen.wait_until(lambda: len(holders()) == 1, 30)
    running.play("c", "asystole")
    first = running.page(bed="c", kind="asystole")
    time.sleep(1)
    (active,) = holders()
    active.kill()
    assert running.pages(bed="c", recipient="charge") == []
    second = running.page(bed="c", kind="asystole", recipient="charge")
    assert (second["alarm_id"], second["event"]) == (first["alarm_id"], "escalated")
    assert second["received_at"] - second["happened_at"] >= ESCALATION_S

    signed = {"command_id": uuid.uuid4().hex, "user": "Kim", "issued_at": time.time()}
    assert submit(running.ward.settings, Acknowledge(**signed, alarm_id=first["alarm_id"])).accepted
    running.wait_closed(first)
    since = [page for page in running.pager.pages if page["happened_at"] >= first["happened_at"]]
    assert {page["alarm_id"] for page in since} == {first["alarm_id"]}
