"""A call to a share that does not return. Nothing can break into it, so another thread looks on."""

import contextlib
import logging
import math
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)

_HUNG_S = 5.0
_REPORT_S = 2.0
_OVERTAKEN_S = 2.0


class Hang:
    """This class reads no clock. `probe` makes the same calls afresh."""

    def __init__(
        self, bed: str, report: Callable[[str], None], probe: Callable[[], object]
    ) -> None:
        self.since: float | None = None
        """When the reader's present call began, if it is in one."""
        self._bed = bed
        self._report = report
        self._probe = probe
        self._hung_since: float | None = None
        self._reported_at = self._probed_at = -math.inf
        self._answered = threading.Event()
        self._answered_at = math.inf

    def is_stuck(self, now: float) -> bool:
        """Tell of a hang. True once the share answers again, and yet that call has not returned."""
        since = self.since
        if since is None or now - since < _HUNG_S:
            return False
        text = "its file or folder does not answer; check the network share and its mount"
        if since != self._hung_since:
            self._hung_since, self._probed_at = since, -math.inf
            self._answered, self._answered_at = threading.Event(), math.inf
            log.error("no ECG: %s", text, extra={"bed": self._bed})
        if now - self._reported_at >= _REPORT_S:
            self._reported_at = now
            self._report(text)
        if self._answered.is_set():
            self._answered_at = min(self._answered_at, now)
        elif now - self._probed_at >= (now - since) / 3:  # each may hang too, so they thin out
            self._probed_at = now
            threading.Thread(target=self._try, args=(self._answered,), daemon=True).start()
        return now - self._answered_at >= _OVERTAKEN_S

    def _try(self, answered: threading.Event) -> None:
        with contextlib.suppress(OSError):
            self._probe()
            answered.set()
