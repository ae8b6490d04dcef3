"""The Faust agent that rpeak, features, predictor and alerts each run."""

import asyncio
import contextlib
import logging
import tempfile
import time
from collections.abc import Awaitable, Callable
from typing import Any, cast

import faust
from faust.exceptions import ConsumerNotStarted

from emuwatch.config.settings import Settings

from ..kafka.topics import Topic, group
from ..process import metrics
from ..process.lifetime import run_until_stopped
from ..process.probes import serve_probes
from .link import HEARTBEAT_S, Handler, Link
from .partitions import FindRemains, Partitions
from .stall_check import StallCheck
from .transport import Consumer, Fetch, Transport

_PARTING_S = 2.0
_UNFETCHED_S = 12.0
_TURN_S = 0.02
_COMMIT_S = 5.0


class AgentApp(faust.App):
    """Reads one topic and hands each partition's messages, in order, to its handler."""

    logger = logging.getLogger("faust.app")

    def __init__(self, link: Link, topic: Topic, partitions: Partitions, scratch: str) -> None:
        super().__init__(
            group(link.service, link.settings),
            broker="kafka://" + link.settings.require("kafka").split(",")[0],
            datadir=scratch,
            store="memory://",
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            loop=asyncio.get_running_loop(),
        )
        self.boot_strategy.enable_kafka_producer = False  # the outbox sends
        self.link = link
        self.partitions = partitions
        self.joined = False
        source = self.topic(
            topic.on(link.settings), key_serializer="raw", value_serializer="raw", acks=False
        )

        async def handle_each(stream: faust.StreamT[bytes]) -> None:
            async for event in stream.events():
                await self._take(cast(Fetch, event.message))

        self.agent(source, name=link.service, use_reply_headers=False)(handle_each)

    def _new_transport(self) -> Transport:
        return Transport(self.conf.broker_consumer, self, loop=self.loop)

    @property
    def kafka(self) -> Consumer:
        return cast(Consumer, self.consumer)

    async def _take(self, fetch: Fetch) -> None:
        fetch.begun = True
        try:
            for records in fetch.records:
                await self._take_partition(records)
            await asyncio.sleep(0)  # so that the output is written before more is asked for
            await self.link.outbox.room()
        finally:
            fetch.handled.set()

    async def _take_partition(self, records: list[Any]) -> None:
        if self.partitions.has_strayed(records):
            await self.kafka.find_place(records[0])
            return
        turn_ends = time.monotonic() + _TURN_S
        for record in records:
            if not self.kafka.flow_active:
                return
            if not self.partitions.take(record):
                await self.kafka.seek_to(self.partitions.positions, only=record.partition)
                return
            if time.monotonic() > turn_ends:  # so that what has been found goes out meanwhile
                await asyncio.sleep(0)
                turn_ends = time.monotonic() + _TURN_S

    async def _on_partitions_revoked(self, revoked: set[faust.types.TP]) -> None:
        self.kafka.stop_flow()  # Faust leaves it running for a worker that held none
        await super()._on_partitions_revoked(revoked)
        await self.save_before_parting()

    async def _on_partitions_assigned(
        self, assigned: set[faust.types.TP], generation_id: int = 0
    ) -> None:
        if not assigned:  # Faust does not call `perform_seek` for a worker that is left with none
            await self.partitions.assign([])
        await super()._on_partitions_assigned(assigned, generation_id)

    async def save_before_parting(self) -> None:
        """Spare the next owner a replay, if the broker is there to take the checkpoints."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.partitions.save_all(), _PARTING_S)

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        self.joined = True

    def caught_up(self) -> bool:
        """Whether the broker has lately said that it holds nothing more for this worker."""
        positions = self.partitions.positions
        try:
            return time.time() - self.kafka.fetched_at() < _UNFETCHED_S and all(
                position >= (self.kafka.highwater(tp) or 0)
                for tp in self.kafka.assignment()
                if (position := positions.get(tp.partition)) is not None
            )
        except (ConsumerNotStarted, AssertionError):  # aiokafka asserts, in a rebalance
            return False


class Worker:
    """One process of a service: the agent, its checkpoints, its heartbeat and its probes."""

    def __init__(
        self,
        link: Link,
        topic: Topic,
        new_handler: Callable[[Link], Handler],
        find_remains: FindRemains | None = None,
    ) -> None:
        self._link = link
        self._topic = topic
        self._partitions = Partitions(link, topic, new_handler, find_remains)
        self._app: AgentApp | None = None
        self._stall_check = StallCheck(link)
        self.alive = self._stall_check.alive

    def ready(self) -> str | None:
        return self._stall_check.ready(joined=self._app is not None and self._app.joined)

    async def consume(self) -> None:
        await self._link.outbox.connected.wait()
        with tempfile.TemporaryDirectory(prefix="emuwatch-faust-") as scratch:
            app = self._app = AgentApp(self._link, self._topic, self._partitions, scratch)
            try:
                await app.start()
                await app.wait_until_stopped()
                raise RuntimeError("Faust has stopped") from app.crash_reason
            finally:
                await app.save_before_parting()
                self._partitions.close()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(app.stop(), 5)

    async def checkpoint(self) -> None:
        while True:
            await asyncio.sleep(0.2)
            if self._app and not self._app.rebalancing:
                self._partitions.save_due()

    async def commit(self) -> None:
        committed: dict[int, int] = {}
        while True:
            await asyncio.sleep(_COMMIT_S)
            app, saved = self._app, self._partitions.saved_positions
            if app and not app.rebalancing and self._link.lease.certain and saved != committed:
                await app.kafka.commit_positions(committed := saved)

    async def watch(self) -> None:
        """Send heartbeats while the consumer is moving, so that a stalled one raises an alarm."""
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            now = self._stall_check.looked_at = time.monotonic()
            app = self._app
            idle = now - self._partitions.handled_at > HEARTBEAT_S
            caught_up = app is not None and not app.rebalancing and app.caught_up()
            if idle and caught_up:
                self._link.lag_s = 0.0
            if not idle or caught_up or self._link.outbox.stuck_s > HEARTBEAT_S:
                self._stall_check.moving_at = now  # a restart does not bring a broker back
                if self._partitions.positions:
                    self._link.send_heartbeat()
            if not self._partitions.positions:  # it would otherwise not notice an outage
                self._link.send_heartbeat(standby=True)
            metrics.LAG.set(self._link.lag_s)


def run_agent(
    service: str,
    settings: Settings,
    topic: Topic,
    new_handler: Callable[[Link], Handler],
    background: Callable[[Link], Awaitable[None]] | None = None,
    find_remains: FindRemains | None = None,
) -> None:
    """Run until told to stop. `background` runs from the start, with or without a broker."""

    async def serve() -> None:
        link = Link(service, settings)
        worker = Worker(link, topic, new_handler, find_remains)
        serve_probes(settings, alive=worker.alive, ready=worker.ready)
        jobs = [link.outbox.run(), worker.consume(), worker.checkpoint(), worker.commit()]
        jobs.append(worker.watch())
        await run_until_stopped(*jobs, *([background(link)] if background else []))

    asyncio.run(serve())
