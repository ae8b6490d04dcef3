"""Noticing that the ward cannot keep up with the present, so that advisory work can give way."""

import math

from emuwatch.messages.envelope import Envelope
from emuwatch.signal_clock import is_in_real_time

_LATE_S = 5.0
_PATIENCE_S = 10.0
"""What a failover leaves behind is worked off in less, and so nothing is left out for that."""
_RECOVERY_S = 60.0


class Overload:
    """It goes by the age of the signal, so it also sees the delay of the stages before."""

    def __init__(self) -> None:
        self._late_for_s = 0.0
        self._seen_at = self._overloaded_at = -math.inf

    def note(self, envelope: Envelope, now: float, *, previewed: bool = False) -> bool:
        """Whether to give way.

        A replay that runs ahead of the clock has no present to keep. A backlog is late by design
        while its present is `previewed`.
        """
        if not is_in_real_time(envelope):
            return False
        if not previewed:
            step_s, self._seen_at = min(max(now - self._seen_at, 0.0), 1.0), now
            late = now - envelope.acquired_at > _LATE_S
            self._late_for_s = self._late_for_s + step_s if late else 0.0
            if self._late_for_s >= _PATIENCE_S:
                self._overloaded_at = now
        return 0 <= now - self._overloaded_at < _RECOVERY_S
