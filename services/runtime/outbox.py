"""Sending to Kafka in order, without blocking and without giving up."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import MAX_MESSAGE_BYTES, Envelope, encode

from . import metrics
from .clients import connection, hang_up
from .topics import MAX_CHECKPOINT_BYTES, Topic

log = logging.getLogger(__name__)

_BATCH_BYTES = 500_000
_ROOM_BYTES = 8_000_000
_RETRY_S = 0.5
_LINGER_S = 0.01
"""Long enough for the results of one fetch to share a request."""
_hash = lru_cache(maxsize=4096)(murmur2)


@dataclass(slots=True)
class _Record:
    number: int
    key: bytes | None
    value: bytes
    headers: Sequence[tuple[str, bytes]]


class Outbox:
    """A queue for each partition, of which only the head is ever in flight.

    A batch that fails is sent again before anything behind it, so a reader may see a message twice
    but never sees one overtake another. Stages rely on that when they skip what they have seen.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._options = connection(settings)
        self._producer: Any = None
        self._partition_counts: dict[Topic, int] = {}
        self._unrouted: deque[tuple[Topic, int | None, _Record]] = deque()
        self._queues: dict[tuple[Topic, int], deque[_Record]] = {}
        self._numbered = 0
        self._bytes = 0
        self._stuck_since: float | None = time.monotonic()
        self._filled = asyncio.Event()
        self._advanced = asyncio.Event()
        self.connected = asyncio.Event()
        """Set once the broker has answered and has every topic."""
        self.last_offsets: dict[tuple[Topic, int], int] = {}
        """Where the newest batch for each partition began."""
        self.dead_letters = 0

    def send(self, topic: Topic, envelope: Envelope, *, bed: str | None = None) -> None:
        """Queue a message, keyed by `bed` or else by its stream's bed."""
        if bed is None and envelope.stream is not None:
            bed = envelope.stream.bed
        key, value = None if bed is None else bed.encode(), encode(envelope)
        if len(value) <= MAX_MESSAGE_BYTES:
            self.send_raw(topic, key, value)
        else:  # the broker would refuse it for ever, and with it everything behind it
            reason = f"{len(value)} bytes is over the limit of {MAX_MESSAGE_BYTES}"
            self._set_aside(key, value, {"record": f"for {topic}", "reason": reason})

    def send_raw(
        self,
        topic: Topic,
        key: bytes | None,
        value: bytes,
        *,
        partition: int | None = None,
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        self._numbered += 1
        self._bytes += len(value)
        self._unrouted.append((topic, partition, _Record(self._numbered, key, value, headers)))
        if self._stuck_since is None:
            self._stuck_since = time.monotonic()
        self._filled.set()

    def dead_letter(self, service: str, record: Any, reason: str) -> None:
        """Set a consumed Kafka record aside, with where it came from and why."""
        place = f"{record.topic}/{record.partition}/{record.offset}"
        notes = {"service": service, "record": place, "reason": reason[:1000]}
        self._set_aside(record.key, record.value or b"", notes)

    def _set_aside(self, key: bytes | None, value: bytes, notes: dict[str, str]) -> None:
        log.warning("dead letter", extra={"record": notes["record"], "reason": notes["reason"]})
        headers = [(name, text.encode(errors="replace")) for name, text in notes.items()]
        self.send_raw(Topic.DEAD_LETTERS, key and key[:256], value[:950_000], headers=headers)
        self.dead_letters += 1
        metrics.DEAD_LETTERS.inc()

    @property
    def stuck_s(self) -> float:
        """How long the broker has left something unacknowledged."""
        since = self._stuck_since
        return 0.0 if since is None else time.monotonic() - since

    async def flush(self) -> None:
        """Wait until the broker has everything that has been queued so far."""
        last = self._numbered
        while self._oldest_number() <= last:
            await self._advanced.wait()

    async def room(self) -> None:
        """Wait while too much is queued."""
        while self._bytes > _ROOM_BYTES:
            await self._advanced.wait()

    async def run(self) -> None:
        """Connect, then send until cancelled."""
        try:
            while not self.connected.is_set():
                await self._connect()
            while True:
                await self._filled.wait()
                await asyncio.sleep(_LINGER_S)
                self._filled.clear()
                await self._send_round()
        finally:
            await self._disconnect()

    async def _connect(self) -> None:
        self._producer = AIOKafkaProducer(
            **self._options,
            acks="all",
            request_timeout_ms=10_000,
            max_batch_size=MAX_CHECKPOINT_BYTES,
            max_request_size=MAX_CHECKPOINT_BYTES,
        )
        try:
            await self._producer.start()
            cluster = await self._producer.client.fetch_all_metadata()
        except (KafkaError, OSError) as error:
            problem = f"Kafka at {self._settings.kafka} does not answer: {error}"
        else:
            found = {
                topic: cluster.partitions_for_topic(topic.on(self._settings)) for topic in Topic
            }
            if not (missing := [topic for topic in Topic if not found[topic]]):
                self._partition_counts = {topic: len(found[topic]) for topic in Topic}
                self._stuck_since = time.monotonic() if self._unrouted else None
                self.connected.set()
                return
            problem = f"topic {missing[0].on(self._settings)} is missing; run `emuwatch migrate`"
        log.warning(problem)
        await self._disconnect()
        await asyncio.sleep(1)

    async def _disconnect(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            await hang_up(producer)

    async def _send_round(self) -> None:
        while self._unrouted:
            topic, partition, record = self._unrouted.popleft()
            if partition is None:
                partition = self._partition_of(topic, record.key)
            self._queues.setdefault((topic, partition), deque()).append(record)
        sent = await asyncio.gather(*(self._send_head(*place) for place in list(self._queues)))
        waiting = bool(self._queues or self._unrouted)
        if all(sent):
            self._stuck_since = time.monotonic() if waiting else None
        if waiting:
            self._filled.set()
        self._advanced.set()
        self._advanced.clear()
        if not all(sent):
            await asyncio.sleep(_RETRY_S)

    def _partition_of(self, topic: Topic, key: bytes | None) -> int:
        """As Kafka's own clients choose it."""
        count = self._partition_counts[topic]
        return 0 if key is None or count == 1 else int(_hash(key) & 0x7FFFFFFF) % count

    async def _send_head(self, topic: Topic, partition: int) -> bool:
        queue = self._queues[topic, partition]
        batch = self._producer.create_batch()
        count = size = 0
        for record in queue:
            if count and size + len(record.value) > _BATCH_BYTES:
                break
            batch.append(
                timestamp=None, key=record.key, value=record.value, headers=list(record.headers)
            )
            count += 1
            size += len(record.value) + 100
        try:
            name = topic.on(self._settings)
            receipt = await (await self._producer.send_batch(batch, name, partition=partition))
        except KafkaError as error:
            log.warning("Kafka did not take a batch", extra={"topic": topic, "error": repr(error)})
            return False
        self.last_offsets[topic, partition] = receipt.offset
        for _ in range(count):
            self._bytes -= len(queue.popleft().value)
        if not queue:
            del self._queues[topic, partition]
        return True

    def _oldest_number(self) -> int:
        heads = [queue[0].number for queue in self._queues.values()]
        if self._unrouted:
            heads.append(self._unrouted[0][2].number)
        return min(heads, default=self._numbered + 1)
