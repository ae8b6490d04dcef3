import contextlib
import os
import threading
import uuid
from datetime import UTC
from itertools import pairwise

import pytest
from pydantic import TypeAdapter

from emuwatch.config.settings import Settings
from emuwatch.config.sources import Source
from emuwatch_services.ingest.sending.live_bed import LiveBed
from emuwatch_services.ingest.service import LIVE_READERS
from emuwatch_services.ingest.sources.source_reader import keep_running
from emuwatch_services.ingest.spool import Spool
from emuwatch_services.runtime.kafka.admin import create_topics
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest import rig

LSL_ON_LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""


@pytest.fixture(scope="session", autouse=True)
def lsl_on_loopback(tmp_path_factory):
    """liblsl reads this once, at its first use in a process."""
    config = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    config.write_text(LSL_ON_LOOPBACK)
    os.environ["LSLAPICFG"] = str(config)


@pytest.fixture(scope="session")
def relayed_broker(tmp_path_factory):
    with rig.RelayedBroker(tmp_path_factory.mktemp("relayed")) as server:
        yield server


@pytest.fixture
def settings(relayed_broker, tmp_path):
    fresh = Settings(
        kafka=relayed_broker.address,
        topic_prefix=f"t{uuid.uuid4().hex[:8]}",
        partitions=2,
        spool=str(tmp_path / "spool"),
    )
    create_topics(fresh)
    return fresh


@pytest.fixture
def outage(relayed_broker):
    @contextlib.contextmanager
    def cut_off():
        relayed_broker.relay.cut()
        try:
            yield
        finally:
            relayed_broker.relay.restore()

    return cut_off


@pytest.fixture
def tap(settings):
    with contextlib.ExitStack() as stack:
        yield lambda topic=Topic.ECG: stack.enter_context(
            contextlib.closing(rig.Tap(settings, topic))
        )


@pytest.fixture
def start(settings, tmp_path):
    with contextlib.ExitStack() as stack:

        def started(sources, name="ingest"):
            child = rig.service(name, settings, tmp_path, sources)
            child.start()
            stack.callback(child.kill)
            return child

        yield started


class Collector:
    """Stands where the sender does, for tests of a source alone."""

    def __init__(self):
        self.spool = Spool(None, 1)
        self.problems = {}
        self.chunks = []
        self.faults = []

    def send(self, envelope):
        self.chunks.append(envelope.payload)

    def report(self, envelope):
        self.faults.append(envelope.payload.reason)

    def samples_uv(self):
        return [round(value * 1000) for chunk in self.chunks for value in chunk.ecg_mv.tolist()]

    def markers(self):
        return [marker for chunk in self.chunks for marker in chunk.markers]

    def runs(self, name):
        return [run for chunk in self.chunks for run in chunk.runs if run.name == name]

    def gaps_s(self):
        with_ecg = (chunk for chunk in self.chunks if chunk.ecg)
        steps_s = (later.start_s - earlier.through_s for earlier, later in pairwise(with_ecg))
        return [round(step_s, 2) for step_s in steps_s if abs(step_s) > 0.001]


@pytest.fixture
def follow():
    """Run a live source in a thread, as the service does."""
    stop, threads, collectors = threading.Event(), [], []

    def started(**keys):
        collectors.append(collector := Collector())
        source = TypeAdapter(Source).validate_python(keys)
        feed = LIVE_READERS[source.type](source, LiveBed("a", collector, UTC))
        threads.append(threading.Thread(target=keep_running, args=("a", feed, stop)))
        threads[-1].start()
        return collector

    yield started
    stop.set()
    for thread in threads:
        thread.join()
    for collector in collectors:
        collector.spool.close()
