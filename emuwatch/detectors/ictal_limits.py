"""Where `ictal`'s limits start for each age and sensitivity, and how they follow the patient."""

from typing import NamedTuple

import numpy as np

from emuwatch.detectors.baseline import Samples
from emuwatch.messages.detectors import AgeBand, Sensitivity

PERCENTILE = 90
"""Of a sleeper's five minutes, about one in ten holds an arousal."""


class Limit(NamedTuple):
    """A margin over a percentile of the patient's own five-minute peaks, within bounds."""

    default: float
    margin: float
    lowest: float
    highest: float

    def learn(self, peaks: Samples) -> float:
        learnt = float(np.percentile(peaks, PERCENTILE)) + self.margin
        return min(max(learnt, self.lowest), self.highest)

    def unlearnt(self, *, late: bool) -> float:
        return max(self.default, self.lowest) if late else self.default

    def moved(self, by: float) -> "Limit":
        return Limit._make(each + by for each in self)


class Tuning(NamedTuple):
    """The limits of `ictal` for one age band and sensitivity."""

    surge: Limit
    plateau: Limit
    wary: bool = True
    """Whether a surge must also be a share of the resting rate, unless a clinician set its limit,
    and a rise that looks like an arrhythmia must be a plateau and a minute old."""


_PLATEAU = Limit(default=50.0, margin=34.0, lowest=40.0, highest=70.0)
_BABY_SURGE = Limit(default=34.0, margin=30.0, lowest=45.0, highest=80.0)
_CHILD_SURGE = Limit(default=35.0, margin=46.0, lowest=60.0, highest=95.0)
_STANDARD: dict[AgeBand, Tuning] = {
    # The young have large brief surges, so most of their seizures are found by the plateau.
    "infant": Tuning(_BABY_SURGE, _PLATEAU),
    "toddler": Tuning(_BABY_SURGE, _PLATEAU),
    "child": Tuning(_CHILD_SURGE, _PLATEAU._replace(lowest=45.0)),
    # Adolescents have a child's surges on an adult's resting rate.
    "adolescent": Tuning(_CHILD_SURGE, _PLATEAU.moved(13.0)),
    "adult": Tuning(Limit(default=31.0, margin=26.0, lowest=41.0, highest=70.0), _PLATEAU),
}


def tuning_for(age_band: AgeBand, sensitivity: Sensitivity) -> Tuning:
    """`high` starts lower, and stays nearer to what the heart ordinarily does."""
    surge, plateau, _ = standard = _STANDARD[age_band]
    if sensitivity == "standard":
        return standard
    return Tuning(
        Limit(surge.default - 7, surge.margin - 12, surge.lowest - 12, surge.highest - 20),
        Limit(plateau.default - 5, plateau.margin - 6, plateau.lowest - 4, plateau.highest - 5),
        wary=False,
    )
