import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from emuwatch.evaluation.scoring import merge, score, summarise

SEIZURE = [(1000, 1100)]


@pytest.mark.parametrize(
    ("alarm", "hit"),
    [((960, 969), False), ((965, 975), True), ((1159, 1200), True), ((1161, 1200), False)],
)
def test_a_hit_is_from_30_s_before_onset_to_60_s_after_the_end(alarm, hit):
    outcome = score([alarm], SEIZURE, 3600)
    assert (outcome.hits, outcome.false_alarms) == ((hit,), int(not hit))


def test_alarms_under_90_s_apart_are_one():
    assert score([(10, 20), (109, 200), (291, 300)], [], 3600).false_alarms == 2


@pytest.mark.parametrize("horizon_s", [None, 300])
def test_an_alarm_that_is_on_all_day_is_false_every_five_minutes(horizon_s):
    assert score([(0, 86400)], SEIZURE, 86400, horizon_s=horizon_s).false_alarms >= 286


def test_a_long_seizure_is_split_and_only_its_onset_earns_a_delay():
    outcome = score([(1010, 1050), (1400, 1410)], [(1000, 1700)], 3600)
    assert (outcome.hits, outcome.delays_s) == ((True, True, False), (10,))


def test_an_alarm_that_was_already_on_earns_no_delay():
    assert score([(1012, 1050)], SEIZURE, 3600).delays_s == (12,)
    assert score([(500, 1050)], SEIZURE, 3600).delays_s == ()


def test_a_prediction_must_come_before_onset_and_a_late_one_is_not_false():
    early, late = (
        score([alarm], SEIZURE, 3600, horizon_s=300) for alarm in [(800, 850), (1010, 1050)]
    )
    assert (early.hits, early.delays_s, early.false_alarms) == ((True,), (-200,), 0)
    assert (late.hits, late.false_alarms) == ((False,), 0)


spans = st.lists(st.tuples(st.integers(0, 3400), st.integers(1, 150)), max_size=8).map(
    lambda found: merge([(start, start + length) for start, length in found], 1)
)


@given(spans, spans)
def test_hits_and_false_alarms_agree_with_timescoring(alarms, seizures):
    expected = EventScoring(Annotation(seizures, 1, 3600), Annotation(alarms, 1, 3600))
    outcome = score(alarms, seizures, 3600)
    assert (sum(outcome.hits), len(outcome.hits)) == (expected.tp, expected.refTrue)
    assert outcome.false_alarms == expected.fp


def test_chance_is_what_shifting_the_alarms_at_random_achieves():
    alarms, on = [(100, 300), (450, 460), (3000, 3010)], np.zeros(3600, bool)
    for start, end in alarms:
        on[start:end] = True
    expected = np.mean([np.roll(on, shift)[970:1160].any() for shift in range(3600)])
    assert score(alarms, SEIZURE, 3600).chances[0] == pytest.approx(expected, abs=0.002)


def test_a_detector_that_is_always_on_finds_everything_by_chance():
    summary = summarise([score([(0, 3600)], SEIZURE, 3600)] * 8)
    assert (summary.hits, summary.warning_fraction, summary.p_value) == (8, 1, 1)


def test_the_summary_has_exact_intervals():
    hit, miss = (score([(t, t + 10)], SEIZURE, 10800) for t in (1010, 5000))
    summary = summarise([hit] * 5 + [miss] * 3)
    assert summary.sensitivity_interval == pytest.approx((0.2449, 0.9148), abs=1e-4)
    assert summary.false_alarms_per_day == 3
    assert summary.false_alarms_per_day_interval == pytest.approx((0.6187, 8.7673), abs=1e-4)
    assert summary.p_value == pytest.approx(56 * (200 / 10800) ** 5, rel=0.1)


GAP = [(1110, 36000)]


@pytest.mark.parametrize("horizon_s", [None, 300])
def test_time_with_no_signal_is_not_time_in_alarm(horizon_s):
    outcome = score([(990, 36040)], SEIZURE, 36890, gaps=GAP, horizon_s=horizon_s)
    assert (outcome.hits, outcome.false_alarms) == ((True,), 0)
    assert (outcome.warned_s, outcome.recorded_s) == (160, 2000)
    assert outcome.chances[0] == pytest.approx((160 + (horizon_s or 140)) / 2000)


def test_a_false_alarm_that_is_open_across_a_gap_counts_by_its_signal():
    assert score([(1000, 36100)], [], 40000, gaps=GAP).false_alarms == 1
    assert score([(1000, 36300)], [], 40000, gaps=GAP).false_alarms == 2


def test_a_gap_does_not_bring_its_two_sides_together():
    outcome = score([(36000, 36010)], SEIZURE, 40000, gaps=GAP)
    assert (outcome.hits, outcome.false_alarms) == ((False,), 1)
    assert score([(1100, 1105), (36000, 36010)], [], 40000, gaps=GAP).false_alarms == 2


def test_a_seizure_in_a_gap_is_not_caught_by_an_alarm_that_was_left_open():
    outcome = score([(1000, 36010)], [(9000, 9100)], 40000, gaps=GAP)
    assert (outcome.hits, outcome.chances, outcome.false_alarms) == ((False,), (0,), 1)


def test_an_alarm_that_comes_just_after_the_signal_stops_is_still_a_hit():
    assert score([(1111, 9000)], SEIZURE, 40000, gaps=GAP).hits == (True,)


def test_a_recording_with_no_signal_at_all_can_be_summarised():
    summary = summarise([score([(10, 50)], SEIZURE, 3600, gaps=[(0, 3600)])])
    assert (summary.hits, summary.warning_fraction, summary.p_value) == (0, 0, 1)
