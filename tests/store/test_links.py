"""Every user of the database gives up a silent link, and none gives up a slow statement."""

import threading

import pytest
from sqlalchemy import text
from sqlalchemy.exc import OperationalError

from emuwatch.store import links
from emuwatch.store.database import DatabaseError, open_engine, transaction
from tests.support.database import select
from tests.support.database_relay import DatabaseRelay

pytestmark = pytest.mark.live
LOCK = text("SELECT pg_advisory_xact_lock(1)")


@pytest.fixture
def relay(empty_database, monkeypatch):
    monkeypatch.setattr(links, "_ASK_EVERY_S", 0.2)
    with DatabaseRelay(empty_database) as opened:
        yield opened


@pytest.fixture
def relayed(relay):
    engine = open_engine(relay.url)
    yield engine
    engine.dispose()


def test_a_slow_statement_is_waited_for(relayed):
    assert select(relayed, "SELECT 1 FROM pg_sleep(1.5)") == [(1,)]


def test_a_pooled_link_that_went_silent_is_replaced(relay, relayed, caplog):
    before = select(relayed, "SELECT pg_backend_pid()")
    relay.silence()
    assert select(relayed, "SELECT pg_backend_pid()") != before
    assert "has gone silent" in caplog.text


def test_the_locks_of_a_link_that_was_given_up_are_freed(relay, relayed):
    relay.silent_at = b"COMMIT"
    with pytest.raises(OperationalError, match="silent"), relayed.begin() as connection:
        connection.execute(LOCK)
    with relayed.begin() as connection:
        connection.execute(text("SET LOCAL lock_timeout = '10s'"))
        assert connection.execute(LOCK).rowcount == 1


def test_a_command_that_gives_up_leaves_no_lock_for_the_recorder_to_wait_on(relay, empty_database):
    relay.silent_at = b"COMMIT"
    with pytest.raises(DatabaseError, match="silent"), transaction(relay.url) as connection:
        connection.execute(LOCK)
    with transaction(empty_database) as connection:
        connection.execute(text("SET LOCAL lock_timeout = '10s'"))
        assert connection.execute(LOCK).rowcount == 1


def test_the_server_looks_for_a_host_that_has_vanished(relayed):
    assert select(relayed, "SHOW tcp_keepalives_idle") == [("10",)]


def test_a_command_fails_when_new_links_are_silent_too(relay):
    relay.silent_at = b"SELECT 42"

    def ask():
        with transaction(f"{relay.url}?connect_timeout=2") as connection:
            relay.deaf = True
            connection.execute(text("SELECT 42"))

    with pytest.raises(DatabaseError, match="the link was silent"):
        ask()


def test_stopping_ends_a_wait(relay):
    stopping = threading.Event()
    engine = open_engine(relay.url, stopping=stopping)
    with engine.connect() as connection:
        stopping.set()
        with pytest.raises(OperationalError, match="stopping"):
            connection.execute(text("SELECT pg_sleep(30)"))
    engine.dispose()
