"""An oximeter's saturation each second, and whether it can be believed."""

import math

from emuwatch.breathing.channel import EachSecond, Floats, Found
from emuwatch.messages.channels import ChannelName, Reading, Sensor

_LOWEST = 20.0
"""Oximeters give less only when the probe is off."""
_SLACK = 2.0
"""How far the noise of a DC input may take it outside 0 to 100."""
_JUMP = 12.0
"""Blood does not change by this much in a second."""
_PLUNGE = 4.0
"""A fall of more than this in a second may be the probe coming off. The next second tells."""
_CLIFF = 30.0
"""A plunge of more than this in all is the probe, wherever it comes to rest."""
_SETTLING_S = 20
_SETTLED_WITHIN = 3.0
_WITHHELD_S = 30
"""A probe that keeps dropping out never settles. After this many low values it is believed."""
_IMPLAUSIBLE_S = 10
_NAME = ChannelName.SPO2.value


class Oximeter(EachSecond):
    """A value is believed at once, unless it has just jumped or the probe is still settling."""

    last: float = math.nan
    believed: float | None = None
    disturbed_s: float = -math.inf
    """When the probe was last off, or moved further than blood can."""
    withheld_s: int = 0
    """Low values since the last that was believed, less the seconds with the probe off."""
    doubt_s: int = 0
    """Seconds of impossible values, less the possible ones since."""
    is_implausible: bool = False

    def judge(self, second: int, ticks: Floats, found: Found) -> None:
        present = [tick for tick in ticks.tolist() if tick == tick]
        ordered = sorted(present)
        value = ordered[len(ordered) // 2] if present else math.nan
        net = abs(present[-1] - present[0]) if present else 0.0
        self._weigh(bool(present) and self._is_impossible(ordered[0], ordered[-1], net))
        sensor = self._sensor(second, value)
        self.last = value
        if sensor is Sensor.GOOD:
            self.believed, self.withheld_s = round(min(value, 100.0), 1), 0
            found.readings.append(Reading(_NAME, second, self.known_s, sensor, self.believed))
        else:
            found.readings.append(Reading(_NAME, second, self.known_s, sensor))

    def _weigh(self, is_impossible: bool) -> None:
        if is_impossible:
            self.doubt_s = min(self.doubt_s + 1, 2 * _IMPLAUSIBLE_S)
        elif self.doubt_s:
            self.doubt_s -= 1
        if self.doubt_s >= _IMPLAUSIBLE_S:
            self.is_implausible = True
        elif not self.doubt_s:
            self.is_implausible = False

    def _is_impossible(self, lowest: float, highest: float, net: float) -> bool:
        """Of one second, which ended `net` from where it began."""
        if highest - lowest > net + _JUMP:  # a wave, such as the pulse's
            return True
        is_outside = lowest < -_SLACK or highest > 100 + _SLACK
        if self.believed is None:  # volts look like a probe that is off, but for their fraction
            return is_outside or (0.5 < highest < _LOWEST and not highest.is_integer())
        is_code = lowest == highest == self.last  # some give 127 or 255 with the probe off
        return is_outside and not is_code

    def _sensor(self, second: int, value: float) -> Sensor:
        if self.is_implausible:
            return Sensor.IMPLAUSIBLE
        if self.doubt_s or not _LOWEST <= value <= 100 + _SLACK:
            self.disturbed_s, self.withheld_s = second, max(0, self.withheld_s - 1)
            return Sensor.OFF
        if not -_PLUNGE <= value - self.last <= _JUMP:
            if value - self.last > _JUMP or value < (self.believed or 0.0) - _CLIFF:
                self.disturbed_s = second
            return Sensor.UNSURE
        is_low = value < min(self.believed or 100.0, 95.0) - _SETTLED_WITHIN
        if is_low and second - self.disturbed_s <= _SETTLING_S and self.withheld_s < _WITHHELD_S:
            self.withheld_s += 1
            return Sensor.UNSURE
        return Sensor.GOOD
