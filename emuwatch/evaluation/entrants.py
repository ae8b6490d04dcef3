"""What an evaluation compares: each detector, and for a predictor each of its models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from emuwatch.detectors import models
from emuwatch.detectors.models import KINDS, STARTER_MODELS, Model
from emuwatch.errors import InputError
from emuwatch.evaluation import people
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.grid import DEFAULT_GRIDS, Grid


@dataclass(frozen=True)
class Entrant:
    """One row of a scorecard."""

    name: str
    """The detector's; with its folder's too where several models are compared."""
    detector: str
    folder: Path | None = None
    model: Model | None = None
    grid: Grid | None = None
    """In place of those two, if it gets a model for each patient, trained on the others."""


def entrants_of(
    detectors: Sequence[str],
    folders: Sequence[Path | None],
    grids: Mapping[str, Grid] = DEFAULT_GRIDS,
) -> list[Entrant]:
    """None among the folders stands for retraining. Of several, each gives the models it has."""
    folders = list({folder and folder.resolve(): folder for folder in folders}.values())
    entrants = []
    for detector in detectors:
        if detector not in KINDS:
            entrants.append(Entrant(detector, detector))
            continue
        having = [f for f in folders if f is None or models.path_of(detector, f).exists()]
        for folder in having or folders:
            name = f"{detector} ({_label(folder, folders)})" if len(folders) > 1 else detector
            if folder is None:
                entrants.append(Entrant(name, detector, grid=grids[detector]))
            else:
                entrants.append(
                    Entrant(name, detector, folder, models.load(KINDS[detector], folder))
                )
    if wanted := [f"{name}.json" for name in detectors if name in KINDS]:
        for folder in folders:
            if all(entrant.folder != folder for entrant in entrants):
                raise InputError(f"{folder} has no {' or '.join(wanted)} from `emuwatch train`")
    return entrants


def _label(folder: Path | None, folders: Sequence[Path | None]) -> str:
    if folder is None:
        return "retrained"
    if folder == STARTER_MODELS:
        return "starter"
    names = ["retrained", "starter", *(each.resolve().name for each in folders if each)]
    whole = folder.resolve()
    number = folders.index(folder) + 1
    return whole.name if names.count(whole.name) == 1 else f"{whole.name}, folder {number}"


def cautions(entrants: Sequence[Entrant], cases: Sequence[Case]) -> list[str]:
    """A sentence for each model that has seen these patients, or may have."""
    lines = []
    for entrant in entrants:
        if entrant.model is None or entrant.folder is None:
            continue
        seen = people.seen_by(entrant.model, entrant.folder, cases)
        if seen is None:
            lines.append(
                f"{entrant.name} has no list of whom it was trained on. "
                "If it saw any of these patients, its figures are too good."
            )
        elif seen:
            names = ", ".join(seen if len(seen) <= 5 else [*seen[:5], "..."])
            lines.append(
                f"{entrant.name} was trained on {len(seen)} of these "
                f"{len({case.patient for case in cases})} patients ({names}), "
                "so its figures are too good."
            )
    return lines
