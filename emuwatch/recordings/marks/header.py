"""The header of a table of marks: which columns hold its times and name its recordings."""

import re
from itertools import product
from typing import NamedTuple

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.table import TableRow

EVENT = (
    r"((event|trial|annotation|marker) ?)?(type|label|name|text|code|description|value)s?"
    r"|((e[ck]g )?event|annotation|marker|mark|tag)s?|title|message|category|ereignis"
)
NOTE = r"(\w+ )?(note|comment|remark|observation|detail)s?"
_COLUMNS = {
    "onset": r"(seizure |sz |event )?(onset|start|begin)( date)?( time)?",
    "offset": r"(seizure |sz |event )?(offset|end|stop)( date)?( time)?",
    "duration": r"(seizure |sz |event )?(duration|length)",
    "record": r"(record|recording|file)( ?name| id)?",
    "patient": r"(patient|subject|participant)( id)?",
    "date": r"(seizure |sz )?date",
    "begins": r"recording start( time)?",
}
_ON_EEG = r"(seizure |sz )?(eeg|electrographic|ictal|t)"
_SPARE_COLUMNS = {
    "onset": rf"{_ON_EEG} (onset|start)( time)?|from|beginn|started",
    "offset": rf"{_ON_EEG} (offset|end|stop)( time)?|to|until|finish( time)?|ende",
    "duration": r"dur|dauer",
    "date": r"event date|datum",
}
"""Headings that serve where a table has none of the usual ones."""
_LOG_ONSET = r"(seizure |sz |event )?(date )?time(stamp)?"
_CLINICAL_ONSET = r"clinical (seizure |sz )?(onset|start)( time)?"
_UNIT_WORDS = {*cells.SECONDS_PER, "hh", "mm", "ss", "in", "elapsed", "clock"}
_CLOCK_FORMAT = re.compile(r"\b(h+:m+(:s+)?|m+:s+)\b", re.IGNORECASE)
_RUN_TOGETHER = re.compile(r"\b(onset|offset|start|end|stop)(time|date)\b")
_TURNED_ROUND = re.compile(r"(\w+) of (?:the )?(.+)|(.+) (eeg|clinical)")


class Header(NamedTuple):
    """`places` has the position of each column that was found, such as `onset`."""

    line: int
    cells: list[str]
    places: dict[str, int]

    def heading(self, column: str) -> str:
        return self.cells[self.places[column]]

    @property
    def others(self) -> dict[int, str]:
        """The headings of the other columns, by position."""
        return {at: text for at, text in enumerate(self.cells) if at not in self.places.values()}

    def text(self, row: TableRow, column: str) -> str:
        """Empty if the value is missing, or the table has no such column."""
        return cell_value(row, self.places[column]) if column in self.places else ""


def cell_value(row: TableRow, at: int) -> str:
    return "" if row.cell(at).lower() in cells.MISSING else row.cell(at)


def find_header(head: list[TableRow]) -> Header:
    """A column headed `time` is the onset only where none is headed so."""
    onsets = (_COLUMNS["onset"], _SPARE_COLUMNS["onset"], _LOG_ONSET, _CLINICAL_ONSET)
    for onset, row in product(onsets, head):
        is_title = any(
            cells.is_number(text) or re.search(r"\d[:.]\d\d", text) for text in row.cells
        )
        is_timed = onset != _LOG_ONSET or bool(_headed(row, f"{EVENT}|{NOTE}|.*seizure.*"))
        if _headed(row, onset) and is_timed and not is_title:
            return Header(row.line, row.cells, _columns_of(row, onset))
    raise InputError("it has no header row with an `onset` column")


def _name(heading: str) -> str:
    """`Time of onset (s)` and `onsettime` give `onset time`; `Onset (EEG)` gives `eeg onset`."""
    words = cells.words(_CLOCK_FORMAT.sub("", heading))
    name = _RUN_TOGETHER.sub(r"\1 \2", " ".join(w for w in words if w not in _UNIT_WORDS))
    turned = _TURNED_ROUND.fullmatch(name)
    return " ".join(filter(None, turned.groups()[::-1])) if turned else name


def _headed(header: TableRow, pattern: str) -> list[int]:
    return [at for at, text in enumerate(header.cells) if re.fullmatch(pattern, _name(text))]


def _columns_of(header: TableRow, onset: str) -> dict[str, int]:
    found = {name: _headed(header, each) for name, each in (_COLUMNS | {"onset": onset}).items()}
    for name, pattern in _SPARE_COLUMNS.items():
        found[name] = found[name] or _headed(header, pattern)
    if not (found["offset"] or found["duration"]):  # `EEG duration` goes only with `EEG onset`
        side = _name(header.cells[found["onset"][0]]).split()[0]
        found["offset"] = _headed(header, f"{side} {_COLUMNS['offset']}|ended|stopped")
        found["duration"] = _headed(header, f"{side} {_COLUMNS['duration']}")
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
