import pytest
from scipy.stats import chi2

from emuwatch.evaluation.comparison import Minutes, compare
from emuwatch.messages.analysis import FeatureRow


def recording(at_onset, elsewhere):
    minutes = Minutes([(2000, 2100)])
    for time_s in range(4000):
        near = at_onset if abs(time_s - 2000) <= 30 else 99.0
        value = near if 1100 < time_s < 3000 else elsewhere
        minutes.add(FeatureRow(time_s, time_s, {"self_entropy": value}))
    return minutes.pairs()


def test_the_minute_around_onset_is_compared_with_one_far_from_any_seizure():
    (found,) = compare([recording(10.0 + i, float(i)) for i in range(5)])
    assert (found.seizures, found.median_at_onset, found.median_seizure_free) == (5, 12, 2)
    assert found.p_value == pytest.approx(chi2.sf(12 / 110 * (15**2 + 40**2) / 5 - 33, 1))


def test_one_seizure_gives_no_p_value():
    assert compare([recording(1.0, 0.0)])[0].p_value is None
