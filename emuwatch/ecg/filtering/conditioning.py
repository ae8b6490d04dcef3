"""Filter one frame: take out drift and mains, and split what is left into bands."""

import math

import numpy as np

from emuwatch.ecg.compiled import inlined, inner
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.layout import (
    BAND_DELAY,
    BAND_TAPS,
    BAND_TICKS,
    BANDS,
    FRAME,
    HISTORY,
    MATCH,
    MUSCLE,
    QRS,
    SMOOTH_TICKS,
    Array,
    Record,
)
from emuwatch.ecg.vectors import accumulator, block_power, even_filters_of, onward

_EDGES_HZ = (3.0, 7.0, 12.0, 19.0, 29.0, 48.0)
BAND_WIDTHS = np.diff(_EDGES_HZ).astype(np.float32)
QRS_MIX = np.array([0.5, 1.0, 1.0, 1.0, 0.0], np.float32)
SMOOTHING_DELAY = 2.25
"""Ticks by which the filters here delay the peak of a QRS complex."""
_CONSTANT_TICKS = 50
_DRIFT, _NOTCH_50, _NOTCH_60, _SMOOTH_A, _SMOOTH_B, _MUSCLE = range(6)


def _band_filters() -> Array:
    lags = np.arange(BAND_TAPS) - (BAND_TAPS // 2 - 1)
    window = np.cos(np.pi * lags / BAND_TAPS) ** 2
    low = np.array([np.sinc(2 * edge_hz * lags / TICKS_PER_S) * window for edge_hz in _EDGES_HZ])
    return np.diff(low / low.sum(axis=1, keepdims=True), axis=0).astype(np.float32)


BAND_FILTERS = _band_filters()
_REACH = BAND_TAPS // 2 - 1
_BY_LAG = BAND_FILTERS[:, _REACH:-1].T.copy()
_BY_LAG[0] /= 2
_filter_bands = even_filters_of(BANDS, _REACH, FRAME // 2, apart=BAND_TICKS)
_mix_bands = accumulator(4, FRAME, stride=BAND_TICKS)


def _section(kind: str, frequency_hz: float, quality: float = math.sqrt(0.5)) -> list[float]:
    """A second-order section by the bilinear transform, as b0, b1, b2, a1, a2."""
    angle = 2 * math.pi * frequency_hz / TICKS_PER_S
    cos, damping = math.cos(angle), math.sin(angle) / (2 * quality)
    zeros = {
        "low": [(1 - cos) / 2, 1 - cos, (1 - cos) / 2],
        "high": [(1 + cos) / 2, -1 - cos, (1 + cos) / 2],
        "notch": [1, -2 * cos, 1],
    }[kind]
    return [value / (1 + damping) for value in (*zeros, -2 * cos, 1 - damping)]


def sections(sampling_frequency: float) -> list[list[float]]:
    """The recursive filters. Below 120 samples a second, 60 Hz mains shows up as its alias."""
    return [
        _section("high", 0.7),
        _section("notch", 50, 6),
        _section("notch", min(60, sampling_frequency - 60), 6),
        _section("low", 45, 0.5412),
        _section("low", 45, 1.3066),
        _section("high", 45),
    ]


@inner
def _step(section: Array, memory: tuple[float, float], x: float) -> tuple[float, Array]:
    y = section[0] * x + memory[0]
    return y, (section[1] * x - section[3] * y + memory[1], section[2] * x - section[4] * y)


@inner
def _kept(memory: Array, values: tuple[float, float]) -> None:
    # A filter that rings down for ever reaches denormal numbers, which are very slow.
    quiet = abs(values[0]) + abs(values[1]) < 1e-13
    memory[0], memory[1] = (0.0, 0.0) if quiet else values


@inner
def _smooth(s: Record, summary: Record, muscle: Array) -> None:
    c, m = s.sections, s.memory
    drift, notch_50, notch_60 = (m[0, 0], m[0, 1]), (m[1, 0], m[1, 1]), (m[2, 0], m[2, 1])
    smooth_a, smooth_b, fast = (m[3, 0], m[3, 1]), (m[4, 0], m[4, 1]), (m[5, 0], m[5, 1])
    held, offset, run, present = s.held, s.offset, s.constant_run, s.present
    hum = left = 0.0
    missing = constant = 0
    lowest, highest = np.inf, -np.inf
    for i in range(FRAME):
        x = np.float64(s.waiting[i])
        if np.isnan(x):
            missing += 1
            present = False
        else:
            if not present:  # carry on from the level before the gap, so that there is no step
                offset += x - held
                present = True
                s.first_present_tick = min(s.first_present_tick, s.tick - FRAME + i)
            run = run + 1 if x == held else 0
            constant += run >= _CONSTANT_TICKS
            held, lowest, highest = x, min(lowest, x), max(highest, x)
        centred, drift = _step(c[_DRIFT], drift, held - offset)
        y, notch_50 = _step(c[_NOTCH_50], notch_50, centred)
        y, notch_60 = _step(c[_NOTCH_60], notch_60, y)
        hum += (centred - y) ** 2
        muscle[i], fast = _step(c[_MUSCLE], fast, y)
        y, smooth_a = _step(c[_SMOOTH_A], smooth_a, y)
        y, smooth_b = _step(c[_SMOOTH_B], smooth_b, y)
        left += y * y
        s.smooth[SMOOTH_TICKS - FRAME + i] = y
    s.held, s.offset, s.constant_run, s.present = held, offset, run, present
    for row, values in enumerate((drift, notch_50, notch_60, smooth_a, smooth_b, fast)):
        _kept(m[row], values)
    summary.hum, summary.smooth = hum / FRAME, left / FRAME
    summary.missing, summary.constant = missing, constant
    summary.lowest, summary.highest = lowest, highest


@inlined
def summarise_bands(s: Record, frame: int, first: int) -> None:
    """Sum up a frame of the bands, which starts at column `first`."""
    summary = s.history[frame % HISTORY]
    for row in range(QRS + 1):
        halves = block_power(s.bands[row, first:]) + block_power(s.bands[row, first + 16 :])
        summary.power[row] = halves / 2
    high = low = s.bands[QRS, first]
    for i in range(FRAME):
        high, low = max(high, s.bands[QRS, first + i]), min(low, s.bands[QRS, first + i])
    summary.high, summary.low = high, low


@inner
def condition_frame(s: Record) -> None:
    """Move every signal on by the frame in `waiting`."""
    for i in range(SMOOTH_TICKS - FRAME):
        s.smooth[i] = s.smooth[i + FRAME]
    rows, new = onward(s.bands[:], 0), BAND_TICKS - FRAME
    for i in range(MATCH * BAND_TICKS + new):  # all rows at once; their new ends are filled below
        rows[i] = rows[i + FRAME]
    for i in range(FRAME):
        s.bands[MUSCLE, new + i] = s.muscle_waiting[i]
    for row in range(QRS, MATCH + 1):
        for i in range(new, BAND_TICKS):
            s.bands[row, i] = 0
    summary = s.history[s.frames % HISTORY]
    _smooth(s, summary, s.muscle_waiting[:])
    summary.near_beat = False

    source = s.smooth[SMOOTH_TICKS - FRAME - BAND_DELAY - _REACH :]
    for half in range(0, FRAME, FRAME // 2):
        _filter_bands(onward(source, half), _BY_LAG, onward(s.bands[0], new + half))
    _mix_bands(s.bands[0, new:], QRS_MIX, s.bands[QRS, new:])
    # The bands run one frame behind, so they complete the summary of the frame before.
    summarise_bands(s, s.frames - 1, new)
    s.frames += 1
