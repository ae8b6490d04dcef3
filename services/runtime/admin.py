"""Creating the topics."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from emuwatch.errors import InputError
from emuwatch.settings import Settings

from .clients import connection
from .topics import Topic


@contextmanager
def admin_client(settings: Settings) -> Iterator[Any]:
    try:
        options = connection(settings)
        with closing(KafkaAdminClient(**options, bootstrap_timeout_ms=10_000)) as admin:
            yield admin
    except KafkaError as error:
        raise InputError(f"Kafka at {settings.kafka}: {error}") from None


def create_topics(settings: Settings) -> list[str]:
    """Create the topics that are missing, and return their names."""
    with admin_client(settings) as admin:
        existing = set(admin.list_topics())
        missing = {
            topic.on(settings): {
                "num_partitions": topic.partitions(settings),
                "replication_factor": settings.replication,
                "configs": topic.config,
            }
            for topic in Topic
            if topic.on(settings) not in existing
        }
        if missing:
            admin.create_topics(missing)
    return list(missing)
