"""Every revision of an admission's seizures, those that were removed or joined too."""

from dataclasses import dataclass, fields
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.store.seizures.signs import Signs


@dataclass(frozen=True)
class SeizureRevision:
    """A seizure as one act left it."""

    seizure_id: str
    revision: int
    act: str
    revised_by: str | None
    """None where an alarm or a mark attached itself, or a mark was withdrawn."""
    revised_at: datetime
    state: str
    """`standing`, `removed` or `joined`."""
    confirmed: bool
    time: datetime
    onset_at: datetime | None
    end_at: datetime | None
    type: str | None
    vigilance: str | None
    note: str
    event_ids: list[str]
    alarm_ids: list[str]
    other_ids: list[str]
    """The seizures that the same act changed."""


@dataclass(frozen=True)
class SeizureSign:
    """An alarm or a mark, which can be parted from its seizure."""

    event_id: str
    kind: str
    """The alarm's, or `mark`."""
    time: datetime


_REVISIONS = text(f"""
    SELECT {", ".join(field.name for field in fields(SeizureRevision))}
    FROM (
        SELECT *, array_remove(array_agg(seizure_id) OVER (PARTITION BY revision), seizure_id)
            AS other_ids
        FROM seizure_history WHERE admission = :admission
    ) h ORDER BY revision, seizure_id
""")


def revisions_of(connection: Connection, admission: str) -> list[SeizureRevision]:
    """Oldest first."""
    rows = connection.execute(_REVISIONS, {"admission": admission})
    return [SeizureRevision(*row) for row in rows]


def signs_of(connection: Connection, admission: str) -> list[SeizureSign]:
    return [
        SeizureSign(sign.id, "mark" if sign.is_mark else sign.kind, sign.noticed_at)
        for sign in Signs(connection, admission).values()
        if sign.is_mark or not sign.twin_id
    ]
