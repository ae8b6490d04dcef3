"""A QRS of a size that no heart makes: the source's unit is wrong."""

from msgspec import Struct

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.alarms.rules.rhythm import TRUSTED
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Second

_CAUSE = "ecg"
_SMALLEST_MV, _LARGEST_MV = 0.05, 20.0
_BEATING_S = 15
"""How many seconds with a beat it takes to say so, and to take it back."""


class Scale(Struct):
    """Flat lines and pauses are judged in millivolts, so such a bed is not properly watched."""

    wrong_s: int = 0
    wrong_from_s: float = 0.0

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        if kind is AlarmKind.SYSTEM:
            self.wrong_s, self.wrong_from_s = 1, at_s

    def on_second(self, second: Second, last_beat_s: float, conditions: Conditions) -> None:
        size_mv = second.amplitude_mv
        if size_mv is None or last_beat_s < second.start_s or second.quality not in TRUSTED:
            return
        if _SMALLEST_MV <= size_mv <= _LARGEST_MV:
            if self.wrong_s:
                self.wrong_s -= 1
                if not self.wrong_s:
                    conditions.clear(_CAUSE, second.known_s)
            return
        if not self.wrong_s:
            self.wrong_from_s = second.start_s
        self.wrong_s = min(self.wrong_s + 1, _BEATING_S)
        if self.wrong_s == _BEATING_S:
            conditions.blame(_CAUSE, self.wrong_from_s, second.known_s, _reason(size_mv))
            conditions.confirm(AlarmKind.SYSTEM, second.start_s + 1.0)


def _reason(size_mv: float) -> str:
    if size_mv < _SMALLEST_MV:
        fault, example = "small", "mV read as uV, or V as mV"
    else:
        fault, example = "large", "uV read as mV"
    size = f"{size_mv:.2g}" if size_mv < 1 else f"{size_mv:.0f}"
    return (
        f"The QRS is {size} mV, too {fault} for a heart, so an arrest may be missed. "
        f"Check the source's unit ({example}) and the electrodes."
    )
