"""The safety report: its tables, and what a reader must know before trusting them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import BinaryIO

from sqlalchemy import Connection

from emuwatch.messages.kinds import CLINICAL
from emuwatch.review.exports.spreadsheet import write_csv
from emuwatch.review.report.burden import a_day
from emuwatch.review.report.content import Hours
from emuwatch.review.safety import paging, watching
from emuwatch.review.safety.period import Period
from emuwatch.review.safety.table import Table
from emuwatch.store.filters import check_choice
from emuwatch.store.queries import safety
from emuwatch.store.queries.admissions import Monitoring
from emuwatch.store.queries.pages import StoredPage, count_pages, pages_between
from emuwatch.store.queries.safety import BedTime, PagedAlarm, SeizureOutcome
from emuwatch.store.retention import get_retention

SOURCES = {"live": "real patients", "replay": "replayed recordings", "simulated": "simulated beds"}
"""A report is of one of these. Imported recordings were never on the ward."""
_NOT_LIVE = {
    "replay": "REPLAYED RECORDINGS. These are not this ward's patients.",
    "simulated": "SIMULATED DATA. These are not patients, and show nothing about accuracy.",
}
_NO_TIME = BedTime(Monitoring(0, 0, 0, 0, 0), 0, 0)


@dataclass(frozen=True)
class SafetyReport:
    title: str
    start: datetime
    end: datetime
    source: str
    facts: dict[str, str]
    banners: list[str]
    """What changes the meaning of every figure."""
    summary: dict[str, str]
    limits: list[str]
    """What is unreviewed, left out or lost."""
    tables: list[Table]


def safety_report(
    connection: Connection, period: Period, ward_name: str, source: str | None = None
) -> SafetyReport:
    """Without a `source` it is of the first of `SOURCES` that had a bed in use."""
    times = safety.bed_time(connection, period.start, period.end)
    bed_hours = {origin: _hours(time).total for origin, time in times.items()}
    if source is None:
        source = next((each for each in SOURCES if bed_hours.get(each)), "live")
    scope = safety.Scope(period.start, period.end, check_choice("source", source, SOURCES))
    time = times.get(source, _NO_TIME)
    hours = _hours(time)
    alarms = safety.paged_alarms(connection, scope)
    pages = pages_between(connection, *scope)
    seizures = safety.seizure_outcomes(connection, scope)
    confirmed = [each for each in seizures if each.confirmed]
    outages = safety.outages(connection, scope)
    now = datetime.now(UTC)
    return SafetyReport(
        title=f"Safety report: {ward_name}",
        start=period.start.astimezone(period.zone),
        end=period.end.astimezone(period.zone),
        source=source,
        facts={
            "From": period.in_words(period.start),
            "Until": period.in_words(period.end) + (" (not over yet)" if period.end > now else ""),
            "Covers": SOURCES[source].capitalize(),
            "Shifts": ", ".join(f"{name} from {at:%H:%M}" for name, at in period.shifts.items()),
            "Made": f"{period.in_words(now)} by emuwatch {version('emuwatch')}",
        },
        banners=list(_banners(source, time, pages)),
        summary=_summary(time, alarms, pages, seizures, outages),
        limits=[*_left_out(source, time, bed_hours), *_lost(connection, scope, period)],
        tables=[
            watching.time_watched(hours),
            watching.seizures_by_type(confirmed),
            *paging.what_found_them(confirmed, alarms, pages),
            paging.false_pages(alarms, pages, hours.total),
            paging.pages_by_recipient(pages, period),
            paging.time_to_acknowledge(alarms, period),
            paging.troubles(alarms, pages, safety.declines(connection, scope), period),
            watching.outages_by_cause(outages),
            watching.longest_outages(outages, period),
            paging.drills_held(safety.drills(connection, scope), period),
        ],
    )


def write_safety_csv(report: SafetyReport, file: BinaryIO) -> str:
    """A line for each figure, so that one file holds every table. Returns a name for it."""
    rows: list[Sequence[object]] = [("Report", "Title", None, None, report.title)]
    for section, named in (("Report", report.facts), ("Summary", report.summary)):
        rows += [(section, name, None, None, words) for name, words in named.items()]
    rows += [("Warning", None, None, None, words) for words in report.banners]
    rows += [("Limits", None, None, None, words) for words in report.limits]
    for table in report.tables:
        naming = 2 if table.columns[1].decimals is None else 1
        for row in table.rows:
            names = [*row[:naming], None][:2]
            cells = zip(table.columns[naming:], row[naming:], strict=True)
            rows += [(table.title, *names, column.heading, cell) for column, cell in cells]
    write_csv(file, ("section", "row", "part", "column", "value"), rows)
    return f"safety_{report.source}_{report.start:%Y-%m-%d}_{report.end:%Y-%m-%d}.csv"


def _hours(time: BedTime) -> Hours:
    return Hours(*astuple(time.hours))


def _banners(source: str, time: BedTime, pages: Sequence[StoredPage]) -> Iterator[str]:
    total_h = _hours(time).total
    if source in _NOT_LIVE:
        yield _NOT_LIVE[source]
    if not total_h:
        yield "No bed was in use in this period, so the lack of alarms means nothing."
    if time.shadow_h or any(page.shadow for page in pages):
        share = min(1.0, time.shadow_h / total_h) if total_h else 0.0
        yield (
            f"SHADOW MODE for {share:.1%} of the bed-time. No nurse was paged about a bed in "
            "shadow. The pages that would have gone are counted as would-be."
        )


def _summary(
    time: BedTime,
    alarms: Sequence[PagedAlarm],
    pages: Sequence[StoredPage],
    seizures: Sequence[SeizureOutcome],
    outages: Sequence[safety.Outage],
) -> dict[str, str]:
    hours = _hours(time)
    confirmed = [each for each in seizures if each.confirmed]
    watched = f"{hours.monitored / (hours.total or 1):.1%} of {hours.total / 24:.2f} bed-days"
    return {
        "Watched": watched if hours.total else "No bed was in use",
        "Outages": watching.outages_in_words(outages),
        "Confirmed seizures": _seizures_caught(confirmed),
        "Pages": _pages(pages),
        "False pages": _false_pages(pages, hours),
        "No page arrived": f"For {len(paging.reached_nobody(alarms))} of the "
        f"{len(paging.awaiting_an_answer(alarms))} alarms about a patient that were really paged",
        "Not yet reviewed": f"{_unreviewed(alarms)}. Seizures that staff marked and nobody has "
        f"confirmed: {len(seizures) - len(confirmed)}",
    }


def _unreviewed(alarms: Sequence[PagedAlarm]) -> str:
    clinical = [alarm for alarm in alarms if alarm.kind in CLINICAL and not alarm.by_staff]
    ecg = [alarm.verdict for alarm in clinical if alarm.kind in paging.OF_THE_ECG]
    others = [alarm.verdict for alarm in clinical if alarm.kind not in paging.OF_THE_ECG]
    words = f"{ecg.count(None)} of {len(ecg)} seizure and heart alarms that called for a page"
    if others:
        words += f", and {others.count(None)} of {len(others)} of breathing, button and EEG"
    return words


def _pages(pages: Sequence[StoredPage]) -> str:
    sent = count_pages(page for page in pages if not page.shadow)
    words = f"{sent} sent, and {count_pages(page for page in pages if page.shadow)} would-be"
    if lost := sent - count_pages(page for page in pages if page.delivered_at):
        words += f". Sent but never delivered: {lost}"
    return words


def _false_pages(pages: Sequence[StoredPage], hours: Hours) -> str:
    """A bed that sends nothing raises no false seizure, and so flatters the rate for a bed-day."""
    verdicts = paging.verdicts_on(pages)
    words = f"{verdicts['false']} of {verdicts.total()}"
    if (rate := a_day(verdicts["false"], hours.total)) is not None:
        words += f", which is {rate:.2f} for each bed-day"
        if (rate := a_day(verdicts["false"], hours.monitored)) is not None:
            words += f" and {rate:.2f} for each day watched"
        else:
            words += ", but too little was watched to trust that"
    if verdicts["unreviewed"]:
        words += f". Not reviewed, so perhaps also false: {verdicts['unreviewed']}"
    return words


def _seizures_caught(confirmed: Sequence[SeizureOutcome]) -> str:
    if not confirmed:
        return "None confirmed"
    hits, total = watching.caught(confirmed), len(confirmed)
    low, high = watching.interval(hits, total)
    words = (
        f"{hits} of {total} caught and {total - hits} missed: {hits / total:.0%} "
        f"(95% interval {low:.0f} to {high:.0f}%)"
    )
    if late := watching.paged_late(confirmed):
        words += f". Missed because the page was over {watching.IN_TIME_MIN} minutes late: {late}"
    return words


def _left_out(source: str, time: BedTime, bed_hours: Mapping[str, float]) -> Iterator[str]:
    for origin, name in (SOURCES | {"imported": "imported recordings"}).items():
        if origin != source and bed_hours.get(origin):
            yield f"Left out: {bed_hours[origin]:.2f} hours of {name}."
    if round(time.unadmitted_h, 2):
        yield (
            f"{time.unadmitted_h:.2f} of the hours watched were of people who were never admitted. "
            "It is not known how long they went unwatched, so the share watched may be too high."
        )


def _lost(connection: Connection, scope: safety.Scope, period: Period) -> Iterator[str]:
    gaps, retention = safety.gaps(connection, scope), get_retention(connection)
    if gaps.older_attempts:
        yield (
            "An earlier release stored part of this period. Its pages are worked out from their "
            "attempts, and it kept no record of shadow mode or of a silent alerts service."
        )
    if gaps.erased:
        yield (
            f"Admissions erased since the period began: {gaps.erased}. Any that lay in it are "
            "missing from every figure."
        )
    expired = [
        f"the {name} from before {period.in_words(before)}"
        for data, name in (("ecg", "ECG"), ("analysis", "beats and scores"))
        if (before := retention[data].expired_before) and before > period.start
    ]
    if expired:
        yield (
            f"Retention has deleted {' and '.join(expired)}, except around alarms and seizures. "
            "No figure changes, but a missed seizure can no longer be looked for there."
        )
    if not (expired or gaps.erased):
        yield "Neither retention nor erasure has taken anything from this period."
