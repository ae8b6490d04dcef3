"""This host's clock without its steps, so that signal time never leaps or runs backwards."""

import math
import threading
import time
from typing import NamedTuple

_STEP_S = 2.0
"""A smaller one is followed as drift is."""
_READ_WITHIN_S = 0.1


class Now(NamedTuple):
    steady_s: float
    epoch: float
    """Add it to a steady time to get the host's. It is whole seconds, and 0 until a step."""


class SteadyClock:
    """A step of the host's clock moves only the epoch, and the step back moves it back.

    Any thread may call it.
    """

    def __init__(self, saved: str | None = None) -> None:
        """Across a restart it never goes back, and leaps forward as little as it can."""
        self._lock = threading.Lock()
        self.last_step = (-math.inf, 0.0)
        """When it was, on the monotonic clock, and by how much."""
        at, self._epoch = time.time(), 0.0
        if saved is not None:
            last_s, epoch = map(float, saved.split())
            onward = [each for each in (epoch, 0.0) if at - each > last_s - _STEP_S]
            self._epoch = max(onward, default=float(math.floor(at - last_s)))
            if self._epoch < epoch:
                self.last_step = (time.monotonic(), self._epoch - epoch)
        self._zero_s = at - self._epoch - time.monotonic()

    def now(self) -> Now:
        with self._lock:
            before_s, at, after_s = time.monotonic(), time.time(), time.monotonic()
            step_s = at - self._epoch - self._zero_s - before_s
            if after_s - before_s >= _READ_WITHIN_S:  # it was frozen between the readings
                return Now(self._zero_s + after_s, self._epoch)
            if abs(step_s) > _STEP_S:
                self._epoch += round(step_s)
                self.last_step = (after_s, round(step_s))
            self._zero_s = at - self._epoch - before_s  # so that drift never adds up to a step
            return Now(at - self._epoch, self._epoch)

    def now_s(self) -> float:
        return self.now().steady_s

    def save(self) -> str:
        return " ".join(map(repr, self.now()))
