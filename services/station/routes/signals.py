"""An admission's stored signals."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query

from emuwatch.detectors.worth import ADVISORY_WORTH
from emuwatch.errors import InputError
from emuwatch.hrv.catalogue import FEATURES
from emuwatch.messages.signal import BeatKind
from emuwatch.review.compressed_ecg import CompressedEcg, compress
from emuwatch.review.rises import Rise, unalarmed_rises
from emuwatch.store.queries import admissions, channels, signals, trends
from emuwatch.store.queries.measures import StoredPause, pauses_of

from .callers import Caller, Nurse, Viewer
from .shapes import Name, Time, found

router = APIRouter(tags=["Review"])

_LONGEST_ECG = timedelta(minutes=5)
_LONGEST_OVERVIEW = timedelta(hours=1)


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
    features: dict[str, str]
    """Each feature that can be asked for, with what it is."""
    worth: dict[str, str]
    """What each advisory detector is worth."""
    pauses: list[StoredPause]
    """Those of the heart."""
    readings: dict[str, trends.Trend]
    """By channel: the saturation and the breathing rate, if the admission has had them."""


@dataclass
class CompressedView:
    ecg: CompressedEcg
    heart_rate: trends.Trend
    quality: trends.QualityTrend


@router.get("/admissions/{admission:path}/ecg")
def read_ecg(caller: Viewer, admission: Name, start: Time, end: Time) -> Ecg:
    """Up to five minutes of ECG, and its beats. Null is a missing sample."""
    ecg, bed = _ecg(caller, admission, start, end)
    caller.saw("view_ecg", admission, bed, start=start.isoformat(), end=end.isoformat())
    return ecg


@router.get("/admissions/{admission:path}/strip")
def read_strip(caller: Nurse, admission: Name, start: Time, end: Time) -> Ecg:
    """The same, for a strip that is to be printed."""
    ecg, bed = _ecg(caller, admission, start, end)
    caller.did("print_strip", admission, bed, start=start.isoformat(), end=end.isoformat())
    return ecg


@router.get("/admissions/{admission:path}/overview")
def read_overview(
    caller: Viewer,
    admission: Name,
    start: Time,
    end: Time,
    points: Annotated[int, Query(ge=1, le=60_000)] = 12_000,
) -> CompressedView:
    """Up to an hour of ECG compressed to so many points, with its heart rate and quality."""
    if not timedelta(seconds=1) <= end - start <= _LONGEST_OVERVIEW:
        raise InputError("an overview is from a second to an hour long")
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        span = (connection, admission, start, end)
        answer = CompressedView(
            compress(signals.read_ecg(*span), start.timestamp(), end.timestamp(), points),
            trends.feature_trend(*span, points=720),
            trends.quality_trend(*span, points=720),
        )
    caller.saw("view_ecg", admission, stay.bed, start=start.isoformat(), end=end.isoformat())
    return answer


@router.get("/admissions/{admission:path}/rises")
def find_rises(
    caller: Viewer,
    admission: Name,
    start: Time,
    end: Time,
    limit: Annotated[int, Query(ge=1, le=50)] = 10,
) -> list[Rise]:
    """The largest rises in heart rate that raised no alarm and are no known seizure."""
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        rises = unalarmed_rises(connection, admission, start, end, limit)
    caller.saw("view_trends", admission, stay.bed)
    return rises


@router.get("/admissions/{admission:path}/trends")
def read_trends(
    caller: Viewer,
    admission: Name,
    start: Time,
    end: Time,
    feature: Name = "heart_rate_bpm",
    points: Annotated[int, Query(ge=1, le=5000)] = 600,
) -> Trends:
    """A feature, the signal's quality, each score and limit, and each reading, in even steps."""
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        span = (connection, admission, start, end)
        answer = Trends(
            trends.feature_trend(*span, name=feature, points=points),
            trends.quality_trend(*span, points=points),
            trends.score_trends(*span, points=points),
            dict(FEATURES),
            ADVISORY_WORTH,
            pauses_of(*span),
            {
                name.value: channels.reading_trend(*span, channel=name, points=points)
                for name in channels.channels_of(connection, admission)
                if name.declared.reading
            },
        )
    caller.saw("view_trends", admission, stay.bed)
    return answer


def _ecg(caller: Caller, admission: str, start: datetime, end: datetime) -> tuple[Ecg, str | None]:
    if end - start > _LONGEST_ECG:
        raise InputError("ask for five minutes of ECG at most; export EDF+ for more")
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        chunks = signals.read_ecg(connection, admission, start, end)
        beats = signals.read_beats(connection, admission, start, end)
    stretches = [
        Stretch(
            chunk.start_s,
            chunk.sampling_frequency,
            [round(mv, 4) if math.isfinite(mv) else None for mv in chunk.ecg_mv.tolist()],
        )
        for chunk in chunks
    ]
    return Ecg(stretches, [(beat.time_s, beat.kind) for beat in beats]), stay.bed
