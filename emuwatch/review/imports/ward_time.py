"""The local times that files give, as moments."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from emuwatch.errors import InputError
from emuwatch.recordings.recording import Recording
from emuwatch.recordings.wall_clock import each_time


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


def settle_start(recording: Recording, given: datetime | None, zone: ZoneInfo) -> datetime:
    """A table's times go by the file's own clock, or by the given start where it has none."""
    if (start := given or recording.started_at) is None:
        raise InputError("it has no date; give its start (--start '2024-03-01 22:30')")
    if given is None and not recording.start_in_doubt and len(each_time(start, zone)) > 1:
        start = start.replace(tzinfo=zone)  # the file's later times have settled its `fold`
    from_at = on_the_ward(start, zone)
    local = from_at.astimezone(zone).replace(tzinfo=None)
    if recording.started_at in (None, local):
        recording.set_start(local, zone, is_sure=True)
    return from_at
