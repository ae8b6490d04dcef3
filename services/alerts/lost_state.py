"""What the other topics still know of a ward whose saved state is gone."""

import logging
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import TopicAuthorizationFailedError

from emuwatch.messages.envelope import Envelope, UndecodableError, decode
from emuwatch.messages.ward import Occupancy

from ..runtime.agents.link import Link
from ..runtime.agents.partitions import Remains
from ..runtime.kafka.brokers import KafkaReader
from ..runtime.kafka.clients import FETCH_WAIT_MS, hang_up
from ..runtime.kafka.topics import Topic, group

log = logging.getLogger(__name__)


async def find_remains(link: Link) -> Remains | None:
    """Each bed's latest occupancy, and the end of the input. None for a ward that is new.

    Nothing says how much of its input the lost ward had handled, so none of that is read again.
    """
    settings = link.settings
    occupancy, findings = (
        TopicPartition(topic.on(settings), 0) for topic in (Topic.OCCUPANCY, Topic.FINDINGS)
    )
    # It joins no group, and only asks whether this one has ever saved a position.
    reader = KafkaReader(
        settings, group_id=group(link.service, settings), fetch_max_wait_ms=FETCH_WAIT_MS
    )
    try:
        await reader.start()
        announced = _latest(await _read(reader, occupancy, only_the_last=False))
        if not announced and await reader.committed(findings) is None:
            return None
        if not (records := await _read(reader, findings, only_the_last=True)):
            return Remains(announced, None, 0.0)
        return Remains(announced, records[-1].offset + 1, records[-1].timestamp / 1000)
    finally:
        await hang_up(reader)


async def _read(reader: KafkaReader, place: TopicPartition, *, only_the_last: bool) -> list[Any]:
    reader.assign([place])
    await reader.brokers.force_metadata_update()
    if place.topic in reader.brokers.cluster.unauthorized_topics:
        raise TopicAuthorizationFailedError(place.topic)
    start = (await reader.beginning_offsets([place]))[place]
    end = (await reader.end_offsets([place]))[place]
    reader.seek(place, max(start, end - 1) if only_the_last else start)
    records: list[Any] = []
    while await reader.position(place) < end:
        records += (await reader.getmany(place, timeout_ms=1000)).get(place, ())
    return records


def _latest(records: list[Any]) -> list[Envelope]:
    latest = {}
    for record in records:
        try:
            said = decode(record.value).payload
        except UndecodableError as error:
            log.error("an occupancy message cannot be read", extra={"reason": str(error)})
            continue
        if isinstance(said, Occupancy) and not said.is_fresh_start:
            latest[said.bed] = Envelope(said)
    return list(latest.values())
