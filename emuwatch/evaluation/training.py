"""Fitting the `mspc` and `svm` models to a hospital's own patients.

`mspc` is one PCA, kept to 90% of the variance, of signal 50 minutes or more from any seizure. `svm`
learns the 10 minutes before each onset against signal an hour or more away, with C and gamma chosen
by a cross-validation that leaves out whole patients.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.svm import SVC

from emuwatch.detectors.models import Model, MspcModel, SvmModel, TrainedOn
from emuwatch.detectors.mspc import PERCENTILE
from emuwatch.detectors.svm import COLUMNS, FeatureColumns, eigen_features
from emuwatch.errors import InputError
from emuwatch.evaluation.scoring import Span
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES
from emuwatch.messages.analysis import FeatureRow

Floats = NDArray[np.float64]

MSPC_AWAY_S = 3000.0
MSPC_STEP_S = 10
VARIANCE_KEPT = 0.9
LEAST_MSPC_EXAMPLES = 60

SVM_AWAY_S = 3600.0
PREICTAL_S = 600.0
POSTICTAL_S = 600.0
C_VALUES = (0.1, 1.0, 4.3, 30.0)
GAMMA_VALUES = (0.03, 0.25, 2.0, 8.0)
"""The paper's C = 4.3 and g = 0.5, which is a gamma of 2, are among these."""
MOST_PER_CLASS = 1500
LEAST_SVM_EXAMPLES = 10
SVM_PERCENTILE = 99
"""The limit is this percentile of held-out interictal decisions. At zero, where the paper has it,
a model that has learnt little would warn about half of the time."""


@dataclass(frozen=True)
class Examples:
    """What one recording offers for training."""

    patient: str
    hours: float
    seizures: int
    """Those with some preictal example."""
    mspc: Floats
    interictal: Floats
    preictal: Floats


def gather(patient: str, rows: Iterable[FeatureRow], seizures: Sequence[Span]) -> Examples:
    """Sort a recording's features into interictal, preictal and neither."""
    mspc: list[Floats] = []
    interictal: list[Floats] = []
    preictal: list[Floats] = []
    columns, last_step, steps, foreseen = FeatureColumns(), None, 0, set()
    for row in rows:
        step = int(row.time_s // MSPC_STEP_S)
        if step == last_step or "rr_ms" not in row.values:
            continue
        last_step, steps, time_s = step, steps + 1, row.time_s
        away_s = min((max(on - time_s, time_s - off) for on, off in seizures), default=math.inf)
        if "lf_hf" in row.values and away_s >= MSPC_AWAY_S:
            mspc.append(np.array([row.values[name] for name in MSPC_FEATURES]))
        if (matrix := columns.after(row)) is None:
            continue
        coming = [on for on, _ in seizures if 0 < on - time_s <= PREICTAL_S]
        if away_s >= SVM_AWAY_S:
            interictal.append(np.array(matrix))
        elif coming and not any(on <= time_s <= off + POSTICTAL_S for on, off in seizures):
            preictal.append(np.array(matrix))
            foreseen.add(min(coming))
    shape = (-1, COLUMNS, len(SVM_FEATURES))
    return Examples(
        patient,
        steps * MSPC_STEP_S / 3600,
        len(foreseen),
        np.reshape(mspc, (-1, len(MSPC_FEATURES))),
        np.reshape(interictal, shape),
        np.reshape(preictal, shape),
    )


def fit_mspc(examples: Sequence[Examples], description: str) -> MspcModel:
    """One PCA of everybody's interictal features."""
    used = [one for one in examples if len(one.mspc)]
    if (count := sum(len(one.mspc) for one in used)) < LEAST_MSPC_EXAMPLES:
        raise InputError(
            "mspc needs 10 minutes of clean signal that is 50 minutes or more from any seizure; "
            f"these recordings have {count * MSPC_STEP_S // 60}"
        )
    features = np.concatenate([one.mspc for one in used])
    mean, scale = features.mean(axis=0), _spread(features)
    standard = (features - mean) / scale
    variances, vectors = np.linalg.eigh(np.cov(standard.T))
    variances, vectors = variances[::-1], vectors[:, ::-1]
    if not variances[0] > 1e-9:
        raise InputError("mspc cannot be trained: the features of these recordings never vary")
    kept = int(np.searchsorted(np.cumsum(variances), VARIANCE_KEPT * variances.sum())) + 1
    kept = min(kept, len(variances) - 1)
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(vectors))])
    squares = (standard @ vectors) ** 2
    t2, q = (squares[:, :kept] / variances[:kept]).sum(axis=1), squares[:, kept:].sum(axis=1)
    return MspcModel(
        trained_on=_trained_on(description, used, count, seizures=0),
        features=MSPC_FEATURES,
        mean=_plain(mean),
        scale=_plain(scale),
        components=[_plain(vector) for vector in vectors.T[:kept]],
        variances=_plain(variances[:kept]),
        t2_limit=_short(np.percentile(t2, PERCENTILE)),
        q_limit=_short(max(np.percentile(q, PERCENTILE), 1e-9)),
    )


def fit_svm(examples: Sequence[Examples], description: str) -> SvmModel:
    """Choose C and gamma by cross-validation, then fit to every patient."""
    interictal, calm_patients = _sample([(one.patient, one.interictal) for one in examples])
    preictal, seizing_patients = _sample([(one.patient, one.preictal) for one in examples])
    if len(preictal) < LEAST_SVM_EXAMPLES:
        raise InputError("svm needs a seizure with clean signal in the 10 minutes before it")
    if len(interictal) < LEAST_SVM_EXAMPLES:
        raise InputError("svm needs clean signal that is an hour or more from any seizure")
    matrices = np.concatenate([interictal, preictal])
    labels = np.arange(len(matrices)) >= len(interictal)
    scale = _spread(matrices.reshape(-1, len(SVM_FEATURES)))
    points = eigen_features(matrices, scale)
    mean, spread = points[:, 0].mean(), _spread(points)[0]
    points[:, 0] = (points[:, 0] - mean) / spread

    folds, left_out = _folds(labels, np.array(calm_patients + seizing_patients))
    held_out = {
        setting: _cross_validate(points, labels, folds, *setting)
        for setting in itertools.product(C_VALUES, GAMMA_VALUES)
    }
    areas = {key: float(roc_auc_score(labels, decided)) for key, decided in held_out.items()}
    c, gamma = best = max(areas, key=lambda key: areas[key])
    machine = _machine(c, gamma).fit(points, labels)
    used = [one for one in examples if len(one.interictal) or len(one.preictal)]
    return SvmModel(
        trained_on=_trained_on(description, used, len(labels), sum(one.seizures for one in used)),
        features=SVM_FEATURES,
        scale=_plain(scale),
        eigenvalue_mean=_short(mean),
        eigenvalue_scale=_short(spread),
        c=c,
        gamma=gamma,
        support_vectors=[_plain(vector) for vector in machine.support_vectors_],
        weights=_plain(machine.dual_coef_[0]),
        intercept=_short(machine.intercept_[0]),
        limit=_short(max(0.0, np.percentile(held_out[best][~labels], SVM_PERCENTILE))),
        validation=(
            f"area under the ROC curve {areas[best]:.2f} (0.5 is chance), the best of "
            f"{len(areas)} settings, in {len(folds)} folds that leave out {left_out}"
        ),
    )


FITTERS: dict[str, Callable[[Sequence[Examples], str], Model]] = {"mspc": fit_mspc, "svm": fit_svm}


def _sample(recordings: list[tuple[str, Floats]]) -> tuple[Floats, list[str]]:
    """Thin each patient evenly to the same share, so that one long stay does not rule."""
    by_patient: dict[str, list[Floats]] = {}
    for patient, matrices in recordings:
        if len(matrices):
            by_patient.setdefault(patient, []).append(matrices)
    chosen, patients = [np.empty((0, COLUMNS, len(SVM_FEATURES)))], []
    for patient, parts in by_patient.items():
        own = np.concatenate(parts)
        count = min(len(own), max(1, MOST_PER_CLASS // len(by_patient)))
        chosen.append(own[np.linspace(0, len(own) - 1, count).astype(int)])
        patients += [patient] * count
    return np.concatenate(chosen), patients


def _folds(
    labels: NDArray[np.bool_], patients: NDArray[np.str_]
) -> tuple[list[NDArray[np.bool_]], str]:
    """Which examples each fold holds out: whole patients, where both classes have two or more."""
    count = min(5, len(set(patients[labels])), len(set(patients[~labels])))
    everything = np.arange(len(labels))
    if count >= 2:
        splits = StratifiedGroupKFold(count).split(everything, labels, patients)
        folds = [np.isin(everything, held) for _, held in splits if len(held)]
        if all(len(set(labels[~held])) == 2 for held in folds):
            return folds, "whole patients"
    third = np.empty(len(labels), int)
    for members in (labels, ~labels):
        third[members] = np.arange(members.sum()) * 3 // members.sum()
    return [third == fold for fold in range(3)], "stretches of time, for want of patients"


def _cross_validate(
    points: Floats,
    labels: NDArray[np.bool_],
    folds: list[NDArray[np.bool_]],
    c: float,
    gamma: float,
) -> Floats:
    decided = np.empty(len(labels))
    for held in folds:
        machine = _machine(c, gamma).fit(points[~held], labels[~held])
        decided[held] = machine.decision_function(points[held])
    return decided


def _machine(c: float, gamma: float) -> SVC:
    return SVC(C=c, gamma=gamma, class_weight="balanced")


def _trained_on(description: str, used: Sequence[Examples], count: int, seizures: int) -> TrainedOn:
    patients, hours = len({one.patient for one in used}), sum(one.hours for one in used)
    return TrainedOn(
        description, patients, len(used), round(hours, 1), seizures, count, version("emuwatch")
    )


def _spread(rows: Floats) -> Floats:
    spread = rows.std(axis=0, ddof=1)
    return np.where(spread > 1e-9, spread, 1.0)


def _short(value: float | np.floating) -> float:
    return float(f"{value:.6g}")


def _plain(values: Floats) -> list[float]:
    return [_short(value) for value in values]
