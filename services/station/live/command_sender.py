"""Sending people's commands to the alerts service, and waiting for each answer."""

import asyncio
import time
from http import HTTPStatus

from fastapi import HTTPException

from emuwatch.config.settings import Settings
from emuwatch.messages.commands import AnyCommand, Reply

from ...runtime.commands import CommandPoster
from ...runtime.kafka.send_queue import NotSentError
from .ward_state import WardState

ANSWER_S = 6.0
_SILENT = {
    "kafka": "Not done: the station has no feed from Kafka.",
    "alerts": "Not done: the alerts service is not running.",
}


class CommandSender:
    """Sends a command to the alerts service, and waits for its reply."""

    def __init__(self, settings: Settings, ward_state: WardState) -> None:
        self._poster = CommandPoster(settings)
        self._ward_state = ward_state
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
        try:
            async with asyncio.timeout(ANSWER_S - 1):
                await self._poster.post(command)
        except (NotSentError, TimeoutError):
            return False
        return True

    async def close(self) -> None:
        await self._poster.close()
