"""The local times that files give, which jump when the clocks change."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from emuwatch.recordings.samples import MAX_DURATION_S, check_duration

ZONE_ADVICE = "as when the clocks change; --config gives the ward's time zone"
DATE_ADVICE = "as when the clocks change; write the date with each time"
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


def local_after(start: datetime, after_s: float, zone: tzinfo | None) -> datetime:
    """What the clock on the wall shows so much later."""
    if zone is None:
        return start + timedelta(seconds=after_s)
    moment = start.replace(tzinfo=zone).astimezone(UTC) + timedelta(seconds=after_s)
    return moment.astimezone(zone).replace(tzinfo=None)


def each_time(local: datetime, zone: tzinfo | None) -> list[datetime]:
    """The first and the second time that the clock shows this, in the hour that comes twice."""
    both = [local.replace(fold=fold) for fold in (0, 1)]
    if zone is None:
        return [local]
    first_at, second_at = (each.replace(tzinfo=zone).timestamp() for each in both)
    return both if first_at < second_at else [local]


def is_an_hour(step_s: float) -> bool:
    return abs(abs(step_s) - _HOUR_S) < 3


class WallClock:
    """Turns the stamps of one row after another into time that has passed.

    Only a jump is put right, so a logger that keeps winter time all year reads right too.
    """

    def __init__(self, starts: list[datetime], zone: tzinfo | None, warnings: list[str]) -> None:
        """`starts` has each date that the first stamp could mean, or none if it has no date."""
        self.warnings = warnings
        self.starts = [each for start in starts for each in each_time(start, zone)]
        """Those that the stamps have not ruled out."""
        self._zone, self._has_guessed = zone, False
        self._shown_s = self._behind_s = 0.0

    def elapsed_s(self, shown_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """`shown_s` is each stamp less the first, as if the clocks never changed."""
        before_s = np.concatenate(([self._shown_s], shown_s[:-1]))
        behind_s = np.full(len(shown_s), self._behind_s)
        for at in np.flatnonzero(np.abs(shown_s - before_s) > _LEAST_JUMP_S).tolist():
            self.step_s(float(before_s[at]), float(shown_s[at]))
            behind_s[at:] = self._behind_s
        self._shown_s = float(shown_s[-1])
        self._rule_out_starts(self._shown_s)
        return np.asarray(shown_s + behind_s)

    def step_s(self, before_s: float, after_s: float) -> float:
        """The time from one stamp to the next. Give it each jump in turn."""
        step_s = after_s - before_s
        if abs(step_s) > _LEAST_JUMP_S:
            check_duration(abs(before_s) + abs(step_s))
            step_s = self._jump_s(before_s, after_s)
            self._behind_s += step_s - (after_s - before_s)
            self._rule_out_starts(after_s)
        return step_s

    def _readings_s(self, start: datetime, shown_s: float) -> list[float]:
        return since_start_s(start, start + timedelta(seconds=shown_s), self._zone)

    def _rule_out_starts(self, shown_s: float) -> None:
        at_s = shown_s + self._behind_s
        if len(self.starts) > 1 and not self._has_guessed and abs(at_s) < MAX_DURATION_S:
            fitting = [
                start
                for start in self.starts
                if any(abs(each - at_s) < 1 for each in self._readings_s(start, shown_s))
            ]
            self.starts = fitting or self.starts

    def _jump_s(self, before_s: float, after_s: float) -> float:
        shown_s, at_s = after_s - before_s, before_s + self._behind_s
        if self._zone is None or not self.starts:
            if shown_s > 0 and is_an_hour(shown_s):
                advice = ZONE_ADVICE if self.starts else DATE_ADVICE
                self.warnings.append(f"its times jump on an hour at {at_s:.0f} s, {advice}")
            return shown_s
        steps: set[tuple[int, float]] = set()
        for start in self.starts:
            befores, afters = self._readings_s(start, before_s), self._readings_s(start, after_s)
            from_s = min(befores, key=lambda each: abs(each - at_s))
            steps.update((start.fold, round(to - from_s, 6)) for to in afters if to > from_s - 1)
        if not steps:
            return shown_s
        steps_s = {step_s for _, step_s in steps}
        if len(steps_s) == 1 or min(steps_s) <= _LEAST_JUMP_S:
            return min(steps_s)
        self._has_guessed = True
        self.warnings.append(
            f"the clocks change near its gap at {at_s:.0f} s, whose length may be an hour out"
        )
        return min(steps)[1]
