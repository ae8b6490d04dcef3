"""Partitions that keep failing while others work, and finding out when they work again."""

import contextlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from emuwatch.config.settings import Settings

from ...runtime.process.problems import Problem
from ..kafka_clients import close_producer, open_producer

log = logging.getLogger(__name__)

_PATIENCE_S = 5.0
"""The partitions of a broker that has just started do not all open at once."""
_REPORT_S = 20.0
"""Longer than Kafka takes to replace a broker."""
_FORGET_S = 30.0
"""Longer than a failed round and a reconnection take."""
_RETRY_S = 1.0
_RELAPSE_S = 30.0
"""Each false hope costs the other beds a failed round, so the next must wait."""
_ANSWER_S = 8.0


class Record(NamedTuple):
    partition: TopicPartition
    key: bytes | None
    value: bytes

    def send(self, producer: Any) -> Any:
        """Returns its receipt."""
        topic, number = self.partition
        return producer.send(topic, self.value, key=self.key, partition=number)


@dataclass
class _Failing:
    """A partition that has failed while others worked, and has taken no round since."""

    since_s: float
    seen_s: float
    record: Record
    cause: str = ""
    beds: set[str] = field(default_factory=set)
    is_stuck: bool = False
    was_released: bool = False
    try_at_s: float = 0.0


class StuckPartitions:
    """The sender leaves these out, so that they hold up no other bed.

    `keep_trying` sends each the first record that it failed to take, on a connection of its own.
    That overtakes nothing, and readers skip a repeat.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._failing: dict[TopicPartition, _Failing] = {}
        self._working: list[TopicPartition] = []
        self._worked: set[TopicPartition] = set()
        """In the last round that sent anything."""

    def __contains__(self, partition: TopicPartition) -> bool:
        return partition in self._failing and self._failing[partition].is_stuck

    def holds_back(self, partition: TopicPartition, bed: str) -> bool:
        if is_stuck := partition in self:
            self._failing[partition].beds.add(bed)
        return is_stuck

    def note(self, sent: Sequence[tuple[Record, Any]], now_s: float) -> None:
        """Take a round's records and their receipts. If all have failed, that is an outage.

        A round for one partition alone, as a heartbeat's may be, is judged by the round before.
        """
        failed: dict[TopicPartition, tuple[Record, Any]] = {}
        for record, receipt in sent:
            if not receipt.succeeded():
                failed.setdefault(record.partition, (record, receipt))
        worked = {record.partition for record, _ in sent} - failed.keys()
        others_work = worked or (len(failed) == 1 and self._worked - failed.keys())
        if sent:
            self._worked = worked
        self._failing = {
            partition: each
            for partition, each in self._failing.items()
            if partition not in worked and (each.is_stuck or now_s - each.seen_s < _FORGET_S)
        }
        for partition, (record, receipt) in failed.items() if others_work else ():
            each = self._failing.setdefault(partition, _Failing(now_s, now_s, record))
            each.seen_s, each.record = now_s, record
            each.cause = type(receipt.exception or KafkaTimeoutError()).__name__
            if now_s - each.since_s >= _PATIENCE_S:
                log.warning("partition %s-%d is stuck: %s", *partition, each.cause)
                each.try_at_s = now_s + _RELAPSE_S * each.was_released
                each.is_stuck = True

    def note_working(self, partition: TopicPartition) -> None:
        self._working.append(partition)

    def release(self, now_s: float) -> bool:
        """Let the sender try those that have taken their record, and say whether any have."""
        released = False
        while self._working:
            if (partition := self._working.pop()) in self:
                log.info("partition %s-%d answers again", *partition)
                each = self._failing[partition]
                each.is_stuck, each.was_released, each.seen_s = False, True, now_s
                released = True
        return released

    def problems(self, now_s: float) -> dict[str, Problem]:
        """For the heartbeat. Each is as grave as its beds are many."""
        beds: dict[str, set[str]] = defaultdict(set)
        causes: dict[str, str] = {}
        for partition, each in self._failing.items():
            beds[partition.topic] |= each.beds
            if each.beds and now_s - each.since_s >= _REPORT_S:
                causes[partition.topic] = each.cause
        return {
            f"topic {topic}": Problem(
                f"Kafka does not take it ({cause}). "
                f"These beds are NOT monitored: {', '.join(sorted(beds[topic]))}",
                len(beds[topic]),
            )
            for topic, cause in causes.items()
        }

    def due(self, now_s: float) -> list[Record]:
        failing = self._failing.copy().values()
        return [each.record for each in failing if each.is_stuck and each.try_at_s <= now_s]

    def keep_trying(self, stop: threading.Event) -> None:
        while not stop.wait(_RETRY_S):
            if records := self.due(time.monotonic()):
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
                        self.note_working(partition)
        finally:
            close_producer(producer)
