"""Many rows in one statement.

Rows travel as one JSON array, which msgspec encodes and PostgreSQL unpacks, both in C. Unlike COPY
it allows ON CONFLICT, and so replays.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from sqlalchemy import Connection, CursorResult, text

Row = dict[str, Any]


def with_rows(connection: Connection, statement: str, rows: Sequence[Row]) -> CursorResult[Any]:
    """Run a statement in which `%(rows)s` is the rows as JSON."""
    return connection.exec_driver_sql(statement, {"rows": msgspec.json.encode(rows).decode()})


def database_now(connection: Connection) -> float:
    """What is fresh goes by this clock, so a stamp from a host that is ahead is cut back to it."""
    return float(connection.scalar(text("SELECT date_part('epoch', clock_timestamp())")))


def rows_of(table: str) -> str:
    """SQL for the rows, in the shape of a table. A column that a row leaves out is NULL."""
    return f"json_populate_recordset(NULL::{table}, %(rows)s)"


def insert_new(connection: Connection, table: str, rows: Sequence[Row]) -> None:
    """Insert the rows that are not there yet."""
    if rows:
        statement = f"INSERT INTO {table} SELECT * FROM {rows_of(table)} ON CONFLICT DO NOTHING"
        with_rows(connection, statement, rows)


def upsert(
    connection: Connection,
    table: str,
    rows: Iterable[Row],
    key: Sequence[str],
    version: str | None = None,
) -> list[Row]:
    """Insert or replace. The highest `version` wins, then the last. Returns the rows that won."""
    newest: dict[tuple[Any, ...], Row] = {}
    for row in rows if version is None else sorted(rows, key=lambda row: row[version]):
        newest[tuple(row[name] for name in key)] = row
    if not newest:
        return []
    ordered = [newest[identity] for identity in sorted(newest)]
    changes = ", ".join(f"{name} = excluded.{name}" for name in ordered[0] if name not in key)
    condition = "" if version is None else f"WHERE excluded.{version} >= {table}.{version}"
    statement = f"""
        INSERT INTO {table} SELECT * FROM {rows_of(table)}
        ON CONFLICT ({", ".join(key)}) DO UPDATE SET {changes} {condition}
        RETURNING {", ".join(key)}
    """
    return [newest[tuple(won)] for won in with_rows(connection, statement, ordered)]


def ids_of(
    connection: Connection, table: str, column: str, key: Sequence[str], rows: Sequence[Row]
) -> list[int]:
    """The serial number of each row, which is inserted if it is new.

    Looking first matters: an insert that conflicts still uses up a number.
    """
    find = f"""
        SELECT known.{column} FROM {rows_of(table)} WITH ORDINALITY AS wanted
        LEFT JOIN {table} AS known USING ({", ".join(key)}) ORDER BY ordinality
    """
    if not rows:
        return []
    ids = list(with_rows(connection, find, rows).scalars())
    if new := [row for row, found in zip(rows, ids, strict=True) if found is None]:
        names = ", ".join(new[0])
        add = f"""
            INSERT INTO {table} ({names}) SELECT {names} FROM {rows_of(table)}
            ORDER BY {", ".join(key)} ON CONFLICT DO NOTHING
        """
        with_rows(connection, add, new)
        ids = list(with_rows(connection, find, rows).scalars())
    return ids
