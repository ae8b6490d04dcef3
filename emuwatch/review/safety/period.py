"""The time that a safety report covers, and its shifts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from emuwatch.errors import InputError

_USUAL = timedelta(days=30)


@dataclass(frozen=True)
class Period:
    """From `start`, up to but not including `end`."""

    start: datetime
    end: datetime
    zone: ZoneInfo
    shifts: Mapping[str, time]
    """When each begins, earliest first."""

    def shift_at(self, moment: datetime) -> tuple[str, date]:
        """Its name and the day on which it began, by what the ward's clock showed."""
        clock = moment.astimezone(self.zone)
        if begun := [name for name, begins in self.shifts.items() if begins <= clock.time()]:
            return begun[-1], clock.date()
        return list(self.shifts)[-1], clock.date() - timedelta(days=1)

    def in_words(self, moment: datetime) -> str:
        clock = moment.astimezone(self.zone)
        return f"{clock.day} {clock:%b %Y %H:%M %Z}"


def choose_period(
    start: datetime | None, end: datetime | None, zone: ZoneInfo, shifts: Mapping[str, time]
) -> Period:
    """By default it is today and the 30 days before, which also takes in a fast replay."""
    now = datetime.now(UTC)
    if start is not None and start > now:
        raise InputError("the period has not begun yet")
    end = end or datetime.combine(now.astimezone(zone) + timedelta(days=1), time(), zone)
    start = start or datetime.combine(min(end, now).astimezone(zone) - _USUAL, time(), zone)
    start, end = start.astimezone(UTC), end.astimezone(UTC)
    if end <= start:
        raise InputError("the period must end after it begins")
    if any(each.second or each.microsecond for each in (start, end)):
        raise InputError("give the period in whole minutes, since hours watched are kept by those")
    return Period(start, end, zone, shifts)
