"""Who was paged, how often for nothing, and who answered."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain
from statistics import median

import numpy as np

from emuwatch.messages.kinds import AlarmKind, Concern, Priority, kinds_about
from emuwatch.review.report.burden import SHORTEST_FOR_A_RATE_H, a_day
from emuwatch.review.report.events import KINDS, name_of
from emuwatch.review.safety.period import Period
from emuwatch.review.safety.table import Cell, Column, Table, percent, table
from emuwatch.store.queries.pages import StoredPage, count_pages
from emuwatch.store.queries.safety import Decline, Drill, PagedAlarm, SeizureOutcome

OF_THE_ECG = kinds_about(Concern.SEIZURE, Concern.HEART)
_BESIDE_THE_ECG = {
    "Breathing and oxygen": kinds_about(Concern.BREATHING),
    "Button and EEG system": kinds_about(Concern.MARKER),
}
_FINDERS = {"ecg": AlarmKind.SEIZURE, "button": AlarmKind.BUTTON, "eeg": AlarmKind.EEG_SEIZURE}


def verdicts_on(pages: Iterable[StoredPage]) -> Counter[str]:
    """A summary is true if any of its alarms is, and false only if all are false or artefact."""
    said: dict[str, set[str | None]] = defaultdict(set)
    for page in pages:
        said[page.page_id].add(page.verdict)
    return Counter(
        "true" if "true" in each else "unreviewed" if None in each else "false"
        for each in said.values()
    )


def false_pages(alarms: Sequence[PagedAlarm], pages: Sequence[StoredPage], hours: float) -> Table:
    def row(name: str, kinds: Iterable[str]) -> list[Cell]:
        wanted = set(kinds)
        these = [page for page in pages if page.kind in wanted]
        verdicts = verdicts_on(these)
        return [
            name,
            sum(alarm.kind in wanted for alarm in alarms),
            count_pages(page for page in these if not page.shadow),
            count_pages(page for page in these if page.shadow),
            *(verdicts[each] for each in ("true", "false", "unreviewed")),
            a_day(verdicts["false"], hours),
            a_day(verdicts["false"] + verdicts["unreviewed"], hours),
        ]

    present = {alarm.kind for alarm in alarms} | {page.kind for page in pages}
    totals = [
        row("Seizure and heart", OF_THE_ECG),
        *(row(name, kinds) for name, kinds in _BESIDE_THE_ECG.items() if present & set(kinds)),
        row("All", present),
    ]
    return table(
        "False pages",
        "A page is one message to one person, so an alarm can have several. It is false if a "
        "clinician labelled its alarm false or artefact. True, false and not reviewed include "
        "would-be pages. The last column is the rate if all that are not reviewed prove false. "
        "A page about several kinds is in each of their rows, and once in a total. "
        f"No rate is given for under {SHORTEST_FOR_A_RATE_H:g} bed-hours.",
        [
            *("Kind", "Alarms that called for a page", "Pages sent", "Would-be pages"),
            *("True pages", "False pages", "Not reviewed", Column("False for each bed-day", 2)),
            Column("At most, once reviewed", 2),
        ],
        [*(row(name_of(kind), [kind]) for kind in KINDS if kind in present), *totals],
        totals=len(totals),
    )


def what_found_them(
    confirmed: Sequence[SeizureOutcome], alarms: Sequence[PagedAlarm], pages: Sequence[StoredPage]
) -> list[Table]:
    """None for a ward that has had no marker."""
    markers = kinds_about(Concern.MARKER)
    finders = [{_FINDERS[by] for by in each.found_by if by in _FINDERS} for each in confirmed]
    if set(markers).isdisjoint(chain(*finders, (alarm.kind for alarm in alarms))):
        return []

    def row(name: str, kinds: set[AlarmKind]) -> list[Cell]:
        these = [page for page in pages if page.kind in kinds]
        found = [each for each in finders if each & kinds]
        return [
            name,
            len(found),
            percent(len(found), len(confirmed)),
            sum(each <= kinds for each in found),
            count_pages(page for page in these if not page.shadow),
            count_pages(page for page in these if page.shadow),
            verdicts_on(these)["false"],
        ]

    found_by = table(
        "What found the seizures",
        "Of the confirmed seizures. Found means that it raised an alarm, whether or not that was "
        "paged in time. Only the ECG's count as caught. The ECG's pages include those of staff's "
        "marks, which go as seizure alarms.",
        [
            *("Found by", "Seizures", "Share (%)", "By that alone"),
            *("Pages sent", "Would-be pages", "False pages"),
        ],
        [
            row("ECG", {AlarmKind.SEIZURE}),
            row("Event button", {AlarmKind.BUTTON}),
            row("EEG system", {AlarmKind.EEG_SEIZURE}),
            row("Any of them", {AlarmKind.SEIZURE, *markers}),
        ],
        totals=1,
    )
    return [found_by]


def pages_by_recipient(pages: Sequence[StoredPage], period: Period) -> Table:
    def counts(these: Sequence[StoredPage]) -> list[Cell]:
        would_be = sum(page.shadow for page in these)
        shifts = Counter(period.shift_at(page.time) for page in these)
        return [len(these) - would_be, would_be, max(shifts.values(), default=0)]

    whole = _each_once(pages)
    groups: dict[tuple[str, str], list[StoredPage]] = defaultdict(list)
    for page in whole:
        groups[page.recipient, period.shift_at(page.time)[0]].append(page)
    rows = [
        (recipient, shift, *counts(groups[recipient, shift]))
        for recipient in sorted({page.recipient for page in whole})
        for shift in period.shifts
    ]
    return table(
        "Pages for each recipient and shift",
        "Would-be pages are counted as if the first recipient had answered at once, so a live ward "
        "will send more. Test pages and drills are left out.",
        ["Recipient", Column("Shift", None), "Pages sent", "Would-be pages", "Most in one shift"],
        [*rows, ("All", "", *counts(whole))],
        totals=1,
    )


def awaiting_an_answer(alarms: Iterable[PagedAlarm]) -> list[PagedAlarm]:
    """Those about a patient that staff were really asked to attend, if only for a time."""
    return [
        alarm
        for alarm in alarms
        if not (alarm.by_staff or alarm.kind == AlarmKind.SYSTEM)
        and (alarm.tried or not (alarm.in_shadow or alarm.withheld))
    ]


def time_to_acknowledge(alarms: Sequence[PagedAlarm], period: Period) -> Table:
    def figures(these: Sequence[PagedAlarm]) -> list[Cell]:
        waits_s = [a.acknowledged_after_s for a in these if a.acknowledged_after_s is not None]
        spread = np.percentile(waits_s, [50, 90, 100]).tolist() if waits_s else [None] * 3
        own_s = [s for a in these if (s := a.acknowledged_after_page_s) is not None]
        return [len(these), len(these) - len(waits_s), *spread, median(own_s) if own_s else None]

    asked = [alarm for alarm in awaiting_an_answer(alarms) if not alarm.in_shadow]
    groups: dict[tuple[str, bool], list[PagedAlarm]] = defaultdict(list)
    for alarm in asked:
        groups[period.shift_at(alarm.raised_at)[0], alarm.priority == Priority.HIGH].append(alarm)
    rows = [
        (shift, priority, *figures(groups[shift, high]))
        for shift in period.shifts
        for priority, high in (("high", True), ("lower", False))
    ]
    return table(
        "Time to acknowledge",
        "From the alarm to its first acknowledgement. That includes any wait for the page, as in a "
        "pause or for a poor signal, and the last column does not. Alarms in shadow, system alarms "
        "and seizures that staff marked are left out. An alarm that ends by itself may never be "
        "acknowledged.",
        [
            *("Shift", Column("Priority", None), "Alarms paged", "Not acknowledged"),
            *("Median (s)", "9 in 10 within (s)", "Longest (s)", "Median from the page (s)"),
        ],
        [*rows, ("All", "", *figures(asked))],
        totals=1,
    )


def troubles(
    alarms: Sequence[PagedAlarm],
    pages: Sequence[StoredPage],
    declines: Sequence[Decline],
    period: Period,
) -> Table:
    whole = _each_once(page for page in pages if not page.shadow)
    times: dict[str, list[datetime]] = {
        "Pages that escalated to the next recipient": [
            page.time for page in whole if page.occasion == "escalated"
        ],
        "Pages that repeated or reminded": [
            page.time for page in whole if page.occasion in ("repeated", "reminder")
        ],
        "Declines: cannot attend": [each.time for each in declines if not each.unreached],
        "Pagers that their gateway could not reach": [e.time for e in declines if e.unreached],
        "Alarms to which nobody was coming": [a.raised_at for a in alarms if a.all_declined],
        "Failed attempts to deliver": [p.time for p in whole for _ in range(p.failed_attempts)],
        "Pages never delivered": [page.time for page in whole if not page.delivered_at],
        "Alarms of which no page arrived": [a.raised_at for a in reached_nobody(alarms)],
    }
    rows: list[Sequence[Cell]] = []
    for name, moments in times.items():
        shifts = Counter(period.shift_at(moment)[0] for moment in moments)
        rows.append((name, *(shifts[shift] for shift in period.shifts), len(moments)))
    return table(
        "Escalations, declines and failed deliveries",
        "A would-be page never escalates or fails. Nobody is coming once the last person in the "
        "order cannot attend. A failed attempt is tried again, or by another route. A page that is "
        "never delivered may have given way to a later summary, or to an acknowledgement.",
        ["Event", *(f"Shift: {shift}" for shift in period.shifts), "All"],
        rows,
    )


def reached_nobody(alarms: Iterable[PagedAlarm]) -> list[PagedAlarm]:
    """An alarm that was answered at the station before its page was due has lost no page."""
    return [
        alarm
        for alarm in awaiting_an_answer(alarms)
        if not alarm.delivered_at and (alarm.tried or alarm.acknowledged_after_s is None)
    ]


def drills_held(drills: Sequence[Drill], period: Period) -> Table:
    def row(drill: Drill) -> list[Cell]:
        people = (drill.reached, drill.not_reached, drill.declined)
        return [
            period.in_words(drill.raised_at),
            drill.bed,
            name_of(drill.kind),
            *(", ".join(names) or "nobody" for names in people),
            drill.answered_by or ("not yet" if drill.open else "NOBODY"),
            drill.answered_after_s,
        ]

    words = ("Bed", "Kind", "Reached", "Not reached", "Declined", "Answered by")
    return table(
        "Drills",
        "Test alarms through the real escalation. They are in no other figure.",
        ["Time", *(Column(heading, None) for heading in words), "After (s)"],
        map(row, drills),
    )


def _each_once(pages: Iterable[StoredPage]) -> list[StoredPage]:
    """An alarm may join a page, or leave it, between attempts."""
    whole: dict[str, StoredPage] = {}
    for page in sorted(pages, key=lambda page: page.time):
        first = whole.get(page.page_id, page)
        whole[page.page_id] = replace(
            first,
            delivered_at=first.delivered_at or page.delivered_at,
            failed_attempts=max(first.failed_attempts, page.failed_attempts),
        )
    return list(whole.values())
