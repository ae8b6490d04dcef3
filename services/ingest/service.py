"""The ingest service: a thread for each bed that has a source, and one courier."""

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

from emuwatch.errors import InputError
from emuwatch.config.ward_file import WardConfig, load_ward
from emuwatch.config.sources import (
    GrowingEdfSource,
    LiveSource,
    ReplaySource,
    SimulatedSource,
    Source,
)

from ..runtime.lifetime import begin
from ..runtime.probes import serve_probes
from .sender import Courier
from .source_reader import Feed, keep_running
from .growing_edf import GrowingEdfFeed
from .live_bed import LiveBed
from .lsl import LslFeed
from .playback import Playback
from .publisher import start_courier
from .rda import RdaFeed

log = logging.getLogger(__name__)

LIVE_FEEDS: dict[str, Callable[[Any, LiveBed], Feed]] = {
    "lsl": LslFeed,
    "rda": RdaFeed,
    "edf": GrowingEdfFeed,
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
    courier = start_courier("ingest", settings)
    try:
        zone = ZoneInfo(ward.timezone)
        feeds = {bed: _feed(bed, source, courier, zone) for bed, source in sources.items()}
        REGISTRY.register(_Metrics(courier, feeds))
        serve_probes(settings, alive=lambda: _stalled(courier), ready=lambda: courier.failure)
        threads = [
            threading.Thread(target=keep_running, args=(bed, feed, stop), name=bed, daemon=True)
            for bed, feed in feeds.items()
        ]
        for thread in threads:
            thread.start()
        while not stopping:
            time.sleep(0.1)
        stop.set()
        deadline = time.monotonic() + _PARTING_S
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        courier.flush(_PARTING_S)
    finally:
        courier.close()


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


def _feed(bed: str, source: Source, courier: Courier, zone: ZoneInfo) -> Feed:
    if isinstance(source, ReplaySource | SimulatedSource):
        return Playback(bed, source, courier)
    return LIVE_FEEDS[source.type](source, LiveBed(bed, courier, zone))


def _stalled(courier: Courier) -> str | None:
    return "the sender has stalled" if time.monotonic() - courier.tried_at > _STALL_S else None


class _Metrics(Collector):
    def __init__(self, courier: Courier, feeds: Mapping[str, Feed]) -> None:
        self._courier = courier
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        courier, spool = self._courier, self._courier.spool
        yield CounterMetricFamily("emuwatch_chunks_sent", "Chunks that Kafka took", courier.sent)
        yield CounterMetricFamily("emuwatch_chunks_dropped", "Lost to a full spool", spool.dropped)
        yield GaugeMetricFamily("emuwatch_spool_bytes", "ECG waiting for Kafka", spool.bytes)
        yield GaugeMetricFamily(
            "emuwatch_spool_limit_bytes", "The most that may", spool.limit_bytes
        )
        silence = GaugeMetricFamily(
            "emuwatch_source_silence_seconds", "Time since a bed's last sample", labels=["bed"]
        )
        for bed, feed in self._feeds.items():
            silence.add_metric([bed], time.monotonic() - feed.heard_at)
        yield silence
