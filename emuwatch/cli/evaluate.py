"""`emuwatch evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from emuwatch.cli.corpus_options import Places, progress_bar, read_cases
from emuwatch.cli.recording_options import Channel, Input, Kind, Rate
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
) -> None:
    """Score the seizure detectors on labelled recordings, leaving one patient out."""
    from emuwatch.detectors.models import STARTER_MODELS
    from emuwatch.detectors.stage import check_models
    from emuwatch.evaluation import cross_validation, scorecard
    from emuwatch.evaluation.training import FITTERS

    chosen = choose(detectors.split(","))
    if starter_models and models is not None:
        raise InputError("pass --models or --starter-models, not both")
    if (models := STARTER_MODELS if starter_models else models) is not None:
        check_models(chosen, models)
    if json is not None and (json.is_dir() or not json.parent.is_dir()):
        raise InputError(f"--json must name a file in a folder that exists, not {json}")
    cases = read_cases(places, kind, channel, fs)
    passes = 2 if models is None and FITTERS.keys() & chosen else 1
    with progress_bar("Scoring", passes * sum(case.duration_s for case in cases)) as advance:
        results = cross_validation.evaluate(cases, chosen, models, advance)
    typer.echo(scorecard.as_text(results, chosen))
    if json is not None:
        try:
            json.write_text(scorecard.as_json(results, chosen), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {json}: {error.strerror}") from None
