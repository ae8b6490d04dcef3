"""The channels beside the ECG, drawn under the heart rate of an event or of the timeline."""

import math

import numpy as np

from emuwatch.messages.channels import ChannelName
from emuwatch.review.report.content import Array, Content, Overview, Signals
from emuwatch.review.report.svg import Drawing, Scale, thinned

HEIGHT = 46.0
"""Of one channel's row."""

_MOST_POINTS = 1500
_BREATH_S = 10.0
"""Long enough to hold a whole breath."""
_LEAST_RANGE = {ChannelName.SPO2: (80.0, 100.0), ChannelName.BELT: (0.0, 30.0)}
"""Of a reading's scale, so that a small change looks small."""


def scale_of(name: ChannelName, overviews: list[Overview], top: float) -> Scale:
    values = np.concatenate([[*each.low, *each.high] for each in overviews])
    known = np.append(values[np.isfinite(values)], _LEAST_RANGE.get(name, (0.0, 1.0)))
    low, high = math.floor(known.min() / 10) * 10, math.ceil(known.max() / 10) * 10
    return Scale(low, high, top + HEIGHT, top + 6)


def draw_values(drawing: Drawing, overview: Overview, x: Scale, y: Scale) -> None:
    """Each step's range, and a line through the means."""
    step_s = overview.step_s
    starts_s = overview.start_s + step_s * np.arange(len(overview.mean))
    width = (x.last - x.first) * step_s / (x.high - x.low)
    drawing.bars(x.all(starts_s), y.all(overview.high), y.all(overview.low), "range", width)
    drawing.line(x.all(starts_s + step_s / 2), y.all(overview.mean), "mean")


def draw_readings(
    drawing: Drawing, name: ChannelName, overview: Overview, x: Scale, y: Scale, duration_s: float
) -> None:
    _frame(drawing, name.declared.reading, name.declared.reading_unit, x, y)
    _unwatched(drawing, overview, x, y, duration_s)
    for value, lower in ((y.low, 0), ((y.low + y.high) / 2, 3), (y.high, 6)):
        drawing.rule(x.first, y(value), x.last, y(value), "grid")
        drawing.text(x.first - 5, y(value) + lower, f"{value:.0f}", "end quiet")
    draw_values(drawing, overview, x, y)


def draw_around_event(
    drawing: Drawing, content: Content, name: ChannelName, x: Scale, top: float
) -> None:
    """A belt shows its own trace, and any other channel its readings."""
    overview = content.signals.readings(name, x.low, x.high, math.ceil(x.high - x.low) + 1)
    y = scale_of(name, [overview], top)
    if name is ChannelName.BELT:
        _frame(drawing, "Belt", "dots: each breath", x, y)
        _unwatched(drawing, overview, x, y, content.duration_s)
        _belt(drawing, content.signals, x, y)
        return
    draw_readings(drawing, name, overview, x, y, content.duration_s)
    if np.isfinite(overview.low).any():
        lowest = f"lowest {np.nanmin(overview.low):.0f}{name.declared.reading_unit}"
        drawing.text(x.last + 6, y.last + 10, lowest, "quiet")


def _frame(drawing: Drawing, title: str, unit: str, x: Scale, y: Scale) -> None:
    drawing.text(0, y.last + 10, title, "strong")
    drawing.text(0, y.last + 22, unit, "quiet")
    drawing.box(x.first, y.last, x.last, y.first, "frame")


def _unwatched(drawing: Drawing, overview: Overview, x: Scale, y: Scale, duration_s: float) -> None:
    """Each step's share in which the sensor could not be believed hangs from the top."""
    step_s = overview.step_s
    starts_s = overview.start_s + step_s * np.arange(len(overview.mean))
    due_s = np.minimum(starts_s + step_s, duration_s) - np.maximum(starts_s, 0)
    lost = Scale(0, step_s, y.last, y.first).all(np.floor(due_s) - overview.monitored_s)
    width = (x.last - x.first) * step_s / (x.high - x.low)
    drawing.bars(x.all(starts_s), np.full(len(lost), y.last), lost, "unbelieved", width)
    if not overview.monitored_s.any():
        middle = (y.first + y.last) / 2 + 3
        drawing.text((x.first + x.last) / 2, middle, "Not watched here", "middle absent")


def _belt(drawing: Drawing, signals: Signals, x: Scale, frame: Scale) -> None:
    runs = signals.runs(ChannelName.BELT, x.low, x.high)
    if not any(np.isfinite(run.values).any() for run in runs):
        return
    time_s = np.concatenate(
        [run.offset_s + np.arange(len(run.values)) / run.sampling_frequency for run in runs]
    )
    values = np.concatenate([run.values for run in runs]).astype(np.float64)
    y = Scale(*_usual_range(time_s, values), frame.first - 1, frame.last + 5)
    longest = x(x.low + 4) - x.first
    drawing.line(*thinned(x.all(time_s), y.all(values), _MOST_POINTS), "belt", longest)
    breaths_s = signals.breath_times_s(x.low, x.high)
    drawing.dots(x.all(breaths_s), np.full(len(breaths_s), frame.last + 2.5), "breaths")


def _usual_range(time_s: Array, values: Array) -> tuple[float, float]:
    """That of the breaths, which a convulsion's shaking would dwarf, and an apnoea has none of."""
    known = np.isfinite(values)
    firsts = np.flatnonzero(np.diff(time_s[known] // _BREATH_S, prepend=-np.inf))
    lows = np.minimum.reduceat(values[known], firsts)
    highs = np.maximum.reduceat(values[known], firsts)
    low, high = float(np.percentile(lows, 25)), float(np.percentile(highs, 75))
    margin = (high - low) / 4 or 1.0
    return low - margin, high + margin
