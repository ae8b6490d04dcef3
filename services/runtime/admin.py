"""Creating and checking the topics."""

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
        raise InputError(
            f"Kafka at {settings.kafka}: {error}; "
            "check that it is running, and EMUWATCH_KAFKA and the EMUWATCH_KAFKA_* settings"
        ) from None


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


def check_topics(settings: Settings) -> str:
    """Describe them, or raise `InputError` with what to fix."""
    with admin_client(settings) as admin:
        existing = set(admin.list_topics())
        if missing := [topic.on(settings) for topic in Topic if topic.on(settings) not in existing]:
            raise InputError(f"topic {missing[0]} is missing; run `emuwatch migrate`")
        described = admin.describe_topics([topic.on(settings) for topic in Topic])
    counts = {topic["name"]: len(topic["partitions"]) for topic in described}
    for topic in Topic:
        name, wanted = topic.on(settings), topic.partitions(settings)
        if counts[name] != wanted:
            raise InputError(
                f"topic {name} has {counts[name]} partitions and should have {wanted}; "
                "set EMUWATCH_PARTITIONS as it was for `emuwatch migrate`"
            )
    copies = min(len(p["replica_nodes"]) for topic in described for p in topic["partitions"])
    return f"{settings.kafka}, {len(counts)} topics, copies of each: {copies}"
