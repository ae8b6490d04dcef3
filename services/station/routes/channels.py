"""An admission's stored signals beside the ECG."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query
from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName, ChannelRun, Sensor
from emuwatch.store.queries import admissions, channels

from ..live.channels import believed, depth_at, rounded, usual_depth
from .callers import Viewer
from .shapes import Name, Time, found

router = APIRouter(tags=["Review"])

_LONGEST = timedelta(hours=1)
_DEPTH_FROM = timedelta(minutes=10)
_DEPTH_BREATHS = 40


@dataclass
class ChannelStretch:
    start: float
    """Unix time."""
    sampling_frequency: float
    values: list[float | None]
    """As the sensor gave them, whether or not they could be believed."""


@dataclass
class StoredChannel:
    stretches: list[ChannelStretch]
    readings: list[tuple[float, Sensor, float | None]]
    """For each second: its Unix time, how the sensor stood, and the saturation or the rate."""


@dataclass
class Channels:
    channels: dict[str, StoredChannel]
    """Each that the admission has ever had, such as `belt` and `spo2`."""
    breaths: list[float]
    """Unix times."""
    breath_depth: float | None
    """A usual breath on the belt, in the span and the ten minutes before it. A scale that is
    fitted to an apnoea alone would make breaths of the heart's ripple."""
    markers: list[tuple[float, str]]
    """Unix time and kind: each press of the button, and each detection by the EEG system."""


@router.get("/admissions/{admission:path}/channels")
def read_channels(
    caller: Viewer,
    admission: Name,
    start: Time,
    end: Time,
    points: Annotated[int, Query(ge=1, le=200_000)] = 100_000,
) -> Channels:
    """Up to an hour of belt and saturation, averaged down to about so many points each.

    Null is a missing sample.
    """
    if not timedelta(seconds=1) <= end - start <= _LONGEST:
        raise InputError("ask for from a second to an hour of the channels; export EDF+ for more")
    most_hz = points / (end - start).total_seconds()
    with caller.station.database.transaction() as connection:
        stay = found(admissions.get_admission(connection, admission), "admission")
        span = (connection, admission, start, end)
        stored = {
            name.value: StoredChannel(
                [_stretch(run, most_hz) for run in channels.read_samples(*span, channel=name)],
                [
                    (reading.known_s, reading.sensor, believed(reading))
                    for reading in channels.read_readings(*span, channel=name)
                ],
            )
            for name in channels.channels_of(connection, admission)
        }
        answer = Channels(
            stored,
            [breath.time_s for breath in channels.read_breaths(*span)],
            _breath_depth(*span),
            [(marker.time_s, marker.kind) for marker in channels.read_markers(*span)],
        )
    caller.saw("view_channels", admission, stay.bed, start=start.isoformat(), end=end.isoformat())
    return answer


def _stretch(run: ChannelRun, most_hz: float) -> ChannelStretch:
    factor = math.ceil(run.sampling_frequency / most_hz)
    whole = run.values[: len(run.values) // factor * factor].astype(float)
    means = whole.reshape(-1, factor).mean(axis=1)
    middle_s = (factor - 1) / 2 / run.sampling_frequency
    return ChannelStretch(
        run.offset_s + middle_s, run.sampling_frequency / factor, rounded(means.tolist())
    )


def _breath_depth(
    connection: Connection, admission: str, start: datetime, end: datetime
) -> float | None:
    span = (connection, admission, start - _DEPTH_FROM, end)
    if not (breaths := channels.read_breaths(*span)):
        return None
    runs = channels.read_samples(*span, channel=ChannelName.BELT)
    some = breaths[:: math.ceil(len(breaths) / _DEPTH_BREATHS)]
    return usual_depth([depth_at(runs, breath.time_s) for breath in some])
