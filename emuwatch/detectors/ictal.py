"""`ictal`: the detector that pages. It is ours, not a published method.

Either of two things starts an episode:

- a **surge**: the sinus rate climbs far above its resting level, within about a minute;
- a **plateau**: it climbs less far but stays there for 75 s, as a brief arousal does not.

Each must exceed what this patient's heart does in ordinary life by a fixed margin.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from emuwatch.detectors.baseline import Plan, Samples
from emuwatch.detectors.detector import Detector
from emuwatch.detectors.pulse import Pulse, quantile
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.signal import Second

SURGE, PLATEAU = "surge_bpm", "plateau_percent"


class Limit(NamedTuple):
    """A margin over a percentile of the patient's own five-minute peaks, within bounds."""

    default: float
    percentile: float
    margin: float
    lowest: float
    highest: float


LIMITS = {
    SURGE: Limit(default=33.0, percentile=75, margin=27.0, lowest=30.0, highest=50.0),
    PLATEAU: Limit(default=50.0, percentile=90, margin=32.0, lowest=30.0, highest=60.0),
}

RISE_S = 20
"""The resting rate is taken as it stood this long before the rate it is compared with."""
PLATEAU_S = 75
LEAST_CSI = 4.0
"""A sinus climb stretches the Lorenz plot along its diagonal. Ectopy and fibrillation round it."""

CALM_S = (30, 180)
"""An episode ends after a calm twice as long as its unrest, within these bounds. So the swings that
follow a seizure belong to it, and a brief false alarm hides nothing that comes next."""
LONGEST_EPISODE_S = 900
PLATEAU_SCORE_STEP_S = 5


def _own_limit(statistic: str, peaks: Samples) -> float:
    limit = LIMITS[statistic]
    learnt = float(np.percentile(peaks, limit.percentile)) + limit.margin
    return min(max(learnt, limit.lowest), limit.highest)


class _State(Struct):
    pulse: Pulse = field(default_factory=Pulse)
    round_s: float = -math.inf
    """When the Lorenz plot was last too round for a sinus climb."""
    raised_s: float = -math.inf
    unrest_s: int = 0
    restless_s: float = -math.inf


class Ictal(Detector[_State]):
    name = "ictal"
    statistics = (SURGE, PLATEAU)
    plan = Plan(
        (SURGE, PLATEAU),
        step_s=300,
        keeps_peak=True,
        limit=_own_limit,
        needs_s=1800,
        before_s=120,
        after_s=600,
    )

    def prepare(self, models: Path | None) -> None:
        self.model, self.state = "ictal-1", _State()
        self.defaults = {name: limit.default for name, limit in LIMITS.items()}

    def on_row(self, row: FeatureRow) -> None:
        state = self.state
        state.pulse.add(row)
        if (csi := row.values.get("csi_30")) is not None:
            state.round_s = row.time_s if csi < LEAST_CSI else -math.inf

    def on_second(self, second: Second) -> None:
        state, now_s, known_s = self.state, second.start_s + 1.0, second.known_s
        pulse = state.pulse
        self.remind(known_s)
        rate, rest = pulse.tick(now_s), pulse.rest_bpm(RISE_S)
        surge = plateau = 0.0
        if rate and rest:
            surge = rate - rest
            self.score(now_s, SURGE, surge)
            held = quantile(pulse.rates_bpm[-PLATEAU_S:], 0.1, PLATEAU_S * 3 // 4)
            if held and (before := pulse.rest_bpm(PLATEAU_S + RISE_S)):
                plateau = 100.0 * (held / before - 1.0)
                if second.start_s % PLATEAU_SCORE_STEP_S == 0:
                    self.score(now_s, PLATEAU, plateau)
            self.learn(now_s, known_s, (surge, plateau))
        limits = self.limits
        if self.status.onset_s is not None:
            self._follow(now_s, known_s, 2 * surge > limits[SURGE] or 2 * plateau > limits[PLATEAU])
        elif not (rate and rest):
            return
        elif surge > limits[SURGE] and now_s - state.round_s > RISE_S:
            took_s = pulse.seconds_above(rest + surge / 5)
            reason = f"Heart rate climbed from {rest:.0f} to {rate:.0f} bpm in {took_s} s."
            self._begin(now_s, known_s, took_s, reason)
        elif plateau > limits[PLATEAU]:
            before = pulse.rest_bpm(PLATEAU_S + RISE_S)
            reason = (
                f"Heart rate rose from {before:.0f} bpm and has stayed over "
                f"{before * (1 + plateau / 100):.0f} for more than a minute."
            )
            self._begin(now_s, known_s, PLATEAU_S, reason)

    def _begin(self, now_s: float, known_s: float, since_s: int, reason: str) -> None:
        state = self.state
        state.raised_s = state.restless_s = now_s
        state.unrest_s = since_s
        self.turn_on(known_s, now_s - since_s, reason)

    def _follow(self, now_s: float, known_s: float, restless: bool) -> None:
        state = self.state
        if restless:
            state.restless_s = now_s
            state.unrest_s += 1
        calm_s = min(max(2 * state.unrest_s, CALM_S[0]), CALM_S[1])
        if now_s - state.restless_s >= calm_s or now_s - state.raised_s >= LONGEST_EPISODE_S:
            self.turn_off(known_s)
