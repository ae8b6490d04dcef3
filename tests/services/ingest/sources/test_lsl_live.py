"""Real outlets on loopback, in real time."""

import time

import numpy as np
import pytest

from emuwatch_services.ingest.sources import source_reader
from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources.senders import LslSender, connected, in_real_time, ramp

pytestmark = pytest.mark.live


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(source_reader, "_AFTER_FAULT_S", 0.1)
    monkeypatch.setattr(source_reader, "_RECONNECT_S", 0.1)


def test_a_sender_of_the_same_name_is_not_read_and_its_own_is_when_it_returns(follow):
    sender = LslSender(None)
    got = follow(**sender.source)
    outlet = connected(sender.outlet(200, "first"))
    outlet.push_chunk(ramp(100))
    wait_for(lambda: len(got.samples_uv()) == 100)
    del outlet
    other = sender.outlet(200, "second")
    assert 'source_id = "second"' in wait_for(lambda: got.faults)[0]
    outlet = connected(sender.outlet(200, "first"))
    outlet.push_chunk(ramp(100, 100))
    wait_for(lambda: got.samples_uv() == list(range(200)))
    assert not other.have_consumers()


def test_one_with_the_same_id_that_was_there_meanwhile_is_not_read(follow):
    sender = LslSender(None)
    got = follow(**sender.source)
    outlet = connected(sender.outlet(200, ""))
    twin = sender.outlet(200, "")
    for _, block in in_real_time(ramp(6000), 200, 20):
        outlet.push_chunk(block)
        if twin.get_info().uid() in (got.spool.bookmark("handed on/a") or ""):
            break
    del outlet
    assert "to accept it, restart it" in wait_for(lambda: got.faults)[0]
    assert not twin.have_consumers()


def test_a_wrong_rate_microsecond_stamps_and_a_stall_side_by_side(follow):
    import pylsl

    senders = [LslSender(None) for _ in range(3)]
    slow, micro, stalled = [follow(**each.source) for each in senders]
    outlets = [each.outlet(rate) for each, rate in zip(senders, (800, 200, 200), strict=True)]
    assert all(map(connected, outlets))
    held = []
    for first, block in in_real_time(ramp(6000), 200, 10):
        stamps = pylsl.local_clock() + np.arange(-9, 1) / 200
        outlets[0].push_chunk(block)
        outlets[1].push_chunk(block, (stamps * 1e6).tolist())
        held.append(block)
        while held and not 200 <= first < 500:
            outlets[2].push_chunk(held.pop(0))
        if slow.faults:
            break
    words = slow.faults[0].split()
    assert "declares 800 samples a second" in slow.faults[0]
    assert int(words[words.index("but") + 1]) == pytest.approx(200, rel=0.15)
    for got in (micro, stalled):
        wait_for(lambda got=got: got.samples_uv()[:700] == list(range(700)))
        assert (got.gaps_s(), got.faults) == ([], [])
        assert got.chunks[-1].through_s < time.time() + 1
