"""Numbers and times as the database holds them, and the ones that it must not."""

import time
from datetime import UTC, datetime, timedelta

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_S = 86_400
_LARGEST_REAL, _SMALLEST_REAL = 3e38, 1e-37


class UnstorableError(ValueError):
    """A message that holds a value which the database cannot or should not take."""


def moment(unix_s: float) -> datetime:
    """A Unix time. An accelerated replay runs ahead of the clock, but not by a year."""
    if not -_DAY_S <= unix_s <= time.time() + 366 * _DAY_S:
        raise UnstorableError(f"{unix_s} is not a plausible Unix time")
    return datetime.fromtimestamp(unix_s, UTC)


def moment_or_none(unix_s: float | None, epoch: float = 0.0) -> datetime | None:
    return None if unix_s is None else moment(epoch + unix_s)


def unix_time(epoch: float) -> datetime:
    """A stream's epoch, which may lie anywhere as long as its signal does not."""
    return UNIX_EPOCH + timedelta(seconds=epoch)


def real(value: float) -> float:
    """A number for a `real` column, which refuses those too close to zero as well."""
    if _SMALLEST_REAL < abs(value) < _LARGEST_REAL:
        return value
    if abs(value) <= _SMALLEST_REAL:
        return 0.0
    raise UnstorableError(f"{value} is not a number that can be stored")


def reals(values: dict[str, float]) -> dict[str, float]:
    """As `real`, with one look at them all: a day has four million features."""
    sizes = list(map(abs, filter(None, values.values())))
    if sum(sizes) < _LARGEST_REAL and min(sizes, default=1.0) > _SMALLEST_REAL:
        return values
    return {name: real(value) for name, value in values.items()}


def real_or_none(value: float | None) -> float | None:
    return None if value is None else real(value)
