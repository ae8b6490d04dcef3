"""The sampling rate and the gaps that a text file's time column shows."""

import math
import re
from collections.abc import Callable
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY
from emuwatch.recordings import cells
from emuwatch.recordings.columns import Block, Columns
from emuwatch.recordings.recording import DAY_S, since_midnight_s
from emuwatch.recordings.samples import (
    MAX_SOURCE_FREQUENCY,
    check_duration,
    check_sampling_frequency,
)
from emuwatch.recordings.table import HEAD_ROWS

Array = NDArray[np.float64]

_HEADING = re.compile(r"\b(t|times?|timestamps?|datetime|elapsed|zeit|temps|tiempo|tijd)\b")
_LANDMARK_ROWS = 256
_AGREEMENT = 0.01
_COARSE_S = 0.05
_ROUNDING_S = 0.0011


def names_times(heading: str) -> bool:
    words = cells.words(heading)
    is_unit = len(words) == 1 and words[0] in cells.SECONDS_PER
    return is_unit or bool(_HEADING.search(" ".join(words)))


def find_time_columns(columns: Columns) -> list[int]:
    found = [
        at
        for at in columns.numeric
        if names_times(columns.headings[at])
        or any(cells.is_clock(text) or cells.is_date(text) for text in columns.texts(at)[:2])
    ]
    if not found and len(columns.numeric) > 1 and not any(columns.headings):
        values = columns.numbers(columns.numeric[0])(next(columns.blocks()))[:HEAD_ROWS]
        steps = np.diff(values)
        if len(steps) > 2 and (steps > 0).all() and not (steps == 1).all():
            return [columns.numeric[0]]
    return found


def steadiest(columns: Columns, candidates: list[int], stated_rate: float | None) -> int:
    """A sensor's own clock ticks evenly. That of the phone which logs it goes in bursts."""
    if len(candidates) == 1:
        return candidates[0]
    block = next(columns.blocks())

    def unevenness_s(column: int) -> float:
        try:
            times = TimeColumn(columns, column, stated_rate)
            times.take(block)
        except InputError:
            return math.inf
        return max(times.resolution_s, _ROUNDING_S)

    return min(candidates, key=unevenness_s)


class TimeCells:
    """Reads a column of numbers, times of day or dates, and knows the start that it shows."""

    def __init__(self, columns: Columns, column: int) -> None:
        self.clock_s: float | None = None
        self.started_at: datetime | None = None
        self.heading = columns.headings[column] or f"#{column + 1}"
        self.unit_s = cells.seconds_per_unit(self.heading)
        self.wraps = False
        """Whether it starts again at midnight."""
        self.read = self._reader(columns, column)

    def _reader(self, columns: Columns, column: int) -> Callable[[Block], Array]:
        first = columns.texts(column)[0]
        if not cells.is_clock(first) and not cells.is_date(first):
            return columns.numbers(column)
        self.unit_s = 1.0
        if cells.is_clock(first):
            self.wraps = True
            if first.count(":") == 2 and "elapsed" not in self.heading.lower():
                self.clock_s = cells.clock_s(first) % DAY_S if cells.clock_s(first) >= 1 else None
            return lambda block: columns.parsed(block.rows, column, cells.clock_s)
        columns.parsed(columns.sample[:1], column, lambda text: len(cells.dates(text)))
        starts = cells.dates(first)
        local = starts[0].replace(tzinfo=None)
        if starts[0].tzinfo is None or starts[0].utcoffset():  # UTC is not the ward's clock
            self.clock_s = since_midnight_s(local.time())
            self.started_at = local if len(starts) == 1 else None

        def elapsed_s(text: str) -> float:
            """Of two orders of day and month, the nearer reading is the one that runs on."""
            if (moments := cells.dates(text))[0].tzinfo and not starts[0].tzinfo:
                raise ValueError(f"{text!r} has a time zone and the first row has none")
            moments = [each.replace(tzinfo=each.tzinfo or starts[0].tzinfo) for each in moments]
            return min(
                ((at - start).total_seconds() for at in moments for start in starts), key=abs
            )

        return lambda block: columns.parsed(block.rows, column, elapsed_s)


class TimeColumn:
    """Give it every block of rows in turn, then ask for the stretches between the gaps."""

    def __init__(self, columns: Columns, column: int, stated_rate: float | None) -> None:
        self._cells = TimeCells(columns, column)
        self._heading, self._unit_s = self._cells.heading, self._cells.unit_s
        self._stated_rate = stated_rate
        self._rows = 0
        self._zero = self._last_s = self.resolution_s = self._longest_step_s = 0.0
        self._starts: list[tuple[int, float]] = [(0, 0.0)]
        self._gaps_s = 0.0
        self._landmarks: list[Array] = []

    def take(self, block: Block) -> None:
        values = self._cells.read(block)
        if (blank := np.flatnonzero(np.isnan(values))).size:
            raise InputError(f"line {block.rows[blank[0]].line} has no time")
        if not self._rows:
            self._zero = values[0]
            self._learn_steps(values)
        times_s = (values - self._zero) * (self._unit_s or 1.0)
        if self._cells.wraps:
            times_s = np.unwrap(np.r_[self._last_s, times_s], period=DAY_S)[1:]
        steps_s = np.diff(times_s, prepend=self._last_s)
        if (back := np.flatnonzero(steps_s < 0)).size:
            raise InputError(f"line {block.rows[back[0]].line}: the time runs backwards")
        check_duration(times_s[-1])
        for at in np.flatnonzero(steps_s > self._longest_step_s).tolist():
            self._starts.append((self._rows + at, float(times_s[at])))
            self._gaps_s += steps_s[at]
        marked = np.arange(0, len(block), _LANDMARK_ROWS)
        self._landmarks.append(np.column_stack((self._rows + marked, times_s[marked])))
        self._rows += len(block)
        self._last_s = times_s[-1]

    def _learn_steps(self, values: Array) -> None:
        """Find the usual step, and how far rounding and jitter move it."""
        steps = np.diff(values)
        if not (forward := steps[steps > 0]).size:
            raise InputError(f"the times in {self._heading!r} do not advance")
        step = float(steps[(steps >= 0) & (steps <= 2.1 * np.median(forward))].mean())
        self._unit_s = self._unit_s or self._infer_unit_s(values[0], step)
        low, high = np.percentile(steps, [2, 98], method="nearest")
        spread = np.median(forward) if low <= 0 else high - low
        step_s, self.resolution_s = step * self._unit_s, float(spread) * self._unit_s
        self._longest_step_s = step_s + max(step_s / 2, 1.01 * self.resolution_s)
        if self._stated_rate is None and self.resolution_s > _COARSE_S:
            raise InputError(f"{self._heading!r} is too coarse to give the rate; pass --fs")
        if (
            self._stated_rate is None
            and not 0.9 / MAX_SOURCE_FREQUENCY < step_s < 1.1 / MIN_SAMPLING_FREQUENCY
        ):
            raise InputError(
                f"{self._heading!r} gives a sampling rate of {1 / step_s:.4g} Hz, outside "
                f"{MIN_SAMPLING_FREQUENCY:g} to {MAX_SOURCE_FREQUENCY:g} Hz; if it is not in "
                "seconds, put its unit in its heading or pass --fs"
            )

    def _infer_unit_s(self, first: float, step: float) -> float:
        for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
            is_unix_time = 9e8 < first * unit_s < 5e9
            if is_unix_time or abs(step * unit_s * (self._stated_rate or 0) - 1) < 0.1:
                return unit_s
        return 1 / self._stated_rate if self._stated_rate and step == 1 else 1.0

    def finish(self) -> tuple[float, list[tuple[int, float]]]:
        """The sampling rate, and the first row and start of each stretch."""
        covered_s = self._last_s - self._gaps_s
        if covered_s <= 0:
            raise InputError(f"the times in {self._heading!r} are not evenly spaced")
        rate = (self._rows - len(self._starts)) / covered_s
        doubt = len(self._starts) * max(self.resolution_s, 1e-6) / covered_s
        if abs(round(rate) / rate - 1) <= doubt:
            rate = float(round(rate))
        if stated := self._stated_rate:
            if abs(rate / stated - 1) > _AGREEMENT + doubt:
                raise InputError(f"--fs is {stated:g} Hz but {self._heading!r} gives {rate:.6g} Hz")
            rate = stated if abs(rate / stated - 1) <= doubt else rate
        check_sampling_frequency(rate)
        rows, times_s = np.concatenate(self._landmarks).T
        first_rows, starts_s = np.array(self._starts).T
        stretch = np.searchsorted(first_rows, rows, "right") - 1
        error_s = np.abs(starts_s[stretch] + (rows - first_rows[stretch]) / rate - times_s)
        if error_s.max() > max(0.25, 2 * self.resolution_s):
            raise InputError(
                f"the times in {self._heading!r} are not evenly spaced: the sampling rate "
                f"changes near {times_s[error_s.argmax()]:.0f} s; split the file there"
            )
        return float(rate), self._starts
