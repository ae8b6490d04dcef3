"""Recognise a stimulator's pulse train, and take it out before anything else sees the frame.

No heart repeats itself eight or more times a second. What does is a stimulator if it is made of
brief pulses, and otherwise a tone: an impedance check or a calibration signal.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import FRAME, HISTORY, RAW_TICKS, Array, Record
from emuwatch.ecg.vectors import TINY, block_power, filter_of, largest, peak_of, unknown, vertex

_NEW = RAW_TICKS - FRAME
_SHORTEST_LAG = 15
"""Every period of 31 ticks or less has a multiple from here to there."""
_STARTS, _STOPS, _STEADY = 0.65, 0.4, 0.8
"""Levels of the autocorrelation."""
_BLUNT = 0.45
"""Noise makes a sine look spiky, so what repeats less surely must be sharper than this."""
_SLIGHT = 0.03
"""Edges smaller than this share of the QRS disturb nothing, and are left alone."""
_UNSURE = 0.8
"""Sampling catches each pulse at another point, so its height is known only to this share."""
_correlate, _best_lag = filter_of(FRAME, FRAME), peak_of(FRAME - _SHORTEST_LAG)


@inner
def _take_frame(s: Record) -> float:
    """Move `raw`, `edges` and `repeats` on, and return the mean square of the new edges."""
    raw, edges = s.raw, s.edges
    if not raw[RAW_TICKS - 1] and not raw[0]:  # nothing came before, so there was no step either
        level = s.waiting[0] if s.waiting[0] == s.waiting[0] else np.float32(0)
        for i in range(RAW_TICKS):
            raw[i] = level
    for i in range(_NEW):
        raw[i] = raw[i + FRAME]
    missing = 0
    for i in range(unknown(FRAME)):
        raw[_NEW + i] = s.waiting[i]
        missing += np.isnan(s.waiting[i])
    if missing:
        for at in range(_NEW, RAW_TICKS):
            if np.isnan(raw[at]):
                raw[at] = raw[at - 1]
    for i in range(FRAME):  # differences over 4 and 5 ticks cancel 60 and 50 Hz
        at = _NEW + i
        edges[i] = edges[FRAME + i]
        edges[FRAME + i] = (raw[at] - raw[at - 4]) - (raw[at - 5] - raw[at - 9])
    return float(block_power(edges[FRAME:]) + block_power(edges[FRAME + 16 :])) / 2


@inner
def _follow_repeats(s: Record, scratch: Record, power: float) -> None:
    """Each frame counts the same, so that a QRS complex does not outweigh small pulses."""
    edges, lags = s.edges, scratch.lags
    _correlate(edges[:], edges[FRAME:], lags[:])
    before = (block_power(edges[:]) + block_power(edges[16:])) / 2
    scale = np.float32(0.2 / (FRAME * max(power, 0.5 * before) + 1e-18))
    for i in range(unknown(FRAME)):
        s.repeats[i] = np.float32(0.8) * s.repeats[i] + scale * lags[i] + np.float32(1e-12)


@inner
def _between(signal: Array, position: float) -> float:
    """Cubic interpolation."""
    at = int(position)
    part = position - at
    a, b, c, d = signal[at - 1], signal[at], signal[at + 1], signal[at + 2]
    bend = 2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)
    return float(b + 0.5 * part * (c - a + part * bend))


@inner
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@inner
def _expect_pulses(s: Record, scratch: Record, lag: float) -> float:
    """Put what five earlier cycles agree on into `scratch.pulses`, and return its bluntness.

    That covers the frame and a tick to each side. A QRS is in too few of the cycles to show.
    """
    raw, centred, pulses = s.raw, scratch.centred[:], scratch.pulses
    half = int((lag - 1) / 2)
    outer, total = (lag - 1) / 2 - half, 0.0
    for i in range(2 * half + 1):
        total += raw[i + 1]
    for at in range(half + 1, RAW_TICKS - half - 1):
        ends = raw[at - half - 1] + raw[at + half + 1]
        centred[at] = raw[at] - (total + outer * ends) / lag
        total += raw[at + half + 1] - raw[at - half]
    for at in range(RAW_TICKS - half - 1, RAW_TICKS):
        centred[at] = 0
    for i in range(FRAME + 2):
        at = _NEW - 1 + i
        pulses[i] = _median_of_five(
            _between(centred, at - lag),
            _between(centred, at - 2 * lag),
            _between(centred, at - 3 * lag),
            _between(centred, at - 4 * lag),
            _between(centred, at - 5 * lag),
        )
    count, level, spread = round(lag), np.float32(0), np.float32(np.inf)
    for i in range(count):  # the median is the value nearest to all the others
        distance = np.float32(0)
        for j in range(count):
            distance += abs(pulses[j] - pulses[i])
        if distance < spread:
            level, spread = pulses[i], distance
    for i in range(FRAME + 2):
        pulses[i] -= level
    return float(spread / (count * largest(pulses[:]) + TINY))


@inner
def _subtract(s: Record, scratch: Record, top: float) -> None:
    """Take the expected pulses off, and bridge what is left of each as far as it is in doubt."""
    pulses, rest, doubt = scratch.pulses, scratch.filtered[:FRAME], scratch.filtered[FRAME:]
    for i in range(FRAME):
        rest[i] = s.raw[_NEW + i] - pulses[i + 1]
        near = max(abs(pulses[i]), abs(pulses[i + 1]), abs(pulses[i + 2]))
        doubt[i] = _UNSURE * near if near > 0.3 * top else 0.0
    value = s.cleaned
    for i in range(FRAME):
        clear = i
        while clear < FRAME and doubt[clear]:
            clear += 1
        if clear < FRAME:
            value += (rest[clear] - value) / (clear - i + 1)
        value = min(max(value, rest[i] - doubt[i]), rest[i] + doubt[i])
        if not np.isnan(s.waiting[i]):
            s.waiting[i] = value
    s.cleaned = value


@inner
def note_beat_under(s: Record, node: Record) -> None:
    """A test signal takes the place of the patient, so what has a heart under it is none."""
    if s.repeating and node.tick > s.repeating_tick and node.usual_fit > 0.9 and node.odds[0] > 1:
        s.over_beats = 0.5 * s.height < node.height


@inner
def remove_pulses(s: Record, scratch: Record) -> None:
    """Clean the frame in `waiting`, and mark it if it holds a tone."""
    power = _take_frame(s)
    _follow_repeats(s, scratch, power)
    repeats = s.repeats
    best = 1 + _best_lag(repeats[1:])
    mains = max(repeats[FRAME - 4], repeats[FRAME - 5]) > 0.7 * repeats[best]
    slight = power < (_SLIGHT * s.height) ** 2
    was_repeating = s.repeating
    s.repeating = repeats[best] > (_STOPS if was_repeating else _STARTS) and not (mains or slight)
    marks = s.marks[s.frames % HISTORY]
    marks.tone, marks.pulses = False, 0
    if not s.repeating:
        s.repeating_tick, s.over_beats = s.tick, False
    else:
        lag = FRAME - best - vertex(repeats[best - 1], repeats[best], repeats[best + 1])
        bluntness = _expect_pulses(s, scratch, lag)
        s.bluntness += (0.3 if was_repeating else 1.0) * (bluntness - s.bluntness)
        if s.bluntness < _BLUNT * min(repeats[best] / _STEADY, 1.0) ** 2:
            marks.pulses = largest(scratch.pulses[:])
            _subtract(s, scratch, marks.pulses)
            return
        if s.over_beats and repeats[best] > _STEADY:  # slow sampling has left pulses as a tone
            marks.pulses = largest(scratch.pulses[:])
            _subtract(s, scratch, np.inf)
            return
        marks.tone = repeats[best] > _STEADY and power > (0.1 * s.height) ** 2
    s.cleaned = s.raw[RAW_TICKS - 1]
