import contextlib
from datetime import UTC

import numpy as np
import pytest

from emuwatch.messages.channels import ChannelName
from emuwatch.recordings.samples import Samples
from emuwatch_services.ingest.sending.bed_problems import BedProblems
from emuwatch_services.ingest.sending.live_bed import LiveBed
from emuwatch_services.ingest.sending.rates import RateCheck, Rates
from tests.services.ingest.conftest import Collector


@pytest.fixture
def got():
    collector = Collector()
    with contextlib.closing(collector.spool):
        yield collector


class Source:
    def __init__(self, got, declared, *, channel=None, may_hurry=False):
        self._rates = Rates(BedProblems("a", got), got.faults.append, may_hurry=may_hurry)
        self._declared, self._channel = declared, channel
        self._now = self._through_s = 0.0

    def send(self, rate, seconds, size=25):
        """Says whether its last block could be sent."""
        for _ in range(round(seconds * rate / size)):
            block = Samples(self._through_s, self._declared, np.zeros(size))
            self._now, self._through_s = self._now + size / rate, block.through_s
            may_send = self._rates.may_send(self._channel, block, self._now)
        return may_send


@pytest.mark.parametrize(("declared", "rate"), [(250, 125), (488, 380), (250, 500), (256, 300)])
def test_a_wrong_rate_is_named_and_not_read_until_it_is_right(got, declared, rate):
    source = Source(got, declared)
    assert not source.send(rate, 20)
    assert got.faults[0] == (
        f"the source declares {declared} samples a second, but {rate} come, so its ECG is NOT read"
    )
    assert source.send(declared, 20)
    assert source.send(declared, 60)
    assert got.problems == {}


@pytest.mark.parametrize(("rate", "may_hurry"), [(250, False), (240, False), (512, True)])
def test_a_small_error_or_a_bridge_that_hurries_alarms_and_is_still_read(got, rate, may_hurry):
    assert Source(got, 256, may_hurry=may_hurry).send(rate, 150)
    text = got.problems["the sampling rate of bed a"].text
    assert (text, got.faults) == (f"the source declares 256 samples a second, but {rate} come", [])


def test_a_bridge_that_keeps_dropping_out_and_has_no_counter_is_named_and_still_read():
    check = RateCheck(250)
    for number in range(1000):
        check.is_interrupted = number % 20 == 0
        check.take(number / 10, (number + 1) / 10, number / 10 + 1.2 * (number // 20))
        assert not check.is_gross
    assert check.error == pytest.approx(-1.2 / 3.2, abs=0.05)


def test_a_channel_at_a_wrong_rate_is_named_and_the_ecg_is_not_blamed(got):
    assert not Source(got, 2, channel=ChannelName.SPO2).send(1, 30, size=1)
    text = got.problems["the oximeter's sampling rate of bed a"].text
    assert ("declares 2 samples a second, but 1.0 come" in text, got.faults) == (True, [])


@pytest.mark.parametrize("seed", range(60))
def test_jitter_bursts_stalls_and_catching_up_are_not_a_wrong_rate(seed):
    random = np.random.default_rng(seed)
    block_s, burst_s = random.choice([0.1, 0.25, 1, 5]), random.choice([1e-3, 1e-3, 2, 10])
    speed = 1000 if burst_s > 1 else random.choice([1.5, 2, 5, 1000])
    ends_s = np.arange(block_s, 200, block_s)
    times = ends_s * random.uniform(0.998, 1.002)
    times += random.exponential(random.choice([0.001, 0.05, 0.3]), len(times))
    times = np.ceil(times / burst_s) * burst_s
    for at in random.uniform(15, 180, random.choice([1, 3, 10])):
        until = at + random.choice([0.5, 1.5, 3, 8, 30])
        times[(times > at) & (times < until)] = until
    check, now = RateCheck(250), 0.0
    for end_s, at in zip(ends_s.tolist(), times.tolist(), strict=True):
        check.take(end_s - block_s, end_s, now := max(at, now + block_s / speed))
        assert check.error == 0


def test_a_closed_bed_sends_nothing_though_its_reader_wakes(got):
    bed = LiveBed("a", got, UTC)
    bed.close()
    bed.take(Samples(0, 200, np.ones(200)))
    bed.hear_marker("Patient Event")
    bed.report("late")
    assert (got.chunks, got.faults) == ([], [])
