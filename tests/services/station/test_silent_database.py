import asyncio

import pytest
from sqlalchemy import text

from emuwatch.store import links
from emuwatch_services.station.database import Database, DatabaseDownError
from tests.support.database_relay import DatabaseRelay

pytestmark = pytest.mark.live


def ask(connection):
    return connection.scalar(text("SELECT 42"))


def test_it_gets_past_a_silent_link_and_closing_ends_a_wait(empty_database, monkeypatch):
    async def use(database, relay):
        assert await database.upkeep(ask) == await database.run(ask) == 42
        relay.silence()
        with monkeypatch.context() as patch:
            patch.setattr(links, "_ASK_EVERY_S", 0.2)
            assert await database.upkeep(ask) == await database.run(ask) == 42
        relay.silent_at = b"SELECT 42"
        waiting = asyncio.ensure_future(database.run(ask))
        await asyncio.wait([waiting], timeout=0.3)
        database.close()
        with pytest.raises(DatabaseDownError):
            await waiting

    with DatabaseRelay(empty_database) as relay:
        asyncio.run(use(Database(relay.url), relay))
