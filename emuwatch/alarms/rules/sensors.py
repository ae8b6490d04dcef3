"""Each belt and oximeter: whether it has worked, whether it is lost, and what it shows."""

import math
from collections.abc import Collection, Mapping

from msgspec import Struct, field

from emuwatch.alarms.rules.breathing import Apnoea, Desaturation
from emuwatch.alarms.rules.conditions import OFF, Conditions
from emuwatch.messages.channels import Breath, ChannelName, Reading, Sensor
from emuwatch.messages.kinds import AlarmKind

_SENSOR_OFF = AlarmKind.SENSOR_OFF
_BELT, _SPO2 = ChannelName.BELT.value, ChannelName.SPO2.value
_DECLARED = {name.value: name.declared for name in ChannelName if name.declared.reading}
_SHOWS = {_BELT: AlarmKind.APNOEA, _SPO2: AlarmKind.DESATURATION}
_WORKING = 3
"""A belt has worked once it has shown this many breaths, and another sensor as many values."""
_OFF_S = 5
_UNSURE_S = 120.0
_BACK_S = 10
_RECOVERY = 0.5
"""What a good second takes off the count of bad ones: it grows if over a third are bad."""
_UNHEARD_S = 10
"""A channel is off if the rest of the signal goes on for this long without it."""
_FRESH_S = 5.0
_KEPT_LOSSES = 16


def unwatched_kinds(sensors: Collection[str]) -> list[AlarmKind]:
    """Those that cannot be raised for a patient who has only these sensors."""
    kinds = [kind for name, kind in _SHOWS.items() if name not in sensors]
    return kinds if sensors else [*kinds, _SENSOR_OFF]


class _Channel(Struct):
    evidence: int = 0
    sensor: Sensor = Sensor.UNSURE
    value: float | None = None
    judged_s: float = -math.inf
    """The end of its latest reading."""
    unheard_s: int = 0
    good_s: int = 0
    off_s: int = 0
    bad_s: float = 0.0
    lost_from_s: float | None = None
    found_s: float = -math.inf
    """When it was found to be lost."""
    implausible: bool = False

    @property
    def has_worked(self) -> bool:
        return self.evidence >= _WORKING

    def count(self, sensor: Sensor, end_s: float) -> None:
        self.sensor = sensor
        if sensor is Sensor.GOOD:
            self.good_s, self.off_s = self.good_s + 1, 0
            self.bad_s = 0.0 if self.good_s >= _BACK_S else max(0.0, self.bad_s - _RECOVERY)
            if not self.bad_s:
                self.lost_from_s = None
            return
        self.good_s, self.bad_s = 0, min(self.bad_s + 1, _UNSURE_S)
        self.off_s += sensor is not Sensor.UNSURE
        if self.lost_from_s is None and self.off_s >= _OFF_S:
            self.lost_from_s, self.found_s = end_s - self.off_s, end_s
        elif self.lost_from_s is None and self.bad_s >= _UNSURE_S:
            self.lost_from_s, self.found_s = end_s - self.bad_s, end_s


class Sensors(Struct):
    """A sensor that has never worked raises nothing, unless its values are impossible."""

    channels: dict[str, _Channel] = field(default_factory=dict)
    apnoea: Apnoea = field(default_factory=Apnoea)
    desaturation: Desaturation = field(default_factory=Desaturation)
    second_s: float = -math.inf
    """The end of the latest second of any signal."""

    @property
    def standing(self) -> dict[str, Sensor]:
        """How each that has worked stands now."""
        return {name: each.sensor for name, each in self.channels.items() if each.has_worked}

    def values(self, now_s: float) -> dict[str, float]:
        return {
            name: each.value
            for name, each in self.channels.items()
            if each.value is not None and now_s - each.judged_s <= _FRESH_S
        }

    def expect(self, standing: Mapping[str, Sensor]) -> None:
        """These have worked for this patient in another stream."""
        for name, sensor in standing.items():
            if name not in self.channels:
                self.channels[name] = _Channel(sensor=sensor)
            self.channels[name].evidence = _WORKING

    def forget(self, name: str, at_s: float, conditions: Conditions) -> None:
        """It was taken off on purpose. It counts again once it works."""
        if (channel := self.channels.get(name)) is not None:
            channel.evidence, channel.lost_from_s = 0, None
        if name in _SHOWS:
            conditions.end(_SHOWS[name], at_s)
        self._describe_loss(at_s, conditions)

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        """An alarm from elsewhere lasts until the sensors here show that it is over."""
        self.apnoea.take_over(kind, at_s)
        self.desaturation.take_over(kind, at_s)
        self.expect({name: Sensor.UNSURE for name, shown in _SHOWS.items() if shown is kind})
        if kind is _SENSOR_OFF:
            for channel in self.channels.values():
                if channel.sensor is not Sensor.GOOD and channel.lost_from_s is None:
                    channel.lost_from_s, channel.bad_s = -math.inf, _UNSURE_S

    def take(self, item: Reading | Breath, conditions: Conditions) -> None:
        name = _BELT if isinstance(item, Breath) else item.channel
        if name not in _DECLARED:
            return
        if (channel := self.channels.get(name)) is None:
            channel = self.channels[name] = _Channel()
        if isinstance(item, Breath):
            channel.evidence += not channel.has_worked and item.time_s > self.apnoea.breath_s
            self.apnoea.on_breath(item, conditions)
        elif item.start_s >= channel.judged_s:
            channel.judged_s, channel.unheard_s = item.start_s + 1.0, 0
            if name != _BELT and item.value is not None and not channel.has_worked:
                channel.evidence += 1
            self._judge(channel, item, conditions)
            self.on_second(item.start_s, item.known_s, conditions)

    def on_second(self, start_s: int, known_s: float, conditions: Conditions) -> None:
        """A second of some signal has come."""
        if start_s < self.second_s:
            return
        self.second_s = start_s + 1.0
        for name, channel in self.channels.items():
            channel.unheard_s += 1
            if channel.unheard_s > _UNHEARD_S:
                self._judge(channel, Reading(name, start_s, known_s, Sensor.OFF), conditions)
        if _SENSOR_OFF in conditions.open:
            self._describe_loss(known_s, conditions)

    def _judge(self, channel: _Channel, reading: Reading, conditions: Conditions) -> None:
        if reading.sensor is not Sensor.GOOD and reading.value is not None:
            reading = Reading(reading.channel, reading.start_s, reading.known_s, reading.sensor)
        channel.value = reading.value
        channel.count(reading.sensor, reading.start_s + 1.0)
        self._follow_plausibility(channel, reading, conditions)
        if not channel.has_worked:
            channel.lost_from_s = None
        unread = channel.lost_from_s is not None and reading.sensor is not Sensor.GOOD
        if reading.channel == _SPO2:
            self.desaturation.on_second(reading, unread, conditions)
        elif reading.channel == _BELT and channel.has_worked:
            self.apnoea.on_second(reading, unread, conditions)
        if unread:
            self._report_loss(channel, reading, conditions)

    def _follow_plausibility(
        self, channel: _Channel, reading: Reading, conditions: Conditions
    ) -> None:
        name, declared = reading.channel, _DECLARED[reading.channel]
        if reading.sensor is Sensor.IMPLAUSIBLE:
            channel.implausible = True
            reason = (
                f"The {declared.sensor}'s channel has values that cannot be a "
                f"{declared.reading.lower()}, so that is NOT watched. Check which input it is, "
                "and its scale in the ward file."
            )
            conditions.blame(name, reading.start_s, reading.known_s, reason)
            conditions.confirm(AlarmKind.SYSTEM, reading.start_s + 1.0)
        elif channel.implausible:
            channel.implausible = False
            conditions.clear(name, reading.known_s)

    def _report_loss(self, channel: _Channel, reading: Reading, conditions: Conditions) -> None:
        end_s, from_s = reading.start_s + 1.0, channel.lost_from_s or 0.0
        if _SENSOR_OFF not in conditions.open:
            from_s = channel.lost_from_s = max(from_s, end_s - _UNSURE_S)
            conditions.begin(_SENSOR_OFF, from_s, reading.known_s, "")
        condition = conditions.open[_SENSOR_OFF]
        if from_s > condition.onset_s:
            condition.further[channel.found_s] = end_s
            if len(condition.further) > _KEPT_LOSSES:
                del condition.further[min(condition.further)]
        conditions.confirm(_SENSOR_OFF, end_s)
        if channel.off_s >= _OFF_S:
            conditions.note_sign(_SENSOR_OFF, OFF, end_s)
        self._describe_loss(reading.known_s, conditions)

    def _describe_loss(self, known_s: float, conditions: Conditions) -> None:
        lost = sorted(name for name, each in self.channels.items() if each.lost_from_s is not None)
        if not lost:
            conditions.end(_SENSOR_OFF, known_s)
        elif _SENSOR_OFF in conditions.open:
            sensors = " or the ".join(_DECLARED[name].sensor for name in lost)
            nothing = f"Nothing that can be believed comes from the {sensors}"
            either = "breathing that has stopped" if _BELT in lost else "the patient"
            conditions.describe(
                _SENSOR_OFF,
                f"{nothing}: put it back on.",
                f"{nothing}: it could be either a loose sensor or {either}. Check the patient NOW.",
            )
