"""What the heart did in a seizure or another event. Everything that shows it takes it from here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from emuwatch.hrv.pauses import SHORTEST_S, Pause, Span

LARGE_BPM = 50
FALL_BPM = 20

_NEAR_S, _FAR_S = 30, 150
"""Rest is measured this far from an event: the heart often speeds up before the EEG changes."""
_LEAST_REST_S = 30
_MARGIN_S = 10
_EVENT_S = (60, 7200)
_JUST_AFTER_S = 120
_HELD_S = 5
_LEAST_SEEN = 0.5
_RECOVERED_BPM, _RECOVERED_S, _RECOVERY_S = 10, 30, 1800
_HIDDEN_S = 15

Array = NDArray[np.float64]


class Heart(NamedTuple):
    """What the stages made of a span of signal, in order of time."""

    features: Array
    """Three rows: a beat's time, its `heart_rate_bpm` and its `rr_ms`. NaN is a missing value."""
    beats_s: Array
    readable_s: Array
    """The start of each good or noisy second."""
    pauses: list[Pause]


@dataclass(frozen=True)
class Response:
    """None is a value that is not known."""

    baseline_bpm: int | None = None
    peak_bpm: int | None = None
    lowest_bpm: int | None = None
    rise_bpm: int | None = None
    longest_pause_s: float | None = None
    recovery_s: int | None = None
    rmssd_before_ms: float | None = None
    rmssd_after_ms: float | None = None
    rate_seen: float = 0.0
    """The share of the event that has a heart rate, or is known to have had no beat."""
    peak_after_s: float | None = None
    """From the onset to the highest rate that was seen."""

    @property
    def fell(self) -> bool:
        if self.baseline_bpm is None or self.lowest_bpm is None:
            return False
        return self.baseline_bpm - self.lowest_bpm >= FALL_BPM

    @property
    def paused(self) -> bool:
        return (self.longest_pause_s or 0) > SHORTEST_S


def signal_span(onset_s: float, end_s: float) -> Span:
    """All the signal that can bear on an event's response."""
    return onset_s - _FAR_S - _HELD_S, onset_s + _length_s(onset_s, end_s) + _RECOVERY_S


def pause_span(onset_s: float, end_s: float) -> Span:
    """A pause that reaches into this is in the event, or just after it."""
    return onset_s - _MARGIN_S, onset_s + _length_s(onset_s, end_s) + _JUST_AFTER_S


def _length_s(onset_s: float, end_s: float) -> int:
    return round(min(max(end_s - onset_s, _EVENT_S[0]), _EVENT_S[1]))


def measure(
    read: Callable[[float, float], Heart], onset_s: float, end_s: float, *, ended: bool = False
) -> Response:
    """Unless `ended`, `end_s` is only the last sign of the event, and nothing is timed from it."""
    ended = ended and end_s - onset_s <= _EVENT_S[1]
    near = pause_span(onset_s, end_s)
    from_s, to_s = signal_span(onset_s, end_s)
    heart = read(from_s, to_s if ended else near[1])
    before = (onset_s - _FAR_S, onset_s - _NEAR_S)
    rest = _each_second(heart, *before)
    rest = rest[np.isfinite(rest)]
    baseline = round(float(np.median(rest))) if len(rest) >= _LEAST_REST_S else None

    last_s = onset_s + _length_s(onset_s, end_s)
    during = _each_second(heart, onset_s - _MARGIN_S, last_s + _MARGIN_S)
    held = np.median(sliding_window_view(during, _HELD_S), axis=1)
    own = _each_second(heart, onset_s, max(end_s, onset_s + _MARGIN_S) if ended else last_s)
    seen = float(np.isfinite(own).mean())
    peak = lowest = peak_after_s = None
    if np.isfinite(held).any():
        peak, lowest = round(float(np.nanmax(held))), round(float(np.nanmin(held)))
        peak_after_s = int(np.nanargmax(held)) - _MARGIN_S + _HELD_S / 2
    longest_s = longest_pause_s(heart, *near)
    if (
        seen < _LEAST_SEEN
    ):  # What was seen can show that something happened, but not that nothing did.
        peak = peak if peak and baseline and peak - baseline > LARGE_BPM else None
        lowest = lowest if lowest and baseline and baseline - lowest >= FALL_BPM else None
        longest_s = longest_s if longest_s and longest_s > SHORTEST_S else None
    if longest_s and longest_s > SHORTEST_S:
        lowest = round(min(60 / longest_s, math.inf if lowest is None else lowest))
    return Response(
        baseline_bpm=baseline,
        peak_bpm=peak,
        lowest_bpm=lowest,
        rise_bpm=None if peak is None or baseline is None else peak - baseline,
        longest_pause_s=longest_s,
        recovery_s=_recovery_s(heart, end_s, baseline) if ended and baseline else None,
        rmssd_before_ms=_rmssd_ms(heart, *before),
        rmssd_after_ms=_rmssd_ms(heart, end_s + _NEAR_S, end_s + _FAR_S) if ended else None,
        rate_seen=round(seen, 2),
        peak_after_s=peak_after_s,
    )


def longest_pause_s(heart: Heart, from_s: float, to_s: float) -> float | None:
    """The longest pause that reaches into the span or, with none, its longest readable R-R."""
    if paused_s := [p.length_s for p in heart.pauses if p.to_s > from_s and p.from_s < to_s]:
        return round(max(paused_s), 3)
    beats_s = heart.beats_s[(heart.beats_s >= from_s) & (heart.beats_s < to_s)]
    if not len(heart.readable_s):
        return None
    latest = np.maximum(np.searchsorted(heart.readable_s, beats_s, side="right") - 1, 0)
    readable_so_far_s = latest + np.clip(beats_s - heart.readable_s[latest], 0, 1)
    intervals_s = np.diff(beats_s)
    clear = (intervals_s - np.diff(readable_so_far_s) < 1e-3) & (intervals_s <= SHORTEST_S)
    return round(float(intervals_s[clear].max()), 3) if clear.any() else None


def _each_second(heart: Heart, from_s: float, to_s: float) -> Array:
    """The latest rate at each second, or NaN if that is over 3 s old. In a pause, its own rate."""
    seconds = from_s + np.arange(round(to_s - from_s))
    time_s, bpm = heart.features[:2, np.isfinite(heart.features[1])]
    time_s, bpm = np.append(-np.inf, time_s), np.append(np.nan, bpm)
    latest = np.searchsorted(time_s, seconds, side="right") - 1
    rate = np.where(seconds - time_s[latest] <= SHORTEST_S, bpm[latest], np.nan)
    for pause in heart.pauses:
        rate[(seconds > pause.from_s) & (seconds <= pause.to_s)] = pause.bpm
    return rate


def _recovery_s(heart: Heart, end_s: float, baseline_bpm: int) -> int | None:
    """Until the rate is back near its baseline to stay. Not known if the return was hidden."""
    change = _each_second(heart, end_s, end_s + _RECOVERY_S) - baseline_bpm
    away = (change > _RECOVERED_BPM) | (change <= -FALL_BPM)
    back = np.isfinite(change) & ~away
    stays = ~sliding_window_view(away, _RECOVERED_S).any(axis=1)
    stays &= sliding_window_view(back, _RECOVERED_S).mean(axis=1) > _LEAST_SEEN
    if not (found := np.flatnonzero(stays & back[: len(stays)])).size:
        return None
    last_away = np.flatnonzero(away[: found[0]]).max(initial=0)
    return int(found[0]) if found[0] - last_away <= _HIDDEN_S else None


def _rmssd_ms(heart: Heart, from_s: float, to_s: float) -> float | None:
    """Of normal intervals that are neighbours, if those fill half of the span."""
    time_s, _, rr_ms = heart.features
    inside = (time_s >= from_s) & (time_s < to_s) & np.isfinite(rr_ms)
    time_s, rr_ms = time_s[inside], rr_ms[inside]
    neighbours = np.abs(1000 * np.diff(time_s) - rr_ms[1:]) < 1
    if rr_ms[1:][neighbours].sum() < 1000 * _LEAST_SEEN * (to_s - from_s):
        return None
    return round(float(np.sqrt(np.mean(np.diff(rr_ms)[neighbours] ** 2))), 1)
