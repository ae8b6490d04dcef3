"""`emuwatch review import`, `import-seizures` and `undo-import`."""

import gc
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.analyze import Sensitivity
from emuwatch.cli.corpus_options import progress_bar
from emuwatch.cli.listing import plain, print_table
from emuwatch.cli.recording_options import (
    SENSITIVITY_HELP,
    Channel,
    Input,
    Kind,
    Rate,
    SeizureEndLabel,
    SeizureLabel,
    Signals,
    Unit,
)
from emuwatch.cli.reviewer import Admission, Reviewer, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from emuwatch.review.imports.seizures import Row
    from emuwatch.store.queries.labels import Label

subcommands = typer.Typer()

Preview = Annotated[
    bool, typer.Option("--preview", help="Say what it would do, and store nothing.")
]
Start = Annotated[
    str | None,
    typer.Option(help="When the file begins, as '2024-03-01 22:30', in place of its own date."),
]
_ONLY_A_PREVIEW = "This is a preview: nothing is stored."


@subcommands.command("import")
def import_recording(
    recording: Annotated[Path, typer.Argument(help="Any file that `emuwatch analyze` reads.")],
    patient: Annotated[str, typer.Option(help="The patient's name.")] = "",
    record_number: Annotated[str, typer.Option(help="It links a patient's admissions.")] = "",
    seizures: Annotated[
        Path | None, typer.Option(help="A table of its seizures, in place of its own marks.")
    ] = None,
    seizure_label: SeizureLabel = None,
    seizure_end_label: SeizureEndLabel = None,
    start: Start = None,
    preset: Annotated[str | None, typer.Option(help="The limits. By default the ward's.")] = None,
    sensitivity: Annotated[Sensitivity | None, typer.Option(help=SENSITIVITY_HELP)] = None,
    channel: Channel = None,
    fs: Rate = None,
    kind: Kind = Input.ECG,
    unit: Unit = None,
    signals: Signals = None,
    preview: Preview = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Store an old recording as a stay under its own date, with its seizures. Nobody is paged."""
    gc.set_threshold(100_000)  # as for `analyze`
    from emuwatch.config.ward_file import load_ward
    from emuwatch.recordings.channels import read_choices
    from emuwatch.recordings.seizures import SeizureLabels
    from emuwatch.review.imports.recording import import_recording
    from emuwatch.review.imports.request import RecordingImport

    reviewer = Reviewer(user, timezone)
    ward, zone = load_ward(reviewer.settings.config_path), reviewer.zone
    asked = RecordingImport(
        path=recording,
        patient=patient,
        record_number=record_number,
        seizures=seizures,
        start=None if start is None else reviewer.moment("--start", start),
        preset=preset,
        sensitivity=None if sensitivity is None else sensitivity.value,
        channel=channel,
        sampling_frequency=fs,
        kind=kind.value,
        unit=unit,
        choices=read_choices(signals or []),
        labels=SeizureLabels(seizure_label or (), seizure_end_label or (), ward.markers.texts),
    )
    with reviewer.database() as connection, progress_bar("Importing", 1) as advance:
        done = import_recording(
            connection, asked, ward, zone, user=reviewer.user, preview=preview, advance=advance
        )
        if not preview:
            reviewer.audit(connection, "import_recording", done.admission, again=done.already_there)
    first, last = (plain(at.astimezone(zone)) for at in (done.from_at, done.until_at))
    source = f"Channel {plain(done.channel)}" if done.channel else "R-R intervals"
    typer.echo(f"{source}, from {first} to {last} {zone}, with the {done.preset} limits.")
    for sensor, label in done.sensors.items():
        typer.echo(f"The {sensor} is the channel {plain(label)!r}.")
    _show(reviewer, done.rows, done.warnings + done.faults)
    if done.admission is not None:
        verb = "Already imported" if done.already_there else "Imported"
        typer.echo(f"{verb} as the admission {done.admission}")
    if preview:
        typer.echo(_ONLY_A_PREVIEW)


@subcommands.command("import-seizures")
def import_seizures(
    admission: Admission,
    file: Annotated[Path, typer.Argument(help="A table, or a recording with annotations.")],
    offset: Annotated[
        float,
        typer.Option(help="Seconds to add to each time: 40 if the EEG's clock is 40 s behind."),
    ] = 0.0,
    start: Start = None,
    record: Annotated[
        str | None, typer.Option(help="Which recording's rows, if the table lists several.")
    ] = None,
    seizure_label: SeizureLabel = None,
    seizure_end_label: SeizureEndLabel = None,
    preview: Preview = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Bring a stay's seizures from the EEG system. Do it again to correct the offset."""
    from emuwatch.config.ward_file import load_ward
    from emuwatch.recordings.seizures import SeizureLabels
    from emuwatch.review.imports.seizures import import_seizures

    reviewer = Reviewer(user, timezone)
    ward = load_ward(reviewer.settings.config_path)
    with reviewer.database() as connection:
        done = import_seizures(
            connection,
            admission,
            file,
            reviewer.zone,
            user=reviewer.user,
            offset_s=offset,
            start=None if start is None else reviewer.moment("--start", start),
            record=record,
            labels=SeizureLabels(seizure_label or (), seizure_end_label or (), ward.markers.texts),
            preview=preview,
        )
        action = "preview_seizures" if preview else "import_seizures"
        reviewer.audit(connection, action, admission, import_id=done.import_id, offset_s=offset)
    zero = plain(done.counts_from.astimezone(reviewer.zone))
    typer.echo(f"Times in seconds count from {zero} {reviewer.zone}.")
    _show(reviewer, done.rows, done.warnings)
    if done.import_id is None:
        typer.echo(_ONLY_A_PREVIEW if preview else "Nothing has changed.")
    else:
        undo = f"emuwatch review undo-import {plain(admission)} {done.import_id}"
        typer.echo(f"Seizures changed: {done.changed}. To undo it: {undo}")
    _tell_the_ward(reviewer, done.labels)


@subcommands.command("undo-import")
def undo_import(
    admission: Admission,
    number: Annotated[
        int | None, typer.Argument(help="The import's number. By default, the latest.")
    ] = None,
    user: User = None,
) -> None:
    """Put a stay's seizures back as they were before an import, unless edited since."""
    from emuwatch.review.imports.seizures import undo_import

    reviewer = Reviewer(user, None)
    with reviewer.database() as connection:
        done = undo_import(connection, admission, number, user=reviewer.user)
        reviewer.audit(connection, "undo_import", admission, import_id=done.import_id)
    typer.echo(done.detail)
    _tell_the_ward(reviewer, done.labels)


def _show(reviewer: Reviewer, rows: Sequence["Row"], warnings: Sequence[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {plain(warning)}", err=True)
    if not rows:
        typer.echo("It marks no seizure.")
        return
    table: list[list[object]] = [["In the file", "Onset", "End", "Type", "Vigilance", "Outcome"]]
    for row in rows:
        each = row.listed
        onset, end = (at and at.astimezone(reviewer.zone) for at in (each.onset_at, each.end_at))
        table.append([each.place, onset or each.text, end, each.type, each.vigilance, row.words])
    print_table(table)


def _tell_the_ward(reviewer: Reviewer, labels: Sequence["Label"]) -> None:
    """The calibration of a patient who is still here must not learn from their seizures."""
    from emuwatch.review.calibration import label_event

    try:
        for command in filter(None, map(label_event, labels)):
            entry_points.operation("command")(reviewer.settings, command)
    except InputError as error:
        warning = f"warning: it is stored, but may not have reached the calibration: {error}"
        typer.echo(plain(warning), err=True)
