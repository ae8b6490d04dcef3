"""The host's clock steps, from the amplifier's samples to the beats that are stored."""

from datetime import UTC
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.channels import MarkerKind
from emuwatch.messages.signal import Beat, Beats
from emuwatch.recordings.samples import Samples
from emuwatch_services.ingest import steady_clock
from emuwatch_services.ingest.sending import live_bed
from emuwatch_services.ingest.spool import Spool
from emuwatch_services.ingest.steady_clock import SteadyClock
from emuwatch_services.runtime.agents import beds

START, RATE, HOUR = 1_800_000_000, 200, 3600
SECOND_MV = np.exp(-(((np.arange(RATE) / RATE - 0.5) / 0.012) ** 2), dtype=np.float32)
"""One beat, at half past each true second."""


@pytest.fixture
def host(monkeypatch):
    host = SimpleNamespace(elapsed_s=0, wrong_s=0, monotonic=lambda: host.elapsed_s)
    host.time = lambda: START + host.elapsed_s + host.wrong_s
    for module in (steady_clock, live_bed):
        monkeypatch.setattr(module, "time", host)
    true = SimpleNamespace(time=lambda: START + host.elapsed_s, monotonic=host.monotonic)
    monkeypatch.setattr(beds, "time", true)
    return host


class Ingest:
    """One bed, whose chunks go straight to rpeak on a host with the right time."""

    def __init__(self, host, folder):
        self.host, self.folder, self.problems = host, folder, {}
        self.sent, self.found, self.stages = [], [], 0
        """It counts the stages that began with nothing."""
        link = SimpleNamespace(service="rpeak", outbox=None)
        self.rpeak = beds.Beds(link, self._new_stage, lambda _, each: self.found.append(each))
        self.start()

    def _new_stage(self, stream):
        def restore(saved):
            self.stages -= 1
            stage.restore(saved)

        stage, self.made_for = RPeakStage(), stream
        self.stages += 1
        return SimpleNamespace(process=stage.process, save=stage.save, restore=restore)

    def start(self, after_s=-np.inf):
        self.spool = Spool(self.folder, 10**6)
        self.bed = live_bed.LiveBed("1", self, UTC, after_s, chunk_s=1)

    def send(self, envelope):
        self.sent.append(envelope)
        self.rpeak.handle(envelope)

    def run(self, seconds):
        for _ in range(seconds):
            self.host.elapsed_s += 1
            self.bed.take(Samples(self.host.elapsed_s, RATE, SECOND_MV))

    def restart(self, wrong_s):
        self.spool.close()
        self.host.elapsed_s, self.host.wrong_s = self.host.elapsed_s + 5, wrong_s
        self.start()

    def beats(self):
        found = (each for each in self.found if isinstance(each.payload, Beats))
        items = ((each.stream, item) for each in found for item in each.payload.items)
        return [s.epoch + item.time_s - START for s, item in items if isinstance(item, Beat)]

    def check(self):
        """The clock is right by now."""
        self.found.clear()
        self.run(10)
        now_s = self.host.elapsed_s
        assert now_s - 3 < self.beats()[-1] < now_s
        assert np.diff(self.beats()[-8:]) == pytest.approx([1] * 7, abs=0.01)
        chunks = [each.payload for each in self.sent if each.payload.ecg]
        assert all(b.start_s > a.through_s - 0.5 / RATE for a, b in pairwise(chunks))
        stream = self.sent[-1].stream
        assert stream.epoch + chunks[-1].through_s == pytest.approx(START + now_s, abs=0.3)
        assert (self.stages, self.problems, stream.clock_s) == (1, {}, stream.epoch)
        assert self.made_for == stream  # a predictor places labels and the night by it
        self.spool.close()


@pytest.mark.parametrize("wrong_s", [HOUR, -HOUR, 5.3, -400 * 86_400])
def test_times_follow_a_jump_and_recover_with_it_and_no_beat_is_lost(host, wrong_s):
    ingest = Ingest(host, None)
    for host.wrong_s in (0, wrong_s, 0):
        ingest.run(30)
    steps_s = np.round(np.diff(ingest.beats()), 1).tolist()
    assert [each for each in steps_s if each != 1] == [1 + round(wrong_s), 1 - round(wrong_s)]
    assert ingest.sent[-1].stream.epoch == 0
    ingest.check()


@pytest.mark.parametrize("wrong_s", [HOUR, -HOUR])
@pytest.mark.parametrize(
    "history", ["wrong restart right", "wrong right restart", "wrong mended", "broken right"]
)
def test_times_recover_across_a_restart(host, tmp_path, wrong_s, history):
    ingest = Ingest(host, tmp_path)
    ingest.run(12)
    for event in history.split():
        if event in ("wrong", "right"):
            host.wrong_s = wrong_s if event == "wrong" else 0
        else:  # `mended` and `broken` happen while it is stopped
            ingest.restart({"restart": host.wrong_s, "mended": 0, "broken": wrong_s}[event])
        ingest.run(12)
    ingest.check()


@pytest.mark.parametrize("wrong_s", [HOUR, -HOUR, 60 - START])
@pytest.mark.parametrize("while_stopped", [False, True])
def test_a_host_that_starts_with_a_wrong_clock_recovers(host, tmp_path, wrong_s, while_stopped):
    host.wrong_s = wrong_s
    ingest = Ingest(host, tmp_path)
    ingest.run(12)
    if while_stopped:
        ingest.restart(0)
    host.wrong_s = 0
    ingest.run(5)
    ingest.check()


@pytest.mark.parametrize("left_by", ["an earlier release", "another worker"])
def test_signal_time_that_was_left_an_hour_ahead_recovers(host, tmp_path, left_by):
    ingest = Ingest(host, tmp_path)
    if left_by == "an earlier release":
        ingest.spool.set_bookmark("live/1", repr(START + HOUR))
    ingest.spool.close()
    ingest.start(START + HOUR if left_by == "another worker" else -np.inf)
    ingest.run(12)
    assert ingest.sent[0].payload.start_s > START + HOUR
    ingest.restart(0)
    ingest.run(5)
    ingest.check()


@pytest.mark.parametrize("wrong_s", [-HOUR, 60 - START])
def test_a_spare_misdates_no_beat_of_a_worker_whose_clock_was_put_forward(host, wrong_s):
    host.wrong_s = wrong_s
    ingest = Ingest(host, None)
    host.wrong_s = 0
    ingest.run(12)
    ingest.restart(0)  # with another spool, as a spare has
    ingest.run(5)
    assert 0 < min(ingest.beats()) < 12 + 5 < max(ingest.beats())
    ingest.check()


def test_a_bed_that_has_run_ahead_of_a_host_that_was_suspended_recovers(host):
    ingest = Ingest(host, None)
    ingest.run(12)
    ingest.bed.take(Samples(13, RATE, np.tile(SECOND_MV, 100)))
    for second in range(113, 143):
        host.elapsed_s += 1
        ingest.bed.take(Samples(second, RATE, SECOND_MV))
    assert host.elapsed_s - 3 < ingest.beats()[-1] < host.elapsed_s
    assert (ingest.stages, ingest.problems) == (1, {})
    ingest.spool.close()


def test_a_marker_from_a_host_with_another_epoch_joins_the_ecg_at_its_time(host):
    host.wrong_s = HOUR
    ingest = Ingest(host, None)
    host.wrong_s = 0
    ingest.run(12)
    bridge = SimpleNamespace(spool=Spool(None, 10**6), send=ingest.send)
    live_bed.LiveBed("1", bridge, UTC).mark(MarkerKind.BUTTON)
    bridge.spool.close()
    stream, (marker,) = ingest.found[-1].stream, ingest.found[-1].payload.markers
    assert (stream.epoch, stream.epoch + marker.time_s) == (-HOUR, START + 12)
    ingest.check()


def test_drift_never_adds_up_to_a_step(host):
    clock = SteadyClock()
    for _ in range(24):
        host.elapsed_s, host.wrong_s = host.elapsed_s + HOUR, host.wrong_s + 0.25
        assert clock.now() == (host.time(), 0)
    assert clock.last_step[1] == 0


def test_a_freeze_between_two_readings_is_no_step(host):
    clock, time = SteadyClock(), host.time

    def frozen():
        host.elapsed_s += 10
        return time()

    host.time = frozen
    assert clock.now() == (START + 10, 0)
