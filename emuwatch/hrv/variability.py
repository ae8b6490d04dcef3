"""The eight heart-rate variability features of Fujiwara et al., IEEE TBME 63:1321, 2016.

Deviations: only normal intervals count, and the spline bridges removed ones. The paper leaves the
AR estimator open; this is Yule-Walker. LF and HF are shares of the AR spectrum's own total.
"""

import math

import numpy as np

from emuwatch.hrv.compiled import compiled, inner
from emuwatch.hrv.window import JOINED, LEAST_KEPT, RR, TIME, Floats, Window

WINDOW_S = 180
AR_ORDER = 10
LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)


def _band_weights(low_hz: float, high_hz: float) -> Floats:
    """What each lag of a 1 Hz series' autocorrelation adds to its power in a band."""
    lags = np.arange(2048)
    weights = 4 * (high_hz * np.sinc(2 * high_hz * lags) - low_hz * np.sinc(2 * low_hz * lags))
    weights[0] /= 2
    return np.asarray(weights)


_BANDS = np.stack([_band_weights(*LF_HZ), _band_weights(*HF_HZ)])


@compiled
def time_domain(rows: Floats) -> tuple[float, float, float, float, float]:
    """The sum (ms), the variance (ms²), RMSSD (ms), NN50 and the number of neighbouring pairs."""
    total = squares = differences = over_50 = pairs = 0.0
    for i in range(len(rows)):
        total += rows[i, RR]
    for i in range(len(rows)):
        squares += (rows[i, RR] - total / len(rows)) * (rows[i, RR] - total / len(rows))
        if i and rows[i, JOINED]:
            difference = rows[i, RR] - rows[i - 1, RR]
            differences += difference * difference
            pairs += 1.0
            if abs(difference) > 50.001:  # Exactly 50 ms is common, and must not round upwards.
                over_50 += 1.0
    return total, squares / (len(rows) - 1), math.sqrt(differences / pairs), over_50, pairs


@compiled
def resample(rows: Floats, count: int | np.int64, step_s: float) -> Floats:
    """`count` points of a natural cubic spline, ending at the last interval, less their mean."""
    size = len(rows)
    curve, factor, series = np.empty(size), np.empty(size), np.empty(count)
    # `curve` is a sixth of the second derivative.
    right = slope = last_factor = last_curve = 0.0
    for i in range(size - 1):
        left, right = right, rows[i + 1, TIME] - rows[i, TIME]
        slope_before, slope = slope, (rows[i + 1, RR] - rows[i, RR]) / right
        if i:
            pivot = 2.0 * (left + right) - left * last_factor
            last_factor = right / pivot
            last_curve = (slope - slope_before - left * last_curve) / pivot
        factor[i], curve[i] = last_factor, last_curve
    curve[size - 1] = last_curve = 0.0
    for i in range(size - 2, 0, -1):
        curve[i] = last_curve = curve[i] - factor[i] * last_curve
    i, total, first_s, last_s = 0, 0.0, rows[0, TIME], rows[size - 1, TIME]
    for k in range(count):
        at_s = max(last_s - (count - 1 - k) * step_s, first_s)
        while i < size - 2 and rows[i + 1, TIME] < at_s:
            i += 1
        span = rows[i + 1, TIME] - rows[i, TIME]
        b = (at_s - rows[i, TIME]) / span
        a = 1.0 - b
        bow = (a * a * a - a) * curve[i] + (b * b * b - b) * curve[i + 1]
        series[k] = a * rows[i, RR] + b * rows[i + 1, RR] + bow * span * span
        total += series[k]
    for k in range(count):
        series[k] -= total / count
    return series


@inner
def _autoregressive_shares(rows: Floats) -> tuple[float, float]:
    """The AR spectrum's share of power in two bands; zeros for a constant series.

    The bands are integrated through the model's autocorrelation, so no narrow peak can fall
    between the points of a frequency grid.
    """
    series = resample(rows, np.int64(WINDOW_S), 1.0)  # a literal would be compiled for afresh
    r = np.empty(_BANDS.shape[1])
    for lag in range(AR_ORDER + 1):
        total = 0.0
        for i in range(WINDOW_S - lag):
            total += series[i + lag] * series[i]
        r[lag] = total
    if r[0] < 1e-6:
        return 0.0, 0.0
    a, previous, error = np.empty(AR_ORDER + 1), np.empty(AR_ORDER + 1), r[0]
    for order in range(1, AR_ORDER + 1):  # Levinson-Durbin
        reflection = r[order]
        for j in range(1, order):
            previous[j] = a[j]
            reflection -= a[j] * r[order - j]
        a[order] = reflection / error
        for j in range(1, order):
            a[j] = previous[j] - a[order] * previous[order - j]
        error *= 1.0 - a[order] * a[order]
    low = high = 0.0
    faded = 0
    for lag in range(len(r)):
        if lag > AR_ORDER:
            total = 0.0
            for j in range(AR_ORDER, 0, -1):
                total += a[j] * r[lag - j]
            r[lag] = total
        low += _BANDS[0, lag] * r[lag]
        high += _BANDS[1, lag] * r[lag]
        faded = faded + 1 if abs(r[lag]) < 1e-6 * r[0] else 0
        if faded > AR_ORDER:
            break
    return low / r[0], high / r[0]


@compiled
def _both_domains(rows: Floats) -> tuple[float, float, float, float, float, float]:
    """The mean, variance, RMSSD, NN50 and two shares; a mean of 0 if too much was removed."""
    total_ms, variance, rmssd, nn50, pairs = time_domain(rows)
    if total_ms < LEAST_KEPT * 1000 * WINDOW_S or not pairs:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    low, high = _autoregressive_shares(rows)
    return total_ms / len(rows), variance, rmssd, nn50, low, high


def add_variability(window: Window, values: dict[str, float]) -> None:
    rows = window.last_seconds(WINDOW_S)
    if rows is None:
        return
    mean_ms, variance, rmssd, nn50, low, high = _both_domains(rows)
    if not mean_ms:
        return
    values["mean_nn_ms"] = mean_ms
    values["sdnn_ms"] = math.sqrt(variance)
    values["rmssd_ms"] = rmssd
    values["total_power_ms2"] = variance
    values["nn50"] = nn50
    if low > 0.0 and high > 0.0:
        values["lf_fraction"] = low
        values["hf_fraction"] = high
        values["lf_hf"] = low / high
