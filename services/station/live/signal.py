"""The last few minutes of one stream: what a tile and a bed page draw."""

import base64
import math
from collections import defaultdict, deque
from itertools import pairwise

import numpy as np
from msgspec import Struct

from emuwatch.messages.analysis import Calibration, FeatureRow, Features, Findings, Score
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from emuwatch.messages.stream import Stream

from .channels import BedChannels

TRACE_S = 12.0
HISTORY_S = 600
STEP_S = 2
"""Of the heart rate's and the scores' history."""
STEP_MV = 0.002
NO_SAMPLE = -32768

_DRAWN_HZ = 260.0
_RATE_WINDOW_S = 6.0
_PAUSE_S = 4.0
_SET_BACK_S = 30.0
_LORENZ_BEATS = 100
TRUSTED = (Quality.GOOD, Quality.NOISY)


class Run(Struct, array_like=True):
    """Unbroken ECG. Sample `first` is at signal time `first / rate`."""

    first: int
    rate: float
    offset_mv: float
    samples: str
    """Steps of `STEP_MV` from the offset, as little-endian int16 in base64."""


class BedSignal:
    """Each `_at` is when the newest message of its kind was acquired at the bedside.

    So a backlog, however fast it is read, never passes for the present.
    """

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.ecg_at = self.beats_at = self.scores_at = self.features_at = -math.inf
        self.ecg_arrived_at = -math.inf
        self.through_s = -math.inf
        """How far the beats have got."""
        self.scored_s = 0.0
        """How far the detectors have got."""
        self.possible_s = self.seizure_onset_s = -math.inf
        """The newest second of a possible seizure, and the onset of the newest that was called."""
        self.beats: deque[Beat] = deque(maxlen=64)
        self.quality: Quality | None = None
        self.heart_rate_bpm: float | None = None
        self.rates: deque[tuple[int, float]] = deque(maxlen=HISTORY_S // STEP_S)
        self.scores: defaultdict[tuple[str, str], deque[Score]] = defaultdict(
            lambda: deque(maxlen=HISTORY_S // STEP_S)
        )
        self.calibrations: dict[str, Calibration] = {}
        self.rows: deque[FeatureRow] = deque(maxlen=_LORENZ_BEATS + 1)
        self.channels = BedChannels()
        self._ecg: deque[tuple[float, EcgChunk]] = deque()
        self._second_s = self._trusted_from_s = -math.inf

    def went_back(self, envelope: Envelope) -> bool:
        """Whether this is newer ECG from far earlier on the stream's clock, which was set back."""
        return (
            isinstance(chunk := envelope.payload, EcgChunk)
            and bool(chunk.ecg and self._ecg)
            and chunk.start_s < self._ecg[-1][1].start_s - _SET_BACK_S
            and envelope.acquired_at > self.ecg_at
        )

    def take(self, envelope: Envelope, now: float) -> None:
        """What comes a second time changes nothing."""
        at = min(now, envelope.acquired_at or now)
        match message := envelope.payload:
            case EcgChunk():
                self.channels.take_samples(message, at)
                if message.ecg and (not self._ecg or message.start_s > self._ecg[-1][1].start_s):
                    self.ecg_at, self.ecg_arrived_at = at, now
                    self._take_ecg(message, now)
            case Beats():
                self.channels.take_readings(message.readings, at)
                if message.items:
                    self.beats_at = max(at, self.beats_at)
                self._take_beats(message)
            case Features():
                self.features_at = max(at, self.features_at)
                for row in message.items:
                    if isinstance(row, FeatureRow) and (
                        not self.rows or row.time_s > self.rows[-1].time_s
                    ):
                        self.rows.append(row)
            case Findings():
                self.scores_at = max(at, self.scores_at)
                self._take_findings(message)

    def _take_ecg(self, chunk: EcgChunk, now: float) -> None:
        self._ecg.append((now, chunk))
        while self._ecg[0][1].through_s < chunk.through_s - TRACE_S:
            self._ecg.popleft()

    def _take_beats(self, message: Beats) -> None:
        self.through_s = max(self.through_s, message.through_s)
        for item in message.items:
            if isinstance(item, Beat):
                if not self.beats or item.time_s > self.beats[-1].time_s:
                    self.beats.append(item)
            elif item.start_s > self._second_s:
                self._take_second(item)

    def _take_second(self, second: Second) -> None:
        end_s = second.start_s + 1
        if second.start_s != self._second_s + 1:
            self._trusted_from_s = second.start_s
        last_beat_s = self.beats[-1].time_s if self.beats else -math.inf
        if second.quality not in TRUSTED or second.breaks_rate(last_beat_s):
            self._trusted_from_s = end_s
        self._second_s, self.quality = second.start_s, second.quality
        self.heart_rate_bpm = self._rate(end_s)
        if self.heart_rate_bpm is not None and end_s % STEP_S == 0:
            self.rates.append((end_s, self.heart_rate_bpm))

    def _rate(self, end_s: int) -> float | None:
        """The mean over the intervals that end in the last few trusted seconds."""
        times: list[float] = []
        for beat in reversed(self.beats):
            if beat.time_s < self._trusted_from_s:
                break
            if beat.time_s < end_s:
                times.append(beat.time_s)
                if beat.time_s < end_s - _RATE_WINDOW_S:
                    break
        if len(times) < 3 or end_s - times[0] > _PAUSE_S:
            return None
        return 60.0 * (len(times) - 1) / (times[0] - times[-1])

    def _take_findings(self, findings: Findings) -> None:
        self.scored_s = max(self.scored_s, findings.through_s)
        self.possible_s = max([self.possible_s, *findings.possible_s])
        called = [d for d in findings.detections if d.active and d.detector == PAGING_DETECTOR]
        onsets = [d.onset_s for d in called] + [second.onset_s for second in findings.convulsing]
        self.seizure_onset_s = max([self.seizure_onset_s, *onsets])
        for score in findings.scores:
            kept = self.scores[score.detector, score.statistic]
            if not math.isfinite(score.value):
                continue
            if not kept or score.time_s // STEP_S > kept[-1].time_s // STEP_S:
                kept.append(score)
            elif score.time_s > kept[-1].time_s and score.value > kept[-1].value:
                kept[-1] = score
        for calibration in findings.calibrations:
            self.calibrations[calibration.detector] = calibration

    def intervals(self) -> list[tuple[float, float]]:
        """Each normal R-R interval with the one that follows it: the Lorenz plot."""
        normal = [(row.time_s, row.values["rr_ms"]) for row in self.rows if "rr_ms" in row.values]
        return [
            (rr_ms, next_ms)
            for (time_s, rr_ms), (next_s, next_ms) in pairwise(normal)
            if abs(next_s - time_s - next_ms / 1000) < 0.01
        ]

    def runs(self, arrived_after: float) -> list[Run]:
        stretches: list[list[EcgChunk]] = []
        for arrived_at, chunk in self._ecg:
            if arrived_at < arrived_after:
                continue
            if stretches and _follows(stretches[-1][-1], chunk):
                stretches[-1].append(chunk)
            else:
                stretches.append([chunk])
        return [_pack(stretch) for stretch in stretches]


def _follows(before: EcgChunk, chunk: EcgChunk) -> bool:
    rate = chunk.sampling_frequency
    return rate == before.sampling_frequency and abs(chunk.start_s - before.through_s) * rate < 1


def _pack(chunks: list[EcgChunk]) -> Run:
    rate = chunks[0].sampling_frequency
    ecg_mv = np.frombuffer(b"".join(chunk.ecg for chunk in chunks), "<f4")
    first = round(chunks[0].start_s * rate)
    factor = math.ceil(rate / _DRAWN_HZ)
    skip = max(0, len(ecg_mv) - round(TRACE_S * rate))
    skip += -(first + skip) % factor
    ecg_mv = ecg_mv[skip:]
    with np.errstate(all="ignore"):
        if factor > 1:
            ecg_mv = ecg_mv[: len(ecg_mv) // factor * factor].reshape(-1, factor).mean(axis=1)
        present = np.isfinite(ecg_mv)
        offset_mv = float(ecg_mv[present.argmax()]) if present.any() else 0.0
        steps = np.rint((ecg_mv - offset_mv) / STEP_MV).clip(-32767, 32767)
    samples = np.where(present, steps, NO_SAMPLE).astype("<i2").tobytes()
    return Run(
        (first + skip) // factor, rate / factor, offset_mv, base64.b64encode(samples).decode()
    )
