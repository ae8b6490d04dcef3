import pytest
from msgspec.structs import replace

from emuwatch.cli.main import main
from emuwatch.store.access.audit import search_audit
from tests.support.database import EPOCH, STREAM, chunks, database, engine, store

__all__ = ["database", "engine"]


@pytest.fixture
def retention(database, monkeypatch, capsys):
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", database)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["retention", *arguments])
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_a_setting_that_deletes_stored_signal_needs_a_yes(retention, engine):
    store(engine, *chunks(0, 1), stream=replace(STREAM, epoch=EPOCH - 40 * 86_400))
    code, said = retention("set", "ecg", "30")
    assert code == 2
    assert "of 1 admission; add --yes" in said
    assert "ecg: kept for ever" in retention("show")[1]
    assert "ecg: kept for 60 days, and for ever within 15 min" in retention("set", "ecg", "60")[1]
    said = retention("set", "ecg", "30", "--margin-minutes", "5", "--yes")[1]
    assert "ecg: kept for 30 days, and for ever within 5 min" in said
    assert "ecg: kept for ever" in retention("set", "ecg", "forever")[1]
    with engine.connect() as connection:
        entries = search_audit(connection, action="set_retention")
    assert [entry.detail["keep_days"] for entry in entries] == [None, 30, 60]


def test_an_old_recording_that_was_just_imported_is_not_said_to_expire(retention, engine):
    store(engine, *chunks(0, 1), stream=replace(STREAM, epoch=EPOCH - 40 * 86_400))
    with engine.begin() as connection:
        imported = "INSERT INTO imported_recordings VALUES ('digest', %s)"
        connection.exec_driver_sql(imported, (STREAM.admission,))
    assert retention("set", "ecg", "30")[0] == 0


def test_a_bad_setting_is_named_in_one_line(retention):
    for arguments, cause in {
        ("alarms", "30"): "choose from ecg, analysis, health",
        ("ecg", "1.5"): "whole number of days",
        ("ecg", "0"): "1 to 36500 days",
        ("analysis", "2"): "7 to 36500 days",
        ("ecg", "9", "--margin-minutes", "0"): "the margin is 1 to 1440",
    }.items():
        code, said = retention("set", *arguments)
        assert (code, said.count("\n")) == (2, 1)
        assert cause in said
