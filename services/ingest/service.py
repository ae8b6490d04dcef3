"""The ingest service: a thread for each bed that has a source, and one sender."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prometheus_client.core import REGISTRY, CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emuwatch.config.sources import (
    GrowingEdfSource,
    LiveSource,
    ReplaySource,
    SimulatedSource,
    Source,
)
from emuwatch.config.ward_file import WardConfig, load_ward
from emuwatch.errors import InputError

from ..runtime.lifetime import begin
from ..runtime.probes import serve_probes
from .growing_edf import GrowingEdfReader
from .live_bed import LiveBed
from .lsl import LslReader
from .playback import Playback
from .publisher import start_sender
from .rda import RdaReader
from .sender import ChunkSender
from .source_reader import SourceReader, keep_running

log = logging.getLogger(__name__)

LIVE_READERS: dict[str, Callable[[Any, LiveBed], SourceReader]] = {
    "lsl": LslReader,
    "rda": RdaReader,
    "edf": GrowingEdfReader,
}
_STALL_S = 60.0
_PARTING_S = 2.0


def run() -> None:
    settings = begin("ingest")
    ward = load_ward(settings.config_path)
    sources = sources_of(ward, (settings.config_path or Path()).absolute().parent)
    if not sources:
        log.warning("no bed in the ward configuration (EMUWATCH_CONFIG) has a source")
    stop, stopping = threading.Event(), []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.append(True))  # a handler must take no lock
    sender = start_sender("ingest", settings)
    try:
        zone = ZoneInfo(ward.timezone)
        readers = {bed: _reader(bed, source, sender, zone) for bed, source in sources.items()}
        REGISTRY.register(_Metrics(sender, readers))
        serve_probes(settings, alive=lambda: _stalled(sender), ready=lambda: sender.failure)
        threads = [
            threading.Thread(target=keep_running, args=(bed, reader, stop), name=bed, daemon=True)
            for bed, reader in readers.items()
        ]
        for thread in threads:
            thread.start()
        while not stopping:
            time.sleep(0.1)
        stop.set()
        deadline = time.monotonic() + _PARTING_S
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        sender.flush(_PARTING_S)
    finally:
        sender.close()


def sources_of(ward: WardConfig, folder: Path) -> dict[str, Source]:
    """Each bed's source, with its path taken from `folder`."""
    sources: dict[str, Source] = {}
    for bed, config in ward.beds.items():
        if (source := config.source) is None:
            continue
        if isinstance(source, ReplaySource | GrowingEdfSource):
            source = source.model_copy(update={"path": folder / source.path.expanduser()})
        twin = next((other for other in sources if sources[other] == source), None)
        if twin is not None and isinstance(source, LiveSource):
            raise InputError(f"beds {twin} and {bed} have the same source, so one is not watched")
        sources[bed] = source
    return sources


def _reader(bed: str, source: Source, sender: ChunkSender, zone: ZoneInfo) -> SourceReader:
    if isinstance(source, ReplaySource | SimulatedSource):
        return Playback(bed, source, sender)
    return LIVE_READERS[source.type](source, LiveBed(bed, sender, zone))


def _stalled(sender: ChunkSender) -> str | None:
    return "the sender has stalled" if time.monotonic() - sender.tried_at > _STALL_S else None


class _Metrics(Collector):
    def __init__(self, sender: ChunkSender, readers: Mapping[str, SourceReader]) -> None:
        self._sender = sender
        self._readers = readers

    def collect(self) -> Iterator[Metric]:
        sender, spool = self._sender, self._sender.spool
        yield CounterMetricFamily("emuwatch_chunks_sent", "Chunks that Kafka took", sender.sent)
        yield CounterMetricFamily("emuwatch_chunks_dropped", "Lost to a full spool", spool.dropped)
        yield GaugeMetricFamily("emuwatch_spool_bytes", "ECG waiting for Kafka", spool.bytes)
        yield GaugeMetricFamily(
            "emuwatch_spool_limit_bytes", "The most that may", spool.limit_bytes
        )
        silence = GaugeMetricFamily(
            "emuwatch_source_silence_seconds", "Time since a bed's last sample", labels=["bed"]
        )
        for bed, reader in self._readers.items():
            silence.add_metric([bed], time.monotonic() - reader.heard_at)
        yield silence
