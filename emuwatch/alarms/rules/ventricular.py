"""Ventricular fibrillation and tachycardia, from what each second says of the waveform."""

import math
from statistics import fmean

from msgspec import Struct, field

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Quality, Second

_FIBRILLATION, _TACHYCARDIA = AlarmKind.VENTRICULAR_FIBRILLATION, AlarmKind.VENTRICULAR_TACHYCARDIA
_KEPT_S = 12
_MOSTLY = 0.5
_SURELY, _PROBABLY = 0.8, 0.65
"""The mean of `Second.ventricular` over the seconds that raise fibrillation."""
_LAPSE_S = 2
"""A tachycardia goes on through a lapse as long as this, as for a capture beat or a jerk."""
_CLEAR_S = 5
"""Fibrillation is over after this many readable seconds without it."""
_BLIND_S = 60.0
"""It is not ended by resuscitation artefact, unless that lasts this long."""


def looks_ventricular(second: Second) -> bool:
    return second.ventricular > _MOSTLY


def calls_for_a_page(conditions: Conditions) -> bool:
    """Whether fibrillation is open, or a tachycardia that has lasted long enough to page."""
    if _FIBRILLATION in conditions.open:
        return True
    run = conditions.open.get(_TACHYCARDIA)
    if run is None or run.seen_s is None:
        return False
    return run.seen_s - run.onset_s >= conditions.limits.ventricular_tachycardia.page_after_s


class Ventricular(Struct):
    """Needs no beats, so it works from the first second and where none can be found."""

    recent: list[tuple[float, float]] = field(default_factory=list)
    """`ventricular` and `fibrillation` of the latest seconds in a row."""
    fibrillated_s: float = -math.inf
    clear_s: int = 0
    ran_s: float = -math.inf
    """The end of the latest second of a tachycardia."""

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        """An alarm from elsewhere lasts until the waveform here shows that it is over."""
        if kind is _FIBRILLATION:
            self.fibrillated_s, self.clear_s = at_s, 0
        elif kind is _TACHYCARDIA:
            self.ran_s = at_s

    def on_gap(self) -> None:
        self.recent = []

    def on_second(self, second: Second, conditions: Conditions) -> None:
        if second.ventricular > 0.1 or self.recent or conditions.open:
            self.recent = [*self.recent[-_KEPT_S:], (second.ventricular, second.fibrillation)]
            if max(self.recent)[0] <= 0.1:
                self.recent = []
            self._follow_fibrillation(second, conditions)
            self._follow_tachycardia(second, conditions)

    def _fibrillates(self, after_s: float) -> bool:
        """Surely ventricular all through, and fibrillation in half of it. Or probably ventricular
        for three seconds more, and fibrillation now, as when a tachycardia degenerates."""
        count = math.ceil(after_s)
        if self._was_ventricular(count, _SURELY):
            fibrillation = sorted(share for _, share in self.recent[-count:])[count // 2 :]
            if fmean(fibrillation) > _MOSTLY:
                return True
        return self._was_ventricular(count + 3, _PROBABLY) and self.recent[-1][1] > _PROBABLY

    def _was_ventricular(self, count: int, least: float) -> bool:
        shares = [share for share, _ in self.recent[-count:]]
        return len(shares) == count and shares[0] > _MOSTLY and fmean(shares) > least

    def _follow_fibrillation(self, second: Second, conditions: Conditions) -> None:
        end_s, after_s = second.start_s + 1.0, conditions.limits.ventricular_fibrillation.after_s
        if second.ventricular > _MOSTLY and self._fibrillates(after_s):
            if _FIBRILLATION not in conditions.open:
                reason = f"Ventricular fibrillation or flutter for {after_s:g} s."
                conditions.begin(_FIBRILLATION, end_s - after_s, second.known_s, reason)
                conditions.end(_TACHYCARDIA, second.known_s)
            conditions.confirm(_FIBRILLATION, end_s)
            self.fibrillated_s, self.clear_s = end_s, 0
        elif _FIBRILLATION in conditions.open:
            if second.ventricular > _MOSTLY:
                self.fibrillated_s = end_s
            else:
                self.clear_s += second.quality in (Quality.GOOD, Quality.NOISY)
            if self.clear_s >= _CLEAR_S or end_s - self.fibrillated_s >= _BLIND_S:
                conditions.end(_FIBRILLATION, second.known_s)

    def _follow_tachycardia(self, second: Second, conditions: Conditions) -> None:
        rule, end_s = conditions.limits.ventricular_tachycardia, second.start_s + 1.0
        fast = second.wide_bpm > rule.above_bpm
        if _TACHYCARDIA in conditions.open:
            if second.ventricular > 0.7 and (fast or second.fibrillation > _MOSTLY):
                self.ran_s = end_s
                conditions.confirm(_TACHYCARDIA, end_s)
            elif end_s - self.ran_s >= _LAPSE_S:
                conditions.end(_TACHYCARDIA, second.known_s)
        elif fast and second.wide_beats >= rule.beats and _FIBRILLATION not in conditions.open:
            run_s = min(second.wide_beats, 2 * rule.beats) * 60 / second.wide_bpm
            reason = f"{rule.beats} or more wide beats in a row, at {second.wide_bpm:.0f} bpm."
            conditions.begin(_TACHYCARDIA, end_s - run_s, second.known_s, reason)
            conditions.confirm(_TACHYCARDIA, end_s)
            self.ran_s = end_s
