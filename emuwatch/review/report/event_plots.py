"""One event's plots: heart rate, breathing, each detector against its limit, and strips of ECG."""

from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
from markupsafe import Markup

from emuwatch.hrv.pauses import SHORTEST_S, Pause
from emuwatch.hrv.response import Response, longest_pause_s, pause_span
from emuwatch.messages.channels import ChannelName
from emuwatch.messages.detectors import DETECTORS, PAGING_DETECTOR
from emuwatch.messages.kinds import AlarmKind, Concern, kinds_about
from emuwatch.review.report import channel_plots
from emuwatch.review.report.content import Content, ScoreSeries
from emuwatch.review.report.ecg_strip import STRIP_S, choose_gain, cut, draw_strip
from emuwatch.review.report.events import BREATHING, MARKERS, SEIZURE_LIKE, ReportedEvent
from emuwatch.review.report.svg import WIDTH, Drawing, Scale, thinned

_BEFORE_S, _AFTER_S, _LONGEST_S = 150.0, 120.0, 1020.0
_LEFT, _RIGHT = 132.0, WIDTH - 92
_TOP, _RATE_BOTTOM = 16.0, 126.0
_ROW = 27.0
_MOST_POINTS = 1000
_SEARCHED_S = 86_400.0
_STATISTICS = {
    "surge_bpm": "surge, bpm",
    "plateau_percent": "plateau, %",
    "convulsion_s": "convulsion, s",
    "csi_50": "CSI-50",
    "modified_csi_100": "mod. CSI-100",
    "modified_csi_slope_100": "mod. CSI by slope",
    "t2": "T²",
    "q": "Q",
    "self_entropy": "self entropy",
}


@dataclass(frozen=True)
class Plots:
    trends: Markup
    strips: list[Markup]
    cut_short: bool
    """Whether the event goes on past the end of the plot."""
    longest_pause_s: float | None
    around_worst: bool
    """Whether the event is so long that its worst moment is plotted, and not its start."""


def draw_event(content: Content, event: ReportedEvent, response: Response) -> Plots:
    last_s = _last_s(content, event)
    from_s = max(event.onset_s - _BEFORE_S, min(event.onset_s, 0.0) - 5)
    to_s = min(last_s + _AFTER_S, event.onset_s + _LONGEST_S)
    worst_s = _worst_s(content, event)
    around_worst = False
    if worst_s is not None and last_s > to_s:
        around_worst = True
        from_s, to_s = worst_s - 2 * _BEFORE_S, worst_s + 2 * _AFTER_S
    signals = content.signals
    moments = _moments(content, event, response, worst_s) if content.has_ecg else []
    if around_worst:
        moments = [(at_s, what) for at_s, what in moments if from_s <= at_s <= to_s]
    traces = [cut(signals.ecg(at_s, at_s + STRIP_S), at_s) for at_s, _ in moments]
    gain = choose_gain(traces)
    strips = [
        draw_strip(
            trace,
            signals.beat_times_s(at_s, at_s + STRIP_S),
            at_s,
            gain,
            f"{letter}  {what}, from {content.clock.time(at_s)}",
        )
        for letter, (at_s, what), trace in zip(ascii_uppercase, moments, traces, strict=False)
    ]
    x = Scale(from_s, to_s, _LEFT, _RIGHT)
    trends = _trends(content, event, x, [at_s for at_s, _ in moments])
    pause_s = _longest_pause_s(content, event, to_s)
    return Plots(trends, strips, last_s > to_s, pause_s, around_worst)


def _last_s(content: Content, event: ReportedEvent) -> float:
    if event.kind in BREATHING and event.alarms[0].ended_s is None:
        return max(content.duration_s, event.end_s)
    return max([event.end_s, *(alarm.raised_s for alarm in event.alarms)])


def _worst_s(content: Content, event: ReportedEvent) -> float | None:
    """When the saturation was lowest in a desaturation, or the longest apnoea ended."""
    if event.kind not in BREATHING:
        return None
    from_s, to_s = event.onset_s, min(_last_s(content, event), event.onset_s + _SEARCHED_S) + 1
    name = ChannelName.BELT if event.kind == AlarmKind.APNOEA else ChannelName.SPO2
    steps = content.signals.readings(name, from_s, to_s, 3000)
    edges_s = steps.start_s + steps.step_s * np.arange(len(steps.low) + 1)
    if name is ChannelName.SPO2:
        return float(edges_s[np.nanargmin(steps.low)]) if np.isfinite(steps.low).any() else None
    breaths_s = np.array([from_s, *content.signals.breath_times_s(from_s, to_s), to_s])
    watched_s = np.interp(breaths_s, edges_s, np.append(0, steps.monitored_s.cumsum()))
    return float(breaths_s[np.diff(watched_s).argmax() + 1])


def _longest_pause_s(content: Content, event: ReportedEvent, to_s: float) -> float | None:
    """Of an asystole or a bradycardia itself, whatever came just after."""
    if event.kind not in ("asystole", "bradycardia"):
        return None
    from_s, to_s = event.onset_s - 1, min(event.end_s + 1, to_s)
    found_s = longest_pause_s(content.signals.heart(from_s - 1, to_s), from_s, to_s)
    return found_s if event.kind == "bradycardia" or (found_s or 0) > SHORTEST_S else None


def _moments(
    content: Content, event: ReportedEvent, response: Response, worst_s: float | None
) -> list[tuple[float, str]]:
    """Where each strip starts, and what it shows."""
    onset_s, alarm = event.onset_s, event.alarm
    wanted = [(onset_s - 60, "Before")]
    if event.kind in (*SEIZURE_LIKE, "tachycardia"):
        wanted.append((alarm.raised_s - 6, "At the alarm") if alarm else (onset_s, "At onset"))
        if response.peak_after_s is not None:
            wanted.append((onset_s + response.peak_after_s - 6, "At the highest rate"))
        if pauses := content.signals.pauses(*pause_span(onset_s, event.end_s)):
            longest = max(pauses, key=lambda pause: pause.length_s)
            wanted.insert(0, (longest.from_s - 2, "As the heart pauses"))
            if longest.length_s > STRIP_S - 3:
                last_s = max(longest.to_s - STRIP_S + 2, longest.from_s - 2 + STRIP_S)
                wanted[1] = (last_s, "As the pause ends")  # for "Before", so that it fits a page
    elif worst_s is not None:
        wanted.append((worst_s - STRIP_S + 1, "At the worst"))
    else:
        wanted.append((onset_s - 2, "At onset"))
        if event.kind in kinds_about(Concern.HEART):
            last = "Later" if alarm and alarm.ended_s is None else "At the end"
            wanted.append((max(event.end_s - 4, onset_s - 2 + STRIP_S), last))
    moments: list[tuple[float, str]] = []
    for at_s, what in wanted:
        at_s = float(int(max(0.0, min(at_s, content.duration_s - STRIP_S))))
        if what == "Before" and at_s + STRIP_S > onset_s:
            continue
        if all(abs(at_s - other_s) >= STRIP_S - 1 for other_s, _ in moments):
            moments.append((at_s, what))
    return sorted(moments)


def _trends(content: Content, event: ReportedEvent, x: Scale, strips_s: list[float]) -> Markup:
    drawing = Drawing()
    scores = content.signals.scores(x.low, x.high)
    detectors = content.detectors
    if not (content.advisories or event.kind in kinds_about(Concern.ADVISORY)):
        scores = {key: series for key, series in scores.items() if key[0] == PAGING_DETECTOR}
        detectors = tuple(name for name in detectors if name == PAGING_DETECTOR)
    silent = [name for name in detectors if all(name != key[0] for key in scores)]
    rows = sorted([*scores, *((name, "") for name in silent)], key=_row_order)
    if event.kind in ("lead_off", "poor_signal", "sensor_off", *BREATHING):
        rows = []
    scores_top = _RATE_BOTTOM + 4 + channel_plots.HEIGHT * len(content.channels)
    bottom = scores_top + _ROW * len(rows)
    end = max(x(event.end_s), x(event.onset_s) + 1)
    timed = event.seizure and event.seizure.duration_s is not None
    drawing.box(x(event.onset_s), _TOP, end, bottom, "seizure-span" if timed else "span")
    for at_s, label in content.clock.ticks(max(x.low, 0), min(x.high, content.duration_s), 8):
        drawing.rule(x(at_s), _TOP, x(at_s), bottom + 3, "grid")
        seconds = ":00" if label.count(":") == 1 else ""
        drawing.text(x(at_s), bottom + 13, label + seconds, "middle quiet")
    _heart_rate(drawing, content, x)
    for number, name in enumerate(content.channels):
        top = _RATE_BOTTOM + channel_plots.HEIGHT * number
        channel_plots.draw_around_event(drawing, content, name, x, top)
    for number, key in enumerate(rows):
        top = scores_top + _ROW * number
        if not number % 2:
            drawing.box(0, top, WIDTH, top + _ROW, "stripe")
        if not number or rows[number - 1][0] != key[0]:
            drawing.text(0, top + 17, key[0], "strong")
        drawing.text(_LEFT - 6, top + 17, _STATISTICS.get(key[1], key[1]), "end quiet")
        if key in scores:
            _score(drawing, scores[key], x, top)
        else:
            drawing.text((_LEFT + _RIGHT) / 2, top + 17, "no score here", "middle absent")
    for number, alarm in enumerate(a for a in event.alarms if x.low <= a.raised_s <= x.high):
        drawing.rule(x(alarm.raised_s), _TOP - 3, x(alarm.raised_s), bottom, "raised")
        if not number:
            word = "marked" if alarm.by_staff else MARKERS.get(alarm.kind, "alarm")
            drawing.text(x(alarm.raised_s), _TOP - 6, word, "middle alarm-word")
    for letter, at_s in zip(ascii_uppercase, strips_s, strict=False):
        drawing.box(x(at_s), _RATE_BOTTOM - 2, x(at_s + STRIP_S), _RATE_BOTTOM, "ink")
        drawing.text(x(at_s + STRIP_S / 2), _RATE_BOTTOM - 5, letter, "middle strong")
    return drawing.finished(bottom + 18, "Heart rate and detector scores around the event")


def _row_order(key: tuple[str, str]) -> tuple[int, int]:
    return [*DETECTORS, key[0]].index(key[0]), [*_STATISTICS, key[1]].index(key[1])


def _heart_rate(drawing: Drawing, content: Content, x: Scale) -> None:
    rate = content.signals.heart_rate(x.low, x.high)
    beats_s = content.signals.beat_times_s(x.low, x.high)
    beat_bpm = 60 / np.maximum(np.diff(beats_s), 0.01)
    pauses = content.signals.pauses(x.low, x.high)
    y = Scale.for_heart_rate(np.append(rate.value, [p.bpm for p in pauses]), _RATE_BOTTOM, _TOP)
    step = 20 if y.high - y.low <= 140 else 40
    for bpm in range(-int(-y.low // step) * step, int(y.high) + 1, step):
        drawing.rule(_LEFT, y(bpm), _RIGHT, y(bpm), "grid")
        drawing.text(_LEFT - 6, y(bpm) + 3, str(bpm), "end quiet")
    drawing.box(_LEFT, _TOP, _RIGHT, _RATE_BOTTOM, "frame")
    drawing.text(0, _TOP + 10, "Heart rate", "strong")
    drawing.text(0, _TOP + 22, "bpm", "quiet")
    drawing.text(_RIGHT + 6, _TOP + 10, "line: 6 s median", "quiet")
    drawing.text(_RIGHT + 6, _TOP + 22, "dots: each beat", "quiet")
    drawing.dots(*thinned(x.all(beats_s[1:]), y.all(beat_bpm), _MOST_POINTS), "beats")
    drawing.line(x.all(rate.time_s), y.all(rate.value), "rate", x(x.low + 4) - _LEFT)
    _pauses(drawing, pauses, x, y)
    if not len(rate.time_s):
        middle = (_TOP + _RATE_BOTTOM) / 2
        drawing.text((_LEFT + _RIGHT) / 2, middle, "No heart rate here", "middle absent")


def _pauses(drawing: Drawing, pauses: list[Pause], x: Scale, y: Scale) -> None:
    """Each is a band, with a line at its own rate. The longest is named."""
    for pause in pauses:
        drawing.box(x(pause.from_s), _TOP, x(pause.to_s), _RATE_BOTTOM, "heart-pause")
        drawing.rule(x(pause.from_s), y(pause.bpm), x(pause.to_s), y(pause.bpm), "no-beat")
    if longest := max(pauses, key=lambda pause: pause.length_s, default=None):
        words = f"no beat for {longest.length_s:.1f} s"
        drawing.text(min(x(longest.to_s) + 3, _RIGHT - 90), _RATE_BOTTOM - 17, words, "alarm-word")


def _score(drawing: Drawing, series: ScoreSeries, x: Scale, top: float) -> None:
    time_s, value, limit = series
    both = np.concatenate([value, limit[np.isfinite(limit)], [0.0]])
    y = Scale(both.min(), max(both.max(), both.min() + 1e-9), top + _ROW - 4, top + 5)
    usual_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 1.0
    longest = x(x.low + min(max(2.5 * usual_s, 4.0), 25.0)) - _LEFT
    across, over = x.all(time_s), value > limit
    drawing.line(across, y.all(limit), "limit", longest)
    drawing.line(across, y.all(value), "score", longest)
    drawing.line(across, np.where(over, y.all(value), np.nan), "over", longest)
    peak = series.peak
    style = "alarm-word" if over.any() else "quiet"
    drawing.text(_RIGHT + 6, top + 12, f"peak {_figure(value[peak])}", style)
    held_to = f"limit {_figure(limit[peak])}" if np.isfinite(limit[peak]) else "no limit yet"
    drawing.text(_RIGHT + 6, top + 22, held_to + (", over" if over.any() else ""), "quiet")


def _figure(value: float) -> str:
    if 100 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{round(value, 3) + 0.0:.3g}"
