"""Whether each service is there and keeping up, and whether pages get through."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from emuwatch.grafana.panels import (
    AMBER,
    CALM,
    MARK,
    RED,
    STEP,
    alarm_marks,
    board,
    graph,
    table,
    tiles,
    words,
)

_SERVICES = "SELECT service AS name, upper(state) AS status FROM reporting.services ORDER BY 1"
_WORKERS = """
    SELECT service AS "Service", workers AS "Workers", round(lag_s::numeric, 1) AS "Lag (s)",
        dead_letters AS "Dead letters", problems AS "Problems"
    FROM reporting.services ORDER BY 1
"""
_OLDEST = f"""
    SELECT bed || {MARK} AS "Bed", upper(state) AS "State",
        round(data_age_s) AS "Newest signal (s ago)"
    FROM reporting.ward WHERE state <> 'empty' ORDER BY data_age_s DESC, bed
"""
_LAG = f"""
    SELECT {STEP}, service AS metric, max(lag_s) AS value
    FROM reporting.heartbeats WHERE $__timeFilter(time) GROUP BY 1, 2 ORDER BY 1
"""
_DEAD_LETTERS = f"""
    SELECT time, service AS metric, sum(most) AS value FROM (
        SELECT {STEP}, service, max(dead_letters) AS most
        FROM reporting.heartbeats WHERE $__timeFilter(time) GROUP BY 1, service, worker
    ) workers GROUP BY 1, 2 ORDER BY 1
"""
_PROBLEMS = """
    SELECT min(time) AS "First", max(time) AS "Last", service AS "Service", key AS "Part",
        value AS "Problem"
    FROM reporting.heartbeats, jsonb_each_text(problems) WHERE $__timeFilter(time)
    GROUP BY service, key, value ORDER BY 2 DESC LIMIT 500
"""
_PAGES = f"""
    SELECT time AS "Time", CASE WHEN delivered THEN 'DELIVERED' ELSE 'FAILED' END AS "Outcome",
        bed || {MARK} AS "Bed", {words("kind")} AS "Alarm", recipient AS "Recipient",
        route AS "Route", attempt AS "Attempt", detail AS "Detail"
    FROM reporting.deliveries WHERE $__timeFilter(time) ORDER BY time DESC LIMIT 500
"""
_DRILLS = f"""
    SELECT raised_at AS "Time", bed AS "Bed", {words("kind")} AS "Drill",
        started_by AS "Started by", array_to_string(reached, ', ') AS "Reached",
        array_to_string(not_reached, ', ') AS "Not reached",
        array_to_string(declined, ', ') AS "Declined", answered_by AS "Answered by",
        round(answered_after_s) AS "After (s)"
    FROM reporting.drills WHERE $__timeFilter(raised_at) ORDER BY raised_at DESC
"""


def build() -> Dashboard:
    services = tiles("Services", _SERVICES, {"OK": CALM, "LAGGING|PROBLEM": AMBER})
    services.description("It all comes through the recorder: if that is down, all are SILENT.")
    dead_letters = graph("Dead letters since start", _DEAD_LETTERS, "messages", least_step="10s")
    pages = table("Page attempts", _PAGES, colours={"Outcome": {"FAILED": RED}})
    return (
        board("pipeline", "Pipeline health", "Services, lag and page deliveries.", "3h", "10s")
        .annotation(alarm_marks("System alarms", AMBER, "kind = 'system'"))
        .with_panel(services.span(24).height(4))
        .with_panel(table("Workers", _WORKERS).span(14).height(8))
        .with_panel(table("Beds, oldest signal first", _OLDEST).span(10).height(8))
        .with_panel(graph("Lag", _LAG, "seconds", least_step="10s").min(0).span(14))
        .with_panel(dead_letters.min(0).span(10))
        .with_panel(table("Problems", _PROBLEMS).span(24).height(7))
        .with_panel(pages.span(24).height(9))
        .with_panel(table("Drills", _DRILLS).span(24).height(6))
    )
