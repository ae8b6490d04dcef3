"""Reading the occupancy topic, and noticing when it is no longer the log that was read."""

import logging
import math
import time
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import UndecodableError, decode
from emuwatch.messages.ward import Occupancy

from ...runtime.kafka.topics import Topic
from ...runtime.process.problems import Problem
from ..kafka_clients import open_consumer
from ..spool import Spool
from .occupancy import Occupants, Place

log = logging.getLogger(__name__)

_LOOK_S = 0.25
"""No chunk is stamped by an older look."""
_IDLE_LOOK_S = 0.2
"""With nothing to send it looks sooner, so that the next chunk need not wait for that."""
_ANSWER_MS = 3000
_GLANCE_MS = 100
"""The beds wait this long at each look for a topic that is missing."""
_READ_S = 10.0
_LOSS_REPORTED_S = 60.0
_PRODUCERS_TIME = 0
"""The type of a timestamp that the broker has not replaced with its own."""


class OccupancyLine:
    """Keeps `occupants` up to date."""

    def __init__(self, settings: Settings, spool: Spool) -> None:
        self.topic = Topic.OCCUPANCY.on(settings)
        self._clock = spool.clock
        self.occupants = Occupants(spool, self.topic, self._clock.now_s())
        self.is_missing = False
        self._partition = TopicPartition(self.topic, 0)
        self._consumer: Any = None
        self._is_verified = False
        self._looked_at = self._lost_at = -math.inf

    @property
    def problem(self) -> Problem | None:
        if self.is_missing:
            text = "it is missing or hidden, so admissions and transfers do not reach the ECG"
            return Problem(f"{text}; run `emuwatch migrate`", 2)
        if time.monotonic() - self._lost_at < _LOSS_REPORTED_S:
            return Problem("it has lost its messages; check that each bed shows the right patient")
        return None

    @property
    def idle_look_in_s(self) -> float:
        return max(0.0, self._looked_at + _IDLE_LOOK_S - time.monotonic())

    def connect(self, settings: Settings, *, is_missing: bool) -> None:
        self.is_missing, self._is_verified = is_missing, False
        self._consumer = open_consumer(settings)
        self._consumer.assign([self._partition])

    def catch_up(self, *, is_idle: bool = False) -> None:
        """Read all that has been announced, or raise: a stale answer is the wrong patient.

        While the topic is missing nothing can be announced, and what is remembered stands.
        """
        self.occupants.follow_clock(self._clock.now_s())
        began = time.monotonic()
        if began < self._looked_at + (_IDLE_LOOK_S if is_idle else _LOOK_S):
            return
        try:
            end = self._end(_GLANCE_MS if self.is_missing else _ANSWER_MS)
        except KafkaError:
            if not self.is_missing:
                raise
            self._looked_at = time.monotonic()
            return
        self.is_missing = False
        records, place = self._news(end)
        said = [each for record in records if (each := _occupancy(record.value))]
        is_timed = records and records[-1].timestamp_type == _PRODUCERS_TIME
        written_at = records[-1].timestamp / 1000 if is_timed else None
        self.occupants.hear(said, written_at, place, self._clock.now_s())
        self._looked_at, self._is_verified = began, True

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            consumer.close(autocommit=False, timeout_ms=500)

    def _end(self, timeout_ms: int) -> int:
        return int(self._consumer.end_offsets([self._partition], timeout_ms)[self._partition])

    def _news(self, end: int) -> tuple[list[Any], Place]:
        """It reads the last known record again: a new topic may have grown past that offset."""
        place = self.occupants.place
        if end == place.end and self._is_verified:
            return [], place
        records = self._read(max(0, place.end - 1), end)
        if end < place.end or _written_ms(records, place.end) not in (None, place.last_written_ms):
            log.error("the occupancy topic has lost its messages")
            self._lost_at, place, records = time.monotonic(), Place(), self._read(0, end)
        unread = [record for record in records if record.offset >= place.next_offset]
        next_offset = unread[-1].offset + 1 if unread else place.next_offset
        return unread, Place(next_offset, end, _written_ms(records, end))

    def _read(self, offset: int, end: int) -> list[Any]:
        consumer, partition = self._consumer, self._partition
        records: list[Any] = []
        deadline = time.monotonic() + _READ_S
        consumer.seek(partition, min(offset, end))
        while (consumer.position(partition, timeout_ms=_ANSWER_MS) or 0) < end:
            if time.monotonic() > deadline:
                raise KafkaTimeoutError(f"reading {self.topic}")
            records += consumer.poll(timeout_ms=200).get(partition, ())
        return records


def _written_ms(records: list[Any], end: int) -> int | None:
    """Of the record before `end`, unless it has been compacted away."""
    return next((record.timestamp for record in records if record.offset == end - 1), None)


def _occupancy(record: bytes | None) -> Occupancy | None:
    try:
        said = decode(record).payload
    except UndecodableError as error:
        log.error("an occupancy message cannot be read", extra={"reason": str(error)})
        return None
    return said if isinstance(said, Occupancy) else None
