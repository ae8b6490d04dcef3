import uuid

import numpy as np

from emuwatch_services.ingest.lsl import Stamps
from tests.services.ingest.rig import wait_for
from tests.services.ingest.senders import LslSender


def jumps(pulls):
    stamps, found, expected_s = Stamps(200), [], 0.0
    for pull in pulls:
        for run, start_s in stamps.runs(pull):
            found.append(round(start_s - expected_s, 3))
            expected_s = start_s + (run.stop - run.start) / 200
    return [jump for jump in found if jump]


def test_exact_stamps_show_a_single_lost_sample_and_a_repeat():
    numbers = np.r_[0:1000, 1001:1500, 1400:2001]
    assert jumps(np.split(5000 + numbers / 200, 105)) == [0.005, -0.5]


def test_jittery_stamps_show_only_a_long_loss():
    delays = np.random.default_rng(0).exponential(0.03, 200)
    pulls = [(n * 20 + np.arange(20)) / 200 + delays[n] for n in (*range(100), *range(150, 200))]
    (jump,) = jumps(pulls)
    assert abs(jump - 5) < 0.2


def test_two_streams_that_both_match_are_refused(follow):
    sender = LslSender(None)
    outlets = [sender.outlet(250), sender.outlet(250)]
    got = follow(**sender.source)
    assert "2 LSL streams have name" in wait_for(lambda: got.faults)[0]
    assert not any(outlet.have_consumers() for outlet in outlets)


def test_an_unlabelled_stream_of_type_ecg_is_read_in_the_unit_configured(follow):
    import pylsl

    serial = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("strap", "ECG", 1, 200, "int16", serial))
    got = follow(type="lsl", source_id=serial, unit="uV")
    assert outlet.wait_for_consumers(30)
    outlet.push_chunk(np.arange(100, dtype=np.int16)[:, None])
    wait_for(lambda: got.samples_uv() == list(range(100)))
