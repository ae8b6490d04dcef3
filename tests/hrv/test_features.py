"""Each feature against an implementation that shares no code with it."""

import warnings

import numpy as np
import pytest
from scipy import integrate, interpolate, signal, stats

from tests.support.heartbeats import beats_of, rise, rows_of, sinus_times

with warnings.catch_warnings(action="ignore"):
    import neurokit2
    from statsmodels.regression.linear_model import yule_walker


@pytest.fixture(scope="module")
def last():
    """The last row that has every feature, and the times and lengths of the intervals up to it."""
    times_s = sinus_times(300, rise(230, by_bpm=10)).round(4)
    rows = rows_of(beats_of(times_s), ["csi", "mspc", "svm"])
    row = [row for row in rows if "sample_entropy_60s" in row.values][-1]
    times_s = times_s[times_s <= row.time_s]
    return row.values, times_s[1:], np.diff(times_s) * 1000


def reference(function, rr_ms):
    with warnings.catch_warnings(action="ignore"):
        return function({"RRI": rr_ms, "RRI_Time": np.cumsum(rr_ms) / 1000}).iloc[0]


@pytest.mark.parametrize("beats", [30, 50, 100])
def test_lorenz_indices_match_neurokit(last, beats):
    values, _, rr_ms = last
    expected = reference(neurokit2.hrv_nonlinear, rr_ms[-beats:])
    assert values[f"csi_{beats}"] == pytest.approx(expected.HRV_CSI)
    assert values[f"modified_csi_{beats}"] == pytest.approx(expected.HRV_CSI_Modified)
    assert values[f"cvi_{beats}"] == pytest.approx(expected.HRV_CVI)


def test_the_slope_form_matches_scipy_and_neurokit(last):
    values, times_s, rr_ms = last
    filtered = signal.medfilt(rr_ms, 7)[-103:-3]
    slope = stats.linregress(times_s[-100:], 60000 / filtered).slope
    modified = reference(neurokit2.hrv_nonlinear, filtered).HRV_CSI_Modified
    assert values["modified_csi_slope_100"] == pytest.approx(modified * abs(slope))


def test_time_domain_features_match_neurokit(last):
    values, times_s, rr_ms = last
    window = rr_ms[times_s > times_s[-1] - 180]
    expected = reference(neurokit2.hrv_time, window)
    assert values["mean_nn_ms"] == pytest.approx(expected.HRV_MeanNN)
    assert values["sdnn_ms"] == pytest.approx(expected.HRV_SDNN)
    assert values["total_power_ms2"] == pytest.approx(expected.HRV_SDNN**2)
    assert values["rmssd_ms"] == pytest.approx(expected.HRV_RMSSD)
    assert values["nn50"] == round(expected.HRV_pNN50 * len(window) / 100) > 0


def resampled(times_s, rr_ms, rate_hz):
    inside = times_s > times_s[-1] - 180
    spline = interpolate.CubicSpline(times_s[inside], rr_ms[inside], bc_type="natural")
    grid_s = times_s[-1] - np.arange(180 * rate_hz)[::-1] / rate_hz
    return spline(np.maximum(grid_s, times_s[inside][0]))


def test_the_autoregressive_bands_match_statsmodels(last):
    values, times_s, rr_ms = last
    with warnings.catch_warnings(action="ignore"):
        coefficients = yule_walker(resampled(times_s, rr_ms, 1), 10, method="mle")[0]

    def power(low_hz, high_hz):
        hertz = np.linspace(low_hz, high_hz, 20001)
        response = signal.freqz(1, [1, *-coefficients], hertz, fs=1)[1]
        return integrate.trapezoid(np.abs(response) ** 2, hertz)

    low, high, total = power(0.04, 0.15), power(0.15, 0.4), power(0, 0.5)
    assert values["lf_fraction"] == pytest.approx(low / total, rel=1e-4)
    assert values["hf_fraction"] == pytest.approx(high / total, rel=1e-4)
    assert values["lf_hf"] == pytest.approx(low / high, rel=1e-4)


def test_the_one_minute_features_match_neurokit(last):
    values, times_s, rr_ms = last
    window = rr_ms[times_s > times_s[-1] - 60]
    linear = reference(neurokit2.hrv_time, window)
    nonlinear = reference(neurokit2.hrv_nonlinear, window)
    assert values["sdnn_60s_ms"] == pytest.approx(linear.HRV_SDNN)
    assert values["rmssd_60s_ms"] == pytest.approx(linear.HRV_RMSSD)
    assert values["csi_60s"] == pytest.approx(nonlinear.HRV_CSI)
    assert values["cvi_60s"] == pytest.approx(nonlinear.HRV_CVI)
    assert values["sample_entropy_60s"] == pytest.approx(nonlinear.HRV_SampEn)


def test_the_fft_bands_hold_the_power_of_two_sine_waves():
    times_s = [0.0]
    while (now_s := times_s[-1]) < 220:
        waves = 0.04 * np.sin(2 * np.pi * 0.1 * now_s) + 0.02 * np.sin(2 * np.pi * 0.25 * now_s)
        times_s.append(now_s + 0.6 + waves)
    values = [r for r in rows_of(beats_of(times_s), ["svm"]) if "lf_ms2" in r.values][-1].values
    assert values["lf_ms2"] == pytest.approx(40**2 / 2, rel=0.05)
    assert values["hf_ms2"] == pytest.approx(20**2 / 2, rel=0.1)


def test_no_successive_difference_is_taken_across_a_removed_beat():
    rr_s = [0.80, 0.81] * 80 + [0.5, 1.2] + [0.91, 0.90] * 50
    values = rows_of(beats_of(np.cumsum(rr_s)), ["mspc"])[-1].values
    assert values["rmssd_ms"] == pytest.approx(10)
    assert values["nn50"] == 0
