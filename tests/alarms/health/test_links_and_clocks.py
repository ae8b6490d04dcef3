"""A link to Kafka that is slower than the signal, and an ingest host whose clock steps."""

from collections import deque

import pytest
from msgspec.structs import replace

from emuwatch.cli.status import _bed_state
from emuwatch.messages.channels import Marker
from emuwatch.messages.health import CLOCK, Heartbeat
from emuwatch.messages.signal import Beats
from tests.alarms.health.test_watchdogs import SOURCES
from tests.alarms.shift import PAGER, START, Shift

HOUR = 3600


class Remote(Shift):
    """What ingest sends passes through a queue, and is dated by its host's clock."""

    def __init__(self):
        self.queue, self.wrong_s, self.stepped_at = deque(), 0, 0
        self.open_link = True
        super().__init__(PAGER + SOURCES)
        for bed in "123":
            self.admit(bed)
        self.run(40)

    def give(self, payload, stream=None, acquired_at=None):
        if stream is not None:
            self.queue.append((payload, replace(stream, epoch=self.wrong_s), self.now))
            if self.open_link:
                self.let_through(len(self.queue))
            return
        if isinstance(payload, Heartbeat) and payload.service == "ingest":
            lag_s = self.now - self.queue[0][2] if self.queue else 0
            payload = replace(
                payload,
                at=self.now + self.wrong_s,
                stepped_s=self.wrong_s,
                lag_s=lag_s,
                late_beds=("1", "2", "3") if lag_s > 4 else (),
                problems={CLOCK: "it has jumped"} if self.now - self.stepped_at < 60 else {},
            )
        elif isinstance(payload, Heartbeat) and payload.service in ("rpeak", "recorder"):
            payload = replace(payload, lag_s=max(0, -self.wrong_s))  # by Kafka's timestamps
        super().give(payload)

    def let_through(self, count):
        for _ in range(min(count, len(self.queue))):
            payload, stream, at = self.queue.popleft()
            super().give(payload, stream, at + self.wrong_s)

    def crawl(self, seconds, share, every_s=1):
        self.open_link = False
        for _ in range(seconds // every_s):
            self.run(every_s).let_through(round(6 * share * every_s))
        return self

    def step(self, wrong_s):
        self.wrong_s, self.stepped_at = wrong_s, self.now
        self.give(Heartbeat(service="ingest", worker="ingest", at=0))
        return self


class Previewing(Remote):
    """The link is cut, and once it is back a preview goes ahead of the queue."""

    def heartbeats_only(self):
        """They tell of the preview's lag, and not the backlog's."""
        queue, self.queue = self.queue, deque()
        for service, worker in ("alerts", "me"), ("ingest", "ingest"):
            self.give(Heartbeat(service=service, worker=worker, at=self.now))
        self.queue = queue

    def cut(self, seconds):
        self.open_link, self.workers, self.kafka_stuck_s = False, {}, 1000.0
        self.copied_at = self.now + seconds - 60
        return self.run(seconds)

    def mend(self, rounds, every_s=1):
        self.kafka_stuck_s = 0.0
        for _ in range(rounds):
            self.run(every_s).heartbeats_only()
            self.let_through(6 * 4 * every_s if self.copied_at > self.now - 30 else 0)
            for payload, stream, at in self.queue:
                if at > self.copied_at:
                    Shift.give(self, payload, replace(stream, preview=True), at + self.wrong_s)
            self.copied_at = self.now
        return self

    def times(self, kind):
        return [
            (each.raised_s - START, each.ended_s) for each in self.alarms() if each.kind == kind
        ]


def test_a_backlog_from_a_wrong_clock_ends_no_asystole_of_the_present():
    shift = Previewing().cut(30).step(HOUR).cut(20).step(0).cut(80).mend(1)
    shift.beds["2"].bpm = 0
    assert shift.mend(25).times("asystole") == [(175, None)]


def test_an_asystole_from_before_a_step_is_found_whole_behind_a_preview_that_comes_in_bursts():
    shift = Previewing().cut(21)
    shift.beds["2"].bpm = 0
    shift.cut(6).beds["2"].bpm = 70
    shift.cut(30).step(HOUR).cut(80).mend(6, every_s=3)
    assert shift.times("asystole") == [(65, pytest.approx(START + 70, abs=1))]


@pytest.mark.parametrize(("slow_s", "well_s", "alarms"), [(25, 6, 1), (14, 60, 0)])
def test_a_link_that_comes_and_goes_pages_once_if_its_lateness_adds_up(slow_s, well_s, alarms):
    shift = Remote()
    shift.answers_after_s = 5
    for _ in range(5):
        shift.crawl(slow_s, 0.1).let_through(len(shift.queue))
        shift.crawl(well_s, 2)
    assert shift.paged() == [(None, "system")] * alarms
    assert ["too slow" in each.reason for each in shift.alarms()] == [True] * alarms


def test_one_hosts_slow_clock_hides_no_lag_on_anothers_signal():
    shift = Remote().step(-HOUR).run(10)
    del shift.workers["rpeak"]
    for _ in range(35):
        Shift.give(shift.run(1), Heartbeat(service="rpeak", worker="w", at=shift.now, lag_s=90))
    assert "The rpeak service is 90 s behind." in [each.reason for each in shift.alarms()]


@pytest.mark.parametrize(("share", "every_s"), [(0.5, 1), (0.1, 20)])
def test_a_slow_link_is_one_alarm_that_names_the_lag_and_the_beds(share, every_s):
    shift = Remote().crawl(180, share, every_s)
    alarm, lag_s = shift.alarm("system"), 180 * (1 - share)
    assert (shift.open(), alarm.priority) == ([(None, "system")], "high")
    assert alarm.reason.endswith("Kafka is too slow. These beds are NOT watched: 1, 2, 3.")
    assert int(alarm.reason.removeprefix("ECG is ").split()[0]) == pytest.approx(lag_s, abs=5)
    for bed in shift.status().beds:
        assert bed.late_s == pytest.approx(lag_s, abs=3)
        assert f"NOT WATCHED: its ECG is {bed.late_s:.0f} s behind" in _bed_state(bed, shift.now)
    shift.restart()
    while shift.now - shift.queue[0][2] > 9:
        shift.crawl(1, 2)
    assert shift.open() == [(None, "system")]
    shift.crawl(15, 2)
    assert (shift.open(), [bed.late_s for bed in shift.status().beds]) == ([], [None] * 3)
    assert [each.alarm_id for each in shift.crawl(100, 2).alarms()] == [alarm.alarm_id]


def test_a_link_that_stays_15_s_behind_alarms_and_one_that_soon_catches_up_does_not():
    shift = Remote().crawl(16, 0).crawl(16, 3)
    assert shift.alarms() == []
    assert "15 s behind" in shift.crawl(15, 0).crawl(40, 1).alarm("system").reason


def test_a_marker_that_overtakes_a_slow_link_pages_at_once_and_hides_no_asystole():
    shift = Remote().crawl(100, 0.5)
    shift.beds["2"].bpm = 0
    shift.crawl(20, 0.5)
    through_s = shift.queue[0][2] - 1 + 1e-6
    marked = Beats(through_s, [], markers=[Marker(shift.now, shift.now, "button")])
    Shift.give(shift, marked, shift.beds["2"].stream)
    assert (shift.paged()[-1], shift.pages[-1].alarm.late) == (("2", "button"), False)
    shift.crawl(100, 2)
    assert [kind for bed, kind in shift.paged() if bed == "2"][:2] == ["button", "asystole"]
    assert shift.alarm("button").count == 1


@pytest.mark.parametrize("wrong_s", [HOUR, -HOUR])
@pytest.mark.parametrize("for_s", [30, 200])
def test_a_jump_is_one_notice_and_costs_no_watch_and_no_bed(wrong_s, for_s):
    shift = Remote()
    shift.answers_after_s = 5
    shift.seize("1")
    left_s = shift.run(10).status().beds[0].postictal_left_s
    assert "about 3600 s" in shift.step(wrong_s).run(for_s).alarm("system").reason
    shift.step(0).run(90)
    assert shift.paged() == [("1", "seizure"), (None, "system")]
    assert (shift.open(), shift.alarm("system").notice) == ([], True)
    assert shift.status().beds[0].postictal_left_s == pytest.approx(left_s - for_s - 90, abs=3)


@pytest.mark.parametrize("wrong_s", [HOUR, -HOUR])
@pytest.mark.parametrize("before_s", [2, 10])
@pytest.mark.parametrize("is_put_right", [False, True])
def test_a_heart_that_stops_before_a_step_is_one_prompt_alarm(wrong_s, before_s, is_put_right):
    shift = Remote()
    if is_put_right:
        shift.step(wrong_s).run(30)
    shift.beds["2"].bpm, stopped_at = 0, shift.now
    shift.run(before_s).step(0 if is_put_right else wrong_s).run(30)
    alarm = shift.alarm("asystole")
    assert (alarm.late, alarm.ended_s, alarm.count) == (False, None, 1)
    assert alarm.announced_at - stopped_at <= 5
    shift.beds["2"].bpm = 70
    assert shift.run(15).alarm("asystole").ended_s is not None


def test_a_jump_that_every_host_shares_still_alarms():
    shift = Remote()
    shift.now += HOUR
    shift.beds.clear()
    shift.stepped_at = shift.now
    shift.run(25)
    assert "its clock: it has jumped" in shift.alarm("system").reason
