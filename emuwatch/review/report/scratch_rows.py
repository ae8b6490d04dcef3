"""Rows of numbers in order of time, kept on disk so that memory does not grow with them."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from emuwatch.review.report.content import Array

_BLOCK_VALUES = 2**14


class ScratchRows:
    """Extend `pending` by whole rows, time first, and call `settle` now and then.

    Any number of spools can share one file.
    """

    def __init__(self, file: BinaryIO, width: int) -> None:
        self.pending: list[float] = []
        self._file, self._width = file, width
        self._firsts_s: list[float] = []
        self._places: list[tuple[int, int]] = []

    def settle(self, least: int = _BLOCK_VALUES) -> None:
        if len(self.pending) >= least:
            block = np.array(self.pending, np.float64).tobytes()
            self._firsts_s.append(self.pending[0])
            self._places.append((self._file.seek(0, os.SEEK_END), len(block)))
            self._file.write(block)
            self.pending.clear()

    def blocks(self, from_s: float, to_s: float) -> Iterator[Array]:
        """The rows from `from_s` up to `to_s`, a block at a time."""
        self.settle(1)
        first = max(0, bisect_left(self._firsts_s, from_s) - 1)
        for offset, size in self._places[first : bisect_right(self._firsts_s, to_s)]:
            self._file.seek(offset)
            rows = np.frombuffer(self._file.read(size)).reshape(-1, self._width)
            yield rows[(rows[:, 0] >= from_s) & (rows[:, 0] < to_s)]

    def columns(self, from_s: float, to_s: float) -> Array:
        return np.concatenate([np.empty((0, self._width)), *self.blocks(from_s, to_s)]).T
