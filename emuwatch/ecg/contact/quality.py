"""Judge each second once every beat in it has been settled.

A second with no beat is GOOD or NOISY only if a beat would have been seen in it. Four of those in a
row are asystole unless they are ventricular, so this is where "the heart stopped" parts from "the
signal is no use".
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.contact.calibration import is_calibrating, may_be_calibrating
from emuwatch.ecg.contact.electrodes import (
    ASYSTOLE_S,
    FIRM_S,
    follow_contact,
    is_tone,
    lead_is_off,
    note_fibrillation,
    shows_no_skin,
)
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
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
from emuwatch.ecg.ventricular.judging import report_rhythm
from emuwatch.messages.signal import Quality

_GOOD, _NOISY, _UNUSABLE, _LEAD_OFF, _MISSING = (
    list(Quality).index(Quality(name))
    for name in ("good", "noisy", "unusable", "lead_off", "missing")
)
_REACH = 28
"""An R-peak can lie this many ticks before the candidate that finds it."""
_SMALL_QRS_MV = 0.15
"""Stands for the height of the patient's QRS until beats have been seen."""
_PLAINLY_VENTRICULAR = 0.8
"""Such a second is readable however little it looks like the patient's beats."""
_DOUBTFUL = 0.65
"""A slow wave that is more ventricular than this is no tremor, whatever shows through it."""
_QUIET_MV = 0.03
"""A QRS band that stays under this holds no beat that a monitor could be expected to count."""


@inner
def _frames_of_second(s: Record) -> tuple[int, int]:
    """The first frame that lies mostly in the next second to be judged, and the one after them."""
    start = s.next_second * TICKS_PER_S - s.start_tick + FRAME // 2
    return start // FRAME, (start + TICKS_PER_S) // FRAME


@inner
def _between_beats(s: Record, first_row: np.int64, second_row: np.int64) -> float:
    """The RMS of two rows of the bands in the third quietest frame, which holds no QRS."""
    low = middle = high = np.inf
    first, end = _frames_of_second(s)
    for index in range(first, end):
        powers = s.history[index % HISTORY].power
        power = max(powers[first_row], powers[second_row])
        high = min(high, max(middle, power))
        middle = min(middle, max(low, power))
        low = min(low, power)
    return float(np.sqrt(high))


@inner
def _fibrillates(s: Record) -> bool:
    """Whether the second is a steady slow oscillation, with nothing as sharp as a QRS on top."""
    first, end = _frames_of_second(s)
    slow = sharp = everything = 0.0
    for index in range(first, end):
        frame = s.history[index % HISTORY]
        slow += frame.power[0] + frame.power[1]
        sharp += frame.power[2] + frame.power[3] + frame.power[4] + frame.power[MUSCLE]
        everything += frame.smooth
    steady = _between_beats(s, np.int64(0), np.int64(1)) ** 2 > 0.2 * slow / (end - first)
    return bool(steady and sharp < 0.08 * slow and slow > 0.15 * everything)


@inner
def _qrs_shows(s: Record, end: int) -> bool:
    """Whether the last two seconds hold a burst like the usual beat's, above a tremor's band."""
    usual = (s.usual_energy[2] + s.usual_energy[3]) / FRAME
    top = total = 0.0
    for index in range(end - 16, end):
        powers = s.history[index % HISTORY].power
        top, total = max(top, powers[2] + powers[3]), total + powers[2] + powers[3]
    if not s.height:  # with no beat to go by, it must stand out further
        return bool(top > _QUIET_MV**2 and top > 3 * total / 16)
    return bool(top > 0.3 * usual and top > 2 * total / 16)


@inner
def _judge_second(s: Record, scratch: Record, event: Record) -> int:
    height = s.height or _SMALL_QRS_MV
    first, end = _frames_of_second(s)
    missing = bursts = 0
    high = low = power = 0.0
    for index in range(first, end):
        frame = s.history[index % HISTORY]
        missing, power = missing + frame.missing, power + frame.power[QRS] / (end - first)
        high, low = max(high, frame.high), min(low, frame.low)
        # A jerk this large can hide a beat. The last frame may be the next beat's own.
        jerk = frame.power[BANDS - 1] + frame.power[MUSCLE] > 0.15 * frame.power[QRS]
        large = s.height > 0 and max(frame.high, -frame.low) > 2.2 * height
        bursts += jerk and large and not frame.near_beat and index < end - 1
    peak = max(high, -low)
    noise = _between_beats(s, np.int64(QRS), np.int64(QRS)) / height
    muscle = _between_beats(s, np.int64(BANDS - 1), np.int64(MUSCLE)) / height
    event.amplitude_mv, event.muscle = high - low, muscle if s.height else np.nan
    lead_off = lead_is_off(s, first, end, height, peak)

    start, second = s.next_second * TICKS_PER_S, s.seconds[s.next_second % len(s.seconds)]
    event.detached = s.detached >= FIRM_S  # a gap changes nothing about that
    if missing > TICKS_PER_S // 2:
        event.amplitude_mv, event.muscle = np.nan, np.nan
        return _MISSING
    if missing - min(max(s.first_present_tick - start, 0), TICKS_PER_S) > TICKS_PER_S // 10:
        return _UNUSABLE
    no_beat_due = start + TICKS_PER_S - s.last_reported_tick < 1.3 * s.interval
    noisy = noise > 0.2 or muscle > 0.4
    loud = noisy or peak > 2.5 * height or np.sqrt(power) > 0.35 * height
    if is_calibrating(s) and s.silent < ASYSTOLE_S:
        s.detached, event.detached = FIRM_S, True
        return _LEAD_OFF
    edge = may_be_calibrating(s) and s.silent < ASYSTOLE_S
    shaken = not second.beats and _fibrillates(s) and _qrs_shows(s, end)
    electrical = shows_no_skin(s, first, end, height, peak) and not shaken
    follow_contact(s, electrical, noisy, not (second.beats or no_beat_due or loud or edge))
    event.detached = s.detached >= FIRM_S
    if second.beats or not electrical:
        report_rhythm(s, scratch, first, end, event)
    ventricular = event.ventricular > _PLAINLY_VENTRICULAR
    if second.beats:
        s.recovering = False
        confidence = second.confidence / max(second.beats, second.withheld)
        if confidence < 0.6 or bursts > 1:
            return _NOISY if ventricular else _UNUSABLE
        return _GOOD if confidence > 0.9 and noise < 0.2 and muscle < 0.08 else _NOISY
    if ventricular:
        note_fibrillation(s, event.fibrillation)
        return _NOISY
    detached = s.detached and (not loud or is_tone(s, first, end))
    if (lead_off or detached) and not no_beat_due:
        return _LEAD_OFF
    if (edge or (shaken and event.ventricular < _DOUBTFUL)) and not no_beat_due:
        return _UNUSABLE
    if peak < _QUIET_MV:
        return _GOOD
    if _fibrillates(s) and not s.detached:
        return _NOISY
    if loud:
        return _NOISY if no_beat_due and not second.withheld and bursts < 2 else _UNUSABLE
    if second.doubt > 0.6 * height or (second.withheld and peak > 0.6 * height):
        return _UNUSABLE
    return _GOOD if noise < 0.08 and muscle < 0.08 else _NOISY


@inner
def report_seconds(s: Record, scratch: Record, events: Array) -> None:
    settled = s.tick - BAND_DELAY - LOOK_AHEAD - _REACH
    for index in range(s.pending):
        settled = min(settled, s.nodes[index].tick + int(s.nodes[index].offset) - 4)
    while (s.next_second + 1) * TICKS_PER_S <= settled:
        event = events[scratch.events]
        scratch.events += 1
        event.is_beat, event.tick, event.known_tick = False, s.next_second * TICKS_PER_S, s.tick
        event.label = _judge_second(s, scratch, event)
        second = s.seconds[s.next_second % len(s.seconds)]
        second.beats, second.withheld, second.confidence, second.doubt = 0, 0, 0, 0
        s.next_second += 1
