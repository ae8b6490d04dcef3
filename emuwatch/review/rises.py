"""The largest rises in heart rate that raised no alarm: places to look for a missed seizure.

The minute summaries find them, so a week takes no longer to search than its minutes take to read.
Each is then measured on its beats, as the report measures a seizure.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.hrv.response import measure
from emuwatch.messages.kinds import Concern, kinds_about
from emuwatch.review.report.admission import StoredSignals
from emuwatch.review.report.content import Array
from emuwatch.store.filters import check_span
from emuwatch.store.queries.alarms import search_alarms
from emuwatch.store.queries.seizures import seizures_of
from emuwatch.store.queries.trends import feature_trend

LEAST_BPM = 10

_LONGEST = timedelta(days=366)
_PIECE = timedelta(days=10)
_REST_MINUTES = (4, 1)
"""The resting rate is that of the minutes from the first to the second of these before the peak."""
_APART_MINUTES = 4
_BEFORE_S, _AFTER_S = 60, 120
"""A peak this near to an alarm or a seizure is taken to be its own."""


@dataclass(frozen=True)
class Rise:
    """A rise in heart rate that no alarm or seizure accounts for."""

    time: datetime
    """Where the rate began to climb."""
    before_bpm: int
    peak_bpm: int
    rise_bpm: int


def unalarmed_rises(
    connection: Connection, admission: str, start: datetime, end: datetime, limit: int = 10
) -> list[Rise]:
    """Largest first."""
    check_span(start, end)
    if end - start > _LONGEST:
        raise InputError("search a year at most for rises")
    zero = start.replace(second=0, microsecond=0) - timedelta(minutes=_REST_MINUTES[0])
    rest, peak = _minutes(connection, admission, zero, end)
    rise = np.nan_to_num(peak - rest)
    for first, last in _explained(connection, admission, zero, end):
        from_s, to_s = (first - zero).total_seconds(), (last - zero).total_seconds()
        rise[max(0, int(from_s - _BEFORE_S) // 60) : max(0, int(to_s + _AFTER_S) // 60 + 1)] = 0
    signals, found = StoredSignals(connection, admission, zero), list[Rise]()
    while len(found) < 2 * limit and rise.max(initial=0) >= LEAST_BPM:
        minute = int(rise.argmax())
        rise[max(0, minute - _APART_MINUTES) : minute + _APART_MINUTES] = 0
        at_s, before, top = _measured(signals, 60.0 * minute, rest[minute], peak[minute])
        found.append(Rise(zero + timedelta(seconds=round(at_s)), before, top, top - before))
    found = [each for each in found if each.rise_bpm >= LEAST_BPM]
    return sorted(found, key=lambda each: -each.rise_bpm)[:limit]


def _minutes(
    connection: Connection, admission: str, zero: datetime, end: datetime
) -> tuple[Array, Array]:
    """Each minute's resting rate before it, and its own highest."""
    first, last = _REST_MINUTES
    means: list[float | None] = [None] * first
    highs: list[float | None] = []
    while zero < end:
        trend = feature_trend(connection, admission, zero, zero + _PIECE, points=14_400)
        means, highs, zero = means + trend.mean, highs + trend.high, zero + _PIECE
    peak = np.array(highs, np.float64)
    peak[len(peak) - int((zero - end).total_seconds() // 60) :] = np.nan
    earlier = np.lib.stride_tricks.sliding_window_view(np.array(means, np.float64), first - last)
    earlier, rest = earlier[: len(peak)], np.full(len(peak), np.nan)
    known = np.isfinite(earlier).any(axis=1)
    rest[known] = np.nanmedian(earlier[known], axis=1)
    rest[:first] = np.nan
    return rest, peak


def _explained(
    connection: Connection, admission: str, start: datetime, end: datetime
) -> list[tuple[datetime, datetime]]:
    """A rise beside an apnoea or a press of the button is all the more likely a missed seizure."""
    kinds = kinds_about(Concern.HEART, Concern.SEIZURE)
    alarms = search_alarms(
        connection, admission=admission, start=start, end=end, kinds=kinds, limit=None
    )
    seizures = seizures_of(connection, admission, start, end)
    return [(a.onset_at, a.raised_at) for a in alarms] + [
        (each.time, each.end_at or each.time) for each in seizures
    ]


def _measured(
    signals: StoredSignals, minute_s: float, rest_bpm: float, peak_bpm: float
) -> tuple[float, int, int]:
    """When it began, and the rates. The minutes' own figures stand if the beats have expired."""
    time_s, bpm = signals.heart_rate(minute_s - 120, minute_s + 60)
    if (inside := time_s >= minute_s).any():
        peak_s = time_s[inside][bpm[inside].argmax()]
        calm_s = time_s[(time_s < peak_s) & (bpm <= rest_bpm + 0.2 * (peak_bpm - rest_bpm))]
        minute_s = float(calm_s[-1] if calm_s.size else time_s[0])
        response = measure(signals.heart, minute_s, float(peak_s))
        if response.baseline_bpm and response.peak_bpm:
            return minute_s, response.baseline_bpm, response.peak_bpm
    return minute_s, round(rest_bpm), round(peak_bpm)
