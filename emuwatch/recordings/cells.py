"""Numbers and times as they are written in a table's cells.

Some spellings have two readings. The rest of the column settles which is meant, or it is refused.
"""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone
from itertools import zip_longest

from emuwatch.errors import InputError
from emuwatch.recordings.channels import millivolts_per

MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"})

_NUMBER = re.compile(r"[+-]?(\d[\d.,' \xa0\u202f\u2019]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPING = str.maketrans({**dict.fromkeys("' \xa0\u202f\u2019"), "\u2212": "-"})
_CLOCK = r"(?:(\d{1,4}):)?([0-5]?\d):([0-5]?\d(?:[.,]\d+)?) ?([ap]m)?"
_TIME = re.compile(rf"\[?{_CLOCK}\]?", re.IGNORECASE)
_DATE_AND_TIME = re.compile(
    r"(\d{1,4})([-/. ])(\d{1,2}|[a-z]{3,9})\2(\d{1,4})[t, ]+"
    rf"{_CLOCK} ?(z|utc|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_MONTH_FIRST = re.compile(r"^([a-z]{3,9}) (\d\d?),? (?=\d{4})", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(h+:)?m+:s+(\.\w+)?|nu|a\.?u\.?|%|bpm|mmhg|ohms?")
_QUANTITY = re.compile(r"([0-9][0-9.,]{0,20}) ?([a-z]+)\.? ?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("hours", "hrs"), 3600.0),
}


def words(heading: str) -> list[str]:
    """`RR-Interval (ms)` and `rrIntervalMs` both give rr, interval, ms."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).casefold())


def seconds_per_unit(heading: str) -> float | None:
    """The unit of time that a heading names, if any."""
    return next((SECONDS_PER[word] for word in words(heading)[::-1] if word in SECONDS_PER), None)


def quantities_of_time(text: str) -> list[tuple[str, float]]:
    """The numbers in `1 min 36 sec`, each with the seconds in its unit; or none."""
    units = SECONDS_PER | {"h": 3600.0, "hr": 3600.0, "hour": 3600.0, "m": 60.0, "minute": 60.0}
    parts = _QUANTITY.findall(text.casefold())
    if _QUANTITY.sub("", text.casefold()) or not all(unit in units for _, unit in parts):
        return []
    return [(number, units[unit]) for number, unit in parts]


def are_units(texts: list[str]) -> bool:
    """Whether a row gives the units of the headings above it."""
    units = [text.strip("()[]").casefold() for text in texts]
    return all(
        unit in MISSING
        or unit in SECONDS_PER
        or millivolts_per(unit)
        or _OTHER_UNIT.fullmatch(unit)
        for unit in units
    )


def with_units(headings: list[str], units: list[str]) -> list[str]:
    pairs = zip_longest(headings, units, fillvalue="")
    return [
        name if unit.lower() in MISSING else f"{name} ({unit.strip('()[]')})"
        for name, unit in pairs
    ]


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.replace("\u2212", "-")))


def is_clock(text: str) -> bool:
    return bool(_TIME.fullmatch(text))


def is_date(text: str) -> bool:
    return bool(_date_and_time(text))


def _date_and_time(text: str) -> re.Match[str] | None:
    return _DATE_AND_TIME.fullmatch(text) or _DATE_AND_TIME.fullmatch(
        _MONTH_FIRST.sub(r"\2 \1 ", text)
    )


class Numbers:
    """Reads one column's numbers, with the decimal mark that a sample of them shows."""

    def __init__(self, sample: Iterable[str], delimiter: str) -> None:
        numbers = [text.translate(_GROUPING) for text in sample if is_number(text)]
        whole = [text.lstrip("+-") for text in numbers if text.lstrip("+-").isdecimal()]
        self.are_whole = len(whole) > max(10, len(numbers) / 2) and max(map(len, whole)) == 3
        """Whether they are mostly whole and in the hundreds, so that `1,739` may be 1739."""
        doubtful = ""
        for text in numbers:
            if not (marks := re.findall("[.,]", text)):
                continue
            if len(marks) > 1 and len(set(marks)) == 1:
                continue
            if not _TWO_READINGS.fullmatch(text):
                self.decimal, self.are_whole = marks[-1], False
                return
            doubtful = text
        self.decimal = "," if delimiter == ";" else "."
        if doubtful and self.decimal not in doubtful:
            raise InputError(_two_readings(doubtful))

    def __call__(self, text: str) -> float:
        """NaN for a missing value; `ValueError` for what is not a number."""
        if text.lower() in MISSING:
            return math.nan
        plain = text.translate(_GROUPING)
        if not is_number(text) or plain.count(self.decimal) > 1:
            raise ValueError(f"{text!r} is not a number")
        if self.are_whole and _TWO_READINGS.fullmatch(plain):
            raise ValueError(_two_readings(plain))
        grouping = "," if self.decimal == "." else "."
        if grouping in plain:
            if not re.match(
                rf"[+-]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+($|[{self.decimal}])", plain
            ):
                raise ValueError(f"{text!r} does not have the column's decimal mark")
            plain = plain.replace(grouping, "")
        if not math.isfinite(value := float(plain.replace(",", "."))):
            raise ValueError(f"{text!r} is too large")
        return value


def _two_readings(text: str) -> str:
    return (
        f"{text!r} could be {text.replace(text[-4], '')} or a number near {text[:-4]}; "
        "save it without thousands separators, or with more decimals"
    )


def clock_s(text: str) -> float:
    """`hh:mm:ss` or `mm:ss` as seconds."""
    if not (found := _TIME.fullmatch(text)):
        raise ValueError(f"{text!r} is not a time")
    return _seconds(found[1], found[2], found[3], found[4], has_hours=bool(found[4]))


def _seconds(
    first: str | None, second: str, third: str, half: str | None, has_hours: bool
) -> float:
    parts = [float(part.replace(",", ".")) for part in (first, second, third) if part]
    if len(parts) == 2:
        parts = [*parts, 0.0] if has_hours else [0.0, *parts]
    if half:
        parts[0] = parts[0] % 12 + (12 if half.lower() == "pm" else 0)
    return parts[0] * 3600 + parts[1] * 60 + parts[2]


def dates(text: str) -> list[datetime]:
    """Each moment that a date and time could mean: two for `01/02/2024 10:00`."""
    if not (found := _date_and_time(text)):
        raise ValueError(f"{text!r} is not a date and time")
    first, mark, middle, last, hours, minutes, seconds, half, zone = found.groups()
    named = middle[:3].lower() in _MONTHS
    if not named and not middle.isdecimal():
        raise ValueError(f"{text!r} names no month")
    month = _MONTHS.index(middle[:3].lower()) + 1 if named else int(middle)
    year = int(last) + (0 if len(last) == 4 else 2000 if int(last) < 85 else 1900)
    if len(first) == 4:
        days = [(int(first), month, int(last))]
    else:
        days = [(year, month, int(first))]
        if not named and mark != "." and month != int(first):
            days.append((year, int(first), month))
    since_midnight = timedelta(seconds=_seconds(hours, minutes, seconds, half, has_hours=True))
    moments = []
    for day in days:
        try:
            moments.append(datetime(*day, tzinfo=_zone(zone)) + since_midnight)
        except (ValueError, OverflowError):
            continue
    if not moments:
        raise ValueError(f"{text!r} is not a real date")
    return moments


def _zone(text: str | None) -> timezone | None:
    if text is None or text.isalpha():
        return None if text is None else UTC
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[-2:]))
    return timezone(-offset if text[0] == "-" else offset)
