"""Sending a command to the alerts service and waiting for its answer."""

import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch.messages.commands import AnyCommand, Reply
from emuwatch.messages.envelope import Envelope, UndecodableError, decode, encode
from emuwatch.messages.ward import WardStatus

from .clients import FETCH_WAIT_MS, connection, hang_up
from .topics import Topic


def submit(
    settings: Settings, command: AnyCommand | None, timeout_s: float = 15.0
) -> Reply | WardStatus:
    """Return the reply to a command or, given none, the ward's next status."""
    try:
        return asyncio.run(asyncio.wait_for(_exchange(settings, command), timeout_s))
    except TimeoutError:
        raise InputError(
            f"the alerts service did not answer in {timeout_s:.0f} s; try `emuwatch doctor`"
        ) from None
    except KafkaError as error:
        raise InputError(f"Kafka at {settings.kafka}: {error}") from None


async def _exchange(settings: Settings, command: AnyCommand | None) -> Reply | WardStatus:
    answers = TopicPartition(Topic.ALARMS.on(settings), 0)
    consumer = AIOKafkaConsumer(**connection(settings), fetch_max_wait_ms=FETCH_WAIT_MS)
    producer = AIOKafkaProducer(**connection(settings), acks="all")
    try:
        await consumer.start()
        consumer.assign([answers])
        consumer.seek(answers, (await consumer.end_offsets([answers]))[answers])
        if command is not None:
            await producer.start()
            await producer.send_and_wait(Topic.FINDINGS.on(settings), encode(Envelope(command)))
        while True:
            try:
                said = decode((await consumer.getone()).value).payload
            except UndecodableError:
                continue
            if command is None and isinstance(said, WardStatus):
                return said
            if command and isinstance(said, Reply) and said.command_id == command.command_id:
                return said
    finally:
        await hang_up(producer)
        await hang_up(consumer)
