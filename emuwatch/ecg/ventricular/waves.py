"""Describe each frame of the waveform, beside the patient's resting beat, whatever the gain."""

import numpy as np

from emuwatch.ecg.compiled import inlined, inner
from emuwatch.ecg.layout import (
    BAND_TICKS,
    FRAME,
    HISTORY,
    LONGEST_INTERVAL,
    MATCH,
    MUSCLE,
    OUTPUTS,
    QRS,
    SAME_SHAPE,
    SMOOTH_TICKS,
    SPAN,
    WAVE_BACKLOG,
    Record,
)
from emuwatch.ecg.vectors import TINY, largest, onward, peak_of, slide_span, span_product, unknown

# The inputs start with the last two frames of the smoothed signal, at every other tick.
_SIZES = FRAME
_POWERS = _SIZES + 3
_FITS = _POWERS + MUSCLE + 1
_RESTING = _FITS + 6
_BEATS = _RESTING + 4
_FAULTS = _BEATS + 7

_SCALE_FRAMES = 12
_RESTING_INTERVAL = 155
"""A new usual beat at a rate under 97 bpm is no tachycardia, so it becomes the resting beat."""
_FIRST_SINUS_INTERVAL, _FASTEST_SINUS = 145.0, 78
_SINUS_STEP = 0.85
"""The sinus node shortens no interval to less than this share of the last few."""
_peak_in_half = peak_of(FRAME // 2)


@inlined
def _log(ratio: float) -> np.float32:
    """A quarter of log2, bounded. The bits of a float, read as an integer, are nearly its log."""
    bounded = min(max(np.float32(ratio), np.float32(2**-16)), np.float32(2**8))
    bits = np.float32(bounded).view(np.int32)
    return np.float32(np.float32(bits) * np.float32(2**-25) - np.float32(31.75))


@inner
def keep_resting_beat(s: Record, node: Record) -> None:
    """Follow the usual beat, unless it has just given way to another shape at a fast rate."""
    usual, interval = s.slots[s.usual], node.interval
    if node.slot != s.usual or usual.beats < 3 or not 0 < interval <= LONGEST_INTERVAL:
        return
    size = np.sqrt(usual.energy) + TINY
    alike = span_product(usual.qrs[:], s.resting[:]) > 0.85 * size
    energy = s.usual_energy
    sharpness = _log(energy[2] / (energy[0] + TINY)), _log(energy[3] / (energy[1] + TINY))
    sharper = sharpness[0] + sharpness[1] >= s.resting_sharpness[0] + s.resting_sharpness[1]
    slow = min(interval, node.latest) > min(_RESTING_INTERVAL, 1.2 * s.resting_interval)
    if not (alike or slow or sharper):
        return
    if slow or not alike:
        s.resting_interval = interval
    for i in range(SPAN):
        s.resting[i] = usual.qrs[i] / size
    s.resting_size = size
    s.resting_sharpness[0], s.resting_sharpness[1] = sharpness


@inner
def follow_sinus(s: Record, node: Record) -> None:
    """Count the resting beats in a row whose rate has come from rest by small steps.

    A ventricular tachycardia starts with a jump in rate and a change of shape. The first beats of a
    stream count as rest up to about 120 bpm.
    """
    usual, expected = s.slots[s.usual], s.sinus_interval or _FIRST_SINUS_INTERVAL
    alike = span_product(usual.qrs[:], s.resting[:]) > 0.95 * np.sqrt(usual.energy)
    least_fit = SAME_SHAPE if s.sinus_beats > 3 else 0.95  # at speed, the T wave runs into it
    own = alike and node.slot == s.usual and node.fit > least_fit
    if own and max(_SINUS_STEP * expected, _FASTEST_SINUS) < node.latest <= LONGEST_INTERVAL:
        s.sinus_interval = expected + 0.5 * (min(node.latest, 1.2 * expected) - expected)
        s.sinus_beats = min(s.sinus_beats + 1, 100)
    else:
        s.sinus_beats = 0


@inner
def _describe_outline(s: Record) -> float:
    """Fill in the outline and its size, and return the largest swing of the last 1.5 s."""
    inputs, smooth = s.wave_inputs[s.frames % WAVE_BACKLOG], s.smooth[SMOOTH_TICKS - 2 * FRAME :]
    mean, points = np.float32(0), unknown(FRAME)
    for i in range(points):
        inputs[i] = smooth[2 * i] + smooth[2 * i + 1]
        mean += inputs[i] / np.float32(FRAME)
    for i in range(points):
        inputs[i] -= mean
    swing = scale = s.marks[(s.frames - 1) % HISTORY].swing = largest(inputs[:points]) / 2
    for age in range(1, min(_SCALE_FRAMES, s.frames)):
        scale = max(scale, s.marks[(s.frames - 1 - age) % HISTORY].swing)
    scale += np.float32(1e-12)
    gain = np.float32(1.2 / (swing + 0.2 * scale))
    for i in range(points):
        inputs[i] *= gain
    inputs[_SIZES] = 1 + 2 * _log(swing / scale)
    inputs[_SIZES + 1] = min(max(mean / scale, -3.0), 3.0)
    inputs[_SIZES + 2] = 2 * _log(3 * scale / s.resting_size) if s.resting_size else 0.0
    return float(scale)


@inner
def _describe_fits(s: Record, scratch: Record) -> None:
    """In each half of the frame, how much there is of the resting beat and of the usual one."""
    inputs, lags, first = (
        s.wave_inputs[s.frames % WAVE_BACKLOG],
        scratch.lags,
        BAND_TICKS - FRAME - SPAN,
    )
    slide_span(s.bands[QRS, first:], s.resting[:], lags[:])
    for half in range(2):
        best = 16 * half + _peak_in_half(onward(lags[:], 16 * half))
        matches = onward(s.bands[MATCH], first + SPAN // 2 + 16 * half)
        top, match = lags[best], max(matches[_peak_in_half(matches)], np.float32(0))
        here = onward(s.bands[QRS], first + best)
        fit = max(top, 0.0) / (np.sqrt(span_product(here, here)) + TINY)
        inputs[_FITS + 3 * half] = -_log(1.02 - min(fit, 1.0)) * 2
        inputs[_FITS + 3 * half + 1] = min(max(top, 0.0) / (s.resting_size + TINY), 3.0)
        if fit > 0.95 and 0.7 < inputs[_FITS + 3 * half + 1] < 1.4:
            s.resting_frame = s.frames
        inputs[_FITS + 3 * half + 2] = min(match, 3.0)


@inner
def describe_frame(s: Record, scratch: Record) -> None:
    """Fill the frame's row of `wave_inputs`, once the frame's candidates have been judged."""
    inputs, scale = s.wave_inputs[s.frames % WAVE_BACKLOG], _describe_outline(s)
    powers, newest = s.history[(s.frames - 2) % HISTORY].power, (s.frames - 1) % HISTORY
    for row in range(MUSCLE + 1):
        inputs[_POWERS + row] = 2 + _log(powers[row] / scale**2)
    _describe_fits(s, scratch)
    known = s.resting_size > 0
    inputs[_RESTING] = known
    inputs[_RESTING + 1] = 4 * _log(min(s.resting_interval, 200.0) / 150) if known else 0.0
    inputs[_RESTING + 2] = 2 * s.resting_sharpness[0]
    inputs[_RESTING + 3] = 2 * s.resting_sharpness[1]
    found = scratch.best_odds[0] > -5
    ectopic = scratch.best_odds[1] > 0 and scratch.best_fit < 0.95
    if scratch.best_odds[0] > -2 and (ectopic or s.frames - s.resting_frame > 1):
        s.strange_frame = s.frames
    for output in range(OUTPUTS):
        odds = min(max(scratch.best_odds[output], -5.0), 7.0)
        inputs[_BEATS + output] = (odds + 5) / 6 if found else 0.0
    inputs[_BEATS + 3] = scratch.best_fit if found else 0.0
    inputs[_BEATS + 4] = scratch.best_place if found else 0.0
    inputs[_BEATS + 5], inputs[_BEATS + 6] = scratch.taken, s.trust
    inputs[_FAULTS] = (s.history[newest].constant + s.history[newest].missing) / FRAME
    inputs[_FAULTS + 1] = min(s.marks[(s.frames - 2) % HISTORY].step / scale, 2.0)
