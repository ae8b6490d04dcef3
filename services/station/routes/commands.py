"""The ward now, and commands to it. Only a patient's name needs the database."""

import time
import uuid
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Annotated, Any, NoReturn

from fastapi import APIRouter, HTTPException
from pydantic import Field, StrictBool, StrictFloat, StrictInt
from sqlalchemy import Connection

from emuwatch.messages import commands
from emuwatch.messages.kinds import AlarmKind
from emuwatch.store.queries.admissions import get_admission, note_unconfirmed
from emuwatch.store.queries.patients import set_patient
from emuwatch.store.typed_text import checked

from ..database import DatabaseDownError
from ..live.command_sender import ANSWER_S
from ..live.views import WardView
from ..live.ward_state import WardState, record_key
from .callers import Caller, Clinician, Nurse, Viewer
from .shapes import Body, Name, found

router = APIRouter(tags=["Ward"])

_TEST_PAGE_S = 45.0
_SAME_ONSET_S = 2.0

_Whole = Annotated[StrictInt, Field(ge=-(10**9), le=10**9)]
OwnLimits = Annotated[
    dict[Name, dict[Name, StrictBool | _Whole | StrictFloat | Name | None]],
    Field(description="Null is the default.", examples=[{"bradycardia": {"below_bpm": 35}}]),
]
SamePatient = Annotated[
    StrictBool | None,
    Field(
        description="Whether this is the person who has been on that bed's leads since its "
        "`connected_at`. If so, their records become this admission's. Left out, the answer warns."
    ),
]


@dataclass
class Done:
    detail: str
    admission: str | None = None
    warning: str | None = None
    """The station's own."""
    warnings: list[str] = field(default_factory=list)
    """The ward's. `detail` says them too."""


class AtBed(Body):
    bed: Name
    admission: Name | None = Field(
        None, description="If given, the command is refused unless this admission is in the bed."
    )


class Identity(Body):
    name: str = Field("", max_length=200)
    record_number: str = Field("", max_length=64)


class Admit(Identity):
    bed: Name
    preset: Name | None = None
    limits: OwnLimits = Field(default_factory=dict)
    same_patient: SamePatient = None


class SetLimits(AtBed):
    limits: OwnLimits = Field(default_factory=dict)
    reset: bool = Field(False, description="First go back to the preset's limits.")
    preset: Name | None = Field(None, description="First change to this preset.")


class Transfer(AtBed):
    to_bed: Name
    same_patient: SamePatient = None


class Acknowledge(Body):
    alarm_id: Annotated[str, Field(min_length=1, max_length=200)]


class Pause(AtBed):
    duration_s: float = Field(ge=0, description="Zero ends a pause.")
    reason: str = Field("", max_length=200)


class Standby(AtBed):
    duration_s: float = Field(ge=0, description="Zero ends a standby.")
    reason: str = Field("", max_length=200)


class RemoveSensor(AtBed):
    channel: Name = Field(description="`belt`, or `spo2` for the oximeter.")


class AtSeizure(AtBed):
    began_at: float | None = Field(
        None,
        description="If given, the command is refused when the bed's seizure began after this "
        "Unix time: it is then not the one that the caller saw.",
    )


class MarkSeizure(AtSeizure):
    ended: bool = Field(False, description="Mark its end, not its start.")


class SendTestPage(Body):
    recipient: Name | None = None


class Assign(Body):
    beds: dict[Name, Name | None] = Field(
        min_length=1,
        max_length=1000,
        description="The recipient for each bed. Null returns it to the ward file's order.",
        examples=[{"A1": "anna", "A2": None}],
    )
    seen: dict[Name, Name | None] = Field(
        default_factory=dict,
        max_length=1000,
        description="The command is refused unless each of these is its bed's `cover.assigned`.",
    )


class StartDrill(Body):
    bed: Name
    kind: AlarmKind = AlarmKind.ASYSTOLE


class Recalibrate(AtBed):
    detector: Name | None = None


class Override(AtBed):
    detector: Name
    statistic: Name
    limit: float | None = Field(description="Null returns to the learnt limit.")


@router.get("/ward")
async def ward(caller: Viewer) -> WardView:
    """Every bed and every open alarm. A value that is not current is null."""
    station = caller.station
    caller.saw("view_ward", admissions=station.ward_state.admissions())
    return station.ward_state.view(time.time(), station.config, database=station.database.up)


@router.post("/ward/acknowledge")
async def acknowledge(caller: Nurse, given: Acknowledge) -> Done:
    """Take on an alarm, which stops its escalation."""
    return await _ask(caller, commands.Acknowledge(**_signed(caller), alarm_id=given.alarm_id))


@router.post("/ward/pause")
async def pause(caller: Nurse, given: Pause) -> Done:
    """Hold back some of a bed's pages for a while. The answer says which."""
    return await _ask(caller, commands.Pause(**_at_bed(caller, given)))


@router.post("/ward/standby")
async def standby(caller: Nurse, given: Standby) -> Done:
    """Stop watching a patient who is going off the leads, until a heartbeat returns."""
    return await _ask(caller, commands.Standby(**_at_bed(caller, given)))


@router.post("/ward/remove-sensor")
async def remove_sensor(caller: Nurse, given: RemoveSensor) -> Done:
    """Say that a belt or an oximeter was taken off on purpose. It counts again once it works."""
    return await _ask(caller, commands.RemoveSensor(**_at_bed(caller, given)))


@router.post("/ward/seizure")
async def mark_seizure(caller: Nurse, given: MarkSeizure) -> Done:
    """Mark that a seizure starts now, or ends. A start begins its timer and the postictal watch.

    One that the detector has found is marked from its onset, and needs only its end.
    """
    return await _ask(caller, commands.MarkSeizure(**_at_seizure(caller, given)))


@router.post("/ward/withdraw-mark")
async def withdraw_mark(caller: Nurse, given: AtSeizure) -> Done:
    """Withdraw a bed's latest seizure mark as a mistake, until 15 minutes after its end."""
    return await _ask(caller, commands.WithdrawMark(**_at_seizure(caller, given)))


@router.post("/ward/admit")
async def admit(caller: Nurse, given: Admit) -> Done:
    """Admit a patient. Monitoring begins even if the name cannot be stored.

    After a 504 the name is kept, in case the admission takes effect.
    """
    checked("the patient's name", given.name + given.record_number)
    admission = uuid.uuid4().hex
    wanted = given.model_dump(include={"bed", "preset", "limits", "same_patient"})
    signed = _signed(caller)
    signed["command_id"] = admission  # by which a late refusal finds the name
    named = bool(given.name or given.record_number)
    try:
        done = await _ask(caller, commands.Admit(**signed, admission=admission, **wanted))
    except HTTPException as error:
        if named and error.status_code == HTTPStatus.GATEWAY_TIMEOUT:
            error.detail += await _keep_unconfirmed(caller, admission, given)
        raise
    if named:
        try:
            done.warning = await _store_identity(caller, admission, given)
        except DatabaseDownError:
            done.warning = "The name was not stored: the database is down. Enter it again later."
    return done


@router.post("/ward/limits")
async def set_limits(caller: Nurse, given: SetLimits) -> Done:
    """Change a patient's own alarm limits. Those not named stay as they are."""
    return await _ask(caller, commands.SetLimits(**_at_bed(caller, given)))


@router.post("/ward/transfer")
async def transfer(caller: Nurse, given: Transfer) -> Done:
    """Move a patient, with their limits, calibration, open alarms and postictal watch."""
    return await _ask(caller, commands.Transfer(**_at_bed(caller, given)))


@router.post("/ward/discharge")
async def discharge(caller: Nurse, given: AtBed) -> Done:
    """End an admission, whatever alarms are open. The answer says what becomes of them."""
    return await _ask(caller, commands.Discharge(**_at_bed(caller, given)))


@router.post("/ward/test-page")
async def send_test_page(caller: Nurse, given: SendTestPage) -> Done:
    """Page one recipient, or everyone, by every route. Answers 409 if any route fails."""
    command = commands.SendTestPage(**_signed(caller), recipient=given.recipient)
    return await _ask(caller, command, _TEST_PAGE_S)


@router.post("/ward/assign")
async def assign(caller: Nurse, given: Assign) -> Done:
    """Say who is paged first about some beds, open alarms included. All is done, or nothing."""
    return await _ask(caller, commands.Assign(**_signed(caller), **given.model_dump()))


@router.post("/ward/drill")
async def start_drill(caller: Nurse, given: StartDrill) -> Done:
    """Send a marked test alarm through a bed's real escalation, even in shadow mode."""
    return await _ask(caller, commands.StartDrill(**_signed(caller), **given.model_dump()))


@router.post("/ward/recalibrate")
async def recalibrate(caller: Clinician, given: Recalibrate) -> Done:
    """Have one detector, or all, forget what they have learnt of a patient."""
    return await _ask(caller, commands.Recalibrate(**_at_bed(caller, given)))


@router.post("/ward/override")
async def override(caller: Clinician, given: Override) -> Done:
    """Set a detector's limit for one patient."""
    return await _ask(caller, commands.OverrideLimit(**_at_bed(caller, given)))


def _signed(caller: Caller) -> dict[str, Any]:
    return {"command_id": uuid.uuid4().hex, "user": caller.username, "issued_at": time.time()}


def _at_bed(caller: Caller, given: AtBed) -> dict[str, Any]:
    """A form that was left open must not act on the bed's next patient."""
    if given.admission is not None and (status := caller.station.ward_state.status):
        there = {(bed.bed, bed.admission) for bed in status.beds}
        if (given.bed, given.admission) not in there:
            _refuse(caller, given, f"Not done: that patient is no longer in bed {given.bed}.")
    return _signed(caller) | given.model_dump(exclude={"admission"})


def _at_seizure(caller: Caller, given: AtSeizure) -> dict[str, Any]:
    """Nor may it act on the patient's next seizure."""
    fields, status = _at_bed(caller, given), caller.station.ward_state.status
    seen_at = fields.pop("began_at")
    bed = next((each for each in status.beds if each.bed == given.bed), None) if status else None
    if seen_at is not None and bed is not None:
        ended_at = bed.ended_mark_at[0] if bed.ended_mark_at else None
        detected_at = bed.detected_seizure_at if isinstance(given, MarkSeizure) else None
        began_at = bed.marked_seizure_at or detected_at or ended_at
        if began_at is not None and began_at > seen_at + _SAME_ONSET_S:
            refusal = f"Not done: bed {given.bed} has had another seizure since. Look again."
            _refuse(caller, given, refusal)
    return fields


def _refuse(caller: Caller, given: AtBed, why: str) -> NoReturn:
    admission = given.admission or caller.station.ward_state.admission_in(given.bed)
    caller.did("refused", admission, given.bed, outcome=why)
    raise HTTPException(HTTPStatus.CONFLICT, why)


def _subject(ward_state: WardState, command: commands.AnyCommand) -> tuple[str | None, str | None]:
    """The admission and the bed that a command is about, for when no reply says."""
    match command:
        case commands.Admit():
            return command.admission, command.bed
        case commands.StartDrill():
            return None, command.bed
        case commands.Acknowledge() if alarm := ward_state.last_heard_of(command.alarm_id):
            return alarm.admission, alarm.bed
    bed = getattr(command, "bed", None)
    return ward_state.admission_in(bed), bed


def _audit(
    caller: Caller,
    command: commands.AnyCommand,
    subject: tuple[str | None, str | None],
    outcome: str,
    alarm_id: str | None = None,
) -> None:
    """An assignment has an entry for each bed, so that each patient's trail shows it."""
    action = str(command.__struct_config__.tag)
    about = {"outcome": outcome, "command_id": command.command_id}
    if not isinstance(command, commands.Assign):
        caller.did(action, *subject, **about, alarm_id=getattr(command, "alarm_id", alarm_id))
        return
    for bed, name in command.beds.items():
        caller.did(
            action, caller.station.ward_state.admission_in(bed), bed, **about, beds={bed: name}
        )


async def _ask(caller: Caller, command: commands.AnyCommand, timeout_s: float = ANSWER_S) -> Done:
    subject = _subject(caller.station.ward_state, command)
    try:
        reply = await caller.station.command_sender.ask(command, timeout_s)
    except HTTPException as error:
        _audit(caller, command, subject, error.detail)
        raise
    outcome = reply.detail if reply.accepted else f"Not done: {reply.detail}"
    subject = (reply.admission or subject[0], reply.bed or subject[1])
    _audit(caller, command, subject, outcome, reply.alarm_id)
    if not reply.accepted:
        failed_test = isinstance(command, commands.SendTestPage)
        raise HTTPException(HTTPStatus.CONFLICT, reply.detail if failed_test else outcome)
    return Done(reply.detail, reply.admission, warnings=list(reply.warnings))


@router.put("/admissions/{admission:path}/patient")
async def identify(caller: Nurse, admission: Name, given: Identity) -> Done:
    """Set or correct who an admission is."""
    station = caller.station
    if admission not in station.ward_state.admissions():
        found(await station.database.run(lambda c: get_admission(c, admission)), "admission")
    warning = await _store_identity(caller, admission, given)
    return Done("Saved the patient's details.", admission, warning)


async def _keep_unconfirmed(caller: Caller, admission: str, given: Identity) -> str:
    """The ward may yet carry the admission out. Return what to tell whoever asked."""

    def store(connection: Connection) -> None:
        set_patient(connection, admission, given.name, given.record_number)
        note_unconfirmed(connection, admission)

    try:
        await caller.station.database.run(store)
    except DatabaseDownError:
        return " If it did, enter the name again: the database is down."
    caller.did("identify", admission)
    return " If it did, the name is kept."


async def _store_identity(caller: Caller, admission: str, given: Identity) -> str | None:
    """Return a warning if a patient who is on the ward has the same record number."""
    await caller.station.database.run(
        lambda connection: set_patient(connection, admission, given.name, given.record_number)
    )
    caller.did("identify", admission)
    await caller.station.refresh()
    key = record_key(given.record_number)
    now = caller.station.ward_state.view(time.time(), caller.station.config, database=True)
    for bed in now.beds:
        if key and bed.admission != admission and record_key(bed.record_number) == key:
            return f"The patient in bed {bed.bed} has the same record number. Check both."
    return None
