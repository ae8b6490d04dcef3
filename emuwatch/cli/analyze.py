"""`emuwatch analyze`."""

import atexit
import gc
import os
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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
from emuwatch.errors import InputError
from emuwatch.messages.detectors import DETECTORS, choose
from emuwatch.recordings.suffixes import IN_WORDS
from emuwatch.review.report.clock import elapsed

if TYPE_CHECKING:
    from emuwatch.evaluation.batch import Analysis, Result

commands = typer.Typer()

_LISTED = 20


class Sensitivity(StrEnum):
    STANDARD = "standard"
    HIGH = "high"


@commands.command()
def analyze(
    file: Annotated[
        list[Path],
        typer.Argument(help=f"{IN_WORDS} files, or folders of them."),
    ],
    out: Annotated[Path, typer.Option(help="The folder to write the results to.")],
    channel: Channel = None,
    fs: Rate = None,
    kind: Kind = Input.ECG,
    unit: Unit = None,
    signals: Signals = None,
    detectors: Annotated[
        str | None,
        typer.Option(help=f"Those to run, of {','.join(DETECTORS)}. By default, all."),
    ] = None,
    models: Annotated[
        Path | None, typer.Option(help="A folder of models from `emuwatch train`.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(help="A ward file, for its limits, detectors, models, markers and time zone."),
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
        typer.Option(help=SENSITIVITY_HELP),
    ] = None,
    seizures: Annotated[
        Path | None,
        typer.Option(
            help="Seizure marks to compare the alarms with, in place of the recording's own."
        ),
    ] = None,
    seizure_label: SeizureLabel = None,
    seizure_end_label: SeizureEndLabel = None,
    report: Annotated[bool, typer.Option(help="Whether to write report.html.")] = True,
    advisories: Annotated[
        bool, typer.Option(help="Whether the report shows advisories and their detectors' scores.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, help="How many recordings to analyse at once. By default, one a core."),
    ] = None,
) -> None:
    """Find the beats, features and alarms in recordings, just as the live system would."""
    gc.set_threshold(100_000)  # or each few modules that load, and messages, start a collection
    from emuwatch.config.ward_file import load_ward
    from emuwatch.detectors.stage import check_models
    from emuwatch.evaluation.batch import Analysis
    from emuwatch.evaluation.corpus import Reading
    from emuwatch.recordings.channels import read_choices
    from emuwatch.recordings.seizures import SeizureLabels, SeizureTable

    atexit.register(gc.freeze)  # or Python spends a third of a second taking numba apart
    ward = load_ward(config)
    limits = ward.limits_of(preset, sensitivity and sensitivity.value)
    chosen = ward.detectors.enabled if detectors is None else choose(detectors.split(","))
    models = models or ward.detectors.models
    if (seizures or seizure_label or seizure_end_label) and not report:
        flag = "--seizures" if seizures else "a seizure label"
        raise InputError(f"{flag} is for the report; leave out --no-report")
    labels = SeizureLabels(seizure_label or (), seizure_end_label or (), ward.markers.texts)
    table = None if seizures is None else SeizureTable(seizures, labels)
    check_models(chosen, models)
    reading = Reading(
        kind.value,
        channel,
        fs,
        unit,
        choices=read_choices(signals or []),
        marker_texts=ward.markers.texts,
        zone=ward.stated_zone,
    )
    analysis = Analysis(reading, chosen, models, limits, report, table, advisories, labels)
    if len(file) == 1 and not file[0].is_dir():
        _analyze_one(analysis, file[0], out)
    else:
        _analyze_many(analysis, file, out, jobs or _cores())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _analyze_one(analysis: "Analysis", path: Path, out: Path) -> None:
    from emuwatch.evaluation.batch import Job
    from emuwatch.recordings.seizures import unused_labels

    recording = analysis.reading.open_as_told(path)
    with progress_bar("Analysing", recording.duration_s) as advance:
        shown_s = 0.0

        def show(through_s: float) -> None:
            nonlocal shown_s
            advance(through_s - shown_s)
            shown_s = through_s

        result = analysis.of(Job(path, out, path), recording, show)
    assert result.outcome is not None
    for warning in result.warnings + unused_labels(analysis.labels, [result.marked]):
        typer.echo(f"warning: {plain(warning)}", err=True)
    if result.marked is not None:
        typer.echo(result.marked.account())
        _list(
            f"{elapsed(each.onset_s)} to {elapsed(each.offset_s)}  {plain(each.kind or 'seizure')}"
            for each in result.marked.seizures
        )
    paged = [alarm for alarm in result.outcome.alarms if alarm.paged]
    typer.echo(
        f"Duration {elapsed(result.duration_s)}, beats {result.outcome.beat_count:,}, "
        f"alarms {len(result.outcome.alarms)}, paged {len(paged)}"
    )
    _list(f"{elapsed(alarm.raised_s)}  {alarm.kind}: {alarm.reason}" for alarm in paged)
    typer.echo(f"Wrote {', '.join(result.outcome.files)} to {out}")


def _list(texts: Iterable[str]) -> None:
    lines = list(texts)
    for line in lines[:_LISTED]:
        typer.echo(f"  {line}")
    if len(lines) > _LISTED:
        typer.echo(f"  and {len(lines) - _LISTED} more")


def _analyze_many(analysis: "Analysis", places: list[Path], out: Path, workers: int) -> None:
    from emuwatch.evaluation import batch
    from emuwatch.recordings.seizures import unused_labels

    jobs, results = batch.plan(analysis, places, out)
    if not jobs:
        raise InputError(results[0].error if results else "the seizure table is the only file")
    if (table := analysis.table) and not table.records and len(jobs) > 1:
        raise InputError(f"{table.path} serves {len(jobs)} recordings and has no `record` column")
    batch.write_summary([], out)  # finds a folder that cannot be written before hours are spent
    finished = {}
    with progress_bar("Analysing", len(jobs)) as advance:
        for result in batch.run(analysis, jobs, workers):
            finished[result.job] = result
            advance(1)
    results = [finished[job] for job in jobs] + results
    batch.write_summary(results, out)
    for result in results:
        for warning in result.warnings:
            typer.echo(f"warning: {plain(f'{result.job.path.name}: {warning}')}", err=True)
        if result.marked is not None:
            typer.echo(f"{plain(result.job.path.name)}: {result.marked.account()}")
    for warning in unused_labels(analysis.labels, [result.marked for result in results]):
        typer.echo(f"warning: {plain(warning)}", err=True)
    header = ["Recording", "Duration", "Beats", "Marked seizures", "Alarms", "Paged"]
    print_table([header, *map(_summary_row, results)])
    errors = [result.error for result in results if result.error]
    typer.echo(f"Wrote {batch.SUMMARY} and {len(results) - len(errors)} folders to {out}")
    for error in errors:
        typer.echo(f"emuwatch: {plain(error)}", err=True)
    if errors:
        raise typer.Exit(2)


def _summary_row(result: "Result") -> list[object]:
    if result.outcome is None:
        return [result.job.path.name, "failed", None, None, None, None]
    marked = result.marked
    return [
        result.job.out.name,
        elapsed(result.duration_s),
        f"{result.outcome.beat_count:,}",
        len(marked.seizures) if marked and marked.is_complete else None,
        len(result.outcome.alarms),
        ", ".join(f"{count} {kind}" for kind, count in sorted(result.paged.items())) or 0,
    ]
