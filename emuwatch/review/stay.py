"""A stored admission as the report and the exports see it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.store.queries.admissions import StoredAdmission, get_admission


@dataclass(frozen=True)
class ReviewedAdmission:
    """A stored admission, with the times that a report or an export covers."""

    stored: StoredAdmission
    start: datetime
    end: datetime
    """For a live patient, all the time in which they should have been watched."""
    zone: ZoneInfo


def open_stay(connection: Connection, admission: str, timezone: str) -> ReviewedAdmission:
    if (stored := get_admission(connection, admission)) is None:
        raise InputError(f"no admission has the id {admission!r}")
    if stored.admission != admission:
        raise InputError(f"{admission!r} is now part of the admission {stored.admission!r}")
    now = datetime.now(UTC)
    times = [time for time in (stored.first_signal_at, stored.last_signal_at) if time]
    if (stored.admitted and stored.origin == "live") or not times:
        times += [stored.from_at or now, stored.until_at or now]
    start = min(times).astimezone(UTC).replace(microsecond=0)
    return ReviewedAdmission(stored, start, max(times).astimezone(UTC), time_zone(timezone))


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; write one like Europe/Oslo") from None
