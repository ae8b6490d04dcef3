from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from msgspec.structs import replace
from sqlalchemy import text

from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.channels import Breath, ChannelRun, Reading, Sensor
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from emuwatch.store.migrate import uses_timescale
from emuwatch.store.queries import channels
from emuwatch.store.queries.admissions import monitoring
from emuwatch.store.queries.labels import add_missed_seizure, withdraw_label
from emuwatch.store.queries.signals import read_beats, read_ecg
from emuwatch.store.queries.trends import feature_trend, score_trends
from emuwatch.store.retention import TABLES, cutoff, set_retention
from emuwatch.store.upkeep import keep_up
from tests.support.database import STREAM, alarm, select, store

DAY_S = 86_400
NOW = datetime.now(UTC)
START = cutoff(40, NOW) - timedelta(minutes=10)
"""So that the old signal runs across midnight."""
OLD = replace(STREAM, epoch=START.timestamp())


def after(seconds):
    return START + timedelta(seconds=seconds)


def record(engine, start_s, end_s, stream=OLD, rate_bpm=60.0):
    seconds = range(start_s, end_s)
    judged = [item for s in seconds for item in (Beat(s, s), Second(s, s, Quality.GOOD))]
    store(
        engine,
        EcgChunk.of(start_s, 100, np.arange(start_s * 100, end_s * 100) % 7),
        Beats(end_s, judged),
        Features(end_s, [FeatureRow(s, s, {"heart_rate_bpm": rate_bpm}) for s in seconds]),
        Findings(end_s, [Score(s, "ictal", "surge", rate_bpm, 38, "m") for s in seconds]),
        stream=stream,
    )


def compress(connection):
    """What TimescaleDB's own job would have done by now."""
    if uses_timescale(connection):
        for table in (*TABLES["ecg"], *TABLES["analysis"]):
            connection.execute(text(f"SELECT compress_chunk(c) FROM show_chunks('{table}') c"))


def ecg_spans(connection, admission="first"):
    found = read_ecg(connection, admission, START, NOW + timedelta(days=1), epoch=START)
    return [(chunk.start_s, chunk.through_s) for chunk in found]


def test_by_default_only_old_heartbeats_are_deleted(engine, connection):
    record(engine, 0, 60)
    store(engine, *(Heartbeat(service="s", worker="w", at=t.timestamp()) for t in (START, NOW)))
    assert keep_up(engine) == 1
    assert ecg_spans(connection) == [(0, 60)]
    assert select(engine, "SELECT count(*) FROM heartbeats") == [(1,)]


def test_signal_around_an_alarm_or_a_labelled_seizure_outlives_retention(engine, connection):
    record(engine, 0, 1800)
    record(engine, 0, 1800, replace(OLD, admission="neighbour", bed="B2"))
    record(engine, 39 * DAY_S, 39 * DAY_S + 60)
    store(engine, alarm(raised_s=580, ended_s=640, stream=OLD))
    add_missed_seizure(connection, "first", after(1200), after(1230), user="doc")
    mistake = add_missed_seizure(connection, "first", after(100), after(130), user="doc")
    withdraw_label(connection, mistake.seizure_id, user="doc")
    compress(connection)
    set_retention(connection, "ecg", 30, margin_minutes=1)

    assert keep_up(engine) > 0
    recent = (39 * DAY_S, 39 * DAY_S + 60)
    assert ecg_spans(connection) == [(500, 700), (1130, 1290), recent]
    assert ecg_spans(connection, "neighbour") == []
    assert len(read_beats(connection, "first", START, after(1800))) == 1800
    assert keep_up(engine) == 0

    set_retention(connection, "analysis", 30, margin_minutes=1)
    keep_up(engine)
    assert len(read_beats(connection, "first", START, after(1800))) == 200 + 160
    keep_up(engine, NOW + timedelta(days=31))
    assert ecg_spans(connection) == [(500, 700), (1130, 1290)]


def test_channels_expire_like_the_heart_even_where_there_was_no_ecg(engine, connection):
    readings = [Reading("spo2", s, s, Sensor.GOOD, 95) for s in range(900)]
    store(
        engine,
        EcgChunk.of(0, 100, [], channels=[ChannelRun.of("spo2", 1, np.full(900, 95))]),
        Beats(0, [], [*readings, *(Breath(s, s) for s in range(0, 900, 5))]),
        alarm(raised_s=580, ended_s=640, stream=OLD, kind="desaturation"),
        stream=OLD,
    )
    compress(connection)
    span = (connection, "first", START, after(900))
    set_retention(connection, "ecg", 30, margin_minutes=1)
    keep_up(engine)
    (kept,) = channels.read_samples(*span, channel="spo2", epoch=START)
    assert (kept.offset_s, kept.end_s, len(channels.read_breaths(*span))) == (500, 700, 180)
    set_retention(connection, "analysis", 30, margin_minutes=1)
    keep_up(engine)
    assert len(channels.read_readings(*span, channel="spo2")) == 200
    assert len(channels.read_breaths(*span)) == 40
    assert channels.reading_trend(*span, channel="spo2", points=3).mean == [95, 95, 95]


def test_trends_and_hours_outlive_the_signal(engine, connection):
    record(engine, 0, 1800)
    compress(connection)
    set_retention(connection, "analysis", 7)
    keep_up(engine)
    set_retention(connection, "analysis", None)
    keep_up(engine)
    assert select(engine, "SELECT count(*) FROM features") == [(0,)]
    assert feature_trend(connection, "first", START, after(1800), points=2).mean == [60, 60]
    assert monitoring(connection, "first").monitored_h == 0.5


def test_late_and_replayed_data_land_in_old_chunks_and_summaries(engine, connection):
    record(engine, 0, 60)
    record(engine, 120, 180)
    keep_up(engine)
    compress(connection)
    record(engine, 30, 150, rate_bpm=90.0)
    keep_up(engine)
    span = (connection, "first", START, after(180))
    assert ecg_spans(connection) == [(0, 180)]
    assert len(read_beats(*span)) == 180
    assert feature_trend(*span, points=3).mean == [60, 90, 60]
    assert score_trends(*span, points=3)[0].high == [60, 90, 60]
    assert monitoring(connection, "first").monitored_h == 0.05


def test_timescale_compresses_summarises_and_gives_back_space(engine, connection):
    if not uses_timescale(connection):
        pytest.skip("needs TimescaleDB at EMUWATCH_TEST_DATABASE_URL")
    jobs = "SELECT hypertable_name FROM timescaledb_information.jobs WHERE proc_name ~ 'compress'"
    assert len(select(engine, jobs)) == 8
    store(engine, EcgChunk.of(0, 1000, np.random.default_rng(0).normal(size=1_500_000)), stream=OLD)
    compress(connection)
    ((before,),) = select(engine, "SELECT hypertable_size('ecg')")
    set_retention(connection, "ecg", 30)
    keep_up(engine)
    assert select(engine, "SELECT hypertable_size('ecg')")[0][0] < before / 10
    record(engine, 0, 120)
    keep_up(engine)
    connection.execute(text("ALTER MATERIALIZED VIEW quality_minutes SET (tsdb.materialized_only)"))
    assert select(engine, "SELECT sum(good_s) FROM quality_minutes") == [(120,)]
