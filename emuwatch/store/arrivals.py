"""Filing what was stored of an unadmitted person under the admission that turned out to be theirs.

Whoever writes under an unadmitted id holds a shared lock, and whoever gives one to an admission an
exclusive one. So no row can slip in between the news and the refiling.
"""

from collections.abc import Collection

from sqlalchemy import Connection, text

from emuwatch.messages.kinds import AlarmKind, Concern, kinds_about
from emuwatch.messages.stream import UNADMITTED

EMPTY_BED = "empty bed"
"""An alarm withheld for this is nobody's, though a flat line makes it an asystole."""
OF_ANY_BED = [
    kind.value for kind in (*kinds_about(Concern.SIGNAL, Concern.SENSOR), AlarmKind.BUTTON)
]
"""The kinds of alarm that do not show that anybody is in the bed."""

_OWNERS = text("SELECT * FROM arrivals WHERE unadmitted = ANY(:ids) AND admission IS NOT NULL")
_REFILE = (
    *(
        f"UPDATE {table} SET admission = :admission WHERE admission = :unadmitted"
        for table in ("streams", "replies", "notes", "seizures", "seizure_imports")
    ),
    # That an empty bed's leads or sensors were off, or its button pressed, is nobody's alarm.
    f"""
    UPDATE alarms SET admission = :admission
    WHERE admission = :unadmitted AND withheld IS DISTINCT FROM '{EMPTY_BED}'
        AND (raised_at >= :arrived_at OR kind <> ALL(:of_any_bed))
    """,
    """
    WITH moved AS (DELETE FROM holds WHERE admission = :unadmitted RETURNING *)
    INSERT INTO holds AS old SELECT :admission, kind, planned_until_at, from_at, until_at FROM moved
    ON CONFLICT (admission, kind, planned_until_at) DO UPDATE SET
        from_at = least(old.from_at, excluded.from_at),
        until_at = greatest(old.until_at, excluded.until_at)
    """,
    """
    WITH moved AS (DELETE FROM patients WHERE admission = :unadmitted RETURNING *)
    INSERT INTO patients SELECT :admission, name, record_number, searchable FROM moved
    ON CONFLICT DO NOTHING
    """,
)


def lock_arrivals(connection: Connection, *, exclusive: bool = False) -> None:
    """Until the transaction ends. Take it before any row is locked."""
    function = "pg_advisory_xact_lock" if exclusive else "pg_advisory_xact_lock_shared"
    connection.execute(text(f"SELECT {function}(hashtext('emuwatch arrivals'))"))


def owner_of(connection: Connection, admission: str, *, writing: bool = False) -> str:
    """The id to read or write under, for one that a page may have held since before an Admit."""
    if not admission.startswith(UNADMITTED):
        return admission
    if writing:
        lock_arrivals(connection)
    owner = connection.execute(_OWNERS, {"ids": [admission]}).first()
    return admission if owner is None else str(owner.admission)


def refile(connection: Connection, unadmitted: Collection[str]) -> None:
    """Move all that is stored under any of these ids that an admission includes."""
    for owner in connection.execute(_OWNERS, {"ids": list(unadmitted)}).mappings().all():
        for statement in _REFILE:
            connection.execute(text(statement), {**owner, "of_any_bed": OF_ANY_BED})


def beds_with_unadmitted(connection: Connection) -> list[str]:
    """The beds of which anything was ever stored under an unadmitted id."""
    query = text("""
        SELECT bed FROM streams WHERE starts_with(stamped, :prefix)
        UNION SELECT bed FROM stays WHERE starts_with(admission, :prefix)
        UNION SELECT bed FROM tombstones WHERE bed IS NOT NULL ORDER BY bed
    """)
    return list(connection.scalars(query, {"prefix": UNADMITTED}))


def not_vacant(first: str, last: str | None = None) -> str:
    """SQL that leaves out a stream's rows that came wholly from an empty bed."""
    span = first if last is None else f"tstzrange({first}, {last})"
    vacancy = "SELECT FROM vacancies WHERE vacant_stream_id = stream_id"
    return f"NOT EXISTS ({vacancy} AND vacant @> {span})"
