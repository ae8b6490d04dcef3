"""The plain rule that `ictal` has to beat. It learns nothing and sees no ECG.

The rate is the median of all beats over 10 s, unless their quartiles are too far apart. The rule
fires when three quarters of the last seconds are well over the median of the 150 s that ended a
minute ago.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PLAIN_RULES = {"Plain, 40 bpm": (40, 30, 0.3), "Plain, 35 bpm": (35, 20, 0.15)}
"""The rise in bpm, the seconds over which it must hold, and the most spread of the quartiles."""
_MOST_BEATS = 48


def plain_alarms(times_s: np.ndarray, duration_s: float, name: str) -> list[tuple[float, float]]:
    rise_bpm, hold_s, spread = PLAIN_RULES[name]
    now_s = np.arange(1.0, duration_s + 1)
    first, end = np.searchsorted(times_s[1:], [now_s - 10, now_s])
    beats = first[:, None] + np.arange(_MOST_BEATS)
    bpm = np.where(beats < end[:, None], (60 / np.diff(times_s)).take(beats, mode="clip"), np.nan)
    lower, rate, upper = _quantiles(bpm, (0.25, 0.5, 0.75), least=4)
    rate[upper - lower > spread * rate] = np.nan
    before = sliding_window_view(np.r_[np.full(209, np.nan), rate], 150)[: len(rate)]
    (rest,) = _quantiles(before, (0.5,), least=30)
    firing = np.convolve(rate > rest + rise_bpm, np.ones(hold_s))[: len(rate)] >= 0.75 * hold_s
    edges_s = (np.flatnonzero(np.diff(firing, prepend=False, append=False)) + 1.0).tolist()
    return list(zip(edges_s[::2], edges_s[1::2], strict=True))


def _quantiles(rows: np.ndarray, fractions: tuple[float, ...], least: int) -> list[np.ndarray]:
    """Of the numbers in each row; NaN where there are fewer than `least`."""
    ordered, known = np.sort(rows), np.isfinite(rows).sum(axis=1)
    picked = (ordered[np.arange(len(rows)), (each * known).astype(int)] for each in fractions)
    return [np.where(known >= least, values, np.nan) for values in picked]
