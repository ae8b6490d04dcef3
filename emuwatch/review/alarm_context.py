"""The heart rate and the detectors' scores around one stored alarm, in figures."""

import math
from dataclasses import dataclass

from sqlalchemy import Connection

from emuwatch.hrv.response import Response, measure
from emuwatch.review.report.admission import StoredSignals
from emuwatch.review.report.events import MEASURED_S
from emuwatch.store.queries.alarms import StoredAlarm

_BEFORE_S = 30.0


@dataclass(frozen=True)
class Peak:
    detector: str
    statistic: str
    peak: float
    limit: float | None
    over: bool


def context_of(
    connection: Connection, alarm: StoredAlarm
) -> tuple[dict[str, int | None], list[Peak]]:
    """The rates before and during it, and each score's peak."""
    response, peaks = Response(), []
    if alarm.admission is not None:
        signals = StoredSignals(connection, alarm.admission, alarm.onset_at)
        length_s = ((alarm.ended_at or alarm.raised_at) - alarm.onset_at).total_seconds()
        length_s = min(max(length_s, 0.0), MEASURED_S)
        response = measure(signals.heart, 0.0, length_s)
        scores = signals.scores(-_BEFORE_S, length_s + 1)
        for key, series in sorted(scores.items()):
            value, limit = (float(f"{each[series.peak]:.4g}") for each in series[1:])
            over = bool((series.value > series.limit).any())
            peaks.append(Peak(*key, value, None if math.isnan(limit) else limit, over))
    rates = {
        "before_bpm": response.baseline_bpm,
        "peak_bpm": response.peak_bpm,
        "lowest_bpm": response.lowest_bpm,
    }
    return rates, peaks
