"""`emuwatch evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from emuwatch.cli import corpus_options as options
from emuwatch.cli.analyze import Sensitivity
from emuwatch.cli.corpus_options import Places, progress_bar, read_cases
from emuwatch.cli.recording_options import (
    SENSITIVITY_HELP,
    Channel,
    Input,
    Kind,
    Rate,
    SeizureEndLabel,
    SeizureLabel,
    Unit,
)
from emuwatch.errors import InputError
from emuwatch.messages.detectors import DETECTORS, choose

commands = typer.Typer()

_EVERY_DETECTOR = ",".join(DETECTORS)


@commands.command()
def evaluate(
    places: Places,
    detectors: Annotated[
        str, typer.Option(help="Those to score, with commas between.")
    ] = _EVERY_DETECTOR,
    models: Annotated[
        list[Path] | None,
        typer.Option(help="Score this folder's models as they are. Repeat it to compare several."),
    ] = None,
    starter_models: Annotated[
        bool, typer.Option("--starter-models", help="Score the models that emuwatch comes with.")
    ] = False,
    retrain: Annotated[
        bool,
        typer.Option(
            "--retrain",
            help="Score each patient by models of the others. The default, if no models are named.",
        ),
    ] = False,
    html: Annotated[
        Path | None, typer.Option(help="Also write the scorecard as one page, with plots.")
    ] = None,
    json: Annotated[
        Path | None, typer.Option(help="Also write every figure and alarm to this file.")
    ] = None,
    channel: Channel = None,
    fs: Rate = None,
    kind: Kind = Input.ECG,
    unit: Unit = None,
    seizure_label: SeizureLabel = None,
    seizure_end_label: SeizureEndLabel = None,
    ignore_unknown_marks: options.IgnoreUnknownMarks = False,
    config: Annotated[
        Path | None, typer.Option(help="A ward file, for its limits and time zone.")
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(help="Score with these limits: infant, toddler, child, adolescent or adult."),
    ] = None,
    sensitivity: Annotated[Sensitivity | None, typer.Option(help=SENSITIVITY_HELP)] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Recordings at a time. By default, one for each core.")
    ] = None,
    c: options.C = None,
    gamma: options.Gamma = None,
    components: options.Components = None,
    window_s: options.Window = None,
    preictal_s: options.Preictal = None,
    interictal_s: options.Interictal = None,
) -> None:
    """Score the seizure detectors on labelled recordings, leaving one patient out."""
    from emuwatch.config.ward_file import load_ward
    from emuwatch.detectors.models import KINDS, STARTER_MODELS
    from emuwatch.evaluation import scorecard
    from emuwatch.evaluation.cross_validation import evaluate_entrants
    from emuwatch.evaluation.entrants import cautions, entrants_of
    from emuwatch.evaluation.grid import read_grids
    from emuwatch.evaluation.page.page import as_html
    from emuwatch.evaluation.workers import jobs_for

    limits = load_ward(config).limits_of(preset, sensitivity and sensitivity.value)
    folders: list[Path | None] = [*(models or [])]
    if starter_models:
        folders.append(STARTER_MODELS)
    if retrain or not folders:
        folders.append(None)
    chosen = choose(detectors.split(","))
    retrained = [name for name in chosen if name in KINDS and None in folders]
    grids = read_grids(retrained, c, gamma, components, window_s, preictal_s, interictal_s)
    entrants = entrants_of(chosen, folders, grids)
    for flag, path in (("--json", json), ("--html", html)):
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} must name a file in a folder that exists, not {path}")
    if json and html and json.resolve() == html.resolve():
        raise InputError(f"--json and --html both name {html}")
    labels = seizure_label or [], seizure_end_label or []
    cases = read_cases(places, kind, channel, fs, unit, config, labels, ignore_unknown_marks)
    for caution in (warned := cautions(entrants, cases)):
        typer.echo(f"warning: {caution}", err=True)
    passes = 2 if retrained else 1
    with progress_bar("Scoring", passes * sum(case.duration_s for case in cases)) as advance:
        results = evaluate_entrants(
            cases,
            entrants,
            advance,
            limits=limits,
            jobs=jobs or jobs_for(cases),
            traced=html is not None,
        )
    typer.echo(scorecard.as_text(results, entrants, warned))
    for path, render in ((json, scorecard.as_json), (html, as_html)):
        if path is not None:
            try:
                path.write_text(render(results, entrants, warned), "utf-8", errors="replace")
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from None
