"""Tables of seizures or of events, and their times in a recording."""

import math
import re
import unicodedata
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.marks.pairing import LONGEST_S, Mark, Marked, MarkedSeizure, listing, pair
from emuwatch.recordings.marks.published import as_published, patient_in, read_published
from emuwatch.recordings.marks.row_types import RowTypes, names_events
from emuwatch.recordings.marks.wording import Meaning
from emuwatch.recordings.recording import DAY_S, Recording, reading
from emuwatch.recordings.table import HEAD_ROWS, Table, TableRow, read_lines

_COLUMNS = {
    "onset": r"(seizure |sz |event )?(onset|start|begin)( date)?( time)?",
    "offset": r"(seizure |sz |event )?(offset|end|stop)( date)?( time)?",
    "duration": r"(seizure |sz |event )?(duration|length)",
    "record": r"(record|recording|file)( ?name| id)?",
    "patient": r"(patient|subject|participant)( id)?",
    "date": r"(seizure |sz )?date",
    "begins": r"recording start( time)?",
}
_SPARE_COLUMNS = {
    "onset": r"(seizure |sz )?(eeg|electrographic|ictal|t) (onset|start)( time)?|from|beginn",
    "offset": r"(seizure |sz )?(eeg|electrographic|ictal|t) (offset|end|stop)( time)?"
    r"|to|until|finish( time)?|ende",
    "duration": r"dur|dauer",
}
"""Headings that serve where a table has none of the usual ones."""
_LOG_ONSET = r"(seizure |sz |event )?(date )?time(stamp)?"
_UNIT_WORDS = {*cells.SECONDS_PER, "hh", "mm", "ss", "in", "elapsed", "clock"}
_SAYS_SEIZURE = re.compile(r"seizure|(?<![a-z])sz(?![a-z])", re.IGNORECASE)
_NAMED_A_LIST = re.compile(r"seizures|(seizure|sz).?(list|table|times)", re.IGNORECASE)
_STUDY_DAY = re.compile(r"d([0-9]{1,3}) (\d\d?:\d\d:.*)")
"""`d2 03:15:00` is a time on the recording's second calendar day."""
_DAY_FRACTION = re.compile(r"0[.,]\d{5,}[1-9]")
"""How a spreadsheet saves a time of day whose cell has lost its format."""
_SUFFIX = re.compile(r"\.(hea|edf|bdf|vhdr|eeg|csv|tsv|txt|dat|atr|ari)$")
_NO_DATE = datetime(1970, 1, 1)  # noqa: DTZ001
"""MNE-Python counts from this where a recording has no date."""
_OVERRUN_S = 600.0
_MAX_BYTES = 16 * 2**20


class _Timeline(NamedTuple):
    """What the times in a table are counted from."""

    name: str
    started_at: datetime | None
    clock_s: float | None
    duration_s: float


_ANY_DAY = _Timeline("", _NO_DATE, 0.0, DAY_S)
"""A row is as long in one recording as in another."""


class SeizureTable:
    """With no `record` column, every row is of the one recording."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        with reading(self.path):
            if self.path.stat().st_size > _MAX_BYTES:
                raise InputError("it is over the limit of 16 MiB for a seizure table")
            published = read_published(read_lines(self.path))
            self.is_published = published is not None
            """A public corpus's list, of whose recordings a user may have only some."""
            self._warnings = published.warnings if published else {}
            if published:
                rows, delimiter = published.rows, ","
            else:
                table = Table(self.path)
                rows, delimiter = list(table.rows()), table.delimiter
            self._header, self._columns = _find_header(rows[:HEAD_ROWS])
            self._rows = [
                row
                for row in rows
                if row.line > self._header.line
                and not self._is_comment(row)
                and row.cells != self._header.cells
                and not row.is_total
            ]
            if self._rows and cells.are_units(self._rows[0].cells):
                headings = cells.with_units(self._header.cells, self._rows.pop(0).cells)
                self._header = TableRow(self._header.line, headings)
            times = [self._text(row, name) for row in self._rows for name in list(_COLUMNS)[:3]]
            times += [number for text in times for number, _ in cells.quantities_of_time(text)]
            self._number = cells.Numbers(times, delimiter)
            for row in self._rows:
                self._check(row)
            self._check_patients()
            self._types = self._row_types()

    def _is_comment(self, row: TableRow) -> bool:
        """`#2 seizure` under a heading is a value."""
        onset = row.cell(self._columns["onset"])
        is_timed = cells.is_number(onset) or cells.is_clock(onset) or cells.is_date(onset)
        return row.is_comment and not (is_timed and 0 not in self._columns.values())

    def _row_types(self) -> RowTypes:
        headings = dict(enumerate(self._header.cells))
        rows = [row for row in self._rows if self._text(row, "onset")]
        return RowTypes(
            {at: heading for at, heading in headings.items() if at not in self._columns.values()},
            rows,
            {row.line: each for row in rows if (each := self._length_s(row)) is not None},
            headed=bool(_SAYS_SEIZURE.search(headings[self._columns["onset"]])),
            named=bool(_NAMED_A_LIST.search(self.path.stem)),
            keyed=bool({"record", "patient"} & set(self._columns)),
        )

    @property
    def records(self) -> list[str]:
        """The recordings that it names, in its own order and spelling."""
        names = filter(None, (self._text(row, "record") for row in self._rows))
        return list({record_key(name): name for name in names}.values())

    def covers(self, name: str) -> bool:
        return "record" not in self._columns or bool(self._rows_of(name))

    def patient_of(self, name: str) -> str | None:
        """From the `patient` column, or from a name such as `sub-07_ecg`."""
        patients = (self._text(row, "patient") for row in self._rows_of(name))
        return next(filter(None, patients), None) or patient_in(name)

    def seizures_in(self, recording: Recording) -> list[MarkedSeizure]:
        """In order. Times of day and dates are counted from the recording's start."""
        return self.marks_in(recording).seizures

    def marks_in(self, recording: Recording) -> Marked:
        """Rows that may have been meant as seizures are named in the recording's warnings."""
        marks, notes = [], list(dict.fromkeys(self._types.warnings))
        with reading(self.path):
            self._check_no_column_names(recording.name)
            for row in self._rows_of(recording.name):
                if self._text(row, "onset"):
                    try:
                        marks.append(self._mark(row, recording, notes))
                    except ValueError as error:
                        raise InputError(f"line {row.line}: {error}") from None
            _check_not_epochs(marks)
        marked = pair(marks, self.path.name)
        unknown = Counter(
            mark.text for mark in marks if mark.meaning is Meaning.OTHER and mark.text
        )
        for texts in (marked.doubtful, unknown):
            if texts:
                notes.append(
                    f"{listing(texts)} not counted; a row must clearly name a seizure, or end one"
                )
        recording.warnings += [f"{self.path.name}: {note}" for note in dict.fromkeys(notes)]
        return marked

    def _mark(self, row: TableRow, recording: Recording, notes: list[str]) -> Mark:
        text, meaning = self._types.of(row, notes)
        timeline = _Timeline(
            recording.name, recording.started_at, recording.clock_s, recording.duration_s
        )
        if meaning is Meaning.SEIZURE:
            clock_s = self._clock_s(row, recording, notes)
            onset_s, offset_s = self._span(row, timeline._replace(clock_s=clock_s))
            if row.line in self._warnings:
                notes.append(self._warnings[row.line])
            if offset_s > recording.duration_s + _OVERRUN_S:
                notes.append(f"the seizure of line {row.line} ends long after the recording")
            return Mark(onset_s, offset_s, text, meaning)
        if meaning in (Meaning.END, Meaning.BARE_END):
            try:
                at_s = self._onset_s(row, timeline, _OVERRUN_S)
            except ValueError:
                if meaning is Meaning.END:
                    raise
            else:
                return Mark(at_s, at_s, text, meaning)
        return Mark(0.0, 0.0, text, meaning)  # its time does not matter, and may be anything

    def _length_s(self, row: TableRow) -> float | None:
        """None if the row gives none that can be read."""
        if not (self._text(row, "offset") or self._text(row, "duration")):
            return None
        try:
            onsets = self._readings(row, "onset", _ANY_DAY)
            length_s = min(self._offset_s(row, each, _ANY_DAY) - each for each in onsets)
        except ValueError:
            return None
        return length_s if length_s < math.inf else None

    def _clock_s(self, row: TableRow, recording: Recording, notes: list[str]) -> float | None:
        """The recording's own start, unless only the table's puts the seizure inside it."""
        begins, onset = self._text(row, "begins"), self._text(row, "onset")
        if not (cells.is_clock(begins) and cells.is_clock(onset)):
            return recording.clock_s
        own_s, listed_s = recording.clock_s, cells.clock_s(begins)
        if own_s is None or abs(own_s - listed_s) < 1:
            return listed_s if own_s is None else own_s
        fits = (cells.clock_s(onset) - own_s) % DAY_S <= recording.duration_s
        used = "the recording's" if fits else "the table's"
        notes.append(f"{recording.name} does not start at {begins}; {used} start is used")
        return own_s if fits else listed_s

    def _text(self, row: TableRow, column: str) -> str:
        text = row.cell(self._columns[column]) if column in self._columns else ""
        return "" if text.lower() in cells.MISSING else text

    def _rows_of(self, name: str) -> list[TableRow]:
        if "record" not in self._columns:
            return self._rows
        return [
            row for row in self._rows if record_key(self._text(row, "record")) == record_key(name)
        ]

    def _unread_columns(self) -> list[tuple[str, set[str]]]:
        """The heading of each, and the values in it."""
        return [
            (
                heading,
                {row.cell(at) for row in self._rows if row.cell(at).lower() not in cells.MISSING},
            )
            for at, heading in enumerate(self._header.cells)
            if at not in self._columns.values()
        ]

    def _check_patients(self) -> None:
        """Other people's seizures must not pass for this patient's."""
        patients = {self._text(row, "patient") for row in self._rows} - {""}
        if len(patients) > 1 and "record" not in self._columns:
            raise InputError(
                "it lists several patients; add a `record` column that names each file"
            )

    def _check_no_column_names(self, name: str) -> None:
        if "record" in self._columns or name.isdecimal():
            return
        for heading, values in self._unread_columns():
            if len(keys := set(map(record_key, values))) > 1 and record_key(name) in keys:
                raise InputError(f"{heading!r} seems to name several recordings; head it `record`")

    def _check(self, row: TableRow) -> None:
        if any(row.cells[len(self._header.cells) :]):
            raise InputError(f"line {row.line} has more values than the header has columns")
        onset = self._text(row, "onset")
        if not onset and (self._text(row, "offset") or self._text(row, "duration")):
            raise InputError(f"line {row.line} has an end and no onset")
        for at, heading in enumerate([] if onset else self._header.cells):
            if "onset" in cells.words(heading) and cells.is_clock(row.cell(at)):
                needed = self._header.cells[self._columns["onset"]]
                raise InputError(f"line {row.line} has a time under {heading!r}, but no {needed!r}")
        if onset and "record" in self._columns and not self._text(row, "record"):
            raise InputError(f"line {row.line} names no record")

    def _span(self, row: TableRow, timeline: _Timeline) -> tuple[float, float]:
        if _DAY_FRACTION.fullmatch(text := self._text(row, "onset")):
            raise ValueError(f"{text!r} looks like a spreadsheet's time of day; write hh:mm:ss")
        onset_s = self._onset_s(row, timeline)
        offset_s = self._offset_s(row, onset_s, timeline)
        if offset_s - onset_s > LONGEST_S:
            raise ValueError("the seizure ends before it starts, or lasts over 12 hours")
        return onset_s, offset_s

    def _offset_s(self, row: TableRow, onset_s: float, timeline: _Timeline) -> float:
        """Infinite if no reading of the row's end comes after this onset."""
        if self._text(row, "offset"):
            offsets = self._readings(row, "offset", timeline)
        else:
            length_s = self._elapsed_s(row, "duration") if self._text(row, "duration") else 0.0
            offsets = [onset_s + length_s]
        return min((each for each in offsets if each >= onset_s), default=math.inf)

    def _onset_s(self, row: TableRow, timeline: _Timeline, overrun_s: float = 0.0) -> float:
        onsets = self._readings(row, "onset", timeline)
        inside = sorted({each for each in onsets if 0 <= each <= timeline.duration_s + overrun_s})
        text, date = self._text(row, "onset"), self._text(row, "date")
        elapsed = "elapsed" in cells.words(self._header.cells[self._columns["onset"]])
        if date and cells.is_clock(text) and not elapsed and (start := timeline.started_at):
            days = [
                at.date() for at in cells.dates(date if cells.is_date(date) else f"{date} 0:00")
            ]
            inside = [each for each in inside if (start + timedelta(seconds=each)).date() in days]
            text = f"{date} {text}"
        if not inside:
            length = f"{timeline.name}, which lasts {timeline.duration_s:.0f} s"
            raise ValueError(f"the onset {text!r} is outside {length}")
        if len(inside) > 1:
            raise ValueError(
                f"the onset {text!r} could be {inside[0]:g} s or {inside[1]:g} s into "
                f"{timeline.name}; write seconds, or a date as 2024-01-31 23:59:59"
            )
        return inside[0]

    def _elapsed_s(self, row: TableRow, column: str) -> float:
        text, heading = self._text(row, column), self._header.cells[self._columns[column]]
        if parts := cells.quantities_of_time(text):
            return sum(self._number(number) * unit_s for number, unit_s in parts)
        if not cells.is_clock(text):
            return self._number(text) * (cells.seconds_per_unit(heading) or 1.0)
        if text.count(":") == 1 and not text[-1].isalpha() and "mm:ss" not in heading.lower():
            raise ValueError(f"{text!r} could be hh:mm or mm:ss; write hh:mm:ss")
        return cells.clock_s(text)

    def _readings(self, row: TableRow, column: str, timeline: _Timeline) -> list[float]:
        """Each signal time that a cell could mean."""
        clock_s = timeline.clock_s
        text, heading = self._text(row, column), self._header.cells[self._columns[column]]
        if (day := _STUDY_DAY.fullmatch(text)) and clock_s is not None:
            return [(int(day[1]) - 1) * DAY_S + cells.clock_s(day[2]) - clock_s]
        if cells.is_date(text):
            if text.startswith("1970-01-"):
                return [(cells.dates(text)[0].replace(tzinfo=None) - _NO_DATE).total_seconds()]
            if timeline.started_at is None:
                raise ValueError(f"{text!r} is a date, and {timeline.name} has no start date")
            if (moments := cells.dates(text))[0].tzinfo is not None:
                raise ValueError(f"{text!r} has a time zone; write the recording's local time")
            return [(moment - timeline.started_at).total_seconds() for moment in moments]
        elapsed_s, hints = self._elapsed_s(row, column), cells.words(heading)
        of_day = "clock" in hints or text[-1].isalpha()
        if not cells.is_clock(text) or "elapsed" in hints or elapsed_s >= DAY_S:
            return [elapsed_s]
        if clock_s is None:
            if of_day:
                raise ValueError(
                    f"{text!r} is a time of day, and {timeline.name} has no start time"
                )
            return [elapsed_s]
        first_s = (elapsed_s - clock_s) % DAY_S
        days = range(int(min(timeline.duration_s, 400 * DAY_S) // DAY_S) + 1)
        return [first_s + day * DAY_S for day in days] + ([] if of_day else [elapsed_s])


def _check_not_epochs(marks: list[Mark]) -> None:
    """Rows that name no seizure, and each start as the last one ends, are no list of seizures."""
    spans = [each for each in marks if each.meaning is Meaning.SEIZURE]
    joins = sum(
        one.onset_s < one.offset_s == other.onset_s and not (one.text and other.text)
        for one, other in pairwise(spans)
    )
    if joins > max(1, len(spans) / 2):
        raise InputError(
            "its rows follow each other without a break, as sleep stages do; "
            "add an `eventType` column that names the seizures"
        )


def record_key(record: str) -> str:
    """What two spellings of one recording's name have in common."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFKC", record))[-1]
    return as_published(_SUFFIX.sub("", name.casefold().rstrip(".")))


def _find_header(head: list[TableRow]) -> tuple[TableRow, dict[str, int]]:
    """A column headed `time` is the onset only where none is headed so."""
    for onset, row in product((_COLUMNS["onset"], _SPARE_COLUMNS["onset"], _LOG_ONSET), head):
        is_title = any(
            cells.is_number(text) or re.search(r"\d[:.]\d\d", text) for text in row.cells
        )
        is_timed = onset != _LOG_ONSET or any(map(names_events, row.cells))
        if _headed(row, onset) and is_timed and not is_title:
            return row, _columns_of(row, onset)
    raise InputError("it has no header row with an `onset` column")


def _headed(header: TableRow, pattern: str) -> list[int]:
    names = ([w for w in cells.words(text) if w not in _UNIT_WORDS] for text in header.cells)
    return [at for at, name in enumerate(names) if re.fullmatch(pattern, " ".join(name))]


def _columns_of(header: TableRow, onset: str) -> dict[str, int]:
    found = {name: _headed(header, each) for name, each in (_COLUMNS | {"onset": onset}).items()}
    for name, pattern in _SPARE_COLUMNS.items():
        found[name] = found[name] or _headed(header, pattern)
    for name in ("onset", "offset"):
        words = {at: cells.words(header.cells[at]) for at in found[name]}
        if len(words) == 2:  # a date beside its time, or the time of day beside the elapsed time
            dates = [at for at in words if "date" in words[at] and "time" not in words[at]]
            times = [at for at in words if at not in dates]
            found[name] = [at for at in times if "elapsed" in words[at]] or times or dates
            if name == "onset" and times:
                found["date"] = found["date"] or dates
    for name, places in found.items():
        if len(places) > 1:
            names = " and ".join(repr(header.cells[at]) for at in places)
            raise InputError(f"{names} could each be the {name}; keep one")
    return {name: places[0] for name, places in found.items() if places}
