"""What fired, whether it was right, and how much was watched."""

import json

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.timeseries import Panel

from emuwatch.grafana.panels import (
    AMBER,
    CYAN,
    INSISTS,
    MARK,
    READ,
    RED,
    STEP,
    WOULD_BE,
    alarm_marks,
    board,
    channel_graph,
    chosen,
    graph,
    shadow_marks,
    table,
    variable,
    words,
)
from emuwatch.messages.channels import ChannelName
from emuwatch.store.seizures.types import TYPES

_ADMISSION = f"{chosen('admission')} IN ('(all)', admission)"
_WANTED = f"{_ADMISSION} AND {chosen('kind')} IN ('(all)', kind)"
_KIND = f"CASE WHEN by_staff THEN 'MARKED BY STAFF' ELSE {words('kind')} END"
_WHOSE = f"bed || ' ' || right(admission, 6) || {MARK}"
_IN_RANGE = """least(from_at, first_signal_at) <= $__timeTo()
        AND (greatest(until_at, last_signal_at) >= $__timeFrom() OR admitted AND until_at IS NULL)
        AND (admitted OR first_signal_at IS NOT NULL)"""
_BED = (
    "/d/emuwatch-bed?var-bed=${__data.fields.Bed:percentencode}"
    "&var-admission=${__data.fields.Admission:percentencode}"
)
_WHOLE = _BED + "&from=${__data.fields.from_ms}&to=${__data.fields.to_ms}"
_EVENT_LINKS = {
    "ECG": _BED + "&from=${__data.fields.ecg_from_ms}&to=${__data.fields.ecg_to_ms}",
    "Five minutes each side": _WHOLE + "&var-ecg_until=${__data.fields.ecg_until_s}",
}
_STAY_END = "coalesce(last_signal_at, until_at, now())"
_SPAN = ("from_ms", "to_ms")
_EVENT_SPANS = (*_SPAN, "ecg_from_ms", "ecg_to_ms", "ecg_until_s")


def _span(start: str, end: str, prefix: str = "") -> str:
    return ", ".join(
        f"round(extract(epoch FROM {time}) * 1000)::text AS {prefix}{name}"
        for time, name in zip((start, end), _SPAN, strict=True)
    )


def _around(start: str, moment: str, end: str) -> str:
    """The columns for `_EVENT_LINKS`. Either shows the ECG from 20 s before `moment`."""
    until = f"{moment} + interval '10 s'"
    return f"""{_span(f"{start} - interval '5 min'", f"{end} + interval '5 min'")},
        {_span(f"{moment} - interval '20 s'", until, "ecg_")},
        round(extract(epoch FROM {until}))::text AS ecg_until_s"""


def _unknown(seen: str) -> str:
    return f"CASE WHEN {seen} = 0 THEN 'not watched' ELSE 'not known' END"


_CHOICES = f"""
    SELECT '(all)' AS __value, 'All' AS __text UNION ALL (
        SELECT admission, concat(bed, to_char(from_at AT TIME ZONE 'UTC', ' YYYY-MM-DD '),
            right(admission, 6)) || {MARK}
        FROM reporting.admissions WHERE {_IN_RANGE}
        ORDER BY from_at DESC
    )
"""
_KINDS = """
    SELECT '(all)' AS __value, 'All' AS __text UNION ALL
    (SELECT DISTINCT kind, replace(kind, '_', ' ') FROM reporting.alarms ORDER BY 1)
"""
_ADMISSIONS = f"""
    SELECT admission AS "Admission", a.bed AS "Bed", a.origin AS "Source", from_at AS "From",
        until_at AS "Until", round(monitored_h::numeric, 2) AS "Monitored (h)",
        round(unusable_h::numeric, 2) AS "Unusable (h)",
        round(missing_h::numeric, 2) AS "No signal (h)",
        round(paused_h::numeric, 2) AS "Paused (h)", round(standby_h::numeric, 2) AS "Standby (h)",
        (
            SELECT count(*) FROM reporting.seizures WHERE admission = a.admission AND confirmed
        ) AS "Seizures",
        pages AS "Pages", would_be AS "Would-be pages",
        round((24 * (pages + would_be) / nullif(monitored_h, 0))::numeric, 1) AS "Pages per 24 h",
        {_span(f"greatest(from_at, {_STAY_END} - interval '1 day')", _STAY_END)}
    FROM reporting.admissions a JOIN reporting.monitoring USING (admission),
    LATERAL (
        SELECT count(DISTINCT page_id) FILTER (WHERE NOT shadow) AS pages,
            count(DISTINCT page_id) FILTER (WHERE shadow) AS would_be
        FROM reporting.pages WHERE admission = a.admission
    ) burden
    WHERE {_ADMISSION} AND {_IN_RANGE}
    ORDER BY from_at DESC
"""
_BURDEN = f"""
    SELECT {_KIND} AS "Alarm", origin AS "Source", count(*) AS "Raised",
        count(*) FILTER (WHERE paged AND NOT {WOULD_BE}) AS "Paged",
        count(*) FILTER (WHERE {WOULD_BE}) AS "Would have paged",
        count(*) FILTER (WHERE verdict = 'true') AS "True",
        count(*) FILTER (WHERE verdict = 'false') AS "False",
        count(*) FILTER (WHERE verdict = 'artefact') AS "Artefact",
        count(*) FILTER (WHERE verdict IS NULL) AS "Unlabelled",
        round(percentile_cont(0.5) WITHIN GROUP (ORDER BY acknowledged_after_s))
            AS "Median time to acknowledge (s)"
    FROM reporting.alarms WHERE {_WANTED} AND $__timeFilter(raised_at)
    GROUP BY 1, 2 ORDER BY 3 DESC, 1
"""
_HEART_RATE = f"""
    SELECT {STEP}, {_WHOSE} AS metric, max(max_bpm) AS value
    FROM reporting.heart_rate_minutes WHERE {_ADMISSION} AND $__timeFilter(time)
    GROUP BY 1, 2 ORDER BY 1
"""
_ALARMS = f"""
    SELECT raised_at AS "Raised", bed AS "Bed", origin AS "Source", {_KIND} AS "Alarm",
        upper(priority) AS "Priority", round(ended_s - raised_s) AS "Alarm on for (s)",
        count AS "Times",
        CASE WHEN delivered_at IS NOT NULL THEN 'delivered'
            WHEN withheld IS NOT NULL THEN 'withheld: ' || withheld
            WHEN {WOULD_BE} THEN 'would have paged: shadow'
            WHEN paged THEN 'NOT DELIVERED' ELSE 'none due' END AS "Page",
        round(acknowledged_after_s) AS "Acknowledged after (s)", verdict AS "Verdict",
        reason AS "Reason", admission AS "Admission",
        {_around("onset_at", "raised_at", "raised_at")}
    FROM reporting.alarms WHERE {_WANTED} AND $__timeFilter(raised_at)
        AND ({INSISTS} OR kind = {chosen("kind")})
    ORDER BY raised_at DESC
"""
_SEIZURES = f"""
    SELECT time AS "Time", bed AS "Bed", origin AS "Source",
        coalesce(confirmed_by, 'NOT YET') AS "Confirmed", onset_at AS "Onset", end_at AS "End",
        coalesce(round(duration_s)::text, 'not known') AS "Lasted (s)",
        CASE WHEN detected THEN 'detected' ELSE 'MISSED' END AS "Detector",
        array_to_string(found_by, ', ') AS "Found by",
        coalesce('{json.dumps(TYPES)}'::jsonb ->> type, type) AS "Type", vigilance AS "State",
        baseline_bpm AS "Baseline (bpm)", peak_bpm AS "Peak (bpm)", lowest_bpm AS "Lowest (bpm)",
        round(longest_pause_s::numeric, 1) AS "Longest pause (s)", recovery_s AS "Recovery (s)",
        coalesce(lowest_spo2::text, {_unknown("spo2_seen")}) AS "Lowest saturation (%)",
        CASE WHEN longest_apnoea_s = 0 THEN 'none'
            ELSE coalesce(round(longest_apnoea_s)::text, {_unknown("belt_seen")})
        END AS "Longest apnoea (s)",
        rmssd_before_ms AS "RMSSD before (ms)", rmssd_after_ms AS "RMSSD after (ms)",
        round(paged_after_s) AS "Paged after (s)",
        round(acknowledged_after_s) AS "Acknowledged after (s)",
        marked_by AS "Marked by", admission AS "Admission",
        {_around("time", "(time + interval '10 s')", "coalesce(end_at, time)")}
    FROM reporting.seizures WHERE {_ADMISSION} AND $__timeFilter(time)
    ORDER BY time DESC
"""
_PAUSES = f"""
    SELECT time AS "Time", bed AS "Bed", origin AS "Source",
        round(length_s::numeric, 1) AS "No beat for (s)",
        CASE WHEN whole THEN 'both seen' ELSE 'HIDDEN: MAY BE LONGER' END AS "Ends",
        CASE WHEN ictal THEN 'in one' WHEN seizure_id IS NULL THEN 'none near'
            WHEN NOT ictal THEN 'just after one' ELSE 'in or just after one' END AS "Seizure",
        admission AS "Admission", {_around("time", "(time + interval '15 s')", "until_at")}
    FROM reporting.pauses WHERE {_ADMISSION} AND $__timeFilter(time)
    ORDER BY time DESC
"""


def _lowest(channel: ChannelName) -> Panel:
    sql = f"""
        SELECT {STEP}, {_WHOSE} AS metric, min(min_value) AS value
        FROM reporting.reading_minutes
        WHERE channel = '{channel}' AND {_ADMISSION} AND $__timeFilter(time)
        GROUP BY 1, 2 ORDER BY 1
    """
    title = f"Lowest {channel.declared.reading.lower()}"
    return channel_graph(title, sql, channel.declared.reading_unit, least_step="1m")


def build() -> Dashboard:
    whole = {"Admission": {"Open": _WHOLE}}
    stays = table("Admissions, whole stay", _ADMISSIONS, links=whole, hidden=_SPAN)
    alarms = table(
        "Alarms",
        _ALARMS,
        colours={"Priority": {"HIGH": RED, "MEDIUM": AMBER, "LOW": CYAN}},
        links={"Raised": _EVENT_LINKS},
        hidden=_EVENT_SPANS,
    )
    seizures = table("Seizures", _SEIZURES, links={"Time": _EVENT_LINKS}, hidden=_EVENT_SPANS)
    pauses = table(
        "Pauses of the heart", _PAUSES, links={"Time": _EVENT_LINKS}, hidden=_EVENT_SPANS
    )
    review = (
        board("review", "Retrospective review", "Alarms, verdicts and hours watched.", "7d", "")
        .with_variable(variable("admission", "Admission", _CHOICES))
        .with_variable(variable("kind", "Alarm", _KINDS))
        .annotation(alarm_marks("Paged alarms", RED, f"paged AND NOT {WOULD_BE} AND {_WANTED}"))
        .annotation(shadow_marks())
        .with_panel(stays.span(24).height(8))
        .with_panel(seizures.span(24).height(8))
        .with_panel(pauses.span(24).height(6))
        .with_panel(table("Alarm burden", _BURDEN).span(24).height(8))
        .with_panel(graph("Highest heart rate", _HEART_RATE, "bpm", least_step="1m").span(24))
    )
    for channel in READ:
        review.with_panel(_lowest(channel).span(12))
    return review.with_panel(alarms.span(24).height(12))
