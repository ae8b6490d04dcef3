"""The input partitions that one worker holds: their handlers, positions and checkpoints."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from aiokafka.errors import KafkaError

from emuwatch.messages.envelope import UndecodableError, decode
from emuwatch.saved_state import SavedStateError

from . import metrics
from .checkpoints import Checkpoint, CheckpointLog
from .link import Handler, Link
from .topics import STATE_OF, Topic

log = logging.getLogger(__name__)

_SEEK_AGAIN_S = 2.0
_LOSS_REPORTED_S = 600.0
_MOST_SKEW_S = 60.0
"""A producer whose clock is further ahead than this does not set `newest_at`."""


@dataclass
class _Held:
    handler: Handler
    position: int | None = None
    """The offset of the next message; None until a checkpoint or a message says."""
    newest_at: float = 0.0
    """The latest Kafka timestamp of any message that has been handled."""
    saved_position: int | None = None
    checkpoint_offset: int | None = None
    """The checkpoint that this state was read from or last written to."""
    hole_end: int | None = None
    """The offset that came in place of `position`, and made the consumer seek back."""
    sought_at: float = 0.0
    due: float = 0.0
    saving: asyncio.Lock = field(default_factory=asyncio.Lock)


class Partitions:
    def __init__(self, link: Link, topic: Topic, new_handler: Callable[[Link], Handler]) -> None:
        self._link = link
        self._new_handler = new_handler
        self._log = CheckpointLog(link, STATE_OF[topic])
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
        async with self._assigning:
            for number in self._held.keys() - set(numbers):
                self._held.pop(number).handler.close()
            newest = await self._read_checkpoints(numbers)
            for number in numbers:
                offset, record = newest.get(number, (None, None))
                if (held := self._held.get(number)) is not None:
                    if held.checkpoint_offset == offset or held.saving.locked():
                        continue
                    held.handler.close()
                self._held[number] = self._resume(number, offset, record)
            self.handled_at = time.monotonic()
            metrics.PARTITIONS.set(len(self._held))
            log.info("holding partitions", extra={"partitions": sorted(self._held)})

    async def _read_checkpoints(self, numbers: Collection[int]) -> dict[int, tuple[int, bytes]]:
        while True:
            try:
                return await asyncio.wait_for(self._log.newest(numbers), 20)
            except (KafkaError, OSError) as error:
                log.warning("cannot read the checkpoints yet", extra={"error": repr(error)})
                await asyncio.sleep(1)

    def _resume(self, number: int, offset: int | None, record: bytes | None) -> _Held:
        held = _Held(self._new_handler(self._link), checkpoint_offset=offset)
        # Spread out, so that the partitions do not all pause to be saved at once.
        held.due = time.monotonic() + self._link.settings.checkpoint_s * random.uniform(0.5, 1)
        if record is not None:
            try:
                checkpoint = Checkpoint.decode(record)
                held.handler.restore(checkpoint.state)
            except SavedStateError as error:
                # Watching with no memory is better than not watching.
                log.exception("starting a partition afresh", extra={"partition": number})
                self._link.problems["saved state"] = f"lost, and being relearnt: {error}"
                asyncio.get_running_loop().call_later(
                    _LOSS_REPORTED_S, self._link.problems.pop, "saved state", None
                )
                held.handler.close()
                held.handler = self._new_handler(self._link)
            else:
                held.position = held.saved_position = checkpoint.position
                held.newest_at = checkpoint.newest_at
        return held

    def take(self, record: Any) -> bool:
        """Handle a Kafka record. False if some were skipped and the consumer must seek back.

        Faust drops what it has buffered when the group rebalances, and delivers other records
        twice, so the offsets are checked here. A hole that is still there after seeking back is
        the log's own. A record that is newer than all before it is no repeat, whatever its offset:
        the log was wiped or cut back, and its offsets are being used again.
        """
        if (held := self._held.get(record.partition)) is None:
            return True
        now = time.time()
        newest = held.newest_at < record.timestamp < now + _MOST_SKEW_S
        if held.position is not None and record.offset < held.position:
            if not newest:
                return True
            log.warning("Kafka has lost messages", extra={"partition": record.partition})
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
            held.newest_at = record.timestamp
        self.handled_at = time.monotonic()
        self._link.lag_s = max(0.0, now - record.timestamp)
        metrics.MESSAGES.inc()
        try:
            held.handler.handle(decode(record.value))
        except UndecodableError as error:
            self._link.outbox.dead_letter(self._link.service, record, str(error))
        except Exception as error:
            log.exception("a message could not be handled")
            self._link.outbox.dead_letter(self._link.service, record, repr(error))
        return True

    async def save_due(self) -> bool:
        """Checkpoint the partitions whose time has come, and say whether there were any."""
        wanted, self._link.checkpoint_wanted = self._link.checkpoint_wanted, False
        due = [
            number
            for number, held in self._held.items()
            if wanted or (held.due <= time.monotonic() and held.position != held.saved_position)
        ]
        for number in due:
            await self._save(number)
        return bool(due)

    async def save_all(self) -> None:
        await asyncio.gather(*(self._save(number) for number in self._held))

    async def _save(self, number: int) -> None:
        if (held := self._held.get(number)) is None:
            return
        async with held.saving:
            if held.position is None:
                return
            held.due = time.monotonic() + self._link.settings.checkpoint_s
            try:
                checkpoint = Checkpoint(held.position, held.handler.save(), held.newest_at)
                held.checkpoint_offset = await self._log.write(number, checkpoint)
            except Exception as error:
                log.exception("no checkpoint was written", extra={"partition": number})
                self._link.problems["checkpoints"] = repr(error)
                return
            held.saved_position = checkpoint.position
            self._link.problems.pop("checkpoints", None)
            metrics.CHECKPOINTS.inc()

    def close(self) -> None:
        while self._held:
            self._held.popitem()[1].handler.close()
