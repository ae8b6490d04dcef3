"""`ictal`: the detector that pages. It is ours, not a published method.

Any of these starts an episode:

- a **surge**: the sinus rate climbs far above its resting level, within about a minute;
- a **held** surge: one that is a little smaller or in doubt, and is still there after 30 s, as an
  arousal is not. Until then it is a possible seizure, which is shown and not paged;
- a **plateau**: the rate climbs less far but stays there for 75 s;
- a **convulsion**: muscle noise buries the ECG for 30 s, or for as few as 4 if the heart raced too.

A rise must exceed what this patient's heart does in ordinary life by a margin.
"""

import dataclasses
import math
from pathlib import Path

from emuwatch.detectors.baseline import Plan
from emuwatch.detectors.detector import Detector
from emuwatch.detectors.ictal_limits import Tuning, tuning_for
from emuwatch.detectors.signs import Burial, Climb, Signs, Watch
from emuwatch.messages.analysis import Convulsing, FeatureRow
from emuwatch.messages.detectors import PAGING_DETECTOR, STATISTICS, AgeBand, Sensitivity
from emuwatch.messages.signal import Second

SURGE, PLATEAU, CONVULSION = STATISTICS[PAGING_DETECTOR]

POSSIBLE = 0.75
HELD = 0.9
"""The shares of the surge limit at which a rise is a possible seizure, and pages if it holds."""
VERY_LARGE_BPM = 55.0
"""A surge of this size is not doubted, and never has to hold."""

CONVULSION_LIMIT_S = 30.0
RACING_WEIGHT = 8.0
"""With a rise as large as the surge limit, each second of burial counts as this many."""
_MOST_EVIDENCE_S = 120.0

CALM_S = (30, 180)
"""An episode ends after a calm twice as long as its unrest, within these bounds. So the swings that
follow a seizure belong to it, and a brief false alarm hides nothing that comes next."""
LONGEST_EPISODE_S = 900
SLOW_SCORE_STEP_S = 5
STALE_S = 10
"""The last seconds before a gap are known only after it, and show no convulsion going on then."""


class _State(Watch):
    raised_s: float = -math.inf
    unrest_s: int = 0
    restless_s: float = -math.inf
    tuned_for: tuple[AgeBand, Sensitivity] | None = None


class Ictal(Detector[_State]):
    name = PAGING_DETECTOR
    statistics = STATISTICS[name]
    plan = Plan(
        (SURGE, PLATEAU),
        step_s=300,
        keeps_peak=True,
        limit=lambda statistic, peaks: math.inf,  # until `tune` gives the patient's own
        needs_s=1800,
        before_s=120,
        after_s=600,
    )

    def prepare(self, models: Path | None) -> None:
        self.model, self.state = "ictal-1", _State()
        self.tune_for("adult", "standard")

    def tune_for(self, age_band: AgeBand, sensitivity: Sensitivity) -> bool:
        """True if that is a change. What has been seen of the patient is kept."""
        if self.state.tuned_for == (age_band, sensitivity):
            return False
        self.state.tuned_for = (age_band, sensitivity)
        self.tune(tuning_for(age_band, sensitivity))
        return True

    def tune(self, tuning: Tuning, *, relearn: bool = True) -> None:
        limits = {SURGE: tuning.surge, PLATEAU: tuning.plateau}
        self._fast_rest_bpm = tuning.fast_rest_bpm
        defaults = {name: limit.default for name, limit in limits.items()}
        self.defaults = defaults | {CONVULSION: CONVULSION_LIMIT_S}
        if (baseline := self.baseline) is not None:
            baseline.plan = dataclasses.replace(
                baseline.plan, limit=lambda name, peaks: limits[name].learn(peaks)
            )
            if relearn:
                baseline.relearn()
        self.update_limits()

    def restore(self, saved: bytes) -> None:
        """State that does not say what it was tuned for takes this detector's own tuning."""
        own = self.state.tuned_for
        super().restore(saved)
        if self.state.tuned_for is not None:
            self.tune(tuning_for(*self.state.tuned_for), relearn=False)
        elif own is not None:
            self.tune_for(*own)

    def on_row(self, row: FeatureRow) -> None:
        self.state.add(row)

    def on_second(self, second: Second) -> None:
        self.remind(second.known_s)
        limits, burial = self.limits, self.state.burial
        signs = self.state.measure(
            second, POSSIBLE * max(limits[SURGE], 0.0), max(limits[PLATEAU], 0.0)
        )
        now_s, slow = signs.now_s, signs.now_s % SLOW_SCORE_STEP_S == 0
        if signs.surge_bpm is not None:
            self.score(now_s, SURGE, signs.surge_bpm)
        if slow and signs.plateau_percent is not None:
            self.score(now_s, PLATEAU, signs.plateau_percent)
        if (evidence_s := self._evidence_s(signs.burial)) or (slow and second.muscle is not None):
            self.score(now_s, CONVULSION, evidence_s)
        self.judge(signs)
        rising = (signs.surge_bpm or 0.0) > POSSIBLE * limits[SURGE]
        if not self.active and (rising or 2 * evidence_s > limits[CONVULSION]):
            self.outbox.possible_s.append(second.known_s)
        fresh = second.known_s - now_s < STALE_S
        if burial.is_convulsing(second, seizing=self.active) and fresh:
            self.outbox.convulsing.append(Convulsing(second.known_s, burial.tense_from_s))

    def judge(self, signs: Signs) -> None:
        """Learn from one second, and start, keep or end an episode. Calm ones may be skipped."""
        surge, plateau = signs.surge_bpm or 0.0, signs.plateau_percent or 0.0
        if signs.surge_bpm is not None or signs.plateau_percent is not None:
            self.learn(signs.now_s, signs.known_s, (surge, plateau))
        limits, state = self.limits, self.state
        if self.active:
            restless = (
                signs.shaking
                or 2 * surge > limits[SURGE]
                or 2 * plateau > limits[PLATEAU]
                or 2 * self._evidence_s(signs.burial) > limits[CONVULSION]
            )
            self._follow(signs, restless)
        elif found := self._cause(signs):
            state.unrest_s, reason = found
            state.raised_s = state.restless_s = signs.now_s
            self.turn_on(signs.known_s, signs.now_s - state.unrest_s, reason)
        if self.status.onset_s is not None and self.baseline is not None:
            self.baseline.suspect(self.status.onset_s, signs.now_s)

    def _cause(self, signs: Signs) -> tuple[int, str] | None:
        """If this second starts an episode: for how long there have been signs of it, and which."""
        limits = self.limits
        if (climb := signs.surge) and self._pages(climb, limits[SURGE], doubted=not signs.unbroken):
            return climb.took_s, (
                f"Heart rate climbed from {climb.from_bpm:.0f} to {climb.to_bpm:.0f} bpm "
                f"in {climb.took_s} s."
            )
        if (climb := signs.held) and self._pages(climb, HELD * limits[SURGE], doubted=False):
            return climb.took_s, _stayed(climb.from_bpm, climb.to_bpm, "half a minute")
        if (climb := signs.plateau) and (signs.plateau_percent or 0.0) > limits[PLATEAU]:
            return climb.took_s, _stayed(climb.from_bpm, climb.to_bpm, "more than a minute")
        if (burial := signs.burial) and self._evidence_s(burial) > max(limits[CONVULSION], 0.0):
            reason = (
                f"Possible convulsion: muscle activity has buried the ECG for {burial.buried_s} s"
            )
            if self._raced(burial):
                reason += (
                    f", and heart rate rose from {burial.rest_bpm:.0f} to {burial.peak_bpm:.0f} bpm"
                )
            return burial.buried_s, reason + "."
        return None

    def _pages(self, climb: Climb, limit_bpm: float, *, doubted: bool) -> bool:
        """A sleeper who stirs breaks the ECG up, so a climb with holes in it is doubted."""
        roused = climb.from_bpm > self._fast_rest_bpm and SURGE not in self.status.overrides
        if doubted or roused:
            limit_bpm = max(limit_bpm, VERY_LARGE_BPM)
        return climb.to_bpm - climb.from_bpm > limit_bpm

    def _raced(self, burial: Burial) -> float:
        """The rise that came with it, as a share of the surge limit; 0 if under a half."""
        share = (burial.peak_bpm - burial.rest_bpm) / max(self.limits[SURGE], 1.0)
        return share if burial.rest_bpm and share > 0.5 else 0.0

    def _evidence_s(self, burial: Burial | None) -> float:
        if burial is None:
            return 0.0
        if share := self._raced(burial):
            weight = 2.0 if burial.loose else RACING_WEIGHT * min(share, 1.0)
            return min(weight * burial.buried_s, _MOST_EVIDENCE_S)
        return 0.0 if burial.loose else float(burial.lost_s)

    def _follow(self, signs: Signs, restless: bool) -> None:
        state, now_s = self.state, signs.now_s
        if restless:
            state.restless_s = now_s
            state.unrest_s += 1
        calm_s = min(max(2 * state.unrest_s, CALM_S[0]), CALM_S[1])
        overlong = now_s - state.raised_s >= LONGEST_EPISODE_S and not restless
        if overlong or now_s - state.restless_s >= calm_s:
            self.turn_off(signs.known_s)


def _stayed(from_bpm: float, over_bpm: float, how_long: str) -> str:
    return (
        f"Heart rate rose from {from_bpm:.0f} bpm and has stayed over {over_bpm:.0f} "
        f"for {how_long}."
    )
