"""Fitting `mspc` or `svm` to some of the steps, at one setting."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from sklearn.svm import SVC

from emuwatch.detectors.models import Model, MspcModel, SvmModel, TrainedOn, Training
from emuwatch.detectors.mspc import PERCENTILE
from emuwatch.detectors.svm import eigen_features
from emuwatch.errors import InputError
from emuwatch.evaluation.examples import STEP_S, Floats, Indices, Mask, Steps
from emuwatch.evaluation.grid import Setting
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES

LEAST_MSPC_EXAMPLES = 60
MOST_PER_CLASS = 1500
SVM_PERCENTILE = 99
"""The limit is this percentile of held-out interictal decisions. At zero, where the paper has it,
a model that has learnt little would warn about half of the time."""


class Fit(ABC):
    limit_is_held_out: ClassVar[bool]
    """Whether `model` needs the decisions of a cross-validation."""

    used: Indices
    """The steps that it learnt from."""

    @abstractmethod
    def __init__(self, steps: Steps, among: Mask, setting: Setting) -> None: ...

    @abstractmethod
    def decide(self, rows: Indices) -> Floats:
        """Higher is more like the time before a seizure."""

    @abstractmethod
    def model(self, trained_on: TrainedOn, training: Training, held_out: Floats) -> Model:
        """`held_out` is what fits like this one decided of interictal steps that were left out."""


class MspcFit(Fit):
    """One PCA of everybody's interictal features."""

    limit_is_held_out = False

    def __init__(self, steps: Steps, among: Mask, setting: Setting) -> None:
        self._values = steps.values
        self.used = np.flatnonzero(among & (steps.away_s >= setting["interictal_s"]))
        if len(self.used) < LEAST_MSPC_EXAMPLES:
            raise InputError(
                f"mspc needs 10 minutes of clean signal that is {setting['interictal_s'] / 60:g} "
                f"minutes or more from any seizure; there are {len(self.used) * STEP_S // 60}"
            )
        features = steps.values[self.used]
        self._mean, self._scale = features.mean(axis=0), _spread(features)
        variances, vectors = np.linalg.eigh(np.cov(((features - self._mean) / self._scale).T))
        variances, vectors = variances[::-1], vectors[:, ::-1]
        kept = int(wanted := setting["components"])
        if wanted < 1:
            kept = int(np.searchsorted(np.cumsum(variances), wanted * variances.sum())) + 1
        self._variances = variances[: min(kept, len(variances) - 1)]
        if not self._variances[-1] > 1e-9:
            raise InputError("mspc cannot be trained: these features vary too little")
        self._vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(0), range(len(vectors))])
        self._limits = np.maximum(np.percentile(self._t2_and_q(self.used), PERCENTILE, 0), 1e-9)

    def _t2_and_q(self, rows: Indices) -> Floats:
        squares = ((self._values[rows] - self._mean) / self._scale @ self._vectors) ** 2
        kept, residual = np.hsplit(squares, [len(self._variances)])
        return np.column_stack([(kept / self._variances).sum(axis=1), residual.sum(axis=1)])

    def decide(self, rows: Indices) -> Floats:
        return np.asarray((self._t2_and_q(rows) / self._limits).max(axis=1))

    def model(self, trained_on: TrainedOn, training: Training, held_out: Floats) -> MspcModel:
        return MspcModel(
            trained_on=trained_on,
            training=training,
            features=MSPC_FEATURES,
            mean=_plain(self._mean),
            scale=_plain(self._scale),
            components=[_plain(vector) for vector in self._vectors.T[: len(self._variances)]],
            variances=_plain(self._variances),
            t2_limit=_short(self._limits[0]),
            q_limit=_short(self._limits[1]),
        )


class SvmFit(Fit):
    """The minutes before each onset, against signal far from any."""

    limit_is_held_out = True

    def __init__(self, steps: Steps, among: Mask, setting: Setting) -> None:
        self._steps, self._setting = steps, setting
        classes = steps.classes(setting["interictal_s"], setting["preictal_s"], setting["window_s"])
        interictal, preictal = (steps.thinned(among & each, MOST_PER_CLASS) for each in classes)
        self.used = np.concatenate([interictal, preictal])
        matrices = steps.windows(self.used, setting["window_s"])
        self._scale = _spread(matrices.reshape(-1, len(SVM_FEATURES)))
        points = eigen_features(matrices, self._scale)
        self._mean, self._spread = points[:, 0].mean(), _spread(points)[0]
        self._machine = SVC(C=setting["c"], gamma=setting["gamma"], class_weight="balanced")
        self._machine.fit(self._standard(points), np.arange(len(points)) >= len(interictal))

    def _standard(self, points: Floats) -> Floats:
        return np.column_stack([(points[:, 0] - self._mean) / self._spread, points[:, 1:]])

    def decide(self, rows: Indices) -> Floats:
        points = eigen_features(self._steps.windows(rows, self._setting["window_s"]), self._scale)
        return np.asarray(self._machine.decision_function(self._standard(points)))

    def model(self, trained_on: TrainedOn, training: Training, held_out: Floats) -> SvmModel:
        return SvmModel(
            trained_on=trained_on,
            training=training,
            features=SVM_FEATURES,
            window_s=int(self._setting["window_s"]),
            scale=_plain(self._scale),
            eigenvalue_mean=_short(self._mean),
            eigenvalue_scale=_short(self._spread),
            c=self._setting["c"],
            gamma=self._setting["gamma"],
            support_vectors=[_plain(vector) for vector in self._machine.support_vectors_],
            weights=_plain(self._machine.dual_coef_[0]),
            intercept=_short(self._machine.intercept_[0]),
            limit=_short(max(0.0, np.percentile(held_out, SVM_PERCENTILE))),
            validation=training.verdict,
        )


FITS: dict[str, type[Fit]] = {"mspc": MspcFit, "svm": SvmFit}


def _spread(rows: Floats) -> Floats:
    spread = rows.std(axis=0, ddof=1)
    return np.where(spread > 1e-9, spread, 1.0)


def _short(value: float | np.floating) -> float:
    return float(f"{value:.6g}")


def _plain(values: Floats) -> list[float]:
    return [_short(value) for value in values]
