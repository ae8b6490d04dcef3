"""The ingest service: a thread for each bed that it holds, and one sender."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from prometheus_client.core import REGISTRY, CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emuwatch.config.sources import (
    ReplaySource,
    SimulatedSource,
)
from emuwatch.messages.health import WARD_FILE

from ..runtime.process.lifetime import begin, shorten_collections
from ..runtime.process.probes import serve_probes
from ..runtime.process.problems import Problem
from .publisher import open_spool
from .sending.live_bed import LiveBed
from .sending.sender import ChunkSender
from .sending.timeline import chunk_s_for
from .sharing.share import Share
from .sources.growing_edf import GrowingEdfReader
from .sources.lsl import LslReader
from .sources.micromed import MicromedReader
from .sources.playback import Playback
from .sources.rda import RdaReader
from .sources.source_reader import SourceReader, keep_running
from .ward_watch import Plan, PlanWatch

log = logging.getLogger(__name__)

LIVE_READERS: dict[str, Callable[[Any, LiveBed], SourceReader]] = {
    "lsl": LslReader,
    "rda": RdaReader,
    "micromed": MicromedReader,
    "edf": GrowingEdfReader,
}
_STALL_S = 60.0
_PARTING_S = 2.0


def run() -> None:
    settings = begin("ingest")
    ward = PlanWatch(settings.config_path)
    stopping = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.append(True))  # a handler must take no lock
    spool = open_spool(settings)
    share = Share(settings, spool, ward.plan.sources)
    sender = ChunkSender("ingest", settings, spool, share)
    try:
        shorten_collections()
        readers = _Readers(ward.plan, sender, share)
        REGISTRY.register(_Metrics(sender, readers, ward))
        serve_probes(settings, alive=lambda: _stalled(sender), ready=lambda: sender.failure)
        while not stopping:
            ward.look(time.monotonic())
            sender.ward_file = ward.digest
            if ward.problem:
                sender.problems[WARD_FILE] = Problem(ward.problem)
            else:
                sender.problems.pop(WARD_FILE, None)
            readers.follow(ward.plan)
            time.sleep(0.1)
        readers.close()
        sender.flush(_PARTING_S)
    finally:
        share.close()
        sender.close()


class _Reading(NamedTuple):
    reader: SourceReader
    live: LiveBed | None
    close: Callable[[], None]
    stop: threading.Event
    thread: threading.Thread


class _Readers:
    """A thread for each bed that this worker holds."""

    def __init__(self, plan: Plan, sender: ChunkSender, share: Share) -> None:
        self.by_bed: dict[str, _Reading] = {}
        self._stopped_at: dict[str, float] = {}
        self._plan = plan
        self._sender = sender
        self._share = share

    def follow(self, plan: Plan) -> None:
        if plan is not self._plan:
            self._change(plan)
        held = self._share.beds()
        for bed, reading in list(self.by_bed.items()):
            if bed not in held and not reading.stop.is_set():
                log.warning("another worker reads it now", extra={"bed": bed})
                reading.stop.set()
            if not reading.stop.is_set() and reading.reader.is_stuck():
                log.warning("its reader hangs, and is replaced", extra={"bed": bed})
                reading.stop.set()
            if not reading.stop.is_set():
                self._share.first_s[bed] = reading.live.first_s if reading.live else None
                continue
            self._share.first_s[bed] = None
            stopped_at = self._stopped_at.setdefault(bed, now := time.monotonic())
            if not reading.thread.is_alive() or now - stopped_at > _PARTING_S:
                del self.by_bed[bed], self._stopped_at[bed]
                reading.close()
        for bed in sorted(held - self.by_bed.keys()):
            self.by_bed[bed] = self._start(bed)

    def close(self) -> None:
        for reading in self.by_bed.values():
            reading.stop.set()
        deadline = time.monotonic() + _PARTING_S
        for reading in self.by_bed.values():
            reading.thread.join(max(0.0, deadline - time.monotonic()))

    def _change(self, plan: Plan) -> None:
        before, self._plan = self._plan, plan
        self._share.want(plan.sources)
        texts = plan.markers.texts
        for bed, reading in self.by_bed.items():
            if (plan.sources.get(bed), plan.zone) != (before.sources.get(bed), before.zone):
                log.warning("the ward file has changed its source", extra={"bed": bed})
                reading.stop.set()
            elif reading.live is not None:
                reading.live.marker_texts = texts
            elif plan.markers != before.markers:  # it carries on from its bookmark
                reading.stop.set()

    def _start(self, bed: str) -> _Reading:
        log.info("reading its source", extra={"bed": bed})
        source, live, stop = self._plan.sources[bed], None, threading.Event()
        chunk_s, texts = chunk_s_for(len(self._plan.sources)), self._plan.markers.texts
        reader: SourceReader
        if isinstance(source, ReplaySource | SimulatedSource):
            reader = Playback(bed, source, self._sender, chunk_s, texts, self._plan.zone)
            close = reader.close
        else:
            live = LiveBed(
                bed, self._sender, self._plan.zone, self._share.others_until(bed), chunk_s
            )
            live.marker_texts, close = texts, live.close
            reader = LIVE_READERS[source.type](source, live)
        thread = threading.Thread(
            target=keep_running, args=(bed, reader, stop), name=bed, daemon=True
        )
        thread.start()
        return _Reading(reader, live, close, stop, thread)


def _stalled(sender: ChunkSender) -> str | None:
    return "the sender has stalled" if time.monotonic() - sender.tried_at > _STALL_S else None


class _Metrics(Collector):
    def __init__(self, sender: ChunkSender, readers: _Readers, ward: PlanWatch) -> None:
        self._sender = sender
        self._readers = readers
        self._ward = ward

    def collect(self) -> Iterator[Metric]:
        sender, spool = self._sender, self._sender.spool
        yield CounterMetricFamily("emuwatch_chunks_sent", "Chunks that Kafka took", sender.sent)
        yield CounterMetricFamily("emuwatch_chunks_dropped", "Lost to a full spool", spool.dropped)
        yield GaugeMetricFamily("emuwatch_spool_bytes", "ECG waiting for Kafka", spool.bytes)
        yield GaugeMetricFamily(
            "emuwatch_spool_limit_bytes", "The most that may", spool.limit_bytes
        )
        yield CounterMetricFamily(
            "emuwatch_chunks_doubled", "Left out, as another worker sent them", sender.doubles
        )
        readings = dict(self._readers.by_bed)
        yield GaugeMetricFamily("emuwatch_beds_read", "0 on a spare", len(readings))
        yield GaugeMetricFamily(
            "emuwatch_beds_with_source", "Beds that should be read", len(self._ward.plan.sources)
        )
        silence = GaugeMetricFamily(
            "emuwatch_source_silence_seconds", "Time since a bed's last sample", labels=["bed"]
        )
        for bed, reading in readings.items():
            silence.add_metric([bed], time.monotonic() - reading.reader.heard_at)
        yield silence
