"""Training `mspc` and `svm` on a hospital's own patients, with nested validation.

A setting is chosen by the area under the ROC curve in folds that leave out whole patients. The best
of many such areas flatters, so it is never reported. The whole choice is made again without each
outer fold's patients, and scored on them.
"""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
from sklearn.metrics import roc_auc_score

from emuwatch.detectors.models import Model, TrainedOn, Training
from emuwatch.errors import InputError
from emuwatch.evaluation.examples import STEP_S, Examples, Floats, Mask, Steps
from emuwatch.evaluation.fitting import FITS, MOST_PER_CLASS
from emuwatch.evaluation.grid import Grid, Setting, settings_of
from emuwatch.evaluation.scoring import HORIZON_S

MOST_FOLDS = 5
LEAST_EXAMPLES = 10


def train(
    detector: str, examples: Sequence[Examples], grid: Grid, description: str, *, nested: bool
) -> Model:
    """Choose a setting and fit it to every patient. `nested` also scores that way of choosing."""
    if not examples:
        raise InputError(f"{detector} needs recordings to learn from")
    steps = Steps.joined([one.steps[detector] for one in examples])
    search, everyone = _Search(detector, steps, grid), np.ones(len(steps.values), bool)
    kind = FITS[detector]
    setting = search.choose(everyone)
    held_out = (
        search.cross_validate(everyone, setting)[1] if kind.limit_is_held_out else np.empty(0)
    )
    fit = kind(steps, everyone, setting)
    training = Training(
        chosen={name: float(value) for name, value in setting.items()},
        tried={name: list(map(float, values)) for name, values in grid.items()},
        areas=search.nested_areas(everyone) if nested else [],
    )
    recording = np.repeat(range(len(examples)), [len(e.steps[detector].values) for e in examples])
    used = [examples[at] for at in np.unique(recording[fit.used])]
    preictal = fit.used[steps.away_s[fit.used] < setting["interictal_s"]]
    trained_on = TrainedOn(
        description,
        patients=len({one.patient for one in used}),
        recordings=len(used),
        hours=round(sum(one.hours for one in used), 1),
        seizures=len(set(zip(recording[preictal], steps.onset_s[preictal], strict=True))),
        examples=len(fit.used),
        release=version("emuwatch"),
    )
    return fit.model(trained_on, training, held_out)


class _Search:
    """Every setting is judged on the same steps: those on whose class the whole grid agrees."""

    def __init__(self, detector: str, steps: Steps, grid: Grid) -> None:
        self._detector, self._steps, self._settings = detector, steps, settings_of(grid)
        self._interictal_s = max(grid["interictal_s"])
        self._preictal_s = min(
            *grid.get("preictal_s", [HORIZON_S[detector]]), *grid["interictal_s"]
        )
        window_s = max(grid.get("window_s", [STEP_S]))
        self._interictal, self._preictal = steps.classes(
            self._interictal_s, self._preictal_s, window_s
        )

    def choose(self, among: Mask) -> Setting:
        if len(self._settings) == 1:
            return self._settings[0]
        return max(self._settings, key=lambda setting: self.cross_validate(among, setting)[0])

    def cross_validate(self, among: Mask, setting: Setting) -> tuple[float, Floats]:
        """The folds' mean area, and the decisions on their interictal steps."""
        self._check(among)
        folds = self._patient_folds(among) or self._time_folds(among)
        tests = [self._test(among & ~held, held, setting) for held in folds]
        areas, decisions = zip(*tests, strict=True)
        return float(np.mean(areas)), np.concatenate(decisions)

    def nested_areas(self, among: Mask) -> list[float]:
        """None at all if the patients who are left for some fold are too few to learn from."""
        try:
            return [
                round(self._test(among & ~held, held, self.choose(among & ~held))[0], 3)
                for held in self._patient_folds(among)
            ]
        except InputError:
            return []

    def _test(self, seen: Mask, held: Mask, setting: Setting) -> tuple[float, Floats]:
        fit = FITS[self._detector](self._steps, seen, setting)
        calm, before = (
            fit.decide(self._steps.thinned(held & members, MOST_PER_CLASS))
            for members in (self._interictal, self._preictal)
        )
        labels = np.arange(len(calm) + len(before)) >= len(calm)
        return float(roc_auc_score(labels, np.concatenate([calm, before]))), calm

    def _check(self, among: Mask) -> None:
        needs = f"{self._detector} needs"
        if not FITS[self._detector].limit_is_held_out:
            needs = f"to choose among settings, {needs}"
        if (among & self._preictal).sum() < LEAST_EXAMPLES:
            minutes = f"{self._preictal_s / 60:g} minutes"
            raise InputError(f"{needs} a seizure with clean signal in the {minutes} before it")
        if (among & self._interictal).sum() < LEAST_EXAMPLES:
            minutes = f"{self._interictal_s / 60:g} minutes"
            raise InputError(f"{needs} clean signal that is {minutes} or more from any seizure")

    def _patient_folds(self, among: Mask) -> list[Mask]:
        """Whole patients, dealt so that each fold has both classes; none if two cannot."""
        patient = self._steps.patient
        calm, seizing = (
            set(np.unique(patient[among & members]))
            for members in (self._interictal, self._preictal)
        )
        if (count := min(MOST_FOLDS, len(calm), len(seizing))) < 2:
            return []
        hands = [sorted(calm & seizing) + sorted(only) for only in (calm - seizing, seizing - calm)]
        return [
            among & np.isin(patient, hands[0][fold::count] + hands[1][fold::count])
            for fold in range(count)
        ]

    def _time_folds(self, among: Mask) -> list[Mask]:
        """Thirds of each class, for want of patients. They choose a setting, and never score it."""
        order = np.arange(len(among))
        calm, before = (
            np.digitize(order, np.quantile(order[among & members], [1 / 3, 2 / 3]))
            for members in (self._interictal, self._preictal)
        )
        third = np.where(self._preictal, before, calm)
        return [among & (third == fold) for fold in range(3)]
