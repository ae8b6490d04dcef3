"""Whose signal each bed carries, as the alerts service has announced it."""

import hashlib
import logging
import time

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import UndecodableError, decode
from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Occupancy

from ...runtime.kafka.topics import Topic
from ..kafka_clients import open_consumer

log = logging.getLogger(__name__)

_LONGEST_ID = 64
_CHECK_S = 0.25


def unadmitted(bed: str) -> str:
    """The admission id for a bed that nobody was ever admitted to."""
    name = UNADMITTED + bed
    if len(name) <= _LONGEST_ID:
        return name
    return name[: _LONGEST_ID - 8] + hashlib.sha256(bed.encode()).hexdigest()[:8]


class Occupants:
    def __init__(self, settings: Settings) -> None:
        self._partition = TopicPartition(Topic.OCCUPANCY.on(settings), 0)
        self._consumer = open_consumer(settings)
        self._consumer.assign([self._partition])
        self._changes: dict[str, tuple[tuple[float, str], ...]] = {}
        self._end: int | None = None
        self._checked_at = -_CHECK_S

    def catch_up(self) -> None:
        """Read all that has been announced, or raise: a stale answer is the wrong patient."""
        if (began := time.monotonic()) - self._checked_at < _CHECK_S:
            return
        consumer, partition = self._consumer, self._partition
        end = consumer.end_offsets([partition], timeout_ms=3000)[partition]
        while end != self._end and (consumer.position(partition, timeout_ms=3000) or 0) < end:
            if time.monotonic() - began > 10:
                raise KafkaTimeoutError(f"reading {partition.topic}")
            for record in consumer.poll(timeout_ms=200).get(partition, ()):
                self._note(record.value)
        self._end, self._checked_at = end, began

    def _note(self, record: bytes | None) -> None:
        try:
            said = decode(record).payload
        except UndecodableError as error:
            log.error("an occupancy message cannot be read", extra={"reason": str(error)})
            return
        if isinstance(said, Occupancy):
            self._changes[said.bed] = said.changes

    def admission(self, bed: str, at: float, since: float | None) -> str | None:
        """Who held the bed at a wall time. With `since`, only a later change counts."""
        for changed_at, admission in reversed(self._changes.get(bed, ())):
            if changed_at <= at:
                return admission if since is None or changed_at > since else None
        return None

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=500)
