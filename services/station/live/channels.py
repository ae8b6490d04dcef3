"""The last few minutes of one stream's channels. They are current or not apart from its ECG."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Reversible
from itertools import takewhile
from statistics import median

import numpy as np
from msgspec.structs import replace

from emuwatch.messages.channels import Breath, ChannelName, ChannelRun, Reading, Sensor, cut_runs
from emuwatch.messages.signal import EcgChunk

READ = tuple(name for name in ChannelName if name.declared.reading)
"""The channels that give a number."""
WAVES = tuple(name for name in READ if name.declared.unit != name.declared.reading_unit)
"""Of those, the ones whose samples are not that number, and so have a trace of their own."""

WAVE_S = 60
WAVE_HZ = 10
READINGS_S = 600

_BREATH_S = 3.0
_DEPTHS = 100


class BedChannels:
    """Each `_at` is when the newest of its kind was acquired at the bedside."""

    def __init__(self) -> None:
        self.at = self.through_s = -math.inf
        self.read_at: dict[str, float] = {}
        self.readings: defaultdict[str, deque[Reading]] = defaultdict(
            lambda: deque(maxlen=READINGS_S)
        )
        self.depths: deque[float] = deque(maxlen=_DEPTHS)
        """Of the latest breaths."""
        self._runs: defaultdict[str, deque[ChannelRun]] = defaultdict(deque)
        """Their offsets are signal times."""

    def take_samples(self, chunk: EcgChunk, at: float) -> None:
        for run in chunk.runs:
            if run.name not in WAVES:
                continue
            kept, start_s = self._runs[run.name], chunk.start_s + run.offset_s
            if kept and start_s <= kept[-1].offset_s:
                continue
            kept.append(replace(run, offset_s=start_s))
            while kept[0].end_s < start_s - WAVE_S:
                kept.popleft()
            self._heard(at, kept[-1].end_s)

    def take_readings(self, readings: Iterable[Reading | Breath], at: float) -> None:
        for reading in readings:
            if isinstance(reading, Breath):
                self.depths.append(depth_at(self._runs[ChannelName.BELT], reading.time_s))
            elif reading.channel in READ:
                kept = self.readings[reading.channel]
                if not kept or reading.start_s > kept[-1].start_s:
                    kept.append(reading)
                    self.read_at[reading.channel] = at
                    self._heard(at, reading.start_s + 1)

    def _heard(self, at: float, through_s: float) -> None:
        self.at, self.through_s = max(self.at, at), max(self.through_s, through_s)

    def history(self, name: str, end_s: int) -> list[float | None]:
        """The reading of each second up to `end_s`."""
        values: list[float | None] = [None] * READINGS_S
        for reading in self.readings.get(name, ()):
            if 0 < (ago_s := end_s - reading.start_s) <= READINGS_S:
                values[-ago_s] = believed(reading)
        return values

    def wave(self, name: str, end_s: int) -> list[float | None]:
        """The samples up to `end_s`, in even steps. A slower channel's are held."""
        count = WAVE_S * WAVE_HZ
        at_s = end_s - WAVE_S + np.arange(count) / WAVE_HZ
        values = np.full(count, np.nan)
        for run in self._runs.get(name, ()):
            index = np.floor((at_s - run.offset_s) * run.sampling_frequency + 0.01)
            inside = (index >= 0) & (index < len(run.values))
            values[inside] = run.values[index[inside].astype(int)]
        return rounded(values.tolist())


def depth_at(runs: Reversible[ChannelRun], top_s: float) -> float:
    """How far the belt moved for the breath whose top is then; 0 if that is not known."""
    from_s = top_s - _BREATH_S
    near = cut_runs(takewhile(lambda run: run.end_s > from_s, reversed(runs)), from_s, top_s, 0.0)
    values = np.frombuffer(b"".join(run.samples for run in near), "<f4")
    values = values[np.isfinite(values)]
    return float(values.max()) - float(values.min()) if values.size else 0.0


def usual_depth(depths: Iterable[float]) -> float | None:
    known = [depth for depth in depths if depth]
    return median(known) if known else None


def believed(reading: Reading) -> float | None:
    if reading.sensor is not Sensor.GOOD or reading.value is None:
        return None
    return round(reading.value, 1) if math.isfinite(reading.value) else None


def rounded(values: Iterable[float]) -> list[float | None]:
    """For JSON. A belt may be in any unit, so it is digits that are kept, and not decimals."""
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in values]
