"""An admission's signals beside the ECG, and its markers, from `start` up to `end`.

As in `signals`, they come back as the stages' own messages, on a clock whose zero is `epoch`. A
channel goes by its name, so a further one needs nothing here.
"""

import math
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.messages.channels import Breath, ChannelName, ChannelRun, Marker, Reading, Sensor
from emuwatch.store.ecg_blocks import between, join, unpack
from emuwatch.store.queries.admissions import stream_ids
from emuwatch.store.queries.signals import BLOCKS_WITHIN, TIME_S, WITHIN, read_span
from emuwatch.store.queries.trends import Grid, Trend
from emuwatch.store.values import UNIX_EPOCH

_CHANNELS = text("""
    SELECT channel FROM stream_channels WHERE stream_id = ANY(:ids)
    UNION (SELECT 'belt' FROM ecg WHERE stream_id = ANY(:ids) AND belt IS NOT NULL LIMIT 1)
""")


@dataclass(frozen=True)
class SampleRange:
    sampling_frequency: float
    """The highest."""
    last_at: datetime
    low: float
    high: float
    """Every sample is within these, which may be up to twice as far apart as a block's own."""


def channels_of(connection: Connection, admission: str) -> list[ChannelName]:
    """Those of which it ever had a sample or a reading, in the order of their declaration."""
    stored = set(connection.scalars(_CHANNELS, {"ids": stream_ids(connection, admission)}))
    return [name for name in ChannelName if name in stored]


def read_samples(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    channel: str,
    epoch: datetime = UNIX_EPOCH,
) -> list[ChannelRun]:
    """One run for each unbroken stretch, with its `offset_s` from `epoch`. NaN is missing."""
    query = f"""
        SELECT {TIME_S}, sampling_frequency, middle, step, samples FROM channel_blocks
        WHERE channel = :channel AND {BLOCKS_WITHIN} ORDER BY time
    """
    rows = read_span(connection, query, admission, start, end, epoch, channel=str(channel))
    runs = (ChannelRun.of(channel, rate, unpack(*packed), at_s) for at_s, rate, *packed in rows)
    span = (start - epoch).total_seconds(), (end - epoch).total_seconds()
    return [stretch for stretch, _ in join(between(runs, *span), math.inf)]


def sample_range(
    connection: Connection, admission: str, start: datetime, end: datetime, *, channel: str
) -> SampleRange | None:
    """What an export must allow for, without unpacking a block. None if there is no block."""
    query = f"""
        SELECT max(sampling_frequency), max(until),
            min(middle - 32767 * step), max(middle + 32767 * step)
        FROM channel_blocks WHERE channel = :channel AND {BLOCKS_WITHIN}
    """
    (found,) = read_span(connection, query, admission, start, end, start, channel=str(channel))
    return None if found[0] is None else SampleRange(*found)


def read_readings(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    channel: str,
    epoch: datetime = UNIX_EPOCH,
) -> list[Reading]:
    """A second that is absent had no signal."""
    query = f"""
        SELECT {TIME_S}, sensor, value FROM readings
        WHERE channel = :channel AND {WITHIN} ORDER BY time
    """
    name = str(channel)
    rows = read_span(connection, query, admission, start, end, epoch, channel=name)
    return [Reading(name, round(at_s), at_s, Sensor(sensor), value) for at_s, sensor, value in rows]


def reading_trend(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    channel: str,
    points: int = 1440,
) -> Trend:
    """On the steps of `feature_trend`. One in which nothing could be believed has None."""
    grid = Grid(start, end, points)
    if grid.by_minute:
        columns = "sum(sum_value) / nullif(sum(valued_s), 0), min(min_value), max(max_value)"
        table = "reading_minutes"
    else:
        columns, table = "avg(value), min(value), max(value)", "readings"
    steps = grid.steps(columns, f"(SELECT * FROM {table} WHERE channel = :channel) own")
    rows = grid.run(connection, admission, steps, channel=str(channel))
    return Trend(grid.start, grid.step_s, *grid.spread(rows, 3))


def read_breaths(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Breath]:
    query = f"SELECT {TIME_S} FROM breaths WHERE {WITHIN} ORDER BY time"
    rows = read_span(connection, query, admission, start, end, epoch)
    return [Breath(at_s, at_s) for (at_s,) in rows]


def read_markers(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Marker]:
    """Each press and each detection, of which one alarm may stand for several."""
    query = f"""
        SELECT {TIME_S}, date_part('epoch', known_at - :epoch), kind FROM markers
        WHERE {WITHIN} ORDER BY time, kind
    """
    return [Marker(*row) for row in read_span(connection, query, admission, start, end, epoch)]
