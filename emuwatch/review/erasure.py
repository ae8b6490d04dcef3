"""Erasing a patient on request: what would go, and whether it may."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.access.audit import AuditEntry, record
from emuwatch.store.queries.admissions import StoredAdmission, get_admission, monitoring
from emuwatch.store.queries.patients import get_patient
from emuwatch.store.typed_text import searchable
from emuwatch.store.writers import erasure

_COUNTS = text("""
    SELECT (SELECT count(*) FROM alarms WHERE admission = :admission),
        (SELECT count(*) FROM seizure_records WHERE admission = :admission),
        (SELECT count(*) FROM notes WHERE admission = :admission)
""")
# As the `people` view compares record numbers. It is NULL unless both have one.
_OTHERS = text("""
    SELECT admission, name, however_typed(record_number) = however_typed(:number) AS same_number
    FROM patients WHERE admission <> :id
""")
# With no stay, the recorder has not yet heard from the alerts service, and only the signal tells.
_ON_THE_WARD = text("""
    SELECT CASE WHEN EXISTS (SELECT FROM stays WHERE admission = :admission)
        THEN EXISTS (SELECT FROM stays WHERE admission = :admission AND until_at IS NULL)
        ELSE EXISTS (SELECT FROM beds WHERE admission = :admission) OR EXISTS (
            SELECT FROM streams WHERE admission = :admission AND NOT ended
                AND received_at > now() - interval '10 minutes'
        ) END
""")


@dataclass(frozen=True)
class Erasable:
    """An admission, and how much of it is stored."""

    admission: StoredAdmission
    monitored_h: float
    alarms: int
    seizures: int
    notes: int
    on_the_ward: bool


@dataclass(frozen=True)
class ErasurePlan:
    """What an erasure would take, and the other admissions that it would leave."""

    chosen: Erasable
    same_number: list[Erasable]
    same_name: list[Erasable]
    """These may be somebody else: one of the two has no record number."""

    @property
    def admissions(self) -> list[str]:
        named = (self.chosen, *self.same_number, *self.same_name)
        return [each.admission.admission for each in named]


def plan_erasure(connection: Connection, admission: str) -> ErasurePlan:
    chosen = _erasable(connection, admission)
    name, plan = _key(chosen.admission.name), ErasurePlan(chosen, [], [])
    wanted = {"id": chosen.admission.admission, "number": chosen.admission.record_number}
    for other in connection.execute(_OTHERS, wanted).all():
        if other.same_number:
            plan.same_number.append(_erasable(connection, other.admission))
        elif other.same_number is None and name and name == _key(other.name):
            plan.same_name.append(_erasable(connection, other.admission))
    return plan


def erase_admissions(
    connection: Connection,
    admissions: Sequence[str],
    entry: AuditEntry,
    in_beds: Collection[str] = (),
) -> list[str]:
    """All or none, with `entry` in the audit log. Returns their ids, under which it is found.

    `in_beds` are the admissions that the caller knows to be on the ward.
    """
    owners = sorted({_erasable(connection, each).admission.admission for each in admissions})
    ids = erasure.lock_admissions(connection, owners)
    for admission in owners:
        if (found := _erasable(connection, admission)).on_the_ward or admission in in_beds:
            raise InputError(
                f"the admission {admission} is still on the ward, in bed "
                f"{found.admission.bed or 'unknown'}; discharge them first"
            )
    erasure.erase(connection, ids)
    detail = entry.detail | {"admissions": owners}
    record(connection, [replace(entry, action="erase", admission=owners[0], detail=detail)])
    return owners


def _erasable(connection: Connection, admission: str) -> Erasable:
    if (stored := get_admission(connection, admission)) is None:
        if (patient := get_patient(connection, admission)) is None:
            if connection.scalar(text("SELECT is_erased(:id)"), {"id": admission}):
                raise InputError(f"the admission {admission!r} has already been erased")
            raise InputError(f"no admission has the id {admission!r}")
        # An Admit that never took place has left only a name.
        facts: dict[str, Any] = dict.fromkeys(each.name for each in fields(StoredAdmission))
        facts.update(asdict(patient), admission=admission, origin="live", admitted=False, beds=[])
        stored = StoredAdmission(**facts)
    wanted = {"admission": stored.admission}
    hours = monitoring(connection, stored.admission)
    alarms, seizures, notes = connection.execute(_COUNTS, wanted).one()
    here = connection.scalar(_ON_THE_WARD, wanted)
    return Erasable(stored, hours.monitored_h if hours else 0.0, alarms, seizures, notes, here)


def _key(typed: str | None) -> str:
    return "".join(filter(str.isalnum, searchable(typed or "")))
