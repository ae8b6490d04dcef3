"""An admission's signals, down-sampled for a plot.

A trend has an entry for every step from `start` to `end`, and None where there is no value. A step
of a minute or more is read from the minute summaries, which are quick and outlive retention.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.hrv.pauses import rates_by_step
from emuwatch.store.arrivals import not_vacant
from emuwatch.store.feature_columns import feature_sql, summarised_features
from emuwatch.store.filters import check_span
from emuwatch.store.queries.admissions import stream_ids
from emuwatch.store.seizures.measuring import read_pauses

_MOST_POINTS = 20_000
_STEP = "floor(date_part('epoch', {0} - :start) / :step_s)::integer"

Values = list[float | None]


@dataclass(frozen=True)
class Trend:
    start: datetime
    """Where the first step begins: the start that was asked for, or a little before."""
    step_s: int
    mean: Values
    low: Values
    high: Values


@dataclass(frozen=True)
class ScoreTrend:
    start: datetime
    step_s: int
    detector: str
    statistic: str
    high: Values
    """The highest score in each step, so that no crossing is averaged away."""
    limit: Values
    """The lowest."""


@dataclass(frozen=True)
class QualityTrend:
    """Seconds of each quality in each step. What is left of the step had no signal."""

    start: datetime
    step_s: int
    good_s: Values
    noisy_s: Values
    unusable_s: Values
    lead_off_s: Values


class Grid:
    def __init__(self, start: datetime, end: datetime, points: int) -> None:
        check_span(start, end)
        if not 1 <= points <= _MOST_POINTS:
            raise InputError(f"a trend has from 1 to {_MOST_POINTS} points, not {points}")
        step_s = max(1, math.ceil((end - start).total_seconds() / points))
        self.by_minute = step_s > 30
        unit_s = 60 if self.by_minute else 1
        self.step_s = math.ceil(step_s / unit_s) * unit_s
        self.start = start.astimezone(UTC) - timedelta(seconds=start.timestamp() % unit_s)
        self.end = end
        self.count = math.ceil((end - self.start).total_seconds() / self.step_s)

    def read(
        self, connection: Connection, admission: str, columns: str, source: str
    ) -> Sequence[Any]:
        return self.run(connection, admission, self.steps(columns, source))

    def steps(self, columns: str, source: str, by: str = "1") -> str:
        time, until = "time", None
        if "_minutes" in source:
            time, until = "minute", "minute + interval '1 minute'"
        return f"""
            SELECT {_STEP.format(time)}, {columns} FROM {source}
            WHERE stream_id = ANY(:ids) AND {time} >= :start AND {time} < :end
                AND {not_vacant(time, until)}
            GROUP BY {by}
        """

    def run(self, connection: Connection, admission: str, query: str, **more: str) -> Sequence[Any]:
        span = {"start": self.start, "end": self.end, "step_s": self.step_s}
        ids = stream_ids(connection, admission)
        return connection.execute(text(query), {"ids": ids, **span, **more}).all()

    def spread(self, rows: Iterable[Sequence[Any]], width: int) -> list[Values]:
        columns: list[Values] = [[None] * self.count for _ in range(width)]
        for step, *values in rows:
            for column, value in zip(columns, values, strict=True):
                column[step] = None if value is None else float(value)
        return columns


def feature_trend(
    connection: Connection,
    admission: str,
    start: datetime,
    end: datetime,
    *,
    name: str = "heart_rate_bpm",
    points: int = 1440,
) -> Trend:
    """In about `points` steps or fewer. The heart rate falls to that of any pause."""
    grid = Grid(start, end, points)
    if name == "heart_rate_bpm" and grid.by_minute:
        columns = "sum(sum_bpm) / sum(beats), min(min_bpm), max(max_bpm)"
        rows = grid.read(connection, admission, columns, "heart_rate_minutes")
    elif grid.by_minute and name in summarised_features(connection):
        average = f"sum({name}_sum) / nullif(sum({name}_count), 0)"
        columns = f"{average}, min({name}_min), max({name}_max)"
        rows = grid.read(connection, admission, columns, "feature_minutes")
    else:
        (value,) = feature_sql(connection, [name])
        columns = f"avg({value}), min({value}), max({value})"
        rows = grid.read(connection, admission, columns, "features")
    mean, low, high = grid.spread(rows, 3)
    if name == "heart_rate_bpm":
        pauses = read_pauses(
            connection, admission, grid.start, 0, (end - grid.start).total_seconds()
        )
        for step, bpm in rates_by_step(pauses, 0, grid.step_s, grid.count):
            low[step] = min(bpm, low[step] or bpm)
            if mean[step] is None:
                mean[step] = high[step] = bpm
    return Trend(grid.start, grid.step_s, mean, low, high)


def score_trends(
    connection: Connection, admission: str, start: datetime, end: datetime, *, points: int = 1440
) -> list[ScoreTrend]:
    """One for each statistic that was scored in the span."""
    grid = Grid(start, end, points)
    if grid.by_minute:
        columns, source = "max(max_value), min(min_threshold)", "score_minutes"
    else:
        columns, source = "max(value), min(threshold)", "scores"
    source += " JOIN score_series USING (series_id)"
    steps = grid.steps(f"{columns}, detector, statistic", source, "1, detector, statistic")
    # Arrays, because making a row for each step of each statistic took most of the time.
    query = f"""
        SELECT detector, statistic, array_agg(step), array_agg(high), array_agg(held_to)
        FROM ({steps}) steps (step, high, held_to) GROUP BY 1, 2
    """
    return [
        ScoreTrend(
            grid.start, grid.step_s, detector, name, *grid.spread(zip(*found, strict=True), 2)
        )
        for detector, name, *found in sorted(grid.run(connection, admission, query))
    ]


def quality_trend(
    connection: Connection, admission: str, start: datetime, end: datetime, *, points: int = 1440
) -> QualityTrend:
    grid = Grid(start, end, points)
    if grid.by_minute:
        each, source = "sum({}_s)", "quality_minutes"
    else:
        each, source = "count(*) FILTER (WHERE quality = '{}')", "quality"
    columns = ", ".join(each.format(name) for name in ("good", "noisy", "unusable", "lead_off"))
    rows = grid.read(connection, admission, columns, source)
    return QualityTrend(grid.start, grid.step_s, *grid.spread(rows, 4))
