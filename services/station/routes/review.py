"""Finding alarms and admissions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query

from emuwatch.messages.ward import AlarmKind, Priority
from emuwatch.store.queries import admissions, alarms, labels
from emuwatch.store.queries.admissions import Monitoring, StoredAdmission
from emuwatch.store.queries.alarms import StoredAlarm, StoredDelivery
from emuwatch.store.queries.changes import Change, HeldSpan, changes_of, holds_of, limits_in_words
from emuwatch.store.queries.labels import Label
from emuwatch.store.queries.measures import MeasuredSeizure, with_measures
from emuwatch.store.queries.notes import Note, notes_of
from emuwatch.store.queries.seizures import seizure_with, seizures_of

from .callers import Viewer
from .shapes import Limit, Name, Offset, Time, found

router = APIRouter(tags=["Review"])

Words = Annotated[str | None, Query(max_length=200, description="Part of a name or record number.")]


@dataclass
class AlarmDetail:
    alarm: StoredAlarm
    deliveries: list[StoredDelivery]
    labels: list[Label]
    """Every verdict it has had, oldest first."""
    seizure: MeasuredSeizure | None
    """The one that it belongs to."""


@dataclass
class AdmissionDetail:
    admission: StoredAdmission
    monitoring: Monitoring | None
    labels: list[Label]
    """Those that stand."""
    seizures: list[MeasuredSeizure]
    notes: list[Note]
    limits: str
    """The preset, and how this admission's limits differ from it."""
    changes: list[Change]
    holds: list[HeldSpan]


async def alarm_filter(
    patient: Words = None,
    admission: Name | None = None,
    bed: Name | None = None,
    start: Time | None = None,
    end: Time | None = None,
    kind: Annotated[list[AlarmKind] | None, Query()] = None,
    priority: Priority | None = None,
    paged: bool | None = None,
    verdict: Literal["true", "false", "artefact", "unlabelled"] | None = None,
    advisories: Annotated[bool, Query(description="False keeps only those that paged.")] = True,
) -> dict[str, Any]:
    return {
        "patient": patient,
        "admission": admission,
        "bed": bed,
        "start": start,
        "end": end,
        "kinds": kind or (),
        "priority": priority,
        "paged": paged,
        "verdict": verdict,
        "advisories": advisories,
    }


@router.get("/alarms")
def search_alarms(
    caller: Viewer,
    wanted: Annotated[dict[str, Any], Depends(alarm_filter)],
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[StoredAlarm]:
    """Alarms that overlap a span of time, newest first."""
    with caller.station.database.transaction() as connection:
        rows = alarms.search_alarms(connection, **wanted, limit=limit, offset=offset)
    caller.saw("search_alarms", admissions=admissions_in(rows))
    return rows


@router.get("/alarms/{alarm_id}")
def get_alarm(caller: Viewer, alarm_id: str) -> AlarmDetail:
    """One alarm, with every attempt to page it and every verdict on it."""
    with caller.station.database.transaction() as connection:
        alarm = found(alarms.get_alarm(connection, alarm_id), "alarm")
        deliveries = alarms.deliveries_of(connection, alarm_id)
        history = labels.label_history(connection, alarm_id)
        stored = seizure_with(connection, alarm_id)
        seizure = with_measures(connection, [stored])[0] if stored else None
    caller.saw("view_alarm", alarm.admission, alarm.bed, alarm_id=alarm_id)
    return AlarmDetail(alarm, deliveries, history, seizure)


@router.get("/admissions")
def search_admissions(
    caller: Viewer,
    patient: Words = None,
    bed: Name | None = None,
    start: Time | None = None,
    end: Time | None = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[StoredAdmission]:
    """Admissions that overlap a span of time, newest first."""
    with caller.station.database.transaction() as connection:
        rows = admissions.search_admissions(
            connection, patient=patient, bed=bed, start=start, end=end, limit=limit, offset=offset
        )
    caller.saw("search_admissions", admissions=admissions_in(rows))
    return rows


@router.get("/admissions/{admission:path}")
def get_admission(caller: Viewer, admission: Name) -> AdmissionDetail:
    """One admission, with its hours monitored, seizures, notes, labels and changes of limits."""
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        admission = stay.admission
        changes = changes_of(connection, admission)
        detail = AdmissionDetail(
            stay,
            admissions.monitoring(connection, admission),
            labels.current_labels(connection, admission),
            with_measures(connection, seizures_of(connection, admission)),
            notes_of(connection, admission),
            limits_in_words(stay.preset, changes),
            changes,
            holds_of(connection, admission),
        )
    caller.saw("view_admission", admission, stay.bed)
    return detail


def admissions_in(rows: Sequence[StoredAlarm | StoredAdmission]) -> list[str]:
    """Whose records were shown. What was typed to find them may be a name, so it is not kept."""
    return sorted({row.admission for row in rows if row.admission is not None})
