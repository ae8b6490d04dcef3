"""How many alarms there were, what they proved to be, and how soon each page was taken on."""

import statistics
from collections import Counter
from dataclasses import dataclass

from emuwatch.review.report.content import Content, ReportedAlarm
from emuwatch.review.report.events import KINDS, name_of

SHORTEST_FOR_A_RATE_H = 6.0


@dataclass(frozen=True)
class Burden:
    name: str
    alarms: int
    pages: int
    pages_a_day: float | None
    """For each 24 hours that had signal; None where there are too few to say."""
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


def _burden(name: str, alarms: list[ReportedAlarm], hours: float) -> Burden:
    pages = [alarm for alarm in alarms if alarm.sent]
    waits_s = [page.acknowledged_after_s for page in pages if page.acknowledged_after_s is not None]
    return Burden(
        name=name,
        alarms=len(alarms),
        pages=len(pages),
        pages_a_day=24 * len(pages) / hours if hours >= SHORTEST_FOR_A_RATE_H else None,
        verdicts=Counter(alarm.label.verdict if alarm.label else "unlabelled" for alarm in alarms),
        median_acknowledged_s=statistics.median(waits_s) if waits_s else None,
        longest_acknowledged_s=max(waits_s, default=None),
        unacknowledged=sum(not page.by_staff for page in pages) - len(waits_s),
        undelivered=sum(page.delivered is False for page in pages),
        withheld=sum(alarm.paged and not alarm.sent for alarm in alarms),
    )
