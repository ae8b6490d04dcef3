"""Whether a consuming worker is alive and ready, for its probes."""

import time

from emuwatch.messages.health import DATABASE

from .link import Link

_STALL_S = 30.0
_KAFKA_S = 5.0


class StallCheck:
    """Set `looked_at` from a task that runs often, and `moving_at` whenever the consumer moves."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.looked_at = self.moving_at = time.monotonic()

    def alive(self) -> str | None:
        """Why a restart would help, or None."""
        if time.monotonic() - self.looked_at > _STALL_S:
            return "the event loop has stalled"
        if time.monotonic() - self.moving_at > _STALL_S:
            return "the consumer has stalled"
        return None

    def ready(self, *, joined: bool) -> str | None:
        """Why it cannot do its job, or None."""
        if self._link.lease.refused_at is not None:
            return "Kafka refuses the consumer group; check its ACLs"
        if self._link.outbox.stuck_s > _KAFKA_S:
            problems = self._link.outbox.problems.items()
            return next((f"{part}: {p.text}" for part, p in problems), "Kafka does not answer")
        if problem := self._link.problems.get(DATABASE):
            return f"the database: {problem}"
        return self.alive() if joined else "joining the consumer group"
