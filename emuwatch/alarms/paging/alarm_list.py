"""The life cycle of the ward's alarms: raised, delivered, acknowledged, ended."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.rules.conditions import identifier
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind, Priority

LATCHING = (AlarmKind.ASYSTOLE, AlarmKind.SEIZURE)


def next_revision(previous: int, now: float) -> int:
    """Milliseconds, so that revisions made again after a crash outrank the ones it lost."""
    return max(previous + 1, int(now * 1000))


class Trouble(Struct, frozen=True):
    """A condition that is known on wall time, for as long as it holds."""

    reason: str
    priority: Priority = Priority.MEDIUM
    kind: AlarmKind = AlarmKind.SYSTEM
    bed: str | None = None
    admission: str | None = None
    origin: Origin = Origin.LIVE
    page: bool = True
    lasted_s: float = 0.0


class Entry(Struct):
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


class BoardState(Struct):
    entries: dict[str, Entry] = field(default_factory=dict)
    troubles: dict[str, str] = field(default_factory=dict)
    """The id of each trouble's alarm."""


class Board:
    """`changed` hears of every new revision, with the one before it."""

    def __init__(
        self, state: BoardState, changed: Callable[[Entry, Alarm | None, float], None]
    ) -> None:
        self.entries = state.entries
        self._troubles = state.troubles
        self._changed = changed

    def open(self, admission: str | None = None) -> Iterator[Entry]:
        for entry in list(self.entries.values()):
            if entry.alarm.open and admission in (None, entry.alarm.admission):
                yield entry

    def post(
        self, alarm: Alarm, now: float, happened_at: float, *, dismissed: bool = False
    ) -> Entry:
        """Take a new alarm, or what has become of its condition. Its `paged` asks for a page."""
        if (entry := self.entries.get(alarm.alarm_id)) is not None:
            entry.wanted = entry.wanted or alarm.paged
            ended_s = entry.alarm.ended_s if alarm.ended_s is None else alarm.ended_s
            self.revise(entry, now, ended_s=ended_s, detectors=alarm.detectors)
            return entry
        first = replace(alarm, paged=False, announced_at=now, revision=next_revision(0, now))
        entry = self.entries[alarm.alarm_id] = Entry(first, happened_at, alarm.paged, dismissed)
        entry.alarm = replace(first, open=_is_open(first, dismissed))
        entry.closed_at = None if entry.alarm.open else now
        self._changed(entry, None, now)
        return entry

    def revise(self, entry: Entry, now: float, **changes: Any) -> None:
        before = entry.alarm
        alarm = replace(before, **changes)
        alarm = replace(alarm, open=_is_open(alarm, entry.dismissed))
        if alarm == before:
            return
        entry.alarm = replace(alarm, revision=next_revision(before.revision, now))
        if before.open and not alarm.open:
            entry.closed_at = now
        self._changed(entry, before, now)

    def end(self, entry: Entry, now: float) -> None:
        """End a condition whose own end will never be reported."""
        if (alarm := entry.alarm).ended_s is None:
            self.revise(entry, now, ended_s=max(alarm.raised_s, now - alarm.epoch))

    def dismiss(self, entry: Entry, now: float) -> None:
        """Close it, latching or not, because the patient has gone."""
        entry.dismissed = True
        self.end(entry, now)
        self.revise(entry, now)

    def show(self, troubles: Mapping[str, Trouble], now: float) -> None:
        """Have an alarm open for each of these, and for no other trouble."""
        for key in [key for key in self._troubles if key not in troubles]:
            if (entry := self.entries.get(self._troubles.pop(key))) is not None:
                self.end(entry, now)
        for key, trouble in troubles.items():
            if key not in self._troubles:
                alarm = alarm_for(trouble, identifier(key, now), now)
                self._troubles[key] = self.post(alarm, now, now).alarm.alarm_id


def alarm_for(trouble: Trouble, alarm_id: str, now: float) -> Alarm:
    return Alarm(
        alarm_id=alarm_id,
        revision=0,
        kind=trouble.kind,
        priority=trouble.priority,
        bed=trouble.bed,
        admission=trouble.admission,
        origin=trouble.origin,
        onset_s=now - trouble.lasted_s,
        raised_s=now,
        reason=trouble.reason,
        paged=trouble.page,
    )


def urgency(alarm: Alarm) -> tuple[int, int, float]:
    """Sorts the most urgent first, and among equals the newest."""
    return (
        list(Priority).index(alarm.priority),
        list(AlarmKind).index(alarm.kind),
        -(alarm.epoch + alarm.raised_s),
    )


def _is_open(alarm: Alarm, dismissed: bool) -> bool:
    latched = alarm.kind in LATCHING and alarm.acknowledged_at is None
    return not dismissed and (alarm.ended_s is None or latched)
