"""aiokafka's client, made to carry on while one broker hangs.

Its own opens one connection at a time and asks one broker at a time who leads, so a broker that
accepts connections and never answers stalls the requests to all the others.
"""

import asyncio
import math
import random
import time
from collections.abc import Callable, Collection, Hashable
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import create_conn
from aiokafka.errors import (
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
    RequestTimedOutError,
)
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest

from emuwatch.config.settings import Settings, split_address

from .clients import connection

REQUEST_S = 10.0
"""Only a backstop: a request to a broker is given up as soon as the cluster gives up the broker."""
_SLOW_S = 1.0
_LOOK_S = 0.2
_ASK_ANOTHER_S = 0.15
_ROUND_S = 1.0
_BREAK_S = 3.0
_METADATA = "metadata"

Address = tuple[str, int]
Listener = Callable[[Any, Any | None, float], None]
"""Takes a request, its response or None while it is being sent, and when it was sent."""


class Brokers(AIOKafkaClient):  # type: ignore[misc]
    """Each `group` has its own connection to a broker, which answers a connection in order."""

    def __init__(
        self, settings: Settings, client_id: str, listener: Listener | None = None
    ) -> None:
        self._options = connection(settings)
        super().__init__(**self._options, client_id=client_id, request_timeout_ms=REQUEST_S * 1000)
        self._seeds = [split_address(each) for each in self._options.pop("bootstrap_servers")]
        self._options |= {"client_id": client_id, "request_timeout_ms": REQUEST_S * 1000}
        self._options["max_idle_ms"] = 120_000  # before a firewall forgets it without a word
        self._listener = listener or (lambda *_: None)
        self._lines: dict[tuple[Address, Hashable], asyncio.Task[Any]] = {}
        self._asking: dict[tuple[Address, frozenset[str] | None], asyncio.Task[Any]] = {}
        self._unanswered: dict[object, float] = {}
        self._fetched_at: dict[int, float] = {}
        self._lookout: asyncio.Task[None] | None = None
        self._closing: set[asyncio.Task[None]] = set()
        self._shut = False
        self._informant: Address | None = None
        self._asked_at = self._answered_at = self._answering_since = -math.inf
        self.failure = "no answer"
        """Why a broker last could not be asked."""
        self.gather_s = 0.0
        """The least time between fetches from one broker."""

    @property
    def answering_s(self) -> float:
        """How long there has been some broker that answers."""
        now = time.monotonic()
        return now - self._answering_since if now - self._answered_at < _BREAK_S else 0.0

    @property
    def slow(self) -> bool:
        """Whether a request is overdue, or no broker has said anything lately."""
        return time.monotonic() - min([self._answered_at, *self._unanswered.values()]) > _SLOW_S

    async def bootstrap(self) -> None:
        deadline = time.monotonic() + REQUEST_S
        while not await self._metadata_update(self.cluster, self._topics):
            if not self._asking or time.monotonic() > deadline:
                raise KafkaConnectionError(self.failure)
        if self._lookout is None:
            self._sync_task = asyncio.create_task(self._md_synchronizer())
            self._lookout = asyncio.create_task(self._look_out())

    async def close(self) -> None:
        self._shut = True
        for task in filter(None, (self._lookout, *self._asking.values())):
            task.cancel()
        for key in list(self._lines):
            self._hang_up(key)
        await super().close()
        if self._closing:
            await asyncio.wait(self._closing, timeout=0.5)

    async def all_answer(self) -> bool:
        """Whether every broker that the cluster lists does so now."""
        members = [(broker.host, broker.port) for broker in self.cluster.brokers()]
        asked = [self._ask(address, frozenset()) for address in members]
        done, late = await asyncio.wait(asked, timeout=_LOOK_S)
        return not late and all(task.result() for task in done)

    def get_random_node(self) -> int | None:
        """One that is known to answer."""
        for broker in self.cluster.brokers():
            if (broker.host, broker.port) == self._informant:
                return int(broker.nodeId)
        node: int | None = super().get_random_node()
        return node

    async def ready(self, node_id: int, *, group: Hashable = 0) -> bool:
        try:
            await self._line_to(node_id, group)
        except KafkaError:
            return False
        return True

    async def send(self, node_id: int, request: Any, *, group: Hashable = 0) -> Any:
        if isinstance(request, FetchRequest):
            due = self._fetched_at.get(node_id, 0.0) + self.gather_s
            if (wait_s := due - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            self._fetched_at[node_id] = time.monotonic()
        line = await self._line_to(node_id, group)
        sent_at = self._unanswered[request] = time.monotonic()
        self._listener(request, None, sent_at)
        try:
            response = await self._exchange(line, request)
        except KafkaError:
            self.force_metadata_update()
            raise
        finally:
            self._unanswered.pop(request, None)
        self._listener(request, response, sent_at)
        return response

    async def _look_out(self) -> None:
        """While anything is slow, keep asking who leads, so as to move the moment that changes."""
        while True:
            await asyncio.sleep(_LOOK_S)
            if self.slow:
                self.force_metadata_update()

    async def _metadata_update(self, cluster: Any, topics: Collection[str] | None) -> bool:
        """Take the first answer, asking one more broker each time the others hesitate."""
        await asyncio.sleep(self._asked_at + _LOOK_S / 2 - time.monotonic())
        self._asked_at = time.monotonic()
        wanted = None if topics is None else frozenset(topics)
        members = [(broker.host, broker.port) for broker in self.cluster.brokers()]
        order = [*random.sample(members, len(members)), *(set(self._seeds) - set(members))]
        asked: dict[asyncio.Task[Any], Address] = {}
        while order or asked:
            patience_s = _ROUND_S
            if order:
                address = order.pop(0)
                if order:
                    patience_s = 0 if (address, wanted) in self._asking else _ASK_ANOTHER_S
                asked[self._ask(address, wanted)] = address
            done, _ = await asyncio.wait(asked, timeout=patience_s, return_when="FIRST_COMPLETED")
            for task in done:
                address = asked.pop(task)
                if not task.cancelled() and (metadata := task.result()) and metadata.brokers:
                    self._informant = address
                    cluster.update_metadata(metadata)
                    self._abandon_the_missing()
                    return True
            if not (done or order):
                break
        return False

    def _ask(self, address: Address, topics: frozenset[str] | None) -> asyncio.Task[Any]:
        async def ask() -> Any:
            names = None if topics is None else list(topics)
            try:
                line = await self._line(address, _METADATA)
                return await self._exchange(line, MetadataRequest(names, False))
            except KafkaError as error:
                self.failure = str(error)
                return None
            finally:
                del self._asking[address, topics]

        if (address, topics) not in self._asking:
            self._asking[address, topics] = asyncio.create_task(ask())
        return self._asking[address, topics]

    def _abandon_the_missing(self) -> None:
        """Kafka leaves a broker out of its metadata once it has moved that broker's partitions."""
        members = {(broker.host, broker.port) for broker in self.cluster.brokers()}
        for address, group in list(self._lines):
            if address not in members and group != _METADATA:
                self._hang_up((address, group))

    async def _exchange(self, line: Any, request: Any) -> Any:
        try:
            response = await line.send(request)
        except TimeoutError:
            line.close()
            raise RequestTimedOutError from None
        if (now := time.monotonic()) - self._answered_at > _BREAK_S:
            self._answering_since = now
        self._answered_at = now
        return response

    async def _line_to(self, node_id: int, group: Hashable) -> Any:
        try:
            if (broker := self.cluster.broker_metadata(node_id)) is None:
                raise NodeNotReadyError(f"broker {node_id} is not in the cluster")
            return await self._line((broker.host, broker.port), group)
        except KafkaError:
            self.force_metadata_update()
            raise

    async def _line(self, address: Address, group: Hashable) -> Any:
        """It does not yield if the connection is open."""
        if self._shut:
            raise NodeNotReadyError("the client is closed")
        opening = self._lines.get((address, group))
        if opening is not None and opening.done():
            if (line := _opened(opening)) is not None and line.connected():
                return line
            self._hang_up((address, group))
            opening = None
        if opening is None:
            opening = asyncio.create_task(create_conn(*address, **self._options))
            opening.add_done_callback(_opened)
            self._lines[address, group] = opening
        waiting = object()
        self._unanswered[waiting] = math.inf if group == _METADATA else time.monotonic()
        try:
            await asyncio.wait([opening])
        finally:
            del self._unanswered[waiting]
        if (line := _opened(opening)) is None:
            cause = "" if opening.cancelled() else str(opening.exception())
            raise NodeNotReadyError(f"{address[0]}:{address[1]}: {cause or 'no answer'}")
        return line

    def _hang_up(self, key: tuple[Address, Hashable]) -> None:
        async def close(opening: asyncio.Task[Any]) -> None:
            await asyncio.wait([opening])  # it may open in spite of being cancelled
            if (line := _opened(opening)) is not None:
                await asyncio.wait([line.close()], timeout=REQUEST_S)

        (opening := self._lines.pop(key)).cancel()
        self._closing.add(closing := asyncio.create_task(close(opening)))
        closing.add_done_callback(self._closing.discard)


def _opened(opening: asyncio.Task[Any]) -> Any:
    return None if opening.cancelled() or opening.exception() else opening.result()


class KafkaReader(AIOKafkaConsumer):  # type: ignore[misc]
    """aiokafka's consumer on `Brokers`. It commits only when told to."""

    def __init__(self, settings: Settings, listener: Listener | None = None, /, **options: Any):
        timeout_ms = int(REQUEST_S * 1000)
        super().__init__(enable_auto_commit=False, request_timeout_ms=timeout_ms, **options)
        name = options.get("group_id", settings.topic_prefix)
        self._client = self.brokers = Brokers(settings, name, listener)
