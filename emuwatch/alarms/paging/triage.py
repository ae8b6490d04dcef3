"""Conditions become alarms, and the policy says which of them call for a page.

This is the half of the policy that needs no wall clock, so `emuwatch analyze` shares it: delays,
inhibitors, grouping and worsening. A decision is made only once, and only when all that bears on it
is known, so it does not depend on how the beats and the findings interleave.
"""

import math
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.policy import Inhibitor
from emuwatch.alarms.rules.conditions import DEEP, Condition
from emuwatch.alarms.rules.seizures import Seizures
from emuwatch.config.limits import Limits
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind, Concern, Priority, kinds_about
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm

_FROM_FINDINGS = (*kinds_about(Concern.SEIZURE, Concern.ADVISORY), policy.CONVULSION)
_ADDS_UP = kinds_about(Concern.SIGNAL, Concern.SENSOR)
_KEPT_SPANS = 64


class Progress(NamedTuple):
    """How far each input has got."""

    beats_s: float
    findings_s: float
    settled_s: float
    """No finding from before this is waited for any more."""


class Occurrence(Struct):
    """One time that an alarm's condition came."""

    condition: Condition
    number: int
    due: bool = False
    """Whether it calls for a page."""
    watched: bool = False
    lasting: bool = False
    readings: int = 0
    """How many of the condition's have been weighed."""
    first_reading: float = math.inf
    lost_before_s: float = 0.0
    """What the occurrences before it count towards its delay."""
    longest_before_s: float = 0.0
    told_s: list[float] = field(default_factory=list)
    """Those of its condition's `further` losses that have paged again."""


class AlarmGroup(Struct):
    """One alarm, and those of its occurrences that may yet change it."""

    alarm: Alarm
    """As last published. Its revision is 0 until then."""
    occurrences: list[Occurrence]
    takes_repeats: bool = True
    watched: bool = False
    paged_reading: float = math.inf
    worsenings: int = 0
    lost_s: float = 0.0
    """For a signal loss: its seconds so far, less a share of those between them."""
    lost_until_s: float = 0.0
    longest_s: float = 0.0
    signs: list[str] = field(default_factory=list)
    """Those that have paged."""


class TriageState(Struct):
    """What triage saves."""

    groups: list[AlarmGroup] = field(default_factory=list)
    spans: dict[AlarmKind, dict[float, float]] = field(default_factory=dict)
    """When the latest conditions that called for a page began and ended, to inhibit others."""


class Triage:
    """Groups one stream's conditions into alarms, and decides on each."""

    def __init__(self, stream: Stream, limits: Limits, state: TriageState) -> None:
        self._stream = stream
        self._limits = limits
        self._state = state

    def settle(
        self, changes: list[Condition], seizures: Seizures, progress: Progress
    ) -> list[Alarm]:
        """Take what the rules have changed, and return the alarms that differ for it."""
        groups = self._state.groups
        for condition in changes:
            self._file(condition)
        busy = [group for group in groups if group.occurrences]
        alarms = []
        for group in sorted(busy, key=lambda group: policy.rank(group.alarm.kind)):
            alarms += self._revise(group, seizures, progress)
        if changes and len(groups) > 1:
            latest = {group.alarm.kind: group for group in groups}
            groups[:] = [g for g in groups if g.occurrences or latest[g.alarm.kind] is g]
        return sorted(alarms, key=lambda alarm: alarm.raised_s)

    def start_afresh(self) -> None:
        """The signal has broken off, so whatever comes next is a new alarm."""
        for group in self._state.groups:
            group.takes_repeats = False

    def resume(self, alarm: Alarm, condition: Condition | None, *, takes_repeats: bool) -> None:
        """Go on with an alarm that was raised elsewhere, and lasts as long as this condition."""
        lasting = alarm.count > 1 and alarm.severity > 0
        group = AlarmGroup(alarm, [], takes_repeats, worsenings=alarm.severity - lasting)
        group.paged_reading, group.watched = alarm.reading or math.inf, alarm.count > 1
        if alarm.reading is not None:
            group.signs = [DEEP]
        if condition is not None:
            due = alarm.last_due >= alarm.count
            group.occurrences.append(Occurrence(condition, alarm.count, due, lasting=lasting))
        self._state.groups.append(group)

    def keep_only(self, alarm_ids: Container[str]) -> None:
        """Forget the other alarms that it has published."""
        groups = self._state.groups
        groups[:] = [g for g in groups if g.alarm.alarm_id in alarm_ids or not g.alarm.revision]

    def follows(self, kind: AlarmKind) -> bool:
        """Whether an alarm stands for the open condition of this kind."""
        return any(g.alarm.kind is kind and g.alarm.ended_s is None for g in self._state.groups)

    def _file(self, condition: Condition) -> None:
        same_kind = [group for group in self._state.groups if group.alarm.kind is condition.kind]
        known = [
            (group, occurrence)
            for group in same_kind
            for occurrence in group.occurrences
            if occurrence.condition.raised_s == condition.raised_s
            and occurrence.condition.onset_s == condition.onset_s
        ]
        for group, occurrence in known:
            occurrence.condition = condition
            self._note_span(occurrence)
            self._count_loss(group, occurrence)
        if known:
            return
        if same_kind and self._is_repeat(condition, group := same_kind[-1]):
            number = group.occurrences[-1].number if group.occurrences else group.alarm.count
            between_s = condition.onset_s - group.lost_until_s
            lost_s = max(0.0, group.lost_s - policy.RECOVERY * between_s)
            repeat = Occurrence(condition, number + 1, lost_before_s=lost_s)
            repeat.longest_before_s = group.longest_s
            group.occurrences.append(repeat)
        else:
            group = AlarmGroup(self.new_alarm(condition), [Occurrence(condition, 1)])
            self._state.groups.append(group)
        self._count_loss(group, group.occurrences[-1])

    def _count_loss(self, group: AlarmGroup, occurrence: Occurrence) -> None:
        condition = occurrence.condition
        if condition.seen_s is None:
            return
        read_s = condition.seen_s - condition.onset_s - condition.unread_s
        group.longest_s = max(group.longest_s, read_s)
        if condition.kind in _ADDS_UP:
            lost_s = occurrence.lost_before_s + condition.seen_s - condition.onset_s
            group.lost_s = min(lost_s, policy.row_of(condition.kind).repeat_pages_s)
            group.lost_until_s = condition.seen_s

    def _is_repeat(self, condition: Condition, group: AlarmGroup) -> bool:
        last = group.occurrences[-1].condition if group.occurrences else group.alarm
        within_s = policy.group_s(policy.row_of(condition.kind), self._limits)
        since_s = condition.raised_s - (last.ended_s or last.raised_s)
        shown = self._limits.rule(condition.kind).enabled or not group.alarm.revision
        return group.takes_repeats and since_s < within_s and shown

    def new_alarm(self, condition: Condition) -> Alarm:
        stream, kind = self._stream, condition.kind
        times = f"{stream.epoch:.3f}", kind, f"{condition.raised_s:.3f}"
        return Alarm(
            alarm_id=identifier(stream.bed, stream.admission, *times),
            revision=0,
            kind=kind,
            priority=self._limits.rule(kind).priority,
            bed=stream.bed,
            admission=stream.admission,
            origin=stream.origin,
            epoch=stream.epoch,
            onset_s=condition.onset_s,
            raised_s=condition.raised_s,
            reason=condition.reason,
        )

    def _revise(self, group: AlarmGroup, seizures: Seizures, progress: Progress) -> list[Alarm]:
        before = alarm = group.alarm
        withheld = None
        for occurrence in group.occurrences:
            withheld = self._decide(occurrence, seizures, progress)
            alarm = self._follow(alarm, occurrence)
            if occurrence.due:
                alarm = self._weigh(alarm, group, occurrence, progress)
                if further := self._count_further(occurrence, seizures):
                    alarm = replace(alarm, renewals=alarm.renewals + further)
        row, rule = policy.row_for(alarm), self._limits.rule(alarm.kind)
        latest = group.occurrences[-1]
        usual = latest.condition.priority or rule.priority
        priority = policy.priority_of(row, usual, watched=latest.watched)
        group.alarm = alarm = replace(
            alarm,
            priority=Priority.LOW if row.tentative and not alarm.paged else priority,
            withheld=None if alarm.paged else withheld,
        )
        group.occurrences = [
            occurrence
            for occurrence in group.occurrences
            if (ended_s := occurrence.condition.ended_s) is None or ended_s >= progress.settled_s
        ]
        # One that was announced before its kind was switched off must still be seen to end.
        shown = before.revision or rule.enabled or alarm.paged or STAFF in alarm.detectors
        if not shown or (alarm == before and before.revision):
            return []
        group.alarm = replace(alarm, revision=before.revision + 1)
        return [group.alarm]

    def _follow(self, alarm: Alarm, occurrence: Occurrence) -> Alarm:
        """An alarm shows its latest occurrence."""
        if occurrence.number < alarm.count:
            return alarm
        condition = occurrence.condition
        repeat = occurrence.number > alarm.count
        grave = condition.grave or (alarm.grave and not repeat)
        follows = alarm.kind is AlarmKind.SYSTEM or policy.is_of_a_sensor(policy.row_for(alarm))
        reason = condition.reason if repeat or grave != alarm.grave or follows else alarm.reason
        if occurrence.watched and condition.reason_under_watch:
            reason = condition.reason_under_watch
        return replace(
            alarm,
            count=occurrence.number,
            reason=reason,
            grave=grave,
            detectors=condition.detectors,
            ended_s=condition.ended_s,
            open=condition.ended_s is None,
        )

    def _decide(self, occurrence: Occurrence, seizures: Seizures, progress: Progress) -> str | None:
        """Find whether it has come to call for a page. Return what inhibits it, if anything."""
        condition = occurrence.condition
        row = policy.row_of(condition.kind, condition.grave)
        seen_s = _seen_s(condition, progress)
        watch_s = math.inf
        if policy.is_watched_closely(row) and not row.tentative:
            watch_s = seizures.watched_from_s(condition.raised_s, self._watch_s)
            occurrence.watched = watch_s <= seen_s
        if occurrence.due or not policy.pages(row, self._limits):
            return None
        delay_s = policy.page_after_s(row, self._limits)
        in_all_s = max(delay_s, row.repeat_pages_s)
        delayed_s = condition.onset_s + min(delay_s, in_all_s - occurrence.lost_before_s)
        signs_s = (condition.signs.get(sign, math.inf) for sign in row.at_once_with)
        due_s, inhibitor = max(condition.raised_s, min(delayed_s, watch_s, *signs_s)), None
        if due_s > seen_s:
            return None
        inhibitors = [each for each in row.inhibitors if each.unless not in condition.signs]
        spans = self._inhibitions(inhibitors, condition, seizures, progress)
        for from_s, until_s, name in sorted(spans):
            if from_s <= due_s < until_s:
                due_s, inhibitor = until_s, name
                if due_s >= seen_s:
                    break  # a later one would be named only if it were known in time
        waits = bool(inhibitors) and policy.holds(policy.Hold.DETECTORS, condition.kind)
        if (inhibitor and due_s >= seen_s) or (waits and due_s >= progress.settled_s):
            return inhibitor
        occurrence.due = True
        self._note_span(occurrence)
        return None

    def _inhibitions(
        self,
        inhibitors: list[Inhibitor],
        condition: Condition,
        seizures: Seizures,
        progress: Progress,
    ) -> Iterator[tuple[float, float, str]]:
        for by, longest_s, lingers_s, *_ in inhibitors:
            spans: Iterable[tuple[float, float]] = ()
            if isinstance(by, AlarmKind):
                spans = self._state.spans.get(by, {}).items()
            elif policy.pages(policy.row_of(AlarmKind.SEIZURE), self._limits):
                spans = seizures.convulsions
            for from_s, until_s in spans:
                if until_s == math.inf and by in _FROM_FINDINGS:
                    until_s = progress.findings_s + 1  # the predictor may never say more
                latest_s = min(from_s, condition.raised_s) + longest_s
                yield from_s, min(until_s + lingers_s, latest_s), by.replace("_", " ")

    def _weigh(
        self,
        alarm: Alarm,
        group: AlarmGroup,
        occurrence: Occurrence,
        progress: Progress,
    ) -> Alarm:
        """Count what makes an alarm page again: a worse reading, or a repeat that lasts."""
        condition, renewals, reason = occurrence.condition, alarm.renewals, alarm.reason
        row = policy.row_of(condition.kind, condition.grave)
        for sign in row.at_once_with:
            if sign in condition.signs and sign not in group.signs:
                group.signs.append(str(sign))
                renewals += 1
        for reading in condition.readings[occurrence.readings :]:
            own = math.inf if row.recurs else occurrence.first_reading
            if reading.value >= policy.WORSE * min(group.paged_reading, own):
                group.worsenings, renewals = group.worsenings + 1, renewals + 1
                group.paged_reading = occurrence.first_reading = reading.value
                reason = alarm.reason if row.recurs else reading.reason
            elif occurrence.first_reading == math.inf:
                occurrence.first_reading = reading.value
                if group.paged_reading == math.inf:
                    group.paged_reading = reading.value
        occurrence.readings = len(condition.readings)
        repeat = occurrence.number > 1
        if occurrence.watched and not group.watched:
            group.watched, renewals = True, renewals + repeat
        deep = DEEP in condition.signs
        lasts_s = policy.repeat_pages_s(
            row, self._limits, occurrence.longest_before_s, watched=occurrence.watched, deep=deep
        )
        lasted_s = _seen_s(condition, progress) - condition.onset_s
        if repeat and not occurrence.lasting and lasted_s >= lasts_s:
            occurrence.lasting, renewals = True, renewals + 1
        latest = occurrence.number >= alarm.last_due
        return replace(
            alarm,
            paged=True,
            reason=reason,
            renewals=renewals,
            reading=group.paged_reading if group.paged_reading < math.inf else None,
            last_due=max(alarm.last_due, occurrence.number),
            severity=group.worsenings + occurrence.lasting if latest else alarm.severity,
        )

    def _count_further(self, occurrence: Occurrence, seizures: Seizures) -> int:
        """A sensor that is lost after the page about another has a delay and a page of its own."""
        condition = occurrence.condition
        if not condition.further:
            return 0
        delay_s = policy.page_after_s(policy.row_of(condition.kind), self._limits)

        def due_s(from_s: float) -> float:
            return min(from_s + delay_s, seizures.watched_from_s(from_s, self._watch_s))

        paged_s = max(condition.raised_s, due_s(condition.onset_s))
        if occurrence.lost_before_s:  # it may have paged sooner
            paged_s = condition.raised_s
        told_s = [
            from_s
            for from_s, seen_s in condition.further.items()
            if from_s > paged_s and due_s(from_s) <= seen_s
        ]
        news, occurrence.told_s = set(told_s) - set(occurrence.told_s), told_s
        return len(news)

    def _note_span(self, occurrence: Occurrence) -> None:
        if occurrence.due:
            condition = occurrence.condition
            spans = self._state.spans.setdefault(condition.kind, {})
            spans[condition.raised_s] = condition.ended_s or math.inf
            if len(spans) > _KEPT_SPANS:
                del spans[min(spans)]

    @property
    def _watch_s(self) -> float:
        return self._limits.seizure.postictal_watch_s


def _seen_s(condition: Condition, progress: Progress) -> float:
    """The latest time at which it is known to have been true."""
    if condition.seen_s is not None:
        return max(condition.seen_s, condition.raised_s)
    if condition.ended_s is not None:
        return condition.ended_s
    through_s = progress.findings_s if condition.kind in _FROM_FINDINGS else progress.beats_s
    return max(through_s, condition.raised_s)
