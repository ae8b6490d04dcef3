"""`csi`: Lorenz-plot indices over the patient's own seizure-free maximum.

Jeppesen et al., "Using Lorenz plot and Cardiac Sympathetic Index of heart rate variability for
detecting seizures for patients with epilepsy", and Seizure 24:1, 2015.

Deviations: the papers score each index alone, against a maximum taken from the whole recording.
Here the two that did best and the later slope form are watched together, and the maximum is that
of the clean signal of the last day. A detection lasts until all have been under for 30 s.
"""

import math
from operator import itemgetter
from pathlib import Path

from msgspec import Struct

from emuwatch.detectors.baseline import Plan
from emuwatch.detectors.detector import Detector
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.detectors import STATISTICS

MARGIN = 1.05
RELEASE_S = 30.0
SCORE_STEP_S = 5

_WORDS = {
    "csi_50": "CSI over 50 beats",
    "modified_csi_100": "modified CSI over 100 beats",
    "modified_csi_slope_100": "modified CSI times heart-rate slope",
}
_indices = itemgetter(*STATISTICS["csi"])


class _State(Struct):
    over_s: float = -math.inf
    scored_step: int | None = None


class Csi(Detector[_State]):
    name = "csi"
    statistics = STATISTICS[name]
    plan = Plan(
        statistics,
        step_s=300,
        keeps_peak=True,
        limit=lambda _, peaks: MARGIN * float(peaks.max()),
        needs_s=1800,
        before_s=300,
        after_s=300,
    )

    def prepare(self, models: Path | None) -> None:
        self.model, self.defaults, self.state = "csi-1", {}, _State()

    def on_row(self, row: FeatureRow) -> None:
        values, state, time_s = row.values, self.state, row.time_s
        if "csi_50" not in values:
            return
        self.status.valued_s = time_s
        if values.keys() >= _WORDS.keys():
            self.learn(time_s, row.known_s, _indices(values))
        was_active = self.active
        for name, limit in self.limits.items():
            if (value := values.get(name, -math.inf)) > limit:
                state.over_s = time_s
                if not self.active:
                    reason = (
                        f"Sympathetic surge: {_WORDS[name]} is {value:,.1f}, "
                        f"over this patient's limit of {limit:,.1f}."
                    )
                    self.turn_on(row.known_s, time_s, reason)
        if self.status.onset_s is not None and self.baseline is not None:
            self.baseline.suspect(self.status.onset_s, time_s)
        if time_s - state.over_s > RELEASE_S:
            self.turn_off(row.known_s)
        step = int(time_s // SCORE_STEP_S)
        if step != state.scored_step or self.active > was_active:
            state.scored_step = step
            for name in self.statistics:
                if name in values:
                    self.score(time_s, name, values[name])
