"""Real outlets on loopback, in real time."""

import logging
import time
import uuid

import numpy as np
import pytest

from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources.senders import LslSender, in_real_time, montage

pytestmark = pytest.mark.live


def ramp(count, first=0):
    return montage(np.arange(first, first + count), np.zeros(count)).astype(np.float32)


def connected(outlet):
    assert outlet.wait_for_consumers(30)
    return outlet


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


@pytest.mark.parametrize(("declared", "sent"), [(250, 125), (488, 380)])
def test_a_wrong_rate_stops_the_ecg_and_the_fault_names_both(follow, declared, sent):
    sender = LslSender(None)
    got = follow(**sender.source)
    outlet = connected(sender.outlet(declared))
    for _, block in in_real_time(ramp(40 * sent), sent, 5):
        outlet.push_chunk(block)
        if got.faults:
            break
    words = got.faults[0].split()
    assert f"declares {declared} samples a second" in got.faults[0]
    assert int(words[words.index("but") + 1]) == pytest.approx(sent, rel=0.03)
    assert "NOT read" in got.faults[0]


@pytest.mark.parametrize(("per_s", "stall_s"), [(1e6, 0), (1, 1.5)])
def test_microsecond_stamps_and_a_stall_lose_nothing_and_leave_no_gap(follow, per_s, stall_s):
    import pylsl

    sender = LslSender(None)
    got = follow(**sender.source)
    outlet = connected(sender.outlet(200))
    for first, block in in_real_time(ramp(700), 200, 10):
        time.sleep(stall_s * (first == 200))
        stamps = (pylsl.local_clock() + np.arange(-9, 1) / 200) * per_s
        outlet.push_chunk(block, stamps.tolist())
    wait_for(lambda: got.samples_uv() == list(range(700)))
    assert (got.gaps_s(), got.faults) == ([], [])
    assert got.chunks[-1].through_s < time.time() + 1


def test_markers_are_heard_with_no_ecg_and_their_text_goes_nowhere(follow, caplog):
    caplog.set_level(logging.DEBUG)
    sender = LslSender(None)
    got = follow(**sender.source)
    for count in (1, 2):  # their sender restarts
        outlet = connected(sender.marker_outlet())
        outlet.push_sample(["Ms Quixotica eats"])
        outlet.push_sample(["@SeizureDetected Quixotica" if count == 1 else "Patient Event"])
        wait_for(lambda count=count: len(got.markers()) == count)
        del outlet
    assert [marker.kind for marker in got.markers()] == ["eeg_seizure", "button"]
    assert "Quixotica" not in caplog.text + repr(got.chunks)


def test_an_oximeters_own_stream_keeps_its_rate_and_takes_its_scale(follow):
    import pylsl

    sender, name = LslSender(None), uuid.uuid4().hex
    scale = {"spo2": {"input": [0, 1], "means": [0, 100]}}
    got = follow(**sender.source, channel_streams={"spo2": name}, channels=scale)
    oximeter = pylsl.StreamOutlet(pylsl.StreamInfo(name, "SpO2", 1, 2, "float32", "serial"))
    amplifier = connected(sender.outlet(200))
    connected(oximeter)
    del amplifier
    for _, block in in_real_time(np.array([[0.97], [0.96], [0.95]], np.float32), 2, 1):
        oximeter.push_chunk(block)
    wait_for(lambda: len(got.runs("spo2")) == 3)
    runs = [(run.sampling_frequency, *run.values.round().tolist()) for run in got.runs("spo2")]
    assert (runs, got.problems) == ([(2, 97), (2, 96), (2, 95)], {})


def test_streams_that_the_ward_file_names_are_missed_while_the_ecg_comes(follow):
    sender = LslSender(None)
    got = follow(**sender.source, marker_streams=["Button"], channel_streams={"spo2": "Oxi"})
    outlet = connected(sender.outlet(200))
    for _, block in in_real_time(ramp(6000), 200, 20):
        outlet.push_chunk(block)
        if len(got.problems) == 2:
            break
    assert 'name = "Button"' in got.problems["the markers of bed a"].text
    assert 'name = "Oxi"' in got.problems["the oximeter's stream of bed a"].text
