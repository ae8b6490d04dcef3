"""Whether a worker still holds its partitions, as far as it can know.

Kafka gives them to another only after a session time-out without a heartbeat, so each heartbeat
that it accepts is a lease. A worker whose lease has run out may have been replaced, or Kafka may be
down. It waits to be told which. If nobody can tell it, it carries on: a page sent twice is better
than an escalation that stops.
"""

import math
import time
from typing import Any

from aiokafka.errors import (
    GroupAuthorizationFailedError,
    IllegalGenerationError,
    UnknownMemberIdError,
)
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.group import HeartbeatRequest, JoinGroupRequest, SyncGroupRequest

from ..process.awake_clock import AwakeClock
from .clients import GROUP_TIMING

DOUBT_S = 3.0
"""How long it waits to be told."""
_LEASE_S = GROUP_TIMING["session_timeout_ms"] / 1000 - 0.5
_CATCH_UP_S = 2.0
_EXPELLED = (UnknownMemberIdError.errno, IllegalGenerationError.errno)
_OF_THE_GROUP = (HeartbeatRequest, JoinGroupRequest, SyncGroupRequest, FindCoordinatorRequest)

Term = tuple[int, float]
"""How often the worker had been expelled when it was given an assignment, and when that was."""


class Lease:
    """`overhear` runs in the consumer's thread. Outside a group, the lease never runs out."""

    def __init__(self, clock: AwakeClock) -> None:
        self._clock = clock
        self._until = math.inf
        self._joining_at = self._restored_at = -math.inf
        self._expulsions = 0
        self._taken_up: Term = (0, -math.inf)
        self.term: Term | None = self._taken_up
        """Stands for the group's present assignment. None while there is none."""
        self.refused_at: float | None = None
        """Since when Kafka's ACLs have kept this worker out of its group."""

    def overhear(self, request: Any, response: Any | None, sent_at: float) -> None:
        if not isinstance(request, _OF_THE_GROUP):
            return
        if response is None:
            if isinstance(request, JoinGroupRequest) and self.term is not None:
                self.term, self._joining_at = None, sent_at
        elif response.error_code in _EXPELLED:
            self.term = None
            self._expulsions += 1
        elif response.error_code == GroupAuthorizationFailedError.errno:
            self.refused_at = self.refused_at or sent_at
        elif response.error_code == 0 and isinstance(request, HeartbeatRequest | SyncGroupRequest):
            self._until, self.refused_at = sent_at + _LEASE_S, None
            if isinstance(request, SyncGroupRequest):
                self.term = (self._expulsions, sent_at)

    def take_up(self, term: Term | None, *, restored: bool) -> None:
        """The worker now holds just what it was given in `term`, each with its newest state."""
        if term is not None:
            self._taken_up = term
        if restored:
            self._restored_at = time.monotonic()

    @property
    def certain(self) -> bool:
        return self.term == self._taken_up and time.monotonic() < self._until

    @property
    def presumed(self) -> bool:
        """Certain, or in doubt for long enough with nobody saying otherwise."""
        if self.certain:
            return True
        if self._taken_up[0] != self._expulsions:
            return False
        doubted_at = self._until if self.term == self._taken_up else self._joining_at
        return time.monotonic() - max(doubted_at, self._clock.woke_at) >= DOUBT_S

    @property
    def settled(self) -> bool:
        """Presumed, with time to have read what came while it slept or before it took over."""
        since = max(self._restored_at, self._clock.woke_at)
        return self.presumed and time.monotonic() - since >= _CATCH_UP_S
