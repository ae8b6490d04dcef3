"""Reading the ward's topics. It joins no consumer group, so every worker sees every bed."""

import asyncio
import logging
import time
from collections.abc import Callable

from aiokafka import TopicPartition

from emuwatch.config.settings import Settings
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import UndecodableError, decode

from ...runtime.kafka.brokers import KafkaReader
from ...runtime.kafka.clients import connection, hang_up
from ...runtime.kafka.topics import Topic
from ...runtime.process.metrics import MESSAGES
from .ward_state import WardState

log = logging.getLogger(__name__)

_REWIND = {Topic.ALARMS: 20, Topic.ECG: 400, Topic.FEATURES: 1000, Topic.FINDINGS: 20_000}
"""Records of each partition to read again at the start, to fill the traces and trends. The beats
come from the findings topic, which carries a copy of them for alerts."""
_MOST_BEHIND = 5000
"""More than this beyond the rewind, and the present matters more than the trend."""
_GATHER_MS = 200
_QUIET_S = 10.0
"""Every service sends a heartbeat far more often, so a connection this quiet is made anew."""


class Subscription:
    """Reads the live topics into the ward's state."""

    def __init__(
        self, settings: Settings, ward_state: WardState, on_reply: Callable[[Reply], None]
    ) -> None:
        self._settings = settings
        connection(settings)  # so that a wrong setting is refused at once
        self._ward_state = ward_state
        self._on_reply = on_reply
        self._read: dict[TopicPartition, int] = {}
        self.caught_up = False

    async def run(self) -> None:
        while True:
            consumer = KafkaReader(
                self._settings,
                # A fetch costs far more than a record, so the broker is asked to gather them.
                fetch_min_bytes=500_000,
                fetch_max_wait_ms=_GATHER_MS,
            )
            try:
                await self._follow(consumer)
            except Exception as error:  # the screens must stay up, to say that the feed is lost
                log.warning("no feed from Kafka: %s", str(error) or type(error).__name__)
            finally:
                await hang_up(consumer)
            await asyncio.sleep(1)

    async def _follow(self, consumer: KafkaReader) -> None:
        async with asyncio.timeout(_QUIET_S):
            await consumer.start()
            rewinds = self._partitions()
            consumer.assign(list(rewinds))
            firsts = await consumer.beginning_offsets(list(rewinds))
            ends = await consumer.end_offsets(list(rewinds))
        behind = set()
        for place, rewind in rewinds.items():
            read = self._read.get(place, 0)
            start = max(firsts[place], ends[place] - rewind, read if read <= ends[place] else 0)
            consumer.seek(place, start)
            if start < ends[place]:
                behind.add(place)
        heard_at = time.monotonic()
        while time.monotonic() - heard_at < _QUIET_S:
            batches = await consumer.getmany(timeout_ms=500, max_records=2000)
            for place, records in batches.items():
                heard_at, now = time.monotonic(), time.time()
                MESSAGES.inc(len(records))
                for record in records:
                    self._take(record.value, now)
                position, end = records[-1].offset + 1, consumer.highwater(place) or 0
                self._read[place] = position
                if position >= ends[place]:
                    behind.discard(place)
                if end - position > rewinds[place] + _MOST_BEHIND:
                    consumer.seek(place, end - rewinds[place])
            self.caught_up = self.caught_up or not behind
            await asyncio.sleep(0)

    def _partitions(self) -> dict[TopicPartition, int]:
        return {
            TopicPartition(topic.on(self._settings), number): rewind
            for topic, rewind in _REWIND.items()
            for number in range(topic.partitions(self._settings))
        }

    def _take(self, record: bytes | None, now: float) -> None:
        try:
            envelope = decode(record)
            self._ward_state.take(envelope, now)
        except UndecodableError:
            return  # the service that owns the topic dead-letters it
        except (ArithmeticError, ValueError):
            log.exception("a message could not be shown")
            return
        if isinstance(envelope.payload, Reply):
            self._on_reply(envelope.payload)
