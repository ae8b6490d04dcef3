"""Each fault is made in the middle of a replay on Apache Kafka, and must change nothing stored.

With `-s`, each test prints how long the beds went unwatched.
"""

import gc
import time
from collections import Counter
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from emuwatch.messages.analysis import Findings
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.signal import Beat, Beats, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.simulated_rhythm import SimulatedEvent
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch.review.pipeline import run_pipeline
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import AGENTS, LocalWard
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.ingest.spool import Spool
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.apache_kafka import ApacheKafka
from tests.support.stored import stored

pytestmark = pytest.mark.faults

DURATION_S = 420
SPEED = 30
FAULT_AT_S = 150
EPOCH = int(time.time())
EVENTS = {
    "north": SimulatedEvent("seizure", 240, 50),
    "south": SimulatedEvent("asystole", 200, 9),
    "west": SimulatedEvent("bradycardia", 220, 40),
}
PAGES = [("north", "seizure"), ("south", "asystole"), ("west", "bradycardia")]
_runs = count()


@pytest.fixture(scope="module")
def pager():
    with LocalPager() as pager:
        yield pager


@pytest.fixture(scope="module")
def ward(tmp_path_factory, pager):
    folder = tmp_path_factory.mktemp("faults")
    config = ward_config({}, pager.url)
    with LocalWard(folder, config, broker=ApacheKafka(folder), checkpoint_s=2) as ward:
        ward.start_all()
        yield ward


class Replay:
    """The same three patients each time, in beds of their own."""

    def __init__(self, ward, pager, observer):
        self.ward, self.pager, self.observer = ward, pager, observer
        self.run = next(_runs)
        self.admissions = {f"{bed}-{self.run}": bed for bed in EVENTS}
        self.through_s = dict.fromkeys(self.admissions, 0.0)
        self.heard_at = {}
        self.longest_silence_s = 0.0

    def start(self):
        sources = {
            name: {
                "type": "simulated",
                "seed": seed,
                "speed": SPEED,
                "duration_s": DURATION_S,
                "admission": name,
                "epoch": EPOCH,
                "events": [vars(EVENTS[bed])],
            }
            for seed, (name, bed) in enumerate(self.admissions.items())
        }
        ingest = self.ward.services["ingest"]
        ingest.stop()
        self.ward.settings.config_path.write_text(ward_config(sources, self.pager.url))
        ingest.start()

    def follow(self, done, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while not done():
            assert time.monotonic() < deadline, f"stuck at {self.through_s}"
            for envelope in self.observer.poll():
                if isinstance(envelope.payload, Findings):
                    self._note(envelope.stream.bed, envelope.payload.through_s)

    def follow_to(self, signal_s):
        self.follow(lambda: min(self.through_s.values()) >= signal_s)

    def follow_for(self, wall_s):
        until = time.monotonic() + wall_s
        self.follow(lambda: time.monotonic() > until)

    def _note(self, bed, through_s):
        if through_s > self.through_s.get(bed, DURATION_S):
            now = time.monotonic()
            silence_s = now - self.heard_at.get(bed, now)
            self.longest_silence_s = max(self.longest_silence_s, silence_s)
            self.through_s[bed], self.heard_at[bed] = through_s, now

    def finish(self):
        self.follow(lambda: self.observer.drained(self.admissions))
        self.ward.check()
        rows = stored(self.ward.database.url(), self.admissions)
        self.stored = {
            table: [(self.admissions[bed], *rest) for bed, *rest in rows[table]] for table in rows
        }
        self.pages = Counter(
            (self.admissions[page["bed"]], page["kind"])
            for page in self.pager.pages
            if page["bed"] in self.admissions and page["kind"] not in ("system", "no_data")
        )


@contextmanager
def replaying(ward, pager):
    with Observer(ward.settings, also=[Topic.FINDINGS], from_now=True) as observer:
        replay = Replay(ward, pager, observer)
        replay.start()
        replay.follow_to(FAULT_AT_S)
        yield replay
        replay.finish()


@pytest.fixture(scope="module")
def undisturbed(ward, pager):
    with replaying(ward, pager) as replay:
        pass
    return replay


@pytest.fixture
def disturbed(ward, pager, undisturbed, request):
    """Use as `with disturbed() as replay:` around the fault.

    Only a page that was under way when alerts was interrupted may come twice.
    """

    @contextmanager
    def checked(*, alerts_interrupted=False):
        with replaying(ward, pager) as replay:
            yield replay
        repeats = sum(replay.pages.values()) - len(replay.pages)
        print(f"\n{request.node.name}: {replay.longest_silence_s:.1f} s, {repeats} pages repeated")
        assert sorted(replay.pages) == PAGES
        assert repeats <= alerts_interrupted
        for table, rows in undisturbed.stored.items():
            assert replay.stored[table] == rows, table

    return checked


def test_an_undisturbed_run_pages_once_each_and_finds_the_beats_that_analyze_does(undisturbed):
    assert undisturbed.pages == dict.fromkeys(PAGES, 1)
    assert all(undisturbed.stored.values())
    patient = SimulatedPatient(0, duration_s=DURATION_S, events=[EVENTS["north"]])
    said = run_pipeline(patient.messages(), Stream("north", "a", Origin.SIMULATED), DETECTORS)
    items = [item for beats in said if isinstance(beats, Beats) for item in beats.items]
    assert [row[1] for row in undisturbed.stored["beats"] if row[0] == "north"] == pytest.approx(
        [item.time_s for item in items if isinstance(item, Beat)], abs=3e-6
    )


@pytest.mark.parametrize("service", ["ingest", *AGENTS, "recorder"])
def test_a_service_is_killed_and_restarted(ward, disturbed, service):
    with disturbed(alerts_interrupted=service == "alerts"):
        ward.services[service].kill()
        ward.services[service].start()


def test_second_workers_join_and_leave(ward, disturbed):
    with disturbed(alerts_interrupted=True) as replay:
        ward.services["ingest"].stop()  # holds the replay while they start
        extra = ward.start(*AGENTS, "recorder", wait=False)
        replay.follow(lambda: any("holding" in worker.log.read_text() for worker in extra))
        ward.services["ingest"].start()
        replay.follow_to(260)
        for worker in extra:
            worker.wait_ready()
        for worker in extra:
            worker.stop()
            del ward.services[worker.name]


def test_the_broker_is_killed_and_restarted(ward, pager, disturbed):
    def outages():
        return [page for page in pager.pages if "Kafka does not answer" in page["text"]]

    with disturbed():
        ward.broker.child.kill()
        killed_at = time.time()
        try:
            ward.services["alerts"].wait_until(outages, timeout_s=30)
        finally:
            ward.broker.start()
    (outage,) = [page for page in outages() if page["event"] == "raised"]
    assert outage["priority"] == "high"
    assert outage["received_at"] - killed_at >= 15
    gc.collect()  # warns of any socket that the observer left open


def test_after_a_long_outage_the_present_pages_first_and_the_same_is_stored(
    ward, pager, undisturbed
):
    """Ingest starts on the spool that seven minutes without Kafka would have left."""
    (ingest := ward.services["ingest"]).stop()
    ward.settings.config_path.write_text(ward_config({}, pager.url))
    with Observer(ward.settings, also=[Topic.FINDINGS], from_now=True) as observer:
        replay = Replay(ward, pager, observer)
        events = {name: [EVENTS[bed]] for name, bed in replay.admissions.items()}
        events["now"] = [SimulatedEvent("asystole", DURATION_S - 12, 7)]
        events |= {f"calm-{number}": [] for number in range(9)}
        messages = [
            (message, bed)
            for seed, bed in enumerate(events)
            for message in (
                *SimulatedPatient(seed, duration_s=DURATION_S, events=events[bed]).messages(1),
                StreamEnd(DURATION_S),
            )
        ]
        epoch = round(time.time()) - DURATION_S
        with closing(Spool(Path(ward.settings.spool), 2**30)) as spool:
            for message, bed in sorted(messages, key=lambda each: each[0].through_s):
                stream = Stream(bed, bed, Origin.SIMULATED, epoch)
                spool.put(encode(Envelope(message, stream, epoch + message.through_s)), epoch)
        ingest.start()
        replay.finish()
    paged = [page["bed"] for page in pager.pages if page["bed"] in events]
    assert (paged[0], paged.count("now")) == ("now", 1)
    assert replay.pages == undisturbed.pages
    for table, rows in undisturbed.stored.items():
        assert replay.stored[table] == rows, table


def test_the_database_is_away_for_a_minute(ward, disturbed):
    with disturbed() as replay:
        ward.database.stop()
        replay.follow_for(60)
        paged_meanwhile = {(page["bed"], page["kind"]) for page in replay.pager.pages}
        ward.database.start()
    assert {(f"{bed}-{replay.run}", kind) for bed, kind in PAGES} <= paged_meanwhile


def dead_letters(ward):
    return {
        name: float(line.split()[1])
        for name in (*AGENTS, "recorder")
        for line in ward.services[name].probe("/metrics").splitlines()
        if line.startswith("emuwatch_dead_letters_total")
    }


def test_duplicate_and_undecodable_messages_arrive(ward, disturbed):
    topics = (Topic.ECG, Topic.BEATS, Topic.FEATURES, Topic.FINDINGS)
    before = dead_letters(ward)
    options = connection(ward.settings)
    with (
        closing(KafkaConsumer(**options)) as reader,
        closing(KafkaProducer(**options)) as writer,
        disturbed(),
    ):
        for topic in topics:
            name = topic.on(ward.settings)
            for number in range(topic.partitions(ward.settings)):
                reader.assign([place := TopicPartition(name, number)])
                reader.seek(place, max(0, reader.end_offsets([place])[place] - 40))
                for record in reader.poll(timeout_ms=2000).get(place, []):
                    writer.send(name, record.value, record.key, partition=number)
            writer.send(name, b"\xc1 not a message", b"north")
        writer.flush()
    counted = {name: total - before[name] for name, total in dead_letters(ward).items()}
    assert counted == {**dict.fromkeys(AGENTS, 1), "recorder": len(topics)}


def test_a_second_worker_takes_over_from_a_dead_one(ward, disturbed):
    """How quickly it does so is measured by `make bench-failover`."""
    first = [ward.services[name] for name in (*AGENTS, "recorder")]
    second = ward.start(*AGENTS, "recorder")
    with disturbed(alerts_interrupted=True):
        for dead, living in zip(first, second, strict=True):
            dead.kill()
            ward.services[dead.name] = ward.services.pop(living.name)
