"""The local times that files give, which jump when the clocks change."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from emuwatch.recordings.samples import Floats, check_duration

ZONE_ADVICE = "as when the clocks change; --config gives the ward's time zone"
CLOCK_DRIFT_S = 10.0
_HOUR_S = 3600.0
_LEAST_JUMP_S = 60.0


def since_start_s(start: datetime, moment: datetime, zone: tzinfo | None) -> list[float]:
    """In order. There are two for a local time in the hour that comes twice."""
    if zone is None:
        return [(moment - start).total_seconds()]
    moment = moment.replace(tzinfo=moment.tzinfo or zone)
    zero = start.replace(tzinfo=zone).timestamp()
    return sorted({round(moment.replace(fold=fold).timestamp() - zero, 6) for fold in (0, 1)})


def is_an_hour(step_s: float) -> bool:
    return abs(abs(step_s) - _HOUR_S) < 3


class WallClock:
    """Turns the stamps of one row after another into time that has passed.

    Only a jump is put right, so a logger that keeps winter time all year reads right too.
    """

    def __init__(self, starts: list[datetime], zone: tzinfo | None, warnings: list[str]) -> None:
        """`starts` has each date that the first stamp could mean, or none if it has no date."""
        self.warnings = warnings
        self._starts, self._zone = starts, zone
        self._shown_s = self._behind_s = 0.0

    def elapsed_s(self, shown_s: Floats) -> Floats:
        """`shown_s` is each stamp less the first, as if the clocks never changed."""
        before_s = np.concatenate(([self._shown_s], shown_s[:-1]))
        behind_s = np.full(len(shown_s), self._behind_s)
        for at in np.flatnonzero(np.abs(shown_s - before_s) > _LEAST_JUMP_S).tolist():
            self.step_s(float(before_s[at]), float(shown_s[at]))
            behind_s[at:] = self._behind_s
        self._shown_s = float(shown_s[-1])
        return shown_s + behind_s

    def step_s(self, before_s: float, after_s: float) -> float:
        """The time from one stamp to the next. Give it each jump in turn."""
        step_s = after_s - before_s
        if abs(step_s) > _LEAST_JUMP_S:
            check_duration(abs(before_s) + abs(step_s))
            step_s = self._jump_s(before_s, after_s)
            self._behind_s += step_s - (after_s - before_s)
        return step_s

    def _jump_s(self, before_s: float, after_s: float) -> float:
        shown_s, at_s = after_s - before_s, before_s + self._behind_s
        if self._zone is None or not self._starts:
            if shown_s > 0 and is_an_hour(shown_s):
                advice = ZONE_ADVICE if self._starts else "as when the clocks change; add the date"
                self.warnings.append(f"its times jump on an hour at {at_s:.0f} s, {advice}")
            return shown_s
        steps_s: set[float] = set()
        for start in self._starts:
            befores, afters = (
                since_start_s(start, start + timedelta(seconds=each), self._zone)
                for each in (before_s, after_s)
            )
            from_s = min(befores, key=lambda each: abs(each - at_s))
            steps_s.update(round(each - from_s, 6) for each in afters if each > from_s - 1)
        if len(steps_s) > 1 and min(steps_s) > _LEAST_JUMP_S:
            self.warnings.append(
                f"the clocks change near its gap at {at_s:.0f} s, which may be an hour longer"
            )
        return min(steps_s, default=shown_s)
