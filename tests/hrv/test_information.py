import numpy as np
import pytest
from scipy import signal

from emuwatch.hrv.information import high_pass, information_dynamics

MEASURES = (
    "self_entropy",
    "transfer_entropy",
    "cross_entropy",
    "conditional_self_entropy",
    "predictive_information",
)


def measures(x, y, joined):
    return dict(zip(MEASURES, information_dynamics(x, y, joined), strict=True))


def process(own, drive, lag=1, size=200_000):
    """X is white, and Y[n] = own Y[n-1] + drive X[n-lag] + white noise."""
    x, noise = np.random.default_rng(0).normal(size=(2, size))
    return x, signal.lfilter([1], [1, -own], drive * np.roll(x, lag) + noise), np.ones(size)


@pytest.mark.parametrize(
    ("own", "drive", "lag"), [(0.7, 1, 1), (0.5, 2, 3), (0.6, 0, 1), (0, 1, 2)]
)
def test_the_measures_match_the_analytic_values_of_a_var_process(own, drive, lag):
    variance = (drive**2 + 1) / (1 - own**2)
    given_own, given_breath, given_both = drive**2 + 1, 1 / (1 - own**2), 1
    expected = {
        "self_entropy": variance / given_own,
        "transfer_entropy": given_own / given_both,
        "cross_entropy": variance / given_breath,
        "conditional_self_entropy": given_breath / given_both,
        "predictive_information": variance / given_both,
    }
    expected = {name: np.log(ratio) / 2 for name, ratio in expected.items()}
    assert measures(*process(own, drive, lag)) == pytest.approx(expected, abs=0.01)


def test_information_flows_one_way_only():
    x, y, joined = process(0.7, 1)
    assert measures(y, x, joined)["transfer_entropy"] < 0.001


def test_without_respiration_there_is_self_entropy_alone():
    _, y, joined = process(0.7, 1)
    found = measures(np.empty(0), y, joined)
    assert found["self_entropy"] == pytest.approx(-np.log(1 - 0.7**2) / 2, abs=0.01)
    assert found["transfer_entropy"] == found["cross_entropy"] == 0


def test_nothing_is_predicted_across_a_removed_beat():
    x, y, joined = process(0.9, 1, size=1000)
    assert measures(x, y, 0 * joined)["predictive_information"] == pytest.approx(0)


def test_the_high_pass_filter_matches_scipy():
    series = 800 + np.random.default_rng(0).normal(size=100).cumsum()
    expected = signal.filtfilt(*signal.butter(2, 0.04, "highpass", fs=1), series, padlen=0)
    assert high_pass(series, 0.04) == pytest.approx(expected, abs=1e-6)
