"""Finding admissions, and how well each was watched."""

from dataclasses import dataclass, fields
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.store.arrivals import owner_of
from emuwatch.store.filters import Filter, check_span
from emuwatch.store.typed_text import checked


@dataclass(frozen=True)
class StoredAdmission:
    """An admission, as the database has it."""

    admission: str
    origin: str
    admitted: bool
    preset: str | None
    bed: str | None
    """The latest."""
    beds: list[str]
    from_at: datetime | None
    until_at: datetime | None
    first_signal_at: datetime | None
    last_signal_at: datetime | None
    """For an accelerated replay this is later than `until_at`, and may be in the future."""
    name: str | None
    record_number: str | None
    patient: str
    """A pseudonym, the same for each of a patient's admissions."""
    age_band: str | None


@dataclass(frozen=True)
class StoredStream:
    """An admission's signal from one bed on one clock."""

    bed: str
    origin: str
    epoch: datetime
    """The time at signal time zero."""
    clock_s: float | None
    first_at: datetime | None
    last_at: datetime | None
    ended: bool


@dataclass(frozen=True)
class Monitoring:
    """How many hours of an admission were watched, and why the rest were not."""

    monitored_h: float
    """Beats were tracked, and the bed was neither paused nor in standby."""
    noisy_h: float
    """Part of `monitored_h`."""
    unusable_h: float
    lead_off_h: float
    """Part of `unusable_h`."""
    missing_h: float
    """No signal came."""
    paused_h: float = 0.0
    """Part of none of the above, nor is `standby_h`."""
    standby_h: float = 0.0


_SELECT = f"""
    SELECT {", ".join(each.name for each in fields(StoredAdmission))}
    FROM reporting.admissions a LEFT JOIN patients USING (admission)
"""


def search_admissions(
    connection: Connection,
    *,
    patient: str | None = None,
    bed: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int | None = 100,
    offset: int = 0,
) -> list[StoredAdmission]:
    """Those that overlap the span, newest first. An empty bed that sent nothing is left out."""
    check_span(start, end)
    wanted = Filter()
    wanted.add("admitted OR first_signal_at IS NOT NULL")
    wanted.add_patient(patient)
    wanted.add("lower(:bed) IN (SELECT lower(unnest(beds)))", bed=bed)
    wanted.add("least(from_at, first_signal_at) < :end", end=end)
    wanted.add(
        "greatest(until_at, last_signal_at) >= :start OR (admitted AND until_at IS NULL)",
        start=start,
    )
    rows = wanted.rows(connection, _SELECT, "from_at DESC NULLS LAST, admission", limit, offset)
    return [StoredAdmission(**row) for row in rows]


def get_admission(connection: Connection, admission: str) -> StoredAdmission | None:
    """An unadmitted id gives the admission that includes it, if one does."""
    query = text(f"{_SELECT} WHERE admission = :admission")
    row = connection.execute(query, _owner(connection, admission)).mappings().first()
    return None if row is None else StoredAdmission(**row)


def note_unconfirmed(connection: Connection, admission: str) -> None:
    """Its patient's name is to be forgotten if the admission turns out not to have been made."""
    query = text("UPDATE patients SET unconfirmed_at = now() WHERE admission = :admission")
    connection.execute(query, _named(admission))


def streams_of(connection: Connection, admission: str) -> list[StoredStream]:
    query = text("""
        SELECT bed, origin, epoch, clock_s, first_at, last_at, ended FROM streams
        WHERE admission = :admission ORDER BY first_at
    """)
    return [StoredStream(*row) for row in connection.execute(query, _named(admission))]


def stream_ids(connection: Connection, admission: str) -> list[int]:
    query = text("SELECT stream_id FROM streams WHERE admission = :admission")
    return list(connection.scalars(query, _owner(connection, admission)))


def monitoring(connection: Connection, admission: str) -> Monitoring | None:
    """Hours monitored, unusable and missing. They outlive the signal's retention."""
    query = text("""
        SELECT monitored_h, noisy_h, unusable_h, lead_off_h, missing_h, paused_h, standby_h
        FROM reporting.monitoring WHERE admission = :admission
    """)
    row = connection.execute(query, _named(admission)).first()
    return None if row is None else Monitoring(*row)


def _owner(connection: Connection, admission: str) -> dict[str, str]:
    return _named(owner_of(connection, checked("the admission id", admission)))


def _named(admission: str) -> dict[str, str]:
    return {"admission": checked("the admission id", admission)}
