"""What each import did to an admission's seizures, so that it can be corrected or undone."""

from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.store.arrivals import owner_of
from emuwatch.store.typed_text import checked


@dataclass(frozen=True)
class SeizureImport:
    """One import of a file of seizures."""

    import_id: int
    offset_s: float
    imported_by: str
    imported_at: datetime
    undone_by: str | None
    undone_at: datetime | None
    seizures: int
    """How many it changed."""


@dataclass(frozen=True)
class Change:
    """The table's comments say what each field is."""

    seizure_id: str
    revision_before: int | None
    revision_after: int
    place: str | None
    listed_at: datetime | None
    taken_back: bool
    import_id: int = 0
    digest: str = ""


def seizure_imports(connection: Connection, admission: str) -> list[SeizureImport]:
    """Newest first."""
    query = text("""
        SELECT import_id, offset_s, imported_by, imported_at, undone_by, undone_at,
            (SELECT count(*) FROM imported_seizures WHERE import_id = i.import_id)
        FROM seizure_imports i WHERE admission = :admission ORDER BY import_id DESC
    """)
    owner = owner_of(connection, checked("the admission id", admission))
    return [SeizureImport(*row) for row in connection.execute(query, {"admission": owner})]


def standing_changes(connection: Connection, admission: str) -> list[Change]:
    """Those of the imports that have not been undone, oldest first."""
    query = text("""
        SELECT imported_seizures.*, digest FROM imported_seizures JOIN seizure_imports
            USING (import_id)
        WHERE admission = :admission AND undone_at IS NULL ORDER BY import_id
    """)
    return [Change(**row) for row in connection.execute(query, {"admission": admission}).mappings()]


def log_import(
    connection: Connection,
    admission: str,
    digest: str,
    offset_s: float,
    user: str,
    changes: list[Change],
) -> int:
    import_id: int = connection.scalar(
        text("""
            INSERT INTO seizure_imports (admission, digest, offset_s, imported_by)
            VALUES (:admission, :digest, :offset_s, :user) RETURNING import_id
        """),
        {"admission": admission, "digest": digest, "offset_s": offset_s, "user": user},
    )
    connection.execute(
        text("""
            INSERT INTO imported_seizures VALUES (:import_id, :seizure_id, :revision_before,
                :revision_after, :place, :listed_at, :taken_back)
        """),
        [asdict(change) | {"import_id": import_id} for change in changes],
    )
    return import_id


def log_undoing(connection: Connection, import_id: int, user: str) -> None:
    undo = "UPDATE seizure_imports SET undone_by = :user, undone_at = now() WHERE import_id = :id"
    connection.execute(text(undo), {"id": import_id, "user": user})
