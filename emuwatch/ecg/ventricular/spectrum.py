"""Find fibrillation by its line in the spectrum, where muscle hides its shape.

A fibrillating heart keeps to one rate for seconds. A convulsion spreads its power over every rate,
but for that of its jerks, and those show in the rise and fall of the muscle noise as well.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.layout import (
    BAND_TICKS,
    BANDS,
    FRAME,
    MUSCLE,
    SLOW_POINTS,
    SMOOTH_TICKS,
    SPECTRUM_BINS,
    Array,
    Record,
)
from emuwatch.ecg.vectors import accumulator, product_of

_STEP = 8
_BIN_HZ = TICKS_PER_S / _STEP / SLOW_POINTS
_FIRST_BIN = 6
"""The spectrum runs from 1.5 to 13 Hz."""
_LINE_BINS = 5
_SLOWEST, _FASTEST = (round(hertz / _BIN_HZ) - _FIRST_BIN for hertz in (2.5, 8.0))
_SINUS_HZ = 3.3
"""A racing heart makes a line of its own up to here, though none as large as its QRS."""
_CHANCE, _SLOW_CHANCE = 0.35, 0.5
"""Convulsions alone seldom keep these shares of the spectrum's power in one line. Their slow jerks
pull hardest on the electrodes."""
_CERTAIN = 0.2
"""With this much more, a line is beyond doubt."""
_LASTS = 3
_FOLLOWED = 0.6
"""With more trust than this, the beats are being followed through whatever noise there is."""
_IN_STEP = 0.3
"""With this share of its rise and fall in the same line, muscle is what makes that line."""
_BURYING = 0.4
"""The RMS of muscle noise, as a share of the QRS, under which no beat need show."""
_USUAL_QRS_MV = 0.5
_SMALLEST_MV = 0.05
"""RMS."""


def _waves() -> Array:
    """Cosines and then sines under a window, scaled so that their squares add up to power."""
    points = np.arange(SLOW_POINTS)[:, None] + 0.5
    angles = 2 * np.pi * points * (_FIRST_BIN + np.arange(SPECTRUM_BINS)) / SLOW_POINTS
    window = 2 * np.sin(np.pi * points / SLOW_POINTS) / SLOW_POINTS
    return (window * np.hstack((np.cos(angles), np.sin(angles)))).astype(np.float32)


_WAVES = _waves()
_transform, _product = accumulator(SLOW_POINTS, 2 * SPECTRUM_BINS), product_of(_STEP)
_MEAN = np.full(_STEP, 1 / _STEP, np.float32)


@inner
def keep_slow_waves(s: Record) -> None:
    """Add the frame to the last four seconds of the signal, and of the muscle's power."""
    for point in range(FRAME // _STEP):
        at, back = (s.frames * (FRAME // _STEP) + point) % SLOW_POINTS, FRAME - _STEP * point
        fast, faster = s.bands[BANDS - 1, BAND_TICKS - back :], s.bands[MUSCLE, BAND_TICKS - back :]
        s.slow[0, at] = _product(s.smooth[SMOOTH_TICKS - back :], 0.0, _MEAN)
        s.slow[1, at] = np.sqrt((_product(fast, 0.0, fast) + _product(faster, 0.0, faster)) / _STEP)


@inner
def _analyse(s: Record, scratch: Record, ring: Array) -> tuple[float, float]:
    """Fill `scratch.spectrum`, and return the mean of the ring and the sum of that spectrum."""
    points, spectrum = scratch.slopes[:SLOW_POINTS], scratch.spectrum
    mean, total = np.float32(0), np.float32(0)
    for i in range(SLOW_POINTS):
        points[i] = ring[((s.frames + 1) * (FRAME // _STEP) + i) % SLOW_POINTS]
        mean += points[i] / np.float32(SLOW_POINTS)
    for i in range(SLOW_POINTS):
        points[i] -= mean
    for i in range(2 * SPECTRUM_BINS):
        spectrum[i] = 0
    _transform(_WAVES, points, spectrum[:])
    for i in range(SPECTRUM_BINS):
        spectrum[i] = spectrum[i] ** 2 + spectrum[SPECTRUM_BINS + i] ** 2
        total += spectrum[i]
    return float(mean), float(total) + 1e-30


@inner
def _line(scratch: Record, middle: int | np.int64) -> float:
    total = 0.0
    for i in range(middle - _LINE_BINS // 2, middle + _LINE_BINS // 2 + 1):
        total += scratch.spectrum[i]
    return total


@inner
def _weigh_line(s: Record, scratch: Record) -> tuple[float, bool, bool]:
    """How far the strongest line stands out, from 0 to 1. Then whether it is faster than a sinus
    rhythm, and whether it lies under muscle. One that the muscle keeps time with is none."""
    height = s.height or _USUAL_QRS_MV
    _, total = _analyse(s, scratch, s.slow[0])
    best, power = np.int64(_SLOWEST), 0.0
    for middle in range(_SLOWEST, _FASTEST + 1):
        line = _line(scratch, middle)
        if line > power:
            best, power = np.int64(middle), line
    fast = bool((best + _FIRST_BIN) * _BIN_HZ > _SINUS_HZ)
    excess = power / total - (_CHANCE if fast else _SLOW_CHANCE)
    if excess < 0 or power < (_SMALLEST_MV if fast else 0.5 * height) ** 2:
        return 0.0, False, False
    muscle, swing = _analyse(s, scratch, s.slow[1])
    buried = muscle > _BURYING * height
    if buried and _line(scratch, best) > _IN_STEP * swing:
        return 0.0, False, False
    return min(excess / _CERTAIN, 1.0), fast, buried


@inner
def fibrillation_by_line(s: Record, scratch: Record, ventricular: bool) -> float:
    """How surely the last four seconds are fibrillation, from 0 to 1.

    A tremor makes a line too. So it counts only where the waveform looks `ventricular`, or where it
    has lasted under muscle that would hide the QRS that gives a tremor away.
    """
    if s.trust > _FOLLOWED and not ventricular:
        s.line_seconds = 0
        return 0.0
    sure, fast, buried = _weigh_line(s, scratch)
    s.line_seconds = min(max(s.line_seconds + (1 if buried and sure > 0.25 else -1), 0), _LASTS + 2)
    return sure if (ventricular and fast) or (buried and s.line_seconds >= _LASTS) else 0.0
