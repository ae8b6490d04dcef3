"""The header of a table of marks: which columns hold its times and name its recordings."""

import re
from itertools import product
from typing import NamedTuple

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.marks.column import cell_value, names_events
from emuwatch.recordings.table import TableRow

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


class Header(NamedTuple):
    """`places` has the position of each column that was found, such as `onset`."""

    line: int
    cells: list[str]
    places: dict[str, int]

    def heading(self, column: str) -> str:
        return self.cells[self.places[column]]

    def text(self, row: TableRow, column: str) -> str:
        """Empty if the value is missing, or the table has no such column."""
        return cell_value(row, self.places[column]) if column in self.places else ""


def find_header(head: list[TableRow]) -> Header:
    """A column headed `time` is the onset only where none is headed so."""
    for onset, row in product((_COLUMNS["onset"], _SPARE_COLUMNS["onset"], _LOG_ONSET), head):
        is_title = any(
            cells.is_number(text) or re.search(r"\d[:.]\d\d", text) for text in row.cells
        )
        is_timed = onset != _LOG_ONSET or any(map(names_events, row.cells))
        if _headed(row, onset) and is_timed and not is_title:
            return Header(row.line, row.cells, _columns_of(row, onset))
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
