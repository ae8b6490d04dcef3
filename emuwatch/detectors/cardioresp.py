"""`cardioresp`: an advisory rule on cardiorespiratory information dynamics.

The measures are those of Varon et al., "Transient behavior of cardiorespiratory interactions
towards the onset of epileptic seizures". The paper gives no alarm rule, so this one is ours. They
found self entropy raised around focal seizures; we warn when it has been over the patient's own
99th percentile of two-minute peaks for 10 s, and stop when it has been under for as long.
"""

import math
from pathlib import Path

from msgspec import Struct, field

from emuwatch.detectors.baseline import Plan, percentile
from emuwatch.detectors.detector import Detector, Lasting
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.detectors import STATISTICS

PERCENTILE = 99
HOLD_S = 10.0
SCORE_STEP_S = 5
_FRESH_S = 30.0


class _State(Struct):
    hold: Lasting = field(default_factory=Lasting)
    scored_step: int | None = None
    breathing_per_min: float = 0.0
    breathing_s: float = -math.inf


class Cardioresp(Detector[_State]):
    name = "cardioresp"
    statistics = STATISTICS[name]
    plan = Plan(
        statistics,
        step_s=120,
        keeps_peak=True,
        limit=lambda _, peaks: percentile(peaks, PERCENTILE),
        needs_s=1800,
        before_s=300,
        after_s=900,
        by_night=True,
    )

    def prepare(self, models: Path | None) -> None:
        self.model, self.defaults, self.state = "cardioresp-1", {}, _State()

    def on_row(self, row: FeatureRow) -> None:
        state, time_s = self.state, row.time_s
        if (entropy := row.values.get("self_entropy")) is None:
            return
        if "breathing_rate_per_min" in row.values:
            state.breathing_per_min = row.values["breathing_rate_per_min"]
            state.breathing_s = time_s
        self.status.valued_s = time_s
        self.learn(time_s, row.known_s, (entropy,))
        if (step := int(time_s // SCORE_STEP_S)) != state.scored_step:
            state.scored_step = step
            self.score(time_s, "self_entropy", entropy)
        limit = self.limits.get("self_entropy", math.inf)
        if state.hold.lasted(time_s, (entropy > limit) != self.active, HOLD_S):
            if self.active:
                self.turn_off(row.known_s)
                return
            reason = (
                "The heart rhythm is unusually predictable: "
                f"self entropy {entropy:.2f}, over this patient's limit of {limit:.2f}."
            )
            if time_s - state.breathing_s < _FRESH_S:
                reason += f" Breathing about {state.breathing_per_min:.0f} a minute."
            self.turn_on(row.known_s, time_s - HOLD_S, reason)
