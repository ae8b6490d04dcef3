"""Connecting to PostgreSQL by a plain `postgresql://` URL."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, Engine, create_engine
from sqlalchemy.exc import DBAPIError

from emuwatch.errors import InputError
from emuwatch.store.links import Dialler

_UNLESS_GIVEN = {
    "application_name": "emuwatch",
    "client_encoding": "UTF8",
    "connect_timeout": 5,
    # Without these a server that vanishes from the network holds a caller for a quarter of an hour.
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_SETUP = """
    SET TIME ZONE 'UTC'; SET jit = off;
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3
"""
"""By default the server would keep the locks of a host that has vanished for two hours."""
_NEVER_IDLE = "SET idle_in_transaction_session_timeout = '30s'; SET idle_session_timeout = '5min'"


class DatabaseError(InputError):
    """In the server's own words, which are for a command line or a log, and not for a screen."""


def open_engine(
    database_url: str,
    *,
    stopping: threading.Event | None = None,
    never_idle: bool = False,
    **pool_options: Any,
) -> Engine:
    """An engine that connects when first used and outlasts a restart. Dispose of it when done.

    Setting `stopping` fails whatever waits for the server. With `never_idle` the server ends a
    session that goes quiet, so that a process that died behind a silent link keeps no locks.
    """
    options = _UNLESS_GIVEN | _parse(database_url)
    setup = f"{_SETUP}; {_NEVER_IDLE}" if never_idle else _SETUP
    return create_engine(
        "postgresql+psycopg://",
        creator=Dialler(options, setup, stopping or threading.Event()).connect,
        pool_pre_ping=True,
        hide_parameters=True,
        **pool_options,
    )


@contextmanager
def transaction(database_url: str) -> Iterator[Connection]:
    """One transaction for a command. What the server refuses becomes a `DatabaseError`."""
    engine = open_engine(database_url)
    try:
        with engine.begin() as connection:
            yield connection
    except (DBAPIError, psycopg.Error) as error:
        raise DatabaseError(f"the database: {explain(error)}") from error
    finally:
        engine.dispose()


def explain(error: BaseException) -> str:
    """One line on a database error, with no statement or row in it."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    line = next(iter(str(cause).splitlines()), type(cause).__name__)
    if isinstance(cause, psycopg.errors.UndefinedTable | psycopg.errors.UndefinedColumn):
        return f"{line}; run `emuwatch migrate`"
    return line


def _parse(database_url: str) -> dict[str, Any]:
    url = database_url.replace("postgresql+psycopg://", "postgresql://", 1)
    if url.startswith(("postgresql://", "postgres://")):
        try:
            return dict(conninfo_to_dict(url))
        except psycopg.ProgrammingError:
            pass  # Its message may quote the password.
    raise InputError(
        "the database URL is malformed; write postgresql://user:password@host/emuwatch"
    )
