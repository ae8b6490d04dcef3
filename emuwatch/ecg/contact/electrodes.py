"""Whether the electrodes are on a patient.

An input with nothing on it can look just like a stopped heart. What tells them apart is how the
beats ended: with a rail, a swing and its decay, a surge of mains or a test signal, which only an
amplifier makes. After one of those the lead is *detached* until a heart is seen again.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.contact.calibration import is_calibrating
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.layout import FRAME, HISTORY, PLAIN, RAW_TICKS, Record
from emuwatch.ecg.vectors import index_of, onward, ranked

FAINT_MV = 0.02
"""No QRS is smaller than this, unless the unit is wrong."""
_LIFELESS_MV = 0.005
"""No signal from skin varies as little as this in a second. A railed amplifier's does."""
_AMPLIFIER_NOISE_MV = 0.008
"""A QRS band as quiet as this, where no heart has ever been seen, has no patient on it."""
_DISPLACED_MV = 1.5
"""A smooth signal this far from where the beats were is an amplifier at or near its rail."""
_PINNED_MV, _SWUNG_MV = 0.2, 0.5
"""How far it must be to count as that when it is quite flat, and when it is decaying."""
FIRM_S = 3
"""Less evidence than this is worn away by artefact, as when a convulsion touches the rail."""
_STOPPED_S = 2
"""After this much readable silence the heart stopped first, whatever the amplifier does next."""
ASYSTOLE_S = 4
"""A calibration signal can take nearly this long to recognise."""


@inner
def mark_step(s: Record) -> None:
    """Note a square edge in the frame before the newest: a jump between two level stretches."""
    raw, first = s.raw, RAW_TICKS - 2 * FRAME
    around, top = onward(raw[:], first - 2), np.int64(0)
    for i in range(FRAME):
        top = max(top, ranked(around[i + 4] - around[i], i))
    at = first + index_of(top)
    jump = abs(raw[at + 2] - raw[at - 2])
    before, after = at - 6, at + 6  # clear of the filters' ringing
    step = abs(raw[after] - raw[before])
    marks = s.marks[(s.frames - 1) % HISTORY]
    marks.step = 0
    if not 0.85 * step < jump < 1.5 * step or step < FAINT_MV:
        return
    for lag in range(1, 13):  # AC coupling makes each stretch sag
        sag = max(abs(raw[after + lag] - raw[after]), abs(raw[before - lag] - raw[before]))
        if sag > (0.06 + 0.012 * lag) * step:
            return
    marks.step = step


@inner
def is_electrical(s: Record, node: Record) -> bool:
    """Whether a candidate is a square edge, the end of a rail, a tone or a stimulator's."""
    first = (node.tick - s.start_tick - 20) // FRAME
    for frame in range(first, (node.tick - s.start_tick + 16) // FRAME + 1):
        if s.marks[frame % HISTORY].step > 1.5 * node.height:
            return bool(node.usual_fit < 0.9 or not s.height)
    strange = s.height and node.usual_fit < 0.8 and not s.detached
    if strange and _is_pinned(s, first - 1, first, s.height):
        return True
    for frame in range(first, s.frames):  # both take a few frames to recognise
        marks = s.marks[frame % HISTORY]
        if marks.tone and node.clarity < 1 and node.usual_fit < 0.8:
            return True
        if node.height < (min(marks.pulses, 0.55 * s.height) if s.height else 0.1 * marks.pulses):
            return True
    return False


@inner
def _away(s: Record, value: float) -> float:
    """How far a sample is from where the beats were. Coming to rest at zero is no displacement."""
    return 0.0 if abs(value) < _PINNED_MV and abs(s.level) < _DISPLACED_MV else abs(value - s.level)


@inner
def could_be_the_heart(s: Record, node: Record) -> bool:
    """A detached lead must show the patient's own beat, or a run of plain ones of a likely size."""
    if is_calibrating(s):
        return False
    shrunk = s.height > FAINT_MV + 5 * node.height
    if node.height < FAINT_MV and (shrunk or abs(s.held) > _PINNED_MV + 50 * node.height):
        return False
    if node.height < 3 * FAINT_MV and shrunk and _away(s, s.held) > _SWUNG_MV:
        return False
    if not s.detached:
        return True
    own = node.usual_fit > 0.8 and 0.5 * s.height < node.height < 2 * s.height
    plain = node.odds[0] > PLAIN or s.trust > 0.5
    return bool((own and node.odds[0] > 1) or (plain and s.plain_run >= 2))


@inner
def note_beat(s: Record, confidence: float) -> None:
    if confidence > 0.6:
        s.detached = s.silent = 0
        s.hum += 0.1 * (s.history[(s.frames - 4) % HISTORY].hum - s.hum) + 1e-20


@inner
def _extremes(s: Record, first: int, end: int) -> tuple[float, float]:
    lowest, highest = np.inf, -np.inf
    for index in range(first, end):
        frame = s.history[index % HISTORY]
        lowest, highest = min(lowest, frame.lowest), max(highest, frame.highest)
    return lowest, highest


@inner
def _has_gap(s: Record, first: int, end: int) -> bool:
    """Whether half or more is missing. The few samples that are left lie still as a rail's do."""
    missing = 0
    for index in range(first, end):
        missing += s.history[index % HISTORY].missing
    return bool(2 * missing >= (end - first) * FRAME)


@inner
def lead_is_off(s: Record, first: int, end: int, height: float, peak: float) -> bool:
    """Whether these frames are constant, railed, on their way back from a rail, or mains alone."""
    constant = humming = 0
    for index in range(first, end):
        frame = s.history[index % HISTORY]
        constant += frame.constant
        humming += frame.hum > 30 * frame.smooth and frame.hum > (0.1 * height) ** 2
    lowest, highest = _extremes(s, first + 1, end - 1)  # the outer two reach into other seconds
    if highest < lowest:  # no samples, which is no sign of a rail
        return False
    away = max(abs(lowest - s.level), abs(highest - s.level))
    blanked = s.spike_tick >= s.start_tick + first * FRAME  # it is in the extremes, not in `peak`
    smooth = peak < 0.02 * height + 0.1 * (highest - lowest) and not blanked
    displaced = s.height > 0 and away > max(_DISPLACED_MV, 1.5 * height)
    settling = smooth and (highest - lowest > 0.05 or peak < 0.4 * _LIFELESS_MV)
    s.recovering = displaced or (s.recovering and settling)
    flat = constant > 0.75 * TICKS_PER_S or highest - lowest < _LIFELESS_MV
    lifeless = flat or humming > end - first - 3
    # A stimulator's pulses come through the patient, and taking them out can leave a flat line.
    return bool((lifeless and not s.over_beats) or (s.recovering and smooth))


@inner
def is_tone(s: Record, first: int, end: int) -> bool:
    """Whether most of these frames are a steady tone, as in an impedance check."""
    tones = 0
    for index in range(first, end):
        tones += s.marks[index % HISTORY].tone
    return bool(2 * tones > end - first)


@inner
def _is_pinned(s: Record, first: int, end: int, height: float) -> bool:
    """Whether the input jumped far from where the beats were, or sat still there for 0.25 s."""
    for index in range(first, end):
        if _has_gap(s, index - 1, index + 1):  # what swayed meanwhile also looks like a jump
            continue
        after = s.history[(index + 1) % HISTORY]
        away = max(_away(s, after.lowest), _away(s, after.highest))
        if min(s.marks[index % HISTORY].step, away) > max(_SWUNG_MV, 0.7 * height):
            return True
        lowest, highest = _extremes(s, index - 1, index + 1)
        away = _away(s, lowest)
        if away > max(_PINNED_MV, 0.7 * height) and 0 <= highest - lowest < _LIFELESS_MV + min(
            away / 80, 0.025
        ):
            return True
    return False


@inner
def _decays(s: Record, first: int, end: int, height: float) -> bool:
    """Whether the input was thrown far out, and has since crept back or stayed there."""
    lowest, highest = _extremes(s, first + 2, end)
    if lowest < s.level < highest or _has_gap(s, first + 2, end):
        return False
    away = min(_away(s, lowest), _away(s, highest))
    if away < max(_SWUNG_MV, 1.2 * height):
        return False
    travelled = 0.0
    for index in range(first + 2, end):
        frame = s.history[index % HISTORY]
        travelled += max(frame.highest - frame.lowest, 0.0)  # an empty frame has no extremes
    return bool(travelled < 1.2 * (highest - lowest) + 0.6 * height + 0.05 * away)


@inner
def shows_no_skin(s: Record, first: int, end: int, height: float, peak: float) -> bool:
    """Whether a second holds something that only an amplifier makes."""
    if not s.height and s.next_second * TICKS_PER_S <= s.first_present_tick + TICKS_PER_S // 2:
        known = end > first and not _has_gap(s, end - 1, end)
        s.level = s.history[(end - 1) % HISTORY].lowest if known else s.held
    if s.last_reported_tick >= (s.next_second + 1) * TICKS_PER_S:
        return False
    if s.seconds[s.next_second % len(s.seconds)].beats:  # only what came after the last one counts
        first = (s.last_reported_tick - s.start_tick) // FRAME + 1
        return _is_pinned(s, first, end, height)
    if is_tone(s, first, end):
        return True
    if not s.height and peak < (FAINT_MV if abs(s.level) > _SWUNG_MV else _AMPLIFIER_NOISE_MV):
        return not s.slots[s.usual].beats
    surging = 0
    for index in range(first, end):
        frame = s.history[index % HISTORY]
        surging += frame.hum > max(30 * s.hum, (0.15 * height) ** 2, 3 * frame.power[-1])
    hums = surging > end - first - 3 and peak < height
    return hums or _is_pinned(s, first, end, height) or _decays(s, first, end, height)


@inner
def follow_contact(s: Record, electrical: bool, noisy: bool, silent: bool) -> None:
    """Weigh a second as evidence that the lead is off, or that the heart stopped with it on."""
    if electrical and s.silent < _STOPPED_S:
        s.detached = min(s.detached + 1, FIRM_S)
    elif noisy and 0 < s.detached < FIRM_S:
        s.detached -= 1
    elif silent and s.height and not s.detached:
        s.silent = min(s.silent + 1, ASYSTOLE_S)


@inner
def note_fibrillation(s: Record, share: float) -> None:
    """A fibrillating heart shows that the lead is on, and a flat line after it is asystole."""
    if s.detached:
        s.detached -= 1
    elif share > 0.9:
        s.silent = min(s.silent + 1, ASYSTOLE_S)
