"""What `doctor` says of the record: whether this database has all that the recorder has stored."""

import asyncio
from collections.abc import Iterator

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch.store.database import transaction
from emuwatch.store.offsets import Place, describe_holes, read_offsets

from ..recorder.recorder import places_stored
from ..runtime.kafka.brokers import KafkaReader
from ..runtime.kafka.clients import hang_up
from ..runtime.kafka.topics import group
from .check import Check

_PATIENCE_S = 15.0


def check_record(settings: Settings) -> Iterator[Check]:
    """A recorder stores and then commits, so Kafka is asked first, and is never the further on."""
    try:
        committed = asyncio.run(asyncio.wait_for(_committed(settings), _PATIENCE_S))
        with transaction(settings.require("database_url")) as connection:
            stored, holes = read_offsets(connection), describe_holes(connection)
    except (InputError, KafkaError, TimeoutError) as error:
        yield Check("FAILED", "record", f"cannot be checked: {str(error) or 'Kafka is silent'}")
        return
    held = {place: each.next_offset or 0 for place, each in stored.items()}
    if any(held.get(place, 0) < offset for place, offset in committed.items()):
        advice = (
            "this database lacks messages that a recorder has read; restart every recorder, "
            "from this release and with this EMUWATCH_DATABASE_URL, and it reads them again"
        )
        yield Check("FAILED", "record", advice)
    else:
        yield Check("ok", "record", "the recorder has stored nothing that this database lacks")
    if holes is not None:
        why = "Kafka no longer had them when the database was restored or came back"
        yield Check("warning", "hole in the record", f"{holes}; {why}")


async def _committed(settings: Settings) -> dict[Place, int]:
    """It joins no group."""
    reader = KafkaReader(settings, group_id=group("recorder", settings))
    places = places_stored(settings)
    try:
        await reader.start()
        offsets = await asyncio.gather(*(reader.committed(TopicPartition(*p)) for p in places))
    finally:
        await hang_up(reader)
    return {place: offset or 0 for place, offset in zip(places, offsets, strict=True)}
