"""The embedded broker takes everything, so its refusals are put in on the way."""

import asyncio
import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.produce import ProduceRequest
from msgspec.structs import replace

from emuwatch_services.runtime.kafka import outbox as module
from emuwatch_services.runtime.kafka.brokers import Brokers, KafkaReader
from emuwatch_services.runtime.kafka.clients import hang_up
from emuwatch_services.runtime.kafka.outbox import Outbox
from emuwatch_services.runtime.kafka.send_queue import NotSentError
from emuwatch_services.runtime.kafka.survey import on_sound_brokers
from emuwatch_services.runtime.kafka.topics import Topic


@pytest.fixture
def refusals(monkeypatch):
    """By the end of a topic's name: a function from a batch to Kafka's error code."""
    rules, send = {}, Brokers.send

    async def refusing(self, node, request, **options):
        if not isinstance(request, ProduceRequest):
            return await send(self, node, request, **options)
        passed, answers = [], []
        for name, batches in request._topics:
            for number, batch in batches:
                if code := rules.get(name.partition(".")[2], lambda _: 0)(batch):
                    answers.append((name, [(number, code)]))
                else:
                    passed.append((name, [(number, batch)]))
        for each in passed:
            only = ProduceRequest(None, -1, 5000, [each])
            answers += (await send(self, node, only, **options)).topics
        return SimpleNamespace(topics=answers)

    monkeypatch.setattr(Brokers, "send", refusing)
    monkeypatch.setattr(module, "_REFUSED_RETRY_S", 0.05)
    return rules


@asynccontextmanager
async def sending(settings):
    outbox = Outbox(settings)
    task = asyncio.create_task(outbox.run())
    async with asyncio.timeout(60):
        await outbox.connected.wait()
        yield outbox
    task.cancel()
    await asyncio.wait([task])


async def written(settings, topic, count):
    reader = KafkaReader(settings, auto_offset_reset="earliest", fetch_max_wait_ms=10)
    await reader.start()
    reader.assign([TopicPartition(topic.on(settings), 0)])
    values = [(await reader.getone()).value for _ in range(count)]
    await hang_up(reader)
    return values


def put(outbox, topic, *values, **options):
    for value in values:
        outbox.send_raw(topic, b"key", value, partition=0, **options)


def test_a_stuck_partition_holds_up_no_other_and_keeps_its_order(kafka_settings, refusals):
    async def scenario():
        async with sending(kafka_settings) as outbox:
            refusals["rpeak-state"] = lambda _: errors.NotEnoughReplicasError.errno
            for value in (b"1", b"2", b"3"):
                put(outbox, Topic.RPEAK_STATE, value)
                with outbox.on_behalf_of("bed"):
                    put(outbox, Topic.FINDINGS, value)
                await outbox.flush("bed")
            assert outbox.stuck_s == 0
            refusals.clear()
            await outbox.flush()
            for topic in (Topic.FINDINGS, Topic.RPEAK_STATE):
                assert await written(kafka_settings, topic, 3) == [b"1", b"2", b"3"]

    asyncio.run(scenario())


def test_reading_waits_for_output_to_go_but_not_for_a_checkpoint(kafka_settings, monkeypatch):
    monkeypatch.setattr(module, "_ROOM_BYTES", 0)

    async def has_room_behind(topic):
        put(outbox := Outbox(kafka_settings), topic, b"1")
        waiting = asyncio.create_task(outbox.room())
        await asyncio.sleep(0)
        return not waiting.cancel()

    assert asyncio.run(has_room_behind(Topic.RPEAK_STATE))
    assert not asyncio.run(has_room_behind(Topic.BEATS))


def test_a_refusal_is_reported_blocks_nothing_and_drops_nothing_unannounced(
    kafka_settings, refusals, monkeypatch
):
    monkeypatch.setattr(module, "_ROOM_BYTES", 0)
    monkeypatch.setattr(module, "_AILING_BYTES", 2)
    part = f"topic {Topic.BEATS.on(kafka_settings)}"

    async def scenario():
        async with sending(kafka_settings) as outbox:
            refusals["beats"] = lambda _: errors.TopicAuthorizationFailedError.errno
            put(outbox, Topic.BEATS, b"0", receipt=(receipt := asyncio.Future()))
            put(outbox, Topic.BEATS, b"1")
            await outbox.flush()
            await outbox.room()
            with pytest.raises(NotSentError, match="TopicAuthorizationFailed"):
                await receipt
            refused = outbox.problems[part]
            assert refused.text.startswith("Kafka refuses it (TopicAuthorizationFailed")
            put(outbox, Topic.BEATS, b"2", b"3")
            refusals.clear()
            assert await written(kafka_settings, Topic.BEATS, 2) == [b"2", b"3"]
            assert outbox.problems[part].text.startswith("1 messages were DROPPED")
            assert outbox.problems[part].severity >= 1.25 * refused.severity

    asyncio.run(scenario())


def test_a_record_that_kafka_will_never_take_is_set_aside_alone(kafka_settings, refusals):
    async def scenario():
        async with sending(kafka_settings) as outbox:
            refusals["beats"] = lambda b: errors.MessageSizeTooLargeError.errno * (b"huge" in b)
            put(outbox, Topic.BEATS, b"1", b"huge", b"2")
            assert await written(kafka_settings, Topic.BEATS, 2) == [b"1", b"2"]
            assert await written(kafka_settings, Topic.DEAD_LETTERS, 1) == [b"huge"]

    asyncio.run(scenario())


def test_the_output_of_a_partition_that_was_lost_never_goes(kafka_settings):
    async def scenario():
        async with sending(kafka_settings) as outbox:
            with outbox.on_behalf_of("lost"):
                put(outbox, Topic.OCCUPANCY, b"stale")
            expelled = SimpleNamespace(error_code=errors.UnknownMemberIdError.errno)
            outbox.lease.overhear(HeartbeatRequest("g", 1, "m"), expelled, 0.0)
            put(outbox, Topic.ALARMS, b"the worker's own")
            assert await written(kafka_settings, Topic.ALARMS, 1) == [b"the worker's own"]
            outbox.withdraw("lost")
            put(outbox, Topic.OCCUPANCY, b"fresh")
            assert await written(kafka_settings, Topic.OCCUPANCY, 1) == [b"fresh"]

    asyncio.run(scenario())


def test_brokers_that_hang_are_passed_over(kafka_settings, monkeypatch):
    monkeypatch.setattr("emuwatch_services.runtime.kafka.brokers.REQUEST_S", 600)

    async def scenario(settings):
        async with sending(settings) as outbox:
            put(outbox, Topic.ALARMS, b"1")
            assert await written(settings, Topic.ALARMS, 1) == [b"1"]

    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        hung = [f"127.0.0.1:{each.getsockname()[1]}" for each in (a, b)]
        settings = replace(kafka_settings, kafka=",".join([*hung, kafka_settings.kafka]))
        asyncio.run(scenario(settings))
        assert on_sound_brokers(settings) == kafka_settings
