"""Clinicians' verdicts and seizures. Each is stored, then passed to the patient's calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException
from pydantic import Field
from sqlalchemy import Connection

from emuwatch.review.calibration import label_event
from emuwatch.store.queries import labels, seizures
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.labels import Label
from emuwatch.store.queries.seizure_history import (
    SeizureRevision,
    SeizureSign,
    revisions_of,
    signs_of,
)
from emuwatch.store.queries.seizures import Saved
from emuwatch.store.seizures.checks import StaleError

from .callers import Caller, Clinician, Viewer
from .shapes import Body, Name, Problem, Time, found

router = APIRouter(tags=["Labels"], responses={HTTPStatus.CONFLICT: {"model": Problem}})

_UNHEARD = "Saved, but Kafka is down, so the calibration has not heard. Label it again later."
_SEEN = "The seizure's, as you last read it, or 0 for none. A save is refused if it has changed."

Seen = Annotated[int | None, Field(description=_SEEN)]
Type = Annotated[str | None, Field(max_length=64, description="SzCORE's code. Empty is not known.")]
Vigilance = Literal["awake", "asleep", ""] | None


class Judgement(Body):
    verdict: Literal["true", "false", "artefact"]
    note: str = Field("", max_length=2000)
    onset_at: Time | None = Field(None, description="Otherwise a seizure keeps its own.")
    offset_at: Time | None = None
    revision: Seen = None


class MissedSeizure(Body):
    onset_at: Time
    offset_at: Time | None = Field(None, description="Otherwise it is not known.")
    note: str = Field("", max_length=2000)
    type: Type = None
    vigilance: Vigilance = None


class SeizureTimes(Body):
    """If both times are left out they are kept, as is anything else."""

    onset_at: Time | None = Field(None, description="Otherwise it is not known.")
    end_at: Time | None = None
    note: str | None = Field(None, max_length=2000)
    type: Type = None
    vigilance: Vigilance = None
    revision: Seen = None


class Joining(Body):
    other_id: str = Field(max_length=200)
    revision: Seen = None
    other_revision: Seen = None


class Parting(Body):
    event_ids: list[str] = Field(
        max_length=1000, description="The other seizure's alarms and marks."
    )
    revision: Seen = None


class Restoring(Body):
    to_revision: int
    revision: Seen = None


@dataclass
class Labelled:
    label: Label | None
    """None only where a seizure that nobody has confirmed was joined, parted or restored."""
    warning: str | None = None
    seizure_id: str | None = None


@dataclass
class SeizureHistory:
    revisions: list[SeizureRevision]
    signs: list[SeizureSign]


@router.post("/alarms/{alarm_id}/label")
async def label_alarm(caller: Clinician, alarm_id: str, given: Judgement) -> Labelled:
    """Mark an alarm true, false or artefact. The newest verdict stands, and all are kept."""

    def store(connection: Connection, **more: Any) -> Saved:
        found(get_alarm(connection, alarm_id), "alarm")
        return labels.label_alarm(connection, alarm_id, **more)

    saved = await _save(caller, store, **given.model_dump())
    return await _pass_on(caller, saved, "label", alarm_id=alarm_id, verdict=given.verdict)


@router.delete("/labels/{event_id}")
async def withdraw_label(caller: Clinician, event_id: str, revision: int | None = None) -> Labelled:
    """Leave an alarm unlabelled again, or take back a missed seizure."""
    saved = await _save(caller, labels.withdraw_label, event_id, revision=revision)
    return await _pass_on(caller, saved, "withdraw_label", event_id=event_id)


@router.post("/admissions/{admission:path}/seizures")
async def add_missed_seizure(caller: Clinician, admission: Name, given: MissedSeizure) -> Labelled:
    """Record a seizure by its times. One that is there already, with no times, takes these."""
    saved = await _save(caller, labels.add_missed_seizure, admission, **given.model_dump())
    return await _pass_on(caller, saved, "add_missed_seizure", event_id=saved.labels[0].event_id)


@router.get("/admissions/{admission:path}/seizure-history")
def seizure_history(caller: Viewer, admission: Name) -> SeizureHistory:
    """Every revision of each seizure, oldest first, and the alarms and marks that they name."""
    with caller.station.database.transaction() as connection:
        admission = found(get_admission(connection, admission), "admission").admission
        history = SeizureHistory(
            revisions_of(connection, admission), signs_of(connection, admission)
        )
    caller.saw("view_seizure_history", admission)
    return history


@router.put("/seizures/{seizure_id}")
async def confirm_seizure(caller: Clinician, seizure_id: str, given: SeizureTimes) -> Labelled:
    """Confirm a seizure that staff marked, or correct any seizure."""
    named = bool(given.model_fields_set & {"onset_at", "end_at"})
    saved = await _save(
        caller, seizures.confirm_seizure, seizure_id, clear_times=named, **given.model_dump()
    )
    return await _pass_on(caller, saved, "confirm_seizure", seizure_id=seizure_id)


@router.delete("/seizures/{seizure_id}")
async def reject_seizure(
    caller: Clinician, seizure_id: str, revision: int | None = None
) -> Labelled:
    """Say that it was not a seizure."""
    saved = await _save(caller, seizures.reject_seizure, seizure_id, revision=revision)
    return await _pass_on(caller, saved, "reject_seizure", seizure_id=seizure_id)


@router.post("/seizures/{seizure_id}/join")
async def join_seizures(caller: Clinician, seizure_id: str, given: Joining) -> Labelled:
    """Say that another seizure is part of this one."""
    saved = await _save(caller, seizures.join_seizures, seizure_id, **given.model_dump())
    return await _pass_on(
        caller, saved, "join_seizures", seizure_id=seizure_id, other_id=given.other_id
    )


@router.post("/seizures/{seizure_id}/part")
async def part_seizure(caller: Clinician, seizure_id: str, given: Parting) -> Labelled:
    """Make another seizure of some of its alarms and marks. The answer has that one's id."""
    saved = await _save(caller, seizures.part_seizure, seizure_id, **given.model_dump())
    return await _pass_on(
        caller, saved, "part_seizure", seizure_id=seizure_id, other_id=saved.seizure_id
    )


@router.post("/seizures/{seizure_id}/restore")
async def restore_seizure(caller: Clinician, seizure_id: str, given: Restoring) -> Labelled:
    """Put it back as it was at an earlier revision. That also undoes a join or a parting."""
    saved = await _save(caller, seizures.restore_seizure, seizure_id, **given.model_dump())
    return await _pass_on(
        caller, saved, "restore_seizure", seizure_id=seizure_id, revision=given.to_revision
    )


async def _save(caller: Caller, act: Callable[..., Saved], *about: str, **given: Any) -> Saved:
    zone = ZoneInfo(caller.station.config.timezone)
    try:
        return await caller.station.database.run(
            lambda connection: act(connection, *about, user=caller.username, zone=zone, **given)
        )
    except StaleError as error:
        raise HTTPException(HTTPStatus.CONFLICT, str(error)) from None


async def _pass_on(caller: Caller, saved: Saved, action: str, **detail: Any) -> Labelled:
    caller.did(action, saved.admission, **detail)
    warnings = saved.warnings
    for event in filter(None, map(label_event, saved.labels)):
        if not await caller.station.command_sender.post(event):
            warnings = [*warnings, _UNHEARD]
            break
    return Labelled(next(iter(saved.labels), None), " ".join(warnings) or None, saved.seizure_id)
