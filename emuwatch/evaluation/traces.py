"""What is kept of a recording for the scorecard's plots."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emuwatch.evaluation.examples import Floats
from emuwatch.evaluation.scoring import Span
from emuwatch.messages.analysis import FeatureRow, Score
from emuwatch.review.report.content import ScoreSeries

BEFORE_S, AFTER_S = 1200.0, 300.0
"""How much is plotted on each side of a seizure."""


@dataclass(frozen=True)
class Traces:
    scores: dict[str, dict[str, ScoreSeries]]
    """Each predictor's statistics, all through the recording, by entrant."""
    beats: Floats
    """Around the seizures: the time, the interval in ms if it is normal, and the heart rate."""


class Tracer:
    def __init__(self, seizures: Sequence[Span]) -> None:
        self._seizures = seizures
        self._scores: dict[tuple[str, str], array[float]] = {}
        self._beats = array("d")

    def add_score(self, name: str, score: Score) -> None:
        limit = math.nan if score.limit is None else score.limit
        kept = self._scores.setdefault((name, score.statistic), array("d"))
        kept.extend((score.time_s, score.value, limit))

    def add_row(self, row: FeatureRow) -> None:
        if any(on - BEFORE_S <= row.time_s <= off + AFTER_S for on, off in self._seizures):
            values = (row.values.get(name, math.nan) for name in ("rr_ms", "heart_rate_bpm"))
            self._beats.extend((row.time_s, *values))

    def finished(self) -> Traces:
        scores: dict[str, dict[str, ScoreSeries]] = {}
        for (name, statistic), kept in self._scores.items():
            scores.setdefault(name, {})[statistic] = ScoreSeries(*np.reshape(kept, (-1, 3)).T)
        return Traces(scores, np.reshape(self._beats, (-1, 3)))
