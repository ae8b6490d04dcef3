"""Stored signals on the grid of an EDF file, each at its own rate, and what stands in a gap."""

import math
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from emuwatch.messages.channels import ChannelName, ChannelRun
from emuwatch.review.exports.edf_file import ExportedChannel
from emuwatch.review.exports.extract import SLOWEST_SAMPLE, EcgSurvey, Extract
from emuwatch.store.queries.channels import SampleRange, read_samples
from emuwatch.store.queries.signals import read_ecg

NO_DATA = "No data"
LABELS = {ChannelName.BELT: "Resp belt", ChannelName.SPO2: "SpO2"}
"""Any other channel goes by its name."""

_WIDEST_MV = 400
"""Beyond any electrode's offset. A wider range would cost every other sample its resolution."""
_HIGHEST_VALUE = 327
"""Its hundredths fit 16 bits."""
_JITTER_SAMPLES = 2
_JITTER_S = 0.1

Array = NDArray[np.float64]


@dataclass(frozen=True)
class ExportedSignal:
    """The ECG, or a channel beside it."""

    channel: ExportedChannel
    rate: float
    name: ChannelName | None = None
    """None for the ECG."""
    middle: float = 0.0
    half_range: float = 1.0
    """These two bring a channel that has no unit between -1 and 1."""

    @property
    def no_data(self) -> str:
        return NO_DATA if self.name is None else f"{NO_DATA}: {self.channel.label}"

    def on_grid(self, extract: Extract, first: int, records: int) -> Array:
        """The samples of these records, NaN where missing."""
        size = self.channel.record_samples
        grid, from_s = np.full(records * size, np.nan), first * size / self.rate
        for run in self._runs(extract, from_s, from_s + len(grid) / self.rate):
            self._place(grid, run, from_s)
        return np.asarray((grid - self.middle) / self.half_range)

    def filled(self, grid: Array) -> Array:
        """A line bridges a gap in the ECG. In another channel that would pass for an apnoea or a
        saturation, so there it lies at the lowest value, as a sensor that is unplugged does."""
        if (present := np.flatnonzero(~np.isnan(grid))).size == len(grid):
            return grid
        bridged = np.zeros(len(grid))
        if present.size:
            bridged = np.interp(np.arange(len(grid)), present, grid[present])
        if self.name is not None:
            for first, end in _missing(grid):
                if end - first > self._jitter:
                    bridged[first:end] = self.channel.low
        return bridged

    def note_gaps(self, gaps: list[list[int]], grid: Array, first_record: int) -> None:
        """Add each run of missing samples. Those less than a record apart become one."""
        size = self.channel.record_samples
        for first, end in np.add(_missing(grid), first_record * size).tolist():
            if gaps and first - gaps[-1][1] < size:
                gaps[-1][1] = end
            elif end - first > self._jitter:
                gaps.append([first, end])

    @property
    def _jitter(self) -> float:
        """So many missing samples are no gap."""
        return min(_JITTER_SAMPLES, _JITTER_S * self.rate)

    def _runs(self, extract: Extract, from_s: float, to_s: float) -> list[ChannelRun]:
        whose, zero = (extract.connection, extract.admission), extract.zero
        start, end = zero + timedelta(seconds=from_s), zero + timedelta(seconds=to_s)
        if self.name is not None:
            start, end = start - SLOWEST_SAMPLE, min(end + SLOWEST_SAMPLE, extract.end)
            return read_samples(*whose, start, end, channel=self.name, epoch=zero)
        near = timedelta(seconds=_JITTER_S)
        chunks = read_ecg(*whose, max(start - near, zero), min(end + near, extract.end), epoch=zero)
        return [ChannelRun("", c.start_s, c.sampling_frequency, c.ecg) for c in chunks]

    def _place(self, grid: Array, run: ChannelRun, from_s: float) -> None:
        """At the file's own rate a sample moves to the nearest place and keeps its value.

        At another, a reading is held: no saturation lies between 97% and a probe that is off.
        """
        offset, values = (run.offset_s - from_s) * self.rate, run.values
        stride = self.rate / run.sampling_frequency
        if abs(stride - 1) < 2e-6:
            offset, stride = round(offset), 1
        positions = offset + stride * np.arange(len(values))
        last = math.floor(positions[-1])
        held = stride == 1 or (self.name is not None and bool(self.name.declared.unit))
        if held:
            last = math.ceil(positions[-1] + stride - 1e-6) - 1
        places = np.arange(max(0, math.ceil(offset)), min(len(grid), last + 1))
        if held:
            grid[places] = values[((places - offset) / stride).astype(int)]
        else:
            grid[places] = np.interp(places, positions, values)


def signals_of(extract: Extract, survey: EcgSurvey, record_s: float) -> list[ExportedSignal]:
    """The ECG, then each channel."""
    low = min(max(math.floor(survey.low_mv), -_WIDEST_MV), _WIDEST_MV - 1)
    high = max(min(math.ceil(survey.high_mv), _WIDEST_MV), low + 1)
    label = "ECG simulated" if extract.stay.stored.origin == "simulated" else "ECG"
    size = round(survey.highest_frequency)
    signals = [ExportedSignal(ExportedChannel(label, "mV", low, high, size), size / record_s)]
    return signals + [_beside(name, found, record_s) for name, found in extract.channels.items()]


def _beside(name: ChannelName, found: SampleRange, record_s: float) -> ExportedSignal:
    label = LABELS.get(name, name.value)
    size = max(1, math.ceil(found.sampling_frequency * record_s - 1e-3))
    if unit := name.declared.unit:  # in hundredths, so that 90% is not read back as 89.999%
        high = min(max(math.ceil(found.high), 100), _HIGHEST_VALUE)
        channel = ExportedChannel(label, unit, 0, high, size, (0, 100 * high))
        return ExportedSignal(channel, size / record_s, name)
    channel = ExportedChannel(label, "a.u.", -1, 1, size)
    middle, half_range = (found.low + found.high) / 2, (found.high - found.low) / 2
    return ExportedSignal(channel, size / record_s, name, middle, half_range or 1.0)


def _missing(grid: Array) -> list[list[int]]:
    """The first and the end of each run of NaN."""
    edges = np.flatnonzero(np.diff(np.isnan(grid), prepend=False, append=False))
    runs: list[list[int]] = edges.reshape(-1, 2).tolist()
    return runs
