"""Files whose samples follow one another with no sign of the pauses between them."""

import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from emuwatch.recordings.recording import EcgRecording, reading
from emuwatch.recordings.samples import Floats, Samples

READ_BYTES = 4 * 2**20


class StretchedRecording(EcgRecording):
    """Its header says where each unbroken stretch starts."""

    _count: int
    """Of samples in a channel."""
    _row_bytes: int
    """What one sample of every channel takes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.stem)
        self._path = path
        self._starts = [(0, 0.0)]
        """The first sample and the start of each stretch."""

    @abstractmethod
    def _read(self, first: int, count: int) -> Samples:
        """These samples, which all lie in one stretch."""

    def _time_s(self, sample: float) -> float:
        first, start_s = self._starts[max(1, bisect_right(self._starts, (sample, math.inf))) - 1]
        return start_s + (sample - first) / self.sampling_frequency

    def _stretches(self) -> list[tuple[int, int]]:
        return list(pairwise([*(first for first, _ in self._starts), self._count]))

    def excerpt(self, share: float, length_s: float) -> Floats:
        count = min(self._count, math.ceil(length_s * self.sampling_frequency))
        first = int(share * (self._count - count))
        parts = [(max(first, start), min(first + count, end)) for start, end in self._stretches()]
        first, end = max(parts, key=lambda part: part[1] - part[0])
        return self._read(first, end - first).ecg_mv

    def blocks(self, from_s: float) -> Iterator[Samples]:
        step = max(1, READ_BYTES // self._row_bytes)
        with reading(self._path):
            for start, end in self._stretches():
                for first in range(start, end, step):
                    count = min(step, end - first)
                    if self._time_s(first) + count / self.sampling_frequency >= from_s:
                        yield self._read(first, count)
