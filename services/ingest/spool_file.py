"""The spool's SQLite database."""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from emuwatch.errors import InputError

VERSION = 1
_IN_MEMORY = "in-memory-1"
_ROOM_BYTES = 2**18
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS queue (
    id INTEGER PRIMARY KEY, played_since REAL, envelope BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS bookmarks (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""


def in_memory() -> sqlite3.Connection:
    return _connect(":memory:")


def on_disk(path: Path) -> sqlite3.Connection:
    """One that is there is opened without writing, so a full or read-only disk gives it up."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(0o600)
    try:
        return _connect(path.absolute().as_uri())
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"EMUWATCH_SPOOL: cannot use {path.parent}: another process is using it"
            ) from None
        for way in ("vfs=unix-none", "immutable=1"):  # the second, if there is no log beside it
            try:
                return _connect(f"{path.absolute().as_uri()}?mode=ro&{way}")
            except sqlite3.OperationalError:
                if path.with_name(f"{path.name}-wal").exists():
                    break
        raise error from None


def check_room(database: sqlite3.Connection) -> None:
    """Raise unless the file can grow. Small writes go on fitting long after a disk is full."""
    with database:
        database.execute("REPLACE INTO bookmarks VALUES ('', zeroblob(?))", [_ROOM_BYTES])
    try:
        database.execute("PRAGMA wal_checkpoint")
    finally:
        with database:
            database.execute("DELETE FROM bookmarks WHERE name = ''")


def recall_in_memory(path: Path) -> int:
    """How many chunks the last run had in memory, because the disk would not take them."""
    try:
        return int(path.with_name(_IN_MEMORY).read_bytes())
    except (OSError, ValueError):
        return 0


def note_in_memory(path: Path, count: int) -> None:
    """It is written in place, which most file systems allow when they are full."""
    with suppress(OSError):
        file = os.open(path.with_name(_IN_MEMORY), os.O_WRONLY | os.O_CREAT, 0o600)
        try:
            os.write(file, b"%012d" % count)
        finally:
            os.close(file)


def delete(path: Path) -> None:
    for each in (path.with_name(f"{path.name}-wal"), path):
        each.unlink(missing_ok=True)


def _connect(uri: str) -> sqlite3.Connection:
    database = sqlite3.connect(uri, timeout=2, check_same_thread=False, uri=True)
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise InputError(f"the spool is of version {version}; this release reads {VERSION}")
        database.execute("PRAGMA synchronous = NORMAL")
        if version < VERSION:
            database.execute("PRAGMA auto_vacuum = FULL")
            database.execute("PRAGMA journal_mode = WAL")
            database.executescript(_SCHEMA)
    except BaseException:
        database.close()
        raise
    return database
