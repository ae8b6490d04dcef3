"""Marker streams and a channel's own, from real outlets on loopback."""

import logging
import signal
import subprocess
import sys
import uuid

import numpy as np
import pytest

from emuwatch_services.ingest.sources import lsl_channel, lsl_markers
from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources.senders import LslSender, connected, in_real_time, ramp

pytestmark = pytest.mark.live


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for module in (lsl_channel, lsl_markers):
        monkeypatch.setattr(module, "_GRACE_S", 2.0)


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


def test_the_button_is_heard_again_after_its_host_has_died_without_hanging_up(follow):
    sender = LslSender(None)
    got = follow(**sender.source)
    program = (
        "import sys, pylsl\n"
        "info = pylsl.StreamInfo(sys.argv[1], 'Markers', 1, 0, 'string', 'serial_markers')\n"
        "outlet = pylsl.StreamOutlet(info)\n"
        "outlet.wait_for_consumers(30); outlet.push_sample(['XLEvent']); sys.stdin.read()"
    )
    command = [sys.executable, "-c", program, f"{sender.source['name']}-Markers"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as host:
        try:
            wait_for(got.markers)
            host.send_signal(signal.SIGSTOP)
            outlet = connected(sender.marker_outlet())
            outlet.push_sample(["Patient Event"])
            wait_for(lambda: len(got.markers()) == 2)
        finally:
            host.kill()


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
