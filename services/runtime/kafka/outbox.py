"""Sending to Kafka in order, without blocking and without giving up."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.protocol.produce import ProduceRequest

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import MAX_MESSAGE_BYTES, Envelope, encode

from ..process import metrics
from ..process.awake_clock import TICK_S, AwakeClock
from ..process.problems import Problem
from .brokers import REQUEST_S, Brokers
from .clients import connection
from .lease import DOUBT_S, Lease
from .send_queue import Record, SendQueue
from .topics import STATE_OF, Topic, partition_of

log = logging.getLogger(__name__)

_ROOM_BYTES = 8_000_000
_AILING_BYTES = 16_000_000
_AILING_S = 20.0
"""Longer than Kafka takes to replace a broker."""
_LOSS_REPORTED_S = 600.0
_REFUSED_RETRY_S = 2.0
_SHARED_S = 2.0
"""The longest that a partition may keep others waiting, before it gets a connection to itself."""
_STATES = frozenset(STATE_OF.values())
_INVALID_RECORD = 87
_UNFIT = (
    errors.MessageSizeTooLargeError.errno,
    errors.RecordListTooLargeError.errno,
    _INVALID_RECORD,
)
"""Kafka will never take some record of the batch."""
_REFUSALS = (
    errors.TopicAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.InvalidTopicError,
    errors.InvalidTimestampError,
    errors.PolicyViolationError,
)


class Outbox:
    """A queue for each partition, of which only the head is ever in flight.

    A batch that fails is sent again before anything behind it, so a reader may see a message twice
    but never sees one overtake another. Stages rely on that when they skip what they have seen.
    No partition waits for another that has failed. A handler's output goes only under the lease.
    """

    def __init__(self, settings: Settings) -> None:
        connection(settings)  # so that a wrong setting is refused at once
        self._settings = settings
        self._clock = AwakeClock()
        self.lease = Lease(self._clock)
        self._brokers: Any = None
        self._partition_counts = {topic: topic.partitions(settings) for topic in Topic}
        self._queues: dict[tuple[Topic, int], SendQueue] = {}
        self._requests: dict[tuple[int, Hashable], asyncio.Task[None]] = {}
        self._owner: object | None = None
        self._numbered = 0
        self._dropped: dict[Topic, tuple[int, float]] = {}
        self._due = asyncio.Event()
        self._advanced = asyncio.Event()
        self.connected = asyncio.Event()
        """Set once a broker has answered and has every topic."""
        self.dead_letters = 0

    @contextmanager
    def on_behalf_of(self, handler: object | None) -> Iterator[None]:
        """What is sent within is that handler's output. Do not await there."""
        outer, self._owner = self._owner, handler
        try:
            yield
        finally:
            self._owner = outer

    def withdraw(self, handler: object) -> None:
        """Drop its unsent output. The partition's next owner makes that again."""
        for queue in self._queues.values():
            if records := [record for record in queue.records if record.owner is handler]:
                queue.withdraw(records, "the partition has gone to another worker")
        self._advance()

    def send(self, topic: Topic, envelope: Envelope, *, bed: str | None = None) -> None:
        """Queue a message, keyed by `bed` or else by its stream's bed."""
        if bed is None and envelope.stream is not None:
            bed = envelope.stream.bed
        key, value = None if bed is None else bed.encode(), encode(envelope)
        if len(value) <= MAX_MESSAGE_BYTES:
            self.send_raw(topic, key, value)
        else:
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
        receipt: asyncio.Future[None] | None = None,
    ) -> None:
        """A record with a `receipt` is withdrawn if Kafka refuses it, and the receipt says why."""
        if partition is None:
            partition = partition_of(key, self._partition_counts[topic])
        queue = self._queue(topic, partition)
        self._numbered += 1
        record = Record(self._numbered, key, value, headers, self._owner, receipt)
        queue.add(record, self._clock.now_s)
        while queue.size > _AILING_BYTES and self._is_ailing(queue):
            queue.pop("too much was waiting")
            self._count_dropped(topic)
        self._due.set()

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
        """How long the findings topic, by which every alarm goes, has taken nothing that waits."""
        return self.waiting_s(Topic.FINDINGS)

    def waiting_s(self, topic: Topic) -> float:
        """The same for another topic of one partition."""
        now_s, queue = self._clock.now_s, self._queues.get((topic, 0))
        if not self.connected.is_set():
            return now_s
        return 0.0 if queue is None else queue.stuck_s(now_s)

    @property
    def problems(self) -> dict[str, Problem]:
        """The topics that Kafka refuses, or that are stuck while others move, and what was lost.

        Each is as grave as its ailing partitions are many, and a loss is graver than all of them.
        """
        ailing: dict[Topic, list[SendQueue]] = defaultdict(list)
        for queue in filter(self._is_ailing, list(self._queues.values())):
            ailing[queue.topic].append(queue)
        found = {topic: Problem(_ailment(queues), len(queues)) for topic, queues in ailing.items()}
        for topic, (count, at_s) in list(self._dropped.items()):
            if self._clock.now_s - at_s < _LOSS_REPORTED_S:
                cause = found[topic].text if topic in found else ""
                text = f"{count} messages were DROPPED. {cause}".strip()
                found[topic] = Problem(text, 2 * self._partition_counts[topic])
        return {f"topic {topic.on(self._settings)}": each for topic, each in found.items()}

    async def flush(self, handler: object | None = None) -> None:
        """Wait until Kafka has taken or refused all that is queued, or all that is a handler's."""
        lasts = {
            queue: record.number
            for queue in self._queues.values()
            for record in queue.records
            if handler is None or record.owner is handler
        }
        while any(queue.holds(last) and not queue.refused for queue, last in lasts.items()):
            await self._advanced.wait()

    async def room(self) -> None:
        """Wait while too much is queued, unless that would let one partition stop the rest."""
        while sum(q.size for q in self._queues.values() if self._takes_room(q)) > _ROOM_BYTES:
            await self._advanced.wait()

    async def run(self) -> None:
        """Connect, then send until cancelled."""
        self._brokers = Brokers(self._settings, self._settings.topic_prefix)
        pulse = asyncio.create_task(self._pulse())
        try:
            while problem := await self._connect():
                log.warning(problem)
                await asyncio.sleep(1)
            for queue in self._queues.values():
                queue.moved_s = self._clock.now_s
            self.connected.set()
            while True:
                self._due.clear()
                self._dispatch()
                await self._due.wait()
        finally:
            for task in (pulse, *self._requests.values()):
                task.cancel()
            await self._brokers.close()

    async def _pulse(self) -> None:
        while True:
            self._clock.tick()
            self._advance()
            await asyncio.sleep(TICK_S)

    def _advance(self) -> None:
        self._advanced.set()
        self._advanced.clear()
        if any(queue.records for queue in self._queues.values()):
            self._due.set()

    async def _connect(self) -> str | None:
        """Say what is in the way. A topic that the ACLs hide is not: it fails by itself."""
        names, cluster = {topic: topic.on(self._settings) for topic in Topic}, self._brokers.cluster
        try:
            await self._brokers.bootstrap()
            self._brokers.set_topics(names.values())
            if not await self._brokers.force_metadata_update():
                raise errors.KafkaConnectionError(self._brokers.failure)
        except errors.KafkaError as error:
            return f"Kafka at {self._settings.kafka} does not answer: {error}"
        for topic, name in names.items():
            if numbers := cluster.partitions_for_topic(name):
                self._partition_counts[topic] = len(numbers)
            elif name not in cluster.unauthorized_topics:
                return f"topic {name} is missing; run `emuwatch migrate`"
        return None

    def _queue(self, topic: Topic, partition: int) -> SendQueue:
        if (queue := self._queues.get((topic, partition))) is None:
            place = TopicPartition(topic.on(self._settings), partition)
            queue = self._queues[topic, partition] = SendQueue(topic, place)
        return queue

    def _is_ailing(self, queue: SendQueue) -> bool:
        if queue.refused:
            return bool(queue.records)
        return queue.stuck_s(self._clock.now_s) - self.stuck_s > _AILING_S and bool(queue.failure)

    def _takes_room(self, queue: SendQueue) -> bool:
        """A partition has one checkpoint on its way at most, and reading need not wait for it."""
        return queue.topic not in _STATES and not self._is_ailing(queue)

    def _may_send_owned(self, queue: SendQueue) -> bool:
        """A worker that was cut off must have had the chance to hear that it was replaced."""
        if self.lease.certain:
            return True
        heard_out = self.lease.presumed and self._brokers.answering_s >= DOUBT_S
        return heard_out and queue.topic not in _STATES

    def _dispatch(self) -> None:
        """Start a request on each idle connection that has something to carry."""
        for key, task in list(self._requests.items()):
            if task.done():
                self._requests.pop(key).result()
        now_s, cluster = self._clock.now_s, self._brokers.cluster
        loads: dict[tuple[int, Hashable], list[SendQueue]] = defaultdict(list)
        for queue in self._queues.values():
            if not queue.records or queue.in_flight or now_s < queue.retry_s:
                continue
            if queue.records[0].owner is not None and not self._may_send_owned(queue):
                continue
            if (leader := cluster.leader_for_partition(queue.place)) not in (None, -1):
                lane = queue.place if queue.failure else "state" if queue.topic in _STATES else ""
                loads[leader, lane].append(queue)
            elif queue.place.topic in cluster.unauthorized_topics:
                self._fail(queue, errors.TopicAuthorizationFailedError())
            else:
                self._fail(queue, errors.LeaderNotAvailableError())
        for key in loads.keys() - self._requests.keys():
            for queue in loads[key]:
                queue.in_flight = True
            self._requests[key] = asyncio.create_task(self._request(*key, loads[key]))

    async def _request(self, leader: int, lane: Hashable, queues: list[SendQueue]) -> None:
        try:
            if not await self._brokers.ready(leader, group=lane):
                raise errors.NodeNotReadyError
            await self._produce(leader, lane, queues)
        except errors.KafkaError as error:
            for queue in queues:
                self._fail(queue, error)
        finally:
            for queue in queues:
                queue.in_flight = False
            self._advance()

    async def _produce(self, leader: int, lane: Hashable, queues: list[SendQueue]) -> None:
        """Nothing is awaited between the look at the lease and the write to the socket."""
        topics, sent = defaultdict(list), {}
        for queue in queues:
            batch, last = queue.batch(owned_too=self._may_send_owned(queue))
            if last:
                topics[queue.place.topic].append((queue.place.partition, batch))
                sent[queue.place] = (queue, last)
        if not sent:
            return
        patience_s = REQUEST_S - 1 if isinstance(lane, TopicPartition) else _SHARED_S
        request = ProduceRequest(None, -1, int(patience_s * 1000), list(topics.items()))
        for name, results in (await self._brokers.send(leader, request, group=lane)).topics:
            for number, code, *_ in results:
                queue, last = sent[TopicPartition(name, number)]
                if code in _UNFIT:
                    if queue.singly and queue.holds(last):
                        self._give_up(queue, f"error {code}: too large, or not valid")
                    queue.singly = True
                elif code:
                    self._fail(queue, errors.for_code(code)())
                else:
                    queue.taken(last, self._clock.now_s)

    def _fail(self, queue: SendQueue, error: Exception) -> None:
        reason = type(error).__name__
        if reason != queue.failure:
            log.warning("Kafka did not take a batch", extra={"topic": queue.topic, "error": reason})
        queue.failure = reason
        queue.refused = isinstance(error, _REFUSALS)
        queue.retry_s = self._clock.now_s + (_REFUSED_RETRY_S if queue.refused else TICK_S / 2)
        if queue.refused:
            queue.withdraw([r for r in queue.records if r.receipt], f"Kafka refuses it ({reason})")
        self._brokers.force_metadata_update()

    def _give_up(self, queue: SendQueue, reason: str) -> None:
        record = queue.pop(f"Kafka refuses it ({reason})")
        if record.receipt is not None:
            return
        self._count_dropped(queue.topic)
        if queue.topic is not Topic.DEAD_LETTERS:
            notes = {"record": f"for {queue.topic}", "reason": reason}
            self._set_aside(record.key, record.value, notes)

    def _count_dropped(self, topic: Topic) -> None:
        self._dropped[topic] = (self._dropped.get(topic, (0, 0.0))[0] + 1, self._clock.now_s)
        metrics.DROPPED.inc()


def _ailment(queues: list[SendQueue]) -> str:
    if (last := queues[-1]).refused:
        return f"Kafka refuses it ({last.failure}); check its ACLs and settings"
    numbers = " and ".join(str(number) for number in sorted(q.place.partition for q in queues))
    stuck = f"partitions {numbers} take" if len(queues) > 1 else f"partition {numbers} takes"
    return f"{stuck} nothing ({last.failure})"
