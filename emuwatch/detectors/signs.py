"""What `ictal` measures in each second, before any limit is applied."""

import math

from msgspec import Struct, field

from emuwatch.detectors.convulsion import Convulsion
from emuwatch.detectors.pulse import HISTORY_S, Pulse
from emuwatch.messages.signal import Quality, Second

HOLD_S = 16
RAGGED_S = 6
PLATEAU_S = 60
LEAST_RISE_BPM = 5.0
"""A smaller rise is measured, and not looked into."""
LEAST_CLIMB_S, RACING_BPM, DOUBLED = 2, 100.0, 1.8
"""The sinus node passes through the rates on its way to a tachycardia, or to double its rate. An
arrhythmia, or a detector that starts to count each beat twice, does not."""
_LEAST_JUMP_BPM = 20.0
_RACED_WITHIN_S = 20
_LONGEST_BURIAL_GAP_S = 120


class Burial(Struct, frozen=True, gc=False):
    """Muscle noise over the ECG. The fields are those of `Convulsion`."""

    buried_s: int
    lost_s: int
    rest_bpm: float
    peak_bpm: float
    loose: bool


class Signs(Struct, gc=False):
    """One second. Each rise is over `rest_bpm`, and is None if it is not known."""

    now_s: float
    known_s: float
    rest_bpm: float = 0.0
    surge_bpm: float | None = None
    held_bpm: float | None = None
    plateau_percent: float | None = None
    took_s: int = 0
    abrupt: bool = False
    jumped: bool = False
    ragged: bool = False
    clean: bool = False
    burial: Burial | None = None
    shaking: bool = False


class Watch(Struct):
    """Follows the heart rate and the muscle noise of one stream."""

    pulse: Pulse = field(default_factory=Pulse)
    burial: Convulsion = field(default_factory=Convulsion)
    now_s: float = -math.inf

    def measure(self, second: Second) -> Signs:
        """Close one second."""
        now_s, pulse = second.start_s + 1.0, self.pulse
        if now_s - self.now_s > 1.0:
            self._skip(int(min(now_s - self.now_s - 1.0, HISTORY_S)))
        if second.quality is not Quality.GOOD and second.quality is not Quality.NOISY:
            pulse.last_beat_s = -math.inf  # No interval spans beats that were not seen.
        self.now_s, rate = now_s, pulse.tick(now_s)
        rest = pulse.rest_bpm
        signs = Signs(now_s, second.known_s, rest, shaking=self.burial.under_way)
        if rate and rest:
            signs.surge_bpm, signs.clean = rate - rest, pulse.clean
            if held := pulse.held_bpm(PLATEAU_S):
                signs.plateau_percent = 100.0 * (held / rest - 1.0)
            if rate - rest > LEAST_RISE_BPM:
                signs.ragged = pulse.ragged_s > RAGGED_S
                signs.took_s, between_s = pulse.climb_s()
                signs.abrupt = between_s < LEAST_CLIMB_S and rate > min(RACING_BPM, DOUBLED * rest)
                signs.jumped = rate - rest > _LEAST_JUMP_BPM and pulse.jumped(signs.took_s)
                signs.held_bpm = held - rest if (held := pulse.held_bpm(HOLD_S)) else None
        self._bury(signs, second)
        return signs

    def _bury(self, signs: Signs, second: Second) -> None:
        burial, rates_bpm = self.burial, self.pulse.rates_bpm
        if burial.add(second):
            burial.rest_bpm, burial.peak_bpm = signs.rest_bpm, max(rates_bpm[-_RACED_WITHIN_S:])
        if burial.buried_s:
            burial.peak_bpm = max(burial.peak_bpm, rates_bpm[-1])
            loose = burial.is_loose(self.now_s)
            signs.burial = Burial(
                burial.buried_s, burial.lost_s, burial.rest_bpm, burial.peak_bpm, loose
            )

    def _skip(self, gap_s: int) -> None:
        self.burial.tense_s = max(self.burial.tense_s - gap_s, 0)
        self.pulse.rates_bpm += [0.0] * gap_s
        self.pulse.rest_bpm = 0.0
        if gap_s >= _LONGEST_BURIAL_GAP_S:
            self.burial.buried_s = self.burial.lost_s = 0
