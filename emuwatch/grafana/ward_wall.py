"""Every bed at a glance."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.stat import Panel

from emuwatch.grafana.panels import (
    AMBER,
    BED_ORDER,
    CALM,
    CYAN,
    GREY,
    INSISTS,
    MARK,
    READ,
    RED,
    VIOLET,
    WOULD_BE,
    board,
    table,
    tiles,
    words,
)
from emuwatch.messages.kinds import AlarmKind

PRIORITY_COLOURS = {"HIGH": RED, "MEDIUM": AMBER, "LOW": CYAN}
_VACANT = "('empty', 'awaited')"
_BED_LINK = "/d/emuwatch-bed?var-bed=${__data.fields.Bed:percentencode}"
_SENSORS = ", ".join(
    f"({place}, '{name}', '{name.declared.reading}', '{name.declared.reading_unit}')"
    for place, name in enumerate(READ)
)


def bed_tiles(title: str, condition: str = "true") -> Panel:
    """An alarm's priority is its number of exclamation marks, as on a bedside monitor."""
    sql = f"""
        WITH sensors AS MATERIALIZED (
            SELECT bed, admission, string_agg(
                title || ' ' || coalesce(round(value) || unit, '--'), ' · ' ORDER BY place
            ) AS readings
            FROM reporting.ward_readings
            JOIN (VALUES {_SENSORS}) declared (place, channel, title, unit) USING (channel)
            WHERE {condition} GROUP BY bed, admission
        )
        SELECT concat_ws(' · ', bed || {MARK}, CASE WHEN NOT shadow THEN recipients[1] END) AS name,
        concat_ws(' · ',
            repeat('!', array_position('{{low,medium,high}}', alarm_priority)) || ' '
                || {words("alarm_kind")},
            CASE WHEN shadow AND state NOT IN {_VACANT} THEN 'SHADOW' END,
            CASE WHEN state NOT IN ('watched', 'unusable')
                AND {words("alarm_kind")} IS DISTINCT FROM upper(state)
                THEN upper(state) END,
            CASE WHEN state IN ('watched', 'paused')
                THEN coalesce(round(heart_rate_bpm) || ' bpm', 'NO RATE') END,
            CASE WHEN quality NOT IN ('good', 'noisy') AND quality IS DISTINCT FROM alarm_kind
                AND state NOT IN {_VACANT} THEN {words("quality")} END,
            CASE WHEN state NOT IN {_VACANT} AND state <> 'standby' THEN readings END,
            CASE WHEN postictal_left_s > 0 THEN 'POSTICTAL' END
        ) AS status
        FROM (SELECT bed, origin, state, heart_rate_bpm, quality, postictal_left_s, shadow,
            recipients, admission FROM reporting.ward) ward
        LEFT JOIN sensors USING (bed, admission)
        LEFT JOIN LATERAL (
            SELECT kind AS alarm_kind, priority AS alarm_priority FROM reporting.alarms
            WHERE open AND bed = ward.bed AND {INSISTS}
                AND (withheld IS NULL OR state NOT IN {_VACANT})
            ORDER BY array_position('{{high,medium,low}}', priority), acknowledged_at IS NOT NULL,
                array_position('{{{",".join(AlarmKind)}}}', kind)
            LIMIT 1
        ) gravest ON true
        WHERE {condition}
        ORDER BY {BED_ORDER}
    """
    colours = {
        "!!! .*": RED,
        ".*(NO DATA|NOT WATCHED).*": VIOLET,
        "!! .*|.*(PAUSED|STANDBY|NO RATE|LEAD OFF|UNUSABLE|MISSING).*": AMBER,
        "! .*|.*POSTICTAL": CYAN,
        "EMPTY|AWAITED.*": GREY,
        "[0-9]+ bpm( · .*)?": CALM,
    }
    return tiles(title, sql, colours)


def build() -> Dashboard:
    summary = f"""
        SELECT 'Beds' AS name, CASE
            WHEN count(*) = 0 THEN 'NO DATA'
            WHEN bool_and(state = 'empty') THEN 'NONE IN USE'
            WHEN bool_and(state = 'watched' OR state IN {_VACANT})
                THEN 'ALL ' || count(*) FILTER (WHERE state = 'watched') || ' WATCHED'
            ELSE count(*) FILTER (WHERE state <> 'watched' AND state NOT IN {_VACANT})
                || ' NOT WATCHED'
        END || coalesce(', ' || nullif(
            count(*) FILTER (WHERE shadow AND state NOT IN {_VACANT}), 0
        ) || ' IN SHADOW', '') AS status
        FROM reporting.ward
    """
    clock = """SELECT now() AS "If this stops, so has the screen" """
    alarms = f"""
        SELECT upper(priority) AS "Priority", bed AS "Bed", origin AS "Source",
            {words("kind")} AS "Alarm", raised_at AS "Raised", reason AS "Reason",
            coalesce(acknowledged_by, CASE WHEN {WOULD_BE} THEN 'SHADOW: NOBODY PAGED'
                WHEN nobody_coming THEN 'NOBODY IS COMING' ELSE 'NOT YET' END) AS "Acknowledged"
        FROM reporting.alarms WHERE open AND {INSISTS} AND (
            withheld IS NULL OR bed IS NULL
            OR bed NOT IN (SELECT bed FROM reporting.ward WHERE state IN {_VACANT})
        )
        ORDER BY array_position('{{high,medium,low}}', priority), raised_at DESC
    """
    beds = f"""
        SELECT bed AS "Bed", origin AS "Source", upper(state) AS "State",
            CASE WHEN shadow THEN 'SHADOW: NOBODY' ELSE array_to_string(recipients, ', then ') END
                AS "Paged",
            concat_ws(': ', passed_over, replace(fallback, '_', ' ')) AS "Passed over",
            round(data_age_s) AS "Newest signal (s ago)", round(heart_rate_bpm) AS "Rate (bpm)",
            quality AS "Signal", ceil(nullif(postictal_left_s, 0) / 60) AS "Postictal watch (min)",
            paused_until_at AS "Paused until", standby_until_at AS "Standby until",
            concat_ws(', ', preset, nullif(own_limits, '')) AS "Limits"
        FROM reporting.ward ORDER BY {BED_ORDER}
    """
    states = {"NO DATA|NOT WATCHED": VIOLET, "PAUSED|STANDBY|UNUSABLE": AMBER}
    link = {"Bed": {"Open": _BED_LINK}}
    coverage = tiles("Coverage", summary, {"ALL [0-9]+ WATCHED": CALM, "NONE IN USE": GREY})
    return (
        board(
            "ward", "Ward wall", "Every bed now. It makes no sound and pages nobody.", "15m", "5s"
        )
        .with_panel(coverage.span(16).height(4))
        .with_panel(table("Updated", clock).span(8).height(4))
        .with_panel(bed_tiles("Beds").span(24).height(14))
        .with_panel(
            table("Open alarms", alarms, colours={"Priority": PRIORITY_COLOURS}, links=link)
            .span(24)
            .height(7)
        )
        .with_panel(
            table("Details", beds, colours={"State": states}, links=link).span(24).height(12)
        )
    )
