"""How many alarms there were, what they proved to be, and how soon each page was taken on."""

import statistics
from collections import Counter
from dataclasses import dataclass

from emuwatch.review.report.content import Content, ReportedAlarm
from emuwatch.review.report.events import KINDS, name_of
from emuwatch.store.queries.pages import count_pages

SHORTEST_FOR_A_RATE_H = 6.0


@dataclass(frozen=True)
class Burden:
    name: str
    alarms: int
    paged: int
    """Alarms that called for a page. Each may have had several, or shared one."""
    paged_a_day: float | None
    """For each 24 hours that had signal; None where there are too few to say."""
    pages: int
    would_be: int
    """Pages that shadow mode kept back. They are not in `pages`, but are in `pages_a_day`."""
    pages_a_day: float | None
    verdicts: Counter[str]
    median_acknowledged_s: float | None
    longest_acknowledged_s: float | None
    unacknowledged: int
    undelivered: int
    withheld: int


def burden_by_kind(content: Content) -> list[Burden]:
    """A row for each kind that was raised, and last the total."""
    present = {alarm.group for alarm in content.alarms}
    kinds = [kind for kind in KINDS if kind in present] + sorted(present.difference(KINDS))
    groups = [(name_of(kind), [a for a in content.alarms if a.group == kind]) for kind in kinds]
    hours = content.hours.monitored + content.hours.unusable
    return [_burden(*group, hours) for group in (*groups, ("All", content.alarms))]


def a_day(count: int, hours: float) -> float | None:
    return 24 * count / hours if hours >= SHORTEST_FOR_A_RATE_H else None


def _burden(name: str, alarms: list[ReportedAlarm], hours: float) -> Burden:
    paged = [alarm for alarm in alarms if alarm.sent]
    asked = [alarm for alarm in paged if not alarm.would_be]
    waits_s = [each.acknowledged_after_s for each in asked if each.acknowledged_after_s is not None]
    pages = [page for alarm in alarms for page in alarm.pages]
    return Burden(
        name=name,
        alarms=len(alarms),
        paged=len(paged),
        paged_a_day=a_day(len(paged), hours),
        pages=count_pages(page for page in pages if not page.shadow),
        would_be=count_pages(page for page in pages if page.shadow),
        pages_a_day=a_day(count_pages(pages), hours),
        verdicts=Counter(alarm.label.verdict if alarm.label else "unlabelled" for alarm in alarms),
        median_acknowledged_s=statistics.median(waits_s) if waits_s else None,
        longest_acknowledged_s=max(waits_s, default=None),
        unacknowledged=sum(not alarm.by_staff for alarm in asked) - len(waits_s),
        undelivered=sum(alarm.delivered is False for alarm in asked),
        withheld=sum(alarm.paged and not alarm.sent for alarm in alarms),
    )
