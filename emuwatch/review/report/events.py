"""Which alarm belongs to which seizure, and which events get plots."""

from collections import Counter
from dataclasses import dataclass, field

from emuwatch.hrv.pauses import Pause
from emuwatch.hrv.response import pause_span
from emuwatch.messages.kinds import CLINICAL, AlarmKind, Concern, Priority, kinds_about
from emuwatch.review.report.content import ConfirmedSeizure, Content, ReportedAlarm

MOST_PLOTTED = 40
MOST_LISTED = 300
EXAMPLES_OF_A_KIND = 4

EARLY_S, LATE_S = 30.0, 60.0
"""SzCORE's tolerance: an alarm counts from this long before onset to this long after the end."""

POSTICTAL_S = 900.0
MEASURED_S = 900.0
"""An alarm can be on for a day. So much of it is measured."""
MARKERS: dict[str, str] = {AlarmKind.EEG_SEIZURE: "EEG system", AlarmKind.BUTTON: "Event button"}
BREATHING = kinds_about(Concern.BREATHING)
SEIZURE_LIKE = ("confirmed", "marked", *kinds_about(Concern.SEIZURE), *MARKERS)
_LESSER = (Concern.SIGNAL, Concern.SENSOR, Concern.SYSTEM, Concern.ADVISORY)


def _rank(kind: AlarmKind) -> tuple[int, bool]:
    """Breathing can alarm all night, so it must not crowd out the heart."""
    if kind in CLINICAL:
        return int(kind in BREATHING), not kind.declared.latches
    return 2 + _LESSER.index(kind.declared.concern), not kind.declared.latches


KINDS: dict[str, str] = {"marked": "Marked by staff"} | {
    kind.value: kind.declared.report_title or kind.declared.title
    for kind in sorted(AlarmKind, key=_rank)
}
"""Most important first."""
_ILLUSTRATED = ("lead_off", "poor_signal", "sensor_off", "seizure_risk")


@dataclass(eq=False)
class ReportedEvent:
    """A confirmed seizure with the alarms that it raised, or any other alarm alone."""

    seizure: ConfirmedSeizure | None
    alarms: list[ReportedAlarm] = field(default_factory=list)
    number: int | None = None
    """Set on those that get plots."""

    @property
    def alarm(self) -> ReportedAlarm | None:
        """A seizure's is the first that the detector raised."""
        found = (a for a in self.alarms if not self.seizure or a.group == "seizure")
        return next(found, None)

    @property
    def markers(self) -> list[str]:
        """Which of the button and the EEG system told of it."""
        kinds = {alarm.kind for alarm in self.alarms}
        return [name for kind, name in MARKERS.items() if kind in kinds]

    @property
    def plentiful(self) -> bool:
        """An advisory or a breathing alarm that paged nobody. Those can come by the hundred."""
        return self.kind in kinds_about(Concern.ADVISORY, Concern.BREATHING) and not any(
            alarm.paged or alarm.withheld == "imported" for alarm in self.alarms
        )

    @property
    def kind(self) -> str:
        return "confirmed" if self.seizure else self.alarms[0].group

    @property
    def clinical(self) -> bool:
        return self.kind in ("confirmed", "marked", *CLINICAL)

    @property
    def dismissed(self) -> bool:
        return any(alarm.label and alarm.label.verdict != "true" for alarm in self.alarms)

    @property
    def onset_s(self) -> float:
        return (self.seizure or self.alarms[0]).onset_s

    @property
    def end_s(self) -> float:
        if self.seizure:
            return self.seizure.offset_s
        alarm = self.alarms[0]
        return alarm.raised_s if alarm.ended_s is None else alarm.ended_s

    @property
    def measured_to_s(self) -> float:
        return min(self.end_s, self.onset_s + MEASURED_S)

    @property
    def delay_s(self) -> float | None:
        """From onset to the detector's alarm, where both are known."""
        if self.seizure and self.seizure.onset_known and self.alarm:
            return self.alarm.raised_s - self.seizure.onset_s
        return None


def name_of(kind: str) -> str:
    return KINDS.get(kind, kind)


def gather(content: Content) -> list[ReportedEvent]:
    """Every event in order of time, with those that get plots numbered, clinical ones first."""
    seizures = [ReportedEvent(seizure) for seizure in content.seizures]
    others = []
    for alarm in sorted(content.alarms, key=lambda alarm: alarm.raised_s):
        if (event := _seizure_behind(alarm, seizures)) is None:
            others.append(ReportedEvent(None, [alarm]))
        else:
            event.alarms.append(alarm)
    events = sorted(seizures + others, key=lambda event: event.onset_s)
    chosen = set(_worth_plotting(events))
    in_order = sorted((each for each in events if each in chosen), key=lambda e: not e.clinical)
    for number, event in enumerate(in_order, start=1):
        event.number = number
    return events


def grave_findings(events: list[ReportedEvent]) -> list[tuple[str, int, int]]:
    """Each kind, its alarms that no label has dismissed, and how many followed a seizure.

    They are those of the heart and, if they called for a page, of breathing.
    """
    events = [e for e in events if not (e.dismissed or e.plentiful)]
    seizures = [e for e in events if e.kind in SEIZURE_LIKE and e.kind != AlarmKind.BUTTON]
    findings: list[tuple[str, int, int]] = []
    for kind in kinds_about(Concern.HEART, Concern.BREATHING):
        if kind.declared.priority is not Priority.HIGH:
            continue
        if onsets_s := [e.onset_s for e in events if e.kind == kind]:
            near = sum(
                any(each.onset_s <= at_s <= each.end_s + POSTICTAL_S for each in seizures)
                for at_s in onsets_s
            )
            findings.append((kind, len(onsets_s), near))
    return findings


def seizure_near(pause: Pause, seizures: list[ReportedEvent]) -> ReportedEvent | None:
    """The seizure that it begins in, or else the latest that it is just after."""
    spans = {each: pause_span(each.onset_s, each.end_s) for each in seizures}
    near = [each for each, span in spans.items() if pause.to_s > span[0] and pause.from_s < span[1]]
    return max(near, key=lambda e: (e.onset_s <= pause.from_s <= e.end_s, e.onset_s), default=None)


def worth_listing(events: list[ReportedEvent]) -> list[ReportedEvent]:
    """Of those that are plentiful, only the ones plotted as examples are listed."""
    ranked = sorted(events, key=lambda event: (event.number is None, _importance(event)))
    ranked = [e for e in ranked if e.number or not e.plentiful]
    return sorted(ranked[:MOST_LISTED], key=lambda event: event.onset_s)


def _seizure_behind(alarm: ReportedAlarm, seizures: list[ReportedEvent]) -> ReportedEvent | None:
    for each in seizures:
        if each.seizure and alarm in (each.seizure.alarms or ()):
            return each
    if alarm.kind not in SEIZURE_LIKE:
        return None
    near = [each for each in seizures if each.seizure and each.seizure.alarms is None]
    near = [each for each in near if alarm.raised_s - each.onset_s >= -EARLY_S]
    near = [each for each in near if alarm.raised_s - each.end_s <= LATE_S]
    return min(near, key=lambda each: abs(alarm.raised_s - each.onset_s), default=None)


def _importance(event: ReportedEvent) -> tuple[bool, int, bool, float]:
    alarm = event.alarm
    order = ["confirmed", *KINDS, event.kind].index(event.kind)
    return event.dismissed, order, not (alarm and alarm.paged), event.onset_s - event.end_s


def _worth_plotting(events: list[ReportedEvent]) -> list[ReportedEvent]:
    """The kinds take turns, so that a flood of one hides no other."""
    seen: Counter[tuple[str, bool]] = Counter()
    turns: list[tuple[float, ReportedEvent]] = []
    for event in sorted(events, key=_importance):
        if event.alarm and event.alarm.explained:
            continue
        is_example = event.kind in _ILLUSTRATED or event.plentiful
        seen[event.kind, is_example] += 1
        turn = seen[event.kind, is_example]
        if is_example:
            if turn <= EXAMPLES_OF_A_KIND:
                turns.append((MOST_PLOTTED + turn, event))
        elif event.clinical:
            turns.append((turn / 4 if event.seizure else turn, event))
    return [event for _, event in sorted(turns, key=lambda turn: turn[0])[:MOST_PLOTTED]]
