"""Apache Kafka checks a record's timestamp, which the embedded broker does not."""

import time
from contextlib import closing

import pytest
from kafka.admin import ConfigResource
from kafka.errors import InvalidTimestampError

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch_services.ingest.kafka_clients import open_producer
from emuwatch_services.runtime.kafka import admin as kafka_admin
from emuwatch_services.runtime.kafka.admin import (
    admin_client,
    check_topics,
    configure_topics,
    create_topics,
)
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import wait_for
from tests.support.apache_kafka import ApacheKafka

pytestmark = pytest.mark.faults


def test_kafka_takes_what_a_host_writes_while_its_clock_is_hours_ahead(tmp_path, monkeypatch):
    def takes(topic):
        at_ms = round((time.time() + 7200) * 1000)
        receipt = producer.send(topic.on(settings), b"", partition=0, timestamp_ms=at_ms)
        producer.flush(timeout=10)
        return not isinstance(receipt.exception, InvalidTimestampError) and receipt.succeeded()

    with ApacheKafka(tmp_path) as kafka:
        create_topics(settings := Settings(kafka=kafka.address, partitions=1))
        with closing(open_producer(settings)) as producer:
            for topic in (Topic.ECG, Topic.FINDINGS, Topic.INGEST_CLAIMS):
                wait_for(lambda topic=topic: takes(topic))
            with admin_client(settings) as admin:
                as_released = {"message.timestamp.after.max.ms": "3600000"}
                admin.alter_configs([ConfigResource("topic", Topic.ECG.on(settings), as_released)])
            wait_for(lambda: not takes(Topic.ECG))
            with pytest.raises(InputError, match=r"needs message\.timestamp\.after\.max\.ms"):
                check_topics(settings)
            configure_topics(settings)
            wait_for(lambda: takes(Topic.ECG))

        # A broker from before 3.6 refuses the setting as this one does any that it does not know.
        monkeypatch.setattr(kafka_admin, "_AHEAD", "message.timestamp.unknown.ms")
        older = Settings(kafka=kafka.address, partitions=1, topic_prefix="older")
        assert len(create_topics(older)) == len(Topic)
        configure_topics(older)
        assert f"{len(Topic)} topics" in check_topics(older)
