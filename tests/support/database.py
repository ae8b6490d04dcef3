"""Fixtures and messages for tests of a migrated database."""

import os
import time
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from urllib.parse import urlsplit

import numpy as np
import psycopg
import pytest
from sqlalchemy import text

from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm, AlarmKind, BedStatus, Delivery, Priority, WardStatus
from emuwatch.store.database import open_engine
from emuwatch.store.migrate import upgrade
from emuwatch.store.writers.writer import write

EPOCH = (time.time() - 7200) // 3600 * 3600
"""On the hour, two to three hours ago."""
STREAM = Stream("A1", "first", Origin.REPLAY, EPOCH)


@cache
def _migrated_template(server):
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute("CREATE DATABASE migrated")
    upgrade(urlsplit(server)._replace(path="/migrated").geturl())
    return "migrated"


@contextmanager
def new_database(server):
    """The URL of a migrated database that lasts for the block."""
    name = f"test_{uuid.uuid4().hex[:12]}"
    # Copying is quicker than migrating, but a server of the user's own is left as it was found.
    own = server == os.environ.get("EMUWATCH_TEST_DATABASE_URL")
    copy = "" if own else f"TEMPLATE {_migrated_template(server)} STRATEGY FILE_COPY"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} {copy}")
        try:
            url = urlsplit(server)._replace(path=f"/{name}").geturl()
            if own:
                upgrade(url)
            yield url
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def database(database_server):
    """The URL of a new database with the schema."""
    with new_database(database_server) as url:
        yield url


@pytest.fixture
def engine(database):
    opened = open_engine(database)
    yield opened
    opened.dispose()


@pytest.fixture
def connection(engine):
    """It commits each statement, and so sees whatever the test stores."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as opened:
        yield opened


def store(engine, *payloads, stream=STREAM):
    assert write(engine, [Envelope(payload, stream, time.time()) for payload in payloads]) == {}


def select(engine, query, **parameters):
    with engine.begin() as connection:
        return [tuple(row) for row in connection.execute(text(query), parameters)]


def wave(start_s, count, rate=256.0):
    """Samples that say when they were taken."""
    return np.sin((round(start_s * rate) + np.arange(count)) / 40).astype(np.float32)


def chunks(start_s, end_s, rate=256.0, size=64):
    starts = np.arange(round(start_s * rate), round(end_s * rate), size) / rate
    return [EcgChunk.of(at_s, rate, wave(at_s, size, rate)) for at_s in starts]


def alarm(alarm_id="seizure-1", raised_s=100.0, stream=STREAM, **fields):
    usual = {
        "revision": 1,
        "kind": AlarmKind.SEIZURE,
        "priority": Priority.HIGH,
        "bed": stream.bed,
        "admission": stream.admission,
        "origin": stream.origin,
        "epoch": stream.epoch,
        "onset_s": raised_s - 10,
        "reason": "Heart rate rose.",
    }
    return Alarm(alarm_id=alarm_id, raised_s=raised_s, **usual | fields)


def delivery(alarm_id, at_s, epoch=EPOCH, **fields):
    """It arrives, unless it has an `error` or is in `shadow`."""
    usual = {"recipient": "nurse", "route": "pager", "attempt": 1, "occasion": "raised"}
    usual["delivered"] = not (fields.get("error") or fields.get("shadow"))
    return Delivery(
        delivery_id=uuid.uuid4().hex, alarm_id=alarm_id, at=epoch + at_s, **usual | fields
    )


def mark(at_s, ended=False, stream=STREAM):
    action, where = "end_seizure" if ended else "mark_seizure", (stream.bed, stream.admission)
    return Reply(f"{stream.admission}-{at_s}", "kim", action, stream.epoch + at_s, True, "", *where)


def held(how, from_s, until_s, planned_s=None, stream=STREAM):
    """The ward's status each second, while a bed is `paused` or in `standby`."""
    planned = {f"{how}_until_at": stream.epoch + (planned_s or until_s)}
    bed = BedStatus(bed=stream.bed, admission=stream.admission, admitted=True, **planned)
    return [WardStatus(at=stream.epoch + s, beds=[bed], alarms=[]) for s in range(from_s, until_s)]


def at(signal_s, epoch=EPOCH):
    return datetime.fromtimestamp(epoch + signal_s, UTC)


@contextmanager
def new_role(database):
    """The name of a role that is not there yet, and is dropped after the block if it is then."""
    name = f"reader_{uuid.uuid4().hex[:12]}"
    try:
        yield name
    finally:
        with psycopg.connect(database, autocommit=True) as connection:
            if connection.execute("SELECT to_regrole(%s)", [name]).fetchone()[0]:
                connection.execute(f"DROP OWNED BY {name}; DROP ROLE {name}")


def connect_as(database, role, password):
    return psycopg.connect(database, user=role, password=password, autocommit=True)
