"""How long each kind of data is kept. The settings live in the database; `upkeep` acts on them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.filters import check_choice

TABLES = {
    "ecg": ("ecg", "channel_samples"),
    "analysis": ("beats", "quality", "features", "scores", "readings", "breaths"),
    "health": ("heartbeats",),
}
_LEAST_DAYS = {"ecg": 1, "analysis": 7, "health": 1}
"""Analysis outlives Kafka's copy, or a replay would be counted into the summaries again."""
_MOST_DAYS = 36_500
_MOST_MARGIN_MINUTES = 1440


@dataclass(frozen=True)
class Retention:
    data: str
    keep_days: int | None
    """None is for ever."""
    margin_minutes: int
    """Kept on each side of an alarm or a labelled seizure."""
    expired_before: datetime | None
    finished_before: datetime | None


def cutoff(keep_days: int, now: datetime) -> datetime:
    """Whole UTC days expire together, as TimescaleDB's chunks hold them."""
    midnight = now.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight - timedelta(days=keep_days)


def get_retention(connection: Connection) -> dict[str, Retention]:
    found = {row.data: row for row in connection.execute(text("SELECT * FROM retention"))}
    return {data: Retention(*found[data]) for data in TABLES}


def set_retention(
    connection: Connection, data: str, keep_days: int | None, margin_minutes: int | None = None
) -> None:
    """The next pass starts from the beginning, so it also finds what is no longer to be spared."""
    check_choice("kind of data", data, TABLES)
    if keep_days is not None and not _LEAST_DAYS[data] <= keep_days <= _MOST_DAYS:
        raise InputError(
            f"{data} can be kept for {_LEAST_DAYS[data]} to {_MOST_DAYS} days, not {keep_days}"
        )
    if margin_minutes is not None and not 1 <= margin_minutes <= _MOST_MARGIN_MINUTES:
        raise InputError(f"the margin is 1 to {_MOST_MARGIN_MINUTES} minutes, not {margin_minutes}")
    connection.execute(
        text("""
            UPDATE retention SET keep_days = :days, finished_before = NULL,
                margin_minutes = coalesce(:margin, margin_minutes)
            WHERE data = :data
        """),
        {"data": data, "days": keep_days, "margin": margin_minutes},
    )
    connection.execute(text("DELETE FROM expiry WHERE data = :data"), {"data": data})


def admissions_with_signal_before(connection: Connection, time: datetime) -> int:
    """An imported recording is as old as its import."""
    query = text("""
        SELECT count(DISTINCT admission) FROM stream_spans WHERE first_at < :time
        AND admission NOT IN (SELECT admission FROM imported_recordings WHERE imported_at >= :time)
    """)
    return int(connection.execute(query, {"time": time}).scalar_one())
