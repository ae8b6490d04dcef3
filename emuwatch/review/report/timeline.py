"""The whole stay at a glance: heart, breathing, signal, seizures and alarms, a day to a panel."""

import math

import numpy as np
from markupsafe import Markup

from emuwatch.hrv.pauses import Pause
from emuwatch.messages.channels import ChannelName
from emuwatch.messages.kinds import CLINICAL
from emuwatch.review.report import channel_plots
from emuwatch.review.report.content import Content, Overview
from emuwatch.review.report.events import KINDS, ReportedEvent, name_of
from emuwatch.review.report.svg import WIDTH, Drawing, Scale

MOST_PANELS = 14

_DAY_S = 86_400.0
_LEFT, _RIGHT = 116.0, WIDTH - 14
_TOP = 20.0
_LANE = 13.0
_POINTS = 600
_NAMES = {
    "confirmed": "Confirmed seizure",
    "no_beat": "No beat for over 3 s",
    "pause": "Paused",
    "standby": "Standby",
}
_Row = tuple[ChannelName, Overview, Scale]


def draw_timeline(
    content: Content, events: list[ReportedEvent], pauses: list[Pause]
) -> list[Markup]:
    span_s = max(content.duration_s, 1.0)
    if span_s > 1.5 * _DAY_S:
        span_s = _DAY_S * math.ceil(span_s / _DAY_S / MOST_PANELS)
    starts_s = [n * span_s for n in range(max(1, math.ceil(content.duration_s / span_s)))]
    overviews = [content.signals.overview(from_s, from_s + span_s, _POINTS) for from_s in starts_s]
    every_bpm = np.concatenate([[*each.low, *each.high] for each in overviews])
    y = Scale.for_heart_rate(every_bpm, _TOP + (100 if len(starts_s) == 1 else 60), _TOP)
    rows: list[list[_Row]] = [[] for _ in starts_s]
    for number, name in enumerate(content.channels):
        readings = [content.signals.readings(name, s, s + span_s, _POINTS) for s in starts_s]
        top = y.first + 4 + _LANE + channel_plots.HEIGHT * number
        scale = channel_plots.scale_of(name, readings, top)
        for own, overview in zip(rows, readings, strict=True):
            own.append((name, overview, scale))
    xs = [Scale(from_s, from_s + span_s, _LEFT, _RIGHT) for from_s in starts_s]
    return [
        _panel(content, events, pauses, overview, own, x, y)
        for x, overview, own in zip(xs, overviews, rows, strict=True)
    ]


def _panel(
    content: Content,
    events: list[ReportedEvent],
    pauses: list[Pause],
    overview: Overview,
    rows: list[_Row],
    x: Scale,
    y: Scale,
) -> Markup:
    drawing = Drawing()
    lanes = _lanes(content, pauses, x)
    lanes_top = y.first + 4 + channel_plots.HEIGHT * len(rows)
    bottom = lanes_top + _LANE * (1 + len(lanes))
    for at_s, label in content.clock.ticks(x.low, x.high, 12):
        drawing.rule(x(at_s), _TOP, x(at_s), bottom + 3, "grid")
        drawing.text(x(at_s), bottom + 13, label, "middle quiet")
    elapsed = "elapsed" if x.high - x.low <= 360 else "elapsed, h:mm"
    drawing.text(0, bottom + 13, content.clock.day(x.low) or elapsed, "quiet")
    step = 25 if (y.high - y.low) / (y.first - y.last) < 1.6 else 50
    for bpm in range(math.ceil(y.low / step) * step, int(y.high) + 1, step):
        drawing.rule(_LEFT, y(bpm), _RIGHT, y(bpm), "grid")
        drawing.text(_LEFT - 5, y(bpm) + 3, str(bpm), "end quiet")
    drawing.text(0, _TOP + 10, "Heart rate", "strong")
    drawing.text(0, _TOP + 22, "bpm", "quiet")
    drawing.box(_LEFT, _TOP, _RIGHT, y.first, "frame")
    _signal(drawing, content, overview, x, y)
    for channel, readings, scale in rows:
        channel_plots.draw_readings(drawing, channel, readings, x, scale, content.duration_s)
    for number, (name, style, spans) in enumerate(lanes, start=1):
        top = lanes_top + _LANE * number
        drawing.text(0, top + 9.5, name)
        drawing.rule(_LEFT, top + _LANE, _RIGHT, top + _LANE, "grid")
        marked = np.zeros(int(WIDTH), bool)
        for first, last in x.all(spans).astype(int).tolist():
            marked[first : max(last, first + 2)] = True
        across = np.flatnonzero(marked).astype(np.float64)
        drawing.bars(across, across * 0 + top + 2, across * 0 + top + _LANE - 2, style, 1.0)
    _numbers(drawing, events, x)
    return drawing.finished(bottom + 18, f"Timeline from {content.clock.moment(x.low)}")


def _signal(drawing: Drawing, content: Content, overview: Overview, x: Scale, y: Scale) -> None:
    """The heart rate, and under it each step's shares of monitored, unusable and no signal."""
    step_s = overview.step_s
    starts_s = overview.start_s + step_s * np.arange(len(overview.mean))
    across, width = x.all(starts_s), (_RIGHT - _LEFT) * step_s / (x.high - x.low)
    channel_plots.draw_values(drawing, overview, x, y)
    if np.isnan(overview.mean).all():
        middle = (y.first + y.last) / 2
        drawing.text((_LEFT + _RIGHT) / 2, middle, "No heart rate", "middle absent")
    top = y.first + 5
    drawing.text(0, top + 8.5, "ECG signal" if content.channels else "Signal")
    due_s = np.minimum(starts_s + step_s, content.duration_s) - np.maximum(starts_s, 0)
    due_s = np.where(due_s > 0, due_s, np.nan)
    height = Scale(0, 1, top + _LANE - 2, top)
    monitored = height.all(overview.monitored_s / due_s)
    present = height.all((overview.monitored_s + overview.unusable_s) / due_s)
    drawing.bars(across, monitored, across * 0 + height.first, "monitored", width)
    drawing.bars(across, present, monitored, "unusable", width)
    drawing.box(_LEFT, top, x(content.duration_s), height.first, "frame")


def _lanes(
    content: Content, pauses: list[Pause], x: Scale
) -> list[tuple[str, str, list[tuple[float, float]]]]:
    """Seizures, the heart's pauses, each kind of alarm and each hold: those that the panel has."""
    found = {"confirmed": [(s.onset_s, s.onset_s + (s.duration_s or 0)) for s in content.seizures]}
    found["no_beat"] = [(pause.from_s, pause.to_s) for pause in pauses]
    found |= {kind: [] for kind in KINDS}
    for alarm in content.alarms:
        if not alarm.quiet:
            ended_s = content.duration_s if alarm.ended_s is None else alarm.ended_s
            found.setdefault(alarm.group, []).append((alarm.onset_s, ended_s))
    for hold in content.holds:
        found.setdefault(hold.kind, []).append((hold.from_s, hold.until_s))
    styles = {"confirmed": "ink"} | dict.fromkeys(("seizure_risk", "pause", "standby"), "advisory")
    styles |= dict.fromkeys(("marked", "no_beat", *CLINICAL), "clinical")
    lanes = []
    for kind, spans in found.items():
        if spans := [span for span in spans if span[0] <= x.high and span[1] >= x.low]:
            lanes.append((_NAMES.get(kind, name_of(kind)), styles.get(kind, "unusable"), spans))
    return lanes


def _numbers(drawing: Drawing, events: list[ReportedEvent], x: Scale) -> None:
    """Link to each plotted event. A number that would overlap the one before is left out."""
    taken = -math.inf
    for event in events:
        if event.alarm and event.alarm.quiet:
            continue
        if event.number is not None and x.low <= max(event.onset_s, 0) < x.high:
            at, mark = x(event.onset_s), Drawing()
            mark.path(f"M{at:.1f} {_TOP}l-3-6h6z", "ink")
            if at - taken >= 18:
                mark.text(at, _TOP - 9, str(event.number), "middle strong")
                taken = at
            drawing.link(f"event-{event.number}", mark)
