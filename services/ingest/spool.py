"""The queue on disk that every chunk passes through on its way to Kafka."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from emuwatch.errors import InputError

log = logging.getLogger(__name__)
T = TypeVar("T")

VERSION = 1
MEMORY_BYTES = 128 * 2**20
_DROP_REPORTED_S = 300.0
_WARN_AT = 0.6
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS queue (
    id INTEGER PRIMARY KEY, played_since REAL, envelope BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS bookmarks (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""
_DELETE = "DELETE FROM queue WHERE id = ?"
_SET_BOOKMARK = "INSERT OR REPLACE INTO bookmarks VALUES (?, ?)"


class Waiting(NamedTuple):
    id: int
    played_since: float | None
    """When the replay or simulation that it is from began; None for live signal."""
    envelope: bytes


class Spool:
    """First in, first out, in SQLite. When it is full the oldest live signal goes.

    Each source also keeps a bookmark here, which is committed together with its chunks. With no
    folder, or once the disk has failed, the queue is in memory: the beds must still be watched.
    Any thread may call it.
    """

    def __init__(self, folder: Path | None, limit_bytes: int) -> None:
        self._lock = threading.RLock()
        self._trouble: str | None = None
        self._dropped_at = -_DROP_REPORTED_S
        self.next_id = 1
        self._unwritten: dict[int, Waiting] = {}
        self._moved_bookmarks: dict[str, str] = {}
        self._aside: set[int] = set()
        self._aside_bytes = 0
        self._head_id = 0
        """Everything before it is set aside, so `_aside` need hold only what comes after."""
        self._dropped_id = 0
        self.dropped = 0
        self.limit_bytes = limit_bytes if folder else min(limit_bytes, MEMORY_BYTES)
        self._database = _connect(":memory:") if folder is None else self._open(folder)
        totals = "SELECT total(length(envelope)), coalesce(max(id), 0) + 1 FROM queue"
        self.bytes, self.next_id = map(int, self._database.execute(totals).fetchone())
        self._bookmarks: dict[str, str] = dict(self._database.execute("SELECT * FROM bookmarks"))

    def _open(self, folder: Path) -> sqlite3.Connection:
        path = folder / "spool.sqlite"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(0o600)
            return _connect(path)
        except (OSError, sqlite3.OperationalError) as error:
            cause = "another process is using it" if "locked" in str(error) else error
            raise InputError(f"EMUWATCH_SPOOL: cannot use {folder}: {cause}") from None
        except sqlite3.DatabaseError as error:
            aside = path.rename(folder / f"damaged-{time.time():.0f}.sqlite")
            log.error("the spool is damaged (%s); it is kept as %s", error, aside)
            return self._open(folder)

    def put(self, envelope: bytes, played_since: float | None = None) -> None:
        with self._lock:
            self._unwritten[self.next_id] = Waiting(self.next_id, played_since, envelope)
            self.next_id += 1
            self.bytes += len(envelope)
            if self.bytes > self.limit_bytes:
                self._attempt(self._drop_oldest)

    def oldest(self, most: int, most_bytes: int, from_id: int = 0) -> list[Waiting]:
        """The head of the queue, or of its rest: at least one message, if there is one."""

        def select() -> list[Waiting]:
            first_id, aside = max(from_id, self._head_id), self._aside
            unwritten = (each for each in self._unwritten.values() if each.id >= first_id)
            with self._written("id >= ?", first_id) as written:
                queued = (each for each in chain(written, unwritten) if each.id not in aside)
                found = _first(queued, most, most_bytes)
            if aside and first_id == self._head_id:
                self._head_id = found[0].id if found else self.next_id
                self._aside = {each for each in aside if each > self._head_id}
            return found

        return self._attempt(select)

    @property
    def queued_bytes(self) -> int:
        """Of what is not set aside."""
        return self.bytes - self._aside_bytes

    def set_aside(self, messages: Iterable[Waiting]) -> None:
        """They are kept, but the queue moves past them until `bring_back` or a restart."""
        with self._lock:
            for message in messages:
                if message.id > self._dropped_id or message.played_since is not None:
                    self._aside.add(message.id)
                    self._aside_bytes += len(message.envelope)

    def bring_back(self) -> None:
        """Put all that was set aside back in its place."""
        with self._lock:
            self._aside.clear()
            self._aside_bytes = self._head_id = 0

    def remove(self, sent: Sequence[Waiting]) -> None:
        def delete() -> None:
            for message in sent:
                if (
                    self._unwritten.pop(message.id, None)
                    or self._database.execute(_DELETE, message[:1]).rowcount
                ):
                    self.bytes -= len(message.envelope)
                    if message.id < self._head_id or message.id in self._aside:
                        self._aside_bytes -= len(message.envelope)

        self._attempt(delete)

    def bookmark(self, name: str) -> str | None:
        return self._bookmarks.get(name)

    def set_bookmark(self, name: str, value: str) -> None:
        with self._lock:
            self._bookmarks[name] = self._moved_bookmarks[name] = value

    def commit(self) -> None:
        """What was put before this survives the process being killed."""
        self._attempt(self._write)

    def wait_for_disk(self) -> None:
        """Return once whatever is being read or written has been."""
        with self._lock:
            pass

    def close(self) -> None:
        with self._lock:
            self.commit()
            self._database.close()

    @property
    def problem(self) -> str | None:
        if self._has_lately_dropped:
            return f"it filled up, and {self.dropped} chunks of ECG are lost"
        if self.bytes > _WARN_AT * self.limit_bytes:
            return f"it is {self.bytes / self.limit_bytes:.0%} full"
        return self._trouble

    @property
    def severity(self) -> float:
        """1 when it first warns, 1.7 when it is full, and more once ECG is at risk or lost."""
        if self._has_lately_dropped:
            return 4.0
        filled = max(1.0, self.bytes / self.limit_bytes / _WARN_AT)
        return filled if self._trouble is None else filled + 1.25

    @property
    def _has_lately_dropped(self) -> bool:
        return self.dropped > 0 and time.monotonic() - self._dropped_at < _DROP_REPORTED_S

    def _write(self) -> None:
        """Most chunks have been sent by now, and so never touch the disk."""
        database = self._database
        database.executemany("INSERT INTO queue VALUES (?, ?, ?)", self._unwritten.values())
        database.executemany(_SET_BOOKMARK, self._moved_bookmarks.items())
        database.commit()
        self._unwritten, self._moved_bookmarks = {}, {}

    @contextmanager
    def _written(self, condition: str, *values: int) -> Iterator[Iterator[Waiting]]:
        query = f"SELECT * FROM queue WHERE {condition} ORDER BY id"
        with closing(self._database.execute(query, values)) as rows:
            yield map(Waiting._make, rows)

    def _drop_oldest(self) -> None:
        """A replay waits for room, so none of it need go."""
        excess = self.bytes - self.limit_bytes + self.limit_bytes // 100
        self._write()
        with self._written("played_since IS NULL") as live:
            doomed = _first(live, 10_000, excess) if self.bytes > self.limit_bytes else []
        self.remove(doomed)
        self.dropped += len(doomed)
        if doomed:
            self._dropped_at, self._dropped_id = time.monotonic(), doomed[-1].id
            log.error("the spool is full: its oldest ECG is lost", extra={"chunks": len(doomed)})

    def _attempt(self, action: Callable[[], T]) -> T:
        with self._lock:
            try:
                return action()
            except sqlite3.ProgrammingError:
                raise
            except sqlite3.DatabaseError as error:
                self._trouble = f"its disk failed ({error}); ECG waits in memory until a restart"
                log.error("the spool: %s", self._trouble, extra={"stranded_bytes": self.bytes})
                self._database.close()
                self._database = _connect(":memory:")
                self.bring_back()
                self.bytes = sum(len(each.envelope) for each in self._unwritten.values())
                self.limit_bytes = min(self.limit_bytes, MEMORY_BYTES)
                return action()


def _first(messages: Iterable[Waiting], most: int, most_bytes: int) -> list[Waiting]:
    found: list[Waiting] = []
    for message in islice(messages, most):
        if (most_bytes := most_bytes - len(message.envelope)) < 0 and found:
            break
        found.append(message)
    return found


def _connect(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=2, check_same_thread=False)
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise InputError(
                f"{path} is a spool of version {version}; this release reads {VERSION}"
            )
        for pragma in ("auto_vacuum = FULL", "journal_mode = WAL", "synchronous = NORMAL"):
            database.execute(f"PRAGMA {pragma}")
        database.executescript(_SCHEMA)
        database.execute("SELECT total(length(envelope)) FROM queue").fetchone()
    except BaseException:
        database.close()
        raise
    return database
