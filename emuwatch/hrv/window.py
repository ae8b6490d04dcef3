"""The recent normal intervals of one unbroken stretch of signal."""

from bisect import bisect_right
from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Floats = NDArray[np.float64]

TIME, RR, JOINED = range(3)
"""A window's columns: when the interval ended (s), its length (ms), and 1 if it directly follows
the row before, 0 if something between them was removed."""

LONGEST_WINDOW_S = 180.0
LONGEST_WINDOW_BEATS = 110
LEAST_KEPT = 0.8
"""A window from which more than a fifth of the time was removed gives no value."""

_CAPACITY = 1200  # Three minutes at 300 beats a minute, and room to spare.


class SavedWindow(Struct):
    rows: Floats
    started_s: float


class Window:
    """`rows[:size]` are the intervals, oldest first."""

    __slots__ = ("_times_s", "rows", "size", "started_s")

    def __init__(self, started_s: float = 0.0) -> None:
        self.rows: Floats = np.empty((_CAPACITY, 3))
        self._times_s = self.rows[:, TIME].data
        self.size = 0
        self.started_s = started_s

    def restart(self, time_s: float) -> None:
        self.size = 0
        self.started_s = time_s

    @property
    def is_full(self) -> bool:
        """The next interval will move the rows."""
        return self.size == _CAPACITY

    def add(self, time_s: float, rr_ms: float, joined: bool) -> None:
        if self.size == _CAPACITY:
            kept = self._needed()
            self.size = len(kept)
            self.rows[: self.size] = kept
        rows, at = self.rows, self.size
        rows[at, TIME] = time_s
        rows[at, RR] = rr_ms
        rows[at, JOINED] = 1.0 if joined else 0.0
        self.size = at + 1

    def last_seconds(self, duration_s: float) -> Floats | None:
        """The intervals that ended in the last `duration_s`, if the stretch is that long."""
        from_s = self._times_s[self.size - 1] - duration_s
        if from_s < self.started_s:
            return None
        return self.rows[bisect_right(self._times_s, from_s, 0, self.size) : self.size]

    def save(self) -> SavedWindow:
        return SavedWindow(self._needed(), self.started_s)

    @classmethod
    def restored(cls, saved: SavedWindow) -> Self:
        window = cls(saved.started_s)
        window.size = len(saved.rows)
        window.rows[: window.size] = saved.rows
        return window

    def _needed(self) -> Floats:
        rows = self.rows[: self.size]
        if self.size <= LONGEST_WINDOW_BEATS:
            return rows.copy()
        first = int(rows[:, TIME].searchsorted(rows[-1, TIME] - LONGEST_WINDOW_S))
        return rows[min(first, self.size - LONGEST_WINDOW_BEATS) :].copy()
