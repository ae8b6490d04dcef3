"""`ictal`: the detector that pages. It is ours, not a published method.

Any of three things starts an episode:

- a **surge**: the sinus rate climbs far above its resting level, within about a minute;
- a **plateau**: it climbs less far but stays there for 75 s, as a brief arousal does not;
- a **convulsion**: muscle noise buries the ECG for 30 s, or for 15 s if the heart sped up with it.

The first two must exceed what this patient's heart does in ordinary life by a fixed margin.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from emuwatch.detectors.baseline import Plan, Samples
from emuwatch.detectors.convulsion import LEAST_MUSCLE, Convulsion
from emuwatch.detectors.detector import Detector
from emuwatch.detectors.pulse import HELD_WINDOW_S, REST_WINDOW_S, Pulse
from emuwatch.messages.analysis import Convulsing, FeatureRow
from emuwatch.messages.detectors import PAGING_DETECTOR, STATISTICS
from emuwatch.messages.signal import Quality, Second

SURGE, PLATEAU, CONVULSION = STATISTICS[PAGING_DETECTOR]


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


LIMITS = {
    SURGE: Limit(default=33.0, percentile=75, margin=27.0, lowest=30.0, highest=50.0),
    PLATEAU: Limit(default=50.0, percentile=90, margin=32.0, lowest=30.0, highest=60.0),
}
CONVULSION_LIMIT_S = 30.0

RISE_S = 20
"""The resting rate is taken as it stood this long before the rate it is compared with."""
PLATEAU_S = HELD_WINDOW_S
LEAST_CSI = 4.0
"""A sinus climb stretches the Lorenz plot along its diagonal. Ectopy and fibrillation round it."""
IRREGULAR_SHARE = 0.25

CALM_S = (30, 180)
"""An episode ends after a calm twice as long as its unrest, within these bounds. So the swings that
follow a seizure belong to it, and a brief false alarm hides nothing that comes next."""
LONGEST_EPISODE_S = 900
SLOW_SCORE_STEP_S = 5


class _State(Struct):
    pulse: Pulse = field(default_factory=Pulse)
    burial: Convulsion = field(default_factory=Convulsion)
    now_s: float = -math.inf
    csi: float = 0.0
    csi_s: float = -math.inf
    jumped_s: float = -math.inf
    raised_s: float = -math.inf
    unrest_s: int = 0
    restless_s: float = -math.inf


class Ictal(Detector[_State]):
    name = PAGING_DETECTOR
    statistics = STATISTICS[name]
    plan = Plan(
        (SURGE, PLATEAU),
        step_s=300,
        keeps_peak=True,
        limit=lambda statistic, peaks: LIMITS[statistic].learn(peaks),
        needs_s=1800,
        before_s=120,
        after_s=600,
    )

    def prepare(self, models: Path | None) -> None:
        self.model, self.state = "ictal-1", _State()
        defaults = {name: limit.default for name, limit in LIMITS.items()}
        self.defaults = defaults | {CONVULSION: CONVULSION_LIMIT_S}

    def on_row(self, row: FeatureRow) -> None:
        state = self.state
        state.pulse.add(row)
        if (csi := row.values.get("csi_30")) is not None:
            state.csi, state.csi_s = csi, row.time_s

    def on_second(self, second: Second) -> None:
        state, now_s, known_s = self.state, second.start_s + 1.0, second.known_s
        self.remind(known_s)
        if now_s - state.now_s > 1.0:
            self._skip(now_s - state.now_s - 1.0)
        state.now_s = now_s
        surge, plateau = self._rises(second, now_s)
        convulsion = self._convulsion(second, now_s)
        limits, pulse = self.limits, state.pulse
        if self.status.onset_s is not None:
            restless = 2 * surge > limits[SURGE] or 2 * plateau > limits[PLATEAU]
            shaking = state.burial.under_way or 2 * convulsion > limits[CONVULSION]
            self._follow(now_s, known_s, restless or shaking)
        elif surge > max(limits[SURGE], 0.0) and self._is_sinus_climb(now_s, surge):
            rate = pulse.rates_bpm[-1]
            took_s = pulse.seconds_above(rate - 0.8 * surge)
            reason = f"Heart rate climbed from {rate - surge:.0f} to {rate:.0f} bpm in {took_s} s."
            self._begin(now_s, known_s, took_s, reason)
        elif plateau > max(limits[PLATEAU], 0.0) and self._is_same_rhythm(now_s):
            rest = pulse.rest_bpm(PLATEAU_S + RISE_S)
            reason = (
                f"Heart rate rose from {rest:.0f} bpm and has stayed over "
                f"{rest * (1 + plateau / 100):.0f} for more than a minute."
            )
            self._begin(now_s, known_s, PLATEAU_S, reason)
        elif convulsion > max(limits[CONVULSION], 0.0):
            burial = state.burial
            reason = (
                f"Possible convulsion: muscle activity has buried the ECG for {burial.buried_s} s"
            )
            if burial.sped_up(limits[SURGE] / 2):
                reason += (
                    f", and heart rate rose from {burial.rest_bpm:.0f} to {burial.peak_bpm:.0f} bpm"
                )
            self._begin(now_s, known_s, burial.buried_s, reason + ".")
        if state.burial.is_convulsing(second, seizing=self.active):
            self.outbox.convulsing.append(Convulsing(known_s, state.burial.tense_from_s))

    def _is_sinus_climb(self, now_s: float, surge: float) -> bool:
        state = self.state
        rate = state.pulse.rates_bpm[-1]
        if state.pulse.jumped(rate - surge, rate):
            state.jumped_s = now_s
            return False
        before, during = state.pulse.irregular_shares(RISE_S)
        if during > IRREGULAR_SHARE:
            return False
        if now_s - state.csi_s <= RISE_S:
            return state.csi >= LEAST_CSI
        # Noise may have emptied the plot's window. Trust the climb if the rhythm was regular.
        return before <= IRREGULAR_SHARE

    def _is_same_rhythm(self, now_s: float) -> bool:
        state = self.state
        if now_s - state.jumped_s < PLATEAU_S + RISE_S:
            return False
        before, during = state.pulse.irregular_shares(PLATEAU_S)
        return during - before <= IRREGULAR_SHARE

    def _skip(self, gap_s: float) -> None:
        """After a gap that leaves no resting rate, start as an admission does."""
        state = self.state
        if gap_s >= REST_WINDOW_S:
            state.pulse, state.burial.buried_s, state.burial.lost_s = Pulse(), 0, 0
            state.burial.tense_s = 0
        else:
            for missed in range(int(gap_s)):
                state.pulse.tick(state.now_s + missed + 1)

    def _rises(self, second: Second, now_s: float) -> tuple[float, float]:
        """The surge in bpm and the plateau in percent; zero, and no score, where unknown."""
        pulse = self.state.pulse
        rate = pulse.tick(now_s, second.quality is Quality.GOOD)
        rest = pulse.rest_bpm(RISE_S) or pulse.first_rest_bpm()
        if not (rate and rest):
            return 0.0, 0.0
        surge = plateau = 0.0
        if not pulse.irregular[-1] and (second.muscle or 0.0) < LEAST_MUSCLE:
            surge = rate - rest
            self.score(now_s, SURGE, surge)
        held = pulse.held_bpm()
        if held and (rest := pulse.rest_bpm(PLATEAU_S + RISE_S)):
            plateau = 100.0 * (held / rest - 1.0)
            if now_s % SLOW_SCORE_STEP_S == 0:
                self.score(now_s, PLATEAU, plateau)
        self.learn(now_s, second.known_s, (surge, plateau))
        return surge, plateau

    def _convulsion(self, second: Second, now_s: float) -> float:
        burial, pulse = self.state.burial, self.state.pulse
        if burial.add(second):
            burial.rest_bpm = pulse.rest_bpm(RISE_S) or pulse.first_rest_bpm()
            burial.peak_bpm = max(pulse.rates_bpm[-RISE_S:])
        evidence_s = 0.0
        if burial.buried_s:
            burial.peak_bpm = max(burial.peak_bpm, pulse.rates_bpm[-1])
            evidence_s = burial.evidence_s(now_s, self.limits[SURGE] / 2)
        if evidence_s or (second.muscle is not None and now_s % SLOW_SCORE_STEP_S == 0):
            self.score(now_s, CONVULSION, evidence_s)
        return evidence_s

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
        overlong = now_s - state.raised_s >= LONGEST_EPISODE_S and not restless
        if overlong or now_s - state.restless_s >= calm_s:
            self.turn_off(known_s)
