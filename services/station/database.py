"""The station's way to the database. Nothing that a screen needs in an outage waits on it."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http import HTTPStatus
from typing import TypeVar

import psycopg
from fastapi import HTTPException
from prometheus_client import Gauge
from sqlalchemy import Connection
from sqlalchemy.exc import DataError, SQLAlchemyError

from emuwatch.errors import InputError
from emuwatch.store.database import explain, open_engine

log = logging.getLogger(__name__)

DATABASE_UP = Gauge("emuwatch_station_database_up", "Whether the station reaches the database")

T = TypeVar("T")
_ERRORS = (SQLAlchemyError, psycopg.Error)
_PATIENCE_S = 4.0


class DatabaseDownError(HTTPException):
    """The database does not answer, so this request cannot be served."""

    def __init__(self) -> None:
        super().__init__(
            HTTPStatus.SERVICE_UNAVAILABLE,
            "This needs the database, which cannot be reached. Monitoring and alarms go on.",
        )


class Database:
    def __init__(self, url: str) -> None:
        self._stopping = threading.Event()
        self._engine = open_engine(
            url, stopping=self._stopping, pool_size=3, max_overflow=7, pool_timeout=20
        )
        # The upkeep has a connection and a thread of its own, which no export can take.
        self._upkeep_engine = open_engine(url, stopping=self._stopping, pool_size=1, max_overflow=0)
        self._upkeep_thread = ThreadPoolExecutor(1, "upkeep")
        self._problem: str | None = None

    @property
    def up(self) -> bool:
        return self._problem is None

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Blocks, so it is for a route's own thread."""
        if not self.up:
            raise DatabaseDownError
        try:
            with self._engine.begin() as connection:
                yield connection
        except DataError as error:
            log.warning("the database: %s", explain(error))
            raise InputError("a number, time or text is beyond what can be stored") from None
        except _ERRORS as error:
            log.warning("the database: %s", explain(error))
            raise DatabaseDownError from None

    async def run(self, work: Callable[[Connection], T]) -> T:
        def transact() -> T:
            with self.transaction() as connection:
                return work(connection)

        return await asyncio.to_thread(transact)

    async def upkeep(self, work: Callable[[Connection], T]) -> T | None:
        """Tried even in an outage, and decides whether there is one. None if it failed."""

        def transact() -> T:
            with self._upkeep_engine.begin() as connection:
                return work(connection)

        running = asyncio.get_running_loop().run_in_executor(self._upkeep_thread, transact)
        if not (await asyncio.wait([running], timeout=_PATIENCE_S))[0]:
            self._note(f"no answer in {_PATIENCE_S:.0f} s")
        try:
            result = await running
        except _ERRORS as error:
            self._note(explain(error))
            return None
        self._note(None)
        return result

    def _note(self, problem: str | None) -> None:
        if problem is not None and self.up:
            log.warning("the database cannot be reached: %s", problem)
        elif problem is None and not self.up:
            log.info("the database is back")
        self._problem = problem
        DATABASE_UP.set(self.up)

    def close(self) -> None:
        self._stopping.set()
        self._upkeep_thread.shutdown(wait=False, cancel_futures=True)
        self._engine.dispose()
        self._upkeep_engine.dispose()
