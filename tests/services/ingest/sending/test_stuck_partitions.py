"""`make test-cluster` has a partition that Kafka itself has lost. Here the client is refused."""

import contextlib
import itertools
import time

import numpy as np
import pytest
from kafka import KafkaProducer, TopicPartition
from kafka.errors import NotEnoughReplicasError
from kafka.future import Future

from emuwatch.config.settings import Settings
from emuwatch.messages.health import Heartbeat
from emuwatch_services.ingest import Publisher
from emuwatch_services.ingest.sending.stuck_partitions import Record, StuckPartitions
from emuwatch_services.runtime.kafka.topics import Topic, partition_of
from tests.services.ingest.rig import wait_for

RAMP = np.arange(60_000, dtype=np.float32)
"""More chunks than the sender looks ahead."""
BED_ON = {partition_of(bed.encode(), 2): bed for bed in "abcdef"}


class Refusal(Future):
    def get(self, timeout):
        raise self.exception


@pytest.fixture
def refused(settings, monkeypatch):
    monkeypatch.setattr("emuwatch_services.ingest.sending.stuck_partitions._PATIENCE_S", 0.2)
    monkeypatch.setattr("emuwatch_services.ingest.sending.stuck_partitions._REPORT_S", 1.0)
    send = KafkaProducer.send

    @contextlib.contextmanager
    def refusing(topic, *numbers):
        def send_the_rest(self, name, value, key, partition):
            if name == topic.on(settings) and partition in numbers:
                return Refusal().failure(NotEnoughReplicasError())
            return send(self, name, value, key=key, partition=partition)

        with monkeypatch.context() as patch:
            patch.setattr(KafkaProducer, "send", send_the_rest)
            yield

    return refusing


def publish(publisher, first, end):
    for at in range(first, end, 50):
        for bed in BED_ON.values():
            publisher.publish(bed, RAMP[at : at + 50], 200, start_s=at / 200)


def problem(findings, settings):
    heartbeats = findings.read(kind=Heartbeat)
    return heartbeats and heartbeats[-1].payload.problems.get(f"topic {Topic.ECG.on(settings)}")


@pytest.mark.live
def test_a_stuck_partition_holds_up_no_other_bed_and_loses_nothing(settings, tap, refused):
    ecg, findings, (stuck, well) = tap(), tap(Topic.FINDINGS), (BED_ON[0], BED_ON[1])
    with Publisher(settings=settings) as publisher:
        with refused(Topic.ECG, 0):
            publish(publisher, 0, 50_000)
            wait_for(lambda: len(ecg.samples(well)) == 50_000)
            said = wait_for(lambda: problem(findings, settings))
            assert "(NotEnoughReplicasError)" in said
            assert said.endswith(f"These beds are NOT monitored: {stuck}")
            assert not publisher.flush(0.1)
            assert len(ecg.samples(stuck)) == 0
        publish(publisher, 50_000, 60_000)
        assert publisher.flush(30)
        wait_for(lambda: problem(findings, settings) is None)
    for bed in (stuck, well):
        wait_for(lambda bed=bed: len(ecg.samples(bed)) == len(RAMP))
        np.testing.assert_array_equal(ecg.samples(bed), RAMP)


@pytest.mark.live
def test_heartbeats_name_every_bed_while_the_whole_topic_is_refused(settings, tap, refused):
    findings = tap(Topic.FINDINGS)
    with Publisher(settings=settings) as publisher:
        with refused(Topic.ECG, 0, 1):
            publish(publisher, 0, 200)
            said = wait_for(lambda: problem(findings, settings))
        assert said.endswith(", ".join(sorted(BED_ON.values())))
        heartbeats = [each.payload for each in findings.read(kind=Heartbeat)]
        assert [list(h.severities.values()) for h in heartbeats if h.problems][-1] == [2]
        assert publisher.flush(30)


@pytest.mark.live
def test_refused_heartbeats_hold_up_no_ecg_and_resume(settings, tap, refused, caplog):
    """The ECG comes in bursts, so that most heartbeats have a round to themselves."""
    findings, firsts = tap(Topic.FINDINGS), itertools.count(0, 200)

    def is_stuck():
        publish(publisher, first := next(firsts), first + 200)
        assert publisher.flush(30)
        time.sleep(0.9)
        return f"{Topic.FINDINGS.on(settings)}-0 is stuck" in caplog.text

    with Publisher(settings=settings) as publisher:
        with refused(Topic.FINDINGS, 0):
            wait_for(is_stuck)
        heard = len(findings.read(kind=Heartbeat))
        wait_for(lambda: len({each.payload.at for each in findings.read()}) > heard + 1)


ILL, WELL = (Record(TopicPartition("ecg", number), None, b"") for number in range(2))


def fails(stuck, *times_s, others_work=True):
    for now_s in times_s:
        refusal = Future().failure(NotEnoughReplicasError())
        stuck.note([(ILL, refusal), (WELL, Future().success(1) if others_work else refusal)], now_s)


def test_an_outage_and_a_slow_start_make_no_partition_stuck():
    stuck = StuckPartitions(Settings())
    fails(stuck, 0)
    fails(stuck, 7, 14, 21, others_work=False)
    fails(stuck, 600, 601, 604)
    assert ILL.partition not in stuck
    fails(stuck, 605)
    assert (ILL.partition in stuck, WELL.partition in stuck) == (True, False)


def test_a_partition_that_always_has_a_round_to_itself_is_found_stuck_but_not_by_an_outage():
    for others_work in (True, False):
        stuck = StuckPartitions(Settings())
        for now_s in range(0, 8, 2):
            if others_work or not now_s:
                stuck.note([(WELL, Future().success(1))], now_s)
            stuck.note([], now_s)
            stuck.note([(ILL, Future().failure(NotEnoughReplicasError()))], now_s + 1)
        assert (ILL.partition in stuck) == others_work


def test_a_partition_that_takes_one_record_but_no_round_stays_reported():
    stuck = StuckPartitions(Settings())
    fails(stuck, 0, 6)
    assert stuck.holds_back(ILL.partition, "4")
    assert (stuck.due(7), stuck.problems(7)) == ([ILL], {})
    stuck.note_working(ILL.partition)
    assert stuck.release(8)
    fails(stuck, 9)
    assert (ILL.partition in stuck, stuck.due(38), stuck.due(39)) == (True, [], [ILL])
    stuck.note_working(ILL.partition)
    assert stuck.release(40)
    assert stuck.problems(40)["topic ecg"].text.endswith("NOT monitored: 4")
    stuck.note([(ILL, Future().success(1))], 41)
    assert stuck.problems(41) == {}
