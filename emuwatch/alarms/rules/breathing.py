"""Apnoea from a belt, and desaturation from an oximeter.

Neither ends until its sensor shows that it is over, so losing the sensor never silences one.
"""

import math

from msgspec import Struct

from emuwatch.alarms.rules.conditions import DEEP, Conditions
from emuwatch.messages.channels import Breath, Reading, Sensor
from emuwatch.messages.kinds import AlarmKind

_APNOEA, _DESATURATION = AlarmKind.APNOEA, AlarmKind.DESATURATION
_COMPANIONS = (
    _DESATURATION,
    AlarmKind.BRADYCARDIA,
    AlarmKind.ASYSTOLE,
    AlarmKind.VENTRICULAR_FIBRILLATION,
)
_GASP_S, _GASP = 12.0, 0.6
"""A breath is only a gasp if none came for this long, and for this share of the limit."""
_GASPING = 3
"""With gasps in it, an apnoea must last this many times as long to be shown."""
_BREATHS_TO_RESUME = 3
_NEXT_BREATH_S = 6.0
"""For this long after a breath, the apnoea may be over, and is not known to have gone on."""
_BLIND_S = 30.0
"""What a sensor showed before it was unreadable for this long says nothing of the present."""
_BLUR_S = 10.0
"""The most unreadable seconds that count towards the length of a condition before it is shown."""
_RECOVERED_S = 3
_LOWER = 3.0
"""A saturation is told of afresh once it is this much lower."""


class Apnoea(Struct):
    """Counts the readable seconds without a breath."""

    breath_s: float = -math.inf
    in_a_row: int = 0
    """How many breaths have come with no long pause between them."""
    from_s: float = -math.inf
    """The latest breath that was more than a gasp."""
    still_s: int = 0
    gasping_s: int = 0
    """Readable seconds since `breath_s`, and since `from_s`."""
    read_s: float = -math.inf

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        if kind is _APNOEA:
            self.in_a_row = 0

    def on_breath(self, breath: Breath, conditions: Conditions) -> None:
        if breath.time_s <= self.breath_s:
            return
        pause_s = breath.time_s - self.breath_s
        is_gasp = pause_s >= max(_GASP_S, _GASP * conditions.limits.apnoea.after_s)
        self.in_a_row = 1 if is_gasp else self.in_a_row + 1
        self.breath_s, self.still_s = breath.time_s, 0
        if not is_gasp:
            self.from_s, self.gasping_s = breath.time_s, 0
        if self.in_a_row >= _BREATHS_TO_RESUME:
            conditions.end(_APNOEA, breath.known_s)

    def on_second(self, reading: Reading, lost: bool, conditions: Conditions) -> None:
        end_s = reading.start_s + 1.0
        if reading.sensor is Sensor.GOOD:
            if reading.start_s - self.read_s > _BLIND_S:
                self.from_s, self.still_s, self.gasping_s = max(self.breath_s, end_s - 1), 0, 0
            self.read_s = end_s
            self.still_s += reading.start_s >= self.breath_s
            self.gasping_s += reading.start_s >= self.from_s
        if _APNOEA not in conditions.open:
            after_s = conditions.limits.apnoea.after_s
            if self.still_s < after_s and self.gasping_s < _GASPING * after_s:
                return
            if reading.sensor is not Sensor.GOOD:
                return
            onset_s = max(self.from_s, end_s - self.gasping_s - _BLUR_S)
            conditions.begin(_APNOEA, onset_s, reading.known_s, "")
            self.in_a_row = 0
        elif end_s - self.breath_s < _NEXT_BREATH_S:
            return
        conditions.confirm(_APNOEA, end_s)
        for kind in _COMPANIONS:
            if kind in conditions.open and conditions.limits.rule(kind).enabled:
                conditions.note_sign(_APNOEA, kind, end_s)
        conditions.describe(_APNOEA, self._reason(end_s, lost, conditions))

    def _reason(self, now_s: float, lost: bool, conditions: Conditions) -> str:
        if lost:
            return (
                "Breathing had stopped, and now the belt cannot be read: it could be either an "
                "apnoea or a loose belt. Check the patient NOW."
            )
        onset_s = conditions.open[_APNOEA].onset_s
        what = "Only gasps" if self.breath_s > onset_s else "No breath"
        if (lasted_s := now_s - onset_s) >= 120:
            return f"{what} for {lasted_s // 60:.0f} min."
        return f"{what} for {lasted_s // 10 * 10:.0f} s."


class Desaturation(Struct):
    """Counts the readable seconds under each limit."""

    low_s: int = 0
    deep_s: int = 0
    well_s: int = 0
    read_s: float = -math.inf
    from_s: float = -math.inf
    told: float = math.inf
    """The lowest saturation that the reason has given."""

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        if kind is _DESATURATION:
            self.well_s, self.told = 0, math.inf

    def on_second(self, reading: Reading, lost: bool, conditions: Conditions) -> None:
        if reading.value is None:
            self._on_unread(reading, lost, conditions)
            return
        limit, percent = conditions.limits.desaturation, reading.value
        end_s = reading.start_s + 1.0
        if percent >= limit.below_percent or reading.start_s - self.read_s > _BLUR_S:
            self.low_s = self.deep_s = 0
        self.read_s = end_s
        if percent >= limit.below_percent:
            self.well_s += 1
            if self.well_s >= _RECOVERED_S:
                conditions.end(_DESATURATION, reading.known_s)
            return
        if not self.low_s:
            self.from_s = reading.start_s
        self.low_s, self.well_s = self.low_s + 1, 0
        self.deep_s = self.deep_s + 1 if percent < limit.deep_below_percent else 0
        if _DESATURATION not in conditions.open:
            if self.low_s < limit.sustained_s:
                return
            conditions.begin(_DESATURATION, self.from_s, reading.known_s, "")
            self.told = math.inf
        conditions.confirm(_DESATURATION, end_s)
        reason = f"Saturation down to {math.floor(percent)}%."
        is_deep = self.deep_s >= limit.sustained_s
        just_deep = is_deep and DEEP not in conditions.open[_DESATURATION].signs
        if percent <= self.told - _LOWER or just_deep:
            self.told = percent
            conditions.describe(_DESATURATION, reason)
        if is_deep:
            conditions.note_sign(_DESATURATION, DEEP, end_s)
            conditions.measure(_DESATURATION, 100 - percent, reason)

    def _on_unread(self, reading: Reading, lost: bool, conditions: Conditions) -> None:
        if _DESATURATION not in conditions.open:
            return
        if self.well_s:
            conditions.end(_DESATURATION, reading.known_s)
            return
        conditions.open[_DESATURATION].unread_s += 1
        conditions.confirm(_DESATURATION, reading.start_s + 1.0)
        if lost:
            self.told = math.inf
            reason = (
                "The saturation was low, and now the oximeter cannot be read: it could be either "
                "the patient or the probe. Check the patient NOW."
            )
            conditions.describe(_DESATURATION, reason)
