import os
import re
import signal
import subprocess
import sys
import time
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.signal import EcgChunk
from emuwatch_services.ingest import Publisher
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import announce, wait_for
from tests.services.ingest.sources.senders import in_real_time

pytestmark = pytest.mark.live

RAMP = np.arange(2000, dtype=np.float32)


def publish(publisher, first, end, bed="a"):
    publisher.publish(bed, RAMP[first:end], 200, start_s=first / 200)


def test_an_outage_loses_nothing_and_nothing_overtakes(settings, tap, outage):
    with Publisher(settings=settings) as publisher:
        publish(publisher, 0, 200)
        assert publisher.flush(30)
        with outage():
            for first in range(200, 1000, 100):
                publish(publisher, first, first + 100)
                time.sleep(0.1)
            assert not publisher.flush(0.2)
        publish(publisher, 1000, 2000)
        assert publisher.flush(30)
    ecg = tap()
    wait_for(lambda: len(ecg.samples("a")) == 2000)
    np.testing.assert_array_equal(ecg.samples("a"), RAMP)


def test_a_frozen_broker_loses_nothing(settings, tap, relayed_broker):
    with Publisher(settings=settings) as publisher:
        publish(publisher, 0, 200)
        assert publisher.flush(30)
        os.kill(relayed_broker.child.pid, signal.SIGSTOP)
        try:
            publish(publisher, 200, 2000)
            assert not publisher.flush(6)
        finally:
            os.kill(relayed_broker.child.pid, signal.SIGCONT)
        assert publisher.flush(30)
    ecg = tap()
    wait_for(lambda: len(ecg.samples("a")) == 2000)
    np.testing.assert_array_equal(ecg.samples("a"), RAMP)


def test_spooled_chunks_go_to_whoever_held_the_bed_when_they_were_acquired(settings, tap, outage):
    with outage():
        publisher = Publisher(settings=settings)
        times = []
        for first in (0, 50, 100):
            publish(publisher, first, first + 50)
            times.append(time.time())
        publisher.close(0)
    announce(settings, "a", (times[0], "first"), (times[1], "second"))
    announce(settings, "b", (0.0, "another bed's"))
    ecg = tap()
    with Publisher(settings=settings) as publisher:
        publish(publisher, 0, 50)
        assert publisher.flush(30)
        announce(settings, "a", (times[1], "second"), (time.time(), "third"))
        time.sleep(0.3)
        publish(publisher, 50, 100)
    wait_for(lambda: len(ecg.read()) >= 5)
    admissions = [each.stream.admission for each in ecg.read()]
    assert admissions == ["unadmitted-a", "first", "second", "second", "third"]
    chunks = [each.payload for each in ecg.read()]
    assert all(later.start_s > earlier.through_s - 1e-3 for earlier, later in pairwise(chunks))


def test_a_full_spool_keeps_the_newest_and_says_so(settings, tap, outage, caplog):
    with outage():
        publisher = Publisher(settings=replace(settings, spool_mb=1))
        publisher.publish("a", np.arange(400_000), 2000)
    publisher.close(30)
    ecg, findings = tap(), tap(Topic.FINDINGS)
    wait_for(lambda: 399_999 in ecg.samples("a"))
    kept = ecg.samples("a")
    assert 0.9 * 2**18 < len(kept) < 2**18
    np.testing.assert_array_equal(kept, np.arange(400_000 - len(kept), 400_000))
    heartbeat = wait_for(lambda: findings.read(kind=Heartbeat))[0].payload
    assert f"{800 - len(kept) // 500} chunks of ECG are lost" in heartbeat.problems["spool"]
    assert heartbeat.severities == {"spool": 4}
    assert "the spool is full" in caplog.text


def test_without_sample_numbers_a_pause_becomes_a_gap(settings, tap):
    bed = "b" * 64
    with Publisher(settings=settings, timezone="Asia/Tokyo") as publisher:
        for pause_s in (0, 1.5, 0):
            publisher.publish(bed, np.zeros(50), 200, respiration=np.ones(50))
            time.sleep(pause_s)
    ecg = tap()
    wait_for(lambda: len(ecg.read(kind=EcgChunk)) == 3)
    first, second, third = (each.payload for each in ecg.read())
    assert second.start_s == pytest.approx(first.through_s, abs=1e-4)
    assert third.start_s - second.through_s > 0.9
    stream = ecg.read()[0].stream
    assert (len(stream.admission), stream.clock_s) == (64, 9 * 3600)


def test_channels_and_markers_go_out_while_no_ecg_comes(settings, tap):
    with Publisher(settings=settings) as publisher:
        publisher.publish_channel("a", "spo2", [97, 96, 95], 1)
        publisher.publish_marker("a", "button")
        publisher.publish_marker("a", "eeg_seizure", ago_s=20)
        ecg = tap()
        wait_for(lambda: sum(len(each.payload.markers) for each in ecg.read()) == 2)
    chunks = [each.payload for each in ecg.read()]
    runs = [run for chunk in chunks for run in chunk.runs]
    assert {(run.name, run.sampling_frequency) for run in runs} == {("spo2", 1)}
    assert np.concatenate([run.values for run in runs]).tolist() == [97, 96, 95]
    markers = [marker for chunk in chunks for marker in chunk.markers]
    ages_s = [(marker.kind, round(marker.known_s - marker.time_s)) for marker in markers]
    assert ages_s == [("button", 0), ("eeg_seizure", 20)]
    assert not any(chunk.ecg for chunk in chunks)


def test_a_bridge_that_declares_a_wrong_rate_is_named(settings, tap):
    with Publisher(settings=settings) as publisher:
        findings = tap(Topic.FINDINGS)
        for _, block in in_real_time(np.zeros(500), 60, 6):
            publisher.publish("a", block, 250)
        reason = wait_for(lambda: findings.read(kind=Fault))[0].payload.reason
    assert re.search(r"declares 250 samples a second, but (5\d|6\d) come", reason)


def test_bad_calls_are_refused_with_their_cause(settings):
    with Publisher(settings=settings) as publisher:
        for arguments, options, cause in [
            (("a", RAMP, 50), {}, "50 Hz"),
            (("a", RAMP.reshape(2, -1), 200), {}, "one channel"),
            (("a", ["x"], 200), {}, "must be numbers"),
            (("", RAMP, 200), {}, "1 to 64"),
            (("a", RAMP, 200), {"respiration": RAMP[1:]}, "1999 samples"),
            (("a", RAMP, 200), {"start_s": float("nan")}, "start_s"),
            (("a", np.zeros(200_000), 200), {}, "the limit is 600 s"),
        ]:
            with pytest.raises(InputError, match=cause):
                publisher.publish(*arguments, **options)
        with pytest.raises(InputError, match="channel must be one of belt, spo2, button"):
            publisher.publish_channel("a", "Cz", RAMP, 200)
        with pytest.raises(InputError, match="0 Hz"):
            publisher.publish_channel("a", "spo2", RAMP, 0)
        with pytest.raises(InputError, match=r"^kind must be one of button, eeg_seizure$"):
            publisher.publish_marker("a", "Ms Quixotica eats")
        with pytest.raises(InputError, match="ago_s"):
            publisher.publish_marker("a", "button", ago_s=-1)
    with pytest.raises(InputError, match="closed"):
        publish(publisher, 0, 50)
    with pytest.raises(InputError, match="time zone"):
        Publisher(settings=settings, timezone="Mars/Olympus")


def test_a_bridge_imports_nothing_heavy():
    code = "import sys, emuwatch_services.ingest; print(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"faust", "numba", "scipy", "pandas", "pylsl"} & set(result.stdout.split())
