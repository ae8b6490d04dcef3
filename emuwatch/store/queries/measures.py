"""An admission's seizures with what each did, and the pauses of its heart."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime, timedelta

from sqlalchemy import Connection, text

from emuwatch.hrv.response import Response
from emuwatch.store.queries.seizures import StoredSeizure
from emuwatch.store.seizures.breathing import BreathingResponse
from emuwatch.store.seizures.measuring import breathing_response_of, read_pauses, response_of

_RESPONSE = [field.name for field in (*fields(Response), *fields(BreathingResponse))]
_MEASURES = text(f"""
    SELECT seizure_id, time, until_at, end_at, belt_seen IS NOT NULL AS stored, paged_after_s,
        acknowledged_after_s, {", ".join(_RESPONSE)}
    FROM measured_seizures WHERE admission = :admission
""")


@dataclass(frozen=True, kw_only=True)
class MeasuredSeizure(BreathingResponse, Response, StoredSeizure):
    """A seizure, with what it did."""

    paged_after_s: float | None = None
    """From its onset until its first page was delivered."""
    acknowledged_after_s: float | None = None
    """From the announcement of its first acknowledged alarm."""


@dataclass(frozen=True)
class StoredPause:
    """Over 3 s with no heartbeat."""

    time: datetime
    until_at: datetime
    length_s: float
    whole: bool
    """If not, one of its ends was hidden, and it lasted at least this long."""


def with_measures(connection: Connection, seizures: list[StoredSeizure]) -> list[MeasuredSeizure]:
    """Of one admission. One whose measures are not stored yet is measured on the spot."""
    if not seizures:
        return []
    admission = seizures[0].admission
    rows = {row.seizure_id: row for row in connection.execute(_MEASURES, {"admission": admission})}
    found = []
    for each in seizures:
        row, times = rows.get(each.seizure_id), (each.time, each.until_at, each.end_at)
        if row and row.stored and (row.time, row.until_at, row.end_at) == times:
            values = {name: getattr(row, name) for name in _RESPONSE}
        else:
            values = asdict(response_of(connection, admission, *each.span, each.end_at is not None))
            values |= asdict(breathing_response_of(connection, admission, *each.span))
        for name in ("paged_after_s", "acknowledged_after_s"):
            values[name] = getattr(row, name, None)
        found.append(MeasuredSeizure(**vars(each), **values))
    return found


def pauses_of(
    connection: Connection, admission: str, start: datetime, end: datetime
) -> list[StoredPause]:
    """Those that reach into the span, oldest first."""
    return [
        StoredPause(
            start + timedelta(seconds=each.from_s),
            start + timedelta(seconds=each.to_s),
            round(each.length_s, 3),
            each.whole,
        )
        for each in read_pauses(connection, admission, start, 0, (end - start).total_seconds())
    ]
