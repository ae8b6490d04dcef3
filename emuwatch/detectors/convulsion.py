"""Recognises a convulsion by its muscle noise.

Noise that buries the ECG can start a seizure, when no heart rate can be had. Once a seizure has
started, far less is enough to call it convulsive, as long as it does not let up: a patient who
moves about after a seizure does so in fits and starts.
"""

import math

from msgspec import Struct

from emuwatch.messages.signal import Quality, Second

LEAST_MUSCLE = 0.4
"""Muscle noise, as a fraction of the QRS amplitude, that hides the beats."""
VIOLENT_MUSCLE = 1.0
"""Noise as large as the QRS itself. A second that is lost in it counts double."""
LEAST_SHAKING = 3.0
"""A convulsion moves the body too. Its swing in the QRS band is at least this many times the muscle
noise above that band, which amplifier hiss and mains hum are not."""

LOOSE_AFTER_S = 5
LOOSE_FOR_S = 1800
"""A lead that was off for 5 s in the last half hour may be failing again, so noise alone is no
evidence."""

LEAST_TENSION = 0.07
"""Muscle noise that counts within a seizure, if it is also `OVER_USUAL` times the patient's own."""
OVER_USUAL = 3.0
TENSE_FOR_S = 15

_MOST_BURIED_S = 60
_MOST_TENSE_S = 30
_USUAL_STEP = 1.01
_AMPLITUDE_MEMORY_S = 60


class Convulsion(Struct):
    buried_s: int = 0
    """Counts the seconds of burial, and runs down twice as fast."""
    lost_s: int = 0
    """The same, for those in which the beats were lost altogether."""
    rest_bpm: float = 0.0
    """The resting rate before it began."""
    peak_bpm: float = 0.0
    """The highest rate seen just before, within or just after it."""
    qrs_mv: float = 0.0
    off_for_s: int = 0
    loose_s: float = -math.inf
    usual_muscle: float = 0.0
    """Follows the median, outside seizures."""
    tense_s: int = 0
    """Counts as `buried_s` does, for the lesser noise."""
    tense_from_s: float = 0.0
    under_way: bool = False

    def add(self, second: Second) -> bool:
        """Take the next second. True if a burial starts with it."""
        quality, muscle, amplitude_mv = second.quality, second.muscle, second.amplitude_mv
        if muscle is None and not self.buried_s and quality is not Quality.LEAD_OFF:
            self.off_for_s = 0
            return False
        if quality is Quality.LEAD_OFF:
            self.off_for_s += 1
            if self.off_for_s < LOOSE_AFTER_S:
                return False  # A convulsion can drive the amplifier to its rail for a moment.
            self.loose_s = second.start_s
        else:
            self.off_for_s = 0
        buried = False
        if muscle is not None and amplitude_mv is not None:
            if (
                quality is Quality.GOOD and amplitude_mv > self.qrs_mv / 2
            ):  # There was a beat in it.
                memory_s = _AMPLITUDE_MEMORY_S if self.qrs_mv else 1
                self.qrs_mv += (amplitude_mv - self.qrs_mv) / memory_s
            elif quality is Quality.GOOD:
                self.qrs_mv *= 1 - 0.1 / _AMPLITUDE_MEMORY_S
            elif quality is not Quality.LEAD_OFF and muscle >= LEAST_MUSCLE:
                buried = amplitude_mv >= LEAST_SHAKING * muscle * self.qrs_mv
        starts = buried and not self.buried_s
        self.buried_s = _count(self.buried_s, buried)
        lost = buried and quality is Quality.UNUSABLE
        self.lost_s = _count(self.lost_s + (lost and (muscle or 0.0) >= VIOLENT_MUSCLE), lost)
        return starts

    def is_convulsing(self, second: Second, *, seizing: bool) -> bool:
        """Take the next second. True if it is part of a convulsion, begun at `tense_from_s`."""
        muscle, tense = second.muscle, False
        if muscle and second.amplitude_mv is not None:
            tense = (
                muscle >= min(max(LEAST_TENSION, OVER_USUAL * self.usual_muscle), LEAST_MUSCLE)
                and second.amplitude_mv >= LEAST_SHAKING * muscle * self.qrs_mv
                and second.quality is not Quality.LEAD_OFF
            )
            if not seizing and second.quality is not Quality.UNUSABLE:
                usual = self.usual_muscle or muscle
                self.usual_muscle = usual * _USUAL_STEP if muscle > usual else usual / _USUAL_STEP
        if tense and not self.tense_s:
            self.tense_from_s = second.start_s
        self.tense_s = min(_count(self.tense_s, tense), _MOST_TENSE_S)
        self.under_way = seizing and self.tense_s >= (1 if self.under_way else TENSE_FOR_S)
        return self.under_way and tense

    def is_loose(self, now_s: float) -> bool:
        return now_s - self.loose_s < LOOSE_FOR_S


def _count(seconds: int, true: bool) -> int:
    return min(seconds + 1, _MOST_BURIED_S) if true else max(seconds - 2, 0)
