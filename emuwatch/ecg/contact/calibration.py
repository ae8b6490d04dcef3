"""Recognise an amplifier's calibration signal: a square wave or a sine, down to 50 µV.

Both are told by an exactness that no heart has. They are looked for in the latest 1.2 s of the
smoothed signal, once a second.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.layout import CALIBRATION_TICKS, SMOOTH_TICKS, Array, Record
from emuwatch.ecg.vectors import TINY, largest

_WINDOW = CALIBRATION_TICKS
_EVERY_FRAMES = 8
_MARGIN = 8
_SMALLEST_EDGE_MV, _LARGEST_EDGE_MV = 0.025, 2.5
"""A larger edge is a rail, or a wave that is clipped there."""
_EDGE_NOISE_MV = 0.006
_EDGE_TICKS = 4
"""The filters spread an edge this far to each side."""
_SHORTEST_PULSE = 20
"""Two edges nearer than this, with quiet around them, may be the sides of a P wave."""
_BEAT_TICKS = 100
"""An edge this near to a beat is part of it, clipped by the amplifier."""
_LONGEST_HALF_PERIOD = 550
"""That of a square wave of 0.25 Hz, and a little more."""
_SMALLEST_SINE_MV, _NOISE_MV = 0.012, 0.003
"""Both are RMS."""
_SLOWEST_SINE_HZ = 0.8
"""Breathing can sway the baseline of a stopped heart as evenly as a slower one does."""
_FLUTTER_HZ, _FLUTTER_MV = (2.1, 7.5), 0.053
"""A sine of this rate and over 0.15 mV from peak to peak may be flutter, however pure it is."""


@inner
def _find_edges(s: Record, slopes: Array) -> tuple[int, int, float]:
    """If the window is nothing but like edges that go up and down in turn: how many there are, and
    the tick and signed size of the last. Otherwise none."""
    smooth = s.smooth[SMOOTH_TICKS - _WINDOW - 2 * _MARGIN :]
    later, earlier = smooth[_MARGIN + 2 :], smooth[_MARGIN - 3 :]
    for i in range(_WINDOW):
        slopes[i] = later[i] - earlier[i]
    top = largest(slopes)
    count, last, size, shortest = 0, 0, 0.0, _WINDOW
    at = 0 if _SMALLEST_EDGE_MV < top < _LARGEST_EDGE_MV else _WINDOW
    while at < _WINDOW:
        if abs(slopes[at]) > 0.4 * top:  # more than AC coupling makes a level sag
            peak = at
            for near in range(at, min(at + _EDGE_TICKS + 1, _WINDOW)):
                peak = near if abs(slopes[near]) > abs(slopes[peak]) else peak
            at = peak + _EDGE_TICKS
            if _EDGE_TICKS <= peak < _WINDOW - _EDGE_TICKS:
                stays = (smooth[peak + 2 * _MARGIN] - smooth[peak]) / slopes[peak]
                smaller = abs(slopes[peak]) < 0.92 * top - _EDGE_NOISE_MV
                if smaller or slopes[peak] * size > 0 or stays < 0.55:
                    return 0, 0, 0.0
                shortest = min(shortest, peak - last) if count else shortest
                count, last, size = count + 1, peak, float(slopes[peak])
        at += 1
    if shortest < _SHORTEST_PULSE and count * (shortest + 4) < _WINDOW - 2 * _SHORTEST_PULSE:
        return 0, 0, 0.0
    return count, s.tick - _WINDOW - _MARGIN + last, size


@inner
def _sine_fit(smooth: Array, lag: np.int64) -> tuple[float, float, bool]:
    """In a sine, the mean of the values `lag` to each side is the middle one times a cosine.

    Return that cosine, the RMS of the signal, and whether nothing but noise is left over.
    """
    before, middle, after = smooth, smooth[lag:], smooth[2 * lag :]
    count = len(after)
    own = shared = sides = float(TINY)
    for i in range(count):
        mean = 0.5 * (before[i] + after[i])
        own, shared, sides = own + middle[i] ** 2, shared + middle[i] * mean, sides + mean**2
    cosine = shared / own
    left = (sides - cosine * shared) / (0.5 + cosine**2)
    return cosine, np.sqrt(own / count), left < 0.002 * own + count * _NOISE_MV**2


@inner
def _is_sine(s: Record) -> bool:
    smooth = s.smooth[SMOOTH_TICKS - _WINDOW :]
    cosine, size_mv, pure = _sine_fit(smooth, np.int64(11))
    if not pure or size_mv < _SMALLEST_SINE_MV:
        return False
    hertz = np.arccos(min(max(cosine, -1.0), 1.0)) * TICKS_PER_S / (2 * np.pi * 11)
    if _FLUTTER_HZ[0] < hertz < _FLUTTER_HZ[1] and size_mv > _FLUTTER_MV:
        return False
    cosine, _, pure = _sine_fit(smooth, np.int64(53))
    slow = hertz < 2 and cosine > np.cos(2 * np.pi * _SLOWEST_SINE_HZ * 53 / TICKS_PER_S)
    return bool(pure and not slow and _sine_fit(smooth, np.int64(29))[2])


@inner
def is_calibrating(s: Record) -> bool:
    return bool(s.calibrated and s.tick < s.calibrating_tick)


@inner
def may_be_calibrating(s: Record) -> bool:
    """Whether such a signal is suspected, or the second to be judged holds a lone square edge."""
    if abs(s.edge_tick - s.last_reported_tick) < _BEAT_TICKS:
        return False
    return bool(s.tick < s.calibrating_tick or s.edge_tick // TICKS_PER_S == s.next_second)


@inner
def follow_calibration(s: Record, scratch: Record) -> None:
    """One edge may be an electrode's pop. Two that match, or a sine, are suspected, and a signal
    that then goes on is beyond doubt."""
    if s.frames % _EVERY_FRAMES:
        return
    count, tick, size = _find_edges(s, scratch.slopes[:])
    new = count > 0 and tick > s.edge_tick + _EDGE_TICKS
    opposite = abs(size + s.edge_mv) < 0.08 * abs(size) + _EDGE_NOISE_MV
    answers = opposite and tick - s.edge_tick < _LONGEST_HALF_PERIOD
    if new:
        s.edge_tick, s.edge_mv = tick, size
    beatless = s.tick - s.last_reported_tick > _WINDOW
    if (new and (count > 1 or answers)) or (beatless and _is_sine(s)):
        s.calibrated = s.tick < s.calibrating_tick
        s.calibrating_tick = s.tick + _LONGEST_HALF_PERIOD
