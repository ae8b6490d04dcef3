"""Connections that notice when the server no longer hears them.

A proxy or a firewall can keep a socket open and pass nothing, which TCP's keepalives do not show.
A plain timeout would also end migrations and waits for a lock. So after a silence the server is
asked, on another connection, whether it is still at work on the statement.
"""

import logging
import threading
import time
from datetime import datetime
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen

log = logging.getLogger(__name__)

T = TypeVar("T")
Backend = tuple[int, datetime]
"""The server's process for a connection, and when it started, since its id is used again."""

_ASK_EVERY_S = 5.0
_DOUBTS = 2
"""After the first, the answer may just be on its way."""
_PARTING_S = 1.0
_BACKEND = "SELECT pid, backend_start FROM pg_stat_get_activity(pg_backend_pid())"
_THAT_BACKEND = "FROM pg_stat_activity WHERE pid = %s AND backend_start = %s"
_AT_WORK = f"SELECT 1 {_THAT_BACKEND} AND wait_event_type IS DISTINCT FROM 'Client'"
_END = f"SELECT pg_terminate_backend(pid) {_THAT_BACKEND}"


class Dialler:
    """Opens the connections of one engine. Once `stopping` is set, none waits long."""

    def __init__(self, options: dict[str, Any], setup: str, stopping: threading.Event) -> None:
        self._options, self._setup, self.stopping = options, setup, stopping
        self.abandoned: set[Backend] = set()
        """They keep their locks until they are ended."""

    def connect(self) -> psycopg.Connection[Any]:
        connection = self._dial()
        try:
            connection.execute(self._setup)
            for backend in list(self.abandoned):
                connection.execute(_END, backend)
                self.abandoned.discard(backend)
            connection.backend = connection.execute(_BACKEND).fetchone()
        except BaseException:
            connection.close()
            raise
        connection.autocommit = False
        return connection

    def has_dropped(self, backend: Backend, *, end_it: bool) -> bool:
        """Whether the server is out of reach, or is not at work for that connection.

        A command that gives up never connects again, so this is its one chance to free its locks.
        """
        try:
            with self._dial() as connection:
                dropped = connection.execute(_AT_WORK, backend).fetchone() is None
                if dropped and end_it:
                    connection.execute(_END, backend)
                return dropped
        except psycopg.errors.ConnectionTimeout:
            return True
        except psycopg.Error:
            return False  # A server that is full, or is shutting down, may still be at work.

    def _dial(self) -> "_Watched":
        if self.stopping.is_set():
            raise psycopg.OperationalError("the service is stopping")
        connection = _Watched.connect(autocommit=True, **self._options)
        connection.dialler = self
        return connection


class _Watched(psycopg.Connection[Any]):
    dialler: Dialler
    backend: Backend | None = None

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        return super().wait(self._watch(gen), *args, **kwargs)

    def _watch(self, steps: PQGen[T]) -> PQGen[T]:
        """psycopg resumes it ten times a second, with what the socket is ready for, if anything."""
        heard_at = asked_at = time.monotonic()
        doubts = 0
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                now = time.monotonic()
                if doubts == _DOUBTS:
                    log.warning("a link to the database has gone silent, and is given up")
                    raise self._give_up(f"the link was silent for {now - heard_at:.0f} s")
                if ready:
                    heard_at, asked_at, doubts = now, now, 0
                elif self.dialler.stopping.is_set() and now - heard_at > _PARTING_S:
                    raise self._give_up("the service is stopping")
                elif now - asked_at > _ASK_EVERY_S:
                    asked_at = now
                    dropped = self.backend is None or self.dialler.has_dropped(
                        self.backend, end_it=doubts + 1 == _DOUBTS
                    )
                    doubts = doubts + 1 if dropped else 0
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _give_up(self, why: str) -> psycopg.Error:
        if self.backend is not None:
            self.dialler.abandoned.add(self.backend)
        self.close()
        return psycopg.errors.ConnectionTimeout(why)
