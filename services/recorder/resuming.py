"""Where to read on from, when the database may hold less than Kafka's offsets say."""

import time
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from emuwatch.store.offsets import Place, Stored

_UNEVEN_S = 300.0
"""How far another topic may be behind the last heartbeat that is stored."""


class Start(NamedTuple):
    offset: int
    hole: tuple[float, float] | None = None
    """From when until when neither the database nor Kafka has the messages."""


async def find_starts(
    consumer: Any, held: Collection[Place], stored: Mapping[Place, Stored], heartbeats: str
) -> dict[Place, Start]:
    """`heartbeats` is the topic that is never quiet."""
    partitions = {place: TopicPartition(*place) for place in held}
    firsts = await consumer.beginning_offsets(list(partitions.values())) if held else {}
    starts = {}
    for place, partition in partitions.items():
        first, committed = firsts[partition], await consumer.committed(partition)
        next_offset, until_at = stored[place]
        offset = await _first_lacking(consumer, partition, stored[place], committed)
        hole = None
        if until_at is not None and first > 0 and offset <= first:
            kept = await _first_since(consumer, partition, 0)
            kept_from_at = time.time() if kept is None else kept.timestamp / 1000
            if next_offset is not None:
                expired = next_offset < first
            else:
                expired = place[0] == heartbeats and kept_from_at > until_at + _UNEVEN_S
            if expired:
                hole = (until_at, kept_from_at)
        starts[place] = Start(max(offset, first), hole)
    return starts


async def _first_lacking(
    consumer: Any, partition: Any, stored: Stored, committed: int | None
) -> int:
    if committed is None or stored.until_at is None:
        return 0
    if stored.next_offset == committed:
        return committed
    # The time is asked too, since the database may have no offset, or another Kafka cluster's.
    if stored.next_offset is None:
        latest, since_at = committed, stored.until_at - _UNEVEN_S
    else:
        latest, since_at = min(committed, stored.next_offset), stored.until_at
    since = await _first_since(consumer, partition, since_at)
    return latest if since is None else min(latest, int(since.offset))


async def _first_since(consumer: Any, partition: Any, at: float) -> Any:
    found = await consumer.offsets_for_times({partition: max(0, int(at * 1000))})
    return found[partition]
