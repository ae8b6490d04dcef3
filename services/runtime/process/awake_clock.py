"""Time as a process that may be frozen should count it."""

import math
import time

TICK_S = 0.1
_SUSPENDED_S = 2.0


class AwakeClock:
    """It stands still while the event loop does, so our own sleep is never another's silence."""

    def __init__(self) -> None:
        self._ticked = (time.monotonic(), 0.0)
        self._woke_at = -math.inf

    def tick(self) -> None:
        """Call it every `TICK_S`."""
        self._woke_at = self.woke_at
        self._ticked = (time.monotonic(), self.now_s)

    @property
    def now_s(self) -> float:
        ticked_at, awake_s = self._ticked
        return awake_s + min(time.monotonic() - ticked_at, _SUSPENDED_S)

    @property
    def woke_at(self) -> float:
        """The `time.monotonic()` at which it last came out of a suspension."""
        now = time.monotonic()
        return now if now - self._ticked[0] > _SUSPENDED_S else self._woke_at
