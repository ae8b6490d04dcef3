"""The input partitions that one worker holds: their handlers, positions and checkpoints."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from aiokafka.errors import KafkaError, TopicAuthorizationFailedError

from emuwatch.messages.envelope import Envelope, UndecodableError, decode
from emuwatch.saved_state import SavedStateError

from ..kafka.topics import STATE_OF, Topic
from ..process import metrics
from .checkpoints import Checkpoint, CheckpointLog
from .link import Handler, Link

log = logging.getLogger(__name__)
T = TypeVar("T")

_SEEK_AGAIN_S = 2.0
_REST = 200
"""A checkpoint that is asked for waits this many times as long as the last took, up to 1 s."""
_MOST_SKEW_S = 60.0
"""A producer whose clock is further ahead than this does not set `newest_at`."""


class Remains(NamedTuple):
    """What a handler starts from when its checkpoint is lost."""

    messages: list[Envelope]
    """It takes these before any input."""
    position: int | None
    newest_at: float
    """These two are as in a checkpoint."""


FindRemains = Callable[[Link], Awaitable[Remains | None]]
"""Gives None if there never was a checkpoint to lose."""


@dataclass
class _Held:
    handler: Handler
    position: int | None = None
    """The offset of the next message; None until a checkpoint or a message says."""
    newest_at: float = 0.0
    """The latest Kafka timestamp of any message that has been handled."""
    saved_position: int | None = None
    checkpoints: tuple[bytes | None, ...] = ()
    """The record that this state was read from or last written to, and any on its way."""
    hole_end: int | None = None
    """The offset that came in place of `position`, and made the consumer seek back."""
    sought_at: float = 0.0
    due: float = 0.0
    wanted: bool = False
    rested_at: float = 0.0
    saving: asyncio.Task[None] | None = None


class Partitions:
    def __init__(
        self,
        link: Link,
        topic: Topic,
        new_handler: Callable[[Link], Handler],
        find_remains: FindRemains | None = None,
    ) -> None:
        self._link = link
        self._new_handler = new_handler
        self._find_remains = find_remains
        self._log = CheckpointLog(link, STATE_OF[topic])
        self._of_samples = topic in (Topic.ECG, Topic.BEATS)
        self._held: dict[int, _Held] = {}
        self._assigning = asyncio.Lock()
        self.handled_at = time.monotonic()

    @property
    def positions(self) -> dict[int, int | None]:
        return {number: held.position for number, held in self._held.items()}

    @property
    def saved_positions(self) -> dict[int, int]:
        positions = {number: held.saved_position for number, held in self._held.items()}
        return {number: position for number, position in positions.items() if position is not None}

    async def assign(self, numbers: Collection[int]) -> None:
        """Hold exactly these, each from its newest checkpoint unless that is this worker's own."""
        term, restored = self._link.lease.term, False
        async with self._assigning:
            for number in self._held.keys() - set(numbers):
                self._let_go(number)
            own = {number: held.checkpoints for number, held in self._held.items()}
            newest = await self._read(lambda: self._log.newest(numbers)) or {}
            for number in numbers:
                record = newest.get(number)
                if held := self._held.get(number):
                    if record is None or record in (*own[number], *held.checkpoints):
                        continue
                    self._let_go(number)
                self._held[number] = self._resume(number, record) or await self._begin(record)
                restored = restored or record is not None
            self._link.lease.take_up(term, restored=restored)
            self.handled_at = time.monotonic()
            metrics.PARTITIONS.set(len(self._held))
            log.info("holding partitions", extra={"partitions": sorted(self._held)})

    def _let_go(self, number: int) -> None:
        held = self._held.pop(number)
        if held.saving is not None:
            held.saving.cancel()
        held.handler.close()
        self._link.outbox.withdraw(held.handler)
        self._link.problems.pop("checkpoints", None)

    async def _read(self, read: Callable[[], Awaitable[T]]) -> T | None:
        while True:
            try:
                return await asyncio.wait_for(read(), 20)
            except TopicAuthorizationFailedError as error:
                self._report_lost_state(f"Kafka's ACLs do not let it be read ({error})")
                return None
            except (KafkaError, OSError) as error:
                log.warning("cannot read the checkpoints yet", extra={"error": repr(error)})
                await asyncio.sleep(0.2)

    def _report_lost_state(self, why: str) -> None:
        """Watching with no memory is better than not watching."""
        log.error("starting afresh", extra={"reason": why})
        self._link.report_for_a_while("saved state", f"lost, and being relearnt: {why}")

    def _hold(self, record: bytes | None) -> _Held:
        held = _Held(self._new_handler(self._link), checkpoints=(record,))
        # Spread out, so that the partitions do not all pause to be saved at once.
        held.due = time.monotonic() + self._link.settings.checkpoint_s * random.uniform(0.5, 1)
        return held

    def _resume(self, number: int, record: bytes | None) -> _Held | None:
        if record is None:
            return None
        held = self._hold(record)
        try:
            checkpoint = Checkpoint.decode(record)
            held.handler.restore(checkpoint.state)
        except SavedStateError as error:
            self._report_lost_state(f"partition {number}: {error}")
            held.handler.close()
            return None
        held.position = held.saved_position = checkpoint.position
        held.newest_at = checkpoint.newest_at
        return held

    async def _begin(self, record: bytes | None) -> _Held:
        """With no state. The handler is made last, so that it never runs without the remains."""
        find = self._find_remains
        remains = None if find is None else await self._read(lambda: find(self._link))
        held = self._hold(record)
        if remains is not None:
            if "saved state" not in self._link.problems:
                self._report_lost_state("there is none; what came in meanwhile is NOT judged")
            held.position, held.newest_at, held.wanted = remains.position, remains.newest_at, True
            with self._link.outbox.on_behalf_of(held.handler):
                for envelope in remains.messages:
                    try:
                        held.handler.handle(envelope)
                    except Exception:  # the other beds must still be watched
                        log.exception("part of the lost state could not be taken up")
        return held

    def has_strayed(self, records: Sequence[Any]) -> bool:
        """Whether a fetch shows that the log is no longer the one that the position counts in.

        Kafka answers a position beyond the end by starting from the oldest record. If the log has
        already grown past it again, the record before the position is not the one that was seen.
        """
        first, held = records[0], self._held.get(records[0].partition)
        if held is None or held.position is None or first.offset >= held.position:
            return False
        if _is_newest(held, first.timestamp / 1000, time.time()):
            return bool(first.offset == held.position - 1)
        return bool(records[-1].offset < held.position - 1)

    def newest_at(self, number: int) -> float:
        return self._held[number].newest_at

    def go_back(self, number: int, offset: int) -> None:
        """Kafka has lost what it held from there on."""
        if (held := self._held.get(number)) and held.position and offset < held.position:
            self._report_lost_messages(number)
            held.position, held.hole_end = offset, None

    def _report_lost_messages(self, number: int) -> None:
        log.warning("Kafka has lost messages", extra={"partition": number})
        problem = "it has lost messages that it had taken, as after a power cut"
        self._link.report_for_a_while("Kafka", problem)

    def take(self, record: Any) -> bool:
        """Handle a Kafka record. False if some were skipped and the consumer must seek back.

        Faust drops what it has buffered when the group rebalances, and delivers other records
        twice, so the offsets are checked here. A hole that is still there after seeking back is
        the log's own. A record that is newer than all before it is no repeat, whatever its offset:
        the log was wiped or cut back, and its offsets are being used again.
        """
        if (held := self._held.get(record.partition)) is None:
            return True
        now, written_at = time.time(), record.timestamp / 1000
        newest = _is_newest(held, written_at, now)
        if held.position is not None and record.offset < held.position:
            if not newest:
                return True
            self._report_lost_messages(record.partition)
        elif held.position is not None and record.offset > held.position:
            if record.offset != held.hole_end:
                stale = held.hole_end is not None and record.offset > held.hole_end
                if stale and time.monotonic() - held.sought_at < _SEEK_AGAIN_S:
                    return True
                held.hole_end, held.sought_at = record.offset, time.monotonic()
                return False
            log.warning("messages have expired", extra={"count": record.offset - held.position})
        held.position, held.hole_end = record.offset + 1, None
        if newest:
            held.newest_at = written_at
        self.handled_at = time.monotonic()
        self._link.lag_s = max(0.0, now - written_at)
        metrics.MESSAGES.inc()
        with self._link.outbox.on_behalf_of(held.handler):
            try:
                held.handler.handle(decode(record.value))
            except UndecodableError as error:
                self._link.outbox.dead_letter(self._link.service, record, str(error))
            except Exception as error:
                log.exception("a message could not be handled")
                self._link.outbox.dead_letter(self._link.service, record, repr(error))
        return True

    def save_due(self) -> None:
        """Start the checkpoints whose time has come. None waits for another."""
        wanted, self._link.checkpoint_wanted = self._link.checkpoint_wanted, False
        for number, held in self._held.items():
            held.wanted = held.wanted or wanted
            due = held.due <= time.monotonic() and held.position != held.saved_position
            wanted_now = held.wanted and held.rested_at <= time.monotonic()
            if (wanted_now or due) and self._link.lease.certain:
                self._start_saving(number, held)

    async def save_all(self) -> None:
        """Unless they may be another worker's by now."""

        async def save(number: int, held: _Held) -> None:
            if held.saving is not None:
                await asyncio.wait([held.saving])
            if self._held.get(number) is held and self._link.lease.certain:
                await asyncio.wait([self._start_saving(number, held)])

        await asyncio.gather(*(save(*each) for each in self._held.items()))

    def _start_saving(self, number: int, held: _Held) -> asyncio.Task[None]:
        if held.saving is None or held.saving.done():
            held.saving = asyncio.create_task(self._save(number, held))
        return held.saving

    async def _save(self, number: int, held: _Held) -> None:
        held.due, held.wanted = time.monotonic() + self._link.settings.checkpoint_s, False
        if (position := held.position) is None:
            return
        try:
            began_s = time.thread_time()
            with self._link.outbox.on_behalf_of(held.handler):
                checkpoint = Checkpoint(position, held.handler.save(), held.newest_at)
            held.rested_at = time.monotonic() + min(1.0, _REST * (time.thread_time() - began_s))
            # Compressing would hold up beats.
            record = await asyncio.to_thread(checkpoint.encode, of_samples=self._of_samples)
            held.checkpoints = (held.checkpoints[0], record)
            await self._log.write(number, record, held.handler)
        except Exception as error:
            if self._link.problems.get("checkpoints") != repr(error):
                log.exception("no checkpoint was written", extra={"partition": number})
            self._link.problems["checkpoints"] = repr(error)
            return
        held.checkpoints, held.saved_position = (record,), position
        self._link.problems.pop("checkpoints", None)
        metrics.CHECKPOINTS.inc()

    def close(self) -> None:
        for number in list(self._held):
            self._let_go(number)


def _is_newest(held: _Held, written_at: float, now: float) -> bool:
    return held.newest_at < written_at < now + _MOST_SKEW_S
