"""Creating and checking the topics."""

import asyncio
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from emuwatch.config.settings import Settings, split_address
from emuwatch.errors import InputError

from .clients import connection
from .topics import Topic


@contextmanager
def admin_client(settings: Settings) -> Iterator[Any]:
    asyncio.run(_reach(settings))
    try:
        with closing(KafkaAdminClient(**connection(settings))) as admin:
            yield admin
    except KafkaError as error:
        raise InputError(f"Kafka at {settings.kafka}: {error}") from None


async def _reach(settings: Settings) -> None:
    """Raise with the cause if no broker lets us in. The clients only say that they gave up."""
    options = connection(settings)
    problems = []
    for address in options.pop("bootstrap_servers"):
        try:
            opened = await create_conn(*split_address(address), request_timeout_ms=5000, **options)
        except ssl.SSLCertVerificationError as error:
            problem = (
                f"its certificate is not trusted ({error.verify_message}); set EMUWATCH_KAFKA_CA"
            )
        except (errors.AuthenticationFailedError, errors.SaslAuthenticationFailed) as error:
            problem = f"{error}; check EMUWATCH_KAFKA_USERNAME, _PASSWORD and _MECHANISM"
        except (errors.KafkaError, OSError, OverflowError) as error:
            problem = (
                f"{str(error) or 'no answer'}; check that it is running, "
                "and EMUWATCH_KAFKA and EMUWATCH_KAFKA_SECURITY"
            )
        else:
            opened.close()
            return
        problems.append(f"Kafka at {address}: {problem}")
    raise InputError(problems[0])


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
