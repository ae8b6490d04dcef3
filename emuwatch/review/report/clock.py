"""Times and durations, as a report writes them."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

_DAY_S = 86_400
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600)


@dataclass(frozen=True)
class Clock:
    """With neither field, times are those elapsed."""

    started_at: datetime | None = None
    clock_s: float | None = None
    """The time of day at the start, where the date is unknown."""

    @property
    def elapsed(self) -> bool:
        return self.started_at is None and self.clock_s is None

    def time(self, at_s: float) -> str:
        if self.elapsed:
            return elapsed(at_s)
        return elapsed(self._of_day_s(at_s)).zfill(8)

    def day(self, at_s: float) -> str:
        if self.started_at is not None:
            moment = self._moment(self.started_at, at_s)
            return f"{moment.day} {moment:%b}"
        return "" if self.clock_s is None else f"day {int((self.clock_s + at_s) // _DAY_S) + 1}"

    def moment(self, at_s: float) -> str:
        return f"{self.day(at_s)} {self.time(at_s)}".strip()

    def in_full(self, at_s: float) -> str:
        if self.started_at is None:
            return self.moment(at_s)
        moment = self._moment(self.started_at, at_s)
        return f"{moment.day} {moment:%b %Y %H:%M:%S %Z}".strip()

    def ticks(self, from_s: float, to_s: float, most: int = 9) -> list[tuple[float, str]]:
        """Round times in the span, with their labels."""
        least_s = (to_s - from_s) / most
        days_s = math.ceil(least_s / _DAY_S) * _DAY_S
        step_s = next((step for step in _TICK_STEPS_S if step >= least_s), days_s)
        first_s = from_s + -(from_s if self.elapsed else self._of_day_s(from_s)) % step_s
        times_s = [first_s + n * step_s for n in range(int((to_s - first_s) // step_s) + 1)]
        if step_s >= _DAY_S and not self.elapsed:
            return [(at_s, self.day(at_s + 3600)) for at_s in times_s]
        cut = -3 if step_s >= 60 else None
        return [(at_s, self.time(at_s + 0.01)[:cut]) for at_s in times_s]

    def _of_day_s(self, at_s: float) -> float:
        if self.started_at is None:
            return ((self.clock_s or 0.0) + at_s) % _DAY_S
        moment = self._moment(self.started_at, at_s)
        return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6

    @staticmethod
    def _moment(start: datetime, at_s: float) -> datetime:
        if start.tzinfo is None:
            return start + timedelta(seconds=at_s)
        # Counted in UTC, since a local day is not always 24 hours long.
        return (start.astimezone(UTC) + timedelta(seconds=at_s)).astimezone(start.tzinfo)


def elapsed(seconds: float) -> str:
    whole = int(abs(seconds))
    sign = "-" if seconds <= -1 else ""
    return f"{sign}{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"


def duration(seconds: float, to_the_second: bool = False) -> str:
    whole = round(seconds)
    if whole < 120:
        return f"{whole} s"
    if to_the_second or (whole < 600 and whole % 60):
        return f"{whole // 60} min {whole % 60} s"
    hours, minutes = divmod(round(whole / 60), 60)
    if not hours:
        return f"{minutes} min"
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"
