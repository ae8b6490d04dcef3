import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from emuwatch.config.sources import SimulatedSource
from emuwatch_services.ingest import share as module
from emuwatch_services.ingest.spool import Spool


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
