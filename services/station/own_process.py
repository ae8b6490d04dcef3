"""Long computation, in a process of its own: a thread would hold up every screen's live feed."""

import asyncio
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, TypeVar

from fastapi import HTTPException

from emuwatch.store.database import transaction

from .database import DatabaseDownError

if TYPE_CHECKING:
    from .station import Station

T = TypeVar("T")


async def in_own_process(
    station: "Station", work: Callable[..., T], /, *arguments: Any, **options: Any
) -> T:
    """`work` is given a transaction, and then the rest."""
    if not station.database.up:
        raise DatabaseDownError
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    try:
        running = pool.submit(_transact, station.database_url, work, *arguments, **options)
        return await asyncio.wrap_future(running)
    except BrokenProcessPool:
        raise HTTPException(
            HTTPStatus.SERVICE_UNAVAILABLE, "The work was cut short, perhaps for lack of memory."
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _transact(url: str, work: Callable[..., T], /, *arguments: Any, **options: Any) -> T:
    os.nice(10)
    with transaction(url) as connection:
        return work(connection, *arguments, **options)
