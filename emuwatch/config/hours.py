"""Times of day in the ward file: recipients' hours, and shifts. All are in ward time."""

import re
from datetime import datetime, time
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_MINUTES = 24 * 60
_TIME = r"(?:[01]?\d|2[0-3]):[0-5]\d"
_DASH = r"\s*[-\u2013]\s*"
_DAY_RANGE = rf"(?:{'|'.join(DAYS)})(?:{_DASH}(?:{'|'.join(DAYS)}))?"
_SPAN = re.compile(
    rf"(?:({_DAY_RANGE}(?:\s*,\s*{_DAY_RANGE})*)\s+)?({_TIME}){_DASH}({_TIME}|24:00)", re.ASCII
)


class Span(NamedTuple):
    """Some hours of the week. Those that pass midnight belong to the day on which they begin."""

    days: frozenset[int]
    """Monday is 0."""
    from_minute: int
    minutes: int

    def covers(self, clock: datetime) -> bool:
        """By what the ward's clock shows, so a night is an hour longer when the clocks go back."""
        since = clock.hour * 60 + clock.minute - self.from_minute
        began = (clock.weekday() - (since < 0)) % 7
        return began in self.days and since % _DAY_MINUTES < self.minutes


def _span(given: object) -> Span:
    if isinstance(given, Span):
        return given
    if not isinstance(given, str) or not (found := _SPAN.fullmatch(given.strip().lower())):
        raise ValueError(f'{given!r} is not like "07:00-19:00" or "Mon-Fri 19:00-07:00"')
    days, start, end = found.groups()
    if _minute(start) == _minute(end):
        raise ValueError(f'{given!r} ends as it begins; a whole day is "00:00-24:00"')
    minutes = (_minute(end) - _minute(start) - 1) % _DAY_MINUTES + 1
    return Span(_days(days or "mon-sun"), _minute(start), minutes)


def _days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in text.split(","):
        ends = [DAYS.index(day) for day in re.split(_DASH, part.strip())]
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return frozenset(days)


def _minute(text: str) -> int:
    hour, minute = text.split(":")
    return int(hour) * 60 + int(minute)


def _listed(given: object) -> object:
    if given == []:
        raise ValueError("should not be empty; leave it out for somebody who is always on duty")
    return [given] if isinstance(given, str) else given


def _time_of_day(given: object) -> time:
    if isinstance(given, time):
        return given
    if not isinstance(given, str) or not re.fullmatch(_TIME, given, re.ASCII):
        raise ValueError('should be a time of day, like "07:00"')
    return time(*divmod(_minute(given), 60))


def _in_order(shifts: dict[str, time]) -> dict[str, time]:
    if len(set(shifts.values())) < max(1, len(shifts)):
        raise ValueError("give each shift a start of its own")
    if not all(1 <= len(name) <= 64 and name.isprintable() for name in shifts):
        raise ValueError("a shift's name must be 1 to 64 printable characters")
    return dict(sorted(shifts.items(), key=lambda shift: shift[1]))


Hours = Annotated[tuple[Annotated[Span, BeforeValidator(_span)], ...], BeforeValidator(_listed)]
Shifts = Annotated[
    dict[str, Annotated[time, BeforeValidator(_time_of_day)]], AfterValidator(_in_order)
]
"""When each begins, earliest first. The last runs on past midnight, until the first."""
SHIFTS = {"day": time(7), "night": time(19)}
