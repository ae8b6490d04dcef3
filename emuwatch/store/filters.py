"""The conditions of a search. Every value is bound, so typed text stays text."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, RowMapping, text

from emuwatch.errors import InputError
from emuwatch.store.typed_text import checked, searchable

MOST_ROWS = 1_000_000


def check_span(start: datetime | None, end: datetime | None) -> None:
    for time in (start, end):
        if time is not None and time.utcoffset() is None:
            raise InputError(f"the time {time.isoformat()} has no time zone")
    if start is not None and end is not None and end < start:
        raise InputError("the end is before the start")


def check_choice(what: str, value: str, choices: Iterable[str]) -> str:
    if value not in (names := list(choices)):
        raise InputError(f"no {what} is called {value!r}; choose from {', '.join(names)}")
    return str(value)


class Filter:
    def __init__(self) -> None:
        self._conditions = ["true"]
        self._values: dict[str, Any] = {}

    def add(self, condition: str, **values: Any) -> None:
        """Require a condition, unless a value for it is None."""
        if None not in values.values():
            self._conditions.append(f"({condition})")
            for name, value in values.items():
                is_text = isinstance(value, str)
                self._values[name] = checked(f"the {name}", value) if is_text else value

    def add_patient(self, patient: str | None) -> None:
        """Each word must be in the name or the record number, however either is written."""
        words = checked("the patient", patient or "", 200).replace(",", " ").split()
        self.add(
            "SELECT bool_and((strpos(searchable, word) > 0 "
            "OR strpos(however_typed(record_number), however_typed(word)) > 0) IS TRUE) "
            "FROM unnest(CAST(:words AS text[])) AS word",
            words=[searchable(word) or word for word in words] or None,
        )

    def rows(
        self, connection: Connection, select: str, order: str, limit: int | None, offset: int = 0
    ) -> list[RowMapping]:
        if (limit is not None and not 0 <= limit <= MOST_ROWS) or not 0 <= offset < 2**31:
            raise InputError(f"the limit must be from 0 to {MOST_ROWS}, and the offset 0 or more")
        where = " AND ".join(self._conditions)
        query = text(f"{select} WHERE {where} ORDER BY {order} LIMIT :limit OFFSET :offset")
        values = self._values | {"limit": limit, "offset": offset}
        return list(connection.execute(query, values).mappings())
