"""Lists of R-R intervals, or of beat times, in a text file."""

from collections import deque
from itertools import islice, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.beat_list import GAP_S, BeatList
from emuwatch.recordings.columns import Columns
from emuwatch.recordings.recording import DAY_S, Request
from emuwatch.recordings.time_column import find_time_column

_INTERVAL_WORDS = {"rr", "rri", "rrs", "ibi", "nn", "nni", "interval", "intervals"}
_TIME_WORDS = {"time", "times", "t", "timestamp", "peak", "peaks"}
_SHORTEST_S = 0.2
_MAX_BEATS = 10_000_000


def names_intervals(heading: str) -> bool:
    return bool(_INTERVAL_WORDS.intersection(cells.words(heading.lower().replace("r-r", "rr"))))


def read_rr_text(path: Path, request: Request) -> BeatList:
    columns = Columns(path)
    column = _choose_column(columns, request.channel)
    heading = columns.headings[column]
    values = _read_column(columns, column)
    are_times = not names_intervals(heading) and bool(_TIME_WORDS & set(cells.words(heading)))
    intervals = np.diff(values, prepend=0.0) if are_times else values
    if are_times and (intervals < 0).any() and (values > 0).all() and len(columns.numeric) == 1:
        are_times, intervals = False, values  # a title such as "Time between beats"
    if (wrong := np.flatnonzero(~(intervals >= 0))).size:
        value = values[wrong[0]]
        fault = "a missing value" if np.isnan(value) else f"{value:g}"
        rows = (row for block in columns.blocks() for row in block.rows)
        line = next(islice(rows, int(wrong[0]), None)).line
        raise InputError(
            f"line {line}: after {fault} the time of later beats is unknown; "
            "R-R intervals must be positive"
        )
    times_s = np.cumsum(intervals) * _seconds_per_unit(intervals, heading)
    distinct_s = np.unique(times_s.round(9))
    recording = BeatList(path.stem, distinct_s)
    if repeats := len(times_s) - len(distinct_s):
        recording.warnings.append(f"{repeats} of its intervals are zero and are left out")
    if not are_times and (spans_s := _spans_s(columns, column)):
        total_s = times_s[-1] - times_s[0]
        if all(abs(span_s - total_s) > 2 * GAP_S + total_s / 1000 for span_s in spans_s):
            recording.warnings.append(
                f"its intervals add up to {total_s:.0f} s, which is not what its time column "
                "spans; only the intervals are read, so beats after a gap come too early"
            )
    return recording


def _spans_s(columns: Columns, intervals: int) -> list[float]:
    """Each length that the time column beside the intervals could give, if there is one."""
    column = find_time_column(columns) if any(columns.headings) else None
    if column is None or column == intervals:
        return []
    (block,) = deque(columns.blocks(), maxlen=1)
    first, last = columns.sample[0].cell(column), block.rows[-1].cell(column)
    try:
        if cells.is_date(first):
            pairs = product(cells.dates(first), cells.dates(last))
            return [(end - start).total_seconds() for start, end in pairs]
        if cells.is_clock(first):
            span_s = (cells.clock_s(last) - cells.clock_s(first)) % DAY_S
            return [span_s + days * DAY_S for days in range(31)]
        number = cells.Numbers(columns.texts(column), ",")
        span = number(last) - number(first)
    except (ValueError, TypeError, InputError):
        return []
    unit_s = cells.seconds_per_unit(columns.headings[column])
    return [span * unit_s] if unit_s else [span, span / 1000]


def _choose_column(columns: Columns, name: str | None) -> int:
    headings = {at: columns.headings[at] or f"#{at + 1}" for at in columns.numeric}
    if name is not None:
        wanted = name.strip().casefold()
        found = [at for at, text in headings.items() if wanted in (text.casefold(), f"#{at + 1}")]
    elif len(headings) == 1:
        found = list(headings)
    else:
        found = [at for at, text in headings.items() if names_intervals(text)]
        found = found or [at for at, text in headings.items() if text.casefold() == "time_s"]
    if len(found) != 1:
        listing = ", ".join(repr(text[:40]) for text in headings.values())
        raise InputError(f"choose the column of R-R intervals with --channel from {listing}")
    return found[0]


def _read_column(columns: Columns, column: int) -> NDArray[np.float64]:
    read = columns.numbers(column)
    values, count = [], 0
    for block in columns.blocks():
        values.append(read(block))
        if (count := count + len(block)) > _MAX_BEATS:
            raise InputError(f"it has over {_MAX_BEATS:,} rows, the limit for R-R intervals")
    if not values:
        raise InputError("it holds no numbers")
    if np.isnan(values[0][0]):  # the first beat has no interval
        values[0][0] = 0.0
    return np.concatenate(values).clip(-1e30, 1e30)


def _seconds_per_unit(intervals: NDArray[np.float64], heading: str) -> float:
    median = float(np.median(intervals))
    if "samples" in cells.words(heading):
        raise InputError(f"{heading!r} counts samples; write seconds or milliseconds")
    stated = cells.seconds_per_unit(heading)
    for unit_s in (1.0, 1e-3):
        if _SHORTEST_S <= median * unit_s <= GAP_S:
            if stated in (1.0, 1e-3) and stated != unit_s:
                raise InputError(f"a median of {median:g} does not fit the unit in {heading!r}")
            return unit_s
    raise InputError(
        f"its median value, {median:g}, is not an R-R interval in seconds or milliseconds; "
        "head a column of beat times `time_s`"
    )
