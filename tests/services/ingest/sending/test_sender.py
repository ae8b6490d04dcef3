"""A real broker behind a slow link, a host whose clock steps, and what travels beside the ECG."""

import contextlib
import time
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from emuwatch.messages.health import CLOCK, Heartbeat
from emuwatch_services.ingest import Publisher, steady_clock
from emuwatch_services.ingest.sending import round_size, sender
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import announce, wait_for
from tests.services.ingest.sending.test_preview import spooled

pytestmark = pytest.mark.live

RAMP = np.arange(60_000, dtype=np.float32)


@pytest.fixture
def throttled(relayed_broker):
    @contextlib.contextmanager
    def slow(bytes_per_s):
        relayed_broker.relay.bytes_per_s = bytes_per_s
        try:
            yield
        finally:
            relayed_broker.relay.bytes_per_s = None

    return slow


def test_a_slow_link_fails_no_round_and_lets_heartbeats_and_markers_by(
    settings, tap, throttled, monkeypatch, caplog
):
    """The backlog is 24 s of the link, and so far more than one request may take."""
    monkeypatch.setattr(sender, "_LATE_S", 0.5)
    monkeypatch.setattr(sender, "_HEARTBEAT_S", 0.5)
    monkeypatch.setattr(round_size, "_ROUND_S", 0.6)
    monkeypatch.setattr(round_size, "_QUICK_S", 0.12)
    ecg, findings = tap(), tap(Topic.FINDINGS)

    def late():
        heartbeats = (each.payload for each in findings.read(kind=Heartbeat))
        return [each for each in heartbeats if each.late_beds]

    with Publisher(settings=settings) as publisher:
        with throttled(20_000):
            for at in range(0, len(RAMP), 500):
                for bed in "ab":
                    publisher.publish(bed, RAMP[at : at + 500], 2000, start_s=at / 2000)
            publisher.publish_marker("b", "button")
            wait_for(lambda: len(late()) >= 3)
            assert [each.late_beds for each in late()[:3]] == [("a", "b")] * 3
            assert late()[2].lag_s > late()[0].lag_s > 0.5
            assert any(each.payload.markers for each in ecg.read("b"))
            assert not publisher.flush(0)
        assert publisher.flush(30)
        wait_for(lambda: not findings.read(kind=Heartbeat)[-1].payload.late_beds)
    assert "is not taking ECG" not in caplog.text
    wait_for(lambda: sum(len(each.payload.ecg_mv) for each in ecg.read()) == 2 * len(RAMP))
    chunks = [each.payload for each in ecg.read("b")]
    np.testing.assert_array_equal(np.concatenate([each.ecg_mv for each in chunks]), RAMP)
    assert sum(len(each.markers) for each in chunks) == 1


@pytest.mark.parametrize("wrong_s", [3600, -3600])
def test_a_jump_is_told_of_and_each_admission_keeps_its_signal(
    settings, tap, outage, monkeypatch, wrong_s
):
    host = SimpleNamespace(wrong_s=0, monotonic=time.monotonic)
    host.time = lambda: time.time() + host.wrong_s
    monkeypatch.setattr(steady_clock, "time", host)
    ecg, findings, first_at = tap(), tap(Topic.FINDINGS), time.time()

    def publish(number):
        publisher.publish("a", RAMP[50 * number :][:50], 200, start_s=number / 4)

    announce(settings, "a", (first_at, "first"))
    with Publisher(settings=settings) as publisher:
        publish(0)
        assert publisher.flush(30)
        host.wrong_s = wrong_s
        publish(1)
        assert publisher.flush(30)
        with outage():
            publish(2)
        announce(settings, "a", (first_at, "first"), (time.time(), "second"))
        time.sleep(0.3)
        publish(3)
        assert publisher.flush(30)
        host.wrong_s = 0
        publish(4)
    wait_for(lambda: len(ecg.samples("a")) == 250)
    sent = list({each.payload.start_s: each for each in ecg.read()}.values())
    assert [(each.stream.admission, each.stream.epoch) for each in sent] == [
        *(("first", 0), ("first", wrong_s), ("first", wrong_s)),
        *(("second", wrong_s), ("second", 0)),
    ]
    for before, after in pairwise(each.payload for each in sent):
        assert after.start_s == pytest.approx(before.through_s, abs=1e-3)
    assert all(first_at < each.acquired_at - each.stream.epoch < time.time() for each in sent)
    heartbeats = [each.payload for each in findings.read(kind=Heartbeat)]
    told = next(each for each in heartbeats if each.stepped_s)
    way = "ahead" if wrong_s > 0 else "back"
    assert told.problems[CLOCK].startswith(f"it has jumped 3600 s {way}.")
    assert first_at < told.at - wrong_s < time.time()


def test_a_marker_leads_a_long_backlog_once_and_channels_follow_whole(
    settings, tap, outage, monkeypatch
):
    monkeypatch.setattr("emuwatch_services.ingest.sending.preview.LEAST_BYTES", 200_000)
    now = round(time.time())
    spooled(Path(settings.spool), "a", 600, now, 100).close()
    with outage(), Publisher(settings=settings) as publisher:
        publisher.publish("a", RAMP[:200], 200, respiration=-RAMP[:200])
        publisher.publish_channel("a", "spo2", [97, 96, 95], 1)
        publisher.publish_marker("a", "button")
        publisher.close(0)
    with Publisher(settings=settings) as publisher:
        assert publisher.flush(60)
    ecg = tap()

    def values(name, preview):
        chunks = (each.payload for each in ecg.read() if each.stream.preview == preview)
        return [v for chunk in chunks for r in chunk.runs if r.name == name for v in r.values]

    for preview in (True, False):
        wait_for(lambda preview=preview: values("spo2", preview) == [97, 96, 95])
        assert values("belt", preview) == list(-RAMP[:200])
    first, *rest = ecg.read()
    assert ([each.kind for each in first.payload.markers], first.stream.preview) == (
        ["button"],
        False,
    )
    assert first.payload.start_s < now - 600
    assert not any(each.payload.markers for each in rest)
