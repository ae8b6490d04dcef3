"""Cardiorespiratory information dynamics.

Varon et al., "Transient behavior of cardiorespiratory interactions towards the onset of epileptic
seizures". X is respiration at each beat and Y the R-R series.

Deviations: each window is high-passed by itself, forwards and backwards, taking its beats as evenly
spaced. The paper leaves the estimator open: a vector autoregression is fitted by Yule-Walker, its
order chosen by AIC, and the covariances are that model's own. So a past of one series alone can be
as long as it needs to be. No lagged product is taken across a removed beat.
"""

import math

import numpy as np

from emuwatch.hrv.compiled import compiled, inner
from emuwatch.hrv.window import JOINED, LEAST_KEPT, RR, TIME, Floats

HIGH_PASS_HZ = 0.05
HIGHEST_ORDER = 8
LAGS = 16
_RIDGE = 1e-9

Measures = tuple[float, float, float, float, float]
"""Self, transfer, cross and conditional self entropy, and predictive information, in nats."""


@compiled
def high_pass(series: Floats, cycles_per_beat: float) -> Floats:
    """A second-order Butterworth filter, run both ways, each from its steady state."""
    k = math.tan(math.pi * cycles_per_beat)
    gain = 1.0 / (1.0 + math.sqrt(2.0) * k + k * k)
    a1, a2 = 2.0 * (k * k - 1.0) * gain, (1.0 - math.sqrt(2.0) * k + k * k) * gain
    size = len(series)
    out = np.empty(size)
    for i in range(size):
        out[i] = series[i]
    for backwards in range(2):
        x1 = x2 = out[backwards * (size - 1)]
        y1 = y2 = 0.0
        for step in range(size):
            i = size - 1 - step if backwards else step
            y = gain * (out[i] - 2.0 * x1 + x2) - a2 * y2 - a1 * y1
            x2, x1, y2, y1 = x1, out[i], y1, y
            out[i] = y
    return out


@inner
def _factorise(matrix: Floats) -> None:
    """Cholesky, in place in the lower triangle.

    Squared, a diagonal entry is its variable's variance given all that come before it.
    """
    for j in range(len(matrix)):  # By columns, whose entries need not wait for each other.
        for i in range(j, len(matrix)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(rest, _RIDGE)) if i == j else rest / matrix[j, j]


@inner
def _centred(series: Floats) -> Floats:
    total, out = 0.0, np.empty(len(series))
    for i in range(len(series)):
        total += series[i]
    for i in range(len(series)):
        out[i] = series[i] - total / len(series)
    return out


@inner
def _correlations(x: Floats, y: Floats, joined: Floats) -> Floats:
    """r[k, a, b] pairs series a with series b k beats earlier. A constant is made white noise."""
    size = len(y)
    r, runs = np.empty((LAGS + 1, 2, 2)), np.empty(size)
    run = 0.0
    for i in range(size):
        runs[i] = run = run + 1.0 if i and joined[i] else 0.0
    x, y = _centred(x), _centred(y)
    for k in range(HIGHEST_ORDER + 1):
        xx = xy = yx = yy = 0.0
        later_x, later_y, later_runs = x[k:], y[k:], runs[k:]
        for i in range(size - k):
            counts = 1.0 if later_runs[i] >= k else 0.0
            xx += counts * later_x[i] * x[i]
            xy += counts * later_x[i] * y[i]
            yx += counts * later_y[i] * x[i]
            yy += counts * later_y[i] * y[i]
        r[k, 0, 0], r[k, 0, 1], r[k, 1, 0], r[k, 1, 1] = xx, xy, yx, yy
    scale = (math.sqrt(r[0, 0, 0]), math.sqrt(r[0, 1, 1]))
    for k in range(HIGHEST_ORDER + 1):
        for a in range(2):
            for b in range(2):
                product = scale[a] * scale[b]
                r[k, a, b] = r[k, a, b] / product if product > 0.0 else 0.0
    r[0, 0, 0] = r[0, 1, 1] = 1.0
    return r


@inner
def _fit(r: Floats, size: int, parameters_per_lag: int) -> float:
    """Continue `r` as the best model would. Returns Y's variance given both pasts."""
    now = 2 * HIGHEST_ORDER  # The pasts come first, newest first, then the two presents.
    m = np.empty((now + 2, now + 2))
    for i in range(now + 2):
        for j in range(i + 1):
            lag = (i // 2 + 1 if i < now else 0) - (j // 2 + 1 if j < now else 0)
            m[i, j] = r[lag, j % 2, i % 2] if lag >= 0 else r[-lag, i % 2, j % 2]
    _factorise(m)
    xx, xy, yy = 1.0, r[0, 0, 1], 1.0
    order, least, variance = 1, math.inf, 1.0
    for j in range(now):
        xx -= m[now, j] * m[now, j]
        xy -= m[now, j] * m[now + 1, j]
        yy -= m[now + 1, j] * m[now + 1, j]
        if j % 2:
            aic = size * math.log(max(xx * yy - xy * xy, _RIDGE)) + parameters_per_lag * (j + 1)
            if aic < least:
                order, least, variance = j // 2 + 1, aic, max(yy, _RIDGE)
    for target in range(now, now + 2):  # Back-substitution turns these rows into coefficients.
        for j in range(2 * order - 1, -1, -1):
            for k in range(j + 1, 2 * order):
                m[target, j] -= m[k, j] * m[target, k]
            m[target, j] /= m[j, j]
    for k in range(order + 1, LAGS + 1):
        for a in range(2):
            for b in range(2):
                total = 0.0
                for j in range(2 * order):
                    total += m[now + a, j] * r[k - 1 - j // 2, j % 2, b]
                r[k, a, b] = total
    return variance


@inner
def _variance_given(r: Floats, series: np.int64) -> float:
    """Y's variance given the past of one series alone.

    Levinson's recursion gives what is new in each earlier value. Those parts are uncorrelated, so
    each explains a share of its own.
    """
    a, error, variance = np.zeros(LAGS), 1.0, 1.0
    a[0] = 1.0
    for order in range(LAGS):
        if order:
            reflection = 0.0
            for j in range(order):
                reflection -= a[j] * r[order - j, series, series]
            reflection /= error
            for j in range(order // 2 + 1):
                near, far = a[j], a[order - j]
                a[j], a[order - j] = near + reflection * far, far + reflection * near
            error *= 1.0 - reflection * reflection
            if error < _RIDGE:
                break
        shared = 0.0
        for j in range(order + 1):
            shared += a[j] * r[order + 1 - j, 1, series]
        variance -= shared * shared / error
    return variance


@compiled
def information_dynamics(x: Floats, y: Floats, joined: Floats) -> Measures:
    """An empty `x` is no respiration, which leaves self entropy alone."""
    r = _correlations(x if len(x) else np.zeros(len(y)), y, joined)
    left = _fit(r, len(y), 4 if len(x) else 1)
    both = -0.5 * math.log(left)
    if not len(x):
        return both, 0.0, 0.0, both, both
    own = -0.5 * math.log(max(_variance_given(r, np.int64(1)), left))
    cross = -0.5 * math.log(max(_variance_given(r, np.int64(0)), left))
    return own, both - own, cross, both - cross, both


@compiled
def cutoff_of(rows: Floats) -> float:
    """The high-pass frequency in cycles a beat; 0 if too much was removed, or nothing varies."""
    kept_ms, varies = 0.0, False
    for i in range(1, len(rows)):
        kept_ms += rows[i, RR]
        varies |= rows[i, RR] != rows[0, RR]
    if not varies or kept_ms < LEAST_KEPT * 1000.0 * (rows[-1, TIME] - rows[0, TIME]):
        return 0.0
    return HIGH_PASS_HZ * kept_ms / 1000.0 / (len(rows) - 1)


@compiled
def filtered_dynamics(
    breath: Floats, other_breath: Floats, rows: Floats, cutoff: float
) -> tuple[Measures, Measures]:
    """The same of a window's intervals and each measure of breathing, once all are high-passed.

    With no other breath, the first's measures stand for both.
    """
    rr_ms, joined = np.empty(len(rows)), np.empty(len(rows))
    for i in range(len(rows)):
        rr_ms[i], joined[i] = rows[i, RR], rows[i, JOINED]
    y = high_pass(rr_ms, cutoff)
    first = information_dynamics(high_pass(breath, cutoff) if len(breath) else breath, y, joined)
    if not len(other_breath):
        return first, first
    return first, information_dynamics(high_pass(other_breath, cutoff), y, joined)
