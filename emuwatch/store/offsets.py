"""How far the database holds each Kafka partition, and the holes that Kafka could not fill.

The offsets go back in time with a restored dump, as those that Kafka keeps do not.
"""

from collections.abc import Collection, Mapping
from datetime import UTC
from typing import NamedTuple

from sqlalchemy import Connection, text

from emuwatch.store.migrations import NEWEST

Place = tuple[str, int]
"""A topic and a partition."""


class Stored(NamedTuple):
    next_offset: int | None
    """None where only a release that kept no offsets has stored."""
    until_at: float | None
    """About when the last message stored was sent."""


_BEGIN = text("""
    INSERT INTO recorded_offsets (topic, partition, until_at)
    SELECT :topic, :partition, (
        SELECT max(seen_at) FROM heartbeats
        WHERE time = (SELECT max(time) FROM heartbeats WHERE time <= now())
    ) ON CONFLICT DO NOTHING
""")
_READ = text("""
    SELECT topic, partition, next_offset, date_part('epoch', until_at) FROM recorded_offsets
""")
_SET = text("""
    UPDATE recorded_offsets
    SET next_offset = :next_offset, until_at = coalesce(to_timestamp(:until_at), until_at)
    WHERE topic = :topic AND partition = :partition
""")
_RESTORING = text("""
    SELECT FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'pg_restore'
""")
# A session keeps the database's setting as it was when it began, so both count.
_TIMESCALE_RESTORING = text("""
    SELECT current_setting('timescaledb.restoring', true) = 'on' OR EXISTS (
        SELECT FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase
        WHERE datname = current_database() AND 'timescaledb.restoring=on' = ANY(setconfig)
    )
""")
_SCHEMA = text("SELECT version_num FROM alembic_version")
_ADD_HOLE = text("""
    INSERT INTO holes (topic, partition, from_at, until_at)
    VALUES (:topic, :partition, to_timestamp(:from_at), to_timestamp(:until_at))
""")
_HOLES = text("""
    SELECT lower(span), upper(span) FROM unnest((
        SELECT range_agg(tstzrange(from_at, until_at, '[]')) FROM holes
        WHERE extract(epoch FROM now() - found_at) < CAST(:within_s AS float8)
    )) span ORDER BY 1 DESC
""")


def why_restoring(connection: Connection) -> str | None:
    """A dump's tables come before their keys and triggers."""
    if connection.execute(_RESTORING).rowcount:
        return "a dump is being restored"
    if connection.scalar(_TIMESCALE_RESTORING):
        connection.invalidate()  # this session would never see the end of it
        return "TimescaleDB is set to restore; after pg_restore, SELECT timescaledb_post_restore()"
    return None


def why_unfit(connection: Connection) -> str | None:
    """Why nothing may be written to the database yet, or None."""
    if why := why_restoring(connection):
        return why
    if (connection.scalar(_SCHEMA) or "") < NEWEST:
        return "its schema is too old; run `emuwatch migrate`"
    return None


def begin_offsets(connection: Connection, places: Collection[Place]) -> None:
    """Give it every partition, before any is written: that would move the last heartbeat on."""
    if new := sorted(set(places) - read_offsets(connection).keys()):
        connection.execute(_BEGIN, [_named(place) for place in new])


def read_offsets(connection: Connection) -> dict[Place, Stored]:
    rows = connection.execute(_READ)
    return {(topic, partition): Stored(*stored) for topic, partition, *stored in rows}


def set_offsets(connection: Connection, offsets: Mapping[Place, Stored]) -> None:
    if offsets:
        connection.execute(_SET, [_named(p) | offsets[p]._asdict() for p in sorted(offsets)])


def add_hole(connection: Connection, place: Place, from_at: float, until_at: float) -> None:
    span = {"from_at": min(from_at, until_at), "until_at": max(from_at, until_at)}
    connection.execute(_ADD_HOLE, _named(place) | span)


def describe_holes(connection: Connection, found_within_s: float = float("inf")) -> str | None:
    """The newest first. Those of all the partitions that overlap are one."""
    spans = [
        f"from {start.astimezone(UTC):%Y-%m-%d %H:%M} to {end.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        for start, end in connection.execute(_HOLES, {"within_s": found_within_s})
    ]
    return f"signal or alarms are missing {', and '.join(spans)}" if spans else None


def _named(place: Place) -> dict[str, object]:
    return {"topic": place[0], "partition": place[1]}
