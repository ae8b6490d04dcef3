"""`emuwatch analyze`."""

from datetime import timedelta
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.detectors.names import DETECTORS, choose

if TYPE_CHECKING:
    from emuwatch.review.analysis import Outcome

commands = typer.Typer()

_LISTED_ALARMS = 20


class Input(StrEnum):
    ECG = "ecg"
    RR = "rr"


@commands.command()
def analyze(
    file: Annotated[Path, typer.Argument(help="EDF, BDF, WFDB (.hea), CSV or text.")],
    out: Annotated[Path, typer.Option(help="The folder to write the results to.")],
    channel: Annotated[
        str | None, typer.Option(help="The ECG's label, if it is not found by itself.")
    ] = None,
    fs: Annotated[
        float | None, typer.Option(help="The sampling rate in Hz, for text with no time column.")
    ] = None,
    kind: Annotated[
        Input, typer.Option("--input", help="ECG, or R-R intervals or beat annotations.")
    ] = Input.ECG,
    detectors: Annotated[str, typer.Option(help="Those to run, with commas between.")] = ",".join(
        DETECTORS
    ),
    models: Annotated[
        Path | None, typer.Option(help="A folder of models from `emuwatch train`.")
    ] = None,
) -> None:
    """Find the beats, features and alarms in a recording, just as the live system would."""
    from rich.console import Console
    from rich.progress import Progress

    from emuwatch.detectors.stage import check_models
    from emuwatch.recordings.reader import open_recording
    from emuwatch.review.analysis import analyze_recording

    chosen = choose(detectors.split(","))
    recording = open_recording(file, channel=channel, sampling_frequency=fs, kind=kind.value)
    check_models(chosen, models)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Analysing", total=recording.duration_s)
        outcome = analyze_recording(
            recording,
            out,
            chosen,
            models=models,
            on_progress=lambda through_s: progress.update(bar, completed=through_s),
        )
    for warning in (*recording.warnings, *outcome.faults):
        typer.echo(f"warning: {warning}", err=True)
    _summarise(recording.duration_s, outcome, out)


def _summarise(duration_s: float, outcome: "Outcome", out: Path) -> None:
    paged = [alarm for alarm in outcome.alarms if alarm.paged]
    typer.echo(
        f"Duration {_clock(duration_s)}, beats {outcome.beat_count:,}, "
        f"alarms {len(outcome.alarms)}, paged {len(paged)}"
    )
    for alarm in paged[:_LISTED_ALARMS]:
        typer.echo(f"  {_clock(alarm.raised_s)}  {alarm.kind}: {alarm.reason}")
    if len(paged) > _LISTED_ALARMS:
        typer.echo(f"  and {len(paged) - _LISTED_ALARMS} more")
    typer.echo(f"Wrote {', '.join(outcome.files)} to {out}")


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
