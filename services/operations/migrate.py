"""`emuwatch migrate`."""

import secrets
from contextlib import closing

from kafka import TopicPartition
from kafka.errors import KafkaError

from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import load_ward
from emuwatch.errors import InputError
from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Occupancy
from emuwatch.store.arrivals import beds_with_unadmitted
from emuwatch.store.database import transaction
from emuwatch.store.migrate import upgrade
from emuwatch.store.queries.site import describe_ward

from ..ingest.kafka_clients import close_producer, open_consumer, open_producer
from ..runtime.kafka.admin import configure_topics, create_topics
from ..runtime.kafka.survey import on_sound_brokers
from ..runtime.kafka.topics import Topic
from .timescale import check_timescale


def run(settings: Settings) -> list[str]:
    """Bring the schema and the topics up to date. Returns the names of those it created."""
    settings.require("kafka")
    database_url = settings.require("database_url")
    ward = None
    if settings.config_path is not None and settings.config_path.exists():
        ward = load_ward(settings.config_path)  # a bad file must not reach the rollout that follows
    check_timescale(database_url)
    upgrade(database_url)
    check_timescale(database_url)  # the first migration may have installed it
    configure_topics(settings)
    created = create_topics(settings)
    with transaction(database_url) as connection:
        if ward is not None:
            describe_ward(connection, ward)
        beds = beds_with_unadmitted(connection)
    try:
        if beds and _has_no_ward(sound := on_sound_brokers(settings)):
            _give_fresh_ids(sound, beds)
    except KafkaError as error:
        raise InputError(f"Kafka at {settings.kafka}: {error}; migrate again") from None
    return created


def _has_no_ward(settings: Settings) -> bool:
    """A ward that has admitted nobody, or has lost only its occupancy, still has a checkpoint."""
    places = [
        TopicPartition(each.on(settings), 0) for each in (Topic.OCCUPANCY, Topic.ALERTS_STATE)
    ]
    with closing(open_consumer(settings)) as consumer:
        return not any(consumer.end_offsets(places, 20_000).values())


def _give_fresh_ids(settings: Settings, beds: list[str]) -> None:
    """Else each bed would begin again with an id that the database has for somebody else.

    They go in one batch, so a failure leaves the topic empty for the next try.
    """
    topic, producer = Topic.OCCUPANCY.on(settings), open_producer(settings)
    try:
        fresh = (Occupancy(bed, ((0.0, UNADMITTED + secrets.token_hex(8)),)) for bed in beds)
        sent = [producer.send(topic, encode(Envelope(each)), each.bed.encode()) for each in fresh]
        producer.flush(timeout=10)
        for receipt in sent:
            receipt.get(timeout=1)
    finally:
        close_producer(producer)
