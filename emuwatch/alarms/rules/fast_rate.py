"""Tachycardia and extreme tachycardia: a heart rate that stays over a limit."""

import math

from msgspec import Struct

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.messages.kinds import AlarmKind

_CLEAR_S = 15.0
_DIP_S = 3.0
"""A rate that is seen under its limit for longer than this has not been sustained."""
_LEAST_SEEN_S = 8
"""So that two bursts of false beats, with noise between them, are not a sustained rate."""
_HYSTERESIS = 0.1


class FastRate(Struct):
    """Times how long the rate has been over one limit."""

    from_s: float | None = None
    fast_s: float = -math.inf
    """When it last was."""
    seconds: int = 0
    """In how many it was seen to be, since `from_s`."""

    def follow(
        self, kind: AlarmKind, rate_bpm: float, now_s: float, known_s: float, conditions: Conditions
    ) -> None:
        """Take the rate at the end of a second. It is 0 where it is not known."""
        limits, raised = conditions.limits, kind in conditions.open
        above_bpm, sustained_s = limits.tachycardia.above_bpm, limits.tachycardia.sustained_s
        if kind is AlarmKind.EXTREME_TACHYCARDIA:
            above_bpm, sustained_s = limits.extreme_bpm, limits.extreme_tachycardia.sustained_s
        least_seen = min(sustained_s, _LEAST_SEEN_S)
        if rate_bpm > above_bpm * (1 - _HYSTERESIS * raised):
            if self.from_s is None or now_s - self.fast_s > _CLEAR_S:
                self.from_s, self.seconds = now_s, 0
            self.fast_s, self.seconds = now_s, self.seconds + 1
            if raised or (now_s - self.from_s >= sustained_s and self.seconds >= least_seen):
                if not raised:
                    reason = (
                        f"Heart rate {rate_bpm:.0f} bpm, over {above_bpm:g} for {sustained_s:g} s."
                    )
                    conditions.begin(kind, self.from_s, known_s, reason)
                conditions.confirm(kind, known_s)
                if kind is AlarmKind.EXTREME_TACHYCARDIA:
                    conditions.measure(kind, rate_bpm, f"Heart rate now {rate_bpm:.0f} bpm.")
        elif raised:
            if now_s - self.fast_s > _CLEAR_S:
                self.from_s = None
                conditions.end(kind, known_s)
        elif rate_bpm and now_s - self.fast_s > _DIP_S:
            self.from_s = None
