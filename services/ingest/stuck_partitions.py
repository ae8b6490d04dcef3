"""Partitions that keep failing while others work, and finding out when they work again."""

import contextlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from emuwatch.config.settings import Settings

from .kafka_clients import close_producer, open_producer

log = logging.getLogger(__name__)

_PATIENCE_S = 5.0
"""The partitions of a broker that has just started do not all open at once."""
_REPORT_S = 20.0
"""Longer than Kafka takes to replace a broker."""
_RETRY_S = 1.0
_ANSWER_S = 8.0


class Record(NamedTuple):
    partition: TopicPartition
    key: bytes | None
    value: bytes

    def send(self, producer: Any) -> Any:
        """Returns its receipt."""
        topic, number = self.partition
        return producer.send(topic, self.value, key=self.key, partition=number)


class _Failure(NamedTuple):
    record: Record
    cause: str


class StuckPartitions:
    """The sender leaves these out, so that they hold up no other bed.

    `keep_trying` sends each the first record that it failed to take, on a connection of its own.
    Readers skip that as a repeat. Every other method belongs to the sender's thread.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._failing_since: dict[TopicPartition, float] = {}
        self._stuck: dict[TopicPartition, _Failure] = {}
        self._working: list[TopicPartition] = []
        self._beds: dict[TopicPartition, set[str]] = defaultdict(set)

    def __contains__(self, partition: TopicPartition) -> bool:
        return partition in self._stuck

    def holds_back(self, partition: TopicPartition, bed: str) -> bool:
        if is_stuck := partition in self._stuck:
            self._beds[partition].add(bed)
        return is_stuck

    def note(self, sent: Sequence[tuple[Record, Any]]) -> None:
        """Take a round's records and their receipts. If all have failed, that is an outage."""
        failures: dict[TopicPartition, _Failure] = {}
        for record, receipt in sent:
            if not receipt.succeeded():
                cause = type(receipt.exception or KafkaTimeoutError()).__name__
                failures.setdefault(record.partition, _Failure(record, cause))
        if not (failures or self._failing_since):
            return
        worked, now_s = {record.partition for record, _ in sent} - failures.keys(), time.monotonic()
        for partition in worked:
            self._failing_since.pop(partition, None)
        for partition, failure in failures.items() if worked else ():
            if now_s - self._failing_since.setdefault(partition, now_s) >= _PATIENCE_S:
                log.warning("partition %s-%d is stuck: %s", *partition, failure.cause)
                self._stuck[partition] = failure

    def release(self) -> bool:
        """Forget those that work again, and say whether any do."""
        released = False
        while self._working:
            if self._stuck.pop(partition := self._working.pop(), None):
                log.info("partition %s-%d works again", *partition)
                del self._failing_since[partition]
                self._beds.pop(partition, None)
                released = True
        return released

    def problems(self) -> dict[str, str]:
        """For the heartbeat."""
        beds: dict[str, set[str]] = defaultdict(set)
        causes: dict[str, str] = {}
        for partition, failure in self._stuck.items():
            beds[partition.topic] |= self._beds[partition]
            if time.monotonic() - self._failing_since[partition] >= _REPORT_S:
                causes[partition.topic] = failure.cause
        return {
            f"topic {topic}": f"Kafka does not take it ({cause}). "
            f"These beds are NOT monitored: {', '.join(sorted(beds[topic]))}"
            for topic, cause in causes.items()
        }

    def keep_trying(self, stop: threading.Event) -> None:
        while not stop.wait(_RETRY_S):
            if records := [failure.record for failure in self._stuck.copy().values()]:
                with contextlib.suppress(Exception):  # whatever it is, they are still stuck
                    self._try(records, stop)

    def _try(self, records: list[Record], stop: threading.Event) -> None:
        producer, deadline = open_producer(self._settings), time.monotonic() + _ANSWER_S
        try:
            waiting = {record.partition: record.send(producer) for record in records}
            while waiting and not stop.is_set() and time.monotonic() < deadline:
                with contextlib.suppress(KafkaTimeoutError):
                    producer.flush(timeout=0.5)
                for partition in [each for each in waiting if waiting[each].is_done]:
                    if waiting.pop(partition).succeeded():
                        self._working.append(partition)
        finally:
            close_producer(producer)
