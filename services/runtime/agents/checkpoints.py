"""Checkpoints: one record holds a partition's whole state and the input position it belongs to.

State and position cannot drift apart, and a worker that takes a partition over reads one record.
A Faust table would be recovered from its whole changelog, and apart from the committed offsets.
"""

import asyncio
import zlib
from collections.abc import Collection
from typing import NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import TopicAuthorizationFailedError

from emuwatch.saved_state import SavedStateError, pack, unpack

from ..kafka.brokers import KafkaReader
from ..kafka.clients import FETCH_WAIT_MS, hang_up
from ..kafka.topics import MAX_CHECKPOINT_BYTES, Topic
from .link import Link

_VERSION = 1


class Checkpoint(NamedTuple):
    position: int
    """The offset of the first input message that `state` has not seen."""
    state: bytes
    newest_at: float
    """The latest Kafka timestamp of any message that it has seen."""

    def encode(self, *, of_samples: bool = False) -> bytes:
        """Samples shrink by only a quarter, and slowly, so that is left until room is short."""
        level = 0 if of_samples and len(self.state) < MAX_CHECKPOINT_BYTES // 2 else 1
        return pack(_VERSION, (self.position, zlib.compress(self.state, level), self.newest_at))

    @classmethod
    def decode(cls, record: bytes) -> "Checkpoint":
        position, compressed, newest_at = unpack(record, _VERSION, tuple[int, bytes, float])
        try:
            return cls(position, zlib.decompress(compressed), newest_at)
        except zlib.error as error:
            raise SavedStateError(f"saved state is damaged: {error}") from error


class CheckpointLog:
    def __init__(self, link: Link, topic: Topic) -> None:
        self._link = link
        self._topic = topic

    async def write(self, partition: int, record: bytes, handler: object) -> None:
        """Write it once Kafka has all of that handler's output so far, or raise `NotSentError`."""
        if len(record) > MAX_CHECKPOINT_BYTES - 1000:
            raise SavedStateError(f"{len(record)} bytes of state is too much for one partition")
        outbox, receipt = self._link.outbox, asyncio.Future[None]()
        await outbox.flush(handler)
        with outbox.on_behalf_of(handler):
            outbox.send_raw(
                self._topic, b"checkpoint", record, partition=partition, receipt=receipt
            )
        await receipt

    async def newest(self, partitions: Collection[int]) -> dict[int, bytes]:
        """The last record of each partition that has one."""
        settings = self._link.settings
        name = self._topic.on(settings)
        places = [TopicPartition(name, number) for number in partitions]
        found: dict[int, bytes] = {}
        if not places:
            return found
        reader = KafkaReader(
            settings,
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=MAX_CHECKPOINT_BYTES,
        )
        try:
            await reader.start()
            reader.assign(places)
            await reader.brokers.force_metadata_update()
            if name in reader.brokers.cluster.unauthorized_topics:
                raise TopicAuthorizationFailedError(name)
            starts = await reader.beginning_offsets(places)
            ends = await reader.end_offsets(places)
            written = [place for place in places if ends[place] > starts[place]]
            for place in written:
                reader.seek(place, ends[place] - 1)
            while len(found) < len(written):
                for place, records in (await reader.getmany(*written, timeout_ms=1000)).items():
                    found[place.partition] = records[-1].value or b""
        finally:
            await hang_up(reader)
        return found
