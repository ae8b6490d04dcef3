"""Sending a command to the alerts service and waiting for its answer."""

import asyncio
import contextlib
from collections.abc import Callable

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, KafkaTimeoutError

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch.messages.commands import AnyCommand, Reply
from emuwatch.messages.envelope import Envelope, Payload, UndecodableError, decode, encode
from emuwatch.messages.ward import WardStatus

from .kafka.brokers import KafkaReader
from .kafka.clients import FETCH_WAIT_MS, hang_up
from .kafka.outbox import Outbox
from .kafka.send_queue import NotSentError
from .kafka.topics import Topic

Follow = Callable[[Payload], bool]


class CommandPoster:
    """Puts commands on the findings topic. One that is given up on is not sent later."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._line: tuple[Outbox, asyncio.Task[None]] | None = None

    async def post(self, command: AnyCommand) -> None:
        """Return once Kafka has it, or raise `NotSentError`. The caller sets the time limit."""
        if self._line is None:
            outbox = Outbox(self._settings)
            self._line = outbox, asyncio.create_task(outbox.run())
        receipt = asyncio.Future[None]()
        self._line[0].send_raw(Topic.FINDINGS, None, encode(Envelope(command)), receipt=receipt)
        try:
            await receipt
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line[1].cancel()
            await asyncio.wait([line[1]])


def submit(
    settings: Settings,
    command: AnyCommand | None,
    timeout_s: float = 20.0,
    follow: Follow | None = None,
) -> Reply | WardStatus:
    """Return the reply to a command or, given none, the ward's next status.

    `follow` is given that, then all else that alerts has said since, until it returns True.
    """
    try:
        return asyncio.run(_exchange(settings, command, timeout_s, follow))
    except (KafkaError, NotSentError) as error:
        raise InputError(f"Kafka at {settings.kafka}: {error}") from None


async def _exchange(
    settings: Settings, command: AnyCommand | None, timeout_s: float, follow: Follow | None
) -> Reply | WardStatus:
    answers = TopicPartition(Topic.ALARMS.on(settings), 0)
    reader, awaited = KafkaReader(settings, fetch_max_wait_ms=FETCH_WAIT_MS), "Kafka"
    try:
        async with asyncio.timeout(timeout_s) as limit:
            await reader.start()
            reader.assign([answers])
            reader.seek(answers, await _end(reader, answers))
            if command is not None:
                await (poster := CommandPoster(settings)).post(command)
                await poster.close()
            awaited = "the alerts service"
            answer, earlier = await _answer(reader, command)
            if follow is not None and not any(map(follow, [answer, *earlier])):
                while not follow(await _next(reader)):
                    limit.reschedule(asyncio.get_running_loop().time() + timeout_s)
            return answer
    except TimeoutError:
        awaited = "Kafka" if reader.brokers.slow else awaited
        raise InputError(
            f"{awaited} did not answer in {timeout_s:.0f} s; try `emuwatch doctor`"
        ) from None
    finally:
        await hang_up(reader)


async def _end(reader: KafkaReader, place: TopicPartition) -> int:
    """aiokafka gives up sooner than Kafka replaces a broker that hangs."""
    while True:
        with contextlib.suppress(KafkaTimeoutError):
            return int((await reader.end_offsets([place]))[place])


async def _answer(
    reader: KafkaReader, command: AnyCommand | None
) -> tuple[Reply | WardStatus, list[Payload]]:
    """With what was said before it."""
    earlier: list[Payload] = []
    while True:
        said = await _next(reader)
        if command is None and isinstance(said, WardStatus):
            return said, earlier
        if command and isinstance(said, Reply) and said.command_id == command.command_id:
            return said, earlier
        earlier.append(said)


async def _next(reader: KafkaReader) -> Payload:
    while True:
        with contextlib.suppress(UndecodableError):
            return decode((await reader.getone()).value).payload
