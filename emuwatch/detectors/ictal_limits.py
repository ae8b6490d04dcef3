"""Where `ictal`'s limits start for each age and sensitivity, and how they follow the patient."""

import math
from typing import NamedTuple

import numpy as np

from emuwatch.detectors.baseline import Samples
from emuwatch.messages.detectors import AgeBand, Sensitivity

SURGE_PERCENTILE = 95
"""High enough to take in a sleeper's arousals, which come in one five minutes of ten."""
PLATEAU_PERCENTILE = 90


class Limit(NamedTuple):
    """A margin over a percentile of the patient's own five-minute peaks, within bounds."""

    default: float
    percentile: float
    margin: float
    lowest: float
    highest: float

    def learn(self, peaks: Samples) -> float:
        learnt = float(np.percentile(peaks, self.percentile)) + self.margin
        return min(max(learnt, self.lowest), self.highest)

    def moved(self, start_by: float, margin_by: float) -> "Limit":
        return self._replace(
            default=self.default + start_by,
            lowest=self.lowest + start_by,
            margin=self.margin + margin_by,
            highest=self.highest + margin_by,
        )


class Tuning(NamedTuple):
    """The limits of `ictal` for one age band and sensitivity."""

    surge: Limit
    plateau: Limit
    fast_rest_bpm: float
    """A heart that rests faster than this is roused already, by fever, pain or effort, and swings
    more. Only its very large surges page, unless a clinician has set the limit."""


_ADULT = Tuning(
    Limit(33.0, SURGE_PERCENTILE, margin=17.0, lowest=30.0, highest=55.0),
    Limit(50.0, PLATEAU_PERCENTILE, margin=34.0, lowest=30.0, highest=65.0),
    fast_rest_bpm=100.0,
)
_YOUNG_SURGE = Limit(40.0, SURGE_PERCENTILE, margin=19.0, lowest=40.0, highest=65.0)
_YOUNG_PLATEAU = Limit(60.0, PLATEAU_PERCENTILE, margin=42.0, lowest=40.0, highest=75.0)
_STANDARD: dict[AgeBand, Tuning] = {
    "infant": Tuning(_YOUNG_SURGE, _YOUNG_PLATEAU, 160.0),
    "toddler": Tuning(_YOUNG_SURGE, _YOUNG_PLATEAU, 140.0),
    "child": Tuning(_YOUNG_SURGE, _YOUNG_PLATEAU, 120.0),
    # Adolescents have a child's surges on an adult's resting rate.
    "adolescent": Tuning(
        _YOUNG_SURGE._replace(margin=22.0), _YOUNG_PLATEAU.moved(13.0, 13.0), 100.0
    ),
    "adult": _ADULT,
}

_HIGH_SURGE_BPM = (-9.0, -7.0)
_HIGH_PLATEAU_PERCENT = (-10.0, -10.0)
"""What `high` takes off the lowest limit and off the margin. Its surge limit starts lowest."""


def tuning_for(age_band: AgeBand, sensitivity: Sensitivity) -> Tuning:
    standard = _STANDARD[age_band]
    if sensitivity == "standard":
        return standard
    surge, plateau = standard.surge._replace(default=standard.surge.lowest), standard.plateau
    return Tuning(surge.moved(*_HIGH_SURGE_BPM), plateau.moved(*_HIGH_PLATEAU_PERCENT), math.inf)
