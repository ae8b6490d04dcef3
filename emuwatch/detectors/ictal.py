"""`ictal`: the detector that pages."""

import math
from pathlib import Path

from msgspec import Struct

from emuwatch.detectors.detector import Detector
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.signal import Second


class _State(Struct):
    rate_bpm: float = 0.0
    rates_bpm: list[float] = []
    over_s: float = -math.inf


class Ictal(Detector[_State]):
    name = "ictal"
    statistics = ("surge",)

    def prepare(self, models: Path | None) -> None:
        self.model, self.defaults, self.state = "ictal-1", {"surge": 38.0}, _State()

    def on_row(self, row: FeatureRow) -> None:
        if "heart_rate_bpm" in row.values:
            self.state.rate_bpm, self.status.valued_s = row.values["heart_rate_bpm"], row.time_s

    def on_second(self, second: Second) -> None:
        state, now_s = self.state, second.start_s + 1
        if now_s - self.status.announced_s >= 300:
            self.announce(second.known_s)
        if now_s - state.over_s > 60:
            self.turn_off(second.known_s)
        if now_s - self.status.valued_s > 3:
            return
        state.rates_bpm = [*state.rates_bpm[-149:], state.rate_bpm]
        if len(earlier := sorted(state.rates_bpm[:-30])) < 30:
            return
        rest = earlier[len(earlier) // 2]
        self.score(now_s, "surge", state.rate_bpm - rest)
        if state.rate_bpm - rest > self.limits["surge"]:
            if now_s - state.over_s > 600:
                reason = f"Heart rate rose from {rest:.0f} to {state.rate_bpm:.0f} bpm."
                self.turn_on(second.known_s, now_s - 10, reason)
            state.over_s = now_s
