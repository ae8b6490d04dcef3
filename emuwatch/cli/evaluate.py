"""`emuwatch evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from emuwatch.cli.analyze import Sensitivity
from emuwatch.cli.corpus_options import Places, progress_bar, read_cases
from emuwatch.cli.recording_options import Channel, Input, Kind, Rate, Unit
from emuwatch.detectors.worth import HIGH_SENSITIVITY_COST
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
        Path | None,
        typer.Option(
            help="Score these models as they are. They must not have seen these patients."
        ),
    ] = None,
    starter_models: Annotated[
        bool, typer.Option("--starter-models", help="Score the models that emuwatch comes with.")
    ] = False,
    json: Annotated[
        Path | None, typer.Option(help="Also write every figure and alarm to this file.")
    ] = None,
    channel: Channel = None,
    fs: Rate = None,
    kind: Kind = Input.ECG,
    unit: Unit = None,
    config: Annotated[
        Path | None, typer.Option(help="A ward configuration, for its presets and limits.")
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(help="Score with these limits: infant, toddler, child, adolescent or adult."),
    ] = None,
    sensitivity: Annotated[Sensitivity | None, typer.Option(help=HIGH_SENSITIVITY_COST)] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Recordings at a time. By default, one for each core.")
    ] = None,
) -> None:
    """Score the seizure detectors on labelled recordings, leaving one patient out."""
    from emuwatch.config.ward_file import load_ward
    from emuwatch.detectors.models import STARTER_MODELS
    from emuwatch.detectors.stage import check_models
    from emuwatch.evaluation import cross_validation, scorecard
    from emuwatch.evaluation.training import FITTERS
    from emuwatch.evaluation.workers import jobs_for

    chosen = choose(detectors.split(","))
    limits = load_ward(config).limits_of(preset, sensitivity and sensitivity.value)
    if starter_models and models is not None:
        raise InputError("pass --models or --starter-models, not both")
    if (models := STARTER_MODELS if starter_models else models) is not None:
        check_models(chosen, models)
    if json is not None and (json.is_dir() or not json.parent.is_dir()):
        raise InputError(f"--json must name a file in a folder that exists, not {json}")
    cases = read_cases(places, kind, channel, fs, unit)
    passes = 2 if models is None and FITTERS.keys() & chosen else 1
    with progress_bar("Scoring", passes * sum(case.duration_s for case in cases)) as advance:
        results = cross_validation.evaluate(
            cases, chosen, models, advance, limits=limits, jobs=jobs or jobs_for(cases)
        )
    typer.echo(scorecard.as_text(results, chosen))
    if json is not None:
        try:
            json.write_text(scorecard.as_json(results, chosen), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {json}: {error.strerror}") from None
