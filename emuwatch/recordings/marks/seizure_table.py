"""Tables of seizures or of events, and their times in a recording."""

import re
from collections import Counter
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.marks.forms import Meaning
from emuwatch.recordings.marks.header import cell_value, find_header
from emuwatch.recordings.marks.labels import NO_LABELS, SeizureLabels, other_readings
from emuwatch.recordings.marks.pairing import Mark, Marked, MarkedSeizure, listing, pair
from emuwatch.recordings.marks.published import patient_in, read_published
from emuwatch.recordings.marks.record_names import record_key
from emuwatch.recordings.marks.row_times import OutsideError, RowTimes, Timeline
from emuwatch.recordings.marks.row_types import RowTypes
from emuwatch.recordings.marks.unread import UnreadColumns
from emuwatch.recordings.recording import Recording, reading
from emuwatch.recordings.table import HEAD_ROWS, Table, TableRow, read_lines

_NAMED_A_LIST = re.compile(r"seizures|(seizure|sz).?(list|table|times)", re.IGNORECASE)
_OVERRUN_S = 600.0
_MAX_BYTES = 16 * 2**20


class SeizureTable:
    """With no `record` column, every row is of the one recording."""

    def __init__(self, path: Path | str, labels: SeizureLabels = NO_LABELS) -> None:
        self.path, self._labels = Path(path), labels
        with reading(self.path):
            if self.path.stat().st_size > _MAX_BYTES:
                raise InputError("it is over the limit of 16 MiB for a seizure table")
            raw = self.path.read_bytes()
            is_wide = b"\0" in raw  # UTF-16, which a table knows by itself
            encoding = None if is_wide else labels.encoding_of(raw)
            self._other_readings = "" if encoding or is_wide else other_readings(raw)
            published = read_published(read_lines(self.path))
            self.is_published = published is not None
            """A public corpus's list, of whose recordings a user may have only some."""
            self._warnings = published.warnings if published else {}
            if published:
                rows, delimiter = published.rows, ","
            else:
                table = Table(self.path, encoding)
                rows, delimiter = list(table.rows()), table.delimiter
            self._header = find_header(rows[:HEAD_ROWS])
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
                self._header = self._header._replace(cells=headings)
            self._times = RowTimes(self._header, self._rows, delimiter)
            for row in self._rows:
                self._check(row)
            self._unread = UnreadColumns(self._header, self._rows)
            self._types = RowTypes(
                self._header,
                [row for row in self._rows if self._header.text(row, "onset")],
                labels,
                is_named=bool(_NAMED_A_LIST.search(self.path.stem)),
            )

    def _is_comment(self, row: TableRow) -> bool:
        """`#2 seizure` under a heading is a value."""
        onset = row.cell(self._header.places["onset"])
        is_timed = cells.is_number(onset) or cells.is_clock(onset) or cells.is_date(onset)
        return row.is_comment and not (is_timed and 0 not in self._header.places.values())

    @property
    def records(self) -> list[str]:
        """The recordings that it names, in its own order and spelling."""
        names = filter(None, (self._header.text(row, "record") for row in self._rows))
        return list({record_key(name): name for name in names}.values())

    def covers(self, name: str) -> bool:
        return "record" not in self._header.places or bool(self._rows_of(name))

    def patient_of(self, name: str) -> str | None:
        """From the `patient` column, or from a name such as `sub-07_ecg`."""
        patients = (self._header.text(row, "patient") for row in self._rows_of(name))
        return next(filter(None, patients), None) or patient_in(name)

    def start_of(self, name: str) -> datetime | None:
        """When the recording began, by SzCORE's `dateTime`."""
        if not (starts := {self._under(row, "datetime") for row in self._rows_of(name)} - {""}):
            return None
        try:
            (start,) = {moment for text in starts for moment in cells.dates(text)}
        except ValueError:
            raise InputError(
                f"{self.path}: its `dateTime`, such as {min(starts)!r}, is not one clear date and "
                "time; give the recording's start (--start)"
            ) from None
        return start

    def _under(self, row: TableRow, heading: str) -> str:
        others = self._header.others.items()
        places = (at for at, text in others if "".join(cells.words(text)) == heading)
        return next((cell_value(row, at) for at in places), "")

    def seizures_in(self, recording: Recording) -> list[MarkedSeizure]:
        """In order. Times of day and dates are counted from the recording's start."""
        return self.marks_in(recording).seizures

    def marks_in(self, recording: Recording, zero_s: float | None = None) -> Marked:
        """Rows that may have been meant as seizures are named in the recording's warnings.

        With `zero_s` it is a stay, and the table's seconds count from that far into it. A row
        outside it is then no error.
        """
        outside = {}
        marks, notes, unread = [], list[str](), Counter[str]()
        with reading(self.path):
            self._unread.check_all_are_of(recording, notes)
            for row in self._rows_of(recording.name):
                if self._header.text(row, "onset"):
                    said = self._types.of(row, unread)
                    try:
                        marks.append(self._mark(row, said, recording, zero_s, notes))
                    except ValueError as error:
                        if zero_s is None or not isinstance(error, OutsideError):
                            raise InputError(f"line {row.line}: {error}") from None
                        if said[1] is Meaning.SEIZURE:
                            cells_of = (self._header.text(row, name) for name in ("date", "onset"))
                            outside[row.line] = " ".join(filter(None, cells_of))
                elif text := self._types.untimed(row):
                    marks.append(Mark(0.0, 0.0, f"{text}, with no onset", Meaning.LEFT_OUT))
            _check_not_epochs(marks)
        marked = pair(marks, self.path.name, self._other_readings)
        marked.outside = outside
        marked.is_complete = bool(marked.seizures) or not marked.doubtful
        if any(each.offset_s == each.onset_s for each in marked.seizures):
            notes += self._unread.possible_ends()
        notes += marked.warnings()
        if not (marked.is_complete or self._types.is_bids or self._labels.onsets):
            notes.append("if every row is a seizure, head the onsets `seizure onset`")
        if unread:
            notes.append(f"{listing(unread)} not read; check that those rows are seizures")
        recording.warnings += [f"{self.path.name}: {note}" for note in dict.fromkeys(notes)]
        return marked

    def _mark(
        self,
        row: TableRow,
        said: tuple[str, Meaning],
        recording: Recording,
        zero_s: float | None,
        notes: list[str],
    ) -> Mark:
        text, meaning = said
        timeline = Timeline(
            recording.name, recording.started_at, recording.clock_s, recording.duration_s
        )._replace(
            zone=recording.zone, zero_s=zero_s or 0.0, start_in_doubt=recording.start_in_doubt
        )
        if meaning is Meaning.SEIZURE:
            if zero_s is None:
                timeline = timeline._replace(clock_s=self._times.clock_s(row, recording, notes))
            onset_s, offset_s = self._times.span(row, timeline)
            if row.line in self._warnings:
                notes.append(self._warnings[row.line])
            if offset_s > recording.duration_s + _OVERRUN_S:
                notes.append(f"the seizure of line {row.line} ends long after the recording")
            vigilance, kind = self._under(row, "vigilance"), self._types.type_of(row)
            return Mark(onset_s, offset_s, text, meaning, vigilance, row.line, kind)
        if meaning in (Meaning.END, Meaning.BARE_END):
            try:
                at_s = self._times.onset_s(row, timeline, _OVERRUN_S)
            except ValueError:
                if meaning is Meaning.END:
                    raise
            else:
                return Mark(at_s, at_s, text, meaning)
        return Mark(0.0, 0.0, text, meaning)  # its time does not matter, and may be anything

    def _rows_of(self, name: str) -> list[TableRow]:
        if "record" not in self._header.places:
            return self._rows
        return [
            row
            for row in self._rows
            if record_key(self._header.text(row, "record")) == record_key(name)
        ]

    def _check(self, row: TableRow) -> None:
        if any(row.cells[len(self._header.cells) :]):
            raise InputError(f"line {row.line} has more values than the header has columns")
        onset = self._header.text(row, "onset")
        if not onset and (self._header.text(row, "offset") or self._header.text(row, "duration")):
            raise InputError(f"line {row.line} has an end and no onset")
        for at, heading in enumerate([] if onset else self._header.cells):
            if "onset" in cells.words(heading) and cells.is_clock(row.cell(at)):
                needed = self._header.heading("onset")
                raise InputError(f"line {row.line} has a time under {heading!r}, but no {needed!r}")
        if onset and "record" in self._header.places and not self._header.text(row, "record"):
            raise InputError(f"line {row.line} names no record")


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
