"""Notes and medication, as staff enter them."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, Literal, get_args

import sqlalchemy
from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.store.arrivals import owner_of
from emuwatch.store.filters import Filter, check_choice, check_span
from emuwatch.store.queries.admissions import StoredAdmission
from emuwatch.store.queries.drugs import DoseChange, Unit, known_drug
from emuwatch.store.typed_text import checked

Kind = Literal["note", "rescue_medication", "regular_medication"]

_LARGEST_DOSE = 100_000
_CLOCKS_DIFFER = timedelta(minutes=1)
_RETRIED_WITHIN = timedelta(minutes=1)


@dataclass(frozen=True)
class Note:
    """A note, a dose of rescue medication, or a change in regular medication."""

    note_id: int
    admission: str
    time: datetime
    kind: str
    text: str
    username: str
    drug: str | None = None
    """Its generic name, if it is a known one."""
    other_drug: str | None = None
    """As it was typed, if not."""
    dose: float | None = None
    """For regular medication, the new total for a day."""
    unit: str | None = None
    change: str | None = None

    def in_words(self, *, typed: bool = True) -> str:
        """Without `typed`, it holds nothing that could name the patient."""
        text = self.text if typed else ""
        if self.kind == "note":
            return text
        drug = self.drug or (self.other_drug and (self.other_drug if typed else "another drug"))
        dose = f"{self.dose:g} {self.unit}" if self.dose else None
        if self.change:
            title = "Regular medication"
            dose = dose and f"{'at' if self.change == 'started' else 'to'} {dose} a day"
        else:
            title = "Rescue medication"
        given = " ".join(filter(None, (drug, self.change, dose)))
        details = "; ".join(filter(None, (given, text)))
        return f"{title}: {details}" if details else f"{title}."


@dataclass(frozen=True)
class SavedNote(Note):
    """What was recorded."""

    repeated: bool = False
    """The very same was there already, so nothing was added."""


_COLUMNS = ", ".join(each.name for each in fields(Note))


def add_note(
    connection: Connection,
    admission: str,
    *,
    kind: str = "note",
    text: str = "",
    user: str,
    at: datetime | None = None,
    drug: str = "",
    dose: float | None = None,
    unit: str | None = None,
    change: str | None = None,
) -> SavedNote:
    """It may come before the recorder has heard of the admission.

    The same entry for the same time is kept once, as is the same medication with no time given
    within a minute.
    """
    check_span(at, None)
    checked("the admission id", admission, 64)
    entry = {
        "kind": check_choice("kind of note", kind, get_args(Kind)),
        "text": checked("the note", text.strip()),
        **_medication(kind, checked("the drug", drug.strip(), 100), dose, unit, change),
    }
    if kind == "note" and not entry["text"]:
        raise InputError("the note is empty")
    time = at or datetime.now(UTC)
    near = _RETRIED_WITHIN if at is None and kind != "note" else timedelta(0)
    values = entry | {
        "admission": owner_of(connection, admission, writing=True),
        "time": time,
        "since": time - near,
        "until": time + near,
        "user": checked("the user's name", user, 200),
    }
    lock = "SELECT pg_advisory_xact_lock(hashtext('emuwatch notes'), hashtext(:admission))"
    connection.execute(sqlalchemy.text(lock), values)
    names, given = ", ".join(entry), ", ".join(f":{name}" for name in entry)
    same = sqlalchemy.text(f"""
        SELECT {_COLUMNS} FROM notes
        WHERE admission = :admission AND withdrawn_at IS NULL AND time BETWEEN :since AND :until
            AND ({names}) IS NOT DISTINCT FROM ({given})
    """)
    if row := connection.execute(same, values).mappings().first():
        return SavedNote(**row, repeated=True)
    insert = sqlalchemy.text(f"""
        INSERT INTO notes (admission, time, username, {names})
        VALUES (:admission, :time, :user, {given}) RETURNING {_COLUMNS}
    """)
    return SavedNote(*connection.execute(insert, values).one())


def _medication(
    kind: str, drug: str, dose: float | None, unit: str | None, change: str | None
) -> dict[str, Any]:
    """A rescue dose needs no detail, since it may be recorded in the middle of a seizure."""
    if kind == "note" and (drug or dose is not None or unit):
        raise InputError("a note has no drug or dose; record it as medication")
    if kind == "regular_medication":
        if change is None or not drug:
            raise InputError("say which drug it is, and how it changed")
        if check_choice("change", change, get_args(DoseChange)) == "stopped" and dose is not None:
            raise InputError("a drug that is stopped has no dose")
    elif change is not None:
        raise InputError(f"only regular medication can be {change}")
    if (dose is None) != (unit is None):
        raise InputError("give a dose together with its unit")
    if dose is not None and not 0 < dose <= _LARGEST_DOSE:
        raise InputError(f"the dose is {dose:g}; it must be above 0 and at most {_LARGEST_DOSE}")
    known = known_drug(drug)
    return {
        "drug": known,
        "other_drug": None if known else drug or None,
        "dose": dose,
        "unit": None if unit is None else check_choice("unit", unit, get_args(Unit)),
        "change": change,
    }


def check_time(stay: StoredAdmission | None, at: datetime, zone: tzinfo) -> None:
    """Refuse a time that is in the future or outside the admission, if that is stored yet."""

    def refuse(why: str, limit: datetime) -> InputError:
        given, bound = (f"{each.astimezone(zone):%d %b %Y %H:%M}" for each in (at, limit))
        return InputError(f"{given} is {why} {bound} ({zone})")

    now = datetime.now(UTC)
    last_signal_at = stay.last_signal_at if stay else None  # a fast replay runs ahead of the clock
    if at > max(now, last_signal_at or now) + _CLOCKS_DIFFER:
        raise refuse("in the future; it is now", now)
    if stay is None:
        return
    began_at = min(filter(None, (stay.from_at, stay.first_signal_at)), default=at)
    if at < began_at - _CLOCKS_DIFFER:
        raise refuse("before the admission, which began on", began_at)
    ended_at = stay.until_at and max(stay.until_at, last_signal_at or stay.until_at)
    if ended_at and at > ended_at + _CLOCKS_DIFFER:
        raise refuse("after the admission, which ended on", ended_at)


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
