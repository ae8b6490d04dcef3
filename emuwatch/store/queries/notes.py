"""Notes and rescue medication, as staff enter them at the bedside."""

from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy
from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.store.arrivals import owner_of
from emuwatch.store.filters import Filter, check_choice, check_span
from emuwatch.store.typed_text import checked

KINDS = ("note", "rescue_medication")
_COLUMNS = "note_id, admission, time, kind, text, username"


@dataclass(frozen=True)
class Note:
    """A note, or a dose of rescue medication."""

    note_id: int
    admission: str
    time: datetime
    kind: str
    text: str
    username: str


def add_note(
    connection: Connection,
    admission: str,
    *,
    kind: str = "note",
    text: str = "",
    user: str,
    at: datetime | None = None,
) -> Note:
    """It may come before the recorder has heard of the admission."""
    check_span(at, None)
    checked("the admission id", admission, 64)
    if check_choice("kind of note", kind, KINDS) == "note" and not text.strip():
        raise InputError("the note is empty")
    insert = sqlalchemy.text(f"""
        INSERT INTO notes (admission, time, kind, text, username)
        VALUES (:admission, :time, :kind, :text, :user) RETURNING {_COLUMNS}
    """)
    values = {
        "admission": owner_of(connection, admission, writing=True),
        "time": at or datetime.now(UTC),
        "kind": kind,
        "text": checked("the note", text.strip()),
        "user": checked("the user's name", user, 200),
    }
    return Note(*connection.execute(insert, values).one())


def notes_of(
    connection: Connection,
    admission: str,
    start: datetime | None = None,
    end: datetime | None = None,
) -> list[Note]:
    """Oldest first, without those that were withdrawn."""
    check_span(start, end)
    wanted = Filter()
    wanted.add("admission = :admission AND withdrawn_at IS NULL", admission=admission)
    wanted.add("time >= :start", start=start)
    wanted.add("time <= :end", end=end)
    rows = wanted.rows(connection, f"SELECT {_COLUMNS} FROM notes", "time, note_id", None)
    return [Note(**row) for row in rows]


def withdraw_note(connection: Connection, note_id: int, *, user: str) -> Note:
    """Hide one that was entered by mistake. It stays in the table, with who withdrew it."""
    update = sqlalchemy.text(f"""
        UPDATE notes SET withdrawn_at = now(), withdrawn_by = :user
        WHERE note_id = :id AND withdrawn_at IS NULL RETURNING {_COLUMNS}
    """)
    values = {"id": note_id, "user": checked("the user's name", user, 200)}
    if (row := connection.execute(update, values).first()) is None:
        raise InputError(f"no note has the id {note_id}")
    return Note(*row)
