"""The local times that files give, as moments."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from emuwatch.errors import InputError


def on_the_ward(time: datetime, zone: ZoneInfo) -> datetime:
    """A file's start. One that has no UTC offset is in the ward's zone."""
    if not 1971 <= time.year < 2200:
        raise InputError(f"the start is in the year {time.year}; give the true one (--start)")
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise InputError(
                f"it starts at {time:%Y-%m-%d %H:%M:%S}, when the clocks change in {zone}; "
                f"give the start with its offset (--start {time.isoformat()})"
            )
    return time.astimezone(UTC)
