"""Reading back what a ward stored, in signal time, to compare one run with another."""

import psycopg

_SIGNAL_TIME = "extract(epoch FROM t.time - s.epoch)::float"
_COLUMNS = {
    "beats": "t.kind, t.confidence",
    "quality": "t.quality",
    "features": "t.rr_ms, t.csi_50, t.lf_hf, t.transfer_entropy",
    "scores": "t.series_id, t.value, t.threshold",
    "calibrations": "t.detector, t.progress, t.limits::text",
}
_ALARMS = """
    SELECT bed, kind, raised_s, ended_s, paged FROM alarms
    WHERE admission = ANY(%s) AND kind NOT IN ('system', 'no_data') ORDER BY 1, 3, 2
"""
_SAMPLES = """
    SELECT bed, round(sum(extract(epoch FROM upper(span) - lower(span))), 3)::float FROM (
        SELECT s.bed, unnest(range_agg(tstzrange(t.time, t.until))) AS span
        FROM ecg t JOIN streams s USING (stream_id) WHERE s.admission = ANY(%s) GROUP BY s.bed
    ) spans GROUP BY bed ORDER BY bed
"""


def stored(database_url, admissions):
    """Each table's rows. Alarms about the system itself are left out: a fault does raise those."""
    queries = {
        table: f"SELECT s.bed, {_SIGNAL_TIME}, {columns} FROM {table} t "
        "JOIN streams s USING (stream_id) WHERE s.admission = ANY(%s) ORDER BY 1, 2, 3"
        for table, columns in _COLUMNS.items()
    } | {"alarms": _ALARMS, "ecg_seconds": _SAMPLES}
    with psycopg.connect(database_url) as connection:
        return {
            name: connection.execute(query, [list(admissions)]).fetchall()
            for name, query in queries.items()
        }
