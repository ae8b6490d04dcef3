"""What an agent's handlers are, and what the worker offers them."""

import asyncio
import os
import socket
import time
from typing import Protocol

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import DATABASE, WARD_FILE, Heartbeat

from ..kafka.outbox import Outbox
from ..kafka.topics import Topic
from ..process.problems import Problem
from ..process.ward_watch import LOOK_S, WardWatch

HEARTBEAT_S = 2.0
_LOSS_REPORTED_S = 600.0
_DAY_S = 86_400


class Handler(Protocol):
    """All the state behind one input partition. Every call comes from the event loop."""

    def handle(self, envelope: Envelope) -> None:
        """Take the next message. If this raises, the message is dead-lettered."""

    def save(self) -> bytes: ...

    def restore(self, saved: bytes) -> None:
        """Continue from a checkpoint. The messages that followed it are then handled again."""

    def close(self) -> None:
        """The partition has gone to another worker, or this one is stopping."""


class Link:
    """One worker's line to the broker. Run `outbox.run()` beside it."""

    def __init__(self, service: str, settings: Settings) -> None:
        self.service = service
        self.settings = settings
        self.worker = f"{socket.gethostname()}-{os.getpid()}"
        self.outbox = Outbox(settings)
        self.lease = self.outbox.lease
        self.lag_s = 0.0
        """How long the messages now being handled waited; 0 when there are none."""
        self.problems: dict[str, str] = {}
        """Goes out with each heartbeat."""
        self.ward_file = ""
        """The digest of the ward file that this worker follows. It goes out with them too."""
        self._reported_until: dict[str, float] = {}
        self._beds_hit: dict[str, set[str]] = {}
        self.checkpoint_wanted = False
        """Set it to have the state saved now rather than at the next interval."""

    @property
    def cut_off_s(self) -> float:
        """How long Kafka has kept this worker from the findings topic or from its group."""
        refused_at = self.lease.refused_at
        return max(self.outbox.stuck_s, time.monotonic() - refused_at if refused_at else 0.0)

    def report_for_a_while(
        self, part: str, problem: str, for_s: float = _LOSS_REPORTED_S, *, bed: str | None = None
    ) -> None:
        """For a loss, which is over as soon as it happens. Each further bed makes it graver."""
        if bed is not None:
            self._beds_hit.setdefault(part, set()).add(bed)
        self.problems[part], self._reported_until[part] = problem, time.monotonic() + for_s

    async def follow(self, watch: WardWatch) -> None:
        """Keep looking at the ward file. It is read and adopted in a thread, which may be slow."""
        while True:
            self.ward_file = watch.digest
            if watch.problem is None:
                self.problems.pop(WARD_FILE, None)
            else:
                self.problems[WARD_FILE] = watch.problem
            await asyncio.sleep(LOOK_S)
            await asyncio.to_thread(watch.look, time.monotonic())

    def send_heartbeat(self, *, standby: bool = False) -> None:
        """Unless the broker is away: a heartbeat that arrives late says nothing."""
        for part, until in list(self._reported_until.items()):
            if time.monotonic() > until:
                del self._reported_until[part], self.problems[part]
                self._beds_hit.pop(part, None)
        if self.outbox.stuck_s < HEARTBEAT_S:
            problems = {part: self._weigh(part) for part in self.problems} | self.outbox.problems
            heartbeat = Heartbeat(
                service=f"{self.service}-standby" if standby else self.service,
                worker=self.worker,
                at=time.time(),
                lag_s=self.lag_s,
                problems={part: each.text for part, each in problems.items()},
                severities={part: each.severity for part, each in problems.items()},
                dead_letters=self.outbox.dead_letters,
                ward_file=self.ward_file,
            )
            self.outbox.send(Topic.FINDINGS, Envelope(heartbeat))

    def _weigh(self, part: str) -> Problem:
        """Kafka keeps what waits for the database for only a few days, so each day is graver."""
        text = self.problems[part]
        if beds := self._beds_hit.get(part):
            return Problem(f"{text}. Beds: {', '.join(sorted(beds))}", len(beds))
        if part == DATABASE and (days := self.lag_s // _DAY_S):
            return Problem(f"nothing has been stored for over {24 * days:.0f} h; {text}", 1 + days)
        return Problem(text)
