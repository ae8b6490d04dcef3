"""`ictal`: the detector that pages. It is ours, not a published method.

Any of these starts an episode:

- a **surge**: the rate climbs far above its resting level, with clean beats all the way;
- a **held** surge: a somewhat smaller one, whatever its beats, that is still there after 12 s.
  Until then it is a possible seizure, which is shown and not paged;
- a **plateau**: the rate stays well over its resting level for 45 s, however it got there;
- a **convulsion**: muscle noise buries the ECG for 30 s, or for as few as 4 if the heart raced too.

A rise must exceed what this patient's heart does in ordinary life by a margin. One that looks like
an arrhythmia may wait longer, but pages if it holds.
"""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from emuwatch.detectors.baseline import Plan
from emuwatch.detectors.detector import Detector
from emuwatch.detectors.ictal_limits import Tuning, tuning_for
from emuwatch.detectors.signs import Burial, Signs, Watch
from emuwatch.messages.analysis import Convulsing, FeatureRow
from emuwatch.messages.detectors import PAGING_DETECTOR, STATISTICS, AgeBand, Sensitivity
from emuwatch.messages.signal import Second
from emuwatch.saved_state import Migration

SURGE, PLATEAU, CONVULSION = STATISTICS[PAGING_DETECTOR]

POSSIBLE = 0.75
HELD = 0.85
"""The shares of the surge limit at which a rise is a possible seizure, and pages if it holds."""
DOUBT_S = 60
"""How long a rise that came in one step, or whose beats are ragged, waits at `standard`."""
LEAST_SHARE = 0.4
"""Of the resting rate. A heart that is fast already, from youth, fever or pain, swings more."""

CONVULSION_LIMIT_S = 30.0
RACING_WEIGHT = 8.0
"""With a rise that would page if it held, each second of burial counts as this many."""
_MOST_EVIDENCE_S = 120.0

CALM_S = (30, 150)
"""An episode ends after a calm twice as long as its unrest, within these bounds. So the swings that
follow a seizure belong to it, and a brief false alarm hides nothing that comes next."""
LONGEST_EPISODE_S = 900
STEP_S, LEARNS_AFTER_S = 300, 1800
SLOW_SCORE_STEP_S = 5
STALE_S = 10
"""The last seconds before a gap are known only after it, and show no convulsion going on then."""


class _State(Watch):
    raised_s: float = -math.inf
    unrest_s: int = 0
    restless_s: float = -math.inf
    tuned_for: tuple[AgeBand, Sensitivity] | None = None


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Its rates of the last two minutes give the resting rate. The rest of its pulse is let go."""
    return state | {"pulse": {"rates_bpm": state["pulse"]["rates_bpm"]}}


class Ictal(Detector[_State]):
    name = PAGING_DETECTOR
    state_version = 2
    migrations: ClassVar[Mapping[int, Migration]] = {1: _from_format_1}
    statistics = STATISTICS[name]
    plan = Plan(
        (SURGE, PLATEAU),
        step_s=STEP_S,
        keeps_peak=True,
        limit=lambda statistic, peaks: math.inf,  # until `tune` gives the patient's own
        needs_s=LEARNS_AFTER_S,
        before_s=120,
        after_s=600,
    )

    def prepare(self, models: Path | None) -> None:
        self.model, self.state = "ictal-2", _State()
        self.tune_for("adult", "standard")

    def tune_for(self, age_band: AgeBand, sensitivity: Sensitivity) -> bool:
        """True if that is a change. What has been seen of the patient is kept."""
        if self.state.tuned_for == (age_band, sensitivity):
            return False
        self.state.tuned_for = (age_band, sensitivity)
        self.tune(tuning_for(age_band, sensitivity))
        return True

    def tune(self, tuning: Tuning, *, relearn: bool = True) -> None:
        self._tuning, limits = tuning, {SURGE: tuning.surge, PLATEAU: tuning.plateau}
        if (baseline := self.baseline) is not None:
            baseline.plan = dataclasses.replace(
                baseline.plan, limit=lambda name, peaks: limits[name].learn(peaks)
            )
            if relearn:
                baseline.relearn()
        self.update_limits()

    def update_limits(self) -> None:
        """The starting limits last half an hour, even if its pages leave nothing to learn from."""
        seen = 0 if self.baseline is None else len(self.baseline.memory.steps)
        late = seen * STEP_S > LEARNS_AFTER_S
        limits = {SURGE: self._tuning.surge, PLATEAU: self._tuning.plateau}
        unlearnt = {name: limit.unlearnt(late=late) for name, limit in limits.items()}
        self.defaults = unlearnt | {CONVULSION: CONVULSION_LIMIT_S}
        super().update_limits()

    def restore(self, saved: bytes) -> None:
        """State that does not say what it was tuned for takes this detector's own tuning."""
        own = self.state.tuned_for
        super().restore(saved)
        if self.state.tuned_for is not None:
            self.tune(tuning_for(*self.state.tuned_for), relearn=False)
        elif own is not None:
            self.tune_for(*own)

    def on_row(self, row: FeatureRow) -> None:
        self.state.pulse.add(row.time_s)

    def on_second(self, second: Second) -> None:
        self.remind(second.known_s)
        limits, burial = self.limits, self.state.burial
        signs = self.state.measure(second)
        now_s, slow = signs.now_s, signs.now_s % SLOW_SCORE_STEP_S == 0
        if signs.surge_bpm is not None:
            self.score(now_s, SURGE, signs.surge_bpm)
        if slow and signs.plateau_percent is not None:
            self.score(now_s, PLATEAU, signs.plateau_percent)
        if (evidence_s := self._evidence_s(signs.burial)) or (slow and second.muscle is not None):
            self.score(now_s, CONVULSION, evidence_s)
        self.judge(signs)
        rising = (signs.surge_bpm or 0.0) > POSSIBLE * limits[SURGE]
        seizing = self.active
        if not seizing and (rising or 2 * evidence_s > limits[CONVULSION]):
            self.outbox.possible_s.append(second.known_s)
        fresh = second.known_s - now_s < STALE_S
        if burial.is_convulsing(second, seizing=seizing) and fresh:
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
        elif found := self._rise(signs) or self._convulsion(signs.burial):
            state.unrest_s, reason = found
            state.raised_s = state.restless_s = signs.now_s
            self.turn_on(signs.known_s, signs.now_s - state.unrest_s, reason)
        if self.status.onset_s is not None and self.baseline is not None:
            self.baseline.suspect(self.status.onset_s, signs.now_s)

    def _rise(self, signs: Signs) -> tuple[int, str] | None:
        """If this second starts an episode: for how long there have been signs of it, and which."""
        if not (signs.took_s or signs.held_bpm):
            return None
        limits = self.limits
        rest, took_s = signs.rest_bpm, signs.took_s
        surge, held = signs.surge_bpm or 0.0, signs.held_bpm or 0.0
        wary = self._tuning.wary
        least = LEAST_SHARE * rest if wary and SURGE not in self.status.overrides else 0.0
        if held and signs.clean and not signs.abrupt and surge > max(limits[SURGE], least):
            reason = f"Heart rate climbed from {rest:.0f} to {rest + surge:.0f} bpm in {took_s} s."
            return took_s, reason + _doubt(signs)
        waits = wary and (signs.abrupt or signs.ragged)
        if waits and took_s < DOUBT_S:
            return None
        if not waits and held > max(HELD * limits[SURGE], least):
            return took_s, _stayed(signs, rest + held)
        if took_s and (percent := signs.plateau_percent or 0.0) > max(limits[PLATEAU], 0.0):
            return took_s, _stayed(signs, rest * (1 + percent / 100))
        return None

    def _convulsion(self, burial: Burial | None) -> tuple[int, str] | None:
        if burial and self._evidence_s(burial) > max(self.limits[CONVULSION], 0.0):
            reason = (
                f"Possible convulsion: muscle activity has buried the ECG for {burial.buried_s} s"
            )
            if self._raced(burial):
                reason += (
                    f", and heart rate rose from {burial.rest_bpm:.0f} to {burial.peak_bpm:.0f} bpm"
                )
            return burial.buried_s, reason + "."
        return None

    def _raced(self, burial: Burial) -> float:
        """The rise that came with it, as a share of one that pages; 0 if under a half."""
        share = (burial.peak_bpm - burial.rest_bpm) / max(HELD * self.limits[SURGE], 1.0)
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


def _stayed(signs: Signs, over_bpm: float) -> str:
    return (
        f"Heart rate rose from {signs.rest_bpm:.0f} bpm {signs.took_s} s ago, "
        f"and has stayed over {over_bpm:.0f}.{_doubt(signs)}"
    )


def _doubt(signs: Signs) -> str:
    if signs.abrupt or signs.jumped:
        return " It came in one step, so it may be an arrhythmia."
    return "" if signs.clean else " The beats are uneven or unclear, so it may be an arrhythmia."
