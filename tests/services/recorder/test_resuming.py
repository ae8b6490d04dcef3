import asyncio
from types import SimpleNamespace

import psycopg
import pytest

from emuwatch.errors import InputError
from emuwatch.store.migrate import check_schema, upgrade
from emuwatch.store.offsets import Stored, add_hole, describe_holes, why_unfit
from emuwatch_services.recorder.resuming import find_starts


class Log:
    """A partition whose message n was sent at 100 n seconds. Those before 50 have expired."""

    def __init__(self, committed):
        self._committed = committed

    async def beginning_offsets(self, partitions):
        return dict.fromkeys(partitions, 50)

    async def committed(self, _):
        return self._committed

    async def offsets_for_times(self, times):
        ((partition, at_ms),) = times.items()
        offset = max(50, -(-at_ms // 100_000))
        return {partition: SimpleNamespace(offset=offset, timestamp=offset * 100_000)}


@pytest.mark.parametrize(
    ("topic", "stored", "committed", "start"),
    [
        pytest.param("ecg", (80, 7900), 80, (80, None), id="a restart"),
        pytest.param("ecg", (60, 5950), 80, (60, None), id="a restore"),
        pytest.param("ecg", (50, 4900), 80, (50, None), id="a restore, just in time"),
        pytest.param("ecg", (40, 3900), 80, (50, (3900, 5000)), id="a restore, too late"),
        pytest.param("ecg", (40, 3900), 40, (50, (3900, 5000)), id="a long outage"),
        pytest.param("ecg", (40, 3900), None, (50, (3900, 5000)), id="an expired group"),
        pytest.param("ecg", (80, 7900), None, (50, None), id="a deleted group"),
        pytest.param("ecg", (None, None), 80, (50, None), id="an empty database"),
        pytest.param("findings", (None, 7900), 80, (76, None), id="an upgrade"),
        pytest.param("findings", (None, 3900), 80, (50, (3900, 5000)), id="an old release's dump"),
        pytest.param("ecg", (None, 3900), 80, (50, None), id="its bed may have been quiet"),
    ],
)
def test_where_it_starts_and_what_is_lost(topic, stored, committed, start):
    place = (topic, 0)
    starts = find_starts(Log(committed), [place], {place: Stored(*stored)}, "findings")
    assert asyncio.run(starts) == {place: start}


def test_holes_that_overlap_are_named_as_one(engine):
    with engine.begin() as connection:
        assert describe_holes(connection) is None
        add_hole(connection, ("ecg", 0), 0, 3600)
        add_hole(connection, ("alarms", 0), 60, 7200)
        assert describe_holes(connection) == (
            "signal or alarms are missing from 1970-01-01 00:00 to 1970-01-01 02:00 UTC"
        )


def why(engine):
    with engine.connect() as connection:
        return why_unfit(connection)


def test_a_database_that_is_half_restored_is_left_alone(database, engine):
    assert why(engine) is None
    with psycopg.connect(database, application_name="pg_restore"):
        assert why(engine) == "a dump is being restored"


def test_an_older_dump_is_left_alone_until_it_is_migrated(engine):
    with engine.connect() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0008'")
        assert "emuwatch migrate" in why_unfit(connection)


@pytest.mark.parametrize("connected_before", [True, False])
def test_timescaledb_is_left_alone_from_its_pre_restore_until_its_post_restore(
    database, engine, connected_before
):
    """The two functions change this setting, which a session takes when it begins."""

    if connected_before:
        assert why(engine) is None
    with psycopg.connect(database, autocommit=True) as server:
        server.execute(f"ALTER DATABASE {server.info.dbname} SET timescaledb.restoring = 'on'")
        assert "timescaledb_post_restore" in why(engine)
        for command in (check_schema, upgrade):
            with pytest.raises(InputError, match="timescaledb_post_restore"):
                command(database)
        server.execute(f"ALTER DATABASE {server.info.dbname} RESET timescaledb.restoring")
    assert why(engine) is None
