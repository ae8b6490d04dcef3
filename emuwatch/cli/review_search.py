"""`emuwatch review admissions`, `alarms`, `labels`, `seizures`, `history` and `show`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuwatch.cli.listing import Form, print_json, print_records, print_table
from emuwatch.cli.reviewer import Admission, From, Reviewer, To, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance
    from sqlalchemy import Connection

subcommands = typer.Typer()

Patient = Annotated[str | None, typer.Option(help="Words of the name, or the record number.")]
Bed = Annotated[str | None, typer.Option(help="The bed's name.")]
Limit = Annotated[int, typer.Option(min=0, max=999_999, help="The most rows to list. 0 is all.")]
Shape = Annotated[Form, typer.Option("--format", help="CSV and JSON have every column.")]

_ADMISSION_HEADINGS = {
    "admission": "Admission",
    "name": "Patient",
    "record_number": "Number",
    "bed": "Bed",
    "from_at": "From",
    "until_at": "Until",
    "origin": "Signal",
}
_ALARM_HEADINGS = {
    "alarm_id": "Alarm",
    "raised_at": "Raised",
    "bed": "Bed",
    "name": "Patient",
    "kind": "Kind",
    "paged_in_words": "Paged",
    "verdict": "Label",
    "origin": "Signal",
    "reason": "Reason",
}
_LABEL_HEADINGS = {
    "event_id": "Event",
    "kind": "Kind",
    "onset_at": "From",
    "offset_at": "To",
    "verdict": "Label",
    "labelled_by": "By",
    "note": "Note",
}
_SEIZURE_HEADINGS = {
    "seizure_id": "Seizure",
    "time": "Time",
    "confirmed": "Confirmed",
    "onset_at": "Onset",
    "end_at": "End",
    "duration_s": "Seconds",
    "detected": "Detected",
    "marked_by": "Marked by",
    "note": "Note",
}
_REVISION_HEADINGS = {
    "seizure_id": "Seizure",
    "revision": "Revision",
    "act": "Act",
    "revised_by": "By",
    "revised_at": "At",
    "state": "State",
    "onset_at": "Onset",
    "end_at": "End",
    "type": "Type",
}
_SIGNAL_TIMES = ("onset_s", "raised_s", "ended_s")
_REPEATED = ("event_id", "alarm_id", "kind", "admission")


@subcommands.command()
def admissions(
    patient: Patient = None,
    bed: Bed = None,
    start: From = None,
    end: To = None,
    limit: Limit = 50,
    form: Shape = Form.TABLE,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Find admissions, newest first."""
    from emuwatch.store.queries.admissions import StoredAdmission, search_admissions

    reviewer = Reviewer(user, timezone)
    first, last = reviewer.span(start, end)
    with reviewer.database() as connection:
        found = search_admissions(
            connection, patient=patient, bed=bed, start=first, end=last, limit=_one_more(limit)
        )
        shown = found[: limit or None]
        reviewer.audit(connection, "search_admissions", admissions=[a.admission for a in shown])
    _list(reviewer, form, StoredAdmission, _ADMISSION_HEADINGS, shown, len(found))


@subcommands.command()
def alarms(
    patient: Patient = None,
    admission: Annotated[str | None, typer.Option(help="An admission's id.")] = None,
    bed: Bed = None,
    start: From = None,
    end: To = None,
    kind: Annotated[
        list[str] | None, typer.Option(help="Such as seizure, or seizure,asystole.")
    ] = None,
    label: Annotated[str | None, typer.Option(help="true, false, artefact or unlabelled.")] = None,
    paged: Annotated[
        bool | None, typer.Option("--paged/--not-paged", help="Whether it called for a page.")
    ] = None,
    limit: Limit = 50,
    form: Shape = Form.TABLE,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Find alarms, newest first."""
    from emuwatch.store.queries.alarms import StoredAlarm, search_alarms

    reviewer = Reviewer(user, timezone)
    first, last = reviewer.span(start, end)
    with reviewer.database() as connection:
        found = search_alarms(
            connection,
            patient=patient,
            admission=admission,
            bed=bed,
            start=first,
            end=last,
            kinds=[name.strip() for names in kind or [] for name in names.split(",")],
            verdict=label,
            paged=paged,
            limit=_one_more(limit),
        )
        shown = found[: limit or None]
        seen = sorted({alarm.admission for alarm in shown if alarm.admission})
        reviewer.audit(connection, "search_alarms", admissions=seen)
    _list(reviewer, form, StoredAlarm, _ALARM_HEADINGS, shown, len(found))


@subcommands.command()
def labels(
    admission: Admission, form: Shape = Form.TABLE, timezone: Zone = None, user: User = None
) -> None:
    """List an admission's labels and the seizures that were added to it."""
    from emuwatch.store.queries.labels import Label, current_labels

    _list_of(admission, Reviewer(user, timezone), form, current_labels, Label, _LABEL_HEADINGS)


@subcommands.command()
def seizures(
    admission: Admission, form: Shape = Form.TABLE, timezone: Zone = None, user: User = None
) -> None:
    """List an admission's seizures. A time that no clinician has set is left empty."""
    from emuwatch.store.queries.seizures import StoredSeizure, seizures_of

    _list_of(
        admission, Reviewer(user, timezone), form, seizures_of, StoredSeizure, _SEIZURE_HEADINGS
    )


@subcommands.command()
def history(
    admission: Admission, form: Shape = Form.TABLE, timezone: Zone = None, user: User = None
) -> None:
    """List every revision of an admission's seizures, those that were removed or joined too."""
    from emuwatch.store.queries.seizure_history import SeizureRevision, revisions_of

    reviewer = Reviewer(user, timezone)
    _list_of(admission, reviewer, form, revisions_of, SeizureRevision, _REVISION_HEADINGS)


@subcommands.command()
def show(
    alarm: Annotated[str, typer.Argument(help="An id from `emuwatch review alarms`.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a script.")] = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Show one alarm, with the heart rate and scores around it, its pages and its labels."""
    from emuwatch.review.alarm_context import context_of
    from emuwatch.store.queries.alarms import deliveries_of, get_alarm
    from emuwatch.store.queries.labels import label_history

    reviewer = Reviewer(user, timezone)
    with reviewer.database() as connection:
        if (found := get_alarm(connection, alarm)) is None:
            raise InputError(f"no alarm has the id {alarm!r}")
        rate, scores = context_of(connection, found)
        tables: dict[str, Sequence[DataclassInstance]] = {
            "scores": scores,
            "deliveries": deliveries_of(connection, alarm),
            "labels": label_history(connection, alarm),
        }
        reviewer.audit(connection, "view_alarm", found.admission, alarm_id=alarm)
    facts = _fields(reviewer, found) | rate
    lists = {name: [_fields(reviewer, row) for row in rows] for name, rows in tables.items()}
    if as_json:
        print_json(facts | lists)
        return
    facts |= {"detectors": " ".join(found.detectors), "paged": found.paged_in_words}
    for attempt in lists["deliveries"]:
        if attempt.pop("shadow"):
            attempt["delivered"] = "not sent (shadow)"
    facts = {name: round(v, 1) if isinstance(v, float) else v for name, v in facts.items()}
    print_table([(name, value) for name, value in facts.items() if name not in _SIGNAL_TIMES])
    for name, rows in lists.items():
        typer.echo(f"\n{name.capitalize()}:{'' if rows else ' none'}")
        if rows:
            columns = [column for column in rows[0] if column not in _REPEATED]
            print_table([columns, *([row[column] for column in columns] for row in rows)])
    typer.echo(f"\nTimes are in {reviewer.zone}.")


def _one_more(limit: int) -> int | None:
    return limit + 1 if limit else None


def _fields(reviewer: Reviewer, row: "DataclassInstance") -> dict[str, Any]:
    from emuwatch.review.exports.csv_tables import cells_of

    columns = [field.name for field in fields(row)]
    return dict(zip(columns, cells_of(row, columns, reviewer.zone), strict=True))


def _list_of(
    admission: str,
    reviewer: Reviewer,
    form: Form,
    read: Callable[["Connection", str], Sequence[object]],
    kind: type["DataclassInstance"],
    headings: Mapping[str, str],
) -> None:
    from emuwatch.review.stay import open_stay

    with reviewer.database() as connection:
        open_stay(connection, admission, reviewer.zone.key)
        found = read(connection, admission)
        reviewer.audit(connection, "view_admission", admission)
    _list(reviewer, form, kind, headings, found, len(found))


def _list(
    reviewer: Reviewer,
    form: Form,
    kind: type["DataclassInstance"],
    headings: Mapping[str, str],
    rows: Sequence[object],
    found: int,
) -> None:
    from emuwatch.review.exports.csv_tables import cells_of

    columns = list(headings) if form is Form.TABLE else [field.name for field in fields(kind)]
    cells = [cells_of(row, columns, reviewer.zone) for row in rows]
    if form is not Form.TABLE:
        print_records(form, columns, cells)
    elif rows:
        zone = f" ({reviewer.zone})"
        print_table([[word + zone * key.endswith("_at") for key, word in headings.items()], *cells])
    else:
        typer.echo("None found.")
    if found > len(rows):
        typer.echo(f"warning: these are the newest {len(rows)}; --limit 0 lists all", err=True)
