"""`emuwatch train`."""

from pathlib import Path
from typing import Annotated

import typer

from emuwatch.cli import corpus_options as options
from emuwatch.cli.corpus_options import Places, progress_bar, read_cases
from emuwatch.cli.recording_options import (
    Channel,
    Input,
    Kind,
    Rate,
    SeizureEndLabel,
    SeizureLabel,
    Unit,
)
from emuwatch.errors import InputError
from emuwatch.messages.detectors import choose

commands = typer.Typer()


@commands.command()
def train(
    places: Places,
    out: Annotated[Path, typer.Option(help="The folder to write mspc.json and svm.json to.")],
    detectors: Annotated[str, typer.Option(help="mspc, svm or both.")] = "mspc,svm",
    description: Annotated[
        str | None, typer.Option(help="What the recordings are. It is kept in the models.")
    ] = None,
    channel: Channel = None,
    fs: Rate = None,
    kind: Kind = Input.ECG,
    unit: Unit = None,
    seizure_label: SeizureLabel = None,
    seizure_end_label: SeizureEndLabel = None,
    ignore_unknown_marks: options.IgnoreUnknownMarks = False,
    config: Annotated[Path | None, typer.Option(help="A ward file, for its time zone.")] = None,
    c: options.C = None,
    gamma: options.Gamma = None,
    components: options.Components = None,
    window_s: options.Window = None,
    preictal_s: options.Preictal = None,
    interictal_s: options.Interictal = None,
) -> None:
    """Build the mspc and svm models from your own recordings and seizure times."""
    from emuwatch.detectors import models
    from emuwatch.evaluation import people, training
    from emuwatch.evaluation.cross_validation import examples_of
    from emuwatch.evaluation.grid import read_grids

    chosen = choose(detectors.split(","))
    if untrained := [name for name in chosen if name not in models.KINDS]:
        raise InputError(f"{untrained[0]} has no model to train; choose from mspc, svm")
    grids = read_grids(chosen, c, gamma, components, window_s, preictal_s, interictal_s)
    labels = seizure_label or [], seizure_end_label or []
    cases = read_cases(places, kind, channel, fs, unit, config, labels, ignore_unknown_marks)
    if "svm" in chosen and not any(case.seizures for case in cases):
        raise InputError("svm needs seizures and none is listed; add a table, or --detectors mspc")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
    with progress_bar("Reading", sum(case.duration_s for case in cases)) as advance:
        examples = [examples_of(case, chosen, advance) for case in cases]
    # A file's name may be a patient's, so none goes into a model.
    description = description or "local recordings"
    trained = [
        training.train(name, examples, grids[name], description, nested=True) for name in chosen
    ]
    for model in trained:
        on = model.trained_on
        typer.echo(
            f"Wrote {model.identifier} to {models.save(model, out)}: patients {on.patients}, "
            f"hours {on.hours}, examples {on.examples:,}, seizures {on.seizures}"
        )
        people.save(model, out, cases)
        if model.training:
            typer.echo(f"  {model.training.setting}\n  {model.training.verdict}")
    typer.echo(
        "`emuwatch evaluate` on the same folders, with the same settings, tests their warnings."
    )
