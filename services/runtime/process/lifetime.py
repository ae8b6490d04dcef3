"""How a service starts and stops."""

import asyncio
import contextlib
import gc
import os
import signal
from collections.abc import Awaitable
from pathlib import Path

from emuwatch.config.settings import Settings

from .logs import configure_logs

_NICENESS = 10


def begin(service: str) -> Settings:
    """Read the environment and set up the logs."""
    settings = Settings.from_environment()
    configure_logs(service, settings.log_level)
    return settings


def lower_priority() -> None:
    """Let the alarms go first when the cores are full.

    Linux shares the cores among sessions before it looks at a process's own priority.
    """
    os.nice(_NICENESS)
    if os.getsid(0) == os.getpid():
        with contextlib.suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(_NICENESS))


def shorten_collections() -> None:
    """Call it once the service is loaded. Each full collection would stop it for up to 0.4 s."""
    gc.freeze()
    gc.set_threshold(20_000)


async def run_until_stopped(*jobs: Awaitable[None]) -> None:
    """Run the jobs until a signal comes or one of them ends, then cancel them, last first.

    A job's exception ends the process: one that is half alive would look as if it were watching.
    """
    shorten_collections()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    tasks: list[asyncio.Future[object]] = [
        asyncio.ensure_future(job) for job in (*jobs, stop.wait())
    ]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in reversed(tasks):
        task.cancel()
        await asyncio.wait([task], timeout=10)
    for task in done:
        task.result()
