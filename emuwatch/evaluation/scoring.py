"""Scoring one detector's alarms against the seizures of the same recordings."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import beta, chi2
from timescoring.scoring import EventScoring

from emuwatch.messages.signal import Quality, Second

Span = tuple[float, float]

_SZCORE = EventScoring.Parameters()
BEFORE_S, AFTER_S = _SZCORE.toleranceStart, _SZCORE.toleranceEnd
MERGE_S, LONGEST_S = _SZCORE.minDurationBetweenEvents, _SZCORE.maxEventDuration
"""Events under 90 s apart are one. One of over 5 minutes is split, so that an alarm which never
ends is not free."""

HORIZON_S = {"mspc": 900.0, "svm": 300.0}
"""The predictors, and how long before onset each paper counts a warning."""

_DAY_S = 86400.0


@dataclass(frozen=True)
class DetectorResult:
    """One detector on one recording."""

    recorded_s: float
    scored_s: float
    """For how long the detector had both a value and a limit."""
    warned_s: float
    false_alarms: int
    hits: tuple[bool, ...]
    """One for each seizure."""
    delays_s: tuple[float, ...]
    """From onset to the alarm, so negative for a lead. A detector that was already on has none."""
    chances: tuple[float, ...]
    """For each seizure, how often these alarms would hit it if they were shifted at random."""
    seizures_s: tuple[Span, ...] = ()
    """The seizures as they were scored, after merging and splitting."""
    delay_of_each_s: tuple[float | None, ...] = ()


@dataclass(frozen=True)
class Summary:
    """One detector on many recordings. Intervals are exact 95% ones."""

    hours: float
    scored_fraction: float
    warning_fraction: float
    seizures: int
    hits: int
    sensitivity_interval: Span | None
    median_delay_s: float | None
    false_alarms: int
    false_alarms_per_day: float
    false_alarms_per_day_interval: Span
    p_value: float | None
    """Of this many hits or more, by a detector that warns as much but at random times."""
    hits_by_chance: float
    """How many that detector would have, on average."""


class Gaps:
    """Finds where a recording has no signal: its seconds are marked missing, or never come."""

    def __init__(self) -> None:
        self._found: list[Span] = []
        self._through_s = 0.0

    def add(self, second: Second) -> None:
        if second.quality is not Quality.MISSING:
            if second.start_s > self._through_s:
                self._found.append((self._through_s, second.start_s))
            self._through_s = second.start_s + 1.0

    def until(self, end_s: float) -> list[Span]:
        """The last part of a second is never judged, and is no gap."""
        if end_s - self._through_s < 1:
            return self._found
        return [*self._found, (self._through_s, end_s)]


def merge(spans: Iterable[Span], closer_than_s: float) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start - merged[-1][1] < closer_than_s:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def split(spans: Iterable[Span]) -> list[Span]:
    return [
        (start + piece * LONGEST_S, min(start + (piece + 1) * LONGEST_S, end))
        for start, end in spans
        for piece in range(math.ceil((end - start) / LONGEST_S))
    ]


def score(
    alarms: Sequence[Span],
    seizures: Sequence[Span],
    duration_s: float,
    *,
    horizon_s: float | None = None,
    gaps: Sequence[Span] = (),
    scored_s: float | None = None,
) -> DetectorResult:
    """Score detections; or, with `horizon_s`, warnings that must come before onset.

    A warning that only starts during a seizure is neither a prediction nor false. `gaps`, in order,
    are where there was no signal: the clock says what is near what, but only signal has length.
    """
    duration_s = max(duration_s, 1.0)
    alarms = [(min(start, duration_s - 1), min(end, duration_s)) for start, end in alarms]
    alarms = [(start, max(end, start + 1)) for start, end in alarms]
    seizures = merge(((onset, max(offset, onset + 1)) for onset, offset in seizures), MERGE_S)
    in_signal = partial(_without_gaps, gaps=gaps, duration_s=duration_s)
    ((_, recorded_s),) = in_signal([(0.0, duration_s)])
    # An alarm that came just after the signal stopped is about the last second of it.
    events = [(min(start, end - 1), end) for start, end in in_signal(merge(alarms, MERGE_S))]
    before_s = BEFORE_S if horizon_s is None else horizon_s
    near = [(onset - before_s, offset + AFTER_S) for onset, offset in seizures]
    pieces = split(seizures) if horizon_s is None else seizures
    windows = [(on - before_s, off + AFTER_S if horizon_s is None else on) for on, off in pieces]
    delays: list[float | None] = []
    for (onset, _), (first, last) in zip(pieces, windows, strict=True):
        raised = [start for start, _ in alarms if first <= start < last]
        is_onset = any(onset == start for start, _ in seizures)
        delays.append(min(raised) - onset if raised and is_onset else None)
    near, windows = in_signal(near), in_signal(windows)
    return DetectorResult(
        recorded_s,
        recorded_s if scored_s is None else min(scored_s, recorded_s),
        sum(end - start for start, end in in_signal(merge(alarms, 0.0))),
        sum(not _touches(piece, near) for piece in split(events)),
        tuple(_touches(window, events) for window in windows),
        tuple(delay for delay in delays if delay is not None),
        tuple(_chance(events, last - first, recorded_s) for first, last in windows),
        tuple(pieces),
        tuple(delays),
    )


def summarise(outcomes: Sequence[DetectorResult]) -> Summary:
    recorded_s = max(sum(outcome.recorded_s for outcome in outcomes), 1.0)
    hits = [hit for outcome in outcomes for hit in outcome.hits]
    delays = [delay for outcome in outcomes for delay in outcome.delays_s]
    chances = [chance for outcome in outcomes for chance in outcome.chances]
    false, days = sum(outcome.false_alarms for outcome in outcomes), recorded_s / _DAY_S
    fewest = float(chi2.ppf(0.025, 2 * false)) / 2 if false else 0.0
    return Summary(
        hours=recorded_s / 3600,
        scored_fraction=sum(outcome.scored_s for outcome in outcomes) / recorded_s,
        warning_fraction=sum(outcome.warned_s for outcome in outcomes) / recorded_s,
        seizures=len(hits),
        hits=sum(hits),
        sensitivity_interval=clopper_pearson(sum(hits), len(hits)) if hits else None,
        median_delay_s=statistics.median(delays) if delays else None,
        false_alarms=false,
        false_alarms_per_day=false / days,
        false_alarms_per_day_interval=(
            fewest / days,
            float(chi2.ppf(0.975, 2 * false + 2)) / 2 / days,
        ),
        p_value=_at_least(sum(hits), chances) if hits else None,
        hits_by_chance=sum(chances),
    )


def _without_gaps(spans: Sequence[Span], gaps: Sequence[Span], duration_s: float) -> list[Span]:
    """The same spans, on a clock that stands still in each gap and outside the recording."""
    edges_s = np.clip([0.0, *(edge for gap in gaps for edge in gap), duration_s], 0.0, duration_s)
    lengths_s = np.diff(edges_s)
    lengths_s[1::2] = 0.0
    moved = np.interp(np.reshape(spans, (-1, 2)), edges_s, [0.0, *np.cumsum(lengths_s)])
    return [(start, end) for start, end in moved.round(6).tolist()]


def _touches(span: Span, others: Sequence[Span]) -> bool:
    return any(max(start, span[0]) < min(end, span[1]) for start, end in others)


def _chance(events: list[Span], window_s: float, duration_s: float) -> float:
    """The share of circular shifts at which some alarm touches a window of this length."""
    if not events or window_s <= 0:
        return 0.0
    starts = [start for start, _ in events[1:]] + [events[0][0] + duration_s]
    gaps = [start - end for start, (_, end) in zip(starts, events, strict=True)]
    return 1.0 - sum(max(gap - window_s, 0.0) for gap in gaps) / duration_s


def _at_least(hits: int, chances: Sequence[float]) -> float:
    """The tail of the Poisson binomial distribution."""
    probabilities = np.ones(1)
    for chance in chances:
        probabilities = np.convolve(probabilities, [1.0 - chance, chance])
    return min(1.0, float(probabilities[hits:].sum()))


def clopper_pearson(hits: int, total: int) -> Span:
    low = float(beta.ppf(0.025, hits, total - hits + 1)) if hits else 0.0
    return low, float(beta.ppf(0.975, hits + 1, total - hits)) if hits < total else 1.0
