"""One bed's live signal on its way to the sender, whether from a source or from a bridge."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from datetime import datetime, tzinfo

from emuwatch.messages.channels import ChannelName, ChannelRun, Marker, MarkerKind
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY, EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.samples import Samples

from .. import handed_on
from .bed_problems import BedProblems
from .occupancy import unadmitted
from .rates import Rates
from .sender import ChunkSender
from .timeline import CHUNK_S, Timeline

log = logging.getLogger(__name__)

_FAR_AHEAD_S = 30.0
_FIRST_BLOCK_S = 2.0
"""How long before it comes a block may have begun."""
_BEHIND_THE_ECG_S = 15.0
"""Where a chunk with no ECG starts. A station of an earlier release takes one that starts after its
newest ECG for fresh ECG, and one from 30 s before it for a clock that was put back."""
_MARKERS_REMEMBERED = 1024
OLDEST_MARKER_S = 3600.0
"""A marker that is dated further back has a clock that cannot be believed."""


class LiveBed:
    """Any thread may call it."""

    def __init__(
        self,
        name: str,
        sender: ChunkSender,
        zone: tzinfo,
        after_s: float = -math.inf,
        chunk_s: float = CHUNK_S,
        *,
        may_hurry: bool = False,
    ) -> None:
        """Its signal begins later than `after_s`, up to which another worker has sent it.

        If it `may_hurry`, signal that comes faster than real time alarms, but is still sent.
        """
        self.name = name
        self.first_s: float | None = None
        self.heard_at = -math.inf
        """When ECG last came, on the monotonic clock."""
        self.marker_texts = MarkerTexts()
        self.problems = BedProblems(name, sender)
        self._sender = sender
        self.zone = zone
        self._lock = threading.Lock()
        self._bookmark = handed_on.through_bookmark(name)
        through_s = float(sender.spool.bookmark(self._bookmark) or -math.inf)
        self._timeline = Timeline(max(through_s, after_s), chunk_s)
        self._clock, self._may_hurry = sender.spool.clock, may_hurry
        self._lead_s = float(sender.spool.bookmark(f"lead/{name}") or 0.0)
        """How far its signal time is ahead of the steady clock. Its epoch makes up for that."""
        self._rates = Rates(self.problems, self.report, may_hurry=may_hurry)
        self._is_closed = False
        self._apart: dict[ChannelName, Timeline] = {}
        self._marked: deque[tuple[MarkerKind, float]] = deque(maxlen=_MARKERS_REMEMBERED)
        self._marked_s = -math.inf
        self._warned: set[str] = set()
        self._allow_for(self._timeline.through_s + _FIRST_BLOCK_S - self._now_s())

    @property
    def missed_s(self) -> float:
        """How long ago its signal stopped, even if that was before a restart."""
        return max(0.0, self._now_s() - self._timeline.through_s)

    def take(self, block: Samples, age_s: float = 0.0) -> None:
        """Samples in the source's own time. `age_s` is how much newer signal it already holds."""
        with self._lock:
            self.heard_at = time.monotonic()
            if not self._rates.may_send(None, block, self.heard_at - age_s):
                self._send_ecg(self._timeline.interrupt())
                return
            self._send_ecg(self._timeline.take(block, self._now_s(), age_s))
            if not self._may_hurry:
                self._allow_for(-self._timeline.lateness_s)
            text = None
            if (ahead_s := -self._timeline.lateness_s) > _FAR_AHEAD_S:
                text = f"its ECG is {ahead_s:.0f} s ahead of this host"
            self.problems.note("clock", text, ahead_s / _FAR_AHEAD_S)

    def take_channel(self, name: ChannelName, block: Samples, age_s: float = 0.0) -> None:
        """A channel that comes apart from the ECG, on its own clock, in the place of `ecg_mv`."""
        with self._lock:
            if name not in self._apart:
                through_s = self._sender.spool.bookmark(f"live {name}/{self.name}")
                self._apart[name] = Timeline(float(through_s or -math.inf), channel=name)
            if self._rates.may_send(name, block, time.monotonic() - age_s):
                self._send_channel(name, self._apart[name].take(block, self._now_s(), age_s))
            else:
                self._send_channel(name, self._apart[name].interrupt())

    def hear_marker(self, text: str, at_s: float | None = None, *, ago_s: float = 0.0) -> bool:
        """`mark`, if the ward knows the text, which goes no further. Says whether it does."""
        if (kind := self.marker_texts.kind_of(text)) is not None:
            self.mark(kind, at_s, ago_s=ago_s)
        return kind is not None

    def mark(self, kind: MarkerKind, at_s: float | None = None, *, ago_s: float = 0.0) -> None:
        """Send a marker at once.

        `at_s` is on the clock of the source's samples, so call it after `take` has had those that
        came with it. The same one again is dropped, until `interrupt`. Without `at_s`, or while
        that clock is not known, it happened `ago_s` before now.
        """
        with self._lock:
            now, timeline = self._now_s(), self._timeline
            time_s = None
            if at_s is not None:
                if (kind, round(at_s, 3)) in self._marked:
                    return
                self._marked.append((kind, round(at_s, 3)))
                time_s = timeline.place(at_s)
            if time_s is None:
                time_s = now - ago_s
            known_s = self._marked_s = max(now, timeline.through_s, self._marked_s + 1e-3)
            if not known_s - OLDEST_MARKER_S <= time_s <= known_s:
                time_s = known_s
            marker = Marker(time_s, known_s, kind.value)
            self._send(EcgChunk(self._aside_s(), MIN_SAMPLING_FREQUENCY, b"", markers=(marker,)))
        log.info("a marker", extra={"bed": self.name, "kind": kind.value})

    def flush(self) -> None:
        with self._lock:
            self._send_ecg(self._timeline.flush())
            for name, timeline in self._apart.items():
                self._send_channel(name, timeline.flush())

    def interrupt(self, channel: ChannelName | None = None) -> None:
        """The source has stopped, or that of a channel that comes apart. A gap follows."""
        with self._lock:
            self._rates.interrupt(channel)
            if channel is None:
                self._send_ecg(self._timeline.interrupt())
                self._marked.clear()
            elif channel in self._apart:
                self._send_channel(channel, self._apart[channel].interrupt())

    def close(self) -> None:
        """Send nothing more, even if a reader that hung should wake."""
        with self._lock:
            self._is_closed = True
            self.problems.close()

    def recall(self, fact: str) -> str | None:
        """What this reader, or an earlier one of the bed on any worker, has handed on."""
        return handed_on.recall(self._sender.spool, self.name).facts.get(fact)

    def hand_on(self, fact: str, value: str) -> None:
        """It goes to Kafka, so it must say nothing of a patient."""
        spool = self._sender.spool
        with self._lock:
            before = handed_on.recall(spool, self.name)
            if self._is_closed or before.facts.get(fact) == value:
                return
            after = handed_on.HandedOn(before.revision + 1, before.facts | {fact: value})
            handed_on.keep(spool, self.name, after)
        spool.commit()

    def warn(self, warnings: list[str]) -> None:
        """Log each once, however often the source reconnects."""
        for warning in set(warnings) - self._warned:
            log.warning(warning, extra={"bed": self.name})
        self._warned |= set(warnings)

    def report(self, reason: str) -> None:
        if not self._is_closed:
            self._sender.report(self._envelope(Fault("ingest", reason)))

    def _now_s(self) -> float:
        return self._clock.now_s() + self._lead_s

    def _allow_for(self, ahead_s: float) -> None:
        """Signal time cannot go back to the clock, so the epoch does."""
        if ahead_s <= _FAR_AHEAD_S:
            return
        log.warning("its signal time is %.0f s ahead", ahead_s, extra={"bed": self.name})
        self._lead_s += round(ahead_s)
        self._sender.spool.set_bookmark(f"lead/{self.name}", repr(self._lead_s))
        self._timeline.move_clock(round(ahead_s))
        for name, timeline in self._apart.items():
            self._send_channel(name, timeline.interrupt())

    def _envelope(self, payload: EcgChunk | Fault) -> Envelope:
        now = self._clock.now()
        epoch, at = now.epoch - self._lead_s, now.steady_s + now.epoch
        if isinstance(payload, EcgChunk) and payload.ecg:
            at = epoch + payload.start_s
        offset = datetime.fromtimestamp(at, self.zone).utcoffset()
        clock_s = epoch + (offset.total_seconds() if offset else 0.0)
        stream = Stream(self.name, unadmitted(self.name), Origin.LIVE, epoch, clock_s)
        return Envelope(payload, stream, now.steady_s)

    def _aside_s(self) -> float:
        through_s = self._timeline.through_s
        return (through_s if math.isfinite(through_s) else self._now_s()) - _BEHIND_THE_ECG_S

    def _send_ecg(self, placed: Sequence[Samples]) -> None:
        if placed and not self._is_closed:
            self.first_s = self.first_s or placed[0].start_s - self._lead_s
            self._sender.spool.set_bookmark(self._bookmark, repr(placed[-1].through_s))
        for each in placed:
            self._send(each.chunk())

    def _send_channel(self, name: ChannelName, placed: Sequence[Samples]) -> None:
        for each in placed:
            self._sender.spool.set_bookmark(f"live {name}/{self.name}", repr(each.through_s))
            start_s = self._aside_s()
            run = ChannelRun.of(name, each.sampling_frequency, each.ecg_mv, each.start_s - start_s)
            self._send(EcgChunk(start_s, MIN_SAMPLING_FREQUENCY, b"", channels=(run,)))

    def _send(self, chunk: EcgChunk) -> None:
        if not self._is_closed:
            self._sender.send(self._envelope(chunk))
