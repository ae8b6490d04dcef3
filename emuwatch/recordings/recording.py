"""What every file format and the simulator look like to the rest of the system."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Literal

from emuwatch.errors import InputError
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.recordings.samples import Samples, Thinner

DAY_S = 86_400.0


@dataclass(frozen=True)
class Request:
    """What the user said about a file."""

    channel: str | None = None
    sampling_frequency: float | None = None
    kind: Literal["ecg", "rr"] = "ecg"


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

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []

    @abstractmethod
    def messages(self, block_s: float = 60.0) -> Iterator[EcgChunk] | Iterator[Beats]:
        """The whole recording in order, at most `block_s` at a time, without a `StreamEnd`."""


class EcgRecording(Recording):
    sampling_frequency: float
    """As recorded. Chunks carry a whole fraction of it if it is more than a chunk may."""
    channel: str = "ECG"

    @abstractmethod
    def blocks(self, from_s: float) -> Iterator[Samples]:
        """Read in whatever sizes suit the format, starting at `from_s` or anywhere before it."""

    def messages(self, block_s: float = 60.0, from_s: float = 0.0) -> Iterator[EcgChunk]:
        """With `from_s`, leave out the chunks that end before it."""
        thinner = Thinner()
        for block in self.blocks(from_s):
            if block.through_s > from_s:
                chunks = thinner.thin(block).chunks(block_s)
                yield from (chunk for chunk in chunks if chunk.through_s > from_s)
