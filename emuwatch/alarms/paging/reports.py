"""What is known on the wall clock, by a watchdog or from staff, enters triage as a rule's does."""

import math
from collections.abc import Callable, Mapping

from msgspec import Struct
from msgspec.structs import replace

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import AlarmList, ListedAlarm
from emuwatch.alarms.paging.policy import BedContext
from emuwatch.alarms.paging.triage import Progress, Triage, TriageState
from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.alarms.rules.seizures import Seizures
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import AlarmKind, Priority


class Report(Struct, frozen=True):
    """A condition, for as long as it holds."""

    reason: str
    priority: Priority = Priority.MEDIUM
    kind: AlarmKind = AlarmKind.SYSTEM
    patient: str | None = None
    bed: str | None = None
    admission: str | None = None
    origin: Origin = Origin.LIVE
    lasted_s: float = 0.0
    severity: float = 1.0
    detectors: tuple[str, ...] = ()
    of_source: bool = False
    explained_by: AlarmKind | None = None
    """The kind of another report that accounts for it."""
    notice: bool = False
    """Whether it costs no monitoring."""


class Reports:
    """It saves nothing: the alarm list holds all that triage needs to carry on."""

    def __init__(self, alarm_list: AlarmList, context: Callable[[str | None], BedContext]) -> None:
        self._alarm_list = alarm_list
        self._context = context
        self._topics: dict[str, tuple[Conditions, TriageState]] = {}

    def show(self, reports: Mapping[str, Report], now: float) -> list[ListedAlarm]:
        """Have an alarm go on for each of these, and for no other. Return those that changed."""
        if not (reports or self._topics or self._alarm_list.alarms):
            return []
        latest = {listed.source: listed for listed in self._alarm_list.alarms.values()}
        for key, listed in latest.items():
            if isinstance(key, str) and key not in reports and listed.alarm.ended_s is None:
                self._alarm_list.end(listed, now)
        self._topics = {key: topic for key, topic in self._topics.items() if key in reports}
        return [
            listed
            for key, report in reports.items()
            for listed in self._triage(key, report, latest.get(key), now)
        ]

    def rewind(self) -> None:
        self._topics.clear()

    def _triage(
        self, key: str, report: Report, listed: ListedAlarm | None, now: float
    ) -> list[ListedAlarm]:
        bed, kind = self._context(report.patient), report.kind
        ongoing = listed is not None and listed.alarm.ended_s is None
        by = report.explained_by
        if not ongoing and by is not None and policy.stands_in(by, kind, bed.limits):
            return []
        known = key in self._topics
        conditions, state = self._topics.setdefault(key, (Conditions(bed.limits), TriageState()))
        triage = Triage(Stream(key, "", report.origin), bed.limits, state)
        onset_at = listed.since_at if listed and ongoing else now - report.lasted_s
        condition = conditions.resume(kind, onset_at, now, report.reason)
        condition.reason, condition.priority = report.reason, report.priority
        condition.detectors = report.detectors
        conditions.measure(kind, report.severity, report.reason)
        if not known and listed is not None and not listed.dismissed:
            triage.resume(listed.as_triaged, condition if ongoing else None, takes_repeats=True)
        seizures = Seizures()
        if bed.postictal:
            seizures.take_over_watch(now)
        alarms = triage.settle(conditions.take_changes(), seizures, Progress(now, now, math.inf))
        about = (
            replace(each, bed=report.bed, admission=report.admission, notice=report.notice)
            for each in alarms
        )
        news = (ListedAlarm(a, now, report.patient, key, of_source=report.of_source) for a in about)
        return [self._alarm_list.post(new, now) for new in news]
