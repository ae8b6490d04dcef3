"""A link to the database that goes silent, and a database that goes back in time."""

import subprocess
import time
from contextlib import closing

import numpy as np
import pytest
from kafka import KafkaAdminClient, TopicPartition
from msgspec.structs import replace

from emuwatch.config.settings import Settings
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.store.migrate import upgrade
from emuwatch.store.writers.erasure import erase, lock_admissions
from emuwatch_services.operations import doctor
from emuwatch_services.operations.record_checks import check_record
from emuwatch_services.runtime.kafka.admin import create_topics
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.recorder.test_service import recording, stored_ecg
from tests.store.test_backup import PROGRAMS
from tests.support.apache_kafka import ApacheKafka
from tests.support.database import EPOCH, alarm, chunks, select, wave
from tests.support.database_relay import DatabaseRelay


def record(ward, start_s, end_s):
    ward.send(Topic.ECG, *chunks(start_s, end_s))
    ward.send(Topic.ALARMS, alarm(f"at-{start_s:02}"))
    ward.until(ward.drained)


def alarms(engine):
    return [name for (name,) in select(engine, "SELECT alarm_id FROM alarms ORDER BY 1")]


def dump(database, folder):
    subprocess.run([PROGRAMS / "pg_dump", "-Fc", "-f", folder / "dump", database], check=True)


def restore(database, folder):
    options = ["--clean", "--if-exists", "--exit-on-error", "-d", database]
    subprocess.run([PROGRAMS / "pg_restore", *options, folder / "dump"], check=True)


def verdicts(settings, database):
    return [check.verdict for check in check_record(replace(settings, database_url=database))]


def forget_offsets(engine):
    """As a release that kept none."""
    with engine.begin() as connection:
        connection.exec_driver_sql("DROP TABLE recorded_offsets, holes")
        connection.exec_driver_sql("ALTER TABLE replies DROP channel")
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0007'")


@pytest.mark.faults
def test_it_gives_up_a_silent_link_that_holds_its_locks(kafka_settings, database, engine, tmp_path):
    with DatabaseRelay(database) as relay, recording(kafka_settings, relay.url, tmp_path) as ward:
        record(ward, 0, 5)
        relay.silent_at = b"INSERT INTO ecg"
        record(ward, 5, 10)
        assert relay.silent_at is None
        assert "has gone silent" in ward.recorder.log.read_text()
        np.testing.assert_allclose(stored_ecg(engine), wave(0, 10 * 256), atol=2e-4)
        assert alarms(engine) == ["at-00", "at-05"]


@pytest.mark.faults
def test_it_stops_on_a_silent_link_and_loses_nothing(kafka_settings, database, engine, tmp_path):
    with DatabaseRelay(database) as relay, recording(kafka_settings, relay.url, tmp_path) as ward:
        record(ward, 0, 5)
        relay.silent_at = b"INSERT INTO ecg"
        ward.send(Topic.ECG, *chunks(5, 10))
        ward.until(lambda: relay.silent_at is None)
        relay.deaf = True
        ward.recorder.stop()
        assert ward.recorder.exit_code == 0
        relay.deaf = False
        ward.recorder.start()  # the server still has the transaction of the one that stopped
        ward.until(ward.drained)
        np.testing.assert_allclose(stored_ecg(engine), wave(0, 10 * 256), atol=2e-4)


@pytest.mark.faults
@pytest.mark.parametrize("running", [True, False])
def test_it_fills_a_restored_dump_and_leaves_out_the_erased(
    kafka_settings, database, engine, tmp_path, running
):
    erased = Stream("B2", "erased", epoch=EPOCH)
    with recording(kafka_settings, database, tmp_path) as ward:
        ward.send(Topic.ECG, *chunks(0, 5), stream=erased)
        record(ward, 0, 5)
        with engine.begin() as connection:
            erase(connection, lock_admissions(connection, ["erased"]))
        dump(database, tmp_path)
        ward.send(Topic.ECG, *chunks(5, 10), StreamEnd(10), stream=erased)
        record(ward, 5, 10)
        if not running:
            ward.recorder.stop()
        restore(database, tmp_path)
        if not running:
            assert verdicts(kafka_settings, database) == ["FAILED"]
            ward.recorder.start()
        ward.send(Topic.ECG, *chunks(10, 15))
        ward.until(ward.drained)
        ward.until(lambda: len(alarms(engine)) == 2)
        np.testing.assert_allclose(stored_ecg(engine), wave(0, 15 * 256), atol=2e-4)
        assert select(engine, "SELECT admission FROM admissions") == [("first",)]
        assert verdicts(kafka_settings, database) == ["ok"]


@pytest.mark.live
def test_doctor_fails_if_the_recorder_is_left_on_the_database_from_before_a_restore(
    kafka_settings, database, empty_database, tmp_path
):
    upgrade(empty_database)
    with recording(kafka_settings, database, tmp_path) as ward:
        record(ward, 0, 5)
        assert verdicts(kafka_settings, database) == ["ok"]
        assert verdicts(kafka_settings, empty_database) == ["FAILED"]


@pytest.mark.faults
def test_offsets_of_another_kafka_cluster_skip_nothing(database, engine, tmp_path):
    with ApacheKafka(tmp_path) as broker:
        for prefix in ("old", "new"):
            create_topics(Settings(kafka=broker.address, topic_prefix=prefix, partitions=1))
        settings = Settings(kafka=broker.address, topic_prefix="old", partitions=1)
        with recording(settings, database, tmp_path) as ward:
            record(ward, 0, 5)
        with engine.begin() as connection:
            connection.exec_driver_sql(
                "UPDATE recorded_offsets SET topic = replace(topic, 'old.', 'new.')"
            )
        dump(database, tmp_path)
        with recording(replace(settings, topic_prefix="new"), database, tmp_path) as ward:
            record(ward, 5, 10)
            record(ward, 10, 15)
            restore(database, tmp_path)
            ward.until(lambda: len(alarms(engine)) == 3 and len(stored_ecg(engine)) == 15 * 256)


@pytest.mark.faults
def test_two_recorders_fill_what_kafka_has_and_name_the_rest(database, engine, tmp_path):
    with ApacheKafka(tmp_path) as broker:
        settings = Settings(kafka=broker.address, partitions=2, database_url=database)
        create_topics(settings)
        with (
            recording(settings, database, tmp_path) as ward,
            recording(settings, database, tmp_path / "second") as second,
        ):
            for each in (ward, second):
                each.until(lambda each=each: "holding partitions" in each.recorder.log.read_text())
            record(ward, 0, 5)
            dump(database, tmp_path)
            record(ward, 5, 10)
            ecg = TopicPartition(Topic.ECG.on(settings), 0)
            expired = {ecg: ward.sent[ecg]}
            record(ward, 10, 15)
            with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
                admin.delete_records(expired)
            assert select(engine, "SELECT * FROM holes") == []

            restore(database, tmp_path)
            ward.until(lambda: len(alarms(engine)) == 3 and len(stored_ecg(engine)) == 10 * 256)
            kept = np.concatenate([wave(0, 5 * 256), wave(10, 5 * 256)])
            np.testing.assert_allclose(stored_ecg(engine), kept, atol=2e-4)
            found = {check.part: check for check in doctor.run(settings)}
            hole = found["hole in the record"].detail
            assert found["recorder"].verdict == "FAILED"
            assert any("new_hole 1.0" in each.get("/metrics").text for each in (ward, second))
            assert hole.partition(";")[0] in found["recorder"].detail


@pytest.mark.faults
def test_what_expires_while_it_catches_up_is_named(database, engine, tmp_path):
    with ApacheKafka(tmp_path) as broker:
        settings = Settings(kafka=broker.address, partitions=1)
        create_topics(settings)
        with recording(settings, database, tmp_path) as ward:
            record(ward, 0, 5)
            with engine.begin() as connection:  # it holds the recorder up, though not for long
                connection.exec_driver_sql("LOCK recorded_offsets")
                ward.until(lambda: select(engine, "SELECT 1 FROM pg_locks WHERE NOT granted"))
                for second in (5, 10):  # the first may have been fetched ahead
                    ward.send(Topic.ECG, *chunks(second, second + 5))
                    time.sleep(1)
                with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
                    ecg = TopicPartition(Topic.ECG.on(settings), 0)
                    admin.delete_records({ecg: ward.sent[ecg]})
            record(ward, 15, 20)
            np.testing.assert_allclose(stored_ecg(engine)[-1280:], wave(15, 1280), atol=2e-4)
            assert len(stored_ecg(engine)) < 20 * 256
            assert select(engine, "SELECT topic FROM holes") == [(ecg.topic,)]


@pytest.mark.faults
def test_an_upgrade_reads_on_from_the_last_heartbeat_stored(database, engine, tmp_path):
    with ApacheKafka(tmp_path) as broker:
        settings = Settings(kafka=broker.address, partitions=2)
        create_topics(settings)
        with recording(settings, database, tmp_path) as ward:
            ward.send(Topic.FINDINGS, Heartbeat(service="rpeak", worker="w", at=time.time()))
            # It cannot be stored, so each reading of it leaves a dead letter.
            name, long_ago_ms = Topic.BEATS.on(settings), int((time.time() - 3600) * 1000)
            ward.producer.send(name, b"old", partition=0, timestamp_ms=long_ago_ms).get(10)
            ward.sent[TopicPartition(name, 0)] = 1
            record(ward, 0, 5)
            dump(database, tmp_path)
            record(ward, 5, 10)
            ward.recorder.stop()
            restore(database, tmp_path)
            forget_offsets(engine)
            upgrade(database)
            ward.recorder.start()
            record(ward, 10, 15)
            np.testing.assert_allclose(stored_ecg(engine), wave(0, 15 * 256), atol=2e-4)
            assert alarms(engine) == ["at-00", "at-05", "at-10"]
            assert len(ward.read(Topic.DEAD_LETTERS)) == 1
            assert select(engine, "SELECT * FROM holes") == []
