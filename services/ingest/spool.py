"""The queue on disk that every chunk passes through on its way to Kafka."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from emuwatch.errors import InputError

from . import spool_file
from .steady_clock import SteadyClock

log = logging.getLogger(__name__)
T = TypeVar("T")

MEMORY_BYTES = 128 * 2**20
_LOSS_REPORTED_S = 300.0
_MENDING_REPORTED_S = 30.0
_WARN_AT = 0.6
_RETRY_S = 2.0
_MOVED_AT_ONCE = (10_000, 4 * 2**20)
"""Messages and bytes, from memory back to the disk. The beds wait meanwhile."""
_WORTH_FREEING_BYTES = 2**20
_CLOCK = "clock-1"
_INSERT = "REPLACE INTO queue VALUES (?, ?, ?)"
_DELETE = "DELETE FROM queue WHERE id = ?"


class Waiting(NamedTuple):
    id: int
    """Negative if it goes ahead of the queue."""
    played_since: float | None
    """When the replay or simulation that it is from began; None for live signal."""
    envelope: bytes


class Spool:
    """First in, first out, in SQLite. When it is full the oldest live signal goes.

    Each source also keeps a bookmark here, which is committed together with its chunks. With no
    folder, or while the disk takes nothing, new messages wait in memory, behind those on the disk.
    Any thread may call it.
    """

    def __init__(self, folder: Path | None, limit_bytes: int) -> None:
        self._lock = threading.RLock()
        self._path = None if folder is None else folder / "spool.sqlite"
        self._limit_bytes = limit_bytes
        self._database: sqlite3.Connection | None = None
        self._memory = spool_file.in_memory()
        self._unwritten: dict[int, Waiting] = {}
        """A message is in one of these three, and the oldest are in the first."""
        self._removed: set[int] = set()
        """Those that the disk still holds. So too is all before `_kept_id`."""
        self._kept_id = self._disk_count = self._disk_bytes = 0
        self._urgent: dict[int, Waiting] = {}
        self._bookmarks: dict[str, str] = {}
        self._moved_bookmarks: dict[str, str] = {}
        self._aside: set[int] = set()
        self._aside_bytes = 0
        self._head_id = 0
        """Everything before it is set aside, so `_aside` need hold only what comes after."""
        self._trouble: str | None = None
        self._loss = ""
        self._tried_at = self._lost_at = self._mended_at = -math.inf
        """The last two are infinite until `note_heard`."""
        self.bytes = self.dropped = 0
        self.next_id = 1
        self._next_urgent_id = time.time_ns() // 1000 - 2**62
        lost = 0 if self._path is None else spool_file.recall_in_memory(self._path)
        self._try_disk()
        if lost:
            self._count_loss(lost, "it was restarted while its disk had failed")
        if self._path is not None and self._database is None:
            self.next_id = (
                time.time_ns() // 1000
            )  # after whatever the disk may yet turn out to hold
        self.clock = SteadyClock(self.bookmark(_CLOCK))
        """The times in the spool are on this."""

    @property
    def limit_bytes(self) -> int:
        if self._path is not None and self._trouble is None:
            return self._limit_bytes
        return min(self._limit_bytes, self._disk_bytes + MEMORY_BYTES)

    def put(
        self, envelope: bytes, played_since: float | None = None, *, is_urgent: bool = False
    ) -> None:
        """An urgent one comes out of `urgent` and not `oldest`, and is never dropped."""
        with self._lock:
            if is_urgent:
                message = Waiting(self._next_urgent_id, played_since, envelope)
                self._urgent[message.id] = message
                self._next_urgent_id += 1
            else:
                message = Waiting(self.next_id, played_since, envelope)
                self.next_id += 1
            self._unwritten[message.id] = message
            self.bytes += len(envelope)
            if self.bytes > self.limit_bytes:
                self._attempt(self._drop_oldest)

    def urgent(self) -> list[Waiting]:
        with self._lock:
            return list(self._urgent.values())

    def oldest(self, most: int, most_bytes: int, from_id: int = 0) -> list[Waiting]:
        """The head of the queue, or of its rest: at least one message, if there is one."""

        def select() -> list[Waiting]:
            first_id, aside = max(from_id, self._head_id), self._aside
            unwritten = (each for each in self._unwritten.values() if each.id >= first_id)
            every = chain(self._on_disk(first_id), _rows(self._memory, first_id), unwritten)
            found = _first((each for each in every if each.id not in aside), most, most_bytes)
            if aside and first_id == self._head_id:
                self._head_id = found[0].id if found else self.next_id
                self._aside = {each for each in aside if each > self._head_id}
            return found

        return self._attempt(select)

    @property
    def queued_bytes(self) -> int:
        """Of what is neither set aside nor urgent."""
        return self.bytes - self._aside_bytes - _size(self.urgent())

    def set_aside(self, messages: Sequence[Waiting]) -> None:
        """They are kept, but the queue moves past them until `bring_back` or a restart."""
        with self._lock:
            for message in self._attempt(lambda: list(filter(self._holds, messages))):
                if message.id >= 0:
                    self._aside.add(message.id)
                    self._aside_bytes += len(message.envelope)

    def bring_back(self) -> None:
        """Put all that was set aside back in its place."""
        with self._lock:
            self._aside.clear()
            self._aside_bytes = self._head_id = 0

    def remove(self, sent: Sequence[Waiting]) -> None:
        self._attempt(lambda: self._remove(sent))

    def lose(self, messages: Sequence[Waiting], cause: str) -> None:
        """Remove them, and count them as lost."""
        with self._lock:
            self.remove(messages)
            self._count_loss(len(messages), cause)

    def bookmark(self, name: str) -> str | None:
        return self._bookmarks.get(name)

    def set_bookmark(self, name: str, value: str) -> None:
        with self._lock:
            self._bookmarks[name] = self._moved_bookmarks[name] = value

    def commit(self) -> None:
        """What was put before this survives the process being killed, if the disk takes it."""
        with self._lock:
            self.set_bookmark(_CLOCK, self.clock.save())
            self._write()
            if self._trouble is not None and time.monotonic() - self._tried_at >= _RETRY_S:
                self._try_disk()

    def wait_for_disk(self) -> None:
        """Return once whatever is being read or written has been."""
        with self._lock:
            pass

    def close(self) -> None:
        with self._lock:
            self._tried_at = -math.inf
            self.commit()
            while self._trouble is not None and self._tried_at == -math.inf:
                self._try_disk()
            if count := _count(self._memory):
                self._count_loss(count, "it was closed while they waited in memory")
            self._memory.close()
            if self._database is not None:
                self._database.close()

    def note_heard(self) -> None:
        """Kafka is taking heartbeats. What went wrong in an outage is told of for a while yet."""
        with self._lock:
            self._lost_at = min(self._lost_at, time.monotonic())
            self._mended_at = min(self._mended_at, time.monotonic())

    @property
    def problem(self) -> str | None:
        said = [self._loss] if self._has_lately_lost else []
        if not said and self.bytes > _WARN_AT * self.limit_bytes:
            said.append(f"it is {self.bytes / self.limit_bytes:.0%} full")
        if self._trouble is not None:
            said.append(f"its disk failed ({self._trouble}), so new ECG waits in memory")
        elif not said and time.monotonic() - self._mended_at < _MENDING_REPORTED_S:
            said.append("its disk had failed, and works again; check that it has room")
        return "; ".join(said) or None

    @property
    def severity(self) -> float:
        """1 when it first warns, 1.7 when it is full, and more once ECG is at risk or lost."""
        if self._has_lately_lost:
            return 4.0
        filled = max(1.0, self.bytes / self.limit_bytes / _WARN_AT)
        return filled if self._trouble is None else filled + 1.25

    @property
    def _has_lately_lost(self) -> bool:
        return time.monotonic() - self._lost_at < _LOSS_REPORTED_S

    def _count_loss(self, count: int | None, cause: str) -> None:
        self.dropped += count or 0
        lost = "any ECG in it is" if count is None else f"{self.dropped} chunks of ECG are"
        self._lost_at, self._loss = math.inf, f"{cause}, and {lost} lost"
        log.error("the spool has lost ECG: %s", cause, extra={"chunks": count})

    def _on_disk(self, first_id: int) -> Iterator[Waiting]:
        if self._database is not None and self._disk_count:
            rows = _rows(self._database, max(first_id, self._kept_id))
            yield from (each for each in rows if each.id not in self._removed)

    def _holds(self, message: Waiting) -> bool:
        is_in_memory = message.id in self._unwritten or _has(self._memory, message)
        return is_in_memory or self._is_on_disk(message)

    def _is_on_disk(self, message: Waiting) -> bool:
        if self._database is None or message.id in self._removed:
            return False
        return _has(self._database, message)

    def _remove(self, messages: Sequence[Waiting]) -> None:
        """It writes nothing to the disk, which may be full."""
        for message in messages:
            size = len(message.envelope)
            if not (
                self._unwritten.pop(message.id, None)
                or self._memory.execute(_DELETE, message[:1]).rowcount
            ):
                if not self._is_on_disk(message):
                    continue
                self._removed.add(message.id)
                self._disk_count, self._disk_bytes = self._disk_count - 1, self._disk_bytes - size
            self.bytes -= size
            self._urgent.pop(message.id, None)
            if 0 <= message.id < self._head_id or message.id in self._aside:
                self._aside_bytes -= size
        if self._removed and (kept := next(self._on_disk(0), None)):
            self._kept_id = kept.id

    def _drop_oldest(self) -> None:
        """A replay waits for room, so none of it need go. If memory is full, the loss is there."""
        self._write()
        if (excess := self.bytes - self.limit_bytes) > 0:
            is_memory_full = self.bytes - self._disk_bytes > MEMORY_BYTES
            every = chain(() if is_memory_full else self._on_disk(0), _rows(self._memory, 0))
            live = (each for each in every if each.played_since is None)
            spare_bytes = min(self.limit_bytes, MEMORY_BYTES) // 100
            if doomed := _first(live, 10_000, excess + spare_bytes):
                log.error("the spool is full")
                self.lose(doomed, "it filled up")

    def _write(self) -> None:
        """Most chunks have been sent by now, and so never touch the disk."""
        messages = list(self._unwritten.values())
        if self._database is not None and self._trouble is None:
            try:
                self._store(self._database, messages, self._moved_bookmarks)
                messages = []
            except sqlite3.DatabaseError as error:
                self._note_trouble(error)
        with self._memory:
            self._memory.executemany(_INSERT, messages)
        self._unwritten = {}

    def _store(
        self, database: sqlite3.Connection, messages: list[Waiting], bookmarks: dict[str, str]
    ) -> None:
        with database:
            database.executemany(_DELETE, zip(self._removed))
            database.executemany(_INSERT, messages)
            database.executemany("REPLACE INTO bookmarks VALUES (?, ?)", bookmarks.items())
        self._removed.clear()
        bookmarks.clear()
        self._disk_count += len(messages)
        self._disk_bytes += _size(messages)

    def _try_disk(self) -> None:
        """Move some of what is in memory to the disk, whose trouble is over once that is all."""
        if self._path is None:
            return
        self._tried_at = time.monotonic()
        try:
            database = self._database or self._open(self._path)
            self._store(database, [], {})
            spool_file.check_room(database)
            messages = _first(_rows(self._memory, -(2**63)), *_MOVED_AT_ONCE)
            self._store(database, messages, self._moved_bookmarks)
        except (OSError, sqlite3.DatabaseError, InputError) as error:
            if isinstance(error, InputError) and self._trouble is None:
                self._memory.close()
                raise
            self._note_trouble(error)
            spool_file.note_in_memory(self._path, _count(self._memory))
            self._free_disk(self._path, error)
            return
        with self._memory:
            self._memory.executemany(_DELETE, (each[:1] for each in messages))
        spool_file.note_in_memory(self._path, count := _count(self._memory))
        if count:
            self._tried_at = -math.inf
        elif self._trouble is not None:
            log.info("the spool is on its disk again")
            self._trouble, self._mended_at = None, math.inf

    def _open(self, path: Path) -> sqlite3.Connection:
        database = spool_file.on_disk(path)
        try:
            totals = "SELECT count(*), total(length(envelope)), coalesce(max(id), 0) FROM queue"
            count, size, last_id = map(int, database.execute(totals).fetchone())
            bookmarks = dict(database.execute("SELECT * FROM bookmarks WHERE name <> ''"))
            urgent = list(map(Waiting._make, database.execute("SELECT * FROM queue WHERE id < 0")))
        except BaseException:
            database.close()
            raise
        self._database, self._disk_count, self._disk_bytes = database, count, size
        self.bytes += size
        self.next_id = max(self.next_id, last_id + 1)
        self._moved_bookmarks = dict(self._bookmarks)
        self._bookmarks = bookmarks | self._bookmarks
        self._urgent = {each.id: each for each in urgent} | self._urgent
        self.bring_back()
        return database

    def _free_disk(self, path: Path, error: Exception) -> None:
        """Give up a file that is damaged, or that holds nothing more and may be opened afresh."""
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        with suppress(OSError):
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                if self._database is None:
                    self._count_loss(None, "its file was damaged")
                self._abandon("its file was damaged")
                aside = path.rename(path.with_name(f"damaged-{time.time():.0f}.sqlite"))
                log.error("the damaged spool is kept as %s", aside)
                spool_file.delete(path)
                self._try_disk()
            elif self._database is not None and not self._disk_count:
                size = sum(each.stat().st_size for each in path.parent.glob(f"{path.name}*"))
                is_read_only = code == sqlite3.SQLITE_READONLY
                if self._removed and (is_read_only or size > _WORTH_FREEING_BYTES):
                    spool_file.delete(path)  # on a full disk even deleting a row takes room
                    self._abandon("")
                    self._try_disk()
                elif is_read_only:
                    self._abandon("")

    def _abandon(self, cause: str) -> None:
        """Close the file. What it still held is lost, unless it can be opened again."""
        if (database := self._database) is None:
            return
        for message in [each for each in self._urgent.values() if each.id not in self._unwritten]:
            if not _has(self._memory, message):
                self._memory.execute(_INSERT, message)
                self._disk_count -= 1
                self._disk_bytes -= len(message.envelope)
        if self._disk_count:
            self._count_loss(self._disk_count, cause)
        self.bytes -= self._disk_bytes
        self._database, self._removed = None, set()
        self._kept_id = self._disk_count = self._disk_bytes = 0
        self.bring_back()
        database.close()

    def _note_trouble(self, error: Exception) -> None:
        if isinstance(error, sqlite3.ProgrammingError):
            raise error
        if self._trouble is None:
            log.error("the spool's disk has failed: %s", error)
            self._tried_at = time.monotonic()
        self._trouble = getattr(error, "strerror", None) or str(error)

    def _attempt(self, action: Callable[[], T]) -> T:
        """`action` reads the disk, and is done again without it if that fails."""
        with self._lock:
            try:
                return action()
            except sqlite3.DatabaseError as error:
                self._note_trouble(error)
                if self._path is not None:
                    self._free_disk(self._path, error)
                if self._disk_count:
                    self._abandon("its file cannot be read")
                return action()


def _rows(database: sqlite3.Connection, first_id: int) -> Iterator[Waiting]:
    query = "SELECT * FROM queue WHERE id >= ? ORDER BY id"
    with closing(database.execute(query, [first_id])) as rows:
        yield from map(Waiting._make, rows)


def _has(database: sqlite3.Connection, message: Waiting) -> bool:
    return bool(database.execute("SELECT 1 FROM queue WHERE id = ?", message[:1]).fetchall())


def _count(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT count(*) FROM queue").fetchone()[0])


def _size(messages: Iterable[Waiting]) -> int:
    return sum(len(each.envelope) for each in messages)


def _first(messages: Iterable[Waiting], most: int, most_bytes: int) -> list[Waiting]:
    found: list[Waiting] = []
    for message in islice(messages, most):
        if (most_bytes := most_bytes - len(message.envelope)) < 0 and found:
            break
        found.append(message)
    return found
