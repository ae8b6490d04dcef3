"""Finding alarms and admissions, and the signals around them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query

from emuwatch.errors import InputError
from emuwatch.messages.signal import BeatKind
from emuwatch.messages.ward import AlarmKind, Priority
from emuwatch.store import admissions, alarms, labels, signals, trends
from emuwatch.store.admissions import Monitoring, StoredAdmission
from emuwatch.store.alarms import StoredAlarm, StoredDelivery
from emuwatch.store.labels import Label

from .callers import Viewer
from .shapes import Limit, Name, Offset, Time, found

router = APIRouter(tags=["Review"])

_LONGEST_ECG = timedelta(minutes=5)
Words = Annotated[str | None, Query(max_length=200, description="Part of a name or record number.")]


@dataclass
class AlarmDetail:
    alarm: StoredAlarm
    deliveries: list[StoredDelivery]
    labels: list[Label]
    """Every verdict it has had, oldest first."""


@dataclass
class AdmissionDetail:
    admission: StoredAdmission
    monitoring: Monitoring | None
    labels: list[Label]
    """Those that stand."""


@dataclass
class Stretch:
    start: float
    """Unix time."""
    sampling_frequency: float
    ecg_mv: list[float | None]


@dataclass
class Ecg:
    stretches: list[Stretch]
    beats: list[tuple[float, BeatKind]]
    """Unix time and kind."""


@dataclass
class Trends:
    feature: trends.Trend
    quality: trends.QualityTrend
    scores: list[trends.ScoreTrend]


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
    caller.saw("view_alarm", alarm.admission, alarm.bed, alarm_id=alarm_id)
    return AlarmDetail(alarm, deliveries, history)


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


@router.get("/admissions/{admission:path}/ecg")
def read_ecg(caller: Viewer, admission: Name, start: Time, end: Time) -> Ecg:
    """Up to five minutes of ECG, and its beats. Null is a missing sample."""
    if end - start > _LONGEST_ECG:
        raise InputError("ask for five minutes of ECG at most; export EDF+ for more")
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        chunks = signals.read_ecg(connection, admission, start, end)
        beats = signals.read_beats(connection, admission, start, end)
    caller.saw("view_ecg", admission, stay.bed, start=start.isoformat(), end=end.isoformat())
    stretches = [
        Stretch(
            chunk.start_s,
            chunk.sampling_frequency,
            [round(mv, 4) if math.isfinite(mv) else None for mv in chunk.ecg_mv.tolist()],
        )
        for chunk in chunks
    ]
    return Ecg(stretches, [(beat.time_s, beat.kind) for beat in beats])


@router.get("/admissions/{admission:path}/trends")
def read_trends(
    caller: Viewer,
    admission: Name,
    start: Time,
    end: Time,
    feature: Name = "heart_rate_bpm",
    points: Annotated[int, Query(ge=1, le=5000)] = 600,
) -> Trends:
    """One feature, the signal's quality, and each detector's score and limit, in even steps."""
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        span = (connection, admission, start, end)
        answer = Trends(
            trends.feature_trend(*span, name=feature, points=points),
            trends.quality_trend(*span, points=points),
            trends.score_trends(*span, points=points),
        )
    caller.saw("view_trends", admission, stay.bed)
    return answer


@router.get("/admissions/{admission:path}")
def get_admission(caller: Viewer, admission: Name) -> AdmissionDetail:
    """One admission, with its hours monitored and the labels that stand."""
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        hours = admissions.monitoring(connection, admission)
        standing = labels.current_labels(connection, admission)
    caller.saw("view_admission", admission, stay.bed)
    return AdmissionDetail(stay, hours, standing)


def admissions_in(rows: Sequence[StoredAlarm | StoredAdmission]) -> list[str]:
    """Whose records were shown. What was typed to find them may be a name, so it is not kept."""
    return sorted({row.admission for row in rows if row.admission is not None})
