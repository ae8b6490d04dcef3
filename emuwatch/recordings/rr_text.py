"""Lists of R-R intervals, or of beat times, in a text file."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.beat_list import GAP_S, BeatList
from emuwatch.recordings.columns import Columns
from emuwatch.recordings.recording import Request
from emuwatch.recordings.rr_stamps import read_stamps, sums_of_intervals
from emuwatch.recordings.time_column import find_time_columns

_INTERVAL_WORDS = {"rr", "rri", "rrs", "ibi", "nn", "nni", "interval", "intervals"}
_TIME_WORDS = {"time", "times", "t", "timestamp", "peak", "peaks"}
_SPOILT = re.compile(
    r"(?=.*\d)\D?[\d.,]*\D?[\d.,]+ ?\D{0,3}|\W+|#.*[!?]|-?inf|err(or)?|invalid|missing",
    re.IGNORECASE,
)
"""`0.8l2`, `O.812`, `812 ms`, `???`, `#VALUE!`."""
_RULE = re.compile(r"[-=_*]{4,}")
_LIKE_AN_INTERVAL = re.compile(r"\b([0-2][.,]\d+|1?\d{3})\b")
_SHORTEST_S = 0.2
_MAX_BEATS = 10_000_000


def names_intervals(heading: str) -> bool:
    return bool(_INTERVAL_WORDS.intersection(cells.words(heading.lower().replace("r-r", "rr"))))


def read_rr_text(path: Path, request: Request) -> BeatList:
    columns = Columns(path)
    column = _choose_column(columns, request.channel)
    heading = columns.headings[column]
    _check_first_row(columns, column)
    values = _read_column(columns, column)
    if lacks_first := bool(np.isnan(values[0])):
        values[0] = 0.0
    are_times = not names_intervals(heading) and bool(_TIME_WORDS & set(cells.words(heading)))
    intervals = np.diff(values, prepend=0.0) if are_times else values
    if are_times and (intervals < 0).any() and (values > 0).all() and len(columns.numeric) == 1:
        are_times, intervals = False, values  # a title such as "Time between beats"
    stamped_by = [] if are_times else [at for at in find_time_columns(columns) if at != column]
    if not are_times and not stamped_by:
        stamped_by = sums_of_intervals(columns, column)
    _check_intervals(columns, values, (intervals < 0) if stamped_by else ~(intervals >= 0))
    intervals_s = intervals * _seconds_per_unit(intervals, heading)
    warnings: list[str] = []
    stamps = read_stamps(columns, stamped_by, intervals_s, request.zone, warnings)
    if stamps is None:
        _check_intervals(columns, values, np.isnan(intervals))
        times_s, breaks = np.cumsum(intervals_s), np.empty(0, np.intp)
    else:
        times_s, breaks = stamps.place(intervals_s, warnings)
    if lacks_first and stamps is not None and stamps.first_s is not None:
        times_s += stamps.first_s - times_s[0]
    elif lacks_first and not are_times:
        warnings.append("its first value is missing, so times count from its first beat")
    elif stamps is None and _is_unknown_heading(columns, column):
        warnings.append(
            f"{heading[:40]!r} is taken as a heading; if it stands for the first interval, "
            "every beat comes that much too early"
        )
    distinct_s = np.unique(times_s.round(9))
    if repeats := len(times_s) - len(distinct_s):
        warnings.append(f"{repeats} of its intervals are zero and are left out")
    if lacks_first and are_times:
        distinct_s = distinct_s[1:]
    recording = BeatList(path.stem, distinct_s, after_gaps_s=times_s[breaks].round(9))
    recording.warnings += warnings
    if stamps is not None:
        stamps.cells.set_start(recording, -float(times_s[0]))
    return recording


def _check_intervals(
    columns: Columns, values: NDArray[np.float64], wrong: NDArray[np.bool_]
) -> None:
    if wrong.any():
        value = values[at := int(wrong.argmax())]
        fault = "a missing value" if np.isnan(value) else f"{value:g}"
        rows = (row for block in columns.blocks() for row in block.rows)
        raise InputError(
            f"line {next(islice(rows, at, None)).line}: after {fault} the time of later beats is "
            "unknown; R-R intervals must be positive"
        )


def _check_first_row(columns: Columns, column: int) -> None:
    """A spoilt first interval must not pass for a heading, which would move every beat."""
    for at, row in enumerate(columns.above):
        text = row.cell(column)
        follows_heading = at > 0 and _is_plain_heading(columns.above[at - 1].cell(column))
        is_heading = names_intervals(text) or cells.are_units([text]) or _RULE.fullmatch(text)
        is_last = at == len(columns.above) - 1
        if (
            len(row.cells) == columns.width
            and not is_heading
            and (follows_heading or is_last)
            and (_SPOILT.fullmatch(text) or (follows_heading and " " not in text))
        ):
            raise InputError(
                f"line {row.line}: {text[:40]!r} is not a number, so the time of later beats is "
                "unknown; mend or delete that line"
            )


def _is_plain_heading(text: str) -> bool:
    words = cells.words(text.lower().replace("r-r", "rr"))
    return bool(words) and (_INTERVAL_WORDS | set(cells.SECONDS_PER)).issuperset(words)


def _is_unknown_heading(columns: Columns, column: int) -> bool:
    words = cells.words(heading := columns.headings[column])
    known = {*_TIME_WORDS, *cells.SECONDS_PER, "value", "values", "x"}
    if not columns.width == len(columns.above) == 1 or names_intervals(heading):
        return False
    is_odd_word = len(words) == 1 and words[0] not in known
    return is_odd_word or bool(_LIKE_AN_INTERVAL.search(heading))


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
    return np.concatenate(values).clip(-1e30, 1e30)


def _seconds_per_unit(intervals: NDArray[np.float64], heading: str) -> float:
    median = float(np.nanmedian(intervals))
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
