from datetime import datetime

import numpy as np
import pytest
from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.messages.analysis import Calibration, Detection, FeatureRow, Features, Findings, Score
from emuwatch.messages.signal import Beat, BeatKind, Beats, EcgChunk, Quality, Second
from emuwatch.store.queries import channels, signals
from tests.support.database import EPOCH, STREAM, at, chunks, select, store, wave


def test_ecg_is_cut_to_the_span_and_gaps_stay_gaps(engine, connection):
    store(engine, *chunks(0, 12, rate=200, size=50), *chunks(20, 30, rate=200, size=50))
    first, second = signals.read_ecg(connection, "first", at(3.005), at(21), epoch=at(0))
    assert (first.start_s, first.through_s) == pytest.approx((3.005, 12))
    assert (second.start_s, second.through_s) == (20, 21)
    np.testing.assert_allclose(first.ecg_mv, wave(3.005, 1799, 200), atol=2e-4)
    assert signals.read_ecg(connection, "first", at(13), at(19)) == []
    assert signals.read_ecg(connection, "first", at(20), at(21))[0].start_s == EPOCH + 20


def test_missing_samples_and_the_belt_survive_in_python_and_in_sql(engine, connection):
    ecg_mv, belt = [-1.5, np.nan, 0.25, 7.0], [1e-6, 2e-6, np.nan, 0.0]
    store(engine, EcgChunk.of(0, 100, ecg_mv, belt))
    (chunk,) = signals.read_ecg(connection, "first", at(0), at(1))
    np.testing.assert_array_equal(chunk.ecg_mv, ecg_mv)
    (run,) = channels.read_samples(connection, "first", at(0), at(1), channel="belt")
    np.testing.assert_allclose(run.values, belt, atol=1e-10)
    rows = select(engine, "SELECT time, ecg_mv FROM reporting.ecg ORDER BY time")
    assert rows == [(at(0), -1.5), (at(0.01), None), (at(0.02), 0.25), (at(0.03), 7)]


def test_what_the_stages_said_comes_back_across_a_transfer(engine, connection):
    beats = [Beat(1.25, 1.25, 0.5, BeatKind.ECTOPIC), Beat(5.5, 5.5)]
    second = Second(1, 1, Quality.NOISY, 1.5, None)
    rows = [FeatureRow(1, 1, {"rr_ms": 800, "qt_ms": 400}), FeatureRow(2, 2, {"nn50": 3})]
    score = Score(1, "ictal", "surge", 2.5, 38, "m")
    detection = Detection(2, "ictal", True, 1, "Rose.")
    calibration = Calibration(2, "csi", 0.25, {"csi_100": 9}, True)
    store(engine, Beats(2, [beats[0], second]), Features(2, rows))
    store(engine, Findings(2, [score], [detection], [calibration]))
    store(engine, Beats(9, [beats[1], Beat(9, 9)]), stream=replace(STREAM, bed="B2"))
    store(engine, Beats(9, [Beat(3, 3)]), stream=replace(STREAM, admission="next"))

    def read(function, **options):
        return function(connection, "first", at(0), at(9), epoch=at(0), **options)

    assert read(signals.read_beats) == beats
    assert read(signals.read_quality) == [second]
    assert read(signals.read_features) == rows
    assert read(signals.read_features, names=["nn50"]) == rows[1:]
    assert read(signals.read_scores) == [score]
    assert read(signals.read_detections) == [detection]
    assert read(signals.read_calibrations) == [calibration]
    assert signals.read_beats(connection, "nobody", at(0), at(9)) == []


def test_a_bad_span_or_feature_is_named(connection):
    with pytest.raises(InputError, match="before the start"):
        signals.read_beats(connection, "first", at(1), at(0))
    with pytest.raises(InputError, match="no time zone"):
        signals.read_ecg(connection, "first", datetime.fromisoformat("2020-01-01"), at(0))
    with pytest.raises(InputError, match="no feature is called"):
        signals.read_features(connection, "first", at(0), at(1), names=["1; SELECT 2"])
