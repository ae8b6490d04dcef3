import threading
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from emuwatch.config.sources import RdaSource, SimulatedSource
from emuwatch_services.ingest.sharing import share as module
from emuwatch_services.ingest.spool import Spool
from tests.services.ingest.rig import wait_for


@pytest.fixture
def lone(monkeypatch):
    """A worker that has heard only itself, and whose next word from Kafka is slow to come."""
    clock, waiting, over = SimpleNamespace(now=100.0), threading.Event(), threading.Event()
    answers = [[]]

    def hear(_offset):
        if not answers:
            waiting.set()
            over.wait()
        return answers.pop() if answers else []

    line = SimpleNamespace(connected=True, say=lambda claim: 0, hear=hear, close=lambda: None)
    monkeypatch.setattr(module, "ClaimLine", lambda *_: line)
    monkeypatch.setattr(
        module, "time", SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now)
    )
    with closing(Spool(None, 2**20)) as spool:
        share = module.Share(None, spool, {"1": SimulatedSource(type="simulated")})
        assert waiting.wait(60)
        yield share, clock
        over.set()
        share.close()


def test_a_lone_worker_goes_on_sending_while_its_claims_are_not_answered(lone):
    share, clock = lone
    for _ in range(13):
        clock.now += 1
        share.beds()
        assert share.may_send()


@pytest.mark.parametrize("looks_first", [False, True])
def test_after_hanging_it_waits_a_moment_to_hear_of_a_spare(lone, looks_first):
    share, clock = lone
    clock.now += 13
    if looks_first:
        share.beds()
    assert not share.may_send()
    clock.now += 2.1
    assert share.may_send()


@pytest.mark.live
def test_the_spare_takes_over_from_a_worker_whose_disk_hangs(kafka_settings, monkeypatch):
    """Its readers and its sender all wait for the spool, though its host and Kafka are well."""
    sources, back = {"1": RdaSource(type="rda", host="127.0.0.1")}, threading.Event()
    with ExitStack() as stack:

        def worker():
            spool = stack.enter_context(closing(Spool(None, 2**20)))
            share = stack.enter_context(closing(module.Share(kafka_settings, spool, sources)))
            wait_for(lambda: share._claims.listening(module.time.monotonic()))
            return spool, share

        spool, first = worker()
        wait_for(first.beds)
        _, spare = worker()
        assert not spare.beds()
        monkeypatch.setattr(spool, "_write", back.wait)
        stack.callback(back.set)
        threading.Thread(target=spool.commit).start()
        wait_for(spare.beds, 20)
        back.set()
        wait_for(lambda: not first.beds())
        assert spare.beds() == {"1"}
