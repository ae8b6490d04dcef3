import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from msgspec.structs import replace
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from emuwatch.messages.analysis import Calibration, Detection, FeatureRow, Features, Findings, Score
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from emuwatch.messages.ward import Admission, Delivery, Stay
from emuwatch.store.queries.signals import read_ecg
from emuwatch.store.writers.writer import write
from tests.support.database import EPOCH, STREAM, alarm, at, chunks, select, store, wave


def test_a_replay_changes_nothing(engine):
    payloads = [
        *chunks(0, 7),
        Beats(2, [Beat(0.5, 1), Second(0, 1, Quality.GOOD)]),
        Features(2, [FeatureRow(0.5, 1, {"heart_rate_bpm": 60.0})]),
        Findings(
            2,
            [Score(1, "ictal", "surge", 1.0, None, "m")],
            [Detection(1, "ictal", True, 0.5)],
            [Calibration(1, "ictal", 0.5, {"surge": 38.0})],
        ),
        alarm(),
        Delivery(
            delivery_id="d", alarm_id="a", recipient="r", route="x", attempt=1, at=1, delivered=True
        ),
        Admission(admission="first", revision=1, stays=(Stay("A1", EPOCH),)),
        Reply("c", "ann", "admit", EPOCH, True),
        Heartbeat(service="rpeak", worker="w", at=EPOCH),
    ]
    tables = """
        ecg beats quality features scores detections calibrations alarms deliveries admissions stays
        replies heartbeats heart_rate_minutes quality_minutes score_minutes feature_minutes
    """.split()  # noqa: SIM905

    def everything():
        return {table: sorted(select(engine, f"SELECT * FROM {table}")) for table in tables}

    store(engine, *payloads, *payloads)
    once = everything()
    assert {table: len(rows) for table, rows in once.items()} == dict.fromkeys(tables, 1) | {
        "ecg": 2
    }
    store(engine, *payloads[3:])
    assert everything() == once


def test_two_recorders_at_one_stream_store_each_sample_once(engine, connection):
    def record(size):
        for first in range(0, 120, size):
            store(engine, *chunks(0, 30)[first : first + size])

    with ThreadPoolExecutor() as pool:
        list(pool.map(record, (7, 11)))
    (stretch,) = read_ecg(connection, "first", at(0), at(60))
    np.testing.assert_allclose(stretch.ecg_mv, wave(0, 30 * 256), atol=2e-4)


def test_late_ecg_fills_its_gap(engine, connection):
    store(engine, *chunks(0, 2), *chunks(8, 10))
    assert len(read_ecg(connection, "first", at(0), at(10))) == 2
    store(engine, *chunks(1, 9))
    (stretch,) = read_ecg(connection, "first", at(0), at(10))
    np.testing.assert_allclose(stretch.ecg_mv, wave(0, 2560), atol=2e-4)


def test_the_highest_revision_wins_in_any_order(engine):
    def moved(revision, *beds):
        stays = tuple(Stay(bed, EPOCH + n) for n, bed in enumerate(beds))
        return Admission(admission="first", revision=revision, stays=stays)

    store(engine, alarm(revision=3, open=False), alarm(revision=1), moved(2, "A1", "B2"))
    store(engine, alarm(revision=2), moved(1, "A1"), *chunks(0, 1))
    assert select(engine, "SELECT revision, open FROM alarms") == [(3, False)]
    assert select(engine, "SELECT bed, beds FROM reporting.admissions") == [("B2", ["A1", "B2"])]


def test_poison_is_refused_and_all_around_it_is_stored(engine):
    poison = [
        alarm("nul", reason="a\0b"),
        alarm("nan", raised_s=math.nan),
        alarm("huge", revision=2**64 - 1),
        alarm(np.random.default_rng(0).bytes(9000).hex()),
        Beats(1, [Beat(9e9, 1)]),
        Beats(1, [Second(2**62, 1, Quality.GOOD)]),
        Features(1, [FeatureRow(1, 1, {"rr_ms": math.nan})]),
        Features(1, [FeatureRow(1, 1, {"a\0": 1.0})]),
        Findings(1, [Score(1, "d", "s", 1e300, None, "m")]),
        EcgChunk.of(-9e9, 256, [0.0]),
        Heartbeat(service="s", worker="w", at=math.inf),
        Admission(admission="a\0", revision=1, stays=()),
    ]
    mixed = [p for n, bad in enumerate(poison) for p in (bad, Beats(n, [Beat(n, n)]))]
    refused = write(engine, [Envelope(payload, STREAM) for payload in mixed])
    assert sorted(refused) == list(range(0, len(mixed), 2))
    assert all(reason and "\n" not in reason for reason in refused.values())
    assert select(engine, "SELECT count(*) FROM beats") == [(len(poison),)]


def test_a_fault_of_the_database_is_raised_and_blamed_on_no_message(engine, connection):
    connection.execute(text("ALTER TABLE alarms RENAME TO elsewhere"))
    with pytest.raises(DBAPIError):
        store(engine, Beats(1, [Beat(1, 1)]), alarm())
    assert select(engine, "SELECT * FROM beats") == []


def test_a_new_feature_or_detector_needs_no_migration(engine):
    values = {"rr_ms": 1e-60, "qt_ms": 400.0, "bed": 1.0}
    store(engine, Features(1, [FeatureRow(1, 1, values)]))
    store(engine, Findings(1, [Score(1, "novel", "z", 2.0, None, "v1")]))
    assert select(engine, "SELECT bed, rr_ms, extra FROM reporting.features") == [
        ("A1", 0, {"qt_ms": 400, "bed": 1})
    ]
    assert select(engine, "SELECT detector, value FROM reporting.scores") == [("novel", 2)]


def test_a_replay_that_starts_again_is_a_stream_of_its_own(engine):
    store(engine, Beats(9, [Beat(8.25, 9)]))
    store(engine, Beats(9, [Beat(3.25, 9)]), stream=replace(STREAM, epoch=EPOCH + 5))
    store(engine, Beats(9, [Beat(8.25, 9)]), stream=replace(STREAM, clock_s=3600))
    rows = select(engine, "SELECT time, time_s, origin FROM reporting.beats ORDER BY time_s")
    assert rows == [(at(8.25), 3.25, "replay"), (at(8.25), 8.25, "replay")]


def test_heartbeats_keep_the_worst_of_each_ten_seconds(engine):
    def beat(after_s, lag_s, **problems):
        return Heartbeat(
            service="s", worker="w", at=EPOCH + after_s, lag_s=lag_s, problems=problems
        )

    store(engine, beat(0, 1), beat(2, 5, pager="down"))
    store(engine, beat(4, 2), beat(10, 0))
    rows = select(engine, "SELECT lag_s, problems FROM reporting.heartbeats ORDER BY time")
    assert rows == [(5, {"pager": "down"}), (0, {})]
