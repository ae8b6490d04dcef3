"""Every bed at a glance."""

from grafana_foundation_sdk.builders.common import VizTextDisplayOptions
from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.stat import Panel
from grafana_foundation_sdk.models.dashboard import (
    DashboardRangeMapOptions,
    DynamicConfigValue,
    RangeMap,
    ValueMapping,
    ValueMappingResult,
)

from emuwatch.grafana.panels import (
    AMBER,
    BAND_HEIGHT,
    BED_ORDER,
    CALM,
    CYAN,
    GREY,
    INSISTS,
    NOT_CURRENT,
    READ,
    RED,
    VIOLET,
    WOULD_BE,
    band,
    board,
    table,
    tiles,
    words,
)
from emuwatch.messages.kinds import AlarmKind, Concern, kinds_about

_VACANT = "('empty', 'awaited')"
_BED_LINK = "/d/emuwatch-bed?var-bed=${__data.fields.Bed:percentencode}"
_SENSORS = ", ".join(
    f"({place}, '{name}', '{name.declared.reading_unit}')" for place, name in enumerate(READ)
)
USUAL_BEDS = 32
_TEXT_PX = {8: (72, 30), 16: (48, 22), 32: (36, 18), 64: (22, 12)}
"""A tile's name and status, by the most beds for which they fit. Left to itself, Grafana shrinks
every tile's text until the longest fits on one line."""
_WALL_HEIGHT = 21
"""With the band and Grafana's own bars, this fills a 1080p screen."""
_CLOCK_LOOKS: list[ValueMapping] = [
    RangeMap(DashboardRangeMapOptions(1, None, ValueMappingResult(color=GREY))),
    RangeMap(DashboardRangeMapOptions(0, 0, ValueMappingResult("CHECK TIME RANGE", VIOLET))),
]
_BPM = "\N{NO-BREAK SPACE}bpm"
_UNSURE = "ALARMS MAY BE MISSING"
_ROOMY_BEDS = 16
"""With more, a tile has no room for all its words beside an alarm's."""
_OF_BREATHING = ",".join(kinds_about(Concern.BREATHING))
_ALARM_WIDTHS_PX = {"Bed": 110, "Alarm": 250}


def _alarm(priority: str, kind: str) -> str:
    """An alarm's priority is its number of exclamation marks, as on a bedside monitor."""
    return f"repeat('!', array_position('{{low,medium,high}}', {priority})) || ' ' || {words(kind)}"


def bed_tiles(title: str, condition: str = "true", beds: int = USUAL_BEDS) -> Panel:
    room = f"(alarm_kind IS NULL OR count(*) OVER () <= {_ROOMY_BEDS})"
    # So that no line ends in the middle of it.
    recipient = r"translate(left(recipients[1], 14), '- ', U&'\2011\00A0')"
    sql = f"""
        WITH sensors AS MATERIALIZED (
            SELECT bed, admission, string_agg(
                coalesce(round(value)::text, '--') || unit, ', ' ORDER BY place
            ) AS readings
            FROM reporting.ward_readings
            JOIN (VALUES {_SENSORS}) declared (place, channel, unit) USING (channel)
            WHERE {condition} GROUP BY bed, admission
        )
        SELECT bed AS name, concat_ws(', ',
            {_alarm("alarm_priority", "alarm_kind")},
            CASE WHEN shadow AND state NOT IN {_VACANT} THEN 'SHADOW' END,
            CASE WHEN state NOT IN ('watched', 'unusable')
                AND {words("alarm_kind")} IS DISTINCT FROM upper(state)
                THEN upper(state) END,
            CASE WHEN state IN ('watched', 'paused')
                THEN coalesce(round(heart_rate_bpm) || '{_BPM}', 'NO RATE') END,
            CASE WHEN quality NOT IN ('good', 'noisy') AND quality IS DISTINCT FROM alarm_kind
                AND state NOT IN {_VACANT} THEN {words("quality")} END,
            CASE WHEN state NOT IN {_VACANT} AND state <> 'standby'
                AND ({room} OR alarm_kind = ANY ('{{{_OF_BREATHING}}}')) THEN readings END,
            CASE WHEN postictal_left_s > 0 THEN 'POSTICTAL' END,
            CASE WHEN origin <> 'live' THEN upper(origin) END
        ) || coalesce(' →' || CASE WHEN NOT shadow AND {room} THEN {recipient} END, '') AS status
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
    # After the arrow comes a recipient's name, which must colour nothing.
    colours = {
        "!!! .*": RED,
        "[^→]*(NO DATA|NOT WATCHED).*": VIOLET,
        "!! .*|[^→]*(PAUSED|STANDBY|NO RATE|LEAD OFF|UNUSABLE|MISSING).*": AMBER,
        "! .*|[^→]*POSTICTAL.*": CYAN,
        "(EMPTY|AWAITED).*": GREY,
        f"[0-9]+{_BPM}.*": CALM,
    }
    name_px, status_px = _TEXT_PX[min((n for n in _TEXT_PX if n >= beds), default=max(_TEXT_PX))]
    sizes = VizTextDisplayOptions().title_size(name_px).value_size(status_px)
    return tiles(title, sql, colours).text(sizes)


def build(beds: int) -> Dashboard:
    summary = f"""
        SELECT CASE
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
    # It reads the ward, so that it cannot tick while the tiles' query is held up. It gives time 0
    # unless the range ends about now, since no answer expires in a range that stands still.
    clock = """
        SELECT CASE WHEN abs(extract(epoch FROM $__timeTo()::timestamptz - now())) < 300
            THEN now() ELSE to_timestamp(0) END AS status
        FROM (SELECT count(*) FROM reporting.ward) ward
    """
    # Any other state takes a fresh word from the alerts service, by way of the recorder.
    # Without one, a row of warning comes first, and then the alarms last heard of.
    listed = f"""
        FROM (
            SELECT count(*) = 0 AS unsure FROM reporting.ward
            WHERE state NOT IN ('no data', 'not watched')
        ) ward
        CROSS JOIN LATERAL (SELECT false AS warning UNION SELECT unsure) lines
        LEFT JOIN reporting.alarms ON NOT warning AND open AND {INSISTS} AND (
            withheld IS NULL OR bed IS NULL
            OR bed NOT IN (SELECT bed FROM reporting.ward WHERE state IN {_VACANT})
        )
        WHERE open OR warning OR NOT unsure
        ORDER BY warning DESC, array_position('{{high,medium,low}}', priority),
            acknowledged_at IS NOT NULL, raised_at DESC
    """
    alarm = f"""CASE WHEN warning THEN '{_UNSURE}'
            WHEN open THEN {_alarm("priority", "kind")} ELSE 'No open alarm' END"""
    alarms = f"""
        SELECT bed AS "Bed", {alarm} AS "Alarm",
            coalesce(acknowledged_by, CASE WHEN {WOULD_BE} THEN 'SHADOW: NO PAGE'
                WHEN nobody_coming THEN 'NOBODY IS COMING' WHEN open THEN 'NOT YET' END)
                AS "Acknowledged"
        {listed}
    """
    reasons = f"""
        SELECT bed AS "Bed", {alarm} AS "Alarm",
            CASE WHEN open THEN origin END AS "Source", raised_at AS "Raised",
            reason AS "Reason"
        {listed}
    """
    each_bed = f"""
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
    priorities = {"Alarm": {"!!! .*": RED, "!! .*": AMBER, "! .*": CYAN, _UNSURE: VIOLET}}
    coverage = band("Coverage", summary, {"ALL [0-9]+ WATCHED": CALM, "NONE IN USE": GREY}, 32)
    updated = band("Updated", clock, {}, 24).unit("time:HH:mm:ss").mappings(_CLOCK_LOOKS)
    updated.description(
        "If this stops, so has the screen. The time range must end at now, and this computer's "
        "clock must be right to 5 minutes."
    )
    brief = table("Open alarms", alarms, colours=priorities, links=link, empty=NOT_CURRENT)
    why = table("Reasons", reasons, colours=priorities, links=link, empty=NOT_CURRENT)
    for column, width_px in _ALARM_WIDTHS_PX.items():
        brief.override_by_name(column, [DynamicConfigValue("custom.width", width_px)])
    for column, width_px in (_ALARM_WIDTHS_PX | {"Source": 110, "Raised": 170}).items():
        why.override_by_name(column, [DynamicConfigValue("custom.width", width_px)])
    details = table("Details", each_bed, colours={"State": states}, links=link, empty=NOT_CURRENT)
    about = "Every bed now. It makes no sound and pages nobody."
    return (
        board("ward", "Ward wall", about, "15m", "5s", band_width=11)
        .with_panel(coverage.span(9).height(BAND_HEIGHT))
        .with_panel(updated.span(4).height(BAND_HEIGHT))
        .with_panel(bed_tiles("Beds", beds=beds).span(17).height(_WALL_HEIGHT))
        .with_panel(brief.filterable(False).span(7).height(_WALL_HEIGHT))
        .with_panel(why.filterable(False).span(24).height(8))
        .with_panel(details.span(24).height(12))
    )
