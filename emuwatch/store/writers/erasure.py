"""Erasing admissions from every table."""

from collections.abc import Collection

from sqlalchemy import Connection, text

from emuwatch.store.retention import TABLES
from emuwatch.store.upkeep import SUMMARIES, lock_upkeep, summary_tables
from emuwatch.store.writers.tombstones import bury, lock_for_erasure

_ADMISSION, _STREAM = "admission = ANY(:ids)", "stream_id = ANY(:stream_ids)"
_SIGNALS = (
    *(*TABLES["ecg"], *TABLES["analysis"]),
    *("detections", "calibrations", "markers", "stream_channels"),
)

CLEARED = {
    **dict.fromkeys((*_SIGNALS, *SUMMARIES, "expiry", "pauses", "measured_streams"), _STREAM),
    "streams": _STREAM,
    "deliveries": "alarm_id = ANY(:alarm_ids)",
    **dict.fromkeys(("labels", "replies"), f"{_ADMISSION} OR alarm_id = ANY(:alarm_ids)"),
    "seizure_revisions": "seizure_id = ANY(:seizure_ids)",
    "imported_seizures": f"import_id IN (SELECT import_id FROM seizure_imports WHERE {_ADMISSION})",
    **dict.fromkeys(("seizures", "seizure_imports", "responses"), _ADMISSION),
    "arrivals": "unadmitted = ANY(:ids)",
    **dict.fromkeys(("alarms", "holds", "notes", "beds"), _ADMISSION),
    **dict.fromkeys(("imported_recordings", "patients", "stays", "admissions"), _ADMISSION),
}
"""Which rows of each table are an admission's, in the order in which they can be deleted."""
IMPERSONAL = (
    *("alembic_version", "api_tokens", "bed_modes", "heartbeats", "retention", "score_series"),
    *("sessions", "site", "tombstones", "users", "recorded_offsets", "holes"),
)
"""The tables that hold nothing of a patient. The audit log is in neither list: it is rewritten."""

_IDS = text("""
    SELECT unnest(CAST(:ids AS text[]))
    UNION SELECT unadmitted FROM arrivals WHERE admission = ANY(:ids)
""")
_KEEP_BEDS = text("""
    UPDATE tombstones SET bed = unadmitted.bed FROM (
        SELECT stamped AS id, bed FROM streams WHERE admission = ANY(:ids)
        UNION SELECT admission, bed FROM stays WHERE admission = ANY(:ids)
    ) unadmitted JOIN admissions ON admission = id AND NOT admitted
    WHERE digest = tombstone_of(id)
""")
_REWRITE_AUDIT = text("""
    UPDATE audit_log entry
    SET (admission, bed, detail) = (SELECT admission, bed, detail FROM without_erased(entry))
    WHERE entry_id > :after AND (
        admission = ANY(:ids) OR detail -> 'admissions' ?| :ids OR detail ?| '{alarm_id,path}'
    ) AND without_erased(entry) IS DISTINCT FROM entry
""")


def lock_admissions(connection: Connection, admissions: Collection[str]) -> list[str]:
    """Nothing more of them is stored until the transaction ends. Returns every id of theirs."""
    lock_upkeep(connection)
    ids = list(connection.scalars(_IDS, {"ids": list(admissions)}))
    lock_for_erasure(connection, ids)
    return ids


def erase(connection: Connection, ids: list[str]) -> None:
    """Erase what `lock_admissions` returned. Audit entries wait from its end until the commit."""
    owned = {"ids": ids}
    for thing in ("stream", "alarm", "seizure"):
        query = text(f"SELECT {thing}_id FROM {thing}s WHERE {_ADMISSION}")
        owned[f"{thing}_ids"] = list(connection.scalars(query, owned))
    bury(connection, ids + owned["alarm_ids"] + owned["seizure_ids"])
    connection.execute(_KEEP_BEDS, owned)
    connection.execute(text("SET LOCAL emuwatch.erasing = on"))
    if materialised := summary_tables(connection):
        limit = "timescaledb.max_tuples_decompressed_per_dml_transaction"
        connection.execute(text(f"SET LOCAL {limit} = 0"))
    for table, theirs in CLEARED.items():
        stored_in = materialised[table].table if table in materialised else table
        connection.execute(text(f"DELETE FROM {stored_in} WHERE {theirs}"), owned)
    # The log is long, so others are held up only for the entries that came while it was read.
    newest = connection.scalar(text("SELECT coalesce(max(entry_id), 0) FROM audit_log"))
    connection.execute(_REWRITE_AUDIT, {"ids": ids, "after": 0})
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('emuwatch audit'))"))
    connection.execute(_REWRITE_AUDIT, {"ids": ids, "after": newest})
    connection.execute(text("SET LOCAL emuwatch.erasing = off"))
