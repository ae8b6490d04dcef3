"""Describe a candidate beat in numbers that depend on neither gain nor polarity."""

import numpy as np

from emuwatch.ecg.beats.templates import r_peak_near
from emuwatch.ecg.compiled import inner
from emuwatch.ecg.filtering.conditioning import BAND_WIDTHS
from emuwatch.ecg.layout import (
    BAND_DELAY,
    BAND_TICKS,
    BANDS,
    ECHOES,
    FRAME,
    HISTORY,
    LOOK_AHEAD,
    MATCH,
    MUSCLE,
    QRS,
    SAME_SHAPE,
    SLOTS,
    SMOOTH_TICKS,
    SPAN,
    Array,
    Record,
)
from emuwatch.ecg.vectors import (
    TINY,
    block_power,
    filter_of,
    largest,
    onward,
    peak_of,
    slide_span,
    span_product,
    vertex,
)

# The feature vector starts with powers. Each becomes a logarithm, relative to the candidate's own.
_BLOCKS = 7
_NEARBY = 0  # each band in seven blocks of 64 ms, the candidate in the middle one
_MEAN = _NEARBY + (MUSCLE + 1) * _BLOCKS  # each band over the last two seconds
_FLOOR = _MEAN + MUSCLE + 1  # and in the quietest frame of those
_USUAL = _FLOOR + MUSCLE + 1  # each band of the usual beat
_PEAKS = _USUAL + BANDS
_POWERS = _PEAKS + 13
_FITS = _POWERS
_CONTEXT = _FITS + 15
_ECHOES = _CONTEXT + 8
_OUTLINE = _ECHOES + 5

_OUTLINE_EDGES = np.array(
    [
        -116,
        -100,
        *range(-84, -20, 8),
        *range(-20, -12, 4),
        *range(-12, 12, 2),
        *range(12, 24, 4),
        *range(24, 48, 6),
        *range(48, 89, 8),
    ]
)
"""The smoothed signal is averaged between these lags: finely across the QRS, then more coarsely."""
_PAST_FRAMES = 16
_ECHO_TICKS = 1000
_slide_echo, _best_echo_lag, _best_lag = filter_of(SPAN, 24), peak_of(17), peak_of(FRAME - 3)


@inner
def _describe_powers(s: Record, at: int, features: Array) -> float:
    """Fill in the powers around `at`, and return the power at the candidate itself."""
    own = TINY
    for row in range(MUSCLE + 1):
        first, around = _NEARBY + row * _BLOCKS, onward(s.bands[row], at - LOOK_AHEAD)
        for block in range(_BLOCKS):
            features[first + block] = block_power(onward(around, 16 * block))
        if row < BANDS:
            own += (features[first + 2] + features[first + 3] + features[first + 4]) / 3
        features[_MEAN + row], features[_FLOOR + row] = 0, np.inf
    earlier = TINY
    frames = max(1, min(_PAST_FRAMES, s.frames - 1))
    for age in range(frames):
        summary = s.history[(s.frames - 2 - age) % HISTORY]
        for row in range(MUSCLE + 1):
            features[_MEAN + row] += summary.power[row] / np.float32(frames)
            features[_FLOOR + row] = min(features[_FLOOR + row], summary.power[row])
        if age > 5:
            earlier = max(earlier, summary.high, -summary.low)
    for band in range(BANDS):
        features[_USUAL + band] = s.usual_energy[band] / SPAN
    qrs, muscle = s.bands[QRS], s.bands[MUSCLE]
    features[_PEAKS] = largest(qrs[at - 12 : at + 13]) ** 2
    features[_PEAKS + 1] = largest(qrs[at - LOOK_AHEAD : at - 20]) ** 2
    features[_PEAKS + 2] = largest(qrs[at + 20 : at + LOOK_AHEAD]) ** 2
    features[_PEAKS + 3] = largest(qrs[at - 96 : at - LOOK_AHEAD]) ** 2
    features[_PEAKS + 4] = largest(qrs[at - 136 : at - 96]) ** 2
    features[_PEAKS + 5] = earlier**2
    features[_PEAKS + 6] = largest(muscle[at - 36 : at - 8]) ** 2
    features[_PEAKS + 7] = largest(muscle[at - 8 : at + 8]) ** 2
    features[_PEAKS + 8] = s.slots[s.usual].height ** 2
    features[_PEAKS + 11] = s.height**2
    return float(own)


@inner
def _describe_usual_fit(s: Record, at: int, features: Array, node: Record) -> None:
    """How well the usual beat explains the signal, given the noise in each band right here."""
    product = expected = found = TINY
    for band in range(BANDS):
        signal = s.bands[band, at - SPAN // 2 :]
        shared, own = span_product(signal, s.usual_bands[band]), span_product(signal, signal)
        usual, blocks = s.usual_energy[band], features[_NEARBY + band * _BLOCKS :]
        features[_FITS + band] = shared / (np.sqrt(own) * np.sqrt(usual) + TINY)
        unexplained = min(own, max(own - 2 * shared + usual, np.float32(0))) / SPAN
        sides = (blocks[0] + blocks[1] + blocks[5] + blocks[6]) / 4
        weight = BAND_WIDTHS[band] / (unexplained + sides + usual * np.float32(1e-4) + TINY)
        product += weight * shared
        expected += weight * usual
        found += weight * own
    known = s.slots[s.usual].beats > 0
    amount = product / expected if known else 0.0
    separation = float(expected) / 125  # the squared distance, in noise, between a beat and no beat
    node.usual_fit = product / (np.sqrt(expected) * np.sqrt(found)) if known else 0.0
    evidence = (amount - 0.5) * separation
    features[_FITS + 5] = 2 * node.usual_fit
    features[_FITS + 6] = -0.5 * np.log(1.01 - min(abs(node.usual_fit), 1.0))
    features[_FITS + 7] = min(max(amount, -2.0), 3.0)
    features[_FITS + 8] = 0.5 * np.log(1 + separation)
    features[_FITS + 9] = 0.5 * np.sign(evidence) * np.log(1 + min(abs(float(evidence)), 1e3))
    match = s.bands[MATCH]
    before, after = largest(match[at - 100 : at - 16]), largest(match[at + 16 : at + 32])
    rival = np.maximum(before, after)
    features[_FITS + 10] = match[at] / (abs(match[at]) + rival + TINY)


@inner
def _describe_other_fits(s: Record, scratch: Record, at: int, node: Record) -> None:
    """Find the slot that fits best nearby, and centre the node on it or on its own R-peak."""
    qrs, features = s.bands[QRS], scratch.features
    best, best_lag, best_fraction, recurring, recurring_fit = -1, 0, 0.0, -1, 0.0
    around, node.fit = qrs[at - SPAN // 2 - 16 :], 0
    for index in range(SLOTS):
        slot, lags = s.slots[index], scratch.lags
        if not slot.beats or (index != s.usual and slot.share < 0.002):
            continue
        slide_span(around, slot.qrs[:], lags[:])
        lag = 2 + _best_lag(lags[2:])
        here = onward(around, lag)
        fit = lags[lag] / (np.sqrt(span_product(here, here)) * np.sqrt(slot.energy) + TINY)
        if slot.beats > 1 and fit > recurring_fit:
            recurring, recurring_fit = index, fit
        if index == s.usual and fit > 0.94:  # near enough: R times stay on one template
            fit += 1
        if fit > node.fit:
            best, best_lag, node.fit = index, lag - 16, fit
            best_fraction = vertex(lags[lag - 1], lags[lag], lags[lag + 1])
    features[_FITS + 11] = -0.5 * np.log(1.01 - min(recurring_fit, 1.0))
    features[_FITS + 12] = np.sqrt(s.slots[recurring].share) if recurring >= 0 else 0.0
    features[_FITS + 13] = recurring == s.usual
    features[_PEAKS + 9] = s.slots[recurring].height ** 2 if recurring >= 0 else 0.0

    match = s.bands[MATCH]
    on_match = match[at] > 0 and match[at - 1] <= match[at] >= match[at + 1]
    features[_FITS + 14] = on_match
    node.slot = best
    if on_match and node.usual_fit > (0.9 if node.clarity > 3 else 0.3) and node.fit < 0.97:
        node.offset = vertex(match[at - 1], match[at], match[at + 1]) + s.slots[s.usual].peak
        node.slot, node.fit = s.usual, node.usual_fit
    elif node.fit >= SAME_SHAPE:
        node.tick += best_lag
        node.offset = best_fraction + s.slots[best].peak
    else:
        near = at + SMOOTH_TICKS - BAND_DELAY - BAND_TICKS
        peak = r_peak_near(s.smooth[:], near)
        node.offset = peak - near + vertex(s.smooth[peak - 1], s.smooth[peak], s.smooth[peak + 1])


@inner
def _describe_echoes(s: Record, scratch: Record, at: int, tick: int) -> None:
    """Whether the same complex came before. That tells a new beat from noise with no template."""
    qrs, features, lags = s.bands[QRS], scratch.features, scratch.lags
    here = qrs[at - SPAN // 2 :]
    size = np.sqrt(span_product(here, here)) + TINY
    best = second = third = 0.0
    latest = features[_PEAKS + 12] = 0.0
    for index in range(ECHOES):
        age = tick - s.echo_ticks[index]
        if not SPAN < age < _ECHO_TICKS or not 0.4 < s.echo_sizes[index] / size < 2.5:
            continue
        _slide_echo(onward(qrs, at - SPAN // 2 - 8), s.echoes[index], lags[:])
        fit = min(max(lags[_best_echo_lag(lags[:])] / size, 0.0), 1.0)
        if fit > best:
            features[_PEAKS + 12] = s.echo_sizes[index] ** 2 / SPAN
        if fit > 0.85:
            latest = max(latest, 125 / (age + 1))
        third, second, best = (
            max(third, min(second, fit)),
            max(second, min(best, fit)),
            max(best, fit),
        )
    for place, fit in enumerate((best, second, third)):
        features[_ECHOES + place] = -0.5 * np.log(1.01 - fit)
    stands_alone = features[_PEAKS] > 0.7 * max(features[_PEAKS + 1], features[_PEAKS + 2])
    features[_ECHOES + 3], features[_ECHOES + 4] = latest, stands_alone
    if stands_alone and tick - s.echo_ticks[(s.echo_count - 1) % ECHOES] > SPAN // 2:
        index = s.echo_count % ECHOES
        s.echo_sizes[index], s.echo_ticks[index] = size, tick
        s.echo_count += 1
        for i in range(SPAN):
            s.echoes[index, i] = here[i] / size


@inner
def _describe_outline(s: Record, scratch: Record, at: int) -> None:
    """The smoothed signal from the P wave to the T wave, turned so that the candidate points up."""
    middle, features = at + SMOOTH_TICKS - BAND_DELAY - BAND_TICKS, scratch.features
    points, level = len(_OUTLINE_EDGES) - 1, np.float32(0)
    outline = features[_OUTLINE : _OUTLINE + points]
    for point in range(points):
        first, count = _OUTLINE_EDGES[point], _OUTLINE_EDGES[point + 1] - _OUTLINE_EDGES[point]
        piece, total = onward(s.smooth[:], middle + first), np.float32(0)
        for i in range(count):
            total += piece[i]
        outline[point] = total / np.float32(count)
    for point in range(7, 11):
        level += outline[point] / 4
    for point in range(points):
        outline[point] -= level
    size = largest(outline[11:26]) + TINY
    features[_PEAKS + 10], scratch.excursion = size**2, size
    scale = np.float32(3 if s.bands[QRS, at] > 0 else -3) / size
    for point in range(points):
        outline[point] = min(max(outline[point] * scale, np.float32(-5)), np.float32(5))


@inner
def describe(s: Record, scratch: Record, at: int, node: Record) -> None:
    """Fill `scratch.features` and the node for the candidate at column `at` of the bands."""
    features = scratch.features[:]
    own = _describe_powers(s, at, features)
    qrs = s.bands[QRS]
    sides = block_power(qrs[at - LOOK_AHEAD :]) + block_power(qrs[at + LOOK_AHEAD - 16 :])
    node.tick = s.tick - BAND_DELAY - BAND_TICKS + at
    node.height = np.sqrt(features[_PEAKS])
    node.clarity = node.height / (2 * np.sqrt(sides / 2) + TINY)
    _describe_usual_fit(s, at, features, node)
    _describe_echoes(s, scratch, at, node.tick)
    _describe_other_fits(s, scratch, at, node)
    _describe_outline(s, scratch, at)
    scale = np.float32(1 / own)
    for i in range(_POWERS):
        ratio = min(max(features[i] * scale, np.float32(2**-13)), np.float32(2**12))
        # The bits of a float, read as an integer, are very nearly its logarithm.
        bits = np.float32(ratio).view(np.int32)
        features[i] = np.float32(bits) * np.float32(2**-25) - np.float32(31)
    usual = s.slots[s.usual]
    constant = missing = 0
    for age in range(7):
        constant += s.history[(s.frames - 1 - age) % HISTORY].constant
        missing += s.history[(s.frames - 1 - age) % HISTORY].missing
    features[_CONTEXT] = min(usual.beats, 8) / 4
    features[_CONTEXT + 1] = usual.share
    features[_CONTEXT + 2] = min((constant + missing) / FRAME, 2.0)
    features[_CONTEXT + 3] = s.trust
    features[_CONTEXT + 4] = np.log(1 + s.clutter)
    features[_CONTEXT + 5] = 3 * s.surprises
    features[_CONTEXT + 6] = min(node.fit, 1.0)
    features[_CONTEXT + 7] = min(max(node.tick - s.first_present_tick, 0) / (16 * FRAME), 1.0)
