"""Clinicians' verdicts. Each is stored, then passed to the patient's calibration."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import Connection

from emuwatch.review.calibration import label_event
from emuwatch.store.queries import labels, seizures
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.labels import Label

from .callers import Caller, Clinician
from .shapes import Body, Name, Time, found

router = APIRouter(tags=["Labels"])

_UNHEARD = "Saved, but Kafka is down, so the calibration has not heard. Label it again later."


class Judgement(Body):
    verdict: Literal["true", "false", "artefact"]
    note: str = Field("", max_length=2000)
    onset_at: Time | None = Field(None, description="A seizure's is otherwise not known.")
    offset_at: Time | None = None


class MissedSeizure(Body):
    onset_at: Time
    offset_at: Time | None = Field(None, description="Otherwise it is not known.")
    note: str = Field("", max_length=2000)


class SeizureTimes(Body):
    onset_at: Time | None = Field(None, description="Otherwise it is not known.")
    end_at: Time | None = None
    note: str | None = Field(None, max_length=2000, description="Otherwise it is kept.")


@dataclass
class Labelled:
    label: Label
    warning: str | None = None


@router.post("/alarms/{alarm_id}/label")
async def label_alarm(caller: Clinician, alarm_id: str, given: Judgement) -> Labelled:
    """Mark an alarm true, false or artefact. The newest verdict stands, and all are kept."""

    def store(connection: Connection) -> Label:
        found(get_alarm(connection, alarm_id), "alarm")
        return labels.label_alarm(connection, alarm_id, user=caller.username, **given.model_dump())

    label = await caller.station.database.run(store)
    caller.did("label", label.admission, alarm_id=alarm_id, verdict=given.verdict)
    return await _pass_on(caller, label)


@router.post("/admissions/{admission:path}/seizures")
async def add_missed_seizure(caller: Clinician, admission: Name, given: MissedSeizure) -> Labelled:
    """Record a seizure that raised no alarm."""
    label = await caller.station.database.run(
        lambda connection: labels.add_missed_seizure(
            connection, admission, user=caller.username, **given.model_dump()
        )
    )
    caller.did("add_missed_seizure", admission, event_id=label.event_id)
    return await _pass_on(caller, label)


@router.put("/seizures/{seizure_id}")
async def confirm_seizure(caller: Clinician, seizure_id: str, given: SeizureTimes) -> Labelled:
    """Confirm a seizure that staff marked, or set any seizure's onset and end."""
    made = await caller.station.database.run(
        lambda connection: seizures.confirm_seizure(
            connection, seizure_id, user=caller.username, **given.model_dump()
        )
    )
    caller.did("confirm_seizure", made[0].admission, seizure_id=seizure_id)
    return await _pass_on(caller, *made)


@router.delete("/seizures/{seizure_id}")
async def reject_seizure(caller: Clinician, seizure_id: str) -> Labelled:
    """Say that it was not a seizure."""
    made = await caller.station.database.run(
        lambda connection: seizures.reject_seizure(connection, seizure_id, user=caller.username)
    )
    caller.did("reject_seizure", made[0].admission, seizure_id=seizure_id)
    return await _pass_on(caller, *made)


@router.delete("/labels/{event_id}")
async def withdraw_label(caller: Clinician, event_id: str) -> Labelled:
    """Leave an alarm unlabelled again, or take back a missed seizure."""
    label = await caller.station.database.run(
        lambda connection: labels.withdraw_label(connection, event_id, user=caller.username)
    )
    caller.did("withdraw_label", label.admission, event_id=event_id)
    return await _pass_on(caller, label)


async def _pass_on(caller: Caller, *made: Label) -> Labelled:
    for event in filter(None, map(label_event, made)):
        if not await caller.station.command_sender.post(event):
            return Labelled(made[0], _UNHEARD)
    return Labelled(made[0])
