"""What a page says. It names the bed, and never the patient."""

from collections import Counter
from datetime import datetime, tzinfo
from enum import StrEnum

from msgspec import Struct

from emuwatch.messages.kinds import Concern
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind

_BEDS_NAMED = 8
_AGED_S = 30.0


class PageEvent(StrEnum):
    """Why a page is sent."""

    RAISED = "raised"
    ESCALATED = "escalated"
    REPEATED = "repeated"
    TEST = "test"
    ACKNOWLEDGED = "acknowledged"
    ENDED = "ended"

    @property
    def is_update(self) -> bool:
        """Whether it only says what became of an alarm, and asks nothing of anyone."""
        return self in (PageEvent.ACKNOWLEDGED, PageEvent.ENDED)

    @property
    def asks_for_help(self) -> bool:
        return not self.is_update and self is not PageEvent.TEST


class Page(Struct, frozen=True, kw_only=True):
    """One message to one recipient, as things stand at `at`."""

    page_id: str
    """The same for every try on every route."""
    event: PageEvent
    recipient: str
    alarm: Alarm
    others: tuple[Alarm, ...] = ()
    """The further alarms that a summary stands for."""
    at: float
    happened_at: float
    """When the evidence was acquired at the bedside."""
    admitted: bool = True
    postictal: bool = False
    moving_to: str | None = None
    """The bed that the patient has been transferred to, while they are on this one's leads."""
    reminder: bool = False
    answerable: bool = True
    """False while Kafka is away, when no answer could reach the ward."""
    known: frozenset[str] = frozenset()
    """The ids of those of its alarms that this recipient has had by this route since opening."""
    as_posted: "Page | None" = None
    """The earlier try whose id and words a webhook sends again."""

    @property
    def age_s(self) -> float:
        return max(0.0, self.at - self.happened_at)

    @property
    def title(self) -> str:
        alarm = self.alarm
        label = {Origin.SIMULATED: "[SIMULATED] ", Origin.REPLAY: "[REPLAY] "}.get(alarm.origin, "")
        if self.event is PageEvent.TEST:
            return "TEST PAGE"
        if alarm.drill:
            label = "[DRILL] "
        elif alarm.shadow:
            label += "[SHADOW] "
        place = "" if alarm.bed is None else f" bed {alarm.bed}"
        if self.event.is_update:
            return f"{label}{self.event.capitalize()}: {_name(alarm.kind)}{place}"
        return f"{label}{_name(alarm.kind).upper()}{place}"

    def has_news(self, before: "Page") -> bool:
        """Whether the words of an earlier try would now mislead, or could not be answered."""
        ended = (self.alarm.ended_s is None) != (before.alarm.ended_s is None)
        return _gist(self) != _gist(before) or (ended and self.at - before.at >= _AGED_S)

    def body(self, zone: tzinfo) -> str:
        """The most needed first, since a pager may cut it short."""
        alarm = self.alarm
        if self.event is PageEvent.ACKNOWLEDGED:
            return f"By {alarm.acknowledged_by}."
        when = f"{datetime.fromtimestamp(self.happened_at, zone):%H:%M:%S}"
        if self.event is PageEvent.ENDED:
            return f"Raised at {when}."
        aged = alarm.late or self.age_s >= _AGED_S
        unanswered = self.event in (PageEvent.ESCALATED, PageEvent.REPEATED)
        lasts = alarm.kind.declared.concern is not Concern.MARKER
        ended = lasts and alarm.ended_s is not None and self.event is not PageEvent.TEST
        last = self.event is PageEvent.ESCALATED and alarm.open and alarm.next_recipient is None
        sentences = (
            ("NOBODY IS COMING.", alarm.nobody_coming),
            ("Nobody follows you.", last and not alarm.nobody_coming),
            ("LATE DATA.", alarm.late),
            ("REMINDER.", self.reminder),
            (f"{_duration(self.age_s)} ago, at {when}." if aged else f"At {when}.", True),
            (f"Being moved to bed {self.moving_to}.", self.moving_to),
            ("After a seizure.", self.postictal),
            (_summary(self.others), self.others),
            (alarm.reason, alarm.reason),
            (f"It has happened {alarm.count} times.", alarm.count > 1),
            ("It has since ended.", ended),
            ("Not acknowledged.", unanswered and not self.reminder),
            ("Nobody is admitted to this bed.", not self.admitted),
        )
        return " ".join(sentence for sentence, applies in sentences if applies)

    def text(self, zone: tzinfo) -> str:
        return f"{self.title}. {self.body(zone)}"


def _gist(page: Page) -> set[tuple[object, ...]]:
    return {
        (each.alarm_id, each.bed, each.priority, each.answerable_from, each.nobody_coming)
        for each in (page.alarm, *page.others)
    }


def _name(kind: AlarmKind) -> str:
    return kind.replace("_", " ")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _summary(alarms: tuple[Alarm, ...]) -> str:
    parts = []
    for kind, count in Counter(alarm.kind for alarm in alarms).items():
        beds = sorted({a.bed for a in alarms if a.kind is kind and a.bed is not None})
        more = f" and {len(beds) - _BEDS_NAMED} more" if len(beds) > _BEDS_NAMED else ""
        where = f" (bed {', '.join(beds[:_BEDS_NAMED])}{more})" if beds else ""
        parts.append(f"{count} {_name(kind)}{where}")
    return f"Also {'; '.join(parts)}." if parts else ""
