"""A simulated ward on Apache Kafka, and the instruments that the ward benchmarks point at it."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from emuwatch.messages.analysis import Findings
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.apache_kafka import ApacheKafka

HISTORY_S = 240.0
"""Sent first, so that every detector's window is full when the measuring starts."""


@dataclass
class LiveWard:
    ward: LocalWard
    pager: LocalPager
    observer: Observer
    reached_at: dict[str, float]
    """For each bed, the Unix time of the newest signal that the predictor has judged."""
    through_s: dict[str, float] = field(default_factory=dict)
    lags_s: list[tuple[float, float]] = field(default_factory=list)
    """When each finding was seen, and how old its signal was by then."""

    def follow(self, done: Callable[[], object], timeout_s: float = 3600.0) -> None:
        deadline = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the ward did not get there in {timeout_s:.0f} s")
            time.sleep(0.05)
            for envelope in self.observer.poll():
                stream = envelope.stream
                if isinstance(envelope.payload, Findings) and stream and not stream.preview:
                    through_s = max(envelope.payload.through_s, self.through_s.get(stream.bed, 0))
                    self.through_s[stream.bed] = through_s
                    self.reached_at[stream.bed] = stream.epoch + through_s
                    self.lags_s.append((time.time(), time.time() - stream.epoch - through_s))

    def caught_up(self) -> bool:
        """Findings come once a second, so a bed that is level is up to about 2 s behind."""
        return time.time() - min(self.reached_at.values()) < 3

    def processes(self) -> dict[str, list[psutil.Process]]:
        children = [*self.ward.services.values(), self.ward.broker.child, self.ward.database.child]
        parents = {child.name: psutil.Process(child.pid) for child in children if child.running}
        return {name: [p, *p.children(recursive=True)] for name, p in parents.items()}

    def cpu_s(self) -> dict[str, float]:
        return self._total(lambda process: sum(process.cpu_times()[:4]))

    def memory_mb(self) -> dict[str, float]:
        """Resident, less what is shared with other processes and counted for them."""
        return self._total(lambda process: process.memory_full_info().pss / 1e6)

    def resident_mb(self) -> dict[str, float]:
        """Unlike a share, this does not move when other programs load the same libraries."""
        return self._total(lambda process: process.memory_info().rss / 1e6)

    def kafka_bytes(self) -> int:
        """On the broker's disk, less the checkpoints, which compaction removes."""
        logs = (self.ward.folder / "kafka").glob("emuwatch.*/*.log")
        return sum(log.stat().st_size for log in logs if "-state-" not in log.parent.name)

    def _total(self, measure: Callable[[psutil.Process], float]) -> dict[str, float]:
        totals = {}
        for name, processes in self.processes().items():
            totals[name] = 0.0
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    totals[name] += measure(process)
        return totals


@contextmanager
def live_ward(beds: Mapping[str, Mapping[str, Any]], *extra: str) -> Iterator[LiveWard]:
    """The default settings and every detector. `beds` are `simulated` source tables."""
    sources = {
        name: {"type": "simulated", "seed": seed, **source}
        for seed, (name, source) in enumerate(beds.items())
    }
    with tempfile.TemporaryDirectory(prefix="emuwatch-bench-") as name, LocalPager() as pager:
        folder, config = Path(name), ward_config(sources, pager.url)
        with (
            LocalWard(folder, config, broker=ApacheKafka(folder), partitions=8) as ward,
            Observer(ward.settings, also=[Topic.FINDINGS]) as observer,
        ):
            ward.start_all(*extra)
            yield LiveWard(ward, pager, observer, dict.fromkeys(beds, 0.0))


def print_table(header: list[str], rows: list[list[object]]) -> None:
    """As Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
