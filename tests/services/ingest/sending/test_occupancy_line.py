import math
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from emuwatch.messages.health import Heartbeat
from emuwatch_services.ingest import Publisher
from emuwatch_services.ingest.sending import occupancy_line
from emuwatch_services.ingest.spool import Spool
from emuwatch_services.runtime.kafka.admin import create_topics
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import announce, delete, wait_for

HEARD_S = 1.0


def publish(publisher):
    publisher.publish("a", np.zeros(50), 200)


def send(publisher):
    time.sleep(HEARD_S)
    publish(publisher)
    assert publisher.flush(30)


def stamps(ecg, count):
    def chunks():
        return {each.payload.start_s: each.stream.admission for each in ecg.read()}

    wait_for(lambda: len(chunks()) >= count)
    return list(chunks().values())


def problem(findings, settings):
    heartbeats = findings.read(kind=Heartbeat)
    part = f"topic {Topic.OCCUPANCY.on(settings)}"
    return heartbeats[-1].payload.problems.get(part, "") if heartbeats else ""


@pytest.mark.live
@pytest.mark.parametrize("skew_s", [-300, 300])
def test_signal_goes_to_the_right_patient_at_any_skew_and_across_a_restart(settings, tap, skew_s):
    changes, findings = [], tap(Topic.FINDINGS)

    def admit(admission):
        changes.append((time.time() + skew_s, admission))

    with Publisher(settings=settings) as publisher:
        send(publisher)
        for admission in ("ann", "bob"):
            admit(admission)
            announce(settings, "a", *changes, skew_s=skew_s)
            send(publisher)
        wait_for(lambda: any(e.payload.beds == ("a",) for e in findings.read(kind=Heartbeat)))
    with Publisher(settings=settings) as publisher:
        send(publisher)
    assert stamps(tap(), 4) == ["unadmitted-a", "ann", "bob", "bob"]
    assert not any(each.payload.problems for each in findings.read(kind=Heartbeat))


@pytest.mark.live
def test_a_backlog_is_divided_by_the_skew_measured_before_a_restart(settings, tap, outage):
    publisher = Publisher(settings=settings)
    send(publisher)
    announce(settings, "a", ann := (time.time() + 300, "ann"), skew_s=300)
    send(publisher)
    with outage():
        publish(publisher)
        time.sleep(HEARD_S)
        bob = (time.time() + 300, "bob")
        time.sleep(HEARD_S)
        publish(publisher)
        publisher.close(0)
    announce(settings, "a", ann, bob, skew_s=300)
    Publisher(settings=settings).close(30)
    assert stamps(tap(), 4) == ["unadmitted-a", "ann", "ann", "bob"]


@pytest.mark.live
@pytest.mark.parametrize("repeats", [0, 1, 3])
def test_a_topic_that_was_recreated_during_a_restart_is_read_from_its_start(settings, tap, repeats):
    announce(settings, "a", ann := (time.time(), "ann"))
    announce(settings, "b", (time.time(), "another bed's"))
    with Publisher(settings=settings) as publisher:
        send(publisher)
    delete(settings, Topic.OCCUPANCY)
    create_topics(settings)
    if repeats:
        announce(settings, "a", ann, (time.time(), "bob"))
    for _ in range(repeats):
        announce(settings, "b", (0.0, "another bed's"))
    findings = tap(Topic.FINDINGS)
    with Publisher(settings=settings) as publisher:
        send(publisher)
        wait_for(lambda: "lost its messages" in problem(findings, settings))
    assert stamps(tap(), 2) == ["ann", "bob" if repeats else "ann"]


@pytest.mark.parametrize(
    ("after_s", "is_idle", "holder"),
    [(0.19, True, None), (0.21, True, "ann"), (0.24, False, None), (0.26, False, "ann")],
)
def test_an_idle_sender_looks_before_a_chunk_would_have_to(
    settings, monkeypatch, after_s, is_idle, holder
):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(occupancy_line, "time", clock)
    with (
        closing(Spool(None, 1)) as spool,
        closing(occupancy_line.OccupancyLine(settings, spool)) as line,
    ):
        line.connect(settings, is_missing=False)
        line.catch_up()
        announce(settings, "a", (time.time(), "ann"))
        clock.monotonic = lambda: after_s
        assert line.idle_look_in_s == pytest.approx(max(0, 0.2 - after_s))
        line.catch_up(is_idle=is_idle)
        assert line.occupants.admission("a", math.inf, None) == holder
