"""After a long outage, a copy of the newest signal goes ahead of the backlog.

The originals stay in the spool and follow in order, so what is stored is whole. They go at a pace
that leaves the ward time for the present.
"""

import bisect
import contextlib
import math

from emuwatch.messages.envelope import UndecodableError, decode

from ..spool import Spool, Waiting

LEAST_BYTES = 10_000_000
"""The ward works off a smaller backlog within seconds."""
_BEHIND_S = 120.0
_LEAD_IN_S = 60.0
"""`ictal` needs a resting rate to compare with."""
_LEVEL_S = 3.0
_PACE = 1000.0
"""Seconds of backlog, of all beds together, that go each second."""


class Preview:
    """How far the copies have got, and when more of the backlog may go. Times are the spool's."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._next_id: int | None = None
        self._backlog_due_at = -math.inf

    @property
    def running(self) -> bool:
        return self._next_id is not None

    def take(self, most: int, most_bytes: int, now: float) -> list[Waiting]:
        """The messages to copy now. None while the backlog is short."""
        spool = self._spool
        if self._next_id is None and spool.queued_bytes < LEAST_BYTES:
            return []
        if self.backlog_s(now) < (_BEHIND_S if self._next_id is None else _LEVEL_S):
            self._next_id = None
            return []
        if self._next_id is None or self._age_s(self._next_id, now) > _BEHIND_S:
            ids = range(spool.next_id)
            self._next_id = bisect.bisect(ids, -_LEAD_IN_S, key=lambda at: -self._age_s(at, now))
        return spool.oldest(most, most_bytes, self._next_id)

    def copied(self, messages: list[Waiting]) -> None:
        if messages:
            self._next_id = messages[-1].id + 1

    def start_over(self) -> None:
        """Copy the last minute again, for beds that were left out of it."""
        if self.running:
            self._next_id = 0

    def holds_backlog(self, lag_s: float, now: float) -> bool:
        """Whether the originals must wait for their turn, or for the copies to catch up."""
        if self._next_id is None:
            return False
        return 0 < self._backlog_due_at - now < _BEHIND_S or lag_s > _LEVEL_S

    def pace(self, signal_s: float, now: float) -> None:
        """That much of the backlog has just gone."""
        self._backlog_due_at = now + signal_s / _PACE

    def lag_s(self, now: float) -> float:
        """How long the oldest signal has waited that has gone neither as a copy nor itself."""
        return self._age_s(self._next_id or 0, now)

    def backlog_s(self, now: float) -> float:
        """How long the oldest original has waited."""
        return self._age_s(0, now)

    def _age_s(self, from_id: int, now: float) -> float:
        for message in self._spool.oldest(1, 0, from_id):
            with contextlib.suppress(UndecodableError):
                return max(0.0, now - decode(message.envelope).acquired_at)
            return self._age_s(message.id + 1, now)
        return 0.0
