"""A whole old recording, analysed and stored as a stay under its own date."""

import hashlib
import uuid
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection

from emuwatch.config.ward_file import WardConfig
from emuwatch.detectors.stage import check_models
from emuwatch.errors import InputError
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.folders import recordings_in
from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.recording import EcgRecording, Recording, reading, since_midnight_s
from emuwatch.recordings.seizures import (
    Marked,
    SeizureTable,
    find_seizure_table,
    folder_table,
    marks_of,
    unused_labels,
)
from emuwatch.review.imports.request import ImportedRecording, RecordingImport
from emuwatch.review.imports.seizure_files import SeizureFile, file_digest, listed
from emuwatch.review.imports.seizures import bring, rows_if_new
from emuwatch.review.imports.ward_time import settle_start
from emuwatch.review.pipeline import run_pipeline
from emuwatch.review.report.recording import sensors_of
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.patients import Patient, get_patient, set_patient
from emuwatch.store.retention import get_retention
from emuwatch.store.seizures.checks import check_user
from emuwatch.store.typed_text import checked
from emuwatch.store.writers.write_import import imported_as, imported_from, write_import

NO_BED = "none"


def import_recording(
    connection: Connection,
    asked: RecordingImport,
    ward: WardConfig,
    zone: ZoneInfo,
    *,
    user: str,
    preview: bool = False,
    advance: Callable[[float], object] = lambda share: None,
) -> ImportedRecording:
    """All in the caller's transaction. Both files are read to their ends before any analysis."""
    check_user(user)
    limits = ward.limits_of(asked.preset, asked.sensitivity)
    preset = asked.preset or ward.preset
    detectors, models = ward.detectors.enabled, ward.detectors.models
    check_models(detectors, models)
    patient = Patient(
        checked("the patient's name", asked.patient.strip(), 200),
        checked("the record number", asked.record_number.strip(), 64),
    )
    recording = open_recording(
        asked.path,
        channel=asked.channel,
        sampling_frequency=asked.sampling_frequency,
        kind=asked.kind,
        unit=asked.unit,
        zone=zone,
        choices=asked.choices,
        marker_texts=ward.markers.texts,
    )
    digests = _digests(asked.path, recording)
    from_at = _date(recording, asked, zone)
    marked, source = _marks(recording, asked)
    recording.warnings += unused_labels(asked.labels, [marked])
    admission = imported_as(connection, digests)
    result = ImportedRecording(
        admission,
        admission is not None,
        from_at,
        from_at + timedelta(seconds=recording.duration_s),
        recording.channel if isinstance(recording, EcgRecording) else None,
        preset,
        recording.warnings,
        sensors=sensors_of(recording),
    )
    if admission is not None:
        _as_stored(connection, admission, patient, result)
    else:
        result.warnings += _expiries(connection)
        result.warnings += (
            f"the imported admission {other} has the same start; if one is a cut or edited copy "
            "of the other, erase it, or its seizures count twice"
            for other in imported_from(connection, from_at)
        )
    if admission is None and not preview:
        admission = result.admission = uuid.uuid4().hex
        clock_s = since_midnight_s(from_at.astimezone(zone).time())
        stream = Stream(NO_BED, admission, Origin.IMPORTED, from_at.timestamp(), clock_s)

        def analysed() -> Iterator[Payload]:
            inputs, done_s = recording.messages(), 0.0
            for message in run_pipeline(inputs, stream, detectors, models=models, limits=limits):
                if isinstance(message, Beats):
                    advance((message.through_s - done_s) / recording.duration_s)
                    done_s = message.through_s
                elif isinstance(message, Fault):
                    result.faults += {message.reason} - set(result.faults)
                yield message

        length_s = recording.duration_s
        write_import(
            connection, stream, analysed(), digests=digests, preset=preset, duration_s=length_s
        )
        if patient != Patient():
            set_patient(connection, admission, patient.name, patient.record_number)
    file = SeizureFile(file_digest(source), listed(marked, result.from_at), result.from_at)
    if admission is None:
        result.rows = rows_if_new(file)
    else:
        result.rows = bring(connection, admission, file, zone, user=user, preview=preview).rows
    result.warnings = list(dict.fromkeys(result.warnings))
    return result


def _digests(path: Path, recording: Recording) -> list[str]:
    """Its ECG knows it under any name, and its file with any channel or unit."""
    signal = hashlib.sha256(str(recording.started_at).encode())
    for message in recording.messages():
        if isinstance(message, EcgChunk):  # the ward file can change what goes beside the ECG
            if not message.ecg:
                continue
            message = replace(message, channels=(), markers=())
        signal.update(msgspec.msgpack.encode(message))
    if path.suffix.lower() not in (".edf", ".bdf"):  # another format's header may be a file apart
        return [signal.hexdigest()]
    return [signal.hexdigest(), file_digest(path)]


def _date(recording: Recording, asked: RecordingImport, zone: ZoneInfo) -> datetime:
    with reading(asked.path):
        from_at = settle_start(recording, asked.start, zone)
        local = from_at.astimezone(zone)
        if from_at > datetime.now(UTC):
            raise InputError(
                f"it starts in the future, at {local:%Y-%m-%d %H:%M} in {zone}; "
                "check the time zone, or give its start (--start)"
            )
    return from_at


def _marks(recording: Recording, asked: RecordingImport) -> tuple[Marked | None, Path]:
    """By the table that was named, or else as `analyze` finds them; and the file that has them."""
    path = asked.seizures or find_seizure_table(asked.path)
    try:
        table = None if path is None else SeizureTable(path, asked.labels)
        if path and table and not asked.seizures and not table.records:
            is_shared = len(recordings_in(path.parent, asked.kind)) > 1
            if is_shared and path == folder_table(path.parent):
                raise InputError(f"{path} lies among several recordings and has no `record` column")
        if path and table and not table.covers(recording.name):
            recording.warnings.append(f"{path.name} lists no seizure for {recording.name!r}")
        return marks_of(recording, table, asked.labels), path or asked.path
    except InputError as error:
        if asked.seizures:
            raise
        recording.warnings.append(f"its seizure table is left out: {error}")
        return marks_of(recording, None, asked.labels), asked.path


def _as_stored(
    connection: Connection, admission: str, patient: Patient, result: ImportedRecording
) -> None:
    stored = get_admission(connection, admission)
    if not (stored and stored.from_at and stored.until_at and stored.preset):
        raise InputError(f"it was imported as the admission {admission}, which is being erased")
    if patient not in (Patient(), get_patient(connection, admission)):
        result.warnings.append("it keeps its stored name and number; correct those at the station")
    if (result.from_at, result.preset) != (stored.from_at, stored.preset):
        result.warnings.append("it keeps its stored start and limits; to change those, erase it")
    result.from_at, result.until_at, result.preset = stored.from_at, stored.until_at, stored.preset


def _expiries(connection: Connection) -> Iterator[str]:
    rules = get_retention(connection)
    for data, what in (("ecg", "traces"), ("analysis", "beats, readings, features and scores")):
        if days := rules[data].keep_days:
            yield f"retention deletes its {what} {days} days after the import, except around events"
