"""The columns of a table of marks that are not read, and may have been meant to be."""

import re
from typing import NamedTuple

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.marks.header import Header, cell_value
from emuwatch.recordings.marks.record_names import record_key
from emuwatch.recordings.recording import Recording
from emuwatch.recordings.suffixes import SIGNALS
from emuwatch.recordings.table import TableRow

_PATIENT = re.compile(
    r"(patient|pt|subject|participant)( ?(id|no|nr|number|name|code))?"
    r"|mrn|(hospital|nhs) (no|number)"
)
_DAY = re.compile(r"(.+ )?(date|day|night|datum)( .+)?")
_END = re.compile(r"(.+ )?(offset|end|stop|termination|dur|duration|length)( .+)?|seconds")


class Column(NamedTuple):
    at: int
    heading: str
    values: frozenset[str]

    def is_headed(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.fullmatch(" ".join(cells.words(self.heading))))


class UnreadColumns:
    """Other patients', recordings' or days' seizures must not pass for this recording's."""

    def __init__(self, header: Header, rows: list[TableRow]) -> None:
        self._places = header.places
        columns = [
            Column(at, heading, frozenset(cell_value(row, at) for row in rows) - {""})
            for at, heading in enumerate(header.cells)
        ]
        self._unread = [each for each in columns if each.at in header.others]
        self._varying = [e for e in columns if len(e.values) > 1 and "record" not in self._places]
        self._has_clocks = any(map(cells.is_clock, columns[self._places["onset"]].values))
        if any(each.is_headed(_PATIENT) or self._is(each, "patient") for each in self._varying):
            raise InputError(
                "it lists several patients; add a `record` column that names each file"
            )

    def _is(self, column: Column, name: str) -> bool:
        return column.at == self._places.get(name)

    def check_all_are_of(self, recording: Recording, notes: list[str]) -> None:
        name = recording.name
        for each in self._varying:
            is_unread, keys = each in self._unread, set(map(record_key, each.values))
            names_this = is_unread and record_key(name) in keys and not name.isdecimal()
            names_files = all(value.lower().endswith(SIGNALS) for value in each.values)
            if len(keys) > 1 and (names_this or names_files):
                raise InputError(
                    f"{each.heading!r} seems to name several recordings; head it `record`"
                )
            is_lost_date = self._is(each, "date") and recording.started_at is None
            is_day = each.is_headed(_DAY) and any(map(str.isdecimal, "".join(each.values)))
            is_other_day = is_unread and is_day and "date" not in self._places
            if self._has_clocks and (is_lost_date or is_other_day):
                notes.append(
                    f"{each.heading!r} is not used, so rows of other days may be counted; "
                    "add a `record` column that names each file"
                )

    def possible_ends(self) -> list[str]:
        """Warnings for when a seizure is left with no end."""
        if {"offset", "duration"} & set(self._places):
            return []
        return [
            f"{each.heading!r} is not read; if it ends the seizures, head it `offset` or `duration`"
            for each in self._unread
            if each.values and each.is_headed(_END)
        ]
