import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher

from emuwatch.hrv import complexity, information, lorenz, respiration, stage, variability
from emuwatch.hrv.catalogue import FEATURES
from emuwatch.hrv.stage import FeatureStage, warm_up
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, Beats, Quality, Second, StreamEnd
from tests.support.heartbeats import beats_of, features_of, pieces, rise, rows_of, sinus_times

TIMES_S = np.delete(sinus_times(330, rise(260)), 280)
BEATS = beats_of(TIMES_S, shapes=True, odd_seconds={20: (Quality.UNUSABLE,)})


@pytest.fixture(scope="module")
def whole():
    return features_of(BEATS, DETECTORS)


def names_in(items):
    return {name for item in items if isinstance(item, FeatureRow) for name in item.values}


def test_the_catalogue_lists_exactly_the_features_that_appear(whole):
    assert names_in(whole.items) == set(FEATURES)


def test_ictal_alone_costs_three_features():
    assert names_in(rows_of(BEATS, ["ictal"])) == {"rr_ms", "heart_rate_bpm", "csi_30"}


@settings(max_examples=10)
@given(st.lists(st.floats(0, 330), max_size=12))
def test_chunks_repeats_and_restarts_change_no_bit(whole, cuts_s):
    saved, items = FeatureStage().save(), []
    for piece in pieces(BEATS, cuts_s):
        features = FeatureStage()
        features.restore(saved)
        items += features.process(piece)[0].items
        assert features.process(piece) == []
        saved = features.save()
    assert items == whole.items


def test_a_full_window_and_a_pause_within_one_message_change_no_bit():
    times_s = np.delete(sinus_times(1300), range(1300, 1306))
    beats, features = beats_of(times_s, shapes=True), FeatureStage()
    seconds = pieces(beats, list(range(1, 1300)))
    items = [item for piece in seconds for sent in features.process(piece) for item in sent.items]
    assert items == features_of(beats, DETECTORS).items


def test_unix_time_gives_the_same_features():
    times_s = sinus_times(250).round(3)
    early, late = (rows_of(beats_of(times_s, shift_s=s), DETECTORS) for s in (0, 1_800_000_000))
    assert late[-1].values == pytest.approx(early[-1].values, rel=1e-4)


@pytest.mark.parametrize("quality", [Quality.UNUSABLE, Quality.LEAD_OFF, Quality.MISSING])
def test_no_window_spans_a_second_that_cannot_be_trusted(quality):
    rows = rows_of(beats_of(sinus_times(420), odd_seconds={200: (quality,)}), DETECTORS)
    after = [row for row in rows if row.time_s >= 200]
    assert after[0].time_s > 202
    assert min(row.time_s for row in after if "csi_30" in row.values) > 225
    assert min(row.time_s for row in after if "self_entropy" in row.values) > 285
    assert min(row.time_s for row in after if "sdnn_ms" in row.values) > 381


def test_no_window_spans_a_pause():
    times_s = sinus_times(150)
    rows = rows_of(beats_of(times_s[(times_s < 100) | (times_s > 104)]), ["csi"])
    assert not [row for row in rows if 100 < row.time_s < 125 and "csi_30" in row.values]


def test_a_metronome_has_no_ratios_rather_than_infinite_ones():
    values = rows_of(beats_of(np.arange(300) * 0.75), DETECTORS)[-1].values
    assert values["sdnn_ms"] == 0
    assert not values.keys() & {"csi_30", "lf_hf", "self_entropy"}


@given(st.lists(st.sampled_from([0.001, 0.2, 0.4, 0.8, 0.81, 1.6, 2.9]), min_size=1, max_size=7))
def test_any_rhythm_gives_finite_features(pattern):
    rows = rows_of(beats_of(np.cumsum(pattern * (300 // len(pattern))), shapes=True), DETECTORS)
    assert all(math.isfinite(value) for row in rows for value in row.values.values())


def test_saved_state_stays_small_at_the_highest_rate():
    features = FeatureStage()
    features.process(beats_of(sinus_times(400, rest_bpm=280), shapes=True, belt=True))
    assert len(features.save()) < 50_000


def test_beats_that_come_with_no_seconds_do_not_pile_up():
    features = FeatureStage(["ictal"])
    (found,) = features.process(Beats(999.0, [Beat(float(i), float(i)) for i in range(999)]))
    assert len(found.items) > 900


def test_seconds_and_the_end_are_passed_on(whole):
    seconds = [item for item in BEATS.items if isinstance(item, Second)]
    assert [item for item in whole.items if isinstance(item, Second)] == seconds
    assert whole.through_s == BEATS.through_s
    assert FeatureStage().process(StreamEnd(9.0, "rpeak")) == [StreamEnd(9.0, "features")]


def test_a_fault_in_an_advisory_feature_is_reported_and_spares_the_heart_rate(monkeypatch):
    monkeypatch.setattr(stage, "add_variability", lambda window, values: 1 / 0)
    features, fault = FeatureStage().process(BEATS)
    assert isinstance(fault, Fault)
    rows = [item for item in features.items if isinstance(item, FeatureRow)]
    assert rows[5:] == rows_of(BEATS, ["ictal"])[5:]


def test_nothing_is_compiled_after_the_warm_up():
    modules = (complexity, information, lorenz, respiration, variability)
    kernels = [f for module in modules for f in vars(module).values() if isinstance(f, Dispatcher)]
    warm_up()
    before = [len(kernel.signatures) for kernel in kernels]
    whole_numbers = [Beat(i, i, respiration=i % 4) for i in range(400)]
    for beats in (
        BEATS,
        beats_of(TIMES_S),
        beats_of(TIMES_S, belt=True),
        Beats(400, whole_numbers),
    ):
        features = FeatureStage()
        for piece in pieces(beats, [0, 1, 150, 250]):
            features.restore(features.save())
            assert not any(isinstance(found, Fault) for found in features.process(piece))
    assert [len(kernel.signatures) for kernel in kernels] == before
