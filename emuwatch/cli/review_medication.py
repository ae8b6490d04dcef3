"""`emuwatch review medication`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuwatch.cli.listing import Form, plain, print_records, print_table
from emuwatch.cli.reviewer import Admission, Reviewer, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from emuwatch.store.queries.admissions import StoredAdmission

_medication = typer.Typer(help="Rescue doses, and changes in regular drugs.", no_args_is_help=True)
subcommands = typer.Typer()
subcommands.add_typer(_medication, name="medication")

Drug = Annotated[str, typer.Argument(help="Its generic name.")]
Unit = Annotated[str, typer.Option(help="mg, micrograms, g, mg/kg or ml.")]
At = Annotated[str | None, typer.Option(help="Such as '2026-03-01 22:30'. By default, now.")]
Comment = Annotated[str, typer.Option(help="Such as the route or the reason.")]
_LISTED = ("note_id", "time", "kind", "drug", "other_drug", "change", "dose", "unit", "text")


@_medication.command()
def rescue(
    admission: Admission,
    drug: Drug = "",
    dose: Annotated[float | None, typer.Argument(help="How much was given.")] = None,
    unit: Unit = "mg",
    at: At = None,
    note: Comment = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Record a dose of rescue medication."""
    entry = {"kind": "rescue_medication", "drug": drug, "text": note}
    _record(Reviewer(user, timezone), admission, at, dose, unit, entry)


@_medication.command()
def regular(
    admission: Admission,
    drug: Drug,
    change: Annotated[str, typer.Argument(help="started, increased, reduced or stopped.")],
    dose: Annotated[float | None, typer.Argument(help="The new total for a day.")] = None,
    unit: Unit = "mg",
    at: At = None,
    note: Comment = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Record a change in regular medication."""
    entry = {"kind": "regular_medication", "drug": drug, "change": change, "text": note}
    _record(Reviewer(user, timezone), admission, at, dose, unit, entry)


@_medication.command("list")
def list_medication(
    admission: Admission,
    form: Annotated[Form, typer.Option("--format", help="How to print it.")] = Form.TABLE,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """List an admission's medication, oldest first."""
    from emuwatch.store.queries.notes import notes_of

    reviewer = Reviewer(user, timezone)
    with reviewer.database() as connection:
        admission = _stay(connection, admission).admission
        given = [note for note in notes_of(connection, admission) if note.kind != "note"]
        reviewer.audit(connection, "view_notes", admission)
    zone, columns = reviewer.zone, (*_LISTED, "username")
    if form is Form.TABLE:
        rows = [(n.note_id, n.time.astimezone(zone), n.username, n.in_words()) for n in given]
        print_table([("ID", f"TIME ({zone})", "BY", "WHAT"), *rows])
    else:
        records = (asdict(note) | {"time": note.time.astimezone(zone)} for note in given)
        print_records(form, columns, [[each[name] for name in columns] for each in records])


@_medication.command()
def withdraw(
    entry: Annotated[int, typer.Argument(min=0, max=2**63 - 1, help="An id from `list`.")],
    user: User = None,
) -> None:
    """Take back an entry that was wrong."""
    from emuwatch.store.queries.notes import withdraw_note

    reviewer = Reviewer(user, "UTC")
    with reviewer.database() as connection:
        note = withdraw_note(connection, entry, user=reviewer.user)
        if note.kind == "note":
            raise InputError(f"{entry} is a note, not medication; nothing was withdrawn")
        reviewer.audit(connection, "withdraw_note", note.admission, note_id=entry)
    typer.echo(f"Withdrew {entry}. {plain(note.in_words())}")


def _record(
    reviewer: Reviewer,
    admission: str,
    when: str | None,
    dose: float | None,
    unit: str,
    entry: dict[str, Any],
) -> None:
    from emuwatch.store.queries.notes import add_note, check_time

    at = None if when is None else reviewer.moment("--at", when)
    if dose is not None:
        entry |= {"dose": dose, "unit": unit}
    with reviewer.database() as connection:
        stay = _stay(connection, admission)
        note = add_note(connection, admission, user=reviewer.user, at=at, **entry)
        check_time(stay, note.time, reviewer.zone)
        if not note.repeated:
            detail = {"note_id": note.note_id, "kind": note.kind}
            reviewer.audit(connection, "add_note", note.admission, **detail)
    done = "Already recorded" if note.repeated else "Recorded"
    time = plain(note.time.astimezone(reviewer.zone))
    typer.echo(f"{done} as {note.note_id}, at {time} {reviewer.zone}. {plain(note.in_words())}")
    if note.other_drug:
        typer.echo(
            "That drug is not in emuwatch's list, so SQL queries will not name it.", err=True
        )


def _stay(connection: "Connection", admission: str) -> "StoredAdmission":
    from emuwatch.store.queries.admissions import get_admission

    if (stay := get_admission(connection, admission)) is None:
        raise InputError(f"no admission has the id {admission!r}")
    return stay
