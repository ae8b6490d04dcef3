import os
import sys
import time
from contextlib import closing, contextmanager

import httpx
import numpy as np
import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from msgspec.structs import replace

from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.commands import Recalibrate
from emuwatch.messages.envelope import Envelope, decode, encode
from emuwatch.messages.signal import Beat, Beats, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.store.database import open_engine
from emuwatch.store.ecg_blocks import unpack
from emuwatch.store.migrate import upgrade
from emuwatch.store.retention import set_retention
from emuwatch_services.demo.embedded import EmbeddedDatabase
from emuwatch_services.demo.processes import Child, free_port
from emuwatch_services.runtime.kafka.topics import Topic, group
from tests.support.database import EPOCH, STREAM, alarm, chunks, select, store, wave


class Ward:
    """A recorder process, and the broker's side of it."""

    def __init__(self, settings, database, folder):
        self.settings = settings
        self.health = f"127.0.0.1:{free_port()}"
        environment = os.environ | {
            "EMUWATCH_KAFKA": settings.kafka,
            "EMUWATCH_TOPIC_PREFIX": settings.topic_prefix,
            "EMUWATCH_DATABASE_URL": database,
            "EMUWATCH_HEALTH": self.health,
        }
        command = [sys.executable, "-m", "emuwatch", "run", "recorder"]
        self.recorder = Child("recorder", command, folder / "log", environment=environment)
        self.producer = KafkaProducer(bootstrap_servers=settings.kafka)
        self.sent = {}

    def send(self, topic, *payloads, stream=STREAM):
        values = [p if isinstance(p, bytes) else encode(Envelope(p, stream)) for p in payloads]
        name = topic.on(self.settings)
        sent = [self.producer.send(name, value, partition=0) for value in values]
        self.sent[TopicPartition(name, 0)] = sent[-1].get(10).offset + 1

    def drained(self):
        with closing(self._consumer(group_id=group("recorder", self.settings))) as consumer:
            return all((consumer.committed(tp) or 0) >= end for tp, end in self.sent.items())

    def read(self, topic):
        with closing(self._consumer(consumer_timeout_ms=500)) as consumer:
            consumer.assign([TopicPartition(topic.on(self.settings), 0)])
            return list(consumer)

    def heartbeat_problems(self):
        return [decode(record.value).payload.problems for record in self.read(Topic.FINDINGS)]

    def get(self, path):
        return httpx.get(f"http://{self.health}{path}", trust_env=False)

    def _consumer(self, **options):
        return KafkaConsumer(
            bootstrap_servers=self.settings.kafka,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            **options,
        )

    def until(self, ready):
        self.recorder.wait_until(lambda: time.sleep(0.25) or ready(), 60)


@contextmanager
def recording(settings, database, folder):
    ward = Ward(settings, database, folder)
    ward.recorder.start()
    try:
        yield ward
    finally:
        ward.recorder.kill()
        ward.producer.close()


def stored_ecg(engine, bed="A1"):
    query = "SELECT offset_mv, step_mv, samples FROM ecg WHERE bed = :bed ORDER BY time"
    return np.concatenate([[], *(unpack(*row) for row in select(engine, query, bed=bed))])


@pytest.mark.live
def test_it_stores_every_topic_and_sets_poison_aside(kafka_settings, database, engine, tmp_path):
    with recording(kafka_settings, database, tmp_path) as ward:
        ward.send(Topic.ECG, *chunks(0, 6), b"not a message", *chunks(6, 12), StreamEnd(12))
        ward.until(ward.drained)
        ward.send(Topic.BEATS, Beats(2, [Beat(1, 2)]), Beats(3, [Beat(9e9, 3)]))
        ward.send(Topic.BEATS, Beats(9, [Beat(8, 9)]), stream=replace(STREAM, preview=True))
        ward.send(
            Topic.FEATURES,
            Recalibrate(command_id="c", user="u", issued_at=EPOCH, bed="A1"),
            Features(2, [FeatureRow(1, 2, {"rr_ms": 800.0})]),
        )
        ward.send(
            Topic.FINDINGS,
            Beats(9, [Beat(8, 9)]),
            Findings(2, [Score(1, "ictal", "surge", 3.0, 38.0, "m")]),
        )
        ward.send(Topic.ALARMS, alarm("bad", reason="a\0b"), alarm("good"))
        ward.until(ward.drained)

        np.testing.assert_allclose(stored_ecg(engine), wave(0, 12 * 256), atol=2e-4)
        assert select(engine, "SELECT count(*) FROM ecg") == [(3,)]
        assert select(engine, "SELECT count(*) FROM beats") == [(1,)]
        assert select(engine, "SELECT rr_ms FROM features") == [(800,)]
        assert select(engine, "SELECT value, threshold FROM scores") == [(3, 38)]
        assert select(engine, "SELECT alarm_id FROM alarms") == [("good",)]
        assert len(ward.read(Topic.DEAD_LETTERS)) == 3
        assert ward.get("/readyz").text == "ok\n"
        assert "emuwatch_working 1.0" in ward.get("/metrics").text
        assert "emuwatch_dead_letters_total 3.0" in ward.get("/metrics").text
        ward.until(lambda: select(engine, "SELECT 1 FROM heartbeats WHERE service = 'recorder'"))
        ward.recorder.stop()
        assert ward.recorder.exit_code == 0


@pytest.mark.faults
def test_a_kill_loses_and_doubles_no_sample(kafka_settings, database, engine, tmp_path):
    other = Stream("B2", "second", epoch=EPOCH)

    def send(start_s, end_s):
        for second in range(start_s, end_s):
            ward.send(Topic.ECG, *chunks(second, second + 1))
            ward.send(Topic.ECG, *chunks(second + 2, second + 3), stream=other)

    with recording(kafka_settings, database, tmp_path) as ward:
        ward.send(Topic.ECG, *chunks(0, 2), stream=other)
        send(0, 14)
        ward.recorder.wait_until(lambda: len(stored_ecg(engine)) > 0)
        ward.recorder.kill()
        assert not ward.drained()
        send(14, 20)
        ward.recorder.start()
        ward.until(ward.drained)
    np.testing.assert_allclose(stored_ecg(engine), wave(0, 20 * 256), atol=2e-4)
    np.testing.assert_allclose(stored_ecg(engine, "B2"), wave(0, 22 * 256), atol=2e-4)


@pytest.mark.faults
def test_it_waits_out_a_database_outage_and_says_so(kafka_settings, tmp_path):
    with (
        EmbeddedDatabase(tmp_path) as server,
        recording(kafka_settings, server.url(), tmp_path) as ward,
    ):
        ward.send(Topic.ALARMS, alarm("early"))
        ward.until(lambda: any("emuwatch migrate" in str(p) for p in ward.heartbeat_problems()))
        upgrade(server.url())
        ward.until(ward.drained)
        server.stop()
        ward.send(Topic.ALARMS, alarm("late"))
        ward.until(lambda: "refused" in ward.heartbeat_problems()[-1].get("database", ""))
        time.sleep(8)  # longer than the group's session
        assert not ward.drained()
        assert (ward.get("/healthz").status_code, ward.get("/readyz").status_code) == (200, 503)
        assert "emuwatch_working 0.0" in ward.get("/metrics").text
        server.start()
        ward.until(ward.drained)
        ward.until(lambda: not ward.heartbeat_problems()[-1])
        engine = open_engine(server.url())
        assert select(engine, "SELECT alarm_id FROM alarms ORDER BY 1") == [("early",), ("late",)]
        engine.dispose()
        assert ward.recorder.log.read_text().count("holding partitions") == 1


@pytest.mark.faults
def test_it_applies_retention(kafka_settings, database, engine, tmp_path):
    store(engine, *chunks(0, 1), stream=Stream("A1", "old", epoch=EPOCH - 9 * 86_400))
    store(engine, *chunks(0, 2))
    with engine.begin() as connection:
        set_retention(connection, "ecg", 7)
    with recording(kafka_settings, database, tmp_path) as ward:
        ward.until(lambda: len(stored_ecg(engine)) == 512)
