"""The shapes of this patient's beats: learn them, and match the signal against them.

Each recurring shape has a slot. The one with the largest share of recent beats is the usual beat.
When a lead is moved or reversed, the new shape takes a slot and soon becomes the usual one.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.filtering.conditioning import BAND_FILTERS, BAND_WIDTHS, QRS_MIX
from emuwatch.ecg.layout import (
    BAND_TAPS,
    BAND_TICKS,
    BANDS,
    FRAME,
    HISTORY,
    MATCH,
    MATCHED_ROWS,
    SAME_SHAPE,
    SLOTS,
    SMOOTH_TICKS,
    SPAN,
    WAVE,
    Array,
    Record,
)
from emuwatch.ecg.vectors import (
    TINY,
    accumulator,
    filter_of,
    largest,
    slide_span,
    span_product,
    vertex,
)

_MIDDLE = SPAN // 2 + BAND_TAPS // 2 - 1
_MEMORY_BEATS = 24
_SHARE_RATE = 0.07
_NOISE_FRAMES = 5
_QRS_FILTER = QRS_MIX @ BAND_FILTERS
_filter_wave, _mix_matches = filter_of(BAND_TAPS, SPAN), accumulator(MATCHED_ROWS, FRAME)


@inner
def match_frame(s: Record, scratch: Record) -> None:
    """Slide the usual beat along the newest frame, each band weighted by how quiet it is."""
    if not s.slots[s.usual].beats:
        return
    first = BAND_TICKS - FRAME - SPAN // 2
    each, weights, total = scratch.matches, scratch.lags[:MATCHED_ROWS], TINY
    for band in range(BANDS):
        power = s.usual_energy[band] * np.float32(0.01) + TINY
        for age in range(_NOISE_FRAMES):
            power += s.history[(s.frames - 2 - age) % HISTORY].power[band]
        weights[band] = BAND_WIDTHS[band] / power
        total += weights[band] * s.usual_energy[band]
        slide_span(s.bands[band, first - SPAN // 2 :], s.usual_bands[band], each[band])
    for band in range(BANDS):
        weights[band] /= total
    for row in range(BANDS, MATCHED_ROWS):
        weights[row] = 0
    _mix_matches(each[:], weights, s.bands[MATCH, first:])


@inner
def _refresh(s: Record, index: int) -> None:
    """Derive from a slot's mean wave everything that matching uses."""
    slot = s.slots[index]
    _filter_wave(slot.wave[:], _QRS_FILTER[:], slot.qrs[:])
    slot.energy, slot.height = span_product(slot.qrs[:], slot.qrs[:]), largest(slot.qrs[:])
    at = _MIDDLE + int(np.rint(slot.peak))
    wave = slot.wave
    turn = at - _MIDDLE + vertex(wave[at - 1], wave[at], wave[at + 1])
    slot.peak = min(max(turn, -4.0), 4.0)
    if index == s.usual:
        for band in range(BANDS):
            _filter_wave(slot.wave[:], BAND_FILTERS[band], s.usual_bands[band])
            s.usual_energy[band] = span_product(s.usual_bands[band], s.usual_bands[band])


@inner
def _prominence(smooth: Array, at: int) -> float:
    """How far a turning point stands out from the signal to each side; 0 anywhere else."""
    if (smooth[at] - smooth[at - 1]) * (smooth[at + 1] - smooth[at]) > 0:
        return 0.0
    sides = smooth[at - 20] + smooth[at - 14] + smooth[at + 14] + smooth[at + 20]
    return float(abs(smooth[at] - sides / 4))


@inner
def r_peak_near(smooth: Array, near: int) -> int:
    """The first of the large deflections within 50 ms, whichever way it points."""
    top = 0.0
    for at in range(near - 12, near + 13):
        top = max(top, _prominence(smooth, at))
    for at in range(near - 12, near + 13):
        if _prominence(smooth, at) > 0.7 * top:
            return at
    return near


@inner
def learn(s: Record, node: Record, premature: bool) -> None:
    """Fold a beat that is beyond doubt into its slot, or give its shape a slot."""
    at = SMOOTH_TICKS - (s.tick - node.tick)
    index = node.slot + 0  # widened, so that `_refresh` is compiled once
    if index < 0 or node.fit < SAME_SHAPE:
        if node.clarity < 2 and s.slots[s.usual].beats:
            return
        index = s.usual
        if s.slots[index].beats:
            index = (index + 1) % SLOTS
            for other in range(SLOTS):
                if other != s.usual and s.slots[other].share < s.slots[index].share:
                    index = other
        s.slots[index].beats, s.slots[index].share, s.slots[index].peak = 0, 0, 0
        at = r_peak_near(s.smooth[:], at)
    slot = s.slots[index]
    slot.beats = slot.beats + 1 if slot.beats < 1000 else 997
    # Amplitude is followed faster than shape, since posture changes it from one beat to the next.
    change = node.height / (slot.height + TINY) if slot.beats > 1 else 1.0
    stale = slot.beats < 8 or slot.beats % 4 == 0
    gain = np.float32(1)
    if node.clarity > 3 and (change < 0.7 or (change > 1.4 and s.trust > 0.9)):
        gain, stale = np.float32(min(max(change, 0.2), 2.0) ** 0.3), True
    rate = np.float32(1 / min(slot.beats, _MEMORY_BEATS))
    if slot.beats > 4 and node.clarity < 3:
        rate *= np.float32(0.3)
    wave = s.smooth[at - _MIDDLE :]
    for i in range(WAVE):
        slot.wave[i] = (1 - rate) * gain * slot.wave[i] + rate * wave[i]
    for other in range(SLOTS):
        s.slots[other].share = max(s.slots[other].share * (1 - _SHARE_RATE), 1e-6)
    # In bigeminy two shapes are equally common, and the usual one is the one that comes on time.
    slot.share += _SHARE_RATE * (0.4 if premature else 1.0)
    usual = s.slots[s.usual]
    if slot.beats > min(usual.beats, 3) and slot.share > 1.3 * usual.share:
        s.usual, stale = index, True
    if stale:
        _refresh(s, index)
    if index == s.usual and slot.beats > 2 and s.trust > 0.75 and node.odds[0] > 3:
        # Slow to rise: measured against an artefact, a convulsion would pass for a quiet baseline.
        s.height = min(slot.height, 1.05 * s.height) if s.height else slot.height
        before = s.history[((node.tick - s.start_tick) // FRAME - 2) % HISTORY]
        if before.lowest <= before.highest:  # not the latest sample, which may be on a rail by now
            s.level = (before.lowest + before.highest) / 2
