"""Seven seconds of ECG on the standard grid: 25 mm/s, in squares of 0.04 s and 0.2 s."""

import numpy as np
from markupsafe import Markup

from emuwatch.messages.signal import EcgChunk
from emuwatch.review.report.content import Array
from emuwatch.review.report.svg import WIDTH, Drawing, Scale, thinned

STRIP_S = 7.0
STANDARD_GAIN = 10.0

_MM = 4.0
_TOP, _HEIGHT = 14.0, 25 * _MM
_LEFT = WIDTH - STRIP_S * 25 * _MM
_GAINS_MM_PER_MV = (40.0, 20.0, STANDARD_GAIN, 5.0, 2.5)
_MOST_POINTS = 2000

Trace = list[tuple[Array, Array]]
"""Times and millivolts, for each unbroken run."""


def cut(chunks: list[EcgChunk], from_s: float) -> Trace:
    """The samples of one strip. It is empty if all are missing."""
    trace: Trace = []
    for chunk in chunks:
        time_s = chunk.start_s + np.arange(len(chunk.ecg_mv)) / chunk.sampling_frequency
        inside = (time_s >= from_s) & (time_s <= from_s + STRIP_S)
        time_s, ecg_mv = time_s[inside], chunk.ecg_mv[inside].astype(np.float64)
        if not np.isfinite(ecg_mv).any():
            continue
        if trace and time_s[0] - trace[-1][0][-1] < 1.5 / chunk.sampling_frequency:
            earlier_s, earlier_mv = trace.pop()
            time_s, ecg_mv = np.append(earlier_s, time_s), np.append(earlier_mv, ecg_mv)
        trace.append((time_s, np.where(np.isfinite(ecg_mv), ecg_mv, np.nan)))
    return trace


def choose_gain(traces: list[Trace]) -> float:
    """One for all of an event's strips: the standard, unless the calmest is too tall or tiny."""
    heights_mv = [high - low for low, high in map(_extent_mv, filter(None, traces))]
    height_mv = min((each for each in heights_mv if each > 0.05), default=1.0)
    if 5 <= height_mv * STANDARD_GAIN <= 25:
        return STANDARD_GAIN
    return next((gain for gain in _GAINS_MM_PER_MV if gain * height_mv <= 20), 2.5)


def draw_strip(
    trace: Trace, beats_s: Array, from_s: float, mm_per_mv: float, caption: str
) -> Markup:
    """A trace that is too tall for the frame is drawn at half the gain."""
    drawing, bottom = Drawing(), _TOP + _HEIGHT
    low_mv, high_mv = _extent_mv(trace) if trace else (0.0, 0.0)
    if (high_mv - low_mv) * mm_per_mv > _HEIGHT / _MM:
        mm_per_mv /= 2
    for step, style in ((_MM, "small-squares"), (5 * _MM, "large-squares")):
        across = "".join(f"M0 {y:.0f}h{WIDTH:.0f}" for y in np.arange(_TOP, bottom + 1, step))
        down = "".join(f"M{x:.0f} {_TOP:.0f}v{_HEIGHT:.0f}" for x in np.arange(0, WIDTH + 1, step))
        drawing.path(across + down, style)
    pulse_mv = min(1.0, 20 / mm_per_mv)
    pulse = pulse_mv * mm_per_mv * _MM
    drawing.path(f"M1 {bottom - 10:.0f}h3v{-pulse:.0f}h10v{pulse:.0f}h3", "pulse")
    scale = f"25 mm/s, {mm_per_mv:g} mm/mV, pulse {pulse_mv:g} mV"
    if trace:
        half_mv = _HEIGHT / _MM / mm_per_mv / 2
        middle_mv = (low_mv + high_mv) / 2
        if high_mv - low_mv > 2 * half_mv:
            middle_mv = float(np.nanmedian(np.concatenate([ecg_mv for _, ecg_mv in trace])))
            scale = f"clipped by the frame; {scale}"
        x = Scale(from_s, from_s + STRIP_S, _LEFT, WIDTH)
        y = Scale(middle_mv - half_mv, middle_mv + half_mv, bottom, _TOP)
        for time_s, ecg_mv in trace:
            # Along the frame's edge the trace would pass for a flat line, so it is left out there.
            inside = np.convolve(np.abs(ecg_mv - middle_mv) < half_mv, [1, 1, 1])[1:-1] > 0
            heights = np.where(inside, y.all(ecg_mv), np.nan)
            drawing.line(*thinned(x.all(time_s), heights, _MOST_POINTS), "ecg")
        drawing.dots(x.all(beats_s), np.full(len(beats_s), _TOP + 4), "beat-marks")
    else:
        drawing.text(WIDTH / 2, _TOP + _HEIGHT / 2 + 4, "No ECG for this moment", "middle absent")
    drawing.text(0, 10, caption, "strong")
    drawing.text(WIDTH, 10, scale, "end quiet")
    return drawing.finished(bottom + 1, f"ECG. {caption}")


def _extent_mv(trace: Trace) -> tuple[float, float]:
    ecg_mv = np.concatenate([ecg_mv for _, ecg_mv in trace])
    low, high = np.nanpercentile(ecg_mv, [0.1, 99.9])
    return float(low), float(high)
