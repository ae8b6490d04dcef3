"""What the screens fetch twice a second. Each frame is encoded once, for all of them.

A frame repeats the ECG of the one before and places it by signal time. So a screen holds no cursor
that is one worker's own, and any worker can answer its next request.
"""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any

import msgspec

from emuwatch.config.ward_file import WardConfig
from emuwatch.hrv.catalogue import FEATURES
from emuwatch.messages.signal import BeatKind

from .channels import READINGS_S, WAVE_HZ, WAVE_S, WAVES, usual_depth
from .signal import HISTORY_S, STEP_S, TRACE_S, BedSignal
from .views import BedView
from .ward_state import SCORE_LASTS_S, STALE_S, WardState

FRAME_S = 0.5
_OVERLAP_S = 1.5
_TREND_STEP_S = 10


class Frames:
    """The ward, encoded once for all the screens that ask."""

    def __init__(self, ward_state: WardState, database_up: Callable[[], bool]) -> None:
        self._ward_state = ward_state
        self._database_up = database_up
        self._made: dict[bool, tuple[int, bytes]] = {}

    async def after(self, seen_at: float, config: WardConfig) -> bytes:
        """The frame that follows the one of `seen_at`: with all the trace, if that was long ago."""
        now = time.time()
        if now // FRAME_S <= seen_at // FRAME_S:
            await asyncio.sleep(FRAME_S - now % FRAME_S + 0.002)
            now = time.time()
        whole, number = not 0 <= now - seen_at < _OVERLAP_S - FRAME_S / 2, int(now // FRAME_S)
        if self._made.get(whole, (None,))[0] != number:
            self._made[whole] = number, self.encode(now, config, whole=whole)
        return self._made[whole][1]

    def encode(self, now: float, config: WardConfig, *, whole: bool) -> bytes:
        view = self._ward_state.view(now, config, database=self._database_up())
        since = -math.inf if whole else now - _OVERLAP_S
        traces = [
            _trace(signal, bed, since)
            if signal and bed.admission and now - signal.ecg_at <= STALE_S
            else None
            for bed in view.beds
            for signal in [self._ward_state.signal(bed.bed)]
        ]
        return msgspec.json.encode({"ward": view, "traces": traces})


def _trace(signal: BedSignal, bed: BedView, since: float) -> dict[str, Any]:
    trace = {
        "stream": f"{signal.stream.admission} {signal.stream.epoch}",
        "runs": signal.runs(since),
    }
    if bed.state == "no_beats" or not math.isfinite(signal.through_s):
        return trace
    beats = [
        (round(beat.time_s, 3), beat.kind != BeatKind.NORMAL)
        for beat in signal.beats
        if beat.time_s > signal.through_s - TRACE_S
    ]
    trend: list[int | None] = [None] * (HISTORY_S // _TREND_STEP_S)
    oldest = int(signal.through_s // _TREND_STEP_S) - len(trend) + 1
    for time_s, rate_bpm in signal.rates:
        if 0 <= (step := time_s // _TREND_STEP_S - oldest) < len(trend):
            trend[step] = round(rate_bpm)
    return trace | {"beats": beats, "trend": trend}


def channel_detail(signal: BedSignal | None) -> dict[str, Any] | None:
    """The bed page's traces. They end with the ECG, so a channel that stops leaves a gap."""
    if signal is None:
        return None
    channels = signal.channels
    end_s = math.ceil(max(channels.through_s, signal.through_s))
    end_at = signal.stream.epoch + end_s
    return {
        "waves": {
            name.value: (end_at - WAVE_S, 1 / WAVE_HZ, channels.wave(name, end_s)) for name in WAVES
        },
        "breath_depth": usual_depth(channels.depths),
        "readings": {
            name: (end_at - READINGS_S, 1, channels.history(name, end_s))
            for name in channels.readings
        },
    }


def bed_detail(signal: BedSignal | None, now: float) -> dict[str, Any] | None:
    """The bed page's plots and features; None unless the beats are current."""
    if signal is None or now - min(signal.ecg_at, signal.beats_at) > STALE_S:
        return None
    count = HISTORY_S // STEP_S
    oldest = int(signal.through_s // STEP_S) - count + 1

    def spread(points: list[tuple[float, float | None]]) -> list[float | None]:
        values: list[float | None] = [None] * count
        for time_s, value in points:
            if value is not None and 0 <= (step := int(time_s // STEP_S) - oldest) < count:
                values[step] = float(f"{value:.4g}")
        return values

    scored, featured = (now - at <= STALE_S for at in (signal.scores_at, signal.features_at))
    scores = [
        {
            "detector": detector,
            "statistic": statistic,
            "high": spread([(score.time_s, score.value) for score in kept]),
            "limit": spread([(score.time_s, score.limit) for score in kept]),
            "now": kept[-1].value if signal.through_s - kept[-1].time_s < SCORE_LASTS_S else None,
        }
        for (detector, statistic), kept in signal.scores.items()
        if scored and kept
    ]
    values: dict[str, float] = {}
    for row in signal.rows:
        if featured and signal.through_s - row.time_s < SCORE_LASTS_S:
            values |= row.values
    return {
        "start": signal.stream.epoch + oldest * STEP_S,
        "step_s": STEP_S,
        "heart_rate": spread(list(signal.rates)),
        "scores": scores,
        "calibrations": signal.calibrations if scored else {},
        "features": [(name, words, values.get(name)) for name, words in FEATURES.items()],
        "lorenz": signal.intervals() if values else [],
    }
