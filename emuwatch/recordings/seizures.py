"""When the seizures in a recording were: seizure tables and BIDS events files."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.recording import DAY_S, Recording, reading
from emuwatch.recordings.table import Row, Table

_COLUMNS = {
    "onset": r"(seizure |sz )?(onset|start|begin)( date)?( time)?",
    "offset": r"(seizure |sz )?(offset|end|stop)( date)?( time)?",
    "duration": r"(seizure |sz )?(duration|length)",
    "record": r"(record|recording|file)( ?name| id)?",
    "patient": r"(patient|subject|participant)( id)?",
    "type": r"(event|trial) ?type",
    "date": r"(seizure |sz )?date",
}
_LOOSE_TYPE_HEADINGS = {"type", "event", "label", "annotation", "value"}
_BACKGROUND_TYPES = {"bckg", "impd"}
_UNIT_WORDS = {*cells.SECONDS_PER, "hh", "mm", "ss", "in", "elapsed", "clock"}
_SEIZURE_TYPE = re.compile(r"^sz|seiz", re.IGNORECASE)
_NOT_A_SEIZURE = re.compile(
    r"\b(no|non|not|pre|post)[-_ ]?seiz|(^sz|seizure)[-_ ]?(end|offset|stop|free)", re.IGNORECASE
)
_SUFFIX = re.compile(r"\.(hea|edf|bdf|csv|tsv|txt|dat|atr|ari)$")
_TABLE_NAMES = ("seizures.tsv", "seizures.csv")
_MAX_BYTES = 16 * 2**20


@dataclass(frozen=True, order=True)
class MarkedSeizure:
    """In the recording's signal time. With no end in the table, `offset_s` is `onset_s`."""

    onset_s: float
    offset_s: float
    kind: str = field(default="", compare=False)
    """Its type, in the table's own words."""


class SeizureTable:
    """A row for each seizure. With no `record` column, every row is of the one recording."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        with reading(self.path):
            if self.path.stat().st_size > _MAX_BYTES:
                raise InputError("it is over the limit of 16 MiB for a seizure table")
            table = Table(self.path)
            self._header, self._columns = _find_header(table.head)
            self._rows = [
                row
                for row in table.rows()
                if row.line > self._header.line
                and not row.is_comment
                and row.cells != self._header.cells
                and row.cells[0].casefold().rstrip(":") != "total"
            ]
            if self._rows and cells.are_units(self._rows[0].cells):
                headings = cells.with_units(self._header.cells, self._rows.pop(0).cells)
                self._header = Row(self._header.line, headings)
            times = [self._text(row, name) for row in self._rows for name in list(_COLUMNS)[:3]]
            self._number = cells.Numbers(times, table.delimiter)
            for row in self._rows:
                self._check(row)
            self._check_columns()

    @property
    def records(self) -> list[str]:
        """The recordings that it names, in its own order and spelling."""
        names = filter(None, (self._text(row, "record") for row in self._rows))
        return list({_key(name): name for name in names}.values())

    def patient_of(self, name: str) -> str | None:
        """From the `patient` column, or from a BIDS name's `sub-` part."""
        for row in self._rows_of(name):
            if patient := self._text(row, "patient"):
                return patient
        return found[0] if (found := re.match(r"sub-[^_]+", name)) else None

    def seizures_in(self, recording: Recording) -> list[MarkedSeizure]:
        """In order. Times of day and dates are counted from the recording's start.

        Types of event that are left out are named in the recording's warnings.
        """
        found = set()
        rows = self._rows_of(recording.name)
        kinds = {self._text(row, "type") for row in rows} - _BACKGROUND_TYPES - {""}
        if others := sorted(kind for kind in kinds if not _names_a_seizure(kind)):
            recording.warnings.append(
                f"{self.path.name}: {', '.join(repr(kind[:40]) for kind in others[:8])} not "
                "counted; a seizure's type must start with `sz` or contain `seiz`"
            )
        with reading(self.path):
            self._check_no_column_names(recording.name)
            for row in filter(self._is_seizure, rows):
                try:
                    found.add(self._seizure(row, recording))
                except ValueError as error:
                    raise InputError(f"line {row.line}: {error}") from None
        return sorted(found)

    def _text(self, row: Row, column: str) -> str:
        text = row.cell(self._columns[column]) if column in self._columns else ""
        return "" if text.lower() in cells.MISSING else text

    def _rows_of(self, name: str) -> list[Row]:
        if "record" not in self._columns:
            return self._rows
        return [row for row in self._rows if _key(self._text(row, "record")) == _key(name)]

    def _is_seizure(self, row: Row) -> bool:
        kind = self._text(row, "type")
        return bool((not kind or _names_a_seizure(kind)) and self._text(row, "onset"))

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

    def _check_columns(self) -> None:
        """Other events, and other people's seizures, must not pass for this patient's seizures."""
        patients = {self._text(row, "patient") for row in self._rows} - {""}
        if len(patients) > 1 and "record" not in self._columns:
            raise InputError(
                "it lists several patients; add a `record` column that names each file"
            )
        for heading, values in [] if "type" in self._columns else self._unread_columns():
            others = sorted(value for value in values if not _names_a_seizure(value))
            if heading.casefold() in _LOOSE_TYPE_HEADINGS and 0 < len(others) < len(values):
                raise InputError(
                    f"{others[0][:40]!r} under {heading!r} may not be a seizure; head the column "
                    "`eventType` to count only the rows that say so, or `seizure type` to count all"
                )

    def _check_no_column_names(self, name: str) -> None:
        if "record" in self._columns or name.isdecimal():
            return
        for heading, values in self._unread_columns():
            if len(keys := set(map(_key, values))) > 1 and _key(name) in keys:
                raise InputError(f"{heading!r} seems to name several recordings; head it `record`")

    def _check(self, row: Row) -> None:
        if any(row.cells[len(self._header.cells) :]):
            raise InputError(f"line {row.line} has more values than the header has columns")
        onset = self._text(row, "onset")
        if not onset and (self._text(row, "offset") or self._text(row, "duration")):
            raise InputError(f"line {row.line} has an end and no onset")
        if onset and "record" in self._columns and not self._text(row, "record"):
            raise InputError(f"line {row.line} names no record")

    def _seizure(self, row: Row, recording: Recording) -> MarkedSeizure:
        onsets = self._readings(row, "onset", recording)
        if self._text(row, "offset"):
            offsets = self._readings(row, "offset", recording)
        else:
            length_s = self._elapsed_s(row, "duration") if self._text(row, "duration") else 0.0
            offsets = [onset_s + length_s for onset_s in onsets]
        inside = sorted({each for each in onsets if 0 <= each <= recording.duration_s})
        text, date = self._text(row, "onset"), self._text(row, "date")
        elapsed = "elapsed" in cells.words(self._header.cells[self._columns["onset"]])
        if date and cells.is_clock(text) and not elapsed and (start := recording.started_at):
            days = [
                at.date() for at in cells.dates(date if cells.is_date(date) else f"{date} 0:00")
            ]
            inside = [each for each in inside if (start + timedelta(seconds=each)).date() in days]
            text = f"{date} {text}"
        if not inside:
            length = f"{recording.name}, which lasts {recording.duration_s:.0f} s"
            raise ValueError(f"the onset {text!r} is outside {length}")
        if len(inside) > 1:
            raise ValueError(
                f"the onset {text!r} could be {inside[0]:g} s or {inside[1]:g} s into "
                f"{recording.name}; write seconds, or a date as 2024-01-31 23:59:59"
            )
        offset_s = min((each for each in offsets if each >= inside[0]), default=math.inf)
        if offset_s - inside[0] > DAY_S / 2:
            raise ValueError("the seizure ends before it starts, or lasts over 12 hours")
        return MarkedSeizure(inside[0], offset_s, self._text(row, "type"))

    def _elapsed_s(self, row: Row, column: str) -> float:
        text, heading = self._text(row, column), self._header.cells[self._columns[column]]
        if not cells.is_clock(text):
            return self._number(text) * (cells.seconds_per_unit(heading) or 1.0)
        if text.count(":") == 1 and not text[-1].isalpha() and "mm:ss" not in heading.lower():
            raise ValueError(f"{text!r} could be hh:mm or mm:ss; write hh:mm:ss")
        return cells.clock_s(text)

    def _readings(self, row: Row, column: str, recording: Recording) -> list[float]:
        """Each signal time that a cell could mean."""
        text, heading = self._text(row, column), self._header.cells[self._columns[column]]
        if cells.is_date(text):
            if recording.started_at is None:
                raise ValueError(f"{text!r} is a date, and {recording.name} has no start date")
            if (moments := cells.dates(text))[0].tzinfo is not None:
                raise ValueError(f"{text!r} has a time zone; write the recording's local time")
            return [(moment - recording.started_at).total_seconds() for moment in moments]
        elapsed_s, hints = self._elapsed_s(row, column), cells.words(heading)
        of_day = "clock" in hints or text[-1].isalpha()
        if not cells.is_clock(text) or "elapsed" in hints or elapsed_s >= DAY_S:
            return [elapsed_s]
        if recording.clock_s is None:
            if of_day:
                raise ValueError(
                    f"{text!r} is a time of day, and {recording.name} has no start time"
                )
            return [elapsed_s]
        first_s = (elapsed_s - recording.clock_s) % DAY_S
        days = range(int(min(recording.duration_s, 400 * DAY_S) // DAY_S) + 1)
        return [first_s + day * DAY_S for day in days] + ([] if of_day else [elapsed_s])


def _names_a_seizure(kind: str) -> bool:
    return bool(_SEIZURE_TYPE.search(kind) and not _NOT_A_SEIZURE.search(kind))


def _key(record: str) -> str:
    name = re.split(r"[/\\]", unicodedata.normalize("NFKC", record))[-1]
    return _SUFFIX.sub("", name.casefold().rstrip("."))


def _find_header(head: list[Row]) -> tuple[Row, dict[str, int]]:
    for row in head:
        columns: dict[str, list[int]] = {}
        for index, heading in enumerate(row.cells):
            name = " ".join(word for word in cells.words(heading) if word not in _UNIT_WORDS)
            for column, pattern in _COLUMNS.items():
                if re.fullmatch(pattern, name):
                    columns.setdefault(column, []).append(index)
        is_title = any(cells.is_date(text) or cells.is_clock(text) for text in row.cells)
        if "onset" in columns and not is_title:
            for column, found in columns.items():
                if len(found) > 1:
                    names = " and ".join(repr(row.cells[index]) for index in found)
                    raise InputError(f"{names} could each be the {column}; keep one")
            return row, {column: found[0] for column, found in columns.items()}
    raise InputError("it has no header row with an `onset` column")


def find_seizure_table(recording_path: Path | str) -> Path | None:
    """A recording's BIDS events file, or else `seizures.tsv` or `seizures.csv` in its folder."""
    path = Path(recording_path).absolute()
    events = f"{path.stem.rpartition('_')[0] or path.stem}_events.tsv"
    places = [
        path.with_name(f"{path.stem}_events.tsv"),
        path.with_name(events),
        *(path.parent.parent / modality / events for modality in ("eeg", "ieeg", "ecg")),
        *(path.with_name(name) for name in _TABLE_NAMES),
    ]
    return next((place for place in places if place.is_file()), None)
