import time

import numpy as np
import pytest

from emuwatch.messages.health import Heartbeat
from emuwatch_services.ingest import Publisher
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
