"""The time stamps beside a list of R-R intervals, which show where beats were lost.

The intervals are exact and the stamps often are not: they may be rounded to a second, or be the
times at which a phone heard of the beats. So the intervals place the beats, and only a lasting
step of the stamps against them is a dropout.
"""

import contextlib
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.recordings.beat_list import GAP_S
from emuwatch.recordings.columns import Columns
from emuwatch.recordings.time_column import Array, TimeCells, names_times

_LEAST_DROPOUT_S = 0.25
_LATEST_START_S = 3600.0
"""Stamps that start later count from something else, such as midnight."""
_NEIGHBOURS = 10
_UNITS_S = np.array([1.0, 1e-3, 1e-6, 1e-9])


@dataclass(frozen=True)
class IntervalStamps:
    cells: TimeCells
    times_s: Array
    """From the first."""
    first_s: float | None
    """The first, if they count from the start of the recording."""
    jitter_s: float

    def place(self, intervals_s: Array, warnings: list[str]) -> tuple[Array, NDArray[np.intp]]:
        """The time of each beat, and the beats that follow a dropout. An interval may be NaN."""
        lost = np.isnan(intervals_s)
        times_s = np.cumsum(np.where(lost, _LEAST_DROPOUT_S, intervals_s))
        lag_s = self.times_s - times_s
        steps = np.flatnonzero(np.diff(lag_s) > _LEAST_DROPOUT_S + self.jitter_s) + 1
        lasting = [
            at
            for at in steps.tolist()
            if lag_s[at : at + _NEIGHBOURS].min() - lag_s[max(0, at - _NEIGHBOURS) : at].max()
            > _LEAST_DROPOUT_S
        ]
        breaks = np.union1d(lasting, np.flatnonzero(lost)).astype(np.intp)
        stretches = [lag_s[a:b] for a, b in pairwise([0, *breaks.tolist(), len(lag_s)])]
        dropouts_s = np.zeros(len(times_s))
        dropouts_s[breaks] = [
            max(0.0, float(np.median(later[:_NEIGHBOURS]) - np.median(earlier[-_NEIGHBOURS:])))
            for earlier, later in pairwise(stretches)
        ]
        times_s += np.cumsum(dropouts_s)
        heading, span_s = self.cells.heading, times_s[-1] - times_s[0]
        warnings += self.cells.warnings
        if len(breaks):
            total = f"{len(breaks)}, {dropouts_s.sum():.0f} s in all"
            warnings.append(f"{heading!r} shows dropouts ({total}), which are left as gaps")
        if abs(span_s - self.times_s[-1]) > 2 * GAP_S + self.jitter_s + span_s / 1000:
            warnings.append(
                f"its beats span {span_s:.0f} s and {heading!r} spans {self.times_s[-1]:.0f} s; "
                "the times of later beats may be that far out"
            )
        late_s = 0.0 if self.first_s is None else self.first_s - times_s[0]
        if late_s > GAP_S + self.jitter_s:
            warnings.append(f"{heading!r} starts at {self.first_s:.0f} s, and so do the beats")
            times_s += late_s
        return times_s, breaks


def read_stamps(
    columns: Columns,
    candidates: list[int],
    intervals_s: Array,
    zone: tzinfo | None,
    warnings: list[str],
) -> IntervalStamps | None:
    """Of several time columns, the one that follows the intervals most closely."""
    found, faults = [], []
    for column in candidates:
        try:
            found.append(_read(columns, TimeCells(columns, column, zone), intervals_s))
        except InputError as error:
            faults.append(f"its time column is left out, so dropouts cannot be placed: {error}")
    faults += [
        f"{heading[:40]!r} is left out, so dropouts cannot be placed: it holds no plain times"
        for at, heading in enumerate(columns.headings)
        if at not in columns.numeric and names_times(heading)
    ]
    if not found:
        warnings += faults[:1]
    return min(found, key=lambda stamps: stamps.jitter_s, default=None)


def sums_of_intervals(columns: Columns, column: int) -> list[int]:
    """The columns that advance by the intervals in this one: stamps, whatever their heading."""
    if len(columns.numeric) < 2:
        return []
    block, found = next(columns.blocks()), []
    intervals = columns.numbers(column)(block)[1:]
    for at in columns.numeric:
        with contextlib.suppress(InputError):
            steps = np.diff(columns.numbers(at)(block))
            follows = np.isclose(steps, np.outer([1e-3, 1.0, 1e3], intervals), rtol=0.01, atol=0)
            if 2 * follows.sum(axis=1).max() > len(steps) and (steps != 1).any():
                found.append(at)
    return found


def _read(columns: Columns, cells: TimeCells, intervals_s: Array) -> IntervalStamps:
    values = np.concatenate([cells.read(block) for block in columns.blocks()]).clip(-1e30, 1e30)
    if len(values) != len(intervals_s) or np.isnan(values).any():
        raise InputError("some rows have no time")
    steps = np.diff(values)
    if not (forward := steps[steps > 0]).size:
        raise InputError("its times do not advance")
    usual = np.median(forward) * len(forward) / len(steps) / np.nanmedian(intervals_s)
    unit_s = cells.unit_s or float(_UNITS_S[np.abs(np.log(usual * _UNITS_S)).argmin()])
    if not 1 / 3 < usual * unit_s < 3:
        raise InputError("its times do not keep pace with the intervals")
    steps_s = steps * unit_s
    # A dropout only ever adds time, so how far stamps fall short shows their jitter alone.
    jitter_s = max(0.0, float(np.percentile(np.nan_to_num(intervals_s[1:] - steps_s), 90)))
    if (steps_s == 0).any() or np.allclose(steps_s, steps_s.round(), rtol=0, atol=1e-6):
        jitter_s = max(jitter_s, float(forward.min()) * unit_s)
    first_s = float(values[0] * unit_s)
    is_elapsed = cells.clock_s is None and 0 <= first_s < _LATEST_START_S
    return IntervalStamps(
        cells, (values - values[0]) * unit_s, first_s if is_elapsed else None, jitter_s
    )
