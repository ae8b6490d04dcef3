"""What happened on the whole ward in a span of time. Nothing here says whose it was.

An event belongs to the span that it began in, so spans that meet count it once.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal, NamedTuple, TypeVar

from sqlalchemy import Connection, text

from emuwatch.store.queries.admissions import Monitoring

T = TypeVar("T")


class Scope(NamedTuple):
    start: datetime
    end: datetime
    origin: str
    """Of the beds that count. What is about the whole ward counts under any."""


@dataclass(frozen=True)
class BedTime:
    """Of all the admissions of one origin."""

    hours: Monitoring
    shadow_h: float
    unadmitted_h: float
    """Part of the hours monitored."""


@dataclass(frozen=True)
class PagedAlarm:
    """One that called for a page."""

    kind: str
    priority: str
    raised_at: datetime
    verdict: str | None
    by_staff: bool
    withheld: str | None
    delivered_at: datetime | None
    acknowledged_after_s: float | None
    all_declined: bool
    in_shadow: bool
    """At any time."""
    tried: bool
    """Whether a page about it was really attempted."""
    acknowledged_after_page_s: float | None
    """None too if that came before any page arrived."""


@dataclass(frozen=True)
class SeizureOutcome:
    type: str | None
    confirmed: bool
    detected: bool
    """By the ECG's detector, whatever the button or the EEG system did."""
    paged_after_s: float | None
    """The least time from one of the detector's alarms to the arrival of its page."""
    would_page_after_s: float | None
    found_by: list[str]


@dataclass(frozen=True)
class Decline:
    time: datetime
    unreached: bool


@dataclass(frozen=True)
class Outage:
    cause: Literal["unheard", "ward", "bed", "no_data", "notice"]
    from_at: datetime
    until_at: datetime
    """These two are cut to the span."""
    began_before: bool


@dataclass(frozen=True)
class Drill:
    raised_at: datetime
    bed: str
    kind: str
    open: bool
    reached: list[str]
    not_reached: list[str]
    declined: list[str]
    answered_by: str | None
    answered_after_s: float | None


@dataclass(frozen=True)
class Gaps:
    """What the database cannot say about the span."""

    erased: int
    """Admissions, since it began. Nothing is kept of when they were on the ward."""
    older_attempts: bool
    """Whether an earlier release stored some, without their page."""


def _within(column: str) -> str:
    return f"{column} >= :start AND {column} < :end"


_OURS = "(origin = :origin OR bed IS NULL)"
_NO_TEST = "NOT EXISTS (SELECT FROM deliveries WHERE alarm_id = a.alarm_id AND occasion = 'test')"
_DUE = """
    SELECT admission, origin, NOT admitted AND origin = 'live' AS unadmitted,
        tstzrange(greatest(due_from, :start), least(due_until, :end)) AS due
    FROM due_spans WHERE due_from < :end AND due_until > :start AND due_from <= due_until
"""
# An empty bed's flat line looks like the loose lead of somebody unadmitted, so of them only the
# time watched is known.
_BED_TIME = f"""
    WITH stay AS MATERIALIZED ({_DUE}),
    held AS MATERIALIZED (SELECT * FROM reporting.holds WHERE until_at > :start),
    shadow AS MATERIALIZED (SELECT * FROM reporting.shadow WHERE until_at > :start)
    SELECT origin, sum(watched_s), sum(noisy_s),
        sum(unusable_s) FILTER (WHERE NOT unadmitted),
        sum(lead_off_s) FILTER (WHERE NOT unadmitted),
        sum(greatest(0, due_s - watched_s - unusable_s - paused_s - standby_s))
            FILTER (WHERE NOT unadmitted),
        sum(paused_s) FILTER (WHERE NOT unadmitted),
        sum(standby_s) FILTER (WHERE NOT unadmitted),
        sum(shadow_s * CASE WHEN unadmitted THEN watched_s / nullif(due_s, 0) ELSE 1 END),
        sum(watched_s) FILTER (WHERE unadmitted)
    FROM stay, seconds_in(multirange(due)) due_s,
    LATERAL (
        SELECT coalesce(sum(good_s + noisy_s), 0) AS watched_s, sum(noisy_s) AS noisy_s,
            coalesce(sum(unusable_s + lead_off_s), 0) AS unusable_s, sum(lead_off_s) AS lead_off_s
        FROM watched_minutes m
        WHERE m.admission = stay.admission AND {_within("minute")} AND stream_id = ANY (
            ARRAY(SELECT stream_id FROM streams WHERE admission = stay.admission)
        )
    ) signal,
    LATERAL (
        SELECT seconds_in(range_agg(span) FILTER (WHERE kind = 'pause')) AS paused_s,
            seconds_in(range_agg(span) FILTER (WHERE kind = 'standby')) AS standby_s
        FROM held, LATERAL (SELECT tstzrange(from_at, until_at) * due AS span) clipped
        WHERE held.admission = stay.admission
    ) holding,
    LATERAL (
        SELECT seconds_in(range_agg(
            tstzrange(s.from_at, greatest(s.from_at, coalesce(s.until_at, 'infinity')))
                * tstzrange(shadow.from_at, shadow.until_at) * due
        )) AS shadow_s
        FROM stays s JOIN shadow USING (bed) WHERE s.admission = stay.admission
    ) shadowed
    GROUP BY origin
"""
_ALARMS = f"""
    SELECT kind, priority, raised_at, verdict, by_staff, withheld, delivered_at,
        acknowledged_after_s, all_declined,
        shadow OR EXISTS (SELECT FROM attempts WHERE alarm_id = a.alarm_id AND shadow),
        delivered_at IS NOT NULL
            OR EXISTS (SELECT FROM attempts WHERE alarm_id = a.alarm_id AND NOT shadow),
        CASE WHEN first_acknowledged_at >= delivered_at
            THEN date_part('epoch', first_acknowledged_at - delivered_at) END
    FROM reporting.alarms a WHERE paged AND {_within("raised_at")} AND {_OURS} AND {_NO_TEST}
"""
# A live alarm is timed by its signal, which may have come late. A replay's is on no pager's clock.
_SEIZURES = f"""
    SELECT type, confirmed, detected, paged_after_s, would_page_after_s, found_by
    FROM seizure_records, LATERAL (
        SELECT date_part('epoch', min(delivered_at - due_at)) AS paged_after_s,
            date_part('epoch', min(would_page_at - due_at)) AS would_page_after_s
        FROM reporting.alarms a, LATERAL (
            SELECT min(time) AS would_page_at,
                coalesce(CASE WHEN origin <> 'live' THEN announced_at END, raised_at) AS due_at
            FROM attempts WHERE alarm_id = a.alarm_id AND shadow
        ) times
        WHERE alarm_id = ANY (alarm_ids) AND kind = 'seizure' AND NOT by_staff
    ) pages
    WHERE {_within("time")} AND admission = ANY (ARRAY(
        SELECT admission FROM reporting.admissions
        WHERE origin = :origin AND (
            until_at IS NULL OR greatest(until_at, last_signal_at) + interval '1 day' >= :start
        )
    ))
"""
_DECLINES = f"""
    SELECT c.time, unreached FROM reporting.commands c LEFT JOIN alarms a USING (alarm_id)
    WHERE action = 'cannot_attend' AND changed AND {_within("c.time")} AND NOT is_drill(a)
        AND (coalesce(c.origin, a.origin, :origin) = :origin OR coalesce(c.bed, a.bed) IS NULL)
"""
# The alerts service reports on no bed while it has none, so a silence counts only with a patient.
_OUTAGES = f"""
    WITH outage AS (
        SELECT CASE WHEN kind = 'no_data' THEN kind WHEN notice THEN 'notice'
                WHEN bed IS NULL THEN 'ward' ELSE 'bed' END AS cause,
            onset_at AS from_at,
            greatest(onset_at, coalesce(ended_at, CASE WHEN open THEN now() END, raised_at))
                AS until_at
        FROM reporting.alarms a
        WHERE kind IN ('system', 'no_data') AND onset_at < :end AND {_OURS} AND {_NO_TEST}
            AND (kind = 'system' OR admission IS NOT NULL AND (paged OR withheld IS NULL))
        UNION ALL
        SELECT 'unheard', lower(span), upper(span)
        FROM unnest((
            SELECT (
                multirange(tstzrange(min(from_at), greatest(min(from_at), now())))
                - range_agg(tstzrange(from_at, until_at))
            ) * (
                SELECT range_agg(tstzrange(due_from, due_until)) FROM due_spans
                WHERE origin = :origin AND due_from <= due_until
            )
            FROM bed_modes
        )) span
        WHERE upper(span) - lower(span) > interval '15 s'
    )
    SELECT cause, greatest(from_at, :start), least(until_at, :end), from_at < :start FROM outage
    WHERE from_at < :end AND (until_at > :start OR from_at >= :start) ORDER BY from_at
"""
_DRILLS = f"""
    SELECT {", ".join(each.name for each in fields(Drill))} FROM reporting.drills
    WHERE {_within("raised_at")} ORDER BY raised_at
"""
_GAPS = f"""
    SELECT (
        SELECT coalesce(sum(jsonb_array_length(detail -> 'admissions')), 0) FROM audit_log
        WHERE action = 'erase' AND time >= :start AND jsonb_typeof(detail -> 'admissions') = 'array'
    ), EXISTS (
        SELECT FROM deliveries
        WHERE page_id IS NULL AND occasion IS DISTINCT FROM 'answer' AND {_within("time")}
    )
"""


def bed_time(connection: Connection, start: datetime, end: datetime) -> dict[str, BedTime]:
    """By origin, as `reporting.monitoring` has it for a whole stay. Give whole minutes."""
    found = {}
    for origin, *seconds in connection.execute(text(_BED_TIME), {"start": start, "end": end}):
        *hours, shadow_h, unadmitted_h = (float(each or 0) / 3600 for each in seconds)
        found[origin] = BedTime(Monitoring(*hours), shadow_h, unadmitted_h)
    return found


def paged_alarms(connection: Connection, scope: Scope) -> list[PagedAlarm]:
    return _read(connection, _ALARMS, scope, PagedAlarm)


def seizure_outcomes(connection: Connection, scope: Scope) -> list[SeizureOutcome]:
    return _read(connection, _SEIZURES, scope, SeizureOutcome)


def declines(connection: Connection, scope: Scope) -> list[Decline]:
    return _read(connection, _DECLINES, scope, Decline)


def outages(connection: Connection, scope: Scope) -> list[Outage]:
    """Those that reach into the span, oldest first."""
    return _read(connection, _OUTAGES, scope, Outage)


def drills(connection: Connection, scope: Scope) -> list[Drill]:
    """Oldest first, whatever the origin."""
    return _read(connection, _DRILLS, scope, Drill)


def gaps(connection: Connection, scope: Scope) -> Gaps:
    return _read(connection, _GAPS, scope, Gaps)[0]


def _read(connection: Connection, query: str, scope: Scope, make: Callable[..., T]) -> list[T]:
    return [make(*row) for row in connection.execute(text(query), scope._asdict())]
