"""Files whose samples follow one another with no sign of the pauses between them."""

import math
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from itertools import pairwise
from pathlib import Path

from emuwatch.recordings.recording import EcgRecording, reading
from emuwatch.recordings.samples import Floats, Samples
from emuwatch.recordings.wall_clock import CLOCK_DRIFT_S, ZONE_ADVICE, WallClock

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

    def _follow_clock(
        self,
        start: datetime | None,
        zone: tzinfo | None,
        stamps: Iterable[tuple[int, float]] = (),
        least_pause_s: float = 0.0,
    ) -> None:
        """Each stamp is a sample, and how far the wall clock had gone from the start by then."""
        clock = WallClock([] if start is None else [start], zone, self.warnings)
        for (first, first_s), (sample, shown_s) in pairwise([(0, 0.0), *stamps]):
            if not 0 < sample < self._count:
                continue
            due_s = first_s + (sample - first) / self.sampling_frequency
            pause_s, end_s = clock.step_s(due_s, shown_s), self._time_s(sample)
            if pause_s > least_pause_s:
                self._starts.append((sample, round(end_s + pause_s, 6)))
            elif pause_s < -CLOCK_DRIFT_S:
                cause = ZONE_ADVICE if zone is None else "and the clocks did not change then"
                self.warnings.append(
                    f"the pause at {end_s:.0f} s is left out, so later times are too early: "
                    f"its clock goes back {-pause_s:.0f} s, {cause}"
                )
        if start is not None:
            self.set_start(clock.starts[0], zone, is_sure=len(clock.starts) == 1)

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
