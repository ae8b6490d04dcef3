from contextlib import closing

import pytest

from emuwatch.messages.ward import Occupancy
from emuwatch_services.ingest.sending.occupancy import Occupants, Place, unadmitted
from emuwatch_services.ingest.spool import Spool

SKEWS_S = [-300, -10, 0, 10, 300]


class Worker:
    """Times are ingest's. What it hears is timed by a clock that is `skew_s` ahead."""

    def __init__(self, spool, skew_s):
        self.spool, self.skew_s = spool, skew_s
        self.start(1000)
        self.look(1000.5)

    def start(self, now):
        self.occupants = Occupants(self.spool, "occupancy", now)

    def look(self, now, *changes):
        said = Occupancy("a", tuple((at + self.skew_s, who) for at, who in changes))
        self.occupants.follow_clock(now)
        self.occupants.hear([said], now + self.skew_s if changes else None, Place(), now)

    def watch(self, now, *changes):
        self.look(now - 0.25)
        self.look(now, *changes)

    def holders(self, *times, since=None):
        return [self.occupants.admission("a", at, since) for at in times]


@pytest.fixture(params=SKEWS_S)
def worker(request):
    with closing(Spool(None, 1)) as spool:
        yield Worker(spool, request.param)


@pytest.mark.parametrize(("before", "after"), [("ann", "ann"), ("unadmitted-1", "unadmitted-2")])
def test_a_new_kafka_renews_only_an_unadmitted_id(worker, before, after):
    worker.watch(1010, (1009.9, before))
    worker.start(2000)
    worker.occupants.hear([Occupancy("a", ((0.0, "unadmitted-2"),))], 1990, Place(), 2001)
    assert worker.holders(1500, 2002) == [after, after]


def test_a_change_counts_from_when_it_is_heard(worker):
    worker.watch(1010, (1009.9, "ann"))
    worker.watch(1020, (1009.9, "ann"), (1012, "bob"))
    assert worker.holders(1009.95, 1010, 1019.9, 1020) == [None, "ann", "ann", "bob"]


def test_a_repeat_moves_nothing_even_in_a_list_that_begins_afresh(worker):
    changes = (1005, "ann"), (1010, "bob")
    worker.watch(1005, changes[0])
    worker.watch(1010, *changes)
    worker.watch(1600, *changes)
    worker.look(1700, *changes)
    worker.watch(1800, (1800, "bob"))
    assert worker.holders(1004, 1009, 1010, 1900) == [None, "ann", "bob", "bob"]
    assert worker.holders(1900, since=1500) == [None]


def test_the_newest_list_decides_even_if_it_takes_a_change_back(worker):
    worker.watch(1010, (1005, "ann"), (1010, "bob"))
    worker.watch(1020, (1005, "ann"))
    assert worker.holders(1019, 1020) == ["bob", "ann"]


@pytest.mark.parametrize("restarted", [False, True])
def test_changes_made_while_it_could_not_look_are_placed_by_the_skew(worker, restarted):
    worker.watch(1010, (1010, "ann"))
    if restarted:
        worker.start(1099)
    worker.look(1100, (1010, "ann"), (1040, "bob"), (1070, "cy"))
    assert worker.holders(1039, 1040, 1069, 1070) == ["ann", "bob", "bob", "cy"]


@pytest.mark.parametrize(("drift_s", "from_at"), [(-500, 1020), (500, 1100)])
def test_a_skew_that_has_changed_cannot_place_one_outside_the_gap(worker, drift_s, from_at):
    worker.watch(1010, (1010, "ann"))
    worker.look(1020)
    worker.look(1100, (1010, "ann"), (1050 + drift_s, "bob"))
    assert worker.holders(from_at - 0.1, from_at) == ["ann", "bob"]


def test_a_new_worker_gives_its_first_signal_to_the_present_patient(worker):
    with closing(Spool(None, 1)) as worker.spool:
        worker.start(2000)
        worker.look(2001, (1900, "ann"), (1990, "bob"))
        assert worker.holders(2000.1) == ["bob"]
        assert worker.holders(2002, since=2000.1) == [None]


def test_a_replay_keeps_its_own_admission_until_a_change_after_its_start(worker):
    worker.watch(1100, (1100, "before"))
    worker.watch(1300, (1100, "before"), (1300, "after"))
    assert worker.holders(1250, 1300, since=1200) == [None, "after"]


def test_putting_this_clock_back_brings_no_patient_back(worker):
    worker.watch(1010, (1010, "ann"))
    worker.watch(1400, (1010, "ann"), (1400, "bob"))
    worker.look(1410)
    worker.look(1110)
    assert worker.holders(1109.9, 1111) == ["bob", "bob"]


def test_long_bed_names_that_differ_only_at_the_end_stay_apart():
    assert unadmitted("b" * 63 + "1") != unadmitted("b" * 63 + "2")
