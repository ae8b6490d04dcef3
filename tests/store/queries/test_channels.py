import numpy as np
import pytest
from sqlalchemy import text

from emuwatch.messages.channels import Breath, ChannelRun, Marker, Reading, Sensor
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.store.queries import channels
from emuwatch.store.queries.signals import read_ecg
from tests.support.database import at, select, store, wave

SPAN = ("first", at(0), at(600))


def second(at_s, *, ecg=True):
    """With a belt at 25 Hz and an oximeter at 1 Hz, whose samples say when they were taken."""
    belt = ChannelRun.of("belt", 25, at_s + np.arange(25) / 25)
    spo2 = ChannelRun.of("spo2", 1, [80 + at_s], offset_s=0.5)
    return EcgChunk.of(at_s, 256, wave(at_s, 256 if ecg else 0), channels=[belt, spo2])


def samples(connection, channel, start_s=0, end_s=600):
    span = ("first", at(start_s), at(end_s))
    return channels.read_samples(connection, *span, channel=channel, epoch=at(0))


def test_each_sample_is_kept_once_at_its_own_rate_with_or_without_ecg(engine, connection):
    sent = [second(at_s, ecg=at_s < 7) for at_s in (*range(12), 15)]
    for batch in (sent[3:9], sent[:5], sent[8:], sent):
        store(engine, *batch)
    unbroken, later = samples(connection, "belt")
    np.testing.assert_allclose(unbroken.values, np.arange(300) / 25, atol=1e-3)
    assert (later.offset_s, later.end_s, later.sampling_frequency) == (15, 16, 25)
    (spo2,) = samples(connection, "spo2", 2, 6)
    assert (spo2.offset_s, spo2.values.tolist()) == (2.5, [82, 83, 84, 85])
    assert channels.channels_of(connection, "first") == ["belt", "spo2"]
    found = channels.sample_range(connection, *SPAN, channel="spo2")
    assert found.low <= 80 < 95 <= found.high
    assert channels.sample_range(connection, *SPAN, channel="button") is None
    assert [chunk.through_s for chunk in read_ecg(connection, *SPAN, epoch=at(0))] == [7]
    assert select(engine, "SELECT count(belt) FROM ecg") == [(0,)]


def test_a_belt_in_the_ecgs_rows_is_read_and_not_stored_again(engine, connection):
    ecg = wave(0, 512)
    store(engine, EcgChunk.of(0, 256, ecg))
    as_released = "UPDATE ecg SET belt = samples, belt_offset = offset_mv, belt_step = step_mv"
    connection.execute(text(as_released))
    assert channels.channels_of(connection, "first") == ["belt"]
    store(engine, EcgChunk.of(0, 256, ecg, ecg), EcgChunk.of(2, 256, wave(2, 256), wave(2, 256)))
    (belt,) = samples(connection, "belt")
    np.testing.assert_allclose(belt.values, wave(0, 768), atol=1e-3)


def test_readings_breaths_and_markers_come_back_and_a_replay_counts_nothing_twice(
    engine, connection
):
    good = [Reading("spo2", s, s, Sensor.GOOD, 90 + s % 3) for s in range(60)]
    off = [Reading("spo2", s, s, Sensor.OFF) for s in range(60, 120)]
    rates = [Reading("belt", 0, 0, Sensor.GOOD, 14), Reading("belt", 1, 1, Sensor.UNSURE, 99)]
    marker = Marker(5, 9, "eeg_seizure")
    for _ in range(2):
        store(engine, Beats(0, [], [*good, *off, *rates, Breath(1.5, 1.5)], [marker]))
    assert channels.read_readings(connection, *SPAN, channel="spo2", epoch=at(0)) == good + off
    assert [r.value for r in channels.read_readings(connection, *SPAN, channel="belt")] == [
        14,
        None,
    ]
    assert channels.read_breaths(connection, *SPAN, epoch=at(0)) == [Breath(1.5, 1.5)]
    assert channels.read_markers(connection, *SPAN, epoch=at(0)) == [marker]
    for points, good_steps in ((20, 2), (10, 1)):
        trend = channels.reading_trend(connection, *SPAN, channel="spo2", points=points)
        missing = [None] * (points - good_steps)
        assert (trend.low, trend.high) == ([90] * good_steps + missing, [92] * good_steps + missing)
        assert trend.mean == pytest.approx([91] * good_steps + missing)


def test_channels_alone_neither_move_a_stream_on_nor_make_it_look_watched(engine):
    store(engine, second(0))
    before = select(engine, "SELECT * FROM streams")
    store(engine, second(1, ecg=False), Beats(1, [], [Reading("spo2", 1, 2, Sensor.GOOD, 97)]))
    assert select(engine, "SELECT * FROM streams") == before
