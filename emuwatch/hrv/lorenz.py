"""Lorenz-plot indices.

Jeppesen et al., "Using Lorenz plot and Cardiac Sympathetic Index of heart rate variability for
detecting seizures for patients with epilepsy", and Seizure 24:1, 2015.

Deviations: a window holds normal intervals only, and a point is plotted only for two that are
neighbours. The slope form's median filter trails, so that it needs no later beat.
"""

import math

import numpy as np

from emuwatch.hrv.catalogue import LORENZ_BEATS
from emuwatch.hrv.compiled import compiled, inner
from emuwatch.hrv.window import JOINED, LEAST_KEPT, RR, TIME, Floats, Window

MEDIAN_BEATS = 7
SLOPE_BEATS = 100
_FLAT_MS = 1e-3
_NAMES = [(f"csi_{n}", f"modified_csi_{n}", f"cvi_{n}") for n in LORENZ_BEATS]

Indices = tuple[float, float, float]
"""CSI, modified CSI and CVI; zeros if they have no value."""


@compiled
def lorenz_axes(rows: Floats, first: int | np.int64, end: int) -> tuple[float, float]:
    """The plot's length L = 4 SD2 and width T = 4 SD1 in ms; zeros if they have no value."""
    pairs = 0
    across = across_squared = along = along_squared = kept_ms = 0.0
    centre = 2.0 * rows[first, RR]
    for i in range(first + 1, end):
        kept_ms += rows[i, RR]
        if rows[i, JOINED]:
            difference = rows[i, RR] - rows[i - 1, RR]
            total = rows[i, RR] + rows[i - 1, RR] - centre
            pairs += 1
            across += difference
            across_squared += difference * difference
            along += total
            along_squared += total * total
    if pairs < 3 or kept_ms < LEAST_KEPT * 1000.0 * (rows[end - 1, TIME] - rows[first, TIME]):
        return 0.0, 0.0
    length = math.sqrt(8.0 * max(along_squared - along * along / pairs, 0.0) / (pairs - 1))
    width = math.sqrt(8.0 * max(across_squared - across * across / pairs, 0.0) / (pairs - 1))
    if length < _FLAT_MS or width < _FLAT_MS:
        return 0.0, 0.0
    return length, width


@inner
def _slope_form(rows: Floats, end: int) -> float:
    """Modified CSI of median-filtered intervals, times the heart rate's slope in bpm/s; or -1."""
    filtered = np.empty((SLOPE_BEATS, 3))
    ordered = np.empty((MEDIAN_BEATS, SLOPE_BEATS))
    recent_ms = rows[end - SLOPE_BEATS - MEDIAN_BEATS + 1 : end, RR].copy()
    for j in range(MEDIAN_BEATS):  # An insertion sort of every beat's last few, side by side.
        newest, shifted = ordered[j], recent_ms[j:]
        for i in range(SLOPE_BEATS):
            newest[i] = shifted[i]
        for k in range(j):
            placed = ordered[k]
            for i in range(SLOPE_BEATS):
                one, other = placed[i], newest[i]
                placed[i] = one if one < other else other
                newest[i] = other if one < other else one
    time = time_squared = rate = product = 0.0
    for i in range(SLOPE_BEATS):
        row = end - SLOPE_BEATS + i
        at_s = rows[row, TIME] - rows[end - 1, TIME]
        filtered[i, TIME] = at_s
        filtered[i, RR] = ordered[MEDIAN_BEATS // 2, i]
        filtered[i, JOINED] = rows[row, JOINED]
        bpm = 60000.0 / filtered[i, RR]
        time += at_s
        time_squared += at_s * at_s
        rate += bpm
        product += at_s * bpm
    length, width = lorenz_axes(filtered, np.int64(0), len(filtered))
    if width == 0.0:
        return -1.0
    slope = (SLOPE_BEATS * product - time * rate) / (SLOPE_BEATS * time_squared - time * time)
    return length * length / width * abs(slope)


@inner
def _indices(rows: Floats, end: int, beats: int) -> Indices:
    length, width = lorenz_axes(rows, end - beats, end) if end >= beats else (0.0, 0.0)
    if not width:
        return 0.0, 0.0, 0.0
    return length / width, length * length / width, math.log10(length * width)


@compiled
def _every_index(rows: Floats, end: int) -> tuple[tuple[Indices, Indices, Indices], float]:
    """Those of each window, and the slope form. One call costs less than four."""
    short, middle, long = LORENZ_BEATS
    each = _indices(rows, end, short), _indices(rows, end, middle), _indices(rows, end, long)
    return each, _slope_form(rows, end) if end >= SLOPE_BEATS + MEDIAN_BEATS - 1 else -1.0


def add_short_csi(window: Window, values: dict[str, float]) -> None:
    """The one index that `ictal` needs."""
    if window.size >= 30:
        length, width = lorenz_axes(window.rows, window.size - 30, window.size)
        if width:
            values["csi_30"] = length / width


def add_lorenz_indices(window: Window, values: dict[str, float]) -> None:
    each, value = _every_index(window.rows, window.size)
    for (csi, modified_csi, cvi), found in zip(_NAMES, each, strict=False):
        if found[0]:
            values[csi], values[modified_csi], values[cvi] = found
    if value >= 0.0:
        values["modified_csi_slope_100"] = value
