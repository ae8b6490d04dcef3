"""A predictor's features every 10 s, and where each step lies among the seizures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emuwatch.evaluation.scoring import Span
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES, SVM_STEP_S
from emuwatch.messages.analysis import FeatureRow

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

STEP_S = SVM_STEP_S
POSTICTAL_S = 600.0
"""Signal this soon after one seizure is not taken for the lead-up to the next."""

_FEATURES = {"mspc": MSPC_FEATURES, "svm": SVM_FEATURES}


@dataclass(frozen=True)
class Steps:
    """One row for each step that has features, in order within each recording."""

    values: Floats
    patient: NDArray[np.str_]
    in_a_row: Indices
    """How many steps have come without a break, counting this one."""
    until_s: Floats
    away_s: Floats
    """As `distances_s` gives them."""
    onset_s: Floats
    """Of the next seizure."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(one, f.name) for one in parts]) for f in fields(cls)))

    def classes(self, interictal_s: float, preictal_s: float, window_s: float) -> tuple[Mask, Mask]:
        """Which steps are interictal and which preictal, of those that end a whole window."""
        whole = self.in_a_row >= window_s // STEP_S
        interictal = self.away_s >= interictal_s
        return whole & interictal, whole & ~interictal & (self.until_s <= preictal_s)

    def windows(self, ends: Indices, window_s: float) -> Floats:
        """Examples by steps by features."""
        rows: Indices = ends[:, None] + np.arange(1 - int(window_s // STEP_S), 1)
        return self.values[rows]

    def thinned(self, among: Mask, most: int) -> Indices:
        """Each patient's steps, evenly and to the same share, so that no long stay rules."""
        rows = np.flatnonzero(among)
        patients, chosen = self.patient[rows], [rows[:0]]
        for name in (names := np.unique(patients)):
            own = rows[patients == name]
            count = min(len(own), max(1, most // len(names)))
            chosen.append(own[np.linspace(0, len(own) - 1, count).astype(int)])
        return np.sort(np.concatenate(chosen))


@dataclass(frozen=True)
class Examples:
    """What one recording offers for training."""

    patient: str
    hours: float
    steps: dict[str, Steps]
    """For each predictor."""


def distances_s(times_s: Floats, seizures: Sequence[Span]) -> tuple[Floats, Floats]:
    """How long until the next onset, and how far from the nearest seizure; infinite if none.

    In a seizure and just after it there is no next onset.
    """
    onsets_s, offsets_s = np.array(seizures, float).reshape(-1, 2).T[:, :, None]
    ahead_s, since_s = onsets_s - times_s, times_s - offsets_s
    until_s = np.where(ahead_s > 0, ahead_s, np.inf).min(axis=0, initial=np.inf)
    until_s[((ahead_s <= 0) & (since_s <= POSTICTAL_S)).any(axis=0)] = np.inf
    return until_s, np.maximum(ahead_s, since_s).min(axis=0, initial=np.inf)


def gather(patient: str, rows: Iterable[FeatureRow], seizures: Sequence[Span]) -> Examples:
    """From the first normal beat of each step."""
    found: dict[str, list[list[float]]] = {name: [] for name in _FEATURES}
    last_step, count = None, 0
    for row in rows:
        step = int(row.time_s // STEP_S)
        if step == last_step or "rr_ms" not in row.values:
            continue
        last_step, count = step, count + 1
        for name, features in _FEATURES.items():
            if all(feature in row.values for feature in features):
                found[name].append([row.time_s, *(row.values[feature] for feature in features)])
    steps = {
        name: _steps(patient, np.reshape(found[name], (-1, 1 + len(features))), seizures)
        for name, features in _FEATURES.items()
    }
    return Examples(patient, count * STEP_S / 3600, steps)


def _steps(patient: str, table: Floats, seizures: Sequence[Span]) -> Steps:
    times_s, order = table[:, 0], np.arange(len(table))
    after_a_break = np.diff(times_s // STEP_S, prepend=-np.inf) != 1
    in_a_row = order - np.maximum.accumulate(np.where(after_a_break, order, 0)) + 1
    until_s, away_s = distances_s(times_s, seizures)
    onset_s = (times_s + until_s).round(3)
    return Steps(table[:, 1:], np.full(len(table), patient), in_a_row, until_s, away_s, onset_s)
