"""Creating and checking the topics."""

import asyncio
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import InvalidConfigurationError, KafkaError

from emuwatch.config.settings import Settings, split_address
from emuwatch.errors import InputError

from .clients import connection
from .kafka_sockets import mend_kafka_sockets
from .survey import on_sound_brokers
from .topics import Topic

_IN_SYNC = "min.insync.replicas"
_AHEAD = "message.timestamp.after.max.ms"
_ANY_AHEAD_MS = 100 * 365 * 86_400_000
"""Redpanda refuses the largest value that Kafka takes."""
_FROM_THE_BEDSIDE = (Topic.ECG, Topic.FINDINGS, Topic.INGEST_CLAIMS)
"""By default Kafka 4 refuses all that a host writes once its clock is over an hour ahead."""


@contextmanager
def admin_client(settings: Settings) -> Iterator[Any]:
    asyncio.run(_reach(settings))
    mend_kafka_sockets()
    try:
        with closing(KafkaAdminClient(**connection(on_sound_brokers(settings)))) as admin:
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
            with suppress(OSError):  # a TLS connection takes a round trip to close
                await asyncio.wait_for(opened.close(), 5)
            return
        problems.append(f"Kafka at {address}: {problem}")
    raise InputError(problems[0])


def create_topics(settings: Settings) -> list[str]:
    """Create the topics that are missing, and return their names."""
    with admin_client(settings) as admin:
        existing = set(admin.list_topics())
        missing = [topic for topic in Topic if topic.on(settings) not in existing]
        bedside = [topic for topic in missing if topic in _FROM_THE_BEDSIDE]
        try:
            _create(admin, settings, bedside, {_AHEAD: str(_ANY_AHEAD_MS)})
        except InvalidConfigurationError:  # an older broker has no such limit
            _create(admin, settings, bedside, {})
        _create(admin, settings, [topic for topic in missing if topic not in bedside], {})
    return [topic.on(settings) for topic in missing]


def _create(admin: Any, settings: Settings, topics: list[Topic], more: dict[str, str]) -> None:
    described = {
        topic.on(settings): {
            "num_partitions": topic.partitions(settings),
            "replication_factor": settings.replication,
            "configs": topic.config | _least_in_sync(settings.replication) | more,
        }
        for topic in topics
    }
    if described:
        admin.create_topics(described)


def configure_topics(settings: Settings) -> None:
    """Give the topics that exist the settings that they lack."""
    with admin_client(settings) as admin:
        if changes := _lacking(admin, settings):
            resources = [ConfigResource("topic", name, each) for name, each in changes.items()]
            results = admin.alter_configs(resources, raise_on_unknown=False)
            for name, result in results["topic"].items():
                if result != "OK":
                    raise InputError(f"Kafka refuses to configure topic {name}: {result}")


def _least_in_sync(copies: int) -> dict[str, str]:
    """A write must reach two copies, unless losing one broker would then stop the ward."""
    return {_IN_SYNC: "2" if copies >= 3 else "1"}


def _lacking(admin: Any, settings: Settings) -> dict[str, dict[str, str]]:
    """By topic. A retention that IT has chosen stands, and so does a shorter segment.

    A setting that the broker does not report is one that it does not have.
    """
    existing = set(admin.list_topics())
    topics = {topic.on(settings): topic for topic in Topic if topic.on(settings) in existing}
    if not topics:
        return {}
    resources = [ConfigResource("topic", name) for name in topics]
    configs = admin.describe_configs(resources, config_filter="all")["topic"]
    lacking: dict[str, dict[str, str]] = {}
    for described in admin.describe_topics(list(topics)):
        name = described["name"]
        if not configs[name]:
            raise InputError(f"Kafka hides the settings of topic {name}; allow DescribeConfigs")
        found = {key: config["value"] for key, config in configs[name].items() if config["value"]}
        copies = min(len(partition["replica_nodes"]) for partition in described["partitions"])
        wanted = _least_in_sync(copies)
        changes: dict[str, str] = {}
        if not int(wanted[_IN_SYNC]) <= int(found.get(_IN_SYNC) or 1) <= max(1, copies - 1):
            changes |= wanted
        segment_ms = topics[name].config["segment.ms"]
        if float(found.get("segment.ms") or "inf") > float(segment_ms):
            changes["segment.ms"] = segment_ms
        ahead_ms = int(found.get(_AHEAD) or _ANY_AHEAD_MS)
        if topics[name] in _FROM_THE_BEDSIDE and ahead_ms < _ANY_AHEAD_MS:
            changes[_AHEAD] = str(_ANY_AHEAD_MS)
        if changes := {key: value for key, value in changes.items() if key in found}:
            lacking[name] = changes
    return lacking


def check_topics(settings: Settings) -> str:
    """Describe them, or raise `InputError` with what to fix."""
    with admin_client(settings) as admin:
        existing = set(admin.list_topics())
        if missing := [topic.on(settings) for topic in Topic if topic.on(settings) not in existing]:
            raise InputError(f"topic {missing[0]} is missing; run `emuwatch migrate`")
        described = admin.describe_topics([topic.on(settings) for topic in Topic])
        lacking = _lacking(admin, settings)
    counts = {topic["name"]: len(topic["partitions"]) for topic in described}
    for topic in Topic:
        name, wanted = topic.on(settings), topic.partitions(settings)
        if counts[name] != wanted:
            raise InputError(
                f"topic {name} has {counts[name]} partitions and should have {wanted}; "
                "set EMUWATCH_PARTITIONS as it was for `emuwatch migrate`"
            )
    for name, changes in lacking.items():
        needs = " and ".join(f"{key}={value}" for key, value in changes.items())
        raise InputError(f"topic {name} needs {needs}; run `emuwatch migrate`")
    copies = min(len(p["replica_nodes"]) for topic in described for p in topic["partitions"])
    return f"{settings.kafka}, {len(counts)} topics, copies of each: {copies}"
