"""A bed's folder of real EDF files, written and followed on a fake clock."""

import heapq
import itertools
from datetime import UTC

import numpy as np

from emuwatch.config.sources import GrowingEdfSource
from emuwatch_services.ingest import steady_clock
from emuwatch_services.ingest.sending import live_bed
from emuwatch_services.ingest.sources import growing_edf
from emuwatch_services.ingest.sources.source_reader import keep_running
from tests.recordings.edf_files import edf_parts, signal
from tests.services.ingest.conftest import Collector
from tests.services.ingest.sources.senders import starting

START, RATE = 1_800_000_000, 100
UNDATED = {"date": "01.01.85", "time": "00.00.00"}


class Folder:
    """Times are seconds from when ingest starts. It is also ingest's clock and its `stop` event."""

    def __init__(self, path, monkeypatch):
        self.path, self.now, self._until = path / "bed", 0.0, 0.0
        self.path.mkdir()
        self._due, self._order = [], itertools.count()
        for module in (growing_edf, live_bed, steady_clock):
            monkeypatch.setattr(module, "time", self)
        self.got = Collector()

    def at(self, when, action):
        heapq.heappush(self._due, (when, next(self._order), action))

    def record(self, name, begins, seconds, *, first=None, every=1, speed=1, **fields):
        """Each sample holds the number of its second, counted from `first` or else `begins`."""
        numbers = np.arange(seconds) + (begins if first is None else first)
        fields = {"records": -1, **starting(0, START + begins), **fields}
        header, records = edf_parts([signal("EKG", np.repeat(numbers, RATE), RATE)], **fields)
        self.at(begins, lambda: (self.path / name).write_bytes(header))
        for at in range(0, seconds, every):
            data = b"".join(records[at : at + every])
            self.at(begins + min(at + every, seconds) / speed, lambda d=data: self.append(name, d))

    def append(self, name, data):
        with (self.path / name).open("ab") as file:
            file.write(data)

    def follow(self, seconds, zone=UTC, **keys):
        """The numbers of the seconds that were sent, in order."""
        self._until = seconds
        bed = live_bed.LiveBed("a", self.got, zone)
        source = GrowingEdfSource(type="edf", path=self.path, **keys)
        keep_running("a", growing_edf.GrowingEdfReader(source, bed), self)
        self.got.spool.close()
        return self.got.samples_uv()[::RATE]

    @property
    def ahead_s(self):
        """How far the end of the bed's signal is ahead of the clock."""
        return self.got.chunks[-1].through_s - self.time()

    def time(self):
        return START + self.now

    def monotonic(self):
        return self.now

    def is_set(self):
        return self.now >= self._until

    def wait(self, seconds):
        self.now += seconds
        while self._due and self._due[0][0] <= self.now:
            heapq.heappop(self._due)[2]()
        return self.is_set()
