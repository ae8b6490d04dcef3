"""Faust's aiokafka transport, resuming from checkpoints and tuned for a quick failover."""

import contextlib
import logging
import math
from collections.abc import Mapping
from typing import Any, Protocol, cast

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from .clients import GROUP_TIMING, connection
from .link import Link
from .partitions import Partitions

log = logging.getLogger(__name__)
log.setLevel(logging.WARNING)  # Faust narrates each start and stop through a subclass's logger

# A request costs far more than a message, so the broker is told to let messages gather.
_GATHER_MS = 60
_GATHER_BYTES = 100_000


class _App(Protocol):
    """What the transport needs of the Faust app that it serves."""

    link: Link
    partitions: Partitions


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        return AIOKafkaConsumer(
            **connection(cast(_App, self.app).link.settings),
            **GROUP_TIMING,
            client_id=self.app.conf.id,
            group_id=self.app.conf.id,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=_GATHER_MS,
            fetch_min_bytes=_GATHER_BYTES,
            max_poll_records=500,
            request_timeout_ms=10_000,
        )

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
        with contextlib.suppress(*self.consumer_stopped_errors):
            while not (self.should_stop or fetcher.should_stop):
                async for _, message in self.getmany(timeout=1.0):
                    await self.callback(message)

    async def perform_seek(self) -> None:
        """Faust calls this after each rebalance, before it lets messages flow."""
        partitions = cast(_App, self.app).partitions
        await partitions.assign([tp.partition for tp in self.assignment()])
        await self.seek_to(partitions.positions)

    async def seek_to(self, positions: Mapping[int, int | None]) -> None:
        known = {tp: positions.get(tp.partition) for tp in self.assignment()}
        try:
            await self.seek_wait({tp: offset for tp, offset in known.items() if offset is not None})
        except KafkaError as error:
            log.warning("the group changed during a seek", extra={"error": repr(error)})

    def fetched_at(self) -> float:
        """When the broker last answered a fetch, be it with nothing."""
        client = self._thread._ensure_consumer()
        times_ms = [client.last_poll_timestamp(place) or 0 for place in client.assignment()]
        return float(max(times_ms, default=math.inf)) / 1000

    async def commit_positions(self, positions: Mapping[int, int]) -> None:
        held = [tp for tp in self.assignment() if tp.partition in positions]
        if held:
            await self._commit({tp: positions[tp.partition] for tp in held})


class Transport(driver.Transport):
    Consumer = Consumer
