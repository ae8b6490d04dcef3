"""What one shift leaves for the next: notes, medication and the handover.

A note may name the patient, so its text goes to the database alone: not to Kafka, nor to the audit.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, get_args
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Path, Query
from pydantic import Field

from emuwatch.store.arrivals import owner_of
from emuwatch.store.queries import notes
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.drugs import DRUGS, RESCUE, DoseChange, Unit
from emuwatch.store.queries.handover import BedHandover, handover
from emuwatch.store.queries.notes import Kind, Note, SavedNote

from .callers import Nurse, Viewer
from .shapes import Body, Name, Time, found

router = APIRouter(tags=["Handover"])


class NewNote(Body):
    kind: Kind = "note"
    text: str = Field("", max_length=2000, description="May be empty for medication.")
    time: Time | None = Field(None, description="Within the admission. By default, now.")
    drug: str = Field("", max_length=100, description="Regular medication needs it.")
    dose: float | None = Field(None, strict=True, description="If regular, the total for a day.")
    unit: Unit | None = None
    change: DoseChange | None = Field(None, description="Regular medication needs it.")


@dataclass
class Formulary:
    drugs: tuple[str, ...] = DRUGS
    rescue: tuple[str, ...] = RESCUE
    units: tuple[str, ...] = get_args(Unit)
    changes: tuple[str, ...] = get_args(DoseChange)


@dataclass
class WardHandover:
    start: datetime
    end: datetime
    beds: list[BedHandover]


@router.get("/handover")
def read_handover(caller: Viewer, hours: Annotated[int, Query(ge=1, le=72)] = 12) -> WardHandover:
    """Each patient's seizures, clinical alarms, notes, changes and time not watched, up to now."""
    end = datetime.now(UTC)
    start = end - timedelta(hours=hours)
    with caller.station.database.transaction() as connection:
        beds = handover(connection, start, end)
    caller.saw("view_handover", admissions=sorted(bed.admission for bed in beds))
    return WardHandover(start, end, beds)


@router.get("/drugs")
def read_drugs(_caller: Viewer) -> Formulary:
    """The drugs that are known by name. Any other can be recorded, but no SQL view names it."""
    return Formulary()


@router.post("/admissions/{admission:path}/notes")
def add_note(caller: Nurse, admission: Name, given: NewNote) -> SavedNote:
    """Record a note, a rescue dose or a change in regular medication. A retry adds nothing."""
    with caller.station.database.transaction() as connection:
        stay = get_admission(connection, admission)
        if admission not in caller.station.ward_state.admissions():
            found(stay, "admission")
        entry = given.model_dump(exclude={"time"})
        note = notes.add_note(connection, admission, user=caller.username, at=given.time, **entry)
        # Bare text has always been taken after a discharge.
        if given.time or given.drug or given.dose:
            notes.check_time(stay, note.time, ZoneInfo(caller.station.config.timezone))
    if not note.repeated:
        caller.did("add_note", note.admission, note_id=note.note_id, kind=note.kind)
    return note


@router.get("/admissions/{admission:path}/notes")
def read_notes(caller: Viewer, admission: Name, start: Time | None = None) -> list[Note]:
    """An admission's notes and medication, oldest first."""
    with caller.station.database.transaction() as connection:
        if admission not in caller.station.ward_state.admissions():
            found(get_admission(connection, admission), "admission")
        written = notes.notes_of(connection, owner_of(connection, admission), start)
    caller.saw("view_notes", admission)
    return written


@router.delete("/notes/{note_id}")
def withdraw_note(caller: Nurse, note_id: Annotated[int, Path(ge=0, lt=2**63)]) -> Note:
    """Take back a note or medication that was wrong, or was put on the wrong bed."""
    with caller.station.database.transaction() as connection:
        note = notes.withdraw_note(connection, note_id, user=caller.username)
    caller.did("withdraw_note", note.admission, note_id=note_id)
    return note
