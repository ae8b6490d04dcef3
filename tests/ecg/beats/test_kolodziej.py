import numpy as np
import pytest

from emuwatch import detect_beats
from tests.ecg.signals import assert_same_beats, baseline, heart, regular

BEATS_S = regular(70, 0.6, 90)


@pytest.mark.parametrize("method", ["kolodziej", "maxima"])
@pytest.mark.parametrize(("rate", "gain"), [(250, 1), (360, -1), (100, 1000)])
def test_both_methods_find_every_clean_beat(method, rate, gain):
    assert_same_beats(detect_beats(gain * heart(BEATS_S, 90.2, rate), rate, method=method), BEATS_S)


def test_correlation_outlasts_direct_maxima_in_noise():
    ecg = heart(BEATS_S, 90)
    ecg[7500:] += baseline(60, noise_mv=3 * ecg.std())

    def errors(method):
        near = np.abs(detect_beats(ecg, 250, method=method)[:, None] - BEATS_S) < 0.012
        return np.sum(~near.any(axis=0)) + np.sum(~near.any(axis=1))

    assert errors("kolodziej") < errors("maxima") / 2


def test_loud_noise_later_on_does_not_spoil_the_template():
    ecg = heart(BEATS_S, 90)
    ecg[10_000:] += baseline(50, noise_mv=10 * ecg.std())
    found_s = detect_beats(ecg, 250, method="kolodziej")
    assert_same_beats(found_s[found_s < 38], BEATS_S[BEATS_S < 38])


def test_the_published_method_invents_beats_in_asystole_and_the_default_does_not():
    ecg = heart(BEATS_S[BEATS_S < 60], 90)
    assert np.sum(detect_beats(ecg, 250, method="kolodziej") > 61) > 10
    assert np.sum(detect_beats(ecg, 250) > 61) == 0
