"""What one shift leaves for the next: nurses' notes, and the handover.

A note may name the patient, so its text goes to the database alone: not to Kafka, nor to the audit.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query
from pydantic import Field

from emuwatch.store.arrivals import owner_of
from emuwatch.store.queries import notes
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.handover import BedHandover, handover
from emuwatch.store.queries.notes import Note

from .callers import Nurse, Viewer
from .shapes import Body, Name, Time, found

router = APIRouter(tags=["Handover"])


class NewNote(Body):
    kind: Literal["note", "rescue_medication"] = "note"
    text: str = Field("", max_length=2000, description="May be empty for rescue medication.")


@dataclass
class WardHandover:
    start: datetime
    end: datetime
    beds: list[BedHandover]


@router.get("/handover")
def read_handover(caller: Viewer, hours: Annotated[int, Query(ge=1, le=72)] = 12) -> WardHandover:
    """Each patient's seizures, cardiac alarms, notes, changes and time not watched, up to now."""
    end = datetime.now(UTC)
    start = end - timedelta(hours=hours)
    with caller.station.database.transaction() as connection:
        beds = handover(connection, start, end)
    caller.saw("view_handover", admissions=sorted(bed.admission for bed in beds))
    return WardHandover(start, end, beds)


@router.post("/admissions/{admission:path}/notes")
def add_note(caller: Nurse, admission: Name, given: NewNote) -> Note:
    """Record a note, or that rescue medication has just been given."""
    with caller.station.database.transaction() as connection:
        if admission not in caller.station.ward_state.admissions():
            found(get_admission(connection, admission), "admission")
        note = notes.add_note(connection, admission, user=caller.username, **given.model_dump())
    caller.did("add_note", note.admission, note_id=note.note_id, kind=note.kind)
    return note


@router.get("/admissions/{admission:path}/notes")
def read_notes(caller: Viewer, admission: Name, start: Time | None = None) -> list[Note]:
    """An admission's notes and rescue medication, oldest first."""
    with caller.station.database.transaction() as connection:
        if admission not in caller.station.ward_state.admissions():
            found(get_admission(connection, admission), "admission")
        written = notes.notes_of(connection, owner_of(connection, admission), start)
    caller.saw("view_notes", admission)
    return written


@router.delete("/notes/{note_id}")
def withdraw_note(caller: Nurse, note_id: Annotated[int, Path(ge=0, lt=2**63)]) -> Note:
    """Take back a note that was wrong, or was put on the wrong bed."""
    with caller.station.database.transaction() as connection:
        note = notes.withdraw_note(connection, note_id, user=caller.username)
    caller.did("withdraw_note", note.admission, note_id=note_id)
    return note
