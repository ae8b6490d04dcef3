"""What every file format and the simulator look like to the rest of the system."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time, tzinfo
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.messages.channels import Marker
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY, Beats, EcgChunk
from emuwatch.recordings.channels import Choices, Lead
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.samples import Floats, Samples, Thinner
from emuwatch.recordings.wall_clock import each_time, local_after

DAY_S = 86_400.0
_OVERHANG_S = 1.0
"""A marker that is further than this outside the recording is no part of it."""
_IN_DOUBT = (
    "it starts in the hour that comes twice when the clocks change; its times of day are shown "
    "as from the first, and may be an hour out"
)


@dataclass(frozen=True)
class Request:
    """What the user said about a file."""

    channel: str | None = None
    sampling_frequency: float | None = None
    kind: Literal["ecg", "rr"] = "ecg"
    unit: str | None = None
    """The ECG's, in place of the one that the file states."""
    choices: Choices | None = None
    zone: tzinfo | None = None


@dataclass(frozen=True)
class Annotation:
    """A note that the recording itself holds, in signal time."""

    onset_s: float
    duration_s: float
    text: str
    raw: bytes = field(default=b"", compare=False)
    """The text as the file has it, where the format does not settle its encoding."""


def since_midnight_s(clock: time) -> float:
    return clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Make whatever goes wrong with a file one line that starts with its path."""
    try:
        yield
    except OSError as error:
        other = f" ({error.filename})" if error.filename not in (None, str(path)) else ""
        raise InputError(f"{path}: {error.strerror or error}{other}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class Recording(ABC):
    """One patient's signal, from signal time zero. It holds no file open."""

    duration_s: float
    """Gaps included; infinite for an endless simulation."""
    clock_s: float | None = None
    """The local time of day at signal time zero, in seconds after midnight."""
    started_at: datetime | None = None
    """The local date and time at signal time zero, with no time zone."""
    start_in_doubt = False
    """It is in the hour that comes twice, and the file does not show which time."""
    zone: tzinfo | None = None
    """Where it is known, a table's times of day are read across a change of the clocks."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []

    def set_start(
        self, local: datetime, zone: tzinfo | None, after_s: float = 0.0, *, is_sure: bool = False
    ) -> None:
        """Signal time zero is `after_s` later than `local`. `is_sure` is about its `fold`."""
        self.started_at, self.zone = local_after(local, after_s, zone), zone
        self.clock_s = since_midnight_s(self.started_at.time())
        self.start_in_doubt = not is_sure and len(each_time(local, zone)) > 1
        if _IN_DOUBT in self.warnings:
            self.warnings.remove(_IN_DOUBT)
        if self.start_in_doubt:
            self.warnings.append(_IN_DOUBT)

    @abstractmethod
    def messages(self, block_s: float = 60.0) -> Iterator[EcgChunk] | Iterator[Beats]:
        """The whole recording in order, at most `block_s` at a time, without a `StreamEnd`."""

    def annotations(self) -> list[Annotation]:
        return []


class EcgRecording(Recording):
    """A recording of ECG samples, as against one of beat times."""

    sampling_frequency: float
    """As recorded. Chunks carry a whole fraction of it if it is more than a chunk may."""
    channel: str = "ECG"
    lead: Lead | None = None
    """How the ECG was picked from a file's channels."""
    marker_texts = MarkerTexts()
    """Which of its annotations go with the signal as markers."""
    padding: Sequence[tuple[float, float]] = ()
    """The start and end of each pause that the file has filled in, in order."""

    @abstractmethod
    def blocks(self, from_s: float) -> Iterator[Samples]:
        """Read in whatever sizes suit the format, starting at `from_s` or anywhere before it."""

    def excerpt(self, share: float, length_s: float) -> Floats:
        """About this much ECG, from this share of the way through. A file reads no more for it."""
        from_s = share * max(0.0, self.duration_s - length_s)
        return next(self.messages(length_s, from_s)).ecg_mv

    def messages(self, block_s: float = 60.0, from_s: float = 0.0) -> Iterator[EcgChunk]:
        """With `from_s`, the same chunks but for those that end before it."""
        blocks = _without(self.padding, self.blocks(max(0.0, from_s - block_s)))
        chunks = (run.chunk() for run in _on_grid(blocks, block_s))
        return (chunk for chunk in _marked(chunks, self.markers()) if chunk.through_s > from_s)

    def markers(self) -> list[Marker]:
        """In order of time."""
        found = set()
        for note in self.annotations():
            at_s = float(min(max(note.onset_s, 0.0), self.duration_s))
            kind = self.marker_texts.kind_of(note.text)
            if kind and abs(note.onset_s - at_s) <= _OVERHANG_S:
                found.add((at_s, kind.value))
        return [Marker(at_s, at_s, kind) for at_s, kind in sorted(found)]


def _without(spans: Sequence[tuple[float, float]], blocks: Iterator[Samples]) -> Iterator[Samples]:
    for block in blocks:
        first = 0
        for span in spans:
            start, end = (round((at_s - block.start_s) * block.sampling_frequency) for at_s in span)
            if first < start < len(block):
                yield block[first:start]
            if start < len(block):
                first = max(first, end)
        if first < len(block):
            yield block[first:] if first else block


def _marked(chunks: Iterator[EcgChunk], markers: list[Marker]) -> Iterator[EcgChunk]:
    """A marker in a gap, or after the last sample, comes in a chunk of its own, with no ECG."""
    waiting, rate = deque(markers), MIN_SAMPLING_FREQUENCY

    def due(before_s: float) -> Iterator[Marker]:
        while waiting and waiting[0].known_s < before_s:
            yield waiting.popleft()

    for chunk in chunks:
        rate = chunk.sampling_frequency
        for marker in due(chunk.start_s - 0.5 / rate):
            yield EcgChunk.of(marker.known_s, rate, (), markers=[marker])
        covered = tuple(due(chunk.through_s))
        yield replace(chunk, markers=chunk.markers + covered) if covered else chunk
    for marker in waiting:
        yield EcgChunk.of(marker.known_s, rate, (), markers=[marker])


def _on_grid(blocks: Iterator[Samples], block_s: float) -> Iterator[Samples]:
    """Cut at every multiple of `block_s` and at every gap, wherever the blocks were cut."""
    thinner = Thinner()
    held: Samples | None = None
    for block in map(thinner.thin, blocks):
        if held and held.leads_to(block):
            block = held.joined(block)
        elif held:
            yield held
        rate = block.sampling_frequency
        size = max(1, round(min(block_s * rate, block.most_in_a_chunk)))
        first = 0
        for end in range(
            size - math.floor(block.start_s * rate + 0.5) % size, len(block) + 1, size
        ):
            yield block[first:end]
            first = end
        held = block[first:]
    if held:
        yield held
