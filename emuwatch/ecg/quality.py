"""Judge each second once every beat in it has been settled."""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import (
    BAND_DELAY,
    BANDS,
    FRAME,
    HISTORY,
    LOOK_AHEAD,
    MUSCLE,
    QRS,
    Array,
    Record,
)
from emuwatch.ecg.resampling import TICKS_PER_S
from emuwatch.messages.signal import Quality

_GOOD, _NOISY, _UNUSABLE, _LEAD_OFF, _MISSING = (
    list(Quality).index(quality)
    for quality in (
        Quality.GOOD,
        Quality.NOISY,
        Quality.UNUSABLE,
        Quality.LEAD_OFF,
        Quality.MISSING,
    )
)
_REACH = 20
"""An R-peak can lie this many ticks before the candidate that finds it."""
_SMALL_QRS_MV = 0.15
"""Stands for the height of the patient's QRS until a beat has been seen."""
_LIFELESS_MV = 0.005
"""No signal from skin varies as little as this in a second. A railed amplifier's does."""
_DISPLACED_MV = 2.0
"""A smooth signal this far from where the beats were is an amplifier at or near its rail."""
_QUIET_MV = 0.03
"""A QRS band that stays under this holds no beat that a monitor could be expected to count."""


@inner
def _third_lowest(values: Array) -> float:
    """Of a second's frames, one that lies between the beats."""
    low = middle = high = np.float32(np.inf)
    for value in values:
        high = min(high, max(middle, value))
        middle = min(middle, max(low, value))
        low = min(low, value)
    return float(high)


@inner
def _judge_second(s: Record, scratch: Record, event: Record) -> None:
    start = s.next_second * TICKS_PER_S
    first = (start - s.start_tick + FRAME // 2) // FRAME
    frames = (start + TICKS_PER_S - s.start_tick + FRAME // 2) // FRAME - first
    qrs_powers, muscle_powers = scratch.lags[:frames], scratch.taps[:frames]
    missing = constant = humming = 0
    high = low = power = 0.0
    lowest, highest = np.inf, -np.inf
    height = s.height or _SMALL_QRS_MV
    for i in range(frames):
        frame = s.history[(first + i) % HISTORY]
        missing, constant = missing + frame.missing, constant + frame.constant
        humming += frame.hum > 30 * frame.smooth and frame.hum > (0.1 * height) ** 2
        high, low = max(high, frame.high), min(low, frame.low)
        if 0 < i < frames - 1:  # the outer frames reach into the neighbouring seconds
            lowest, highest = min(lowest, frame.lowest), max(highest, frame.highest)
        power += frame.power[QRS] / frames
        qrs_powers[i] = frame.power[QRS]
        muscle_powers[i] = frame.power[BANDS - 1] + frame.power[MUSCLE]
    noise = np.sqrt(_third_lowest(qrs_powers)) / height
    muscle = np.sqrt(_third_lowest(muscle_powers)) / (1.5 * height)
    size = max(high, -low) / height
    event.amplitude_mv, event.muscle = high - low, muscle if s.height else np.nan

    second = s.seconds[s.next_second % len(s.seconds)]
    lost = missing - min(max(s.first_present_tick - start, 0), TICKS_PER_S)
    between_beats = start + TICKS_PER_S - s.last_reported_tick < 1.3 * s.interval
    displaced = abs(lowest - s.level) > max(_DISPLACED_MV, 3 * height) and size < 0.02
    flat = constant > 0.75 * TICKS_PER_S or highest - lowest < _LIFELESS_MV or displaced
    if missing > TICKS_PER_S // 2:
        event.label, event.amplitude_mv, event.muscle = _MISSING, np.nan, np.nan
    elif lost > TICKS_PER_S // 10:
        event.label = _UNUSABLE
    elif second.beats:
        confidence = second.confidence / max(second.beats, second.withheld)
        clean = confidence > 0.9 and noise < 0.15 and muscle < 0.08
        event.label = _GOOD if clean else _NOISY if confidence > 0.6 else _UNUSABLE
    elif (flat or humming > frames - 3) and not between_beats:
        event.label = _LEAD_OFF
    elif max(high, -low) < _QUIET_MV:
        event.label = _GOOD
    elif noise > 0.2 or size > 2.5 or np.sqrt(power) > 0.35 * height or muscle > 0.4:
        event.label = _NOISY if between_beats and not second.withheld else _UNUSABLE
    elif second.doubt > 0.6 * height or (second.withheld and size > 0.6):
        event.label = _UNUSABLE
    else:
        event.label = _GOOD if noise < 0.08 and muscle < 0.08 else _NOISY
    second.beats, second.withheld, second.confidence, second.doubt = 0, 0, 0, 0


@inner
def report_seconds(s: Record, scratch: Record, events: Array) -> None:
    settled = s.tick - BAND_DELAY - LOOK_AHEAD
    for index in range(s.pending):
        settled = min(settled, s.nodes[index].tick)
    while (s.next_second + 1) * TICKS_PER_S <= settled - _REACH:
        event = events[scratch.events]
        scratch.events += 1
        event.is_beat, event.tick, event.known_tick = False, s.next_second * TICKS_PER_S, s.tick
        _judge_second(s, scratch, event)
        s.next_second += 1
