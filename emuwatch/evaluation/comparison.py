"""Varon et al.'s comparison: do the information measures differ around a seizure's onset?"""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.stats import kruskal

from emuwatch.evaluation.scoring import Span
from emuwatch.messages.analysis import FeatureRow

MEASURES = (
    "self_entropy",
    "conditional_self_entropy",
    "transfer_entropy",
    "cross_entropy",
    "predictive_information",
)
WINDOW_S = 60
AWAY_S = 900
LEAST_BEATS = 10

Pairs = dict[str, list[tuple[float, float]]]
"""For each measure and seizure: the mean around onset, and in a seizure-free minute."""


@dataclass(frozen=True)
class Comparison:
    measure: str
    seizures: int
    median_at_onset: float
    median_seizure_free: float
    p_value: float | None
    """By the Kruskal-Wallis test. None with fewer than two seizures."""


class Minutes:
    """One recording's means: the minute centred on each onset, and the minutes far from any."""

    def __init__(self, seizures: Sequence[Span]) -> None:
        self._seizures = seizures
        self._sums: dict[tuple[str, bool, int], list[float]] = defaultdict(lambda: [0.0, 0])

    def add(self, row: FeatureRow) -> None:
        time_s, seizures = row.time_s, self._seizures
        windows = [
            (True, i) for i, (on, _) in enumerate(seizures) if abs(time_s - on) <= WINDOW_S / 2
        ]
        if seizures and all(not on - AWAY_S < time_s < off + AWAY_S for on, off in seizures):
            windows.append((False, int(time_s // WINDOW_S)))
        for window in windows:
            for measure in row.values.keys() & MEASURES:
                total = self._sums[measure, *window]
                total[0] += row.values[measure]
                total[1] += 1

    def pairs(self) -> Pairs:
        """The seizure-free minutes are spread evenly over those there are, one for each seizure."""
        found: Pairs = {}
        for measure in MEASURES:
            onsets, free = self._means(measure, True), self._means(measure, False)
            count = min(len(onsets), len(free))
            found[measure] = [
                (onsets[i], free[(2 * i + 1) * len(free) // (2 * count)]) for i in range(count)
            ]
        return found

    def _means(self, measure: str, at_onset: bool) -> list[float]:
        return [
            total / count
            for key, (total, count) in self._sums.items()
            if key[:2] == (measure, at_onset) and count >= LEAST_BEATS
        ]


def compare(recordings: Sequence[Pairs]) -> list[Comparison]:
    found = []
    for measure in MEASURES:
        if pairs := [pair for recording in recordings for pair in recording.get(measure, [])]:
            onsets, free = zip(*pairs, strict=True)
            testable = len(pairs) > 1 and len({*onsets, *free}) > 1
            p_value = float(kruskal(onsets, free).pvalue) if testable else None
            medians = statistics.median(onsets), statistics.median(free)
            found.append(Comparison(measure, len(pairs), *medians, p_value))
    return found
