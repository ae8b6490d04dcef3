"""One bed's live signal on its way to the sender, whether from a source or from a bridge."""

import logging
import math
import threading
import time
from datetime import datetime, tzinfo

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.samples import Samples

from ...runtime.process.problems import Problem
from .occupancy import unadmitted
from .sender import ChunkSender
from .timeline import CHUNK_S, Timeline

log = logging.getLogger(__name__)

_FAR_AHEAD_S = 30.0


class LiveBed:
    def __init__(
        self,
        name: str,
        sender: ChunkSender,
        zone: tzinfo,
        after_s: float = -math.inf,
        chunk_s: float = CHUNK_S,
    ) -> None:
        """Its signal begins later than `after_s`, up to which another worker has sent it."""
        self.name = name
        self.first_s: float | None = None
        self.heard_at = -math.inf
        """When samples last came, on the monotonic clock."""
        self._sender = sender
        self.zone = zone
        self._lock = threading.Lock()
        self._bookmark = f"live/{name}"
        through_s = float(sender.spool.bookmark(self._bookmark) or -math.inf)
        self._timeline = Timeline(max(through_s, after_s), chunk_s)
        self._warned: set[str] = set()

    @property
    def missed_s(self) -> float:
        """How long ago its signal stopped, even if that was before a restart."""
        return max(0.0, time.time() - self._timeline.through_s)

    def take(self, block: Samples, age_s: float = 0.0) -> None:
        """Samples in the source's own time. `age_s` is how much newer signal it already holds."""
        with self._lock:
            self.heard_at = time.monotonic()
            self._send(self._timeline.take(block, time.time(), age_s))
            problem = f"clock of bed {self.name}"
            if (ahead_s := -self._timeline.lateness_s) > _FAR_AHEAD_S:
                text = f"its ECG is {ahead_s:.0f} s ahead of this host"
                self._sender.problems[problem] = Problem(text, ahead_s / _FAR_AHEAD_S)
            else:
                self._sender.problems.pop(problem, None)

    def flush(self) -> None:
        with self._lock:
            self._send(self._timeline.flush())

    def interrupt(self) -> None:
        """The source has stopped; what comes next follows a gap."""
        with self._lock:
            self._send(self._timeline.interrupt())

    def warn(self, warnings: list[str]) -> None:
        """Log each once, however often the source reconnects."""
        for warning in set(warnings) - self._warned:
            log.warning(warning, extra={"bed": self.name})
        self._warned |= set(warnings)

    def report(self, reason: str) -> None:
        now = time.time()
        self._sender.report(Envelope(Fault("ingest", reason), self._stream(now), now))

    def _stream(self, at: float) -> Stream:
        offset = datetime.fromtimestamp(at, self.zone).utcoffset()
        clock_s = offset.total_seconds() if offset else 0.0
        return Stream(self.name, unadmitted(self.name), Origin.LIVE, 0.0, clock_s)

    def _send(self, chunks: list[EcgChunk]) -> None:
        if chunks:
            self.first_s = self.first_s or chunks[0].start_s
            self._sender.spool.set_bookmark(self._bookmark, repr(chunks[-1].through_s))
        for chunk in chunks:
            self._sender.send(Envelope(chunk, self._stream(chunk.start_s), time.time()))
