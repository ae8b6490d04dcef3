"""Part of a spectrum, which costs less than a call for all of it."""

import math

import numpy as np

from emuwatch.hrv.compiled import compiled
from emuwatch.hrv.window import Floats


def tunings(first: int, end: int, points: int) -> Floats:
    """Chooses the bins from `first` up to `end`, of a Fourier transform of that many points."""
    return np.asarray(2.0 * np.cos(2.0 * math.pi * np.arange(first, end) / points))


@compiled
def powers(series: Floats, taper: Floats, tuned: Floats) -> Floats:
    """The tapered series' squared magnitude in each bin, by Goertzel's recursion."""
    last, before = np.zeros(len(tuned)), np.zeros(len(tuned))
    for i in range(-(len(series) % 2), len(series), 2):  # A leading zero changes no power.
        one, next_one = series[i] * taper[i] if i >= 0 else 0.0, series[i + 1] * taper[i + 1]
        for k in range(len(tuned)):
            before[k] = one - before[k] + tuned[k] * last[k]
            last[k] = next_one - last[k] + tuned[k] * before[k]
    for k in range(len(tuned)):
        last[k] = last[k] * last[k] + before[k] * before[k] - tuned[k] * last[k] * before[k]
    return last
