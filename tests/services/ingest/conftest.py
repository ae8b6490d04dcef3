import contextlib
import gc
import os
import uuid
import warnings

import pytest

from emuwatch.settings import Settings
from emuwatch_services.runtime.admin import create_topics
from emuwatch_services.runtime.topics import Topic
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

    with warnings.catch_warnings():  # kafka-python leaves a refused socket to the collector
        warnings.filterwarnings("ignore", "unclosed <socket", ResourceWarning)
        yield cut_off
        gc.collect()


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
