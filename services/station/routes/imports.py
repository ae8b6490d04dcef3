"""Importing a whole recording, or a stay's seizures."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Request
from pydantic import Field
from sqlalchemy import Connection

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.detectors import Sensitivity
from emuwatch.recordings.seizures import SeizureLabels
from emuwatch.review.calibration import label_event
from emuwatch.review.imports import seizures
from emuwatch.review.imports.request import ImportedRecording, RecordingImport
from emuwatch.review.imports.seizures import ImportedSeizures, Undone
from emuwatch.store.queries.import_log import SeizureImport, seizure_imports
from emuwatch.store.queries.labels import Label

from ..own_process import in_own_process
from ..uploads import FileName, Manifest
from .callers import Caller, Clinician
from .shapes import Name

router = APIRouter(tags=["Imports"])

_one_recording, _one_table = asyncio.Lock(), asyncio.Lock()
_UNHEARD = "Kafka is down, so the patient's calibration has not heard of these seizures."


class _Upload(Manifest):
    file: FileName | None = Field(
        None, description="Which of `files` to open. By default the first."
    )
    start: datetime | None = Field(None, description="In the ward's zone, unless it has an offset.")
    seizure_labels: list[str] = Field([], description="Marks with these texts are the seizures.")
    seizure_end_labels: list[str] = Field([], description="Marks with these texts end one.")
    preview: bool = False

    def path(self, folder: Path) -> Path:
        return folder / (self.file or next(iter(self.files)))

    def options(self, ward: WardConfig, *without: str) -> dict[str, Any]:
        labels = SeizureLabels(self.seizure_labels, self.seizure_end_labels, ward.markers.texts)
        apart = {"files", "file", "seizure_labels", "seizure_end_labels", *without}
        return self.model_dump(exclude=apart) | {"labels": labels}


class RecordingUpload(_Upload):
    patient: str = ""
    record_number: str = ""
    seizures: FileName | None = None
    preset: str | None = None
    sensitivity: Sensitivity | None = None
    channel: str | None = None
    sampling_frequency: float | None = None
    kind: Literal["ecg", "rr"] = "ecg"
    unit: str | None = None


class SeizuresUpload(_Upload):
    offset_s: float = Field(0.0, description="Added to every time in the file.")
    record: str | None = None


def _body(shape: type[Manifest]) -> dict[str, Any]:
    """For OpenAPI, which has no word for it."""
    words = f"A line of JSON with {', '.join(shape.model_fields)}; then each file's bytes."
    content = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    return {"requestBody": {"required": True, "description": words, "content": content}}


@router.post("/imports", openapi_extra=_body(RecordingUpload))
async def import_recording(caller: Clinician, request: Request) -> ImportedRecording:
    """Store an old recording as a stay under its own date. It answers once that is done."""
    station, ward = caller.station, caller.station.config
    if _one_recording.locked():
        raise HTTPException(HTTPStatus.CONFLICT, "Another recording is being imported. Try again.")
    async with _one_recording, station.uploads.receive(request, RecordingUpload) as (sent, folder):
        asked = RecordingImport(
            path=sent.path(folder),
            seizures=folder / sent.seizures if sent.seizures else None,
            **sent.options(ward, "seizures", "preview"),
        )
        options = {"user": caller.username, "preview": sent.preview}
        done = await in_own_process(
            station, _import, asked, ward, ZoneInfo(ward.timezone), **options
        )
    if not sent.preview:
        caller.did("import_recording", done.admission, again=done.already_there)
    done.warnings = [warning.replace(f"{folder}/", "") for warning in done.warnings]
    return done


def _import(connection: Connection, *arguments: Any, **options: Any) -> ImportedRecording:
    from emuwatch.review.imports import recording  # the stages, which the station itself never runs

    return recording.import_recording(connection, *arguments, **options)


@router.post(
    "/admissions/{admission:path}/seizure-imports",
    openapi_extra=_body(SeizuresUpload),
    response_model_exclude={"labels"},
)
async def import_seizures(caller: Clinician, admission: Name, request: Request) -> ImportedSeizures:
    """Bring a stay's seizures from the EEG system's table or annotations."""
    station = caller.station
    async with station.uploads.receive(request, SeizuresUpload) as (sent, folder), _one_table:
        done = await in_own_process(
            station,
            seizures.import_seizures,
            admission,
            sent.path(folder),
            ZoneInfo(station.config.timezone),
            user=caller.username,
            **sent.options(station.config),
        )
    action = "preview_seizures" if sent.preview else "import_seizures"
    caller.did(action, admission, import_id=done.import_id, offset_s=sent.offset_s)
    if not await _tell_the_ward(caller, done.labels):
        done.warnings.append(_UNHEARD)
    return done


@router.get("/admissions/{admission:path}/seizure-imports")
def list_seizure_imports(caller: Clinician, admission: Name) -> list[SeizureImport]:
    """The imports that changed a stay's seizures, newest first."""
    with caller.station.database.transaction() as connection:
        return seizure_imports(connection, admission)


@router.delete(
    "/admissions/{admission:path}/seizure-imports/{import_id}", response_model_exclude={"labels"}
)
async def undo_seizure_import(caller: Clinician, admission: Name, import_id: int) -> Undone:
    """Put the seizures back as they were before it, but for those that were edited since."""
    done = await caller.station.database.run(
        lambda opened: seizures.undo_import(opened, admission, import_id, user=caller.username)
    )
    caller.did("undo_import", admission, import_id=import_id)
    await _tell_the_ward(caller, done.labels)
    return done


async def _tell_the_ward(caller: Caller, labels: Sequence[Label]) -> bool:
    for event in filter(None, map(label_event, labels)):
        if not await caller.station.command_sender.post(event):
            return False
    return True
