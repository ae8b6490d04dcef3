"""Doing the same work for many recordings, on several cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from emuwatch.evaluation.corpus import Case

T = TypeVar("T")
OnProgress = Callable[[float], None]
"""Told of each stretch of signal that has been read, in seconds."""

_WORTH_A_PROCESS_S = 2 * 3600
"""A worker takes about as long to start as this much signal takes to score."""


def jobs_for(cases: Sequence["Case"]) -> int:
    """As many as there are cores to use and signal to share."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    worth = int(sum(case.duration_s for case in cases) // _WORTH_A_PROCESS_S)
    return max(1, min(cores or 1, len(cases), worth))


def for_each(
    work: Callable[..., T],
    tasks: Sequence[tuple["Case", *tuple[Any, ...]]],
    jobs: int,
    on_progress: OnProgress,
) -> Iterator[T]:
    """`work(*task, on_progress=...)` for each task, in order."""
    if jobs == 1 or len(tasks) < 2:
        yield from (work(*task, on_progress=on_progress) for task in tasks)
        return
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), multiprocessing.get_context("spawn"))
    try:
        futures = [pool.submit(work, *task, on_progress=ignore) for task in tasks]
        for task, future in zip(tasks, futures, strict=True):
            yield future.result()
            on_progress(task[0].duration_s)
    finally:
        pool.shutdown(cancel_futures=True)


def ignore(seconds: float) -> None:
    """Takes the place of an `OnProgress`."""
