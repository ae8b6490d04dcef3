"""Faust's aiokafka transport, resuming from checkpoints and tuned for a quick failover."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Mapping
from typing import Any, Protocol, cast

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.transport.consumer import RecordMap
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from ..kafka.brokers import KafkaReader
from ..kafka.clients import FETCH_WAIT_MS, GROUP_TIMING
from .link import Link
from .partitions import Partitions

log = logging.getLogger(__name__)
log.setLevel(logging.WARNING)  # Faust narrates each start and stop through a subclass's logger

# A request costs far more than a message, so a busy worker lets messages gather between fetches.
_MOST_GATHER_S = 0.06
_QUIET_PER_S, _BUSY_PER_S = 100.0, 600.0
_DROPPED_S = 0.5
_MOST_LOST = 100_000
"""Further back than this, a record with a late time shows a wrong clock and not a cut log."""


def _gather_s(messages_per_s: float) -> float:
    if messages_per_s <= _QUIET_PER_S:
        return 0.0
    return _MOST_GATHER_S * min(1.0, messages_per_s / _BUSY_PER_S)


class _App(Protocol):
    """What the transport needs of the Faust app that it serves."""

    link: Link
    partitions: Partitions


class Fetch(Message):
    """One fetch as one Faust message, since Faust spends more on a message than a stage does."""

    def __init__(self, found: Mapping[TP, list[Any]], generation: int) -> None:
        tp, (first, *_) = next(iter(found.items()))
        place = (tp.topic, tp.partition, first.offset)
        super().__init__(*place, 0.0, 0, None, None, b"fetch", None, generation_id=generation)
        self.records = list(found.values())
        """Those of each partition, in order."""
        self.begun = False
        self.handled = asyncio.Event()


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        link = cast(_App, self.app).link
        return KafkaReader(
            link.settings,
            link.lease.overhear,
            **GROUP_TIMING,
            group_id=self.app.conf.id,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=FETCH_WAIT_MS,
        )

    async def getmany(self, active_partitions: set[TP] | None, timeout: float) -> RecordMap:  # noqa: ASYNC109
        """Faust's own way into this thread starts and cancels several tasks for each call."""
        fetch = self._fetch_records(self._ensure_consumer(), active_partitions or set(), timeout)
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(fetch, self.thread_loop))

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        """Committed offsets only show lag to Kafka's own tools, so a failure is harmless."""
        try:
            await self._ensure_consumer().commit(
                {TopicPartition(*tp): offsets[tp] for tp in offsets}
            )
        except KafkaError as error:
            log.warning("offsets were not committed", extra={"error": repr(error)})
            return False
        return True

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust takes a quiet partition for a stalled one. The health probe watches instead."""


class Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        """Faust's own loop starts two tasks for each message, and filters offsets behind a seek."""
        count, counted_from = 0, time.monotonic()
        with contextlib.suppress(*self.consumer_stopped_errors):
            while not (self.should_stop or fetcher.should_stop):
                if not self.assignment():  # Faust would sleep for a second, through a takeover
                    await asyncio.sleep(0.1)
                    continue
                found, _ = await self._wait_next_records(1.0)
                if found:
                    count += sum(map(len, found.values()))
                    await self._hand_over(Fetch(found, self.app.consumer_generation_id))
                if (elapsed_s := time.monotonic() - counted_from) > 1:
                    self._reader.brokers.gather_s = _gather_s(count / elapsed_s)
                    count, counted_from = 0, time.monotonic()

    async def _hand_over(self, fetch: Fetch) -> None:
        """Wait until the agent has handled it. Faust drops it without a word in a rebalance."""
        if self.flow_active:
            await self.callback(fetch)
            deadline = time.monotonic() + _DROPPED_S
            while fetch.begun or (self.flow_active and time.monotonic() < deadline):
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(0.1):
                        await fetch.handled.wait()
                        return
        await self.can_resume_flow.wait()
        await self._seek_to_positions()

    @property
    def _partitions(self) -> Partitions:
        return cast(_App, self.app).partitions

    @property
    def _reader(self) -> KafkaReader:
        return cast(KafkaReader, self._thread._ensure_consumer())

    async def perform_seek(self) -> None:
        """Faust calls this after each rebalance, before it lets messages flow."""
        await self._partitions.assign([tp.partition for tp in self.assignment()])
        await self._seek_to_positions()

    async def _seek_to_positions(self) -> None:
        """Each starts a record early, which shows whether its log is still the same."""
        await self.seek_to({n: at and at - 1 for n, at in self._partitions.positions.items()})

    async def seek_to(self, positions: Mapping[int, int | None], only: int | None = None) -> None:
        held = [tp for tp in self.assignment() if only in (None, tp.partition)]
        known = {tp: at for tp in held if (at := positions.get(tp.partition)) is not None}
        try:
            await self.seek_wait(known)
        except KafkaError as error:
            log.warning("the group changed during a seek", extra={"error": repr(error)})

    async def find_place(self, stray: Any) -> None:
        """Go to the first record that is newer than any handled, wherever the log now has it."""
        partitions, place = self._partitions, TopicPartition(stray.topic, stray.partition)
        after_ms = round(partitions.newest_at(place.partition) * 1000) + 1
        try:
            end = self.highwater(place)
            found = await self._thread.call_thread(
                self._reader.offsets_for_times, {place: after_ms}
            )
        except (KafkaError, AssertionError) as error:  # aiokafka asserts, in a rebalance
            log.warning("Kafka could not say where to go on from", extra={"error": repr(error)})
        else:
            offset = end if found[place] is None else found[place].offset
            if offset is not None and offset > stray.offset - _MOST_LOST:
                partitions.go_back(place.partition, offset)
        await self.seek_to(partitions.positions, only=place.partition)

    def fetched_at(self) -> float:
        """When the broker last answered a fetch, be it with nothing."""
        client = self._reader
        times_ms = [client.last_poll_timestamp(place) or 0 for place in client.assignment()]
        return float(max(times_ms, default=math.inf)) / 1000

    async def commit_positions(self, positions: Mapping[int, int]) -> None:
        held = [tp for tp in self.assignment() if tp.partition in positions]
        if held:
            await self._commit({tp: positions[tp.partition] for tp in held})


class Transport(driver.Transport):
    Consumer = Consumer
