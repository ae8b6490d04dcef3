"""When the rows of a table of marks begin and end, in a recording's signal time."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

from emuwatch.recordings import cells
from emuwatch.recordings.marks.header import Header
from emuwatch.recordings.marks.pairing import LONGEST_S
from emuwatch.recordings.recording import DAY_S, Recording
from emuwatch.recordings.table import TableRow
from emuwatch.recordings.wall_clock import each_time, is_an_hour, since_start_s

_STUDY_DAY = re.compile(r"d([0-9]{1,3}) (\d\d?:\d\d:.*)")
"""`d2 03:15:00` is a time on the recording's second calendar day."""
_DAY_FRACTION = re.compile(r"0[.,]\d{5,}[1-9]")
"""How a spreadsheet saves a time of day whose cell has lost its format."""
_DAY_NUMBER = re.compile(r"\d{5}[.,]\d+")
_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_NO_DATE = datetime(1970, 1, 1)  # noqa: DTZ001
"""MNE-Python counts from this where a recording has no date."""


class OutsideError(ValueError):
    """A time that is not in the recording."""


class Timeline(NamedTuple):
    """What the times in a table are counted from."""

    name: str
    started_at: datetime | None
    clock_s: float | None
    duration_s: float
    zone: tzinfo | None = None
    zero_s: float = 0.0
    """The signal time that a table's elapsed times count from."""
    start_in_doubt: bool = False

    def since_start_s(self, moment: datetime) -> list[float]:
        """Several, if it or the start is in the hour that comes twice."""
        assert self.started_at is not None
        starts = each_time(self.started_at, self.zone) if self.start_in_doubt else [self.started_at]
        return [at_s for start in starts for at_s in since_start_s(start, moment, self.zone)]

    def by_the_clock(self, *clock_times_s: float) -> list[float]:
        """The signal times at which the clock on the wall had gone so far since the start."""
        if self.zone is None or self.started_at is None:
            return [*clock_times_s]
        moments = (self.started_at + timedelta(seconds=each) for each in clock_times_s)
        return [at_s for moment in moments for at_s in self.since_start_s(moment)]

    def local(self, start: datetime, at_s: float) -> datetime:
        if self.zone is None:
            return start + timedelta(seconds=at_s)
        moment = start.replace(tzinfo=self.zone).astimezone(UTC) + timedelta(seconds=at_s)
        return moment.astimezone(self.zone)


class RowTimes:
    """A time that cannot be read, or has two readings, raises `ValueError` with the cause."""

    def __init__(self, header: Header, rows: list[TableRow], delimiter: str) -> None:
        self._header = header
        times = [header.text(row, name) for row in rows for name in ("onset", "offset", "duration")]
        times += [number for text in times for number, _ in cells.quantities_of_time(text)]
        self._number = cells.Numbers(times, delimiter)

    def clock_s(self, row: TableRow, recording: Recording, notes: list[str]) -> float | None:
        """The recording's own start, unless only the table's puts the seizure inside it."""
        begins, onset = self._header.text(row, "begins"), self._header.text(row, "onset")
        if not (cells.is_clock(begins) and cells.is_clock(onset)):
            return recording.clock_s
        own_s, listed_s = recording.clock_s, cells.clock_s(begins)
        if own_s is None or abs(own_s - listed_s) < 1:
            return listed_s if own_s is None else own_s
        fits = (cells.clock_s(onset) - own_s) % DAY_S <= recording.duration_s
        used = "the recording's" if fits else "the table's"
        notes.append(f"{recording.name} does not start at {begins}; {used} start is used")
        return own_s if fits else listed_s

    def span(self, row: TableRow, timeline: Timeline) -> tuple[float, float]:
        if _DAY_FRACTION.fullmatch(text := self._header.text(row, "onset")):
            raise ValueError(f"{text!r} looks like a spreadsheet's time of day; write hh:mm:ss")
        if self._is_a_day_number(text, timeline):
            raise ValueError(
                f"{text!r} looks like a spreadsheet's date; write it as 2024-01-31 23:59:59, "
                "or head the column `onset (s)`"
            )
        onset_s = self.onset_s(row, timeline)
        offset_s = self._offset_s(row, onset_s, timeline)
        if offset_s - onset_s > LONGEST_S:
            raise ValueError("the seizure ends before it starts, or lasts over 12 hours")
        return onset_s, offset_s

    def _is_a_day_number(self, text: str, timeline: Timeline) -> bool:
        """Whether, as a spreadsheet counts days, it is a moment of this very recording."""
        if timeline.started_at is None or not _DAY_NUMBER.fullmatch(text):
            return False
        moment = _DAY_ZERO + timedelta(days=float(text.replace(",", ".")))
        is_inside = 0 <= (moment - timeline.started_at).total_seconds() <= timeline.duration_s
        return is_inside and not cells.seconds_per_unit(self._header.heading("onset"))

    def _offset_s(self, row: TableRow, onset_s: float, timeline: Timeline) -> float:
        """Infinite if no reading of the row's end comes after this onset."""
        if self._header.text(row, "offset"):
            offsets = self._readings(row, "offset", timeline)
        else:
            length_s = (
                self._elapsed_s(row, "duration") if self._header.text(row, "duration") else 0.0
            )
            offsets = [onset_s + length_s]
        return min((each for each in offsets if each >= onset_s), default=math.inf)

    def onset_s(self, row: TableRow, timeline: Timeline, overrun_s: float = 0.0) -> float:
        onsets = self._readings(row, "onset", timeline)
        inside = sorted({each for each in onsets if 0 <= each <= timeline.duration_s + overrun_s})
        text, date = self._header.text(row, "onset"), self._header.text(row, "date")
        elapsed = "elapsed" in cells.words(self._header.heading("onset"))
        if date and cells.is_clock(text) and not elapsed and (start := timeline.started_at):
            days = [
                at.date() for at in cells.dates(date if cells.is_date(date) else f"{date} 0:00")
            ]
            inside = [each for each in inside if timeline.local(start, each).date() in days]
            text = f"{date} {text}"
        if not inside:
            length = f"{timeline.name}, which lasts {timeline.duration_s:.0f} s"
            raise OutsideError(f"the onset {text!r} is outside {length}")
        if len(inside) > 1:
            advice = "write seconds, or a date as 2024-01-31 23:59:59"
            if timeline.zone is not None and is_an_hour(inside[1] - inside[0]):
                advice = "the clocks go back then, so write seconds"
            raise ValueError(
                f"the onset {text!r} could be {inside[0]:g} s or {inside[1]:g} s into "
                f"{timeline.name}; {advice}"
            )
        return inside[0]

    def _elapsed_s(self, row: TableRow, column: str) -> float:
        text, heading = self._header.text(row, column), self._header.heading(column)
        if parts := cells.quantities_of_time(text):
            return sum(self._number(number) * unit_s for number, unit_s in parts)
        if not cells.is_clock(text):
            return self._number(text) * (cells.seconds_per_unit(heading) or 1.0)
        if text.count(":") == 2 or text[-1].isalpha():
            return cells.clock_s(text)
        has_hours, has_seconds = "h:m" in heading.lower(), ":s" in heading.lower()
        if column == "duration" and (has_seconds or not text.replace(":", "").isdecimal()):
            return cells.clock_s(text)
        if has_hours == has_seconds:
            raise ValueError(f"{text!r} could be hh:mm or mm:ss; write hh:mm:ss")
        return cells.clock_s(text) * (60 if has_hours else 1)

    def _readings(self, row: TableRow, column: str, timeline: Timeline) -> list[float]:
        """Each signal time that a cell could mean."""
        clock_s = timeline.clock_s
        text, heading = self._header.text(row, column), self._header.heading(column)
        if (day := _STUDY_DAY.fullmatch(text)) and clock_s is not None:
            nights = int(day[1]) - 1 + (clock_s + timeline.zero_s) // DAY_S
            return timeline.by_the_clock(nights * DAY_S + cells.clock_s(day[2]) - clock_s)
        if cells.is_date(text):
            if text.startswith("1970-01-"):
                elapsed = cells.dates(text)[0].replace(tzinfo=None) - _NO_DATE
                return [timeline.zero_s + elapsed.total_seconds()]
            if timeline.started_at is None:
                raise ValueError(f"{text!r} is a date, and {timeline.name} has no start date")
            if (moments := cells.dates(text))[0].tzinfo is not None and timeline.zone is None:
                raise ValueError(
                    f"{text!r} has a time zone; write the recording's local time, "
                    "or give the ward's zone with --config"
                )
            return [at_s for moment in moments for at_s in timeline.since_start_s(moment)]
        elapsed_s, hints = self._elapsed_s(row, column), cells.words(heading)
        of_day = "clock" in hints or text[-1].isalpha()
        if not cells.is_clock(text) or "elapsed" in hints or elapsed_s >= DAY_S:
            return [timeline.zero_s + elapsed_s]
        if clock_s is None:
            if of_day:
                raise ValueError(
                    f"{text!r} is a time of day, and {timeline.name} has no start time"
                )
            return [timeline.zero_s + elapsed_s]
        first_s = (elapsed_s - clock_s) % DAY_S
        count = int(min(timeline.duration_s, 400 * DAY_S) // DAY_S) + 1
        days = range(-1, count + 1)  # a change of the clocks may bring in one more at either end
        readings = timeline.by_the_clock(*(first_s + day * DAY_S for day in days))
        readings = [each for each in readings if 0 <= each < count * DAY_S]
        return readings if of_day else [*readings, timeline.zero_s + elapsed_s]
