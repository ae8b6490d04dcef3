"""Runs of samples on their way to becoming chunks, and the limits on them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName, ChannelRun, cut_runs, join_runs
from emuwatch.messages.signal import (
    MAX_SAMPLING_FREQUENCY,
    MIN_SAMPLING_FREQUENCY,
    EcgChunk,
    span_of,
)

MAX_SOURCE_FREQUENCY = 16_384.0
MAX_CHANNELS = 1024
MAX_DURATION_S = 366 * 86_400.0
MAX_CHUNK_SAMPLES = 200_000
"""Of all its channels together. That is 800 kB, which fits one message."""

Floats = NDArray[np.floating[Any]]


def check_sampling_frequency(sampling_frequency: float, what: str = "the ECG") -> None:
    if not MIN_SAMPLING_FREQUENCY <= sampling_frequency <= MAX_SOURCE_FREQUENCY:
        raise InputError(
            f"{what} has a sampling rate of {sampling_frequency:g} Hz; "
            f"it must be from {MIN_SAMPLING_FREQUENCY:g} to {MAX_SOURCE_FREQUENCY:g} Hz"
        )


def check_channel_count(count: int) -> None:
    if not 1 <= count <= MAX_CHANNELS:
        raise InputError(f"it has {count} channels; there must be from 1 to {MAX_CHANNELS}")


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DURATION_S:
        raise InputError(f"it spans {duration_s / 86_400:.4g} days; the limit is 366")


@dataclass(frozen=True, slots=True)
class Samples:
    """An unbroken, evenly spaced run of ECG, and the other channels of the same time."""

    start_s: float
    sampling_frequency: float
    ecg_mv: Floats
    channels: tuple[ChannelRun, ...] = ()

    def __len__(self) -> int:
        return len(self.ecg_mv)

    def __getitem__(self, part: slice) -> "Samples":
        rate, (first, end, _) = self.sampling_frequency, part.indices(len(self))
        runs = cut_runs(self.channels, *span_of(first, end, len(self), rate), first / rate)
        return Samples(self.start_s + first / rate, rate, self.ecg_mv[part], runs)

    @property
    def through_s(self) -> float:
        return self.start_s + len(self) / self.sampling_frequency

    @property
    def most_in_a_chunk(self) -> int:
        """How many of its ECG samples fit one message, with the rest and `EcgChunk.belt`."""
        rate = self.sampling_frequency
        others_hz = {run.name: run.sampling_frequency for run in self.channels}
        return int(MAX_CHUNK_SAMPLES / (2 + sum(others_hz.values()) / rate))

    def leads_to(self, later: "Samples") -> bool:
        """Whether `later` carries straight on, at the same rate."""
        return (
            later.sampling_frequency == self.sampling_frequency
            and abs(later.start_s - self.through_s) * self.sampling_frequency < 0.5
        )

    def joined(self, later: "Samples") -> "Samples":
        rate = self.sampling_frequency
        runs = join_runs(self.channels, later.channels, len(self) / rate)
        return Samples(self.start_s, rate, np.concatenate((self.ecg_mv, later.ecg_mv)), runs)

    def chunk(self, later_s: float = 0.0) -> EcgChunk:
        rate = self.sampling_frequency
        return EcgChunk.of(self.start_s + later_s, rate, self.ecg_mv, channels=self.channels)


class Thinner:
    """Averages neighbouring samples of each signal that is faster than it may be sent.

    The average has its nulls at exactly the frequencies that would fold onto the signal's band.
    """

    def __init__(self) -> None:
        self._left_over: dict[str, tuple[float, float, Floats]] = {}
        """For each signal: where its next run would start, its rate, and what awaits that."""

    def thin(self, samples: Samples) -> Samples:
        start_s, rate, ecg_mv = self._thin(
            "", samples.start_s, samples.sampling_frequency, samples.ecg_mv, MAX_SAMPLING_FREQUENCY
        )
        runs = (self.thin_run(run, samples.start_s, start_s) for run in samples.channels)
        return Samples(start_s, rate, ecg_mv, tuple(run for run in runs if run.samples))

    def thin_run(self, run: ChannelRun, zero_s: float, new_zero_s: float) -> ChannelRun:
        """Its offset counts from `zero_s`, and that of the result from `new_zero_s`."""
        most_hz = ChannelName(run.name).declared.most_hz
        if run.sampling_frequency <= most_hz and zero_s == new_zero_s:
            return run
        start_s, rate, values = self._thin(
            run.name, zero_s + run.offset_s, run.sampling_frequency, run.values, most_hz
        )
        return ChannelRun.of(run.name, rate, values, start_s - new_zero_s)

    def _thin(
        self, name: str, start_s: float, rate: float, values: Floats, most_hz: float
    ) -> tuple[float, float, Floats]:
        if (factor := math.ceil(rate / most_hz)) == 1:
            return start_s, rate, values
        next_s, last_rate, left_over = self._left_over.get(name, (0.0, 0.0, values))
        through_s = start_s + len(values) / rate
        if last_rate == rate and abs(start_s - next_s) * rate < 0.5:
            start_s, values = start_s - len(left_over) / rate, np.concatenate((left_over, values))
        whole = len(values) // factor * factor
        self._left_over[name] = through_s, rate, values[whole:]
        means = values[:whole].reshape(-1, factor).mean(axis=1)
        return start_s + (factor - 1) / 2 / rate, rate / factor, means
