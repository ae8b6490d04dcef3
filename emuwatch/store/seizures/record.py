"""What one revision of a seizure holds, and reading and appending revisions."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict, dataclass, fields, replace
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, text


class State(StrEnum):
    STANDING = "standing"
    REMOVED = "removed"
    JOINED = "joined"


class Act(StrEnum):
    MARKED = "marked"
    ATTACHED = "attached"
    WITHDRAWN = "withdrawn"
    LABELLED = "labelled"
    CONFIRMED = "confirmed"
    ADDED = "added"
    IMPORTED = "imported"
    REMOVED = "removed"
    JOINED = "joined"
    PARTED = "parted"
    RESTORED = "restored"


@dataclass(frozen=True)
class Seizure:
    """One revision's content. The table's comments say what each field is."""

    seizure_id: str
    state: str = State.STANDING
    onset_at: datetime | None = None
    end_at: datetime | None = None
    placed_at: datetime | None = None
    type: str | None = None
    vigilance: str | None = None
    note: str = ""
    true_ids: tuple[str, ...] = ()
    mark_ids: tuple[str, ...] = ()
    alarm_ids: tuple[str, ...] = ()
    confirmed_by: str | None = None
    confirmed_at: datetime | None = None

    @property
    def stands(self) -> bool:
        return self.state == State.STANDING

    @property
    def timed(self) -> bool:
        return bool(self.onset_at or self.end_at)

    @property
    def event_ids(self) -> tuple[str, ...]:
        """What says that it happened. Its other alarms are only near it."""
        return tuple(dict.fromkeys(self.true_ids + self.mark_ids))

    @property
    def ids(self) -> set[str]:
        return {*self.event_ids, *self.alarm_ids}

    def only(self, ids: Collection[str]) -> "Seizure":
        true_ids, mark_ids, alarm_ids = (
            tuple(each for each in own if each in ids)
            for own in (self.true_ids, self.mark_ids, self.alarm_ids)
        )
        return replace(self, true_ids=true_ids, mark_ids=mark_ids, alarm_ids=alarm_ids)

    def without(self, ids: Collection[str]) -> "Seizure":
        return self.only(self.ids - set(ids))

    def including(self, other: "Seizure") -> "Seizure":
        """With the other's alarms and marks too."""
        return replace(
            self,
            true_ids=tuple(dict.fromkeys(self.true_ids + other.true_ids)),
            mark_ids=tuple(dict.fromkeys(self.mark_ids + other.mark_ids)),
            alarm_ids=tuple(dict.fromkeys(self.alarm_ids + other.alarm_ids)),
        )


@dataclass(frozen=True)
class Revision:
    revision: int
    act: str
    revised_by: str | None
    revised_at: datetime
    seizure: Seizure


_OWN = [field.name for field in fields(Revision) if field.name != "seizure"]
_CONTENT = [field.name for field in fields(Seizure)]
_SELECT = text("""
    SELECT * FROM seizures JOIN seizure_revisions USING (seizure_id)
    WHERE admission = :admission ORDER BY revision
""")
_INSERT = text(f"""
    WITH new AS (INSERT INTO seizures VALUES (:seizure_id, :admission) ON CONFLICT DO NOTHING)
    INSERT INTO seizure_revisions ({", ".join(_OWN + _CONTENT)})
    VALUES ({", ".join(f":{name}" for name in _OWN + _CONTENT)})
""")


def read_revisions(connection: Connection, admission: str) -> dict[str, list[Revision]]:
    """By seizure, oldest first."""
    found = defaultdict(list)
    for row in connection.execute(_SELECT, {"admission": admission}).mappings():
        content: list[Any] = [
            tuple(row[n]) if isinstance(row[n], list) else row[n] for n in _CONTENT
        ]
        own = {name: row[name] for name in _OWN}
        found[row.seizure_id].append(Revision(**own, seizure=Seizure(*content)))
    return dict(found)


def append_revision(connection: Connection, admission: str, revision: Revision) -> None:
    values = asdict(revision)
    content = {k: list(v) if isinstance(v, tuple) else v for k, v in values.pop("seizure").items()}
    connection.execute(_INSERT, {"admission": admission, **values, **content})
