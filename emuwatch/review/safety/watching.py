"""How much was watched, what was missed, and when the system was out."""

from collections.abc import Sequence

from emuwatch.review.report.content import Hours
from emuwatch.review.safety.period import Period
from emuwatch.review.safety.table import Cell, Column, Table, percent, table
from emuwatch.store.queries.safety import Outage, SeizureOutcome
from emuwatch.store.seizures.types import TYPES

MOST_OUTAGES = 10
IN_TIME_MIN = 3
"""A page that is later than this after its alarm catches no seizure. In MORTEMUS, collapse began
within that time."""
_CAUSES = {
    "unheard": "Alerts service not heard",
    "ward": "System alarm, whole ward",
    "bed": "System alarm, one bed",
    "no_data": "No ECG from one bed",
    "notice": "Notice that cost no monitoring",
}


def time_watched(hours: Hours) -> Table:
    parts = {
        "Watched": hours.monitored,
        "Not watched: lead off": hours.lead_off,
        "Not watched: signal unusable": hours.unusable - hours.lead_off,
        "Not watched: no signal": hours.missing,
        "Not watched: paused by staff": hours.paused,
        "Not watched: in standby": hours.standby,
        "All": hours.total,
    }
    return table(
        "Time watched",
        "A bed-day is 24 hours of one patient in a bed. Watched means that heartbeats were being "
        "followed, outside any pause or standby.",
        ["Time", Column("Bed-days", 2), Column("Hours", 2), Column("Share (%)", 1)],
        [(name, part / 24, part, percent(part, hours.total)) for name, part in parts.items()],
        totals=1,
    )


def seizures_by_type(confirmed: Sequence[SeizureOutcome]) -> Table:
    groups = {
        name: members
        for code, name in (*TYPES.items(), (None, "No type given"))
        if (members := [each for each in confirmed if each.type == code])
    }
    return table(
        "Confirmed seizures",
        f"Caught is paged within {IN_TIME_MIN} minutes of the detector's alarm, or would have been "
        "but for shadow mode. A seizure that only staff, the button or the EEG system told of is "
        "missed. One is missed but detected if its page was late, held or lost, or if staff got "
        "there before it. A missed seizure is known only if somebody recorded it. The interval is "
        "exact (Clopper-Pearson), and too narrow if a few patients had most of the seizures.",
        [
            *("Type", "Seizures", "Paged", "Would have paged", "Missed", "Missed, but detected"),
            *("Caught (%)", "95% interval from", "95% interval to"),
        ],
        [(name, *_outcomes(members)) for name, members in (*groups.items(), ("All", confirmed))],
        totals=1,
    )


def caught(seizures: Sequence[SeizureOutcome]) -> int:
    return sum(_in_time(s.paged_after_s) or _in_time(s.would_page_after_s) for s in seizures)


def paged_late(seizures: Sequence[SeizureOutcome]) -> int:
    paged = [s for s in seizures if (s.paged_after_s, s.would_page_after_s) != (None, None)]
    return len(paged) - caught(paged)


def interval(hits: int, total: int) -> tuple[float, float]:
    """Exact, at 95%, in per cent."""
    from scipy.stats import binomtest  # slow to load, and the station may never need it

    low, high = binomtest(hits, total).proportion_ci()
    return 100 * low, 100 * high


def _in_time(after_s: float | None) -> bool:
    return after_s is not None and after_s <= 60 * IN_TIME_MIN


def _outcomes(seizures: Sequence[SeizureOutcome]) -> list[Cell]:
    hits, total = caught(seizures), len(seizures)
    paged = sum(_in_time(each.paged_after_s) for each in seizures)
    unpaged = sum(each.detected and not caught([each]) for each in seizures)
    bounds = interval(hits, total) if total else (None, None)
    return [total, paged, hits - paged, total - hits, unpaged, percent(hits, total), *bounds]


def outages_by_cause(outages: Sequence[Outage]) -> Table:
    rows = []
    for cause, name in _CAUSES.items():
        these = [each for each in outages if each.cause == cause]
        lengths = [minutes_of(each) for each in these]
        begun = sum(not each.began_before for each in these)
        rows.append((name, begun, sum(lengths), max(lengths, default=None)))
    return table(
        "Outages",
        "Each lasts from its first sign to its last end, and those that overlap all count. "
        "Pages may be late or lost in one, though the time counts as watched if its ECG was "
        "analysed, even afterwards. For the cause of a system alarm, search Review for its time.",
        ["Outage", "Began", Column("In all (min)", 1), Column("Longest (min)", 1)],
        rows,
    )


def outages_in_words(outages: Sequence[Outage]) -> str:
    """Those that cost monitoring or paging."""
    totals = [
        f"{name}: {sum(lengths):.1f} min"
        for cause, name in _CAUSES.items()
        if cause != "notice" and (lengths := [minutes_of(o) for o in outages if o.cause == cause])
    ]
    if not totals:
        return "None recorded"
    return f"{'. '.join(totals)}. This time may count as watched, even if no page could go"


def longest_outages(outages: Sequence[Outage], period: Period) -> Table:
    of_ward = [each for each in outages if each.cause in ("unheard", "ward")]
    longest = sorted(of_ward, key=minutes_of, reverse=True)[:MOST_OUTAGES]
    return table(
        "Longest outages of the whole ward",
        f"Up to {MOST_OUTAGES}, cut to the period.",
        ["From", Column("Outage", None), Column("Lasted (min)", 1)],
        [(period.in_words(o.from_at), _CAUSES[o.cause], minutes_of(o)) for o in longest],
    )


def minutes_of(outage: Outage) -> float:
    return (outage.until_at - outage.from_at).total_seconds() / 60
