"""Judge from the waveform whether the rhythm is ventricular, with or without beats to go by.

A causal convolutional network sees four seconds of frames, and moves on by one frame at a time.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.layout import (
    COMPLEX,
    FIBRILLATING,
    FRAME,
    HISTORY,
    WAVE_BACKLOG,
    WAVE_DELAY,
    WAVE_DILATIONS,
    WAVE_HIDDEN,
    WAVE_INPUTS,
    WAVE_WIDTH,
    WIDE,
    Array,
    Record,
)
from emuwatch.ecg.network import layer_of
from emuwatch.ecg.vectors import accumulator, product_of, rectified, sparse_accumulator, unknown
from emuwatch.ecg.ventricular.spectrum import fibrillation_by_line

_product = product_of(WAVE_WIDTH)
_first_layer = layer_of(WAVE_HIDDEN, accumulator(WAVE_INPUTS, WAVE_HIDDEN))
_mix = sparse_accumulator(WAVE_HIDDEN, WAVE_WIDTH)
_add = sparse_accumulator(WAVE_WIDTH, WAVE_WIDTH)
_FRAMES_PER_MINUTE = 60 * TICKS_PER_S / FRAME
_IN_A_RUN = 0.15
_COUNTED = 0.35
"""A complex is counted once this much of one has been seen."""
_AWAKE_FRAMES = 8
_SLOW_ENOUGH, _FASTEST_SINUS = 140, 83
"""Intervals: a beat first seen at over 107 bpm may be ventricular, and so may any at over 180."""
_RATE_BEATS = 6
_LIKELY = 0.5
_DOUBTED_RUN = 3
"""A shorter run raises nothing, and may be the start of a real one."""
_LONGEST_RUN = 999
_SLOW_SHARE = 0.002
"""With less of its power than this at 3 to 12 Hz, a wave is the baseline swaying."""
_FINEST_MV = 0.04
"""Waves that swing less than this to each side are a flat line, as they are to a defibrillator."""


@inner
def _advance(s: Record, scratch: Record, network: Record, inputs: Array) -> None:
    """Leave the last layer in `scratch.wave_now`. Each layer keeps the past that it looks at."""
    hidden, now, added = scratch.hidden[:WAVE_HIDDEN], scratch.wave_now[:], scratch.lags[:]
    s.wave_steps += 1
    width = unknown(WAVE_WIDTH)
    _first_layer(inputs, network.hidden_weights[:], network.hidden_bias[:], hidden)
    for j in range(width):
        now[j] = network.mixing_bias[j]
    weights, older = network.mixing_weights, s.wave_hidden[s.wave_steps & 1]
    _mix(weights[0], hidden, now)
    _mix(weights[1], s.wave_hidden[~s.wave_steps & 1], now)
    _mix(weights[2], older, now)
    for j in range(unknown(WAVE_HIDDEN)):
        older[j] = hidden[j]
    for j in range(width):
        now[j] = rectified(now[j])
    for block in range(len(WAVE_DILATIONS)):
        step, weights = 1 << block, network.block_weights[block]
        old = s.wave_past[2 * step + ((s.wave_steps + step) & (2 * step - 1))]
        older = s.wave_past[2 * step + (s.wave_steps & (2 * step - 1))]
        for j in range(width):
            added[j] = network.block_bias[block, j]
        _add(weights[0], now, added)
        _add(weights[1], old, added)
        _add(weights[2], older, added)
        for j in range(width):
            older[j] = now[j]
            now[j] += rectified(added[j])


@inner
def _chance(scratch: Record, network: Record, output: int) -> float:
    odds = network.output_bias[output]
    odds += _product(scratch.wave_now[:], 0.0, network.output_weights[output])
    return float(1 / (1 + np.exp(-odds))) if odds > -6 else 0.0


@inner
def _follow_run(s: Record, marks: Record, before: Record, complexes: float) -> None:
    """Count the complexes for as long as each is ventricular, and time them."""
    marks.run_beats, marks.run_bpm, earlier = before.run_beats, before.run_bpm, s.last_complex
    s.last_complex, s.run_wait = complexes, s.run_wait + 1
    if marks.wide < _IN_A_RUN:
        if before.wide < _IN_A_RUN or complexes > 0.5:
            marks.run_beats, marks.run_bpm, s.run_count = 0, 0, 0
        return
    if not s.run_count:  # its first complex may straddle two frames
        complexes = min(complexes + earlier, 1.0)
    s.run_count += complexes + 1e-3
    if s.run_count >= marks.run_beats + _COUNTED:
        late = min((s.run_count - marks.run_beats - _COUNTED) / (complexes + 1e-3), 1.0)
        if marks.run_beats:
            change = s.run_wait - late - s.run_interval
            s.run_interval += change / min(marks.run_beats, _RATE_BEATS)
            marks.run_bpm = _FRAMES_PER_MINUTE / max(s.run_interval, 1.0)
        marks.run_beats, s.run_wait = marks.run_beats + 1, late
        if marks.run_beats > _LONGEST_RUN:
            marks.run_beats, s.run_count = marks.run_beats - 1, s.run_count - 1


@inner
def _judge(s: Record, scratch: Record, network: Record, frame: int) -> None:
    """Take in the inputs that came when `frames` was this, and mark the frame that they settle."""
    _advance(s, scratch, network, s.wave_inputs[frame % WAVE_BACKLOG])
    index, swing = frame - 1 - WAVE_DELAY, 0.0
    marks, before = s.marks[index % HISTORY], s.marks[(index - 1) % HISTORY]
    for near in range(index - WAVE_DELAY, frame):
        swing = max(swing, s.marks[near % HISTORY].swing)
    if swing > _FINEST_MV:
        marks.fibrillating = _chance(scratch, network, FIBRILLATING)
        excused = marks.at_rest and before.run_beats < 3  # a run soon becomes the usual beat
        wide = 0.0 if excused else _chance(scratch, network, WIDE)
        marks.wide = max(wide, marks.fibrillating)
    _follow_run(s, marks, before, _chance(scratch, network, COMPLEX))


@inner
def judge_frame(s: Record, scratch: Record, network: Record) -> None:
    """Mark the frame that now has enough signal after it.

    The patient's resting beat is not ventricular, however wide it is. While it keeps coming the
    network has nothing to judge, and sleeps. When it fails, the network catches up from there.
    """
    marks, since = s.marks[(s.frames - 1 - WAVE_DELAY) % HISTORY], s.frames - s.resting_frame
    own = s.resting_interval > _SLOW_ENOUGH and s.interval > _FASTEST_SINUS
    marks.at_rest = own and 0 < since < 6 and s.resting_frame > s.strange_frame
    marks.fibrillating, marks.wide, marks.run_beats, marks.run_bpm = 0, 0, 0, 0
    overdue = since > min(1.3 * s.interval / FRAME + 1, WAVE_BACKLOG - 4)
    if not own or overdue or s.strange_frame == s.frames:
        s.awake_frame = s.frames + _AWAKE_FRAMES
    if s.frames > s.awake_frame:
        s.run_count = 0
        return
    first = max(s.judged_frame + 1, s.resting_frame - 3, s.frames - WAVE_BACKLOG + 1)
    for frame in range(min(first, s.frames), s.frames + 1):
        _judge(s, scratch, network, frame)
    s.judged_frame = s.frames
    if marks.wide > _IN_A_RUN:
        s.awake_frame = max(s.awake_frame, s.frames + 2)


@inner
def _is_sinus(s: Record) -> bool:
    """Whether the second holds the patient's own beats and no others, however wide they are."""
    beats = s.seconds[s.next_second % len(s.seconds)].beats
    overdue = (s.next_second + 1) * TICKS_PER_S - s.last_reported_tick > 1.3 * s.sinus_interval
    return bool(beats and s.sinus_beats > beats and not overdue)


@inner
def _forget_run(s: Record, first: int) -> None:
    s.run_count = 0
    for index in range(first, s.frames):
        s.marks[index % HISTORY].run_beats = 0


@inner
def report_rhythm(s: Record, scratch: Record, first: int, end: int, event: Record) -> None:
    """Sum up the frames of a second."""
    wide = fibrillating = bpm = in_band = power = 0.0
    beats = 0
    for index in range(first, end):
        marks = s.marks[index % HISTORY]
        wide, fibrillating = wide + marks.wide, fibrillating + marks.fibrillating
        frame = s.history[index % HISTORY]
        in_band, power = in_band + frame.power[0] + frame.power[1], power + frame.smooth
        if marks.run_beats >= max(beats, 1):
            beats, bpm = marks.run_beats, marks.run_bpm
    if _is_sinus(s):
        s.line_seconds = 0
        if beats >= _DOUBTED_RUN:
            _forget_run(s, end)
    elif in_band > _SLOW_SHARE * power:
        event.ventricular, event.fibrillation = wide / (end - first), fibrillating / (end - first)
        event.wide_beats, event.wide_bpm = beats, bpm
        line = fibrillation_by_line(s, scratch, event.ventricular > _LIKELY)
        event.fibrillation = max(event.fibrillation, line)
        event.ventricular = max(event.ventricular, line)
