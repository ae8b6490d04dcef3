"""An admission's signals from `start` up to `end`, across any transfers.

They come back as the stages' own messages, on a clock whose zero is `epoch`: Unix time unless that
is given. What the database does not keep is filled in: `known_s` is the item's own time, and a beat
has no shape. Nothing is down-sampled, so read a long span in pieces or use `trends`.
"""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, text

from emuwatch.messages.analysis import Calibration, Detection, FeatureRow, Score
from emuwatch.messages.channels import ChannelRun
from emuwatch.messages.signal import Beat, BeatKind, EcgChunk, Quality, Second
from emuwatch.store.arrivals import not_vacant
from emuwatch.store.ecg_blocks import between, join, unpack
from emuwatch.store.feature_columns import feature_columns, feature_sql
from emuwatch.store.filters import check_span
from emuwatch.store.queries.admissions import stream_ids
from emuwatch.store.values import UNIX_EPOCH

TIME_S = "date_part('epoch', time - :epoch)"
WITHIN = f"stream_id = ANY(:ids) AND time >= :start AND time < :end AND {not_vacant('time')}"
BLOCKS_WITHIN = f"""
    stream_id = ANY(:ids) AND until > :start AND time < :end
    AND time > CAST(:start AS timestamptz) - interval '1 minute' AND {not_vacant("time", "until")}
"""


def read_ecg(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[EcgChunk]:
    """One chunk for each unbroken stretch. NaN is a missing sample. `channels` reads the rest."""
    query = f"""
        SELECT {TIME_S}, sampling_frequency, offset_mv, step_mv, samples FROM ecg
        WHERE {BLOCKS_WITHIN} ORDER BY time
    """
    rows = read_span(connection, query, admission, start, end, epoch)
    runs = (ChannelRun.of("ecg", rate, unpack(*packed), at_s) for at_s, rate, *packed in rows)
    span = (start - epoch).total_seconds(), (end - epoch).total_seconds()
    stretches = join(between(runs, *span), math.inf)
    return [EcgChunk(run.offset_s, run.sampling_frequency, run.samples) for run, _ in stretches]


def read_beats(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Beat]:
    query = f"SELECT {TIME_S}, confidence, kind FROM beats WHERE {WITHIN} ORDER BY time"
    rows = read_span(connection, query, admission, start, end, epoch)
    return [Beat(at_s, at_s, confidence, BeatKind(kind)) for at_s, confidence, kind in rows]


def read_quality(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Second]:
    """A second that is absent had no signal."""
    query = f"""
        SELECT {TIME_S}, quality, amplitude_mv, muscle FROM quality WHERE {WITHIN} ORDER BY time
    """
    rows = read_span(connection, query, admission, start, end, epoch)
    return [Second(round(at_s), at_s, Quality(quality), *rest) for at_s, quality, *rest in rows]


def read_features(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    names: Sequence[str] | None = None,
    epoch: datetime = UNIX_EPOCH,
) -> list[FeatureRow]:
    """Those named, or all. A row that has none of them is left out."""
    if names is None:
        names, extra = feature_columns(connection), "extra"
    else:
        extra = "NULL"
    columns = ", ".join([TIME_S, extra, *feature_sql(connection, names)])
    query = f"SELECT {columns} FROM features WHERE {WITHIN} ORDER BY time"
    rows = []
    for at_s, others, *numbers in read_span(connection, query, admission, start, end, epoch):
        values = {name: n for name, n in zip(names, numbers, strict=True) if n is not None}
        if values := values | (others or {}):
            rows.append(FeatureRow(at_s, at_s, values))
    return rows


def read_scores(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Score]:
    query = f"""
        SELECT {TIME_S}, detector, statistic, value, threshold, model
        FROM scores JOIN score_series USING (series_id)
        WHERE {WITHIN} ORDER BY time, detector, statistic
    """
    return [Score(*row) for row in read_span(connection, query, admission, start, end, epoch)]


def read_detections(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Detection]:
    query = f"""
        SELECT {TIME_S}, detector, active, date_part('epoch', onset_at - :epoch), reason
        FROM detections WHERE {WITHIN} ORDER BY time, detector, onset_at, active DESC
    """
    return [Detection(*row) for row in read_span(connection, query, admission, start, end, epoch)]


def read_calibrations(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    epoch: datetime = UNIX_EPOCH,
) -> list[Calibration]:
    query = f"""
        SELECT {TIME_S}, detector, progress, limits, overridden
        FROM calibrations WHERE {WITHIN} ORDER BY time, detector
    """
    return [Calibration(*row) for row in read_span(connection, query, admission, start, end, epoch)]


def read_span(
    connection: Connection,
    query: str,
    admission: str,
    start: datetime,
    end: datetime,
    epoch: datetime,
    **more: str,
) -> Iterable[Any]:
    check_span(start, end)
    values = {"ids": stream_ids(connection, admission), "start": start, "end": end, "epoch": epoch}
    return connection.execute(text(query), values | more)
