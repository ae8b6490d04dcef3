"""The work that time brings: refreshing TimescaleDB's summaries, and deleting what has expired.

Expired rows are deleted, not dropped a chunk at a time, because the signal around each event stays
where it is. Each step is a transaction over one day of one stream, and may be cut short.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, Engine, text

from emuwatch.messages.kinds import CLINICAL, Concern, kinds_about
from emuwatch.store.migrate import uses_timescale
from emuwatch.store.retention import TABLES, Retention, cutoff, get_retention
from emuwatch.store.seizures.filing import behind, open_book
from emuwatch.store.seizures.measuring import keep_measured, unmeasured_admissions

SUMMARIES = tuple(
    f"{each}_minutes" for each in ("heart_rate", "quality", "score", "feature", "reading")
)
_LONGEST_BLOCK = timedelta(seconds=10)

_NEXT_STREAM = text("""
    SELECT s.stream_id, admission, coalesce(before, first_at - interval '1 day') AS start
    FROM stream_spans s LEFT JOIN expiry e ON e.stream_id = s.stream_id AND data = :data
    WHERE first_at < :cutoff
        AND (before IS NULL OR before < least(:cutoff, last_at + interval '1 minute'))
        AND NOT EXISTS (
            SELECT FROM imported_recordings WHERE admission = s.admission AND imported_at >= :cutoff
        )
    ORDER BY start LIMIT 1
""")
# A lead can be off for a day, so an alarm spares an hour at most after it was raised.
_EVENTS = text("""
    SELECT least(onset_at, raised_at),
        least(greatest(coalesce(ended_at, 'infinity'), raised_at), raised_at + interval '1 hour')
    FROM alarms WHERE admission = :admission
    UNION ALL
    SELECT onset_at, offset_at FROM reporting.labels
    WHERE admission = :admission AND verdict = 'true' AND kind = ANY(:kinds)
    UNION ALL
    SELECT time, until_at FROM seizure_records WHERE admission = :admission
    ORDER BY 1
""").bindparams(kinds=[kind.value for kind in (*CLINICAL, *kinds_about(Concern.ADVISORY))])
_CHUNKS = text("""
    SELECT format('%I.%I', chunk_schema, chunk_name) FROM timescaledb_information.chunks
    WHERE hypertable_schema = current_schema() AND hypertable_name = ANY(:tables)
        AND range_end <= :cutoff AND range_end > coalesce(:done, CAST('-infinity' AS timestamptz))
""")
_AGGREGATES = text("""
    SELECT view_name, view_definition,
        format('%I.%I', materialization_hypertable_schema, materialization_hypertable_name)
    FROM timescaledb_information.continuous_aggregates WHERE view_schema = current_schema()
""")


class Aggregate(NamedTuple):
    """One of TimescaleDB's summaries: what computes it, and where its rows are kept."""

    query: str
    table: str


def summary_tables(connection: Connection) -> dict[str, Aggregate]:
    """By the summary's name. Empty on plain PostgreSQL, where each is itself a table."""
    rows = connection.execute(_AGGREGATES) if uses_timescale(connection) else ()
    return {name: Aggregate(query.rstrip("; \n"), table) for name, query, table in rows}


def summarise_past(connection: Connection, admission: str) -> None:
    """Give TimescaleDB the summaries of an admission that has only now been stored.

    A refresh of its days would erase those of other patients, whose rows there may have expired.
    """
    streams = text("SELECT stream_id FROM streams WHERE admission = :admission")
    for query, table in summary_tables(connection).values():
        for stream_id in connection.scalars(streams, {"admission": admission}).all():
            connection.exec_driver_sql(f"""
                INSERT INTO {table} SELECT * FROM ({query}) summary
                WHERE stream_id = {stream_id} AND minute < now() - interval '5 minutes'
            """)


def lock_upkeep(connection: Connection) -> None:
    """No summary is refreshed, and nothing expires, until the transaction ends."""
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('emuwatch upkeep'))"))


def keep_up(engine: Engine, now: datetime | None = None) -> int:
    """Do what is due, unless another recorder is at it. Returns how many rows were deleted."""
    now = now or datetime.now(UTC)
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if not connection.scalar(text("SELECT pg_try_advisory_lock(hashtext('emuwatch upkeep'))")):
            return 0
        try:
            for admission in behind(connection):
                with engine.begin() as filing:
                    open_book(filing, admission)
            for admission in unmeasured_admissions(connection):
                with engine.begin() as measuring:
                    keep_measured(measuring, [admission])
            settings = get_retention(connection)
            if timescale := uses_timescale(connection):
                _refresh_summaries(connection, settings["analysis"].expired_before, now)
            return sum(_expire(engine, rule, now, timescale) for rule in settings.values())
        finally:
            connection.execute(text("SELECT pg_advisory_unlock_all()"))


def _refresh_summaries(connection: Connection, start: datetime | None, now: datetime) -> None:
    """Never before `start`: the rows there are gone, and their summaries would follow them."""
    call = text("""
        CALL refresh_continuous_aggregate(
            CAST(:name AS regclass), CAST(:start AS timestamptz), CAST(:end AS timestamptz)
        )
    """)
    end = now - timedelta(minutes=1)
    if start is None or end - start > timedelta(minutes=2):
        for name in SUMMARIES:
            connection.execute(call, {"name": name, "start": start, "end": end})


def _expire(engine: Engine, rule: Retention, now: datetime, timescale: bool) -> int:
    if rule.keep_days is None or rule.finished_before == (until := cutoff(rule.keep_days, now)):
        return 0
    values = {"data": rule.data, "cutoff": until}
    deleted = 0
    while True:
        with engine.begin() as connection:
            if not _still_wanted(connection, rule):
                return deleted
            if rule.data == "health":
                expired = text("DELETE FROM heartbeats WHERE time < :cutoff")
                deleted += connection.execute(expired, values).rowcount
                break
            if (stream := connection.execute(_NEXT_STREAM, values).first()) is None:
                break
            if timescale:
                limit = "timescaledb.max_tuples_decompressed_per_dml_transaction"
                connection.execute(text(f"SET LOCAL {limit} = 0"))
            end = min(until, cutoff(0, stream.start) + timedelta(days=1))
            deleted += _expire_day(
                connection, rule, stream.stream_id, stream.admission, stream.start, end
            )
    if timescale:
        _give_back_space(engine, rule, until)
    with engine.begin() as connection:
        if _still_wanted(connection, rule):
            done = text("UPDATE retention SET finished_before = :cutoff WHERE data = :data")
            connection.execute(done, values)
    return deleted


def _still_wanted(connection: Connection, rule: Retention) -> bool:
    """Someone who takes a setting back stops the deleting at the next step."""
    query = text("SELECT keep_days, margin_minutes FROM retention WHERE data = :data FOR UPDATE")
    found = connection.execute(query, {"data": rule.data}).one()
    return tuple(found) == (rule.keep_days, rule.margin_minutes)


def _expire_day(
    connection: Connection,
    rule: Retention,
    stream_id: int,
    admission: str,
    start: datetime,
    end: datetime,
) -> int:
    margin = timedelta(minutes=rule.margin_minutes)
    events = connection.execute(_EVENTS, {"admission": admission})
    spared = [(first - margin - _LONGEST_BLOCK, last + margin) for first, last in events]
    deleted = 0
    for first, last in _between(spared, start, end):
        for table in TABLES[rule.data]:
            expired = text(
                f"DELETE FROM {table} WHERE stream_id = :id AND time >= :a AND time < :b"
            )
            deleted += connection.execute(
                expired, {"id": stream_id, "a": first, "b": last}
            ).rowcount
    values = {"data": rule.data, "id": stream_id, "end": end}
    for progress in (
        "INSERT INTO expiry VALUES (:data, :id, :end) "
        "ON CONFLICT (data, stream_id) DO UPDATE SET before = :end",
        "UPDATE retention SET expired_before = greatest(expired_before, :end) WHERE data = :data",
    ):
        connection.execute(text(progress), values)
    return deleted


def _between(
    spared: list[tuple[datetime, datetime]], start: datetime, end: datetime
) -> Iterator[tuple[datetime, datetime]]:
    """What is left of a span without the spared ones, which come in order of their starts."""
    for first, last in [*spared, (end, end)]:
        if start < min(first, end):
            yield start, min(first, end)
        start = max(start, last)


def _give_back_space(engine: Engine, rule: Retention, until: datetime) -> None:
    """Nothing is inserted into an old chunk, so only a rewrite frees what was deleted from it."""
    values = {"tables": list(TABLES[rule.data]), "cutoff": until, "done": rule.finished_before}
    with engine.begin() as connection:
        chunks = list(connection.scalars(_CHUNKS, values))
    for chunk in chunks:
        with engine.begin() as connection:
            # Give way to a backup rather than queue behind it, with every reader behind that.
            connection.execute(text("SET LOCAL lock_timeout = '2s'"))
            for step in ("decompress_chunk", "compress_chunk"):
                rewrite = text(f"SELECT {step}(CAST(:chunk AS regclass), true)")
                connection.execute(rewrite, {"chunk": chunk})
