"""The life cycle of the ward's alarms: raised, acknowledged, repeated, ended."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import next_revision
from emuwatch.alarms.paging import policy
from emuwatch.config.limits import Limits
from emuwatch.messages.ward import Alarm


class StreamKey(NamedTuple):
    admission: str
    bed: str
    epoch: float
    preview: bool = False

    @property
    def original(self) -> "StreamKey":
        return StreamKey(self.admission, self.bed, self.epoch)

    @property
    def ahead(self) -> "StreamKey":
        return StreamKey(self.admission, self.bed, self.epoch, preview=True)

    def is_of(self, admission: str, bed: str) -> bool:
        return self.admission == admission and self.bed == bed


class ListedAlarm(Struct):
    """An alarm, and how far the paging about it has got."""

    alarm: Alarm
    happened_at: float
    patient: str | None = None
    """Whose it is, whatever bed or admission they have since had. None for the ward's own."""
    source: StreamKey | str | None = None
    """The one stream or report that may say what becomes of it. None if its stage was lost."""
    wanted: bool = False
    """Whether it has called for a page."""
    dismissed: bool = False
    closed_at: float | None = None
    since_at: float = -math.inf
    """When its condition last came."""
    leaving_at: float = math.inf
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
    """How many steps this round has taken. The alarm says who was paged."""
    awaited: list[str] = field(default_factory=list)
    """Those of the latest step who may yet come."""
    hurried: bool = False
    """Whether its next page is not to be spaced, because somebody has passed it on."""
    has_called: bool = False
    """Whether a page has reached a nurse since it opened or was last acknowledged."""
    presumed_answered: bool = False
    """Shadow mode goes on as if each page were acknowledged at once, but never shows it so."""
    next_page_at: float = -math.inf
    summarised: bool = False
    """Whether its pages are gathered with others' into summaries."""
    reached: list[tuple[str, str]] = field(default_factory=list)
    """The recipients and routes that have had a page about it since it opened."""

    @property
    def shown(self) -> Alarm:
        """As screens, pagers and the record have it."""
        alarm = replace(self.alarm, answerable_from=self.round_revision)
        return replace(alarm, acknowledged_at=None) if self.presumed_answered else alarm

    @property
    def standing(self) -> policy.Standing:
        return policy.Standing(
            self.alarm,
            self.since_at,
            self.pages > 0,
            self.dismissed,
            self.of_source,
            self.leaving_at,
        )

    @property
    def as_triaged(self) -> Alarm:
        """Its `paged` is whether it has called for a page, as a stage would have it."""
        return replace(self.alarm, paged=self.wanted)

    @property
    def calling(self) -> bool:
        """Whether what is happening now calls for a page."""
        alarm = self.alarm
        return self.wanted and alarm.ended_s is None and alarm.last_due >= alarm.count

    @property
    def is_unanswered(self) -> bool:
        return self.alarm.acknowledged_at is None and not self.dismissed

    @property
    def wants_an_answer(self) -> bool:
        """Whether a page about it is due, or will be if nothing changes."""
        alarm = self.alarm
        if not self.wanted:
            return False
        if not alarm.open and self.held:
            return False  # it came and went while it was held
        if self.renewed or self.calling or self.has_repeated_unseen:
            return True
        latched = alarm.open and alarm.kind.declared.latches
        return alarm.acknowledged_at is None and (latched or not (self.pages or alarm.open))

    @property
    def has_repeated_unseen(self) -> bool:
        """A latching alarm that came again after its acknowledgement reminds, even once ended."""
        alarm = self.alarm
        return (
            alarm.kind.declared.latches
            and alarm.acknowledged_at is not None
            and alarm.last_due > self.answered
            and not (self.dismissed or self.held)
        )


class AlarmList:
    """Every open alarm, and those that closed so lately that they may repeat.

    `changed` hears of every new revision, with the one before it.
    """

    def __init__(
        self,
        alarms: dict[str, ListedAlarm],
        changed: Callable[[ListedAlarm, Alarm | None, float], None],
        limits: Callable[[ListedAlarm], Limits],
    ) -> None:
        self.alarms = alarms
        self._changed = changed
        self._limits = limits
        self._by_patient: dict[str | None, list[ListedAlarm]] = defaultdict(list)
        for listed in alarms.values():
            self._by_patient[listed.patient].append(listed)

    def open(self) -> Iterator[ListedAlarm]:
        return (listed for listed in list(self.alarms.values()) if listed.alarm.open)

    def of(self, patient: str | None) -> list[ListedAlarm]:
        return list(self._by_patient.get(patient, ()))

    def ongoing(self, patient: str) -> list[ListedAlarm]:
        """Those whose conditions have not ended."""
        return [listed for listed in self.of(patient) if listed.alarm.ended_s is None]

    def give(self, before: str, patient: str) -> None:
        """The two have turned out to be one person."""
        for listed in self._by_patient.pop(before, ()):
            listed.patient = patient
            self._by_patient[patient].append(listed)

    def forget(self, alarm_id: str) -> None:
        listed = self.alarms.pop(alarm_id)
        theirs = [each for each in self._by_patient.pop(listed.patient) if each is not listed]
        if theirs:
            self._by_patient[listed.patient] = theirs

    def post(self, new: ListedAlarm, now: float) -> ListedAlarm:
        """Take a new alarm, or what has become of its condition. Its `paged` asks for a page."""
        alarm = new.alarm
        new.dismissed &= policy.holds(policy.Hold.DISCHARGED, alarm.kind)
        if (listed := self.alarms.get(alarm.alarm_id)) is not None:
            if listed.source == new.source:
                self._update(listed, new, now)
            return listed
        new.wanted, new.inhibitor, new.since_at = alarm.paged, alarm.withheld, now
        alarm = replace(alarm, paged=False, announced_at=now, revision=next_revision(0, now))
        new.alarm = replace(alarm, open=_is_open(alarm, new))
        new.closed_at = None if new.alarm.open else now
        self.alarms[alarm.alarm_id] = new
        self._by_patient[new.patient].append(new)
        self._changed(new, None, now)
        return new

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
            listed.closed_at, listed.reached, listed.has_called = None, [], False
            if now >= listed.next_page_at:  # until then, the last page is the one to answer
                listed.round_revision = listed.alarm.revision
        self._changed(listed, before, now)

    def acknowledge(self, listed: ListedAlarm, user: str, now: float) -> None:
        alarm, listed.presumed_answered = listed.alarm, False
        self._answer(
            listed,
            now,
            acknowledged_by=user,
            first_acknowledged_at=alarm.first_acknowledged_at or now,
            first_acknowledged_by=alarm.first_acknowledged_by or user,
        )

    def presume_answered(self, listed: ListedAlarm, now: float) -> None:
        listed.presumed_answered = True
        self._answer(listed, now)

    def ask_again(self, listed: ListedAlarm, now: float) -> None:
        """Whatever was said to its earlier pages no longer counts."""
        listed.presumed_answered = False
        self.revise(
            listed,
            now,
            acknowledged_at=None,
            acknowledged_by=None,
            declined={},
            nobody_coming=False,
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

    def group_s(self, listed: ListedAlarm) -> float:
        return policy.group_s(policy.row_for(listed.alarm), self._limits(listed))

    def _answer(self, listed: ListedAlarm, now: float, **changes: Any) -> None:
        alarm = listed.alarm
        listed.answered, listed.leaving_at = alarm.last_due, math.inf
        listed.renewed = listed.hurried = listed.has_called = False
        listed.next_page_at = now + policy.remind_s(policy.row_for(alarm), self._limits(listed))
        self.revise(listed, now, acknowledged_at=now, nobody_coming=False, **changes)

    def _update(self, listed: ListedAlarm, new: ListedAlarm, now: float) -> None:
        """A revision that is sent again after a crash undoes nothing."""
        before, alarm = listed.alarm, new.alarm
        if alarm.count < before.count:
            return
        repeat = alarm.count > before.count
        listed.was_grave |= before.grave and listed.pages > 0
        raised = policy.gravity(alarm)[0] < policy.gravity(before)[0]
        now_grave = alarm.grave and before.acknowledged_at is not None
        first = not listed.was_grave or (raised and alarm.severity > 0)  # or in a repeat that lasts
        worse = alarm.renewals > before.renewals or ((raised or now_grave) and first)
        worse |= self._is_news(listed, alarm, now)
        listed.wanted, listed.inhibitor = listed.wanted or alarm.paged, alarm.withheld
        listed.renewed |= worse and alarm.paged
        changes: dict[str, Any] = {}
        row = policy.row_for(alarm)
        if row.answer_covers_s is not None:
            listed.answered = alarm.last_due
        if repeat and row.recurs and before.acknowledged_at is not None:
            listed.next_page_at = now + policy.remind_s(row, self._limits(listed))
        if repeat:
            listed.dismissed, listed.since_at, listed.held = new.dismissed, now, None
        if repeat or worse:
            listed.happened_at = new.happened_at
            changes = {"late": alarm.late, "heart_rate_bpm": alarm.heart_rate_bpm, "bed": alarm.bed}
            changes["readings"] = alarm.readings
        if alarm.ended_s is not None:
            changes["ended_s"] = max(before.raised_s, alarm.ended_s + (alarm.epoch - before.epoch))
        elif repeat:
            changes["ended_s"] = None
        self.revise(
            listed,
            now,
            withheld=listed.held.value if listed.held else alarm.withheld,
            priority=alarm.priority,
            reason=alarm.reason,
            detectors=alarm.detectors,
            grave=alarm.grave,
            notice=alarm.notice,
            count=alarm.count,
            last_due=max(alarm.last_due, before.last_due),
            renewals=max(alarm.renewals, before.renewals),
            severity=alarm.severity,
            reading=alarm.reading,
            **changes,
        )

    def _is_news(self, listed: ListedAlarm, alarm: Alarm, now: float) -> bool:
        """Whether it has come to call for a page that no earlier answer can stand for."""
        before, row = listed.alarm, policy.row_for(alarm)
        if alarm.last_due <= before.last_due:
            return False
        if not listed.wanted:
            return policy.is_of_a_sensor(row) or row.answer_covers_s is not None
        if row.answer_covers_s is None or before.acknowledged_at is None:
            return False
        return now - before.acknowledged_at >= row.answer_covers_s


def urgency(alarm: Alarm) -> tuple[bool, int, int, float]:
    """Sorts the most urgent first, and among equals the newest."""
    return (alarm.drill, *policy.gravity(alarm)[:2], -(alarm.epoch + alarm.raised_s))


def _is_open(alarm: Alarm, listed: ListedAlarm) -> bool:
    latched = (
        alarm.kind.declared.latches
        and alarm.acknowledged_at is None
        and (listed.wanted or not policy.row_for(alarm).tentative)
        and not (listed.held and listed.held.excuses)
    )
    return not listed.dismissed and (alarm.ended_s is None or latched)
