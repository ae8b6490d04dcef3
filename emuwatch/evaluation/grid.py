"""The settings that training may choose among."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

from emuwatch.detectors.models import LONGEST_WINDOW_S, PAPERS_WINDOW_S, SHORTEST_WINDOW_S
from emuwatch.errors import InputError
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_STEP_S

Grid = Mapping[str, Sequence[float]]
"""The values to try of each of one predictor's parameters."""
Setting = dict[str, float]

DEFAULT_GRIDS: Mapping[str, Grid] = {
    "mspc": {"components": (0.9,), "interictal_s": (3000,)},
    "svm": {
        "c": (0.1, 1.0, 4.3, 30.0),
        "gamma": (0.03, 0.25, 2.0, 8.0),
        "window_s": (PAPERS_WINDOW_S,),
        "preictal_s": (600,),
        "interictal_s": (3600,),
    },
}
"""The papers' own. Pavei's C = 4.3 and g = 0.5, which is a gamma of 2, are among these."""

_Rule = tuple[Callable[[float], bool], str]
_KERNEL: _Rule = (lambda value: 1e-6 <= value <= 1e4, "from 0.000001 to 10000")
_SECONDS: _Rule = (lambda value: 60 <= value < math.inf, "60 seconds or more")
_ALLOWED: dict[str, _Rule] = {
    "c": _KERNEL,
    "gamma": _KERNEL,
    "components": (
        lambda value: 0 < value < 1 or value in range(1, len(MSPC_FEATURES)),
        f"a count from 1 to {len(MSPC_FEATURES) - 1}, or a share of the variance under 1",
    ),
    "window_s": (
        lambda value: value in range(SHORTEST_WINDOW_S, LONGEST_WINDOW_S + 1, SVM_STEP_S),
        f"from {SHORTEST_WINDOW_S} to {LONGEST_WINDOW_S} seconds, in steps of {SVM_STEP_S}",
    ),
    "preictal_s": _SECONDS,
    "interictal_s": _SECONDS,
}
PARAMETERS = tuple(_ALLOWED)


def read_grids(trained: Sequence[str], *typed: str | None) -> dict[str, Grid]:
    """The default grids of these predictors, with what was typed for each of `PARAMETERS`."""
    grids = {name: dict(DEFAULT_GRIDS[name]) for name in trained}
    for parameter, text in zip(PARAMETERS, typed, strict=True):
        if text is None:
            continue
        flag = "--" + parameter.replace("_", "-")
        if not (takers := [grid for grid in grids.values() if parameter in grid]):
            owners = " or ".join(name for name in DEFAULT_GRIDS if parameter in DEFAULT_GRIDS[name])
            raise InputError(f"{flag} is for training {owners}, which this command does not train")
        for grid in takers:
            grid[parameter] = sorted({_value(flag, parameter, word) for word in text.split(",")})
    if (svm := grids.get("svm")) and max(svm["preictal_s"]) > min(svm["interictal_s"]):
        raise InputError(
            f"--preictal-s {max(svm['preictal_s']):g} reaches further from a seizure than "
            f"--interictal-s {min(svm['interictal_s']):g}, so the two classes would overlap"
        )
    return dict(grids)


def settings_of(grid: Grid) -> list[Setting]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _value(flag: str, parameter: str, word: str) -> float:
    is_allowed, allowed = _ALLOWED[parameter]
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not is_allowed(value):
        raise InputError(f"{flag}: each value must be {allowed}, not {word.strip()!r}")
    return value
