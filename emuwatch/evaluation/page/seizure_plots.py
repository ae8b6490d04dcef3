"""Around one seizure: the heart rate, each model's statistics, the alarms, and Lorenz plots."""

import math
from collections.abc import Mapping

import numpy as np
from markupsafe import Markup

from emuwatch.detectors.detector import STALE_S
from emuwatch.evaluation.cross_validation import RecordingResult
from emuwatch.evaluation.examples import Floats
from emuwatch.evaluation.page.axes import Axis, draw_axes, say_absent
from emuwatch.evaluation.scoring import Span
from emuwatch.evaluation.traces import AFTER_S, BEFORE_S, Traces
from emuwatch.review.report.content import ScoreSeries
from emuwatch.review.report.svg import WIDTH, Drawing, Scale, thinned

LORENZ_BEATS = 100
_LEAST_PAIRS = 10
_LONGEST_S = 1800.0
_LEFT, _RIGHT = 132.0, WIDTH - 14
_ROW, _ALARM_ROW = 66.0, 12.0
_SIDE = 132.0
_MOST_POINTS = 500
_LONGEST_NAME = 26
_TITLES = {"q": "Q", "t2": "T²", "decision": "SVM decision"}


def draw_course(
    result: RecordingResult, traces: Traces, seizure: Span, styles: Mapping[str, str]
) -> Markup:
    drawing, (onset_s, offset_s) = Drawing(), seizure
    x = Scale(onset_s - BEFORE_S, min(offset_s + AFTER_S, onset_s + _LONGEST_S), _LEFT, _RIGHT)
    scores = {
        statistic: {name: own[statistic] for name, own in traces.scores.items() if statistic in own}
        for statistic in _TITLES
    }
    scores = {statistic: series for statistic, series in scores.items() if series}
    names = [name for name in styles if name in result.alarms]
    alarms_top = 4 + _ROW * (1 + len(scores))
    bottom = alarms_top + _ALARM_ROW * len(names)
    for spans, style in ((result.gaps, "stripe"), (result.case.seizures, "seizure-span")):
        _draw_spans(drawing, list(spans), x, 4, bottom, style)
    minutes = range(-int(BEFORE_S) // 60, int(x.high - onset_s) // 60 + 1, 5)
    across = Axis(x, {onset_s + 60 * minute: "" for minute in minutes})
    _draw_rate(drawing, traces.beats, across, 4)
    for row, (statistic, series) in enumerate(scores.items(), 1):
        _draw_statistic(drawing, statistic, series, styles, across, 4 + _ROW * row)
    for row, name in enumerate(names):
        top = alarms_top + _ALARM_ROW * row
        short = name if len(name) <= _LONGEST_NAME else f"{name[:10]}…{name[-15:]}"
        drawing.text(_LEFT - 4, top + 8, short, f"end named {styles[name]}")
        drawing.rule(_LEFT, top + 5, _RIGHT, top + 5, "grid")
        _draw_spans(drawing, result.alarms[name], x, top + 1, top + 9, f"on {styles[name]}")
    for minute in minutes:
        label = f"{minute:+} min" if minute else "onset"
        drawing.text(x(onset_s + 60 * minute), bottom + 12, label, "middle quiet")
    return drawing.finished(bottom + 16, "Heart rate, Q, T², SVM decision and alarms")


def _draw_spans(
    drawing: Drawing, spans: list[Span], x: Scale, top: float, bottom: float, style: str
) -> None:
    for start_s, end_s in spans:
        if start_s < x.high and end_s >= x.low:
            drawing.box(x(start_s), top, max(x(end_s), x(start_s) + 1), bottom, style)


def _draw_rate(drawing: Drawing, beats: Floats, across: Axis, top: float) -> None:
    x = across.scale
    time_s, _, bpm = beats[(beats[:, 0] >= x.low) & (beats[:, 0] <= x.high)].T
    y = Scale.for_heart_rate(bpm, top + _ROW - 12, top)
    draw_axes(drawing, across, Axis(y, {rate: f"{rate:.0f}" for rate in (y.low, y.high)}))
    drawing.text(0, top + 27, "Heart rate, bpm", "strong")
    known = np.isfinite(bpm)
    points = thinned(x.all(time_s[known]), y.all(bpm[known]), _MOST_POINTS)
    drawing.line(*points, "score", x(x.low + STALE_S) - _LEFT)
    if not known.any():
        say_absent(drawing, x, y, "No heart rate here")


def _draw_statistic(
    drawing: Drawing,
    statistic: str,
    series: Mapping[str, ScoreSeries],
    styles: Mapping[str, str],
    across: Axis,
    top: float,
) -> None:
    """Against each model's own limit, so that one line is the limit of them all."""
    x, is_ratio, lines = across.scale, statistic != "decision", {}
    for name, whole in series.items():
        shown = (whole.time_s >= x.low) & (whole.time_s <= x.high)
        time_s, value, limit = (column[shown] for column in whole)
        lines[name] = (
            time_s,
            np.log10(np.maximum(value / limit, 0.01)) if is_ratio else value - limit,
        )
    values = np.concatenate([margin for _, margin in lines.values()])
    reach = math.ceil(np.abs(values).max(initial=1))
    y = Scale(-reach, reach, top + _ROW - 12, top)
    ends = {float(end): f"{10.0**end:g}x" if is_ratio else f"{end:+}" for end in (-reach, reach)}
    draw_axes(drawing, across, Axis(y, ends | {0.0: "limit"}))
    drawing.text(0, top + 27, _TITLES[statistic], "strong")
    drawing.line(x.all([x.low, x.high]), y.all([0, 0]), "limit")
    longest = x(x.low + STALE_S) - _LEFT
    for name, (time_s, margin) in lines.items():
        drawing.line(x.all(time_s), y.all(margin), f"trace {styles[name]}", longest)
    if not len(values):
        say_absent(drawing, x, y, "No score here")


def lorenz_pairs(beats: Floats, from_s: float, to_s: float) -> Floats:
    """Each normal interval of that time beside the next, in ms, where nothing came between."""
    time_s, rr_ms, _ = beats[(beats[:, 0] > from_s) & (beats[:, 0] <= to_s)].T
    neighbours = np.isfinite(rr_ms[:-1]) & (np.abs(np.diff(time_s) * 1000 - rr_ms[1:]) < 1)
    return np.column_stack([rr_ms[:-1][neighbours], rr_ms[1:][neighbours]])


def draw_lorenz(traces: Traces, seizure: Span) -> Markup:
    drawing, (onset_s, offset_s) = Drawing(), seizure
    ends_s = {"15 min before": onset_s - 900, "5 min before": onset_s - 300, "Up to onset": onset_s}
    plots = {
        title: lorenz_pairs(traces.beats, end_s - 180, end_s)[-LORENZ_BEATS:]
        for title, end_s in ends_s.items()
    }
    last_s = min(max(offset_s, onset_s + 60), onset_s + 180)
    plots["From onset"] = lorenz_pairs(traces.beats, onset_s, last_s)[:LORENZ_BEATS]
    every = np.concatenate(list(plots.values()))
    low = math.floor(every.min(initial=700) / 100) * 100
    high = math.ceil(every.max(initial=800) / 100) * 100
    ticks = {float(ms): f"{ms:.0f}" for ms in (low, (low + high) / 2, high)}
    y = Scale(low, high, 18 + _SIDE, 18)
    for column, (title, pairs) in enumerate(plots.items()):
        left = 34 + column * WIDTH / len(plots)
        x = Scale(low, high, left, left + _SIDE)
        draw_axes(drawing, Axis(x, ticks), Axis(y, ticks, title))
        if len(pairs) < _LEAST_PAIRS:
            say_absent(drawing, x, y, "Too few clean beats")
            continue
        drawing.rule(x.first, y.first, x.last, y.last, "grid")
        drawing.dots(x.all(pairs[:, 0]), y.all(pairs[:, 1]), "pairs")
        if (width := np.diff(pairs).std()) > 1e-6:
            drawing.text(x.last, 12, f"CSI {pairs.sum(axis=1).std() / width:.1f}", "end quiet")
    return drawing.finished(_SIDE + 34, "Lorenz plots before and during the seizure")
