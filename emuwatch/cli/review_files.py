"""`emuwatch review report`, `export` and `dataset`."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from emuwatch.cli.listing import plain, print_table
from emuwatch.cli.reviewer import Admission, From, Reviewer, To, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError
from emuwatch.messages.channels import MarkerKind

subcommands = typer.Typer()

Out = Annotated[Path, typer.Option(help="The file to write, or a folder to write it in.")]
Identify = Annotated[
    bool, typer.Option(help="Whether to put in the patient's name and number, and the notes.")
]


@subcommands.command()
def report(
    admission: Admission,
    out: Out = Path(),
    identify: Identify = True,
    advisories: Annotated[
        bool, typer.Option(help="Whether to put in the advisories and their detectors' scores.")
    ] = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Write an admission's report as one HTML file."""
    from emuwatch.review.exports.formats import file_stem
    from emuwatch.review.report.admission import admission_report
    from emuwatch.review.stay import open_stay

    reviewer = Reviewer(user, timezone)
    zone = reviewer.zone.key
    with _publishing(out) as draft, reviewer.database() as connection:
        origin = open_stay(connection, admission, zone).stored.origin
        page = admission_report(
            connection, admission, timezone=zone, identify=identify, advisories=advisories
        )
        draft.file.write(page.encode())
        draft.name = f"{file_stem(admission, origin)}_report.html"
        reviewer.audit(connection, "export", admission, format="report", identify=identify)


@subcommands.command()
def export(
    admission: Admission,
    what: Annotated[
        str,
        typer.Argument(
            help="edf, edf-filled, events (BIDS), or as CSV: seizures, alarms, labels, beats, "
            "quality, features, scores, ecg, readings or breaths."
        ),
    ],
    out: Out = Path(),
    start: From = None,
    end: To = None,
    identify: Identify = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Export an admission, or a span of it."""
    from emuwatch.review.exports.formats import write_export
    from emuwatch.store.queries.alarms import search_alarms

    reviewer = Reviewer(user, timezone)
    first, last = reviewer.span(start, end)
    warnings: list[str] = []
    with _publishing(out) as draft, reviewer.database() as connection:
        draft.name = write_export(
            connection,
            admission,
            what,
            draft.file,
            start=first,
            end=last,
            timezone=reviewer.zone.key,
            identify=identify,
            warn=warnings.append,
        )
        unreviewed = what == "events" and search_alarms(
            connection,
            admission=admission,
            start=first,
            end=last,
            kinds=["seizure", *MarkerKind],
            verdict="unlabelled",
        )
        reviewer.audit(
            connection, "export", admission, format=what, start=first, end=last, identify=identify
        )
    if unreviewed:
        warnings.append("seizure alarms and markers that nobody has labelled are left out")
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


@subcommands.command()
def dataset(
    out: Annotated[Path, typer.Option(help="A new or empty folder.")],
    admissions: Annotated[
        list[str] | None, typer.Argument(help="By default, all that have been reviewed.")
    ] = None,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Export labelled admissions as a folder for `emuwatch train` and `emuwatch evaluate`."""
    from emuwatch.review.exports.dataset import choose_admissions, write_dataset

    reviewer = Reviewer(user, timezone)
    with reviewer.database() as connection:
        extracts, notes = choose_admissions(connection, admissions or [], reviewer.zone.key)
        with reviewer.database() as separate:
            chosen = [extract.admission for extract in extracts]
            reviewer.audit(separate, "export", format="dataset", admissions=chosen)
        written = write_dataset(extracts, out)
    for note in (*notes, *written.notes):
        typer.echo(plain(f"warning: {note}"), err=True)
    print_table([("Admission", "Folder"), *written.sessions.items()])
    typer.echo(f"Wrote to {out}: admissions {len(extracts)}, seizures {written.seizures}")


class _Draft:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.name = ""
        """What to call it if only a folder was given."""


@contextmanager
def _publishing(out: Path) -> Iterator[_Draft]:
    """The file appears only once it is whole, and only its owner may read it."""
    try:
        if out.exists() and not (out.is_dir() or out.is_file()):
            raise InputError(f"{out} is neither a file nor a folder")
        folder = out if out.is_dir() else out.parent
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            (path := Path(scratch) / "draft").touch(0o600)
            with path.open("r+b") as file:
                yield (draft := _Draft(file))
            target = path.replace(out / draft.name if out.is_dir() else out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    typer.echo(f"Wrote {target}")
