"""Who an admission is. Identity stands in this one table: in no message, log or reporting view."""

from dataclasses import dataclass

from sqlalchemy import Connection, text

from emuwatch.store.arrivals import owner_of
from emuwatch.store.queries.admissions import StoredAdmission, get_admission
from emuwatch.store.typed_text import checked, searchable


@dataclass(frozen=True)
class Patient:
    """Who an admission is. This is kept only in the database."""

    name: str = ""
    record_number: str = ""


def set_patient(
    connection: Connection, admission: str, name: str = "", record_number: str = ""
) -> None:
    """Set or correct an admission's identity, before or after the recorder has heard of it."""
    checked("the admission id", admission, 64)
    connection.execute(
        text("""
            INSERT INTO patients VALUES (:admission, :name, :record_number, :searchable)
            ON CONFLICT (admission) DO UPDATE
            SET name = excluded.name, record_number = excluded.record_number,
                searchable = excluded.searchable
        """),
        {
            "admission": owner_of(connection, admission, writing=True),
            "name": checked("the patient's name", name.strip(), 200),
            "record_number": checked("the record number", record_number.strip(), 64),
            "searchable": searchable(f"{name} {record_number}"),
        },
    )


def get_patient(connection: Connection, admission: str) -> Patient | None:
    query = text("SELECT name, record_number FROM patients WHERE admission = :admission")
    row = connection.execute(query, {"admission": checked("the admission id", admission)}).first()
    return None if row is None else Patient(*row)


def sharing_record_number(connection: Connection, record_number: str) -> list[StoredAdmission]:
    """The patients now on the ward who have this record number, however it was typed."""
    query = text("""
        SELECT admission FROM reporting.admissions a JOIN patients USING (admission)
        WHERE admitted AND until_at IS NULL AND however_typed(record_number) = however_typed(:typed)
        ORDER BY from_at
    """)
    ids = connection.scalars(query, {"typed": checked("the record number", record_number)}).all()
    return [stay for each in ids if (stay := get_admission(connection, each))]
