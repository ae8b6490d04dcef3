from datetime import timedelta

from sqlalchemy import text

from emuwatch.store.access import credentials
from emuwatch.store.access.audit import AuditEntry
from emuwatch_services.station.access import directory
from emuwatch_services.station.access.trail import Trail

IDLE = timedelta(hours=1)


def test_a_screen_that_stays_open_keeps_its_session_through_a_long_outage(
    desk, tmp_path, monkeypatch
):
    monkeypatch.setattr(directory, "_NOTE_USE_S", 0.0)
    name, known = desk.user("viewer"), directory.Directory(tmp_path, IDLE)
    with desk.database() as connection:
        wall, closed = (credentials.open_session(connection, name, IDLE) for _ in range(2))
        known.adopt(known.read(connection))
        assert known.session_user(wall) == name
        lapse = text("UPDATE sessions SET expires_at = now() WHERE username = :name")
        connection.execute(lapse, {"name": name})
        known.adopt(known.read(connection))
    assert (known.session_user(wall), known.session_user(closed)) == (name, None)
    assert wall not in (tmp_path / "directory.json").read_text()


def test_two_workers_store_an_entry_once_and_a_damaged_one_blocks_no_other(desk, tmp_path):
    name, trails = desk.user("viewer"), [Trail(tmp_path), Trail(tmp_path)]
    trails[0].add(AuditEntry(name, "export", bed="a\0b"))
    trails[0].add(AuditEntry(name, "label", detail={"text": "\ud800"}))
    (tmp_path / "audit" / "cut.json").write_text('{"version": 1')
    for trail in trails:
        with desk.database() as connection:
            trail.store(connection)
    assert [entry.action for entry in desk.audit(username=name)] == ["label", "export"]
    assert (tmp_path / "audit" / "cut.unreadable").exists()
