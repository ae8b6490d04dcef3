"""Whom an audit entry is about: the admissions behind a printed id, a name or a request."""

from collections.abc import Mapping

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.arrivals import owner_of
from emuwatch.store.filters import Filter
from emuwatch.store.typed_text import checked

SHORTEST_ID = 8

_BEGINNING_WITH = text("""
    SELECT id FROM (
        SELECT admission FROM admissions UNION ALL SELECT admission FROM patients
        UNION ALL SELECT unadmitted FROM arrivals UNION ALL SELECT admission FROM audit_log
    ) known (id) WHERE starts_with(id, :typed) GROUP BY id
""")
_SAME_NUMBER = text("""
    SELECT other.admission FROM patients one JOIN patients other
        ON however_typed(one.record_number) = however_typed(other.record_number)
    WHERE one.admission = :admission
""")
_PEOPLE = """
    SELECT admission, coalesce(however_typed(record_number), searchable) AS person FROM patients
"""
_OWNERS = {
    "alarm_id": "SELECT admission, bed FROM alarms WHERE alarm_id = :id",
    "seizure_id": "SELECT admission, NULL FROM seizures WHERE seizure_id = :id",
    "event_id": """
        SELECT admission, bed FROM alarms WHERE alarm_id = :id
        UNION ALL SELECT admission, NULL FROM seizures WHERE seizure_id = :id
        UNION ALL SELECT admission, NULL FROM labels WHERE event_id = :id
    """,
    "note_id": "SELECT admission, NULL FROM notes WHERE CAST(note_id AS text) = :id",
    "admission": "SELECT admission, NULL FROM admissions WHERE admission = :id",
}
IDS = tuple(_OWNERS)
"""The names under which a request gives something of a patient's."""


def find_admissions(
    connection: Connection,
    *,
    admission: str | None = None,
    patient: str | None = None,
    all_admissions: bool = False,
) -> list[str] | None:
    """One patient's admissions, or None if nobody is named. Words that fit two are refused."""
    found = None
    if patient and patient.strip():
        found = _of_patient(connection, patient)
    if admission and admission.strip():
        whole = _whole_id(connection, admission)
        theirs = {whole}
        if all_admissions:
            theirs.update(connection.scalars(_SAME_NUMBER, {"admission": whole}))
        found = theirs if found is None else found & theirs
    return None if found is None else sorted(found)


def subject_of(connection: Connection, ids: Mapping[str, str]) -> tuple[str | None, str | None]:
    """The admission and bed of the first of these that is stored. Its keys are from `IDS`."""
    for name, value in ids.items():
        if row := connection.execute(text(_OWNERS[name]), {"id": value}).first():
            admission, bed = row
            return admission, bed or _last_bed(connection, admission)
    return None, None


def _last_bed(connection: Connection, admission: str | None) -> str | None:
    query = text("SELECT bed FROM stays WHERE admission = :admission ORDER BY position DESC")
    return connection.scalars(query, {"admission": admission}).first()


def _whole_id(connection: Connection, printed: str) -> str:
    """Screens print only the start of an id."""
    typed = checked("the admission id", printed.strip().rstrip("…"))
    known = set(connection.scalars(_BEGINNING_WITH, {"typed": typed}))
    if len(typed) < SHORTEST_ID or typed in known or not known:
        return owner_of(connection, typed)
    owners = {owner_of(connection, each) for each in known}
    if len(owners) > 1:
        raise InputError(f"{len(owners)} admissions begin with {typed!r}; give more of the id")
    return owners.pop()


def _of_patient(connection: Connection, words: str) -> set[str]:
    """A whole record number is taken before any that only contains it."""
    numbered, named = Filter(), Filter()
    numbered.add("however_typed(record_number) = however_typed(:patient)", patient=words)
    named.add_patient(words)
    rows = numbered.rows(connection, _PEOPLE, "admission", None) or named.rows(
        connection, _PEOPLE, "admission", None
    )
    if len(people := {row["person"] for row in rows}) > 1:
        raise InputError(f"{len(people)} patients match; give the record number or an admission id")
    found = {row["admission"] for row in rows}
    if rows:
        found.update(connection.scalars(_SAME_NUMBER, {"admission": rows[0]["admission"]}))
    return found
