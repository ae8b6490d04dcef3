"""The sampling rate and the gaps that a text file's time column shows."""

import contextlib
import math
import re
from collections.abc import Callable
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY
from emuwatch.recordings import cells
from emuwatch.recordings.columns import Block, Columns
from emuwatch.recordings.recording import DAY_S, Recording, Request, since_midnight_s
from emuwatch.recordings.samples import (
    MAX_SOURCE_FREQUENCY,
    check_duration,
    check_sampling_frequency,
)
from emuwatch.recordings.table import HEAD_ROWS
from emuwatch.recordings.wall_clock import DATE_ADVICE, ZONE_ADVICE, WallClock, is_an_hour

Array = NDArray[np.float64]

_HEADING = re.compile(r"\b(t|times?|timestamps?|datetime|elapsed|zeit|temps|tiempo|tijd)\b")
_LANDMARK_ROWS = 256
_AGREEMENT = 0.01
_COARSE_S = 0.05
_ROUNDING_S = 0.0011
_MOST_OVERLAP_S = 0.1
"""A sensor stamps each packet as a whole, so one may seem to start before the last has ended."""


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


def steadiest(columns: Columns, candidates: list[int], request: Request) -> int:
    """A sensor's own clock ticks evenly. That of the phone which logs it goes in bursts."""
    if len(candidates) == 1:
        return candidates[0]
    block = next(columns.blocks())

    def unevenness_s(column: int) -> float:
        try:
            times = TimeColumn(columns, column, request)
            times.take(block)
        except InputError:
            return math.inf
        return max(times.resolution_s, _ROUNDING_S)

    return min(candidates, key=unevenness_s)


class TimeCells:
    """Reads a column of numbers, times of day or dates, and knows the start that it shows.

    Give `read` every block in turn.
    """

    def __init__(self, columns: Columns, column: int, zone: tzinfo | None) -> None:
        self.clock_s: float | None = None
        self._starts: list[datetime] = []
        """Each local time that the first row may stand for."""
        self.heading = columns.headings[column] or f"#{column + 1}"
        self.unit_s = cells.seconds_per_unit(self.heading)
        self.warnings: list[str] = []
        self._zone = zone
        self.about_a_change = ZONE_ADVICE if zone is None else f"when no clock in {zone} did"
        self.read = self._reader(columns, column)

    def set_start(self, recording: Recording, after_s: float = 0.0) -> None:
        """Call it last, since later rows can settle when the first was."""
        if self.clock_s is not None:
            recording.clock_s = (self.clock_s + after_s) % DAY_S
        if len({each.date() for each in self._starts}) == 1:
            is_sure = len(self._starts) == 1
            recording.set_start(self._starts[0], self._zone, after_s, is_sure=is_sure)

    def _reader(self, columns: Columns, column: int) -> Callable[[Block], Array]:
        first = columns.texts(column)[0]
        if not cells.is_clock(first) and not cells.is_date(first):
            return columns.numbers(column)
        self.unit_s = 1.0
        if cells.is_clock(first):
            if first.count(":") == 2 and "elapsed" not in self.heading.lower():
                self.clock_s = cells.clock_s(first) % DAY_S if cells.clock_s(first) >= 1 else None
            return self._times_of_day(columns, column, cells.clock_s(first))
        columns.parsed(columns.sample[:1], column, lambda text: len(cells.dates(text)))
        starts = cells.dates(first)
        local = starts[0].replace(tzinfo=None)
        if starts[0].tzinfo and self._zone:
            local = starts[0].astimezone(self._zone).replace(tzinfo=None)
        if starts[0].tzinfo is None or starts[0].utcoffset() or self._zone:  # UTC is not the ward's
            self.clock_s = since_midnight_s(local.time())
            self._starts = [local] if len(starts) == 1 else []

        def elapsed_s(text: str) -> float:
            """Of two orders of day and month, the nearer reading is the one that runs on."""
            if (moments := cells.dates(text))[0].tzinfo and not starts[0].tzinfo:
                raise ValueError(f"{text!r} has a time zone and the first row has none")
            moments = [each.replace(tzinfo=each.tzinfo or starts[0].tzinfo) for each in moments]
            return min(
                ((at - start).total_seconds() for at in moments for start in starts), key=abs
            )

        if starts[0].tzinfo:
            return lambda block: columns.parsed(block.rows, column, elapsed_s)
        clock = WallClock(starts, self._zone, self.warnings)
        self._starts = clock.starts

        def read(block: Block) -> Array:
            times_s = clock.elapsed_s(columns.parsed(block.rows, column, elapsed_s))
            self._starts = clock.starts
            return times_s

        return read

    def _times_of_day(
        self, columns: Columns, column: int, first_s: float
    ) -> Callable[[Block], Array]:
        """They start again at midnight. Another column may give the date."""
        row = columns.sample[0]
        dated = (f"{text} {row.cell(column)}" for text in row.cells if self.clock_s is not None)
        with contextlib.suppress(ValueError):
            self._starts = cells.dates(next(filter(cells.is_date, dated), ""))
        if not self._starts:
            self.about_a_change = DATE_ADVICE
        clock, last_s = WallClock(self._starts, self._zone, self.warnings), first_s
        self._starts = clock.starts

        def read(block: Block) -> Array:
            nonlocal last_s
            shown_s = columns.parsed(block.rows, column, cells.clock_s)
            shown_s = np.unwrap(np.r_[last_s, shown_s], period=DAY_S)[1:]
            last_s = shown_s[-1]
            times_s = first_s + clock.elapsed_s(shown_s - first_s)
            self._starts = clock.starts
            return times_s

        return read


class TimeColumn:
    """Give it every block of rows in turn, then ask for the stretches between the gaps."""

    def __init__(self, columns: Columns, column: int, request: Request) -> None:
        self.cells = TimeCells(columns, column, request.zone)
        self.warnings = self.cells.warnings
        self._heading, self._unit_s = self.cells.heading, self.cells.unit_s
        self._stated_rate = request.sampling_frequency
        self._rows = 0
        self._zero = self._last_s = self.resolution_s = self._longest_step_s = 0.0
        self._step_s, self._shortest_step_s = 0.0, math.inf
        self._jumps: list[tuple[int, float, float]] = []
        """The row, its time and the step to it."""
        self._landmarks: list[Array] = []

    def take(self, block: Block) -> None:
        values = self.cells.read(block)
        if (blank := np.flatnonzero(np.isnan(values))).size:
            raise InputError(f"line {block.rows[blank[0]].line} has no time")
        if not self._rows:
            self._zero = values[0]
            self._learn_steps(values)
        times_s = (values - self._zero) * (self._unit_s or 1.0)
        steps_s = np.diff(times_s, prepend=self._last_s)
        if (back := np.flatnonzero(steps_s < -_MOST_OVERLAP_S)).size:
            fault = f"the time runs backwards by {-steps_s[back[0]]:.4g} s"
            if is_an_hour(steps_s[back[0]]):
                fault = f"the time runs backwards by an hour, {self.cells.about_a_change}"
            raise InputError(f"line {block.rows[back[0]].line}: {fault}")
        self._shortest_step_s = steps_s[0 if self._rows else 1 :].min(initial=self._shortest_step_s)
        check_duration(times_s[-1])
        for at in np.flatnonzero(steps_s > self._longest_step_s).tolist():
            self._jumps.append((self._rows + at, float(times_s[at]), float(steps_s[at])))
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
        self._step_s = step_s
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
        # Stamps that fall short by so much may also run over by so much, with nothing lost.
        overlap_s = max(0.0, self._step_s - self._shortest_step_s - self.resolution_s)
        gaps = [each for each in self._jumps if each[2] > self._longest_step_s + 2 * overlap_s]
        starts = [(0, 0.0), *((row, start_s) for row, start_s, _ in gaps)]
        if self._shortest_step_s < 0:
            self.warnings.append(
                f"the times in {self._heading!r} step back by up to "
                f"{-1000 * self._shortest_step_s:.3g} ms; the rows are taken as evenly spaced"
            )
        covered_s = self._last_s - sum(step_s for _, _, step_s in gaps)
        if covered_s <= 0:
            raise InputError(f"the times in {self._heading!r} are not evenly spaced")
        rate = (self._rows - len(starts)) / covered_s
        doubt = len(starts) * max(self.resolution_s, 2 * overlap_s, 1e-6) / covered_s
        if abs(round(rate) / rate - 1) <= doubt:
            rate = float(round(rate))
        if stated := self._stated_rate:
            if abs(rate / stated - 1) > _AGREEMENT + doubt:
                raise InputError(f"--fs is {stated:g} Hz but {self._heading!r} gives {rate:.6g} Hz")
            rate = stated if abs(rate / stated - 1) <= doubt else rate
        check_sampling_frequency(rate)
        rows, times_s = np.concatenate(self._landmarks).T
        first_rows, starts_s = np.array(starts).T
        stretch = np.searchsorted(first_rows, rows, "right") - 1
        error_s = np.abs(starts_s[stretch] + (rows - first_rows[stretch]) / rate - times_s)
        if error_s.max() > max(0.25, 2 * self.resolution_s):
            raise InputError(
                f"the times in {self._heading!r} are not evenly spaced: the sampling rate "
                f"changes near {times_s[error_s.argmax()]:.0f} s; split the file there"
            )
        return float(rate), starts
