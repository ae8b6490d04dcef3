from types import SimpleNamespace

import pytest
from aiokafka.errors import RebalanceInProgressError, UnknownMemberIdError
from aiokafka.protocol.group import HeartbeatRequest, JoinGroupRequest, SyncGroupRequest

from emuwatch_services.runtime.kafka import lease
from emuwatch_services.runtime.process import awake_clock

HEARTBEAT = HeartbeatRequest("g", 1, "m")
JOIN = JoinGroupRequest("g", 6000, 6000, "m", None, "consumer", [])
SYNC = SyncGroupRequest("g", 1, "m", None, [])


class Worker:
    """It has held a partition for some time."""

    def __init__(self, monkeypatch):
        self.now = 1000.0
        for module in (awake_clock, lease):
            monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.clock = awake_clock.AwakeClock()
        self.lease = lease.Lease(self.clock)
        self.join()
        self.lease.take_up(self.lease.term, restored=False)

    def hear(self, request, code=0, sent_at=None):
        self.lease.overhear(request, None, sent_at or self.now)
        self.lease.overhear(request, SimpleNamespace(error_code=code), sent_at or self.now)

    def join(self):
        self.hear(JOIN)
        self.hear(SYNC)

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.clock.tick()

    def freeze(self, seconds):
        self.now += seconds

    @property
    def state(self):
        return next((s for s in ("certain", "presumed") if getattr(self.lease, s)), "silent")


@pytest.fixture
def worker(monkeypatch):
    return Worker(monkeypatch)


def test_a_worker_that_wakes_is_silent_even_with_an_old_answer_in_its_socket(worker):
    sent_at = worker.now
    worker.freeze(24)
    assert worker.state == "silent"
    worker.hear(HEARTBEAT, sent_at=sent_at)
    worker.run(1)
    assert worker.state == "silent"


def test_one_that_is_told_it_was_replaced_stays_silent_until_it_has_the_newest_state(worker):
    worker.freeze(24)
    worker.hear(HEARTBEAT, UnknownMemberIdError.errno)
    worker.run(60)
    worker.join()
    worker.run(4)
    assert worker.state == "silent"
    worker.lease.take_up(worker.lease.term, restored=True)
    assert (worker.state, worker.lease.settled) == ("certain", False)
    worker.hear(HEARTBEAT)
    worker.run(2)
    assert worker.lease.settled


def test_state_read_for_an_assignment_that_is_already_over_gives_no_lease(worker):
    worker.join()
    term = worker.lease.term
    worker.freeze(24)
    worker.hear(HEARTBEAT, UnknownMemberIdError.errno)
    worker.lease.take_up(term, restored=True)
    worker.run(60)
    assert worker.state == "silent"


def test_escalation_goes_on_while_kafka_is_down(worker):
    states = []
    for _ in range(3):
        worker.run(3)
        states.append(worker.state)
    assert states == ["certain", "silent", "presumed"]
    assert worker.lease.settled


def test_so_it_does_if_kafka_goes_down_in_a_rebalance(worker):
    worker.lease.overhear(JOIN, None, worker.now)
    assert worker.state == "silent"
    worker.run(3)
    assert worker.state == "presumed"


def test_a_rebalance_under_way_renews_nothing(worker):
    worker.run(5)
    worker.hear(HEARTBEAT, RebalanceInProgressError.errno)
    worker.run(1)
    assert worker.state == "silent"


def test_after_a_short_freeze_timers_wait_for_the_acknowledgements_that_came_meanwhile(worker):
    worker.freeze(4)
    assert (worker.state, worker.lease.settled) == ("certain", False)


def test_the_awake_clock_does_not_count_a_freeze(worker):
    worker.run(5)
    worker.freeze(600)
    worker.run(1)
    assert worker.clock.now_s == 7
