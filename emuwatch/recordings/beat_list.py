"""Recordings of beats alone, made to look like what the R-peak stage reports."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emuwatch.errors import InputError
from emuwatch.messages.signal import Beat, BeatKind, Beats, Quality, Second
from emuwatch.recordings.recording import Annotation, Recording
from emuwatch.recordings.samples import check_duration

GAP_S = 3.0
"""With no ECG, a longer interval cannot be told from a gap in the recording, and counts as one."""
_LONG_GAP_S = 5
_MOST_SECONDS = 3600


class BeatList(Recording):
    def __init__(
        self,
        name: str,
        times_s: NDArray[np.float64],
        kinds: Sequence[BeatKind] | None = None,
        after_gaps_s: ArrayLike = (),
    ) -> None:
        """`after_gaps_s` are the beats that are known to follow a gap, however short."""
        super().__init__(name)
        if len(times_s) < 2:
            raise InputError("it holds fewer than two beats")
        check_duration(times_s[-1])
        self.times_s = times_s
        self._after_gap = (np.diff(times_s, prepend=0.0) > GAP_S) | np.isin(times_s, after_gaps_s)
        self.kinds = kinds or [BeatKind.NORMAL] * len(times_s)
        self.duration_s = float(math.floor(times_s[-1]) + 1)
        self.notes: list[Annotation] = []

    def annotations(self) -> list[Annotation]:
        return self.notes

    def messages(self, block_s: float = 60.0) -> Iterator[Beats]:
        starts, missing = self._seconds()
        step = max(1, int(min(block_s, _MOST_SECONDS)))
        edges = [0, *(np.flatnonzero(np.diff(starts // step)) + 1).tolist(), len(starts)]
        beats_by_end = np.searchsorted(self.times_s, starts + 1)
        qualities = (Quality.GOOD, Quality.MISSING)
        sent = 0
        for first, end in pairwise(edges):
            counts = (beats_by_end[first:end] - sent).tolist()
            block = slice(sent, sent + counts[-1])
            beats = [
                Beat(time_s, time_s, 1.0, kind)
                for time_s, kind in zip(
                    self.times_s[block].tolist(), self.kinds[block], strict=True
                )
            ]
            items: list[Beat | Second] = []
            taken = 0
            seconds = zip(
                starts[first:end].tolist(), missing[first:end].tolist(), counts, strict=True
            )
            for start_s, is_missing, count in seconds:
                items += beats[taken:count]
                items.append(Second(start_s, start_s + 1.0, qualities[is_missing]))
                taken = count
            sent = block.stop
            yield Beats(float(starts[end - 1] + 1), items)

    def _seconds(self) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Each second to report, and whether it is missing. A long gap has only its first."""
        reported = np.ones(int(self.duration_s), bool)
        missing = np.zeros_like(reported)
        for after in np.flatnonzero(self._after_gap):
            first = int(self.times_s[after - 1]) + 1 if after else 0
            end = int(self.times_s[after])
            missing[first:end] = True
            if end - first > _LONG_GAP_S:
                reported[first + 1 : end] = False
        return np.flatnonzero(reported), missing[reported]
