"""Small loops of fixed length, which the compiler turns into vector instructions."""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import FRAME, SPAN, Array

TINY = np.float32(1e-30)


@inner
def correlate(signal: Array, taps: Array, sums: Array) -> None:
    """Add to each of a frame of `sums` the product of `taps` with the signal from there on."""
    for first in range(0, len(taps), 8):
        w, x = taps[first:], signal[first:]
        w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
        for i in range(FRAME):
            sums[i] += (w0 * x[i] + w1 * x[i + 1] + w2 * x[i + 2] + w3 * x[i + 3]) + (
                w4 * x[i + 4] + w5 * x[i + 5] + w6 * x[i + 6] + w7 * x[i + 7]
            )


@inner
def span_product(first: Array, second: Array) -> np.float32:
    total = np.float32(0)
    for i in range(SPAN):
        total += first[i] * second[i]
    return total


@inner
def block_power(signal: Array) -> np.float32:
    """The mean square of the first 16 ticks."""
    total = np.float32(0)
    for i in range(16):
        total += signal[i] * signal[i]
    return total * np.float32(1 / 16)


@inner
def largest(signal: Array) -> np.float32:
    """The largest magnitude. Magnitudes sort as their bits do, and integer maxima vectorise."""
    top = np.int32(0)
    for i in range(len(signal)):
        top = max(top, np.int32(np.float32(signal[i]).view(np.int32) & 0x7FFFFFFF))
    return np.int32(top).view(np.float32)


@inner
def vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three neighbouring points turns, relative to the middle one."""
    bend = before - 2 * at + after
    return min(max(0.5 * (before - after) / bend, -1.0), 1.0) if bend else 0.0
