import math
import time
from types import SimpleNamespace

import numpy as np
import pytest

from emuwatch.ecg.stage import RPeakStage
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.channels import ChannelRun, Marker
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch_services.runtime.agents import beds
from emuwatch_services.runtime.agents.beds import Beds
from emuwatch_services.runtime.kafka.topics import Topic

POISON = -1.0


class Summing:
    def __init__(self, stream):
        self.total = 0.0

    def process(self, message):
        if isinstance(message, StreamEnd):
            return [StreamEnd(self.total, "features")]
        self.total += message.through_s
        if message.through_s == POISON:
            raise ZeroDivisionError("half way through")
        return [Beats(self.total, [])]

    def save(self):
        return str(self.total).encode()

    def restore(self, saved):
        self.total = float(saved)


class Worker:
    def __init__(self, saved=None, stage=Summing):
        self.sent = []
        outbox = SimpleNamespace(send=lambda topic, envelope: self.sent.append((topic, envelope)))
        link = SimpleNamespace(service="features", outbox=outbox)
        self.beds = Beds(link, stage, lambda out, envelope: out.send(Topic.FEATURES, envelope))
        if saved:
            self.beds.restore(saved)

    def feed(self, bed, admission, value):
        self.beds.handle(Envelope(Beats(value, []), Stream(bed, admission)))
        return self.sent[-1][1].payload.through_s

    @property
    def faults(self):
        return [(t, e.stream.bed) for t, e in self.sent if isinstance(e.payload, Fault)]


def test_the_next_patient_in_a_bed_inherits_nothing():
    worker = Worker()
    assert [worker.feed("1", who, 5) for who in ("a", "a", "b")] == [5, 10, 5]


def test_another_worker_carries_on_from_the_saved_state():
    first = Worker()
    first.feed("1", "a", 5)
    first.feed("2", "b", 7)
    second = Worker(Worker(first.beds.save()).beds.save())
    assert (second.feed("1", "a", 1), second.feed("2", "b", 1)) == (6, 8)


def test_a_fault_is_reported_for_its_bed_and_touches_no_other():
    worker = Worker()
    worker.feed("1", "a", 5)
    worker.feed("2", "b", 7)
    worker.beds.save()
    with pytest.raises(ZeroDivisionError):
        worker.feed("1", "a", POISON)
    assert worker.faults == [(Topic.FINDINGS, "1")]
    assert worker.feed("2", "b", 1) == 8
    assert worker.feed("1", "a", 1) == 6  # from the checkpoint, not from the half-made change


def test_a_stage_that_keeps_failing_starts_again_from_nothing():
    worker = Worker()
    worker.feed("1", "a", 5)
    worker.beds.save()
    for _ in range(3):
        with pytest.raises(ZeroDivisionError):
            worker.feed("1", "a", POISON)
    assert worker.feed("1", "a", 1) == 1


def test_state_that_cannot_be_restored_is_reported_and_the_bed_is_still_watched():
    class Unreadable(Summing):
        def restore(self, saved):
            raise ValueError("from a later release")

    first = Worker()
    first.feed("1", "a", 5)
    second = Worker(first.beds.save(), Unreadable)
    assert second.feed("1", "a", 1) == 1
    assert second.faults == [(Topic.FINDINGS, "1")]


def test_a_stream_that_has_ended_is_not_reopened_by_a_duplicate():
    first, replay = Worker(), Stream("1", "a", Origin.REPLAY)
    first.beds.handle(Envelope(Beats(5, []), replay))
    first.beds.handle(Envelope(StreamEnd(5), replay))
    second = Worker(first.beds.save())
    second.beds.handle(Envelope(Beats(5, []), replay))
    assert second.sent == []


def test_a_live_bed_is_still_watched_after_an_end_of_stream():
    worker = Worker()
    worker.feed("1", "a", 5)
    worker.beds.handle(Envelope(StreamEnd(5), Stream("1", "a")))
    assert worker.feed("1", "a", 7) == 7


def test_a_stage_that_was_taken_into_the_future_starts_again_when_the_present_returns():
    first, now = Worker(), round(time.time())
    first.feed("1", "a", now)
    assert first.feed("1", "a", now - 500) == 2 * now - 500  # a repeat is the stage's to skip
    first.feed("1", "a", now + 86_400)
    second = Worker(first.beds.save())
    assert [second.feed("1", "a", now), second.feed("1", "a", now)] == [now, 2 * now]
    assert second.faults == []


def test_chunks_with_no_ecg_are_read_and_one_from_the_future_blinds_nothing():
    worker, now = Worker(stage=lambda _: RPeakStage()), round(time.time())
    spo2, press = ChannelRun.of("spo2", 1, [97, 97]), Marker(now, now, "button")
    for chunk in (
        EcgChunk.of(now - 10, 250, np.zeros(1000), channels=[spo2]),
        EcgChunk.of(now + 86_400, 250, [], channels=[spo2], markers=[press]),
        EcgChunk.of(now - 8, 250, [], channels=[spo2]),
        EcgChunk.of(now - 6, 250, [], channels=[spo2]),
    ):
        worker.beds.handle(Envelope(chunk, Stream("1", "a")))
    sent = [envelope.payload for _, envelope in worker.sent]
    assert [each.value for beats in sent for each in beats.readings] == [None, *[97] * 5]
    assert [marker for beats in sent for marker in beats.markers] == [press]


def test_past_admissions_do_not_pile_up():
    worker = Worker()
    sizes = []
    for number in range(10, 40):
        worker.feed("1", f"a{number}", 5)
        sizes.append(len(worker.beds.save()))
    assert sizes[-1] == sizes[1]


class Shedding:
    """A worker of the real features stage, fed one bed's beats by a clock of the test's."""

    def __init__(self, monkeypatch):
        self.now, self.through_s, self.rows, self.reports = 0.0, 0, [], []
        monkeypatch.setattr(beds, "time", SimpleNamespace(time=lambda: self.now))
        link = SimpleNamespace(outbox=None, report_for_a_while=lambda *a: self.reports.append(a))
        self.beds = Beds(link, lambda _: FeatureStage(["ictal", "mspc"]), self.note)

    def note(self, _, envelope):
        self.rows = [item for item in envelope.payload.items if isinstance(item, FeatureRow)]

    def feed(self, seconds, *, age_s, catching_up=False):
        """Return the names of the last beat's features."""
        for _ in range(seconds):
            at_s = self.through_s = self.through_s + 1
            self.now = self.now + 0.001 if catching_up else at_s + age_s
            beat = Beat(at_s - 0.5 + 0.02 * math.sin(at_s), at_s)
            beats = Beats(at_s, [beat, Second(at_s - 1, at_s, Quality.GOOD)])
            self.beds.handle(Envelope(beats, Stream("1", "a", Origin.SIMULATED), at_s))
        return set(self.rows[-1].values)


def test_advisory_features_give_way_while_the_ward_stays_behind_and_that_is_reported(monkeypatch):
    worker = Shedding(monkeypatch)
    every = worker.feed(400, age_s=0.2)
    worker.now += 30
    assert (worker.feed(30, age_s=30, catching_up=True), worker.reports) == (every, [])
    assert "heart_rate_bpm" in (few := worker.feed(15, age_s=8))
    assert few < every
    assert worker.reports[-1][0] == "the advisory detectors"
    assert worker.feed(90, age_s=0.2) == every


def test_a_preview_starts_from_what_was_learnt_and_changes_nothing():
    worker, preview = Worker(), Stream("1", "a", preview=True)
    worker.feed("1", "a", 5)
    for through_s in (600, 601):
        worker.beds.handle(Envelope(Beats(through_s, []), preview))
    assert (worker.sent[-1][1].stream, worker.sent[-1][1].payload.through_s) == (preview, 1206)
    assert worker.feed("1", "a", 6) == 11
    assert Worker(worker.beds.save()).feed("1", "a", 7) == 18


class Rpeak:
    """Its worker is replaced after each stretch of ECG."""

    def __init__(self, saved=None):
        self.problems, self.sent, self._saved = {}, [], saved

    def _report(self, part, problem, bed):
        self.problems[part] = problem

    def take(self, from_s, until_s, bed="1", preview=False):
        link = SimpleNamespace(service="rpeak", outbox=None, report_for_a_while=self._report)
        worker = Beds(link, lambda _: RPeakStage(), lambda _, envelope: self.sent.append(envelope))
        if self._saved:
            worker.restore(self._saved)
        for stream, start_s, end_s in [
            *([(Stream(bed, "a", preview=True), *preview)] if preview else []),
            (Stream(bed, "a"), from_s, until_s),
        ]:
            for at_s in range(start_s, end_s):
                chunk = EcgChunk.of(1_700_000_000.0 + at_s, 250, np.zeros(250))
                worker.handle(Envelope(chunk, stream))
        self._saved = worker.save()
        return self


@pytest.mark.parametrize("before_s", [0, 30])
def test_a_spool_that_comes_after_the_spares_signal_is_one_problem_for_the_ward(before_s):
    rpeak = Rpeak()
    for bed in "12":
        rpeak.take(0, before_s, bed).take(90, 120, bed)
    assert rpeak.problems == {}
    analysed = len(rpeak.sent)
    for bed in "12":
        rpeak.take(before_s, before_s + 8, bed).take(before_s + 8, before_s + 16, bed)
    assert len(rpeak.sent) == analysed
    (problem,) = rpeak.problems.values()
    assert "will NOT be analysed" in problem


@pytest.mark.parametrize(
    "stretches",
    [
        pytest.param([(0, 90), (0, 120)], id="repeats"),
        pytest.param([(0, 30), (90, 120), (0, 30), (90, 150)], id="repeats around a gap"),
        pytest.param([(0, 30), (38, 60), (28, 38), (28, 38)], id="an ordinary takeover"),
        pytest.param([(0, 30), (90, 120), (30, 36), (30, 36)], id="little of a long gap"),
        pytest.param([(0, 30), (30, 160, "1", (100, 160))], id="originals behind a preview"),
        # Alerts reports what is missing before the preview.
        pytest.param([(0, 30), (165, 170, "1", (100, 160)), (30, 165)], id="a preview cut short"),
    ],
)
def test_ecg_that_was_analysed_or_is_brief_is_no_problem(stretches):
    rpeak = Rpeak()
    for stretch in stretches:
        rpeak.take(*stretch)
    assert rpeak.problems == {}


def test_a_spool_is_noticed_however_often_the_signal_has_dropped_out_since():
    rpeak = Rpeak().take(0, 30)
    for from_s in range(90, 700, 20):
        rpeak.take(from_s, from_s + 2)
    assert rpeak.take(690, 692).problems == {}
    assert list(rpeak.take(30, 45).problems) == ["ECG from an outage"]


def test_a_stamp_from_the_future_neither_is_a_problem_nor_hides_one():
    rpeak = Rpeak().take(0, 30).take(90, 120).take(10**9, 10**9 + 1).take(120, 150)
    assert rpeak.problems == {}
    assert list(rpeak.take(30, 45).problems) == ["ECG from an outage"]
