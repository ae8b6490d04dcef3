"""The life cycle of the ward's alarms: raised, acknowledged, repeated, ended."""

import math
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier, next_revision
from emuwatch.alarms.paging import policy
from emuwatch.config.limits import Limits
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind, Priority


class WatchdogCondition(Struct, frozen=True):
    """A condition that is known on wall time, for as long as it holds."""

    reason: str
    priority: Priority = Priority.MEDIUM
    kind: AlarmKind = AlarmKind.SYSTEM
    bed: str | None = None
    admission: str | None = None
    origin: Origin = Origin.LIVE
    lasted_s: float = 0.0
    of_source: bool = False
    """A fault of the bed's amplifier, which is expected whenever `no_data` would be."""


class ListedAlarm(Struct):
    """An alarm, and how far the paging about it has got."""

    alarm: Alarm
    happened_at: float
    wanted: bool = False
    """Whether it has called for a page."""
    dismissed: bool = False
    closed_at: float | None = None
    since_at: float = -math.inf
    """When its condition last came."""
    of_source: bool = False
    held: policy.Hold | None = None
    inhibitor: str | None = None
    renewed: bool = False
    """Whether it has got worse since it last paged."""
    was_grave: bool = False
    answered: int = 1
    """Its `last_due` when it was last acknowledged."""
    round: int = 0
    """How often a reminder or a renewal has started the paging again."""
    round_revision: int = 0
    """Its revision when the latest round began, or when it opened again with a page due."""
    reminding: bool = False
    pages: int = 0
    """How far down the order of recipients this round has gone."""
    next_page_at: float = -math.inf
    summarised: bool = False
    """Whether its pages are gathered with others' into summaries."""
    reached: list[tuple[str, str]] = field(default_factory=list)
    """The recipients and routes that have had a page about it since it opened."""
    ends_with: str | None = None
    """The id of another alarm for the same event, through which alone its end will be known."""

    @property
    def calling(self) -> bool:
        """Whether what is happening now calls for a page."""
        alarm = self.alarm
        return self.wanted and alarm.ended_s is None and alarm.last_due >= alarm.count


class AlarmListState(Struct):
    """What the alarm list saves."""

    alarms: dict[str, ListedAlarm] = field(default_factory=dict)
    watchdog_alarms: dict[str, str] = field(default_factory=dict)
    """The id of each watchdog condition's latest alarm."""


class AlarmList:
    """Every open alarm, and those that closed so lately that they may repeat.

    `changed` hears of every new revision, with the one before it.
    """

    def __init__(
        self,
        state: AlarmListState,
        changed: Callable[[ListedAlarm, Alarm | None, float], None],
        limits: Callable[[Alarm], Limits],
    ) -> None:
        self.alarms = state.alarms
        self._watchdog_alarms = state.watchdog_alarms
        self._changed = changed
        self._limits = limits

    def open(self, admission: str | None = None) -> Iterator[ListedAlarm]:
        for listed in list(self.alarms.values()):
            if listed.alarm.open and admission in (None, listed.alarm.admission):
                yield listed

    def ongoing(self, admission: str) -> list[Alarm]:
        """The admission's alarms whose conditions have not ended."""
        return [each.alarm for each in self.open(admission) if each.alarm.ended_s is None]

    def of_watchdog(self, key: str) -> ListedAlarm | None:
        return self.alarms.get(self._watchdog_alarms.get(key, ""))

    def is_of_watchdog(self, listed: ListedAlarm) -> bool:
        return listed.alarm.alarm_id in self._watchdog_alarms.values()

    def hand_over(self, listed: ListedAlarm, not_to: Container[str]) -> bool:
        """Have it end with another alarm for the same condition, and say whether there is one.

        Staff must not hear that a condition has ended while it goes on.
        """
        alarm = listed.alarm
        for other in self.open(alarm.admission or ""):
            goes_on = other.alarm.ended_s is None and other.ends_with is None
            if goes_on and other.alarm.kind is alarm.kind and other.alarm.alarm_id not in not_to:
                listed.ends_with = other.alarm.alarm_id
                return True
        return False

    def leaves_reminding_to_another(self, listed: ListedAlarm) -> bool:
        """Whether the alarm that it ends with calls for pages, and is at least as grave."""
        other = self.alarms.get(listed.ends_with or "")
        return other is not None and other.calling and other.alarm.grave >= listed.alarm.grave

    def post(
        self, alarm: Alarm, now: float, happened_at: float, *, dismissed: bool = False
    ) -> ListedAlarm:
        """Take a new alarm, or what has become of its condition. Its `paged` asks for a page."""
        if (listed := self.alarms.get(alarm.alarm_id)) is not None:
            self._update(listed, alarm, now, happened_at, dismissed)
            return listed
        first = replace(alarm, paged=False, announced_at=now, revision=next_revision(0, now))
        listed = ListedAlarm(first, happened_at, alarm.paged, dismissed, since_at=now)
        listed.inhibitor = alarm.withheld
        listed.alarm = replace(first, open=_is_open(first, listed))
        listed.closed_at = None if listed.alarm.open else now
        self.alarms[alarm.alarm_id] = listed
        self._changed(listed, None, now)
        return listed

    def revise(self, listed: ListedAlarm, now: float, **changes: Any) -> None:
        before = listed.alarm
        alarm = replace(before, **changes)
        alarm = replace(alarm, open=_is_open(alarm, listed))
        if alarm == before:
            return
        listed.alarm = replace(alarm, revision=next_revision(before.revision, now))
        if before.open and not alarm.open:
            listed.closed_at = now
        elif alarm.open and not before.open:
            listed.alarm = replace(listed.alarm, reopenings=before.reopenings + 1)
            listed.closed_at, listed.reached = None, []
            if now >= listed.next_page_at:  # until then, the last page is the one to answer
                listed.round_revision = listed.alarm.revision
        self._changed(listed, before, now)
        if before.ended_s is None and alarm.ended_s is not None:
            for other in list(self.alarms.values()):
                if other.ends_with == alarm.alarm_id and other.alarm.ended_s is None:
                    ended_s = alarm.ended_s + (alarm.epoch - other.alarm.epoch)
                    self.revise(other, now, ended_s=max(other.alarm.raised_s, ended_s))

    def acknowledge(self, listed: ListedAlarm, user: str, now: float) -> None:
        alarm = listed.alarm
        listed.answered, listed.renewed = alarm.last_due, False
        listed.next_page_at = now + policy.remind_s(policy.row_for(alarm), self._limits(alarm))
        self.revise(
            listed,
            now,
            acknowledged_at=now,
            acknowledged_by=user,
            first_acknowledged_at=alarm.first_acknowledged_at or now,
            first_acknowledged_by=alarm.first_acknowledged_by or user,
        )

    def end(self, listed: ListedAlarm, now: float) -> None:
        """End a condition whose own end will never be reported."""
        if (alarm := listed.alarm).ended_s is None:
            self.revise(listed, now, ended_s=max(alarm.raised_s, now - alarm.epoch))

    def dismiss(self, listed: ListedAlarm, now: float) -> None:
        """Close it, latching or not, because the patient has gone."""
        listed.dismissed = True
        self.end(listed, now)
        self.revise(listed, now)

    def show(self, conditions: Mapping[str, WatchdogCondition], now: float) -> None:
        """Have an alarm open for each of these, and for no other watchdog condition."""
        for key in [key for key in self._watchdog_alarms if key not in conditions]:
            if (listed := self.of_watchdog(key)) is None:
                del self._watchdog_alarms[key]
            else:
                self.end(listed, now)
        for key, condition in conditions.items():
            listed = self.of_watchdog(key)
            if listed is not None and listed.alarm.ended_s is None:
                self._renew_if_lasting(listed, now)
                continue
            alarm = alarm_for(condition, identifier(key, now), now)
            if listed is not None and self._takes_repeat(listed, alarm, now):
                count = listed.alarm.count + 1
                alarm = replace(alarm, alarm_id=listed.alarm.alarm_id, count=count, last_due=count)
                alarm = replace(alarm, renewals=listed.alarm.renewals)
            self.post(alarm, now, now).of_source = condition.of_source
            self._watchdog_alarms[key] = alarm.alarm_id

    def group_s(self, alarm: Alarm) -> float:
        return policy.group_s(policy.row_for(alarm), self._limits(alarm))

    def _takes_repeat(self, listed: ListedAlarm, alarm: Alarm, now: float) -> bool:
        closed_s = now - (listed.closed_at or now)
        return listed.alarm.bed == alarm.bed and closed_s < self.group_s(alarm)

    def _renew_if_lasting(self, listed: ListedAlarm, now: float) -> None:
        alarm = listed.alarm
        lasting = now - listed.since_at >= policy.row_for(alarm).repeat_pages_s
        if lasting and alarm.count > 1 and not alarm.severity:
            listed.renewed = True
            self.revise(listed, now, renewals=alarm.renewals + 1, severity=1)

    def _update(
        self, listed: ListedAlarm, alarm: Alarm, now: float, happened_at: float, dismissed: bool
    ) -> None:
        """A revision that is sent again after a crash undoes nothing."""
        before = listed.alarm
        if alarm.count < before.count:
            return
        repeat = alarm.count > before.count
        listed.was_grave |= before.grave
        raised = policy.gravity(alarm)[0] < policy.gravity(before)[0]
        now_grave = alarm.grave and before.acknowledged_at is not None
        worse = alarm.renewals > before.renewals or ((raised or now_grave) and not listed.was_grave)
        listed.wanted, listed.inhibitor = listed.wanted or alarm.paged, alarm.withheld
        listed.renewed |= worse and alarm.paged
        changes: dict[str, Any] = {}
        if repeat:
            listed.dismissed, listed.since_at, listed.held = dismissed, now, None
        if repeat or worse:
            listed.happened_at = happened_at
            changes = {"late": alarm.late, "heart_rate_bpm": alarm.heart_rate_bpm}
        self.revise(
            listed,
            now,
            ended_s=before.ended_s if alarm.ended_s is None and not repeat else alarm.ended_s,
            withheld=listed.held.value if listed.held else alarm.withheld,
            priority=alarm.priority,
            reason=alarm.reason,
            detectors=alarm.detectors,
            grave=alarm.grave,
            count=alarm.count,
            last_due=max(alarm.last_due, before.last_due),
            renewals=max(alarm.renewals, before.renewals),
            severity=alarm.severity,
            **changes,
        )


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
        paged=True,
        last_due=1,
    )


def urgency(alarm: Alarm) -> tuple[int, int, float]:
    """Sorts the most urgent first, and among equals the newest."""
    return (*policy.gravity(alarm)[:2], -(alarm.epoch + alarm.raised_s))


def _is_open(alarm: Alarm, listed: ListedAlarm) -> bool:
    latched = (
        alarm.kind.declared.latches
        and alarm.acknowledged_at is None
        and (listed.wanted or not policy.row_for(alarm).tentative)
        and not (listed.held and listed.held.excuses)
    )
    return not listed.dismissed and (alarm.ended_s is None or latched)
