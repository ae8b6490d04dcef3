"""An override whose hook was renamed is silently never called, so each one is listed here."""

import asyncio
import inspect
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer
from kafka import KafkaConsumer, KafkaProducer
from kafka.net.inet import KafkaNetSocket
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.producer.record_accumulator import RecordAccumulator
from packaging.requirements import Requirement

from emuwatch_services.runtime.agents import agent, transport
from emuwatch_services.runtime.kafka import brokers

OVERRIDDEN = {
    agent.AgentApp: (
        "_new_transport _on_partitions_revoked _on_partitions_assigned on_rebalance_end"
    ),
    brokers.Brokers: "bootstrap close get_random_node ready send _metadata_update",
    transport._Thread: "_create_worker_consumer getmany _commit verify_event_path",
    transport.Consumer: "_new_consumer_thread _drain_messages perform_seek",
}
REPLACED = {
    KafkaNetSocket: "sock_connect",
    KafkaSSLTransport: "handshake",
    KafkaTCPTransport: "close",
}
"""They are set on the library's own classes, so only its source shows that it has them."""
CALLED = {
    brokers.Brokers: "_md_synchronizer",
    transport._Thread: "_ensure_consumer _fetch_records call_thread",
    transport.Consumer: "_wait_next_records _commit",
    RecordAccumulator: "abort_incomplete_batches",
}


@pytest.mark.parametrize("ours", OVERRIDDEN, ids=lambda kind: kind.__name__)
def test_each_hook_still_exists_and_takes_what_the_override_takes(ours):
    theirs = ours.__base__
    own = {name for name, value in vars(ours).items() if inspect.isfunction(value)} - {"__init__"}
    assert {name for name in own if hasattr(theirs, name)} == set(OVERRIDDEN[ours].split())
    for name in OVERRIDDEN[ours].split():
        old, new = (inspect.unwrap(getattr(kind, name)) for kind in (theirs, ours))
        assert len(inspect.signature(old).parameters) == len(inspect.signature(new).parameters)
        assert inspect.iscoroutinefunction(old) == inspect.iscoroutinefunction(new)


def test_each_private_part_that_is_used_still_exists():
    async def clients():
        consumer = AIOKafkaConsumer()
        assert {"_topics", "_sync_task"} <= vars(consumer._client).keys()
        await consumer.stop()

    asyncio.run(clients())
    assert [
        n for kind, names in CALLED.items() for n in names.split() if not hasattr(kind, n)
    ] == []
    for kind, name in REPLACED.items():
        assert f"def {name}(" in inspect.getsource(kind)
    assert "self._accumulator =" in inspect.getsource(KafkaProducer.__init__)
    assert all("kafka_client" in kind.DEFAULT_CONFIG for kind in (KafkaProducer, KafkaConsumer))


@pytest.mark.parametrize("name", ["aiokafka", "faust-streaming", "kafka-python"])
def test_no_later_minor_version_can_be_installed(name):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    (wanted,) = [r.specifier for r in map(Requirement, project["dependencies"]) if r.name == name]
    major, minor, *_ = version(name).split(".")
    assert version(name) in wanted
    assert f"{major}.{int(minor) + 1}" not in wanted
