"""Reading five topics into the database, at least once."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError
from prometheus_client import Counter, Gauge, Histogram
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import SQLAlchemyError

from emuwatch.config.settings import Settings
from emuwatch.messages.analysis import Features, Findings
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import UndecodableError, decode
from emuwatch.messages.health import DATABASE, RECORD, Heartbeat
from emuwatch.messages.signal import Beats, EcgChunk, StreamEnd
from emuwatch.messages.ward import Admission, Alarm, Delivery, WardStatus
from emuwatch.store.database import explain
from emuwatch.store.offsets import (
    Place,
    Stored,
    add_hole,
    begin_offsets,
    describe_holes,
    read_offsets,
    set_offsets,
    why_unfit,
)
from emuwatch.store.writers.writer import write

from ..runtime.agents.link import HEARTBEAT_S, Link
from ..runtime.agents.stall_check import StallCheck
from ..runtime.kafka.brokers import KafkaReader
from ..runtime.kafka.clients import FETCH_WAIT_MS, GROUP_TIMING, hang_up
from ..runtime.kafka.topics import Topic, group
from ..runtime.process import metrics
from .batch import MOST_MESSAGES, Batch, Unstored
from .resuming import Start, find_starts

log = logging.getLogger(__name__)

T = TypeVar("T")

STORED: dict[Topic, tuple[type, ...]] = {
    Topic.ECG: (EcgChunk, StreamEnd),
    Topic.BEATS: (Beats,),
    Topic.FEATURES: (Features,),
    Topic.FINDINGS: (Findings, Heartbeat),
    Topic.ALARMS: (Alarm, Delivery, Admission, Reply, WardStatus),
}

WRITTEN = Counter("emuwatch_recorded_messages", "Messages written to the database")
WRITE_TIME = Histogram("emuwatch_write_seconds", "How long a batch took to write")
DATABASE_UP = Gauge("emuwatch_database_up", "Whether the last write succeeded")
NEW_HOLE = Gauge("emuwatch_new_hole", "Whether a hole in the record has lately been found")

_WRITE_EVERY_S = 1.0
_POLL_EVERY_S = 0.25
"""A fetch costs far more than a message, so messages are left to gather."""
_RETRY_S = 1.0
_SLOW_WRITE_S = 15.0
_PARTING_S = 3.0
_NEVER_MS = 2**31 - 1
_HOLE_REPORTED_S = 600.0
_OFFSETS = "Kafka's offsets"


def places_stored(settings: Settings) -> list[Place]:
    return [(t.on(settings), n) for t in STORED for n in range(t.partitions(settings))]


class _UnfitError(SQLAlchemyError):
    """The database answers, but is only half there."""


class Recorder(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, link: Link, engine: Engine) -> None:
        self._link = link
        self._engine = engine
        self._wanted = {topic.on(link.settings): kinds for topic, kinds in STORED.items()}
        self._consumer: Any = None
        self._batch = Batch()
        self._committed: dict[Place, int] = {}
        self._stored: dict[Place, int] | None = None
        """How far the database should hold each partition. None until it has been asked."""
        self._read_until: dict[Place, float] = {}
        self._joined = False
        self._writing_since: float | None = None
        self._oldest_at: float | None = None
        """When the broker got the oldest of the records being written."""
        self._stall_check = StallCheck(link)
        self.alive = self._stall_check.alive

    def ready(self) -> str | None:
        return self._stall_check.ready(joined=self._joined)

    def on_partitions_revoked(self, revoked: object) -> None:
        """What was not committed is read again, here or by another worker."""
        self._forget()
        self._joined = False

    def on_partitions_assigned(self, assigned: set[Any]) -> None:
        self._forget()
        self._joined = True
        metrics.PARTITIONS.set(len(assigned))
        log.info("holding partitions", extra={"count": len(assigned)})

    async def consume(self) -> None:
        await self._link.outbox.connected.wait()
        self._consumer = KafkaReader(
            self._link.settings,
            **GROUP_TIMING,
            group_id=group("recorder", self._link.settings),
            auto_offset_reset="earliest",
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_poll_interval_ms=_NEVER_MS,  # it does not poll while the database is away
        )
        self._consumer.subscribe(list(self._wanted), listener=self)
        try:
            await self._consumer.start()
            while True:
                if self._stored is None and self._joined:
                    await self._resume()
                await self._gather()
                await self._flush(time.monotonic())
        finally:
            with contextlib.suppress(TimeoutError):
                if self._writing_since is None:
                    await asyncio.wait_for(self._flush(math.inf), _PARTING_S)
            await hang_up(self._consumer, _PARTING_S)

    async def watch(self) -> None:
        """Send heartbeats while it is storing, or knows why it cannot."""
        link = self._link
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            now = self._stall_check.looked_at = time.monotonic()
            if self._writing_since is not None and now - self._writing_since > _SLOW_WRITE_S:
                link.problems.setdefault("database", "it does not answer")
            if self._writing_since is not None and self._oldest_at is not None:
                link.lag_s = max(0.0, time.time() - self._oldest_at)
            if self._writing_since is not None or link.outbox.stuck_s > HEARTBEAT_S:
                self._stall_check.moving_at = (
                    now  # a restart brings back neither a database nor a broker
                )
            if now - self._stall_check.moving_at < 3 * HEARTBEAT_S:
                link.send_heartbeat()
            metrics.LAG.set(link.lag_s)
            DATABASE_UP.set(DATABASE not in link.problems)
            NEW_HOLE.set(RECORD in link.problems)

    def _forget(self) -> None:
        self._batch, self._committed, self._stored, self._read_until = Batch(), {}, None, {}

    async def _resume(self) -> None:
        """Go to the first message of each partition that the database lacks."""
        self._forget()
        batch, consumer = self._batch, self._consumer
        held = [(each.topic, each.partition) for each in consumer.assignment()]
        stored = await self._insist(partial(self._begin, held))
        try:
            starts = await find_starts(
                consumer, held, stored, Topic.FINDINGS.on(self._link.settings)
            )
        except (KafkaError, TimeoutError) as error:
            log.warning("Kafka did not give its offsets", extra={"error": repr(error)})
            self._link.problems[_OFFSETS] = f"it cannot read them, so stores nothing: {error!r}"
            return
        self._link.problems.pop(_OFFSETS, None)
        if batch is not self._batch:
            return
        agreed, holes = await self._insist(partial(self._note_starts, stored, starts))
        if holes is not None:
            log.error("the record has a hole", extra={"hole": holes})
            self._link.report_for_a_while(RECORD, holes, _HOLE_REPORTED_S)
        if agreed and batch is self._batch:
            for place, start in starts.items():
                consumer.seek(TopicPartition(*place), start.offset)
            self._stored = {place: start.offset for place, start in starts.items()}

    def _begin(self, held: list[Place], connection: Connection) -> dict[Place, Stored]:
        begin_offsets(connection, places_stored(self._link.settings) + held)
        return read_offsets(connection)

    def _note_starts(
        self, stored: dict[Place, Stored], starts: dict[Place, Start], connection: Connection
    ) -> tuple[bool, str | None]:
        """Whether the database is still as it was, and the holes that have lately been found."""
        found = read_offsets(connection)
        if agreed := all(found.get(place) == stored[place] for place in starts):
            for place, (offset, hole) in starts.items():
                until_at = stored[place].until_at or time.time()
                if hole is not None:
                    add_hole(connection, place, *hole)
                    until_at = max(hole)
                set_offsets(connection, {place: Stored(offset, until_at)})
        return agreed, describe_holes(connection, _HOLE_REPORTED_S)

    async def _gather(self) -> None:
        """Read for a second, or until there is a batch."""
        deadline = time.monotonic() + _WRITE_EVERY_S
        self._oldest_at = None
        while not self._batch.is_full and time.monotonic() < deadline:
            try:
                found = await self._consumer.getmany(
                    timeout_ms=FETCH_WAIT_MS, max_records=MOST_MESSAGES
                )
            except KafkaError as error:
                log.warning("Kafka did not answer a fetch", extra={"error": repr(error)})
                await asyncio.sleep(_RETRY_S)
                return
            now, batch = time.monotonic(), self._batch
            if self._stored is None:
                # It is read again from where the database ends. A seek to there comes first.
                await asyncio.sleep(_POLL_EVERY_S)
                return
            if await self._has_lost_some(found):
                await self._flush(math.inf)
                self._forget()  # resuming names the hole
            if batch is not self._batch:
                return
            for (topic, partition), records in found.items():
                self._read_until[topic, partition] = records[-1].timestamp / 1000
                self._oldest_at = min(self._oldest_at or math.inf, records[0].timestamp / 1000)
                for record in records:
                    self._take(record, now)
            count = sum(map(len, found.values()))
            metrics.MESSAGES.inc(count)
            if self._joined:
                self._stall_check.moving_at = now
            if count < MOST_MESSAGES // 4 and not self._batch.is_full:
                await asyncio.sleep(min(_POLL_EVERY_S, deadline - now))

    async def _has_lost_some(self, found: dict[Any, list[Any]]) -> bool:
        """Whether Kafka has deleted what was next. The consumer passes over that without a word."""
        expected = (self._stored or {}) | self._batch.read
        due = {
            place: expected[place] for place in found if found[place][0].offset > expected[place]
        }
        if not due:
            return False
        try:  # a transaction's marks leave gaps too
            firsts = await self._consumer.beginning_offsets(list(due))
        except (KafkaError, TimeoutError):
            return True
        return any(firsts[place] > offset for place, offset in due.items())

    def _take(self, record: Any, now: float) -> None:
        try:
            envelope = decode(record.value)
        except UndecodableError as error:
            self._link.outbox.dead_letter("recorder", record, str(error))
            self._batch.add(record, None, now)
        else:
            wanted = isinstance(envelope.payload, self._wanted[record.topic])
            is_copy = envelope.stream is not None and envelope.stream.preview
            self._batch.add(record, envelope if wanted and not is_copy else None, now)

    async def _flush(self, now: float) -> None:
        batch, expected = self._batch, self._stored
        if expected is None:
            return
        entries, offsets = batch.take(now)
        reached = {
            place: Stored(offset, self._read_until[place])
            for place, offset in offsets.items()
            if offset != expected[place]
        }
        refused = await self._insist(partial(self._store, entries, expected, reached))
        if refused is None:
            log.warning("the database has gone back in time; reading again from Kafka")
            self._forget()
            return
        expected |= offsets
        WRITTEN.inc(len(entries) - len(refused))
        for index, reason in refused.items():
            self._link.outbox.dead_letter("recorder", entries[index].record, reason)
        oldest_at = self._oldest_at
        self._link.lag_s = 0.0 if oldest_at is None else max(0.0, time.time() - oldest_at)
        await self._link.outbox.flush()  # a dead letter is safe before its offset is passed
        moved = {place: at for place, at in offsets.items() if self._committed.get(place) != at}
        if moved and batch is self._batch:
            try:
                await self._consumer.commit({TopicPartition(*p): at for p, at in moved.items()})
            except KafkaError as error:
                log.warning("offsets were not committed", extra={"error": repr(error)})
            else:
                self._committed |= moved

    def _store(
        self,
        entries: list[Unstored],
        expected: dict[Place, int],
        reached: dict[Place, Stored],
        connection: Connection,
    ) -> dict[int, str] | None:
        """What `write` refused, or None if the database has lost some of what came before.

        The offsets are read before and set after on one session, which no failover outlasts.
        """
        if not _holds(connection, expected):
            return None
        connection.commit()
        with WRITE_TIME.time():
            refused = write(self._engine, [entry.envelope for entry in entries])
        if not _holds(connection, expected):
            return None
        set_offsets(connection, reached)
        return refused

    async def _insist(self, work: Callable[[Connection], T]) -> T:
        """Try for as long as it takes. Meanwhile Kafka holds what follows."""

        def attempt() -> T:
            with self._engine.connect() as connection:
                if why := why_unfit(connection):
                    raise _UnfitError(why)
                result = work(connection)
                connection.commit()
                return result

        problems = self._link.problems
        self._writing_since = time.monotonic()
        while True:
            try:
                result = await asyncio.to_thread(attempt)
                break
            except SQLAlchemyError as error:
                if problems.get(DATABASE) != (problem := explain(error)):
                    log.warning("cannot write to the database", extra={"error": problem})
                problems[DATABASE] = problem
                await asyncio.sleep(_RETRY_S)
        self._writing_since, self._stall_check.moving_at = None, time.monotonic()
        if problems.pop(DATABASE, None):
            log.info("the database is back")
        return result


def _holds(connection: Connection, expected: dict[Place, int]) -> bool:
    found = {place: stored.next_offset for place, stored in read_offsets(connection).items()}
    return all((at := found.get(place)) is not None and at >= expected[place] for place in expected)
