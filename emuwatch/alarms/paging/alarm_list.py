"""The life cycle of the ward's alarms: raised, delivered, acknowledged, ended."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.rules.conditions import identifier
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind, Priority


def next_revision(previous: int, now: float) -> int:
    """Milliseconds, so that revisions made again after a crash outrank the ones it lost."""
    return max(previous + 1, int(now * 1000))


class WatchdogCondition(Struct, frozen=True):
    """A condition that is known on wall time, for as long as it holds."""

    reason: str
    priority: Priority = Priority.MEDIUM
    kind: AlarmKind = AlarmKind.SYSTEM
    bed: str | None = None
    admission: str | None = None
    origin: Origin = Origin.LIVE
    page: bool = True
    lasted_s: float = 0.0


class ListedAlarm(Struct):
    alarm: Alarm
    happened_at: float
    wanted: bool = False
    """Whether the limits call for a page."""
    dismissed: bool = False
    closed_at: float | None = None
    pages: int = 0
    """How far down the order of recipients it has gone."""
    next_page_at: float = -math.inf
    summarised: bool = False
    """Whether its pages are gathered with others' into summaries."""
    reached: list[tuple[str, str]] = field(default_factory=list)
    """The recipients and routes that had a page about it."""


class AlarmListState(Struct):
    alarms: dict[str, ListedAlarm] = field(default_factory=dict, name="entries")
    watchdog_conditions: dict[str, str] = field(default_factory=dict, name="troubles")
    """The id of each condition's alarm."""


class AlarmList:
    """`changed` hears of every new revision, with the one before it."""

    def __init__(
        self, state: AlarmListState, changed: Callable[[ListedAlarm, Alarm | None, float], None]
    ) -> None:
        self.alarms = state.alarms
        self._watchdog_conditions = state.watchdog_conditions
        self._changed = changed

    def open(self, admission: str | None = None) -> Iterator[ListedAlarm]:
        for listed in list(self.alarms.values()):
            if listed.alarm.open and admission in (None, listed.alarm.admission):
                yield listed

    def post(
        self, alarm: Alarm, now: float, happened_at: float, *, dismissed: bool = False
    ) -> ListedAlarm:
        """Take a new alarm, or what has become of its condition. Its `paged` asks for a page."""
        if (listed := self.alarms.get(alarm.alarm_id)) is not None:
            listed.wanted = listed.wanted or alarm.paged
            ended_s = listed.alarm.ended_s if alarm.ended_s is None else alarm.ended_s
            self.revise(listed, now, ended_s=ended_s, detectors=alarm.detectors)
            return listed
        first = replace(alarm, paged=False, announced_at=now, revision=next_revision(0, now))
        listed = self.alarms[alarm.alarm_id] = ListedAlarm(
            first, happened_at, alarm.paged, dismissed
        )
        listed.alarm = replace(first, open=_is_open(first, dismissed))
        listed.closed_at = None if listed.alarm.open else now
        self._changed(listed, None, now)
        return listed

    def revise(self, listed: ListedAlarm, now: float, **changes: Any) -> None:
        before = listed.alarm
        alarm = replace(before, **changes)
        alarm = replace(alarm, open=_is_open(alarm, listed.dismissed))
        if alarm == before:
            return
        listed.alarm = replace(alarm, revision=next_revision(before.revision, now))
        if before.open and not alarm.open:
            listed.closed_at = now
        self._changed(listed, before, now)

    def end(self, listed: ListedAlarm, now: float) -> None:
        """End a condition whose own end will never be reported."""
        if (alarm := listed.alarm).ended_s is None:
            self.revise(listed, now, ended_s=max(alarm.raised_s, now - alarm.epoch))

    def dismiss(self, listed: ListedAlarm, now: float) -> None:
        """Close it, latching or not, because the patient has gone."""
        listed.dismissed = True
        self.end(listed, now)
        self.revise(listed, now)

    def show(self, watchdog_conditions: Mapping[str, WatchdogCondition], now: float) -> None:
        """Have an alarm open for each of these, and for no other condition."""
        for key in [key for key in self._watchdog_conditions if key not in watchdog_conditions]:
            if (listed := self.alarms.get(self._watchdog_conditions.pop(key))) is not None:
                self.end(listed, now)
        for key, condition in watchdog_conditions.items():
            if key not in self._watchdog_conditions:
                alarm = alarm_for(condition, identifier(key, now), now)
                self._watchdog_conditions[key] = self.post(alarm, now, now).alarm.alarm_id


def alarm_for(condition: WatchdogCondition, alarm_id: str, now: float) -> Alarm:
    return Alarm(
        alarm_id=alarm_id,
        revision=0,
        kind=condition.kind,
        priority=condition.priority,
        bed=condition.bed,
        admission=condition.admission,
        origin=condition.origin,
        onset_s=now - condition.lasted_s,
        raised_s=now,
        reason=condition.reason,
        paged=condition.page,
    )


def urgency(alarm: Alarm) -> tuple[int, int, float]:
    """Sorts the most urgent first, and among equals the newest."""
    return (
        list(Priority).index(alarm.priority),
        list(AlarmKind).index(alarm.kind),
        -(alarm.epoch + alarm.raised_s),
    )


def _is_open(alarm: Alarm, dismissed: bool) -> bool:
    latched = alarm.kind.declared.latches and alarm.acknowledged_at is None
    return not dismissed and (alarm.ended_s is None or latched)
