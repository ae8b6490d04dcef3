"""Keeps one bed's source running, whatever becomes of it and of the others."""

import logging
import threading
import time
from typing import Protocol

from emuwatch.errors import InputError

log = logging.getLogger(__name__)

_RECONNECT_S = 0.5
_AFTER_FAULT_S = 3.0
_REPEAT_LOG_S = 300.0


class SourceReader(Protocol):
    def run(self, stop: threading.Event) -> None:
        """Send the bed's signal until it ends for good or `stop` is set.

        Raise `OSError` when the sender is away, and `InputError` when somebody must fix something.
        Either way it is run again.
        """

    def report(self, reason: str) -> None:
        """Raise the bed's system alarm."""

    def is_stuck(self) -> bool:
        """Asked often, from another thread. True if `run` hangs where a new reader would not."""

    @property
    def heard_at(self) -> float:
        """When it last had samples, on the monotonic clock."""


def keep_running(bed: str, reader: SourceReader, stop: threading.Event) -> None:
    """A sender that is away is left to the alerts service, which knows if the bed is in use."""
    logged, logged_at = "", 0.0
    while not stop.is_set():
        try:
            reader.run(stop)
            return
        except Exception as error:
            away, expected = isinstance(error, OSError), isinstance(error, OSError | InputError)
            # Not its `repr`, which can quote a whole file header, patient's name and all.
            reason = str(error) if expected else f"{type(error).__name__}: {error}"
            now = time.monotonic()
            if reason != logged or reader.heard_at > logged_at or now - logged_at > _REPEAT_LOG_S:
                logged, logged_at = reason, now
                level = logging.WARNING if away else logging.ERROR
                log.log(level, "no ECG: %s", reason, exc_info=not expected, extra={"bed": bed})
            if not away:
                reader.report(reason[:500])
            stop.wait(_RECONNECT_S if away else _AFTER_FAULT_S)
