"""Pick the instants that could be a beat, and put odds on each."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from emuwatch.ecg.beats.features import describe
from emuwatch.ecg.compiled import inner
from emuwatch.ecg.contact.electrodes import is_electrical
from emuwatch.ecg.layout import (
    BAND_TICKS,
    FRAME,
    INPUTS,
    LOOK_AHEAD,
    MATCH,
    NODES,
    OUTPUTS,
    QRS,
    SPAN,
    Array,
    Record,
)
from emuwatch.ecg.network import judge
from emuwatch.ecg.vectors import TINY, block_power, largest, onward, span_product, unknown

HOPELESS = -5.0
"""Log odds below which no rhythm can make a candidate a beat. So a pause is never filled in."""
_FIRST = BAND_TICKS - LOOK_AHEAD - FRAME
"""The first column of the bands that this frame looks at."""
_RACING = 5.0
_TALLEST_P_WAVE_MV = 0.3
_ROUNDING = 2e-6
"""A float32 sample resolves no detail smaller than this share of its value."""


@inner
def _peaks(s: Record) -> int:
    """A bit for each instant of the frame, set where the QRS band or the match peaks."""
    # Every instant has this stretch within reach, so it rules out most cheaply.
    reach = s.bands[QRS, BAND_TICKS - 2 * LOOK_AHEAD : BAND_TICKS - FRAME]
    least, least_match, bits = np.float32(0.15 * largest(reach)), np.float32(0.3), 0
    qrs, match = onward(s.bands[QRS], _FIRST - 1), onward(s.bands[MATCH], _FIRST - 1)
    for i in range(unknown(FRAME)):
        size, fit = abs(qrs[i + 1]), match[i + 1]
        large = (size > abs(qrs[i])) & (size >= abs(qrs[i + 2])) & (size >= least)
        alike = (fit >= least_match) & (fit > match[i]) & (fit >= match[i + 2])
        bits |= int(large | alike) << i
    return bits


@inner
def _matches_usual_beat(s: Record, at: int) -> bool:
    match = s.bands[MATCH]
    if match[at] < 0.3 or match[at] <= match[at - 1] or match[at] < match[at + 1]:
        return False
    for lag in range(2, 11):
        if match[at - lag] >= match[at] or match[at + lag] > match[at]:
            return False
    return bool(match[at] > 0.3 * largest(match[at - 30 : at + 30]))


@inner
def _stands_out(s: Record, at: int) -> bool:
    """Whether a complex of any shape peaks here, and no match nearby already stands for it."""
    qrs = s.bands[QRS]
    size = abs(qrs[at])
    if (
        size <= abs(qrs[at - 1])
        or size < abs(qrs[at + 1])
        or size < _ROUNDING * abs(s.held) + 1e-11
    ):
        return False
    if size < largest(qrs[at - 16 : at + 16]) or size < 0.15 * largest(qrs[at - 56 : at + 56]):
        return False
    if size < 0.04 * s.slots[s.usual].height and size < 0.1 * largest(qrs[at - 136 : at + 56]):
        return False
    for near in range(at - 2, at + 3):  # noqa: SIM110 (numba compiles no generator)
        if _matches_usual_beat(s, near):
            return False
    return True


@inner
def _sharpness(s: Record, at: int) -> float:
    fast, slow = block_power(s.bands[3, at - 8 :]), block_power(s.bands[1, at - 8 :])
    return float(np.sqrt(fast / (slow + TINY)))


@inner
def _races(s: Record, at: int, node: Record) -> bool:
    """Whether this is the third of three like, narrow complexes at 230 to 330 bpm.

    The network knows no heart that fast, and takes the neighbours of such a beat for noise.
    """
    qrs = s.bands[QRS]
    if node.height < 0.3 * s.height:
        return False
    if abs(largest(qrs[at - 66 : at - 44]) - node.height) > 0.3 * node.height:
        return False
    between = max(largest(qrs[at - 33 : at - 17]), largest(qrs[at + 17 : at + 33]))
    if between > 0.5 * node.height or _sharpness(s, at) < 0.4:
        return False
    here = qrs[at - SPAN // 2 :]
    best, interval = np.float32(0), 0
    for lag in range(45, 66):
        shared = span_product(here, qrs[at - SPAN // 2 - lag :])
        if shared > best:
            best, interval = shared, lag
    there = qrs[at - SPAN // 2 - interval :]
    if 2 * best < 0.85 * (span_product(here, here) + span_product(there, there)):
        return False
    since = node.tick - s.raced_tick
    if since > SPAN // 2:
        s.raced, s.raced_tick = abs(since - interval) < 10, node.tick
    return bool(s.raced)


@inner
def _p_wave_penalty(s: Record, scratch: Record, at: int, node: Record) -> float:
    """Log odds to take off a bump that is small, blunt and not the usual beat.

    The network gives fair odds between a P wave and a shrunken beat, but the two mistakes are not
    equal: one is a false alarm, and the other hides an asystole.
    """
    if s.height:
        small = node.height < 0.4 * s.height and scratch.excursion < 0.6 * s.height
        penalty = 6.0 if small and node.usual_fit < 0.85 else 0.0
    else:
        penalty = 3.0 if 0.03 < scratch.excursion < _TALLEST_P_WAVE_MV else 0.0
    return penalty * min(max((0.4 - _sharpness(s, at)) / 0.2, 0.0), 1.0)


@inner
def find_candidates(s: Record, scratch: Record, network: Record, trace: Array) -> bool:
    """Add this frame's candidates to the pending nodes, and say whether there were any."""
    added = False
    scratch.best_odds[0] = HOPELESS
    peaks = _peaks(s)
    while peaks:
        at, peaks = _FIRST + trailing_zeros(peaks), peaks & (peaks - 1)
        if s.pending == NODES or not (_matches_usual_beat(s, at) or _stands_out(s, at)):
            continue
        node = s.nodes[s.pending]
        describe(s, scratch, at, node)
        judge(network, scratch, node.odds[:])
        if scratch.traced < len(trace):
            row = trace[scratch.traced]
            row.tick, row.odds = node.tick + round(node.offset), node.odds[0]
            for i in range(INPUTS):
                row.features[i] = scratch.features[i]
            scratch.traced += 1
        node.odds[0] -= _p_wave_penalty(s, scratch, at, node)
        if _races(s, at, node) and node.odds[0] < _RACING:
            node.odds[0], node.odds[1], node.odds[2] = _RACING, -_RACING, -_RACING
        if node.odds[0] <= HOPELESS or is_electrical(s, node):
            continue
        if node.odds[0] > scratch.best_odds[0]:
            for output in range(OUTPUTS):
                scratch.best_odds[output] = node.odds[output]
            scratch.best_fit = node.usual_fit
            scratch.best_place = (BAND_TICKS - LOOK_AHEAD - at) / FRAME
        if node.tick + node.offset > s.first_present_tick + 2:
            s.pending += 1
            added = True
    return added
