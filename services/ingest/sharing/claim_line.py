"""Saying and hearing claims through Kafka."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from emuwatch.config.settings import Settings

from ...runtime.kafka.survey import on_sound_brokers
from ...runtime.kafka.topics import Topic
from ..kafka_clients import close_producer, open_consumer, open_producer
from .claims import VERSION, Claim

log = logging.getLogger(__name__)

_LOOK_BACK = 20
"""Records. Enough to hold the newest claim of every worker that is running."""
_ANSWER_S = 3.0


class ClaimLine:
    """It has clients of its own, so that no backlog of ECG holds up a claim."""

    def __init__(self, settings: Settings, stopping: Callable[[], bool]) -> None:
        self._settings = settings
        self._stopping = stopping
        self._partition = TopicPartition(Topic.INGEST_CLAIMS.on(settings), 0)
        self._producer: Any = None
        self._consumer: Any = None
        self._next: int | None = None

    @property
    def connected(self) -> bool:
        return self._consumer is not None

    def connect(self) -> None:
        settings = on_sound_brokers(self._settings, self._stopping)
        self._producer = open_producer(settings)
        self._producer.partitions_for(self._partition.topic)
        self._consumer = open_consumer(settings)
        self._consumer.assign([self._partition])
        if self._next is not None:
            self._consumer.seek(self._partition, self._next)

    def say(self, claim: Claim) -> int:
        """Returns its offset."""
        record = msgspec.msgpack.encode(claim)
        receipt = self._producer.send(self._partition.topic, record, partition=0)
        self._producer.flush(timeout=_ANSWER_S)
        return int(receipt.get(timeout=1).offset)

    def hear(self, through: int) -> list[Claim]:
        """What has not yet been heard, at least up to that offset."""
        if self._next is None or self._next > through:
            self._next = max(0, through - _LOOK_BACK)
            self._consumer.seek(self._partition, self._next)
        claims, position = [], self._next
        deadline = time.monotonic() + _ANSWER_S
        while position <= through:
            if time.monotonic() > deadline:
                raise KafkaTimeoutError(f"reading {self._partition.topic}")
            for record in self._consumer.poll(timeout_ms=200).get(self._partition, ()):
                position, deadline = record.offset + 1, time.monotonic() + _ANSWER_S
                try:
                    claims.append(msgspec.msgpack.decode(record.value or b"", type=Claim))
                except msgspec.MsgspecError as error:
                    log.error("a claim cannot be read", extra={"reason": str(error)})
        self._next = position
        return [claim for claim in claims if claim.version == VERSION]

    def close(self) -> None:
        producer, self._producer = self._producer, None
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with contextlib.suppress(Exception):
                consumer.close(autocommit=False, timeout_ms=500)
        if producer is not None:
            close_producer(producer)
