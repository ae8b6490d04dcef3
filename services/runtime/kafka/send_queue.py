"""What waits to be sent to one Kafka partition."""

import asyncio
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from aiokafka import TopicPartition
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from .topics import MAX_CHECKPOINT_BYTES, Topic

_BATCH_BYTES = 500_000
_FRAMING_BYTES = 100


class NotSentError(Exception):
    """Kafka refused a record, or it was withdrawn."""


@dataclass(slots=True)
class Record:
    number: int
    key: bytes | None
    value: bytes
    headers: Sequence[tuple[str, bytes]]
    owner: object | None
    """The handler whose output it is."""
    receipt: asyncio.Future[None] | None = None

    def settle(self, failure: str | None = None) -> None:
        if self.receipt is None or self.receipt.done():
            return
        if failure is None:
            self.receipt.set_result(None)
        else:
            self.receipt.set_exception(NotSentError(failure))


@dataclass(eq=False)
class SendQueue:
    """Its times are on the awake clock."""

    topic: Topic
    place: TopicPartition
    records: deque[Record] = field(default_factory=deque)
    size: int = 0
    moved_s: float = 0.0
    """When Kafka last took from it, or it stopped being empty."""
    retry_s: float = 0.0
    in_flight: bool = False
    failure: str | None = None
    """Why the last batch was not taken."""
    refused: bool = False
    """Whether that will last until somebody changes something."""
    singly: bool = False
    """Whether it is looking for a record that Kafka will never take."""

    def add(self, record: Record, now_s: float) -> None:
        if not self.records:
            self.moved_s = now_s
        self.records.append(record)
        self.size += len(record.value)

    def pop(self, failure: str | None = None) -> Record:
        record = self.records.popleft()
        self.size -= len(record.value)
        record.settle(failure)
        return record

    def taken(self, last: int, now_s: float) -> None:
        while self.holds(last):
            self.pop()
        self.moved_s, self.failure, self.refused = now_s, None, False
        self.singly = self.singly and bool(self.records)

    def withdraw(self, records: Sequence[Record], why: str) -> None:
        numbers = {record.number for record in records}
        self.records = deque(record for record in self.records if record.number not in numbers)
        for record in records:
            self.size -= len(record.value)
            record.settle(why)

    def stuck_s(self, now_s: float) -> float:
        return now_s - self.moved_s if self.records else 0.0

    def holds(self, number: int) -> bool:
        """Whether that record, or one before it, is still waiting."""
        return bool(self.records) and self.records[0].number <= number

    def batch(self, *, owned_too: bool) -> tuple[bytes, int]:
        """The head of the queue as Kafka takes it, and the number of the last record in that."""
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, 0, MAX_CHECKPOINT_BYTES)
        size = last = 0
        for index, record in enumerate(self.records):
            size += len(record.value) + _FRAMING_BYTES
            if index and (self.singly or size > _BATCH_BYTES):
                break
            if record.owner is not None and not owned_too:
                break
            builder.append(index, None, record.key, record.value, list(record.headers))
            last = record.number
        return bytes(builder.build()), last
