"""What `ictal` measures in each second, before any limit is applied."""

import math

from msgspec import Struct, field

from emuwatch.detectors.convulsion import LEAST_MUSCLE, Convulsion
from emuwatch.detectors.pulse import PLATEAU_S, REST_WINDOW_S, Pulse
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.signal import Quality, Second

RISE_S = 20
"""The resting rate is taken as it stood this long before the rate it is compared with."""
HOLD_S = 30
"""An arousal is over sooner than this."""
LEAST_CSI = 4.0
"""A sinus climb stretches the Lorenz plot along its diagonal. Ectopy and fibrillation round it."""
IRREGULAR_SHARE = 0.25
ROUGH_BEATS = 14
VENTRICULAR_BEATS = 10
"""A shorter run may come in a seizure, and must not hide the rise around it."""


class Climb(Struct, frozen=True, gc=False):
    """A rise of the sinus rate."""

    from_bpm: float
    to_bpm: float
    took_s: int


class Burial(Struct, frozen=True, gc=False):
    """Muscle noise over the ECG. The fields are those of `Convulsion`."""

    buried_s: int
    lost_s: int
    rest_bpm: float
    peak_bpm: float
    loose: bool


class Signs(Struct, gc=False):
    """One second. A rise that is not known is None."""

    now_s: float
    known_s: float
    surge_bpm: float | None = None
    plateau_percent: float | None = None
    surge: Climb | None = None
    """Set if the surge is one that the sinus node could have made."""
    unbroken: bool = False
    """Whether the rate was known all through it."""
    held: Climb | None = None
    plateau: Climb | None = None
    """To the rate that was kept up for 30 s and for 75 s, if the rhythm stayed the same."""
    burial: Burial | None = None
    shaking: bool = False


class Watch(Struct):
    """Follows the heart rate and the muscle noise of one stream."""

    pulse: Pulse = field(default_factory=Pulse)
    burial: Convulsion = field(default_factory=Convulsion)
    now_s: float = -math.inf
    csi: float = 0.0
    csi_s: float = -math.inf

    def add(self, row: FeatureRow) -> None:
        self.pulse.add(row)
        if (csi := row.values.get("csi_30")) is not None:
            self.csi, self.csi_s = csi, row.time_s

    def measure(self, second: Second, least_bpm: float, least_percent: float) -> Signs:
        """Close one second. Rises under these sizes are measured, and not looked into."""
        now_s = second.start_s + 1.0
        if now_s - self.now_s > 1.0:
            self._skip(now_s - self.now_s - 1.0)
        self.now_s, pulse = now_s, self.pulse
        signs = Signs(now_s, second.known_s, shaking=self.burial.under_way)
        rate = pulse.tick(now_s, second.quality is Quality.GOOD)
        if second.wide_beats >= VENTRICULAR_BEATS and second.quality is not Quality.UNUSABLE:
            pulse.note_ventricular_run(now_s, second.wide_bpm)
        rest = pulse.rest_bpm(RISE_S) or pulse.first_rest_bpm()
        if rate and rest:
            if not pulse.irregular[-1] and (second.muscle or 0.0) < LEAST_MUSCLE:
                self._surge(signs, rate, max(rest, pulse.jumped_to_bpm), least_bpm)
            self._hold(signs, rate, least_bpm)
            self._plateau(signs, least_percent)
        self._bury(signs, second, rest)
        return signs

    def _surge(self, signs: Signs, rate: float, rest: float, least_bpm: float) -> None:
        pulse = self.pulse
        signs.surge_bpm = surge = rate - rest
        if surge <= least_bpm or pulse.is_rough(ROUGH_BEATS):
            return
        before, during = pulse.irregular_shares(RISE_S)
        if self.now_s - self.csi_s <= RISE_S:
            sinus = self.csi >= LEAST_CSI
        else:  # Noise may have emptied the plot's window. Trust a rhythm that was regular.
            sinus = before <= IRREGULAR_SHARE
        if sinus and during <= IRREGULAR_SHARE:
            signs.surge = Climb(rest, rate, pulse.seconds_above(rate - 0.8 * surge))
            signs.unbroken = not during and all(pulse.rates_bpm[-RISE_S:])

    def _hold(self, signs: Signs, rate: float, least_bpm: float) -> None:
        pulse = self.pulse
        if not (rest := pulse.rest_bpm(HOLD_S + RISE_S // 2)):
            return
        rest = max(rest, pulse.jumped_to_bpm)
        if rate - rest > least_bpm:
            held = pulse.held_bpm(HOLD_S)
            regular = pulse.irregular_shares(HOLD_S)[1] <= IRREGULAR_SHARE
            if held > rest and regular and not pulse.is_rough():
                signs.held = Climb(rest, held, HOLD_S)

    def _plateau(self, signs: Signs, least_percent: float) -> None:
        pulse = self.pulse
        if (held := pulse.plateau_bpm()) and (rest := pulse.rest_bpm(PLATEAU_S + RISE_S)):
            rest = max(rest, pulse.jumped_to_bpm)
            signs.plateau_percent = percent = 100.0 * (held / rest - 1.0)
            if percent > least_percent and self._is_same_rhythm():
                signs.plateau = Climb(rest, held, PLATEAU_S)

    def _is_same_rhythm(self) -> bool:
        before, during = self.pulse.irregular_shares(PLATEAU_S)
        return during - before <= IRREGULAR_SHARE

    def _bury(self, signs: Signs, second: Second, rest: float) -> None:
        burial, pulse = self.burial, self.pulse
        if burial.add(second):
            burial.rest_bpm = rest and max(rest, pulse.jumped_to_bpm)
            burial.peak_bpm = max(pulse.rates_bpm[-RISE_S:])
        if burial.buried_s:
            burial.peak_bpm = max(burial.peak_bpm, pulse.rates_bpm[-1])
            loose = burial.is_loose(self.now_s)
            signs.burial = Burial(
                burial.buried_s, burial.lost_s, burial.rest_bpm, burial.peak_bpm, loose
            )

    def _skip(self, gap_s: float) -> None:
        """After a gap that leaves no resting rate, start as an admission does."""
        self.burial.tense_s = max(self.burial.tense_s - int(min(gap_s, REST_WINDOW_S)), 0)
        if gap_s >= REST_WINDOW_S:
            self.pulse = Pulse()
            self.burial.buried_s = self.burial.lost_s = 0
        else:
            for missed in range(int(gap_s)):
                self.pulse.tick(self.now_s + missed + 1)
