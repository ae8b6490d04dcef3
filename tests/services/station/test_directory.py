from datetime import timedelta

import pytest
from sqlalchemy import text

from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.audit import AuditEntry, search_audit
from emuwatch_services.station.access import directory
from emuwatch_services.station.access.trail import Trail
from tests.support.database import database, engine

__all__ = ["database", "engine"]

IDLE = timedelta(hours=1)


@pytest.fixture
def name(engine):
    with engine.begin() as connection:
        return accounts.add_user(connection, "wall", accounts.Role.VIEWER, None).username


def test_a_screen_that_stays_open_keeps_its_session_through_a_long_outage(
    engine, name, tmp_path, monkeypatch
):
    monkeypatch.setattr(directory, "_NOTE_USE_S", 0.0)
    known = directory.Directory(tmp_path, IDLE)
    with engine.begin() as connection:
        wall, closed = (credentials.open_session(connection, name, IDLE) for _ in range(2))
        known.adopt(known.read(connection))
        assert known.session_user(wall) == name
        lapse = text("UPDATE sessions SET expires_at = now() WHERE username = :name")
        connection.execute(lapse, {"name": name})
        known.adopt(known.read(connection))
    assert (known.session_user(wall), known.session_user(closed)) == (name, None)
    assert wall not in (tmp_path / "directory.json").read_text()


def test_two_workers_store_an_entry_once_and_a_damaged_one_blocks_no_other(engine, name, tmp_path):
    trails = [Trail(tmp_path), Trail(tmp_path)]
    trails[0].add(AuditEntry(name, "export", bed="a\0b"))
    trails[0].add(AuditEntry(name, "label", detail={"text": "\ud800"}))
    (tmp_path / "audit" / "cut.json").write_text('{"version": 1')
    for trail in trails:
        with engine.begin() as connection:
            trail.store(connection)
    with engine.begin() as connection:
        stored = search_audit(connection, username=name)
    assert [entry.action for entry in stored] == ["label", "export"]
    assert (tmp_path / "audit" / "cut.unreadable").exists()
