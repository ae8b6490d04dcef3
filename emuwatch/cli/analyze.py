"""`emuwatch analyze`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.recording_options import Channel, Input, Kind, Rate, Unit
from emuwatch.errors import InputError
from emuwatch.messages.detectors import DETECTORS, choose
from emuwatch.review.report.clock import elapsed

if TYPE_CHECKING:
    from emuwatch.recordings.recording import Recording
    from emuwatch.recordings.seizures import MarkedSeizure
    from emuwatch.review.analysis import Outcome

commands = typer.Typer()

_LISTED_ALARMS = 20


class Sensitivity(StrEnum):
    STANDARD = "standard"
    HIGH = "high"


@commands.command()
def analyze(
    file: Annotated[Path, typer.Argument(help="EDF, BDF, WFDB (.hea), CSV or text.")],
    out: Annotated[Path, typer.Option(help="The folder to write the results to.")],
    channel: Channel = None,
    fs: Rate = None,
    kind: Kind = Input.ECG,
    unit: Unit = None,
    detectors: Annotated[
        str | None,
        typer.Option(help=f"Those to run, of {','.join(DETECTORS)}. By default, all."),
    ] = None,
    models: Annotated[
        Path | None, typer.Option(help="A folder of models from `emuwatch train`.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(help="A ward configuration, for its limits, detectors and models."),
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(
            help="The limits for an age: infant, toddler, child, adolescent or adult; "
            "or a preset of the ward's own."
        ),
    ] = None,
    sensitivity: Annotated[
        Sensitivity | None,
        typer.Option(help="`high` finds more seizures, and raises more false alarms."),
    ] = None,
    seizures: Annotated[
        Path | None,
        typer.Option(help="A seizure table or BIDS events file, to compare the alarms with."),
    ] = None,
    report: Annotated[bool, typer.Option(help="Whether to write report.html.")] = True,
) -> None:
    """Find the beats, features and alarms in a recording, just as the live system would."""
    from rich.console import Console
    from rich.progress import Progress

    from emuwatch.config.ward_file import load_ward
    from emuwatch.detectors.stage import check_models
    from emuwatch.recordings.reader import open_recording
    from emuwatch.review.analysis import REPORT, analyze_recording

    ward = load_ward(config)
    if (limits := ward.preset_limits.get(ward.preset if preset is None else preset)) is None:
        presets = ", ".join(ward.preset_limits)
        raise InputError(f"no preset is called {preset!r}; choose from {presets}")
    if sensitivity is not None:
        limits = limits.changed({"seizure": {"sensitivity": sensitivity.value}})
    chosen = ward.detectors.enabled if detectors is None else choose(detectors.split(","))
    models = models or ward.detectors.models
    if seizures is not None and not report:
        raise InputError("--seizures is for the report; leave out --no-report")
    recording = open_recording(
        file, channel=channel, sampling_frequency=fs, kind=kind.value, unit=unit
    )
    known = None if seizures is None else _known_seizures(seizures, recording)
    check_models(chosen, models)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Analysing", total=recording.duration_s)
        outcome = analyze_recording(
            recording,
            out,
            chosen,
            models=models,
            limits=limits,
            report=report,
            seizures=known,
            on_progress=lambda through_s: progress.update(bar, completed=through_s),
        )
    for warning in (*recording.warnings, *outcome.faults):
        typer.echo(f"warning: {warning}", err=True)
    if not report and (out / REPORT).exists():
        typer.echo(f"warning: {out / REPORT} is from an earlier run", err=True)
    _summarise(recording.duration_s, outcome, out)


def _known_seizures(path: Path, recording: "Recording") -> list["MarkedSeizure"]:
    from emuwatch.recordings.seizures import SeizureTable

    table = SeizureTable(path)
    found = table.seizures_in(recording)
    if table.records and not found:
        recording.warnings.append(
            f"{path.name} lists seizures by record and has none for {recording.name!r}, "
            "which is taken to be seizure-free"
        )
    return found


def _summarise(duration_s: float, outcome: "Outcome", out: Path) -> None:
    paged = [alarm for alarm in outcome.alarms if alarm.paged]
    typer.echo(
        f"Duration {elapsed(duration_s)}, beats {outcome.beat_count:,}, "
        f"alarms {len(outcome.alarms)}, paged {len(paged)}"
    )
    for alarm in paged[:_LISTED_ALARMS]:
        typer.echo(f"  {elapsed(alarm.raised_s)}  {alarm.kind}: {alarm.reason}")
    if len(paged) > _LISTED_ALARMS:
        typer.echo(f"  and {len(paged) - _LISTED_ALARMS} more")
    typer.echo(f"Wrote {', '.join(outcome.files)} to {out}")
