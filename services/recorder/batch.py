"""What has been read and is not yet stored, and so which offsets may be committed."""

from dataclasses import dataclass
from typing import Any

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import EcgChunk, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.store.ecg_blocks import BLOCK_S
from emuwatch.store.offsets import Place

MOST_MESSAGES = 4000
_MOST_BYTES = 4_000_000
"""A backlog's chunks are joined, so that many of them could be more than a worker's memory."""
_QUIET_S = 2.0
_LONGEST_WAIT_S = BLOCK_S + _QUIET_S
"""Channels that go on without the ECG never fill its block."""


@dataclass(slots=True)
class Unstored:
    record: Any
    envelope: Envelope


@dataclass(slots=True)
class _Block:
    entries: list[Unstored]
    opened_at: float
    signal_s: float = 0.0
    added_at: float = 0.0


class Batch:
    """ECG waits until it fills a block, its stream ends, or its bed goes quiet."""

    def __init__(self) -> None:
        self._ready: list[Unstored] = []
        self._new_bytes = 0
        self._blocks: dict[tuple[Place, Stream | None], _Block] = {}
        self.read: dict[Place, int] = {}
        """The offset after the last record that it was given."""

    @property
    def is_full(self) -> bool:
        return len(self._ready) >= MOST_MESSAGES or self._new_bytes >= _MOST_BYTES

    def add(self, record: Any, envelope: Envelope | None, now: float) -> None:
        """Take a record, with None for one that holds nothing to store."""
        place = (record.topic, record.partition)
        self.read[place] = record.offset + 1
        if envelope is None:
            return
        self._new_bytes += record.serialized_value_size
        key, entry = (place, envelope.stream), Unstored(record, envelope)
        if isinstance(chunk := envelope.payload, EcgChunk):
            if (block := self._blocks.get(key)) is None:
                block = self._blocks[key] = _Block([], now)
            block.entries.append(entry)
            block.signal_s += chunk.through_s - chunk.start_s
            block.added_at = now
            if block.signal_s >= BLOCK_S - 1e-4 or len(block.entries) >= 1000:
                self._ready += self._blocks.pop(key).entries
            return
        if isinstance(envelope.payload, StreamEnd) and key in self._blocks:
            self._ready += self._blocks.pop(key).entries
        self._ready.append(entry)

    def take(self, now: float) -> tuple[list[Unstored], dict[Place, int]]:
        """What to store now, and the offsets to commit once it is stored."""
        offsets = dict(self.read)
        for key, block in list(self._blocks.items()):
            if now - block.added_at >= _QUIET_S or now - block.opened_at >= _LONGEST_WAIT_S:
                self._ready += self._blocks.pop(key).entries
            else:
                offsets[key[0]] = min(offsets[key[0]], block.entries[0].record.offset)
        entries, self._ready, self._new_bytes = self._ready, [], 0
        return entries, offsets
