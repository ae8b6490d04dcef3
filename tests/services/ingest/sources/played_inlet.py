"""An LSL inlet on a fake clock, read into a real bed."""

from contextlib import closing
from datetime import UTC

import numpy as np

from emuwatch.recordings.samples import Samples
from emuwatch_services.ingest import steady_clock
from emuwatch_services.ingest.sending import live_bed
from emuwatch_services.ingest.sources import lsl_inlet
from tests.services.ingest.conftest import Collector


class PlayedInlet:
    """Each sample holds its own number in µV. It is also ingest's clock and its `stop` event."""

    def __init__(self, monkeypatch, comes_at, stamps):
        self.now, self._comes_at, self._stamps, self._pulled = 0.0, comes_at, stamps, 0
        for module in (lsl_inlet, live_bed, steady_clock):
            monkeypatch.setattr(module, "time", self)

    def follow(self, rate, *, is_listed=True):
        got = Collector()
        bed = live_bed.LiveBed("a", got, UTC)
        with closing(got.spool):
            for run in lsl_inlet.runs(self, rate, self, lambda: is_listed):
                bed.take(Samples(run.start_s, rate, run.values), run.age_s)
            bed.flush()
        return got

    def open_stream(self, timeout):
        pass

    def samples_available(self):
        return int(np.searchsorted(self._comes_at, self.now, "right")) - self._pulled

    def pull_chunk(self, timeout, max_samples):
        numbers = self._pulled + np.arange(min(max_samples, self.samples_available()))
        self._pulled += len(numbers)
        return numbers / 1000, self._stamps[numbers]

    def time(self):
        return 1_800_000_000 + self.now

    def monotonic(self):
        return self.now

    def is_set(self):
        return self.now > self._comes_at[-1] + 1

    def wait(self, seconds):
        self.now += seconds
