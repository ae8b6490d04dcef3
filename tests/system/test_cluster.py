"""One fault at a time on three brokers, in real time, while every bed has an asystole.

With `-s`, each test prints how late its pages were.
"""

import time
import uuid
from collections import Counter
from contextlib import ExitStack, closing
from itertools import count, pairwise

import numpy as np
import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ACLOperation, ConfigResource

from emuwatch.errors import InputError
from emuwatch.messages.analysis import FeatureRow, Features
from emuwatch.messages.commands import Acknowledge, Admit, Discharge
from emuwatch.messages.envelope import decode
from emuwatch.messages.signal import StreamEnd
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import AGENTS, Service
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.operations import doctor, migrate
from emuwatch_services.runtime.agents.checkpoints import Checkpoint
from emuwatch_services.runtime.commands import submit
from emuwatch_services.runtime.kafka.admin import check_topics
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.topics import STATE_OF, Topic, partition_of
from tests.support.cluster import (
    cluster_ward,
    denied,
    features_behind,
    frozen,
    holders,
    killed,
    lost,
    metric,
)
from tests.support.live_amplifier import RATE, LiveAmplifier

pytestmark = pytest.mark.cluster

MOST_LATER_S = 15.0
ESCALATION_S = 20.0
BEDS = 3
"""One on each partition."""
HISTORY_S = 30
_runs = count()


def until(done, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (found := done()):
        assert time.monotonic() < deadline, f"not within {timeout_s} s"
        time.sleep(0.1)
    return found


class Running:
    def __init__(self, ward, pager):
        self.ward, self.pager, self.cluster = ward, pager, ward.broker
        self.beds, self.since = [], time.time()

    def arrests(self, duration_s=12, history_s=HISTORY_S, after_s=0):
        """Start new beds, and return `after_s` before their asystoles are about to page."""
        run, self.since = next(_runs), time.time()
        names = [f"bed-{run}-{number}" for number in range(99)]
        by_partition = {partition_of(name.encode(), BEDS): name for name in names}
        self.beds = list(by_partition.values())
        sources = {
            bed: {
                "type": "simulated",
                "seed": number,
                "history_s": history_s,
                "duration_s": history_s + after_s + duration_s,
                "events": [{"kind": "asystole", "at_s": history_s + after_s, "duration_s": 7}],
            }
            for number, bed in enumerate(self.beds)
        }
        ingest = self.ward.services["ingest"]
        ingest.stop()
        self.ward.settings.config_path.write_text(config(self.pager, sources))
        ingest.start()
        until(lambda: (metric(ingest, "emuwatch_chunks_sent_total") or 0) >= BEDS * (3 + 4 * 3))

    def pages(self, words="", **fields):
        return [
            page
            for page in self.pager.pages
            if page["received_at"] > self.since
            and fields.items() <= page.items()
            and words in page["text"]
        ]

    def latest_s(self):
        """Wait for every bed's page, and return the longest delay."""

        def delays_s():
            first = {p["bed"]: p for p in reversed(self.pages(kind="asystole", event="raised"))}
            found = [first.get(bed) for bed in self.beds]
            return all(found) and [page["received_at"] - page["happened_at"] for page in found]

        return max(until(delays_s))

    def ask(self, kind, **fields):
        signed = {"command_id": uuid.uuid4().hex, "user": "Kim", "issued_at": time.time()}
        return submit(self.ward.settings, kind(**signed, **fields))

    def acknowledge(self):
        for alarm_id in {page["alarm_id"] for page in self.pages(kind="asystole")}:
            self.ask(Acknowledge, alarm_id=alarm_id)

    def recover(self):
        self.cluster.wait_whole()
        for worker in self.ward.services.values():
            worker.wait_ready()
        until(
            lambda: (len(holders(self.ward, "rpeak")), len(holders(self.ward, "alerts"))) == (2, 1)
        )
        until(lambda: not any(b.admission and b.bed in self.beds for b in self.status().beds))
        self.ward.check()

    def status(self):
        return submit(self.ward.settings, None)

    def ends(self, topic):
        places = [
            TopicPartition(topic.on(self.ward.settings), number)
            for number in range(topic.partitions(self.ward.settings))
        ]
        with closing(KafkaConsumer(**connection(self.ward.settings))) as reader:
            return reader.end_offsets(places)

    def read(self, starts):
        """The records from these offsets to the present end."""
        with closing(KafkaConsumer(**connection(self.ward.settings))) as reader:
            reader.assign(list(starts))
            ends, records = reader.end_offsets(list(starts)), []
            for place, offset in starts.items():
                reader.seek(place, offset)
            while any(reader.position(place) < ends[place] for place in starts):
                records += [r for found in reader.poll(timeout_ms=200).values() for r in found]
        return records


def config(pager, sources):
    return (
        ward_config(
            sources,
            pager.url,
            recipients={"nurse": {"routes": ["pager"]}, "charge": {"routes": ["pager"]}},
            escalation={
                "after_s": {"high": ESCALATION_S},
                "repeat_s": {"high": 0.0, "medium": 0.0, "low": 0.0},
            },
        )
        + "\n[beds.window]\n"
    )


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with LocalPager() as pager, cluster_ward(folder, config(pager, {}), partitions=BEDS) as ward:
        ward.start(*AGENTS, "recorder", "rpeak", "alerts", "ingest")
        running = Running(ward, pager)
        running.recover()
        running.arrests()
        running.usual_s = running.latest_s()
        running.acknowledge()
        yield running


@pytest.fixture
def on_time(running, request):
    """Call it while the fault lasts. Afterwards, no page may have been false or come thrice."""
    running.recover()

    def check():
        later_s = running.latest_s() - running.usual_s
        print(
            f"\n{request.node.name}: {later_s:.1f} s later than the usual {running.usual_s:.1f} s"
        )
        assert later_s <= MOST_LATER_S

    yield check
    running.acknowledge()
    raised = Counter(page["bed"] for page in running.pages(event="raised", kind="asystole"))
    assert raised.keys() <= set(running.beds)
    assert max(raised.values(), default=0) <= 2


def assert_nothing_else_paged(running):
    others = [p["text"] for p in running.pages(event="raised") if p["kind"] != "asystole"]
    assert others == []


@pytest.mark.parametrize("fault", [frozen, killed])
@pytest.mark.parametrize("role", ["leader", "controller"])
def test_a_broker_fails(running, on_time, fault, role):
    findings = Topic.FINDINGS.on(running.ward.settings)
    node = running.cluster.leader(findings) if role == "leader" else running.cluster.controller()
    running.arrests()
    with fault(node.child):
        assert running.status().at > running.since
        on_time()
        assert all(running.status() for _ in range(3))
        verdicts = {check.part: check.verdict for check in doctor.run(running.ward.settings)}
        assert [verdicts.get(part) for part in ("Kafka", *AGENTS)] == ["ok"] * 5
    running.recover()
    assert_nothing_else_paged(running)


@pytest.mark.parametrize("fault", [frozen, killed])
@pytest.mark.parametrize("service", ["rpeak", "alerts"])
def test_a_worker_fails(running, on_time, service, fault):
    worker = holders(running.ward, service)[0]
    running.arrests()
    with fault(worker):
        on_time()
    running.recover()
    assert_nothing_else_paged(running)


def test_advisory_features_give_way_when_the_ward_cannot_keep_up(running, on_time):
    """The history fills the advisory features' windows, and only the asystole empties them."""
    history_s, after_s, starts = 200, 17, running.ends(Topic.FEATURES)

    def said(bed, records):
        return [decode(record.value).payload for record in records if record.key == bed.encode()]

    def whole():
        records = running.read(starts)
        ended = (isinstance(m, StreamEnd) for bed in running.beds for m in said(bed, records))
        return sum(ended) >= BEDS and records

    with features_behind(running.ward):
        running.arrests(8, history_s, after_s)
        assert running.latest_s() < running.usual_s + 2
        running.acknowledge()
        (page,) = until(lambda: running.pages(kind="system", event="raised"), 20)
        assert "the advisory detectors: they are LEFT OUT" in page["text"]
        assert running.ask(Acknowledge, alarm_id=page["alarm_id"]).accepted
        records = until(whole)

    for bed in running.beds:
        items = [i for m in said(bed, records) if isinstance(m, Features) for i in m.items]
        rows = [i for i in items if isinstance(i, FeatureRow) and i.time_s < history_s + after_s]
        assert any("mean_nn_ms" in row.values for row in rows)
        last = [row.values for row in rows if row.time_s > history_s + after_s - 4]
        assert len(last) >= 3
        assert all("heart_rate_bpm" in values and "mean_nn_ms" not in values for values in last)
    running.recover()
    until(lambda: all(alarm.kind != "system" for alarm in running.status().alarms), 30)
    assert [p for p in running.pages(event="raised") if p["kind"] != "asystole"] == [page]


def test_the_other_workers_hold_up_no_asystole(running, on_time):
    services = running.ward.services
    running.arrests()
    with frozen(services["features"]), killed(services["predictor"]), frozen(services["recorder"]):
        assert running.latest_s() < running.usual_s + 2
    running.recover()
    assert_nothing_else_paged(running)


def test_an_alerts_worker_that_wakes_to_find_itself_replaced_does_nothing_stale(running, on_time):
    running.arrests()
    on_time()
    assert running.ask(Admit, bed="window", admission="first").accepted
    (sleeper,) = holders(running.ward, "alerts")
    with frozen(sleeper):
        frozen_at = time.time()
        running.acknowledge()
        assert running.ask(Discharge, bed="window").accepted
        assert running.ask(Admit, bed="window", admission="second").accepted
        assert running.pages(event="escalated", kind="asystole") == []
        time.sleep(frozen_at + 24 - time.time())
        topics = (Topic.OCCUPANCY, Topic.ALARMS, Topic.ALERTS_STATE)
        occupancy, alarms, state = (running.ends(topic) for topic in topics)
        paged = len(running.pager.pages)
    time.sleep(8)
    running.recover()

    assert [
        p["text"] for p in running.pager.pages[paged:] if p["bed"] in (None, *running.beds)
    ] == []
    for record in running.read(occupancy):
        said = decode(record.value).payload
        assert said.bed != "window" or said.changes[-1][1] == "second"
    for record in running.read(alarms):
        said = decode(record.value).payload
        assert not (isinstance(said, Alarm) and said.bed in running.beds) or said.acknowledged_at
    saved = running.read({place: end - 1 for place, end in state.items()})
    positions = [Checkpoint.decode(record.value).position for record in saved]
    assert len(positions) > 1
    assert positions == sorted(positions)
    assert running.ask(Discharge, bed="window").accepted


def test_the_standby_pages_an_outage_when_the_active_worker_is_gone_too(running):
    running.recover()
    running.since = time.time()
    (active,) = holders(running.ward, "alerts")
    with ExitStack() as faults:
        for node in running.cluster.nodes.values():
            faults.enter_context(frozen(node.child))
        faults.enter_context(killed(active))
        until(lambda: running.pages("Kafka does not answer", kind="system"), 25)


def test_topics_that_are_refused_are_reported_and_hold_up_no_page(running, on_time):
    topics = [t.on(running.ward.settings) for t in (Topic.BEATS, Topic.ALERTS_STATE)]
    before = running.ends(Topic.BEATS)
    with denied(running.cluster, ACLOperation.WRITE, *topics):
        running.arrests()
        assert running.latest_s() < running.usual_s + 2
        until(lambda: running.pages(f"topic {topics[0]}: Kafka refuses it", kind="system"))
        until(lambda: running.pages("checkpoints", kind="system"))
    until(lambda: {r.key.decode() for r in running.read(before)} >= set(running.beds))


def test_a_partition_that_kafka_has_lost_holds_up_no_other_bed(running, on_time):
    """Its bed is named, and pages late once the partition is back."""
    topic, after_s = Topic.ECG.on(running.ward.settings), 45
    with lost(running.cluster, TopicPartition(topic, 0)):
        running.arrests(history_s=5, after_s=after_s)
        every = running.beds
        (unwatched,) = [bed for bed in every if partition_of(bed.encode(), BEDS) == 0]
        running.beds = [bed for bed in every if bed != unwatched]
        until(lambda: running.pages(f"These beds are NOT monitored: {unwatched}", kind="system"))
        assert running.latest_s() < running.usual_s + 2
        assert running.pages(kind="asystole", bed=unwatched) == []
    running.beds = every
    running.latest_s()


def test_migrate_mends_the_settings_of_topics_that_exist(running):
    settings = running.ward.settings
    name = Topic.ECG.on(settings)
    as_released = {"min.insync.replicas": "1", "segment.ms": "604800000", "retention.ms": "9999999"}
    with running.cluster.admin() as admin:

        def found():
            configs = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
            return [configs["topic"][name][key]["value"] for key in as_released]

        admin.alter_configs([ConfigResource("topic", name, as_released)])
        until(lambda: found() == list(as_released.values()))
        time.sleep(1)  # for every broker to hear of it
        with pytest.raises(InputError, match=r"needs min.insync.replicas=2 and segment.ms=3600000"):
            check_topics(settings)
        assert migrate.run(settings) == []
        until(lambda: found() == ["2", "3600000", "9999999"])
    time.sleep(1)
    assert "copies of each: 3" in check_topics(settings)


@pytest.mark.parametrize("fault", [frozen, killed])
def test_a_spare_ingest_takes_over_live_beds(running, fault):
    """One heart stops with no fault, one just before the fault, and one during the takeover."""
    running.recover()
    ward, fault_s, run = running.ward, 22, next(_runs)
    onsets_s = {f"usual-{run}": 14, f"before-{run}": fault_s - 3, f"during-{run}": fault_s + 1}
    amplifiers = {}
    for bed, onset_s in onsets_s.items():
        events = [SimulatedEvent("asystole", onset_s, 18)]
        patient = SimulatedPatient(1, sampling_frequency=RATE, duration_s=120, events=events)
        amplifiers[bed] = LiveAmplifier(patient.ecg_mv())
    first = ward.services["ingest"]
    variables = ward.variables | {"EMUWATCH_SPOOL": str(ward.folder / "spare")}
    spare = Service("ingest", "spare", ward.folder, variables)
    sources = {bed: amplifier.source for bed, amplifier in amplifiers.items()}
    ward.settings.config_path.write_text(config(running.pager, sources))
    running.beds, running.since, starts = [], time.time(), running.ends(Topic.ECG)

    def beds_read():
        return [metric(worker, "emuwatch_beds_read") for worker in (first, spare)]

    def delay_s(bed):
        page = until(lambda: running.pages(kind="asystole", event="raised", bed=bed), 25)[0]
        return page["received_at"] - amplifiers[bed].began - onsets_s[bed]

    with ExitStack() as stack:
        until(lambda: f'bed="usual-{run}"' in first.probe("/metrics"))
        spare.start()
        stack.callback(spare.stop)
        spare.wait_ready()
        for amplifier in amplifiers.values():
            amplifier.start()
            stack.callback(amplifier.close)
        time.sleep(fault_s)
        assert beds_read() == [3, 0]
        with fault(first):
            usual_s, *delays_s = map(delay_s, amplifiers)
        print(f"\n{fault.__name__} ingest: {max(delays_s) - usual_s:.1f} s later")
        assert max(delays_s) - usual_s <= MOST_LATER_S
        first.wait_ready()
        time.sleep(4)
        assert beds_read() == [0, 3]
        assert [len(amplifier.clients) for amplifier in amplifiers.values()] == [1, 1, 1]
        raised = [p for p in running.pages(event="raised") if p["bed"] in (None, *amplifiers)]
        assert [page["kind"] for page in raised] == ["asystole"] * 3
        running.acknowledge()
        records = running.read(starts)

    for bed, amplifier in amplifiers.items():
        chunks = [decode(record.value).payload for record in records if record.key == bed.encode()]
        chunks = sorted(
            {chunk.start_s: chunk for chunk in chunks}.values(), key=lambda c: c.start_s
        )
        numbers = np.concatenate([chunk.respiration for chunk in chunks])
        assert np.diff(numbers).min() == 1, "no sample comes twice or out of place"
        for chunk in chunks:
            sent_at = amplifier.began + float(chunk.respiration[0]) / RATE
            assert chunk.start_s == pytest.approx(sent_at, abs=1)
        assert sum(abs(b.start_s - a.through_s) > 0.002 for a, b in pairwise(chunks)) == 1


def test_checkpoints_beyond_the_end_of_the_log_blind_no_bed(running, on_time):
    """As after a power cut, in which the logs lost more than the checkpoints did."""
    settings = running.ward.settings
    agents = [
        w for name, w in running.ward.services.items() if name.startswith(("alerts", "rpeak"))
    ]
    for worker in sorted(agents, key=lambda worker: worker.name):
        worker.stop()
    with closing(KafkaProducer(**connection(settings), acks="all")) as writer:
        for topic in (Topic.ECG, Topic.FINDINGS):
            lasts = {place: end - 1 for place, end in running.ends(STATE_OF[topic]).items()}
            for record in running.read(lasts):
                checkpoint = Checkpoint.decode(record.value)
                ahead = checkpoint._replace(position=checkpoint.position + 1_000_000)
                writer.send(record.topic, ahead.encode(), record.key, partition=record.partition)
    for worker in agents:
        worker.start()
    running.recover()
    running.arrests()
    assert running.latest_s() < running.usual_s + 2
    until(lambda: any("has lost messages" in alarm.reason for alarm in running.status().alarms))
