"""One thread for every simulated bed. Hundreds would fill a core just by taking turns."""

import asyncio
import math
import threading
import time
from collections.abc import Iterator

_NAP_S = 0.5
_WAKE_S = 0.025
"""Beds that are due within this of each other go together, as waking costs more than a chunk."""
_FAR_BEHIND_S = 5.0


class Simulator:
    def __init__(self) -> None:
        self._starting = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._catching_up = asyncio.Lock()

    def play(self, steps: Iterator[float], stop: threading.Event) -> None:
        """Take each step at the monotonic time that the last gave, until they end or `stop`."""
        with self._starting:
            if self._loop is None:
                self._loop = asyncio.new_event_loop()
                threading.Thread(
                    target=self._loop.run_forever, name="simulator", daemon=True
                ).start()
        asyncio.run_coroutine_threadsafe(self._play(steps, stop), self._loop).result()

    async def _play(self, steps: Iterator[float], stop: threading.Event) -> None:
        for due in steps:
            if due < time.monotonic() - _FAR_BEHIND_S:
                async with self._catching_up:  # one at a time, so that the others stay on time
                    await asyncio.sleep(0)
            else:
                await _wait(math.ceil(due / _WAKE_S) * _WAKE_S, stop)
            if stop.is_set():
                return


async def _wait(until: float, stop: threading.Event) -> None:
    while not stop.is_set():
        left_s = until - time.monotonic()
        await asyncio.sleep(min(left_s, _NAP_S))
        if left_s <= _NAP_S:
            return
