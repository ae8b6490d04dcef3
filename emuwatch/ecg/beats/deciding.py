"""Settle each pending candidate in time, and report the beats."""

import numpy as np

from emuwatch.ecg.beats.rhythm import REFRACTORY, best_sequence, follow, score_sequences
from emuwatch.ecg.beats.templates import learn
from emuwatch.ecg.compiled import inner
from emuwatch.ecg.contact.electrodes import FAINT_MV, could_be_the_heart, note_beat
from emuwatch.ecg.filtering.conditioning import SMOOTHING_DELAY
from emuwatch.ecg.filtering.pacemaker import learn_peak
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.filtering.stimulator import note_beat_under
from emuwatch.ecg.layout import (
    BAND_DELAY,
    FRAME,
    HISTORY,
    LONGEST_INTERVAL,
    LOOK_AHEAD,
    PLAIN,
    SHAPE_POINTS,
    SMOOTH_TICKS,
    Array,
    Record,
)
from emuwatch.ecg.ventricular.waves import follow_sinus, keep_resting_beat
from emuwatch.messages.signal import BeatKind

_NORMAL, _ECTOPIC, _PACED, _IRREGULAR = (
    list(BeatKind).index(kind)
    for kind in (BeatKind.NORMAL, BeatKind.ECTOPIC, BeatKind.PACED, BeatKind.IRREGULAR)
)
_SHORTEST_WAIT = 12
"""Even a plain beat waits this long, for a better candidate on the same complex."""
_LONGEST_WAIT = 340
_WAIT_IN_A_PAUSE = 100
"""Asystole must be reported promptly, and there is no rhythm left to wait for."""
_LOST = 0.35
"""With less trust than this, the sequence may be one that noise happens to make."""


@inner
def _chance(odds: float) -> float:
    return float(1 / (1 + np.exp(-odds)))


@inner
def _kind(s: Record, node: Record) -> int:
    if node.odds[2] > 0:
        return _PACED
    if node.odds[1] > 0 and (node.slot != s.usual or node.fit < 0.9):
        return _ECTOPIC
    if s.interval and node.latest <= LONGEST_INTERVAL:
        ratio = node.latest / s.interval
        makes_up = s.latest < 0.85 * s.interval and ratio > 1
        new_rate = 0.88 < node.latest / s.latest < 1.14
        if not (0.8 < ratio < 1.3 or makes_up or new_rate):
            return _IRREGULAR
    return _NORMAL


@inner
def _fill_shape(s: Record, position: float, shape: Array) -> None:
    """The complex every 8 ms, less the line through the signal just before and just after it."""
    at, part = int(position), position - int(position)
    before = after = 0.0
    for lag in range(18, 24):
        before += s.smooth[at - lag] / 6
        after += s.smooth[at + lag] / 6
    for point in range(SHAPE_POINTS):
        lag = 2 * point - SHAPE_POINTS + 2
        value = (1 - part) * s.smooth[at + lag] + part * s.smooth[at + lag + 1]
        shape[point] = value - before - (after - before) * (lag + 20.5) / 41


@inner
def _trust_with(s: Record, first: int, last: int) -> float:
    """Trust in the sequence, going by the beats before `first` and the pending ones after it."""
    total, count = 3.0 * s.trust, 3.0
    while last >= first:
        total, count = total + _chance(s.nodes[last].odds[0]), count + 1
        last = s.nodes[last].before
    return float(total / count)


@inner
def _credible(s: Record, node: Record, trust: float) -> bool:
    """Whether to report a beat of the best sequence. Even pure noise has a best sequence."""
    if not could_be_the_heart(s, node):
        return False
    if node.height < FAINT_MV:  # taken only in a run of plain ones, where the gain must be low
        return bool(trust > 0.9 or (node.odds[0] > PLAIN and s.height < 4 * node.height))
    return bool(trust > _LOST or (node.odds[0] > 1.5 and node.clarity > 2.5))


@inner
def _take(s: Record, scratch: Record, events: Array, node: Record, confidence: float) -> None:
    offset = node.offset - SMOOTHING_DELAY
    tick = node.tick + int(np.floor(offset))
    second = s.seconds[max(tick // TICKS_PER_S, s.next_second) % len(s.seconds)]
    if confidence and tick >= s.next_second * TICKS_PER_S:
        event = events[scratch.events]
        scratch.events += 1
        event.is_beat, event.tick, event.known_tick = True, tick, s.tick
        event.fraction, event.confidence = offset - np.floor(offset), confidence
        event.label = _kind(s, node)
        _fill_shape(s, SMOOTH_TICKS - (s.tick - node.tick) + float(node.offset), event.shape[:])
        second.beats += 1
        second.confidence += confidence
        s.last_reported_tick, scratch.taken = tick, confidence
        note_beat(s, confidence)
        note_beat_under(s, node)
        for frame in range(-1, 3):
            s.history[((tick - s.start_tick) // FRAME + frame) % HISTORY].near_beat = True
        if node.odds[0] > (1.0 if not s.height else 2.0 if s.trust > 0.5 else 3.0):
            learn(s, node, node.latest < 0.88 * s.interval)
            keep_resting_beat(s, node)
            learn_peak(s, node)
    else:
        second.withheld += 1
    follow_sinus(s, node)
    in_a_row = node.odds[0] > 1 and node.latest <= LONGEST_INTERVAL
    s.plain_run = min(s.plain_run + 1, 100) if in_a_row else node.odds[0] > 1
    follow(s, node)
    s.trust += 0.2 * (_chance(node.odds[0]) - s.trust)


@inner
def _drop_through(s: Record, tick: int, doubted_before: int) -> None:
    kept = 0
    for index in range(s.pending):
        node = s.nodes[index]
        if node.tick > tick:
            s.nodes[kept] = node
            kept += 1
        elif node.tick < doubted_before and node.odds[0] > -2:
            second = s.seconds[max(node.tick // TICKS_PER_S, s.next_second) % len(s.seconds)]
            second.doubt = max(second.doubt, node.height)
            s.clutter += 1
    s.pending = kept


@inner
def decide(s: Record, scratch: Record, events: Array, changed: bool) -> None:
    """Take or drop every candidate that is plain or that can wait no longer."""
    frontier, nothing = s.tick - BAND_DELAY - LOOK_AHEAD, np.int64(-1)
    if frontier - s.last_tick > 2 * LONGEST_INTERVAL:
        s.interval = 0
    if frontier - s.last_tick > max(2 * s.interval, TICKS_PER_S):
        s.trust = max(0.96 * s.trust, 0.01)
    scratch.taken = 0
    s.clutter = max(0.98 * s.clutter, 1e-3)
    while s.pending:
        if changed:
            score_sequences(s, nothing)
        changed = True
        last, score = best_sequence(s, frontier)
        first, plain, index = last, False, last
        while index >= 0:
            node = s.nodes[index]
            plain |= node.odds[0] > PLAIN and frontier - node.tick >= _SHORTEST_WAIT
            first, index = index, node.before
        oldest = s.nodes[0].tick
        paused = oldest - s.last_reported_tick > LONGEST_INTERVAL
        due = frontier - (_WAIT_IN_A_PAUSE if paused else _LONGEST_WAIT)
        if first >= 0 and (plain or s.nodes[first].tick <= due):
            node = s.nodes[first]
            confidence, trust = _chance(node.odds[0]), _trust_with(s, first, last)
            if not _credible(s, node, trust):
                confidence = 0.0
            elif node.odds[0] <= PLAIN:
                score_sequences(s, first)
                margin = score - best_sequence(s, frontier)[1]
                score_sequences(s, nothing)
                confidence = _chance(margin) * min(1.0, 0.3 + max(trust, confidence - 0.2))
            _take(s, scratch, events, node, confidence)
            _drop_through(s, s.last_tick + REFRACTORY - 1, s.last_tick - REFRACTORY)
        elif oldest <= due:
            _drop_through(s, due, due + 1)
        else:
            break
