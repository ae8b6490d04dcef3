"""Sending people's commands to the alerts service, and waiting for each answer."""

import asyncio
import time
from http import HTTPStatus

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from fastapi import HTTPException

from emuwatch.config.settings import Settings
from emuwatch.messages.commands import AnyCommand, Reply
from emuwatch.messages.envelope import Envelope, encode

from ...runtime.clients import connection, hang_up
from ...runtime.topics import Topic
from .ward_state import WardState

ANSWER_S = 6.0
_SILENT = {
    "kafka": "Not done: the station has no subscription from Kafka.",
    "alerts": "Not done: the alerts service is not running.",
}


class CommandSender:
    """Sends a command to the alerts service, and waits for its reply."""

    def __init__(self, settings: Settings, ward_state: WardState) -> None:
        self._settings = settings
        self._ward_state = ward_state
        self._producer: AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()
        self._waiting: dict[str, asyncio.Future[Reply]] = {}

    def hear(self, reply: Reply) -> None:
        if (answer := self._waiting.get(reply.command_id)) and not answer.done():
            answer.set_result(reply)

    async def ask(self, command: AnyCommand, timeout_s: float = ANSWER_S) -> Reply:
        """Nothing is sent while nobody listens: it would take effect later, unasked."""
        if silent := self._ward_state.silent(time.time()):
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, _SILENT[silent])
        answer = self._waiting[command.command_id] = asyncio.Future[Reply]()
        try:
            async with asyncio.timeout(timeout_s):
                if await self.post(command):
                    return await answer
        except TimeoutError:
            pass
        finally:
            del self._waiting[command.command_id]
        raise HTTPException(
            HTTPStatus.GATEWAY_TIMEOUT,
            "Not confirmed: the alerts service did not answer. Check whether it took effect.",
        )

    async def post(self, command: AnyCommand) -> bool:
        """Whether Kafka took it, for alerts to carry out now or when it is back."""
        record = encode(Envelope(command))
        try:
            async with asyncio.timeout(ANSWER_S - 1):
                producer = await self._connected()
                await producer.send_and_wait(Topic.FINDINGS.on(self._settings), record, partition=0)
        except (KafkaError, OSError):
            await self.close()
            return False
        return True

    async def _connected(self) -> AIOKafkaProducer:
        async with self._connecting:
            if self._producer is None:
                self._producer = AIOKafkaProducer(
                    **connection(self._settings), acks="all", request_timeout_ms=4000
                )
                try:
                    await self._producer.start()
                except BaseException:
                    await self.close()
                    raise
            return self._producer

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            await hang_up(producer)
