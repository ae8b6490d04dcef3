"""Blank a pacemaker's spike that no QRS follows, before it can pass for a beat or for noise.

An amplifier widens a spike until it is much like an infant's R wave. What tells them apart is the
*rest*: the third of a second after the peak. A beat has its QRS or its T wave there, and a spike
only the tail of its recharge, which dies away. The patient's usual beat shows how much to expect.
"""

import numpy as np

from emuwatch.ecg.compiled import inlined, inner
from emuwatch.ecg.filtering.conditioning import summarise_bands
from emuwatch.ecg.layout import (
    BAND_DELAY,
    BAND_TICKS,
    FRAME,
    HISTORY,
    LONGEST_INTERVAL,
    MATCH,
    RAW_TICKS,
    Array,
    Record,
)
from emuwatch.ecg.vectors import index_of, onward, ranked

_WIDEST, _WIDEST_AT_FIRST = 3.9, 3.2
"""Ticks at half height: 16 ms, and 13 with no beat to go by. Most adults' R waves are wider."""
_SMALLEST_MV = 0.15
_FOOT = 0.2
"""A spike rises from a level line: nothing just before it exceeds this share of its height."""
_DEEPEST_TAIL = 0.5
"""As a share of its height. What goes deeper is an S wave."""
_REST_TICKS = 78
_NEXT_CHAMBER = 25
"""A second spike this many ticks after the first, or more, is judged by itself."""
_SHARPER = 0.7
"""A peak with less than this share of the usual peak's width is none of the patient's own."""
_OF_USUAL = 0.33
"""A beat has at least this share of the usual rest or, after such a peak, of the usual QRS."""
_AT_FIRST, _AT_FIRST_MV = 0.04, 0.075
"""With no beat to go by, this share of its own height is enough, or this much."""
_BARE, _BARE_MV = 0.5, 0.04
"""A moved lead changes the usual beat, so the first lone spike must also be bare. Its rest is under
this share of its height over its width squared, a twentieth at 13 ms, or under this much."""
_ONCE_FAILING, _FAILING_TICKS = 1.7, 650
"""For a while after a bare spike it takes more, so that a P wave does not pass for capture."""
_BLANK_BEFORE, _BLANK_AFTER = 16, 44
_NEWEST = RAW_TICKS - _REST_TICKS - 2
"""A peak before this column of `raw` has all of its rest."""


@inlined
def _sharpness(raw: Array, at: int) -> np.float32:
    return np.float32(abs(raw[at] + raw[at] - raw[at - 4] - raw[at + 4]))


@inlined
def _mean(raw: Array, at: int) -> float:
    """Over 20 ms, which takes out the mains."""
    return float(raw[at - 2] + raw[at - 1] + raw[at] + raw[at + 1] + raw[at + 2]) / 5


@inner
def _sharpest(raw: Array, first: int | np.int64, end: int | np.int64) -> int:
    """If that is the second of two like lobes, the first stands for both."""
    around, top = onward(raw, first - 4), np.int64(0)
    for i in range(end - first):
        top = max(top, ranked(_sharpness(around, i + 4), i))
    best = int(first) + index_of(top)
    level = raw[best - 8]
    lobe, against = best, 0.6 * (raw[best] - level) ** 2
    for at in range(best - 4, best - 1):
        if (level - raw[at]) * (raw[best] - level) > against:
            lobe, against = at, (level - raw[at]) * (raw[best] - level)
    return lobe


@inner
def _peak(raw: Array, at: int) -> tuple[float, float]:
    """Its signed height above the line before it, and its width at half of that."""
    level = _mean(raw, at - 9)
    height, width = raw[at] - level, 0.0
    if not height:
        return 0.0, 0.0
    for step in (-1, 1):
        inside = 1.0
        for lag in range(1, 7):
            share = (raw[at + step * lag] - level) / height
            if share <= 0.5:
                width += (inside - 0.5) / (inside - share)
                break
            inside, width = share, width + 1
    return height, width


@inner
def _is_spike(s: Record, at: int, height: float, width: float) -> bool:
    """Whether a peak is narrow, and stands alone on a level line."""
    raw = s.raw[:]
    if width > (_WIDEST if s.peak_width else _WIDEST_AT_FIRST):
        return False
    if abs(height) < 0.3 * _sharpness(raw, at):  # the foot of a larger wave
        return False
    for before in range(at - _BLANK_BEFORE, at - int(width + 1)):
        if abs(raw[before] - raw[at] + height) > _FOOT * abs(height):
            return False
    for age in range(1, 5):  # noqa: SIM110 (numba compiles no generator)
        if s.history[(s.frames - age) % HISTORY].missing:  # `raw` is level through a gap
            return False
    return True


@inner
def _end_of_rest(raw: Array, at: int, height: float) -> int:
    """It is cut short by the next spike, if the other chamber is paced too."""
    other = _sharpest(raw, at + _NEXT_CHAMBER, at + _REST_TICKS - 4)
    other_height, width = _peak(raw, other)
    if width < _WIDEST and abs(other_height) > _FOOT * abs(height):
        return other - 6
    return at + _REST_TICKS


@inner
def _rest(raw: Array, at: int, end: int, height: float, width: float) -> float:
    """The size of what follows a peak, apart from a tail on the far side that only dies away."""
    level, trough = raw[at] - height, at + int(2 * width + 2.5)
    rest, highest = 0.0, -_DEEPEST_TAIL * abs(height)
    for after in range(at + int(width + 2.5), end):
        value = (_mean(raw, after) - level) * np.sign(height)
        highest = max(highest, value) if after >= trough else highest
        rest = max(rest, value, highest - value)
    return rest


@inner
def _least_rest(s: Record, height: float, width: float) -> float:
    """What must follow a spike for it to be part of a beat like this patient's."""
    if not s.peak_width:
        return float(min(_AT_FIRST * abs(height), _AT_FIRST_MV))
    usual = s.rest_mv
    if width < _SHARPER * s.peak_width:
        usual = max(usual, s.slots[s.usual].height)
    return float(_OF_USUAL * usual)


@inner
def _blank(s: Record, first: int, end: int) -> None:
    """Zero the bands between two columns of `raw`."""
    shift = BAND_TICKS + BAND_DELAY - RAW_TICKS
    for row in range(MATCH + 1):
        for at in range(first + shift, end + shift):
            s.bands[row, at] = 0
    for age in range((BAND_TICKS - 1 - first - shift) // FRAME + 1):
        summarise_bands(s, s.frames - 2 - age, BAND_TICKS - (age + 1) * FRAME)


@inner
def blank_lone_spike(s: Record) -> None:
    """Look at the newest frame whose rest has come. Its candidates are the next to be judged."""
    raw = s.raw[:]
    at = _sharpest(raw, np.int64(_NEWEST - FRAME), np.int64(_NEWEST))
    if s.repeating or _sharpness(raw, at) < max(0.5 * s.height, 2 * _SMALLEST_MV):
        return
    height, width = _peak(raw, at)
    if not _is_spike(s, at, height, width):
        return
    end = _end_of_rest(raw, at, height)
    atrial = end < at + _REST_TICKS
    failing = s.tick < s.failing_tick
    if atrial and not failing:
        return  # no QRS is due until the next spike, and that one has been capturing
    rest, least = _rest(raw, at, end, height, width), _least_rest(s, height, width)
    bare = rest < min(least, max(_BARE / width**2 * abs(height), _BARE_MV))
    if bare or (failing and rest < _ONCE_FAILING * least):
        _blank(s, at - _BLANK_BEFORE, min(at + _BLANK_AFTER, end))
        s.spike_tick = s.tick - RAW_TICKS + at
    if bare and not atrial:
        s.failing_tick = s.tick + _FAILING_TICKS


@inner
def _follow(usual: float, value: float) -> float:
    """Quicker to fall than to rise, since too high a figure costs beats and noise adds to it."""
    if not usual:
        return value
    change = min(max(value, usual / 2), 3 * usual) - usual
    return usual + change * (0.2 if change < 0 else 0.04)


@inner
def learn_peak(s: Record, node: Record) -> None:
    """Measure the sharpest peak of a usual beat, which is its spike if it is paced."""
    raw, r_peak = s.raw[:], RAW_TICKS - (s.tick - node.tick) + int(node.offset)
    in_rhythm = node.slot == s.usual and node.latest <= LONGEST_INTERVAL
    if not in_rhythm or s.repeating or not 48 <= r_peak < _NEWEST:
        return
    at = _sharpest(raw, r_peak - 28, min(r_peak + 10, _NEWEST))
    height, width = _peak(raw, at)
    # In a fast heart the next beat would count as rest, and be missed as soon as the rate fell.
    end = min(_end_of_rest(raw, at, height), at + int(0.55 * node.latest))
    rest = _rest(raw, at, end, height, width)
    s.peak_width, s.rest_mv = _follow(s.peak_width, width), _follow(s.rest_mv, rest)
