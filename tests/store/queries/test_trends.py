import pytest

from emuwatch.errors import InputError
from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.store.queries.trends import feature_trend, quality_trend, score_trends
from tests.support.database import at, store


@pytest.fixture(autouse=True)
def _three_minutes_without_the_second(engine):
    for seconds in (range(120, 180), range(30), range(20, 60)):
        rows = [FeatureRow(s, s, {"heart_rate_bpm": 60 + s, "rr_ms": 1000 - s}) for s in seconds]
        scores = [Score(s, "ictal", "surge", s, None if s < 30 else 200 - s, "m") for s in seconds]
        judged = [Second(s, s, Quality.GOOD if s % 60 < 45 else Quality.LEAD_OFF) for s in seconds]
        store(engine, Features(180, rows), Findings(180, scores), Beats(180, judged))


def test_minutes_agree_with_their_rows_and_a_gap_is_not_zero(connection):
    span = (connection, "first", at(10), at(180))
    rate = feature_trend(*span, points=3)
    assert (rate.start, rate.step_s) == (at(0), 60)
    assert (rate.low, rate.high) == ([60, None, 180], [119, None, 239])
    assert rate.mean == [89.5, None, 209.5]
    interval = feature_trend(*span, name="rr_ms", points=3)
    assert (interval.low, interval.high) == ([941, None, 821], [1000, None, 880])
    assert interval.mean == [970.5, None, 850.5]
    assert feature_trend(*span, name="sdnn_ms", points=3).mean == [None] * 3
    (surge,) = score_trends(*span, points=3)
    assert (surge.statistic, surge.high, surge.limit) == ("surge", [59, None, 179], [141, None, 21])
    quality = quality_trend(*span, points=3)
    assert (quality.good_s, quality.lead_off_s) == ([45, None, 45], [15, None, 15])


def test_a_short_span_has_steps_of_seconds(connection):
    span = (connection, "first", at(20), at(80))
    assert feature_trend(*span, points=3).mean == [89.5, 109.5, None]
    assert score_trends(*span, points=3)[0].high == [39, 59, None]
    assert quality_trend(*span, points=3).good_s == [20, 5, None]
    with pytest.raises(InputError, match="points"):
        feature_trend(*span, points=0)
