"""Bringing the schema up to this release's."""

import threading
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from psycopg.errors import DuplicateFunction, DuplicateTable
from sqlalchemy import Connection, text
from sqlalchemy.exc import ProgrammingError

from emuwatch.errors import InputError
from emuwatch.store.database import explain, transaction
from emuwatch.store.migrations import NEWEST
from emuwatch.store.offsets import why_restoring
from emuwatch.store.seizures.measuring import keep_measured, unmeasured_admissions

_MIGRATIONS = Path(__file__).with_name("migrations")
_OLDEST = 15
_alembic = threading.Lock()
"""Alembic keeps the running migration in a global."""


def upgrade(database_url: str) -> None:
    """Apply what is missing, all or nothing. Safe to run twice, or from two places at once."""
    with _alembic, transaction(database_url) as connection:
        connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('emuwatch migrate'))"))
        _check_server(connection)
        _revision(connection)
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except ProgrammingError as error:
            if not isinstance(error.orig, DuplicateTable | DuplicateFunction):
                raise
            raise InputError(
                f"the database: {explain(error)}. If an older dump was restored over it, "
                "restore that into an empty database instead"
            ) from error
    # No lock of the migration is held now, and a run that is cut short goes on where it stopped.
    with transaction(database_url) as connection:
        admissions = unmeasured_admissions(connection)
    for admission in admissions:
        with transaction(database_url) as connection:
            keep_measured(connection, [admission])


def check_schema(database_url: str) -> str:
    """Describe a database that is ready for use, or raise `InputError` with what to fix."""
    with transaction(database_url) as connection:
        if (found := _revision(connection)) != NEWEST:
            state = "has no schema" if found is None else f"is at schema {found}, not {NEWEST}"
            raise InputError(f"the database {state}; run `emuwatch migrate`")
        server = connection.scalar(text("SHOW server_version")).split()[0]
        timescale = " with TimescaleDB" if uses_timescale(connection) else ""
        return f"PostgreSQL {server}{timescale}, schema {found}"


def uses_timescale(connection: Connection) -> bool:
    """Whether the schema was made with hypertables and continuous aggregates."""
    query = "SELECT relkind = 'v' FROM pg_class WHERE oid = 'quality_minutes'::regclass"
    return bool(connection.scalar(text(query)))


def _check_server(connection: Connection) -> None:
    if (major := int(connection.scalar(text("SHOW server_version_num"))) // 10_000) < _OLDEST:
        raise InputError(f"the database is PostgreSQL {major}; emuwatch needs {_OLDEST} or later")
    if (encoding := connection.scalar(text("SHOW server_encoding"))) != "UTF8":
        raise InputError(f"the database's encoding is {encoding}; create it with ENCODING 'UTF8'")


def _revision(connection: Connection) -> str | None:
    if why := why_restoring(connection):
        raise InputError(f"the database: {why}")
    found = MigrationContext.configure(connection).get_current_revision()
    known = {script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()}
    if found is not None and found not in known:
        raise InputError(
            f"the database is at schema {found}, which this release does not know: "
            "it belongs to a newer emuwatch or to another program"
        )
    return found
