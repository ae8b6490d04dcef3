"""One admission's ECG, heart rate, signal quality and detectors."""

from grafana_foundation_sdk.builders import trend
from grafana_foundation_sdk.builders.dashboard import Dashboard, TextBoxVariable
from grafana_foundation_sdk.builders.timeseries import Panel
from grafana_foundation_sdk.models.dashboard import VariableHide, VariableOption, VariableRefresh

from emuwatch.detectors.worth import ADVISORY_WORTH
from emuwatch.grafana.panels import (
    AMBER,
    BED_ORDER,
    CALM,
    CYAN,
    INSISTS,
    MARK,
    READ,
    RED,
    STEP,
    VIOLET,
    alarm_marks,
    board,
    channel_graph,
    chosen,
    dashed,
    graph,
    shadow_marks,
    table,
    timeline,
    trace,
    variable,
    words,
)
from emuwatch.grafana.ward_wall import bed_tiles
from emuwatch.messages.channels import ChannelName

_ADMISSION = f"admission = {chosen('admission')}"
_SHOWN = f"{_ADMISSION} AND $__timeFilter(time)"
_OTHERS = f"{_ADMISSION} AND priority <> 'high' AND {INSISTS}"

_BEDS = f"""
    SELECT bed FROM (
        SELECT bed FROM reporting.ward UNION SELECT unnest(beds) FROM reporting.admissions
    ) beds ORDER BY {BED_ORDER}
"""
_PRESENT = f"""coalesce(
        admission = (SELECT admission FROM reporting.ward WHERE bed = {chosen("bed")}), false
    )"""
# Grafana opens the first.
_ADMISSIONS = f"""
    SELECT admission AS __value,
        concat(to_char(from_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI "UTC" '),
            right(admission, 6)) || {MARK} AS __text
    FROM reporting.admissions
    WHERE {chosen("bed")} = ANY (beds) AND (admitted OR first_signal_at IS NOT NULL)
    ORDER BY {_PRESENT} DESC, from_at DESC NULLS LAST
"""
_STATISTICS = f"""
    SELECT DISTINCT detector || ' ' || statistic FROM reporting.score_minutes
    WHERE {_ADMISSION} ORDER BY 1
"""
_SHOWING = f"""
    SELECT admission AS "Admission", upper(origin) AS "Source",
        CASE WHEN {_PRESENT} THEN 'yes' ELSE 'NO' END AS "In this bed now", from_at AS "From",
        until_at AS "Until", last_signal_at AS "Newest signal"
    FROM reporting.admissions WHERE {_ADMISSION}
"""
# A link from an alarm names the moment in `ecg_until`. It holds while that is in the range.
_UNTIL = f"""least($__timeTo()::timestamptz, (
        SELECT at FROM to_timestamp(
            substring({chosen("ecg_until")} FROM '^[0-9]{{1,11}}')::double precision
        ) at WHERE at > $__timeFrom()::timestamptz
    ))"""
# A pause counts at its own rate in each of its seconds, so the line falls rather than breaks.
_HEART_RATE = f"""
    SELECT {STEP}, avg(bpm) AS "Mean", min(bpm) AS "Lowest", max(bpm) AS "Highest"
    FROM (
        SELECT time, heart_rate_bpm AS bpm FROM reporting.features WHERE {_SHOWN}
        UNION ALL
        SELECT generate_series(time, until_at, interval '1 s'), 60 / length_s
        FROM reporting.pauses WHERE {_ADMISSION}
    ) rates WHERE $__timeFilter(time) GROUP BY 1 ORDER BY 1
"""
_QUALITY = f"""
    WITH held AS MATERIALIZED (SELECT * FROM reporting.holds WHERE {_ADMISSION})
    SELECT time, coalesce(
        (
            SELECT CASE kind WHEN 'pause' THEN 'PAUSED' ELSE 'STANDBY' END FROM held
            WHERE from_at <= time AND time < until_at
        ),
        nullif({words("worst")}, 'MISSING'), 'NO DATA'
    ) AS "Signal"
    FROM generate_series(
        $__timeFrom()::timestamptz, $__timeTo()::timestamptz, interval '$__interval_ms ms'
    ) time
    LEFT JOIN (
        SELECT date_bin(interval '$__interval_ms ms', time, $__timeFrom()::timestamptz) AS time,
            (array_agg(quality ORDER BY
                array_position('{{missing,lead_off,unusable,noisy,good}}', quality)))[1] AS worst
        FROM reporting.quality WHERE {_SHOWN} GROUP BY 1
    ) steps USING (time)
    ORDER BY time
"""
_SCORE = f"""
    SELECT {STEP}, max(value) AS "Score", min(threshold) AS "Limit"
    FROM reporting.scores
    WHERE {_SHOWN} AND detector || ' ' || statistic = {chosen("statistic")}
    GROUP BY 1 ORDER BY 1
"""
_VARIABILITY = f"""
    SELECT {STEP}, avg(sdnn_ms) AS "SDNN", avg(rmssd_ms) AS "RMSSD"
    FROM reporting.features WHERE {_SHOWN} GROUP BY 1 ORDER BY 1
"""
_BREATHING = f"""
    SELECT {STEP}, avg(breathing_rate_per_min) AS "Breathing rate"
    FROM reporting.features WHERE {_SHOWN} GROUP BY 1 ORDER BY 1
"""
_CALIBRATION = f"""
    SELECT DISTINCT ON (detector) detector AS "Detector", round(100 * progress) AS "Learnt (%)",
        (
            SELECT string_agg(key || ' ' || round(value::numeric, 2), ', ')
            FROM jsonb_each_text(limits)
        ) AS "Limits",
        CASE WHEN overridden THEN 'yes' ELSE 'no' END AS "Overridden", time AS "As of"
    FROM reporting.calibrations WHERE {_ADMISSION} AND time <= $__timeTo()
    ORDER BY detector, time DESC
"""


def _last_30_s(name: str, column: str, rows: str, gap: str) -> str:
    """A row with no value holds each end of the axis, and one breaks the line in each `gap`."""
    return f"""
        WITH span AS MATERIALIZED (SELECT {_UNTIL} AS until),
        raised AS MATERIALIZED (
            SELECT raised_at FROM reporting.alarms, span
            WHERE {_ADMISSION} AND {INSISTS} AND raised_at BETWEEN until - interval '30 s' AND until
        ),
        samples AS (
            SELECT time, {column} AS value, lead(time) OVER (ORDER BY time) AS next
            FROM {rows} AND {_ADMISSION}
                AND time > {_UNTIL} - interval '30 s' AND time <= {_UNTIL}
                AND block_at BETWEEN {_UNTIL} - interval '45 s' AND {_UNTIL}
        )
        SELECT (extract(epoch FROM time) * 1000)::double precision AS "At", value AS "{name}",
            (SELECT value FROM raised WHERE raised_at >= time AND raised_at < next LIMIT 1)
                AS "Alarm raised"
        FROM (
            SELECT time, value, least(next, time + interval '{gap}') AS next FROM samples
            UNION ALL SELECT time + interval '{gap}', NULL, NULL FROM samples
                WHERE next > time + interval '{gap}'
            UNION ALL SELECT unnest(ARRAY[until - interval '30 s', until]), NULL, NULL FROM span
        ) points
        ORDER BY time, value
    """


def _trace(channel: ChannelName) -> trend.Panel:
    sensor = channel.declared.sensor.capitalize()
    sql = _last_30_s(sensor, "value", f"reporting.samples WHERE channel = '{channel}'", "2.5 s")
    panel = trace(f"{sensor}, 30 s", sql, channel.declared.unit)
    return panel.description("Raw, also while the sensor is off. Blank if there is no sensor.")


def _trend(channel: ChannelName) -> Panel:
    sql = f"""
        SELECT {STEP}, avg(value) AS "Mean", min(value) AS "Lowest", max(value) AS "Highest"
        FROM reporting.readings WHERE channel = '{channel}' AND {_SHOWN} GROUP BY 1 ORDER BY 1
    """
    panel = channel_graph(channel.declared.reading, sql, channel.declared.reading_unit)
    return dashed(panel, "Lowest", "Highest")


def build() -> Dashboard:
    statistics = variable("statistic", "Scores", _STATISTICS).multi(True).include_all(True)
    statistics.refresh(VariableRefresh.ON_DASHBOARD_LOAD)
    # A panel waits for its variables, so the tile's must not be asked for again at each refresh.
    beds = variable("bed", "Bed", _BEDS).refresh(VariableRefresh.ON_DASHBOARD_LOAD)
    ecg = trace("ECG, 30 s", _last_30_s("ECG", "ecg_mv", "reporting.ecg WHERE true", "25 ms"), "mV")
    ecg.description(
        "The end of the range, or the moment that a link came from. Zoom in on another graph to "
        "move it. It is stored in blocks, so the newest 5 s or so are blank."
    )
    until = TextBoxVariable("ecg_until").default_value("").hide(VariableHide.HIDE_VARIABLE)
    qualities = {
        "GOOD": CALM,
        "NOISY": CYAN,
        "UNUSABLE|LEAD OFF|PAUSED|STANDBY": AMBER,
        "NO DATA": VIOLET,
    }
    score = dashed(graph("$statistic", _SCORE, "score", least_step="15s"), "Limit")
    worth = " ".join(f"{name}: {line}" for name, line in ADVISORY_WORTH.items())
    score.description(f"Only ictal raises seizure alarms. The others are advisory. {worth}")
    showing = table("Admission shown below", _SHOWING, colours={"In this bed now": {"NO": AMBER}})
    detail = (
        board("bed", "Bed detail", "One admission's signals and detectors.", "30m", "10s")
        .with_variable(beds)
        .with_variable(variable("admission", "Admission", _ADMISSIONS))
        .with_variable(statistics.current(VariableOption(text=["All"], value=["$__all"])))
        .with_variable(until)
        .annotation(alarm_marks("High priority", RED, f"{_ADMISSION} AND priority = 'high'"))
        .annotation(alarm_marks("Other alarms", AMBER, _OTHERS))
        .annotation(shadow_marks(f"bed = {chosen('bed')}"))
        .with_panel(bed_tiles("This bed now", f"bed = {chosen('bed')}").span(10).height(5))
        .with_panel(showing.span(14).height(5))
        .with_panel(ecg.span(24))
        .with_panel(dashed(graph("Heart rate", _HEART_RATE, "bpm"), "Lowest", "Highest").span(24))
    )
    for channel in READ:
        detail.with_panel(_trend(channel).span(12)).with_panel(_trace(channel).span(12))
    breathing = graph("Breathing, estimated at the beats", _BREATHING, "/min", least_step="15s")
    return (
        detail.with_panel(timeline("Signal quality", _QUALITY, qualities).span(24).height(4))
        .with_panel(dashed(graph("Variability over 3 min", _VARIABILITY, "ms"), "RMSSD").span(12))
        .with_panel(breathing.span(12))
        .with_panel(table("Calibration", _CALIBRATION).span(24).height(7))
        .with_panel(score.repeat("statistic").repeat_direction("h").max_per_row(3).span(24))
    )
