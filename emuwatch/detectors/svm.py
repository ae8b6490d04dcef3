"""`svm`: a support vector machine on the eigen-features of heart-rate variability.

Pavei et al., Front Physiol 8:765, 2017.

Deviations, mostly where the paper is silent: each feature is divided by its spread in the training
data, or the powers in ms² would be the whole covariance; the eigenvalue enters as a standardised
logarithm, or it would saturate the kernel; the eigenvector's largest component is made positive.
The limit is the model's own rather than zero: see `emuwatch.evaluation.fitting`.
"""

import math
from pathlib import Path

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from emuwatch.detectors.detector import Detector
from emuwatch.detectors.models import SvmModel, load
from emuwatch.hrv.catalogue import SVM_FEATURES, SVM_STEP_S
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.detectors import STATISTICS

Floats = NDArray[np.float64]


class FeatureColumns(Struct):
    """The seven features at the last few steps, which must be consecutive."""

    step: int | None = None
    columns: list[list[float]] = []

    def after(self, row: FeatureRow, count: int) -> list[list[float]] | None:
        if "sample_entropy_60s" not in row.values:
            return None
        step = int(row.time_s // SVM_STEP_S)
        earlier = self.columns[1 - count :] if self.step == step - 1 else []
        self.step, self.columns = step, [*earlier, [row.values[name] for name in SVM_FEATURES]]
        return self.columns if len(self.columns) == count else None


def eigen_point(matrix: ArrayLike, scale: ArrayLike) -> list[float]:
    """The log of the covariance's largest eigenvalue, then six components of its eigenvector.

    `matrix` is steps by features.
    """
    centred = np.divide(matrix, scale)
    centred -= np.add.reduce(centred) / len(centred)
    values, vectors = np.linalg.eigh(centred.T.dot(centred))
    leading: list[float] = vectors[:, -1].tolist()
    if max(leading, key=abs) < 0.0:
        leading = [-component for component in leading]
    return [math.log(max(values.item(-1) / (len(centred) - 1), 1e-12)), *leading[:-1]]


def eigen_features(matrices: ArrayLike, scale: ArrayLike) -> Floats:
    """A row of the same for each of many examples."""
    points = [eigen_point(matrix, scale) for matrix in np.asarray(matrices)]
    return np.reshape(points, (-1, np.size(scale)))


class Svm(Detector[FeatureColumns]):
    name = "svm"
    statistics = STATISTICS[name]

    def prepare(self, models: Path | None) -> None:
        self._trained = model = load(SvmModel, models)
        vectors = np.array(model.support_vectors)
        # Against a point, its squared length and 1, these give each kernel's exponent.
        terms = [*(2.0 * vectors.T), -np.ones(len(vectors)), -np.square(vectors).sum(axis=1)]
        self._exponents = model.gamma * np.array(terms)
        self._scale = np.array(model.scale)
        self._weights = np.array(model.weights)
        self.model, self.state = model.identifier, FeatureColumns()
        self.defaults = {"decision": model.limit}

    def decide(self, columns: list[list[float]]) -> float:
        """Positive is the preictal side."""
        model = self._trained
        point = eigen_point(columns, self._scale)
        point[0] = (point[0] - model.eigenvalue_mean) / model.eigenvalue_scale
        terms = np.array([*point, math.hypot(*point) ** 2, 1.0])
        exponents = np.einsum("kn,k->n", self._exponents, terms)  # BLAS might start threads
        return float(self._weights.dot(np.exp(exponents))) + model.intercept

    def on_row(self, row: FeatureRow) -> None:
        columns = self.state.after(row, self._trained.columns)
        if columns is None or not math.isfinite(decision := self.decide(columns)):
            return
        self.status.valued_s = row.time_s
        self.score(row.time_s, "decision", decision)
        if decision <= self.limits["decision"]:
            self.turn_off(row.known_s)
        elif not self.active:
            reason = (
                "The latest heart-rate variability resembles that before the seizures "
                "this model was trained on."
            )
            self.turn_on(row.known_s, row.time_s - (len(columns) - 1) * SVM_STEP_S, reason)
