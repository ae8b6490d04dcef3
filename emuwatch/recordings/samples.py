"""Runs of samples on their way to becoming chunks, and the limits on them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.messages.signal import MAX_SAMPLING_FREQUENCY, MIN_SAMPLING_FREQUENCY, EcgChunk

MAX_SOURCE_FREQUENCY = 16_384.0
MAX_CHANNELS = 1024
MAX_DURATION_S = 366 * 86_400.0
MAX_CHUNK_SAMPLES = 100_000
"""With a belt that is 800 kB, which fits one message."""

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
    """An unbroken, evenly spaced run."""

    start_s: float
    sampling_frequency: float
    ecg_mv: Floats
    belt: Floats | None = None

    def __len__(self) -> int:
        return len(self.ecg_mv)

    def __getitem__(self, part: slice) -> "Samples":
        start_s = self.start_s + part.indices(len(self))[0] / self.sampling_frequency
        belt = None if self.belt is None else self.belt[part]
        return Samples(start_s, self.sampling_frequency, self.ecg_mv[part], belt)

    @property
    def through_s(self) -> float:
        return self.start_s + len(self) / self.sampling_frequency

    def leads_to(self, later: "Samples") -> bool:
        """Whether `later` carries straight on, with the same channels at the same rate."""
        return (
            later.sampling_frequency == self.sampling_frequency
            and (later.belt is None) == (self.belt is None)
            and abs(later.start_s - self.through_s) * self.sampling_frequency < 0.5
        )

    def joined(self, later: "Samples") -> "Samples":
        ecg_mv = np.concatenate((self.ecg_mv, later.ecg_mv))
        if self.belt is None or later.belt is None:
            return Samples(self.start_s, self.sampling_frequency, ecg_mv)
        belt = np.concatenate((self.belt, later.belt))
        return Samples(self.start_s, self.sampling_frequency, ecg_mv, belt)

    def chunk(self, later_s: float = 0.0) -> EcgChunk:
        return EcgChunk.of(self.start_s + later_s, self.sampling_frequency, self.ecg_mv, self.belt)


class Thinner:
    """Averages neighbouring samples of a signal that is faster than a chunk may be.

    The average has its nulls at exactly the frequencies that would fold onto the ECG's band.
    """

    def __init__(self) -> None:
        self._left_over: Samples | None = None

    def thin(self, samples: Samples) -> Samples:
        rate = samples.sampling_frequency
        if (factor := math.ceil(rate / MAX_SAMPLING_FREQUENCY)) == 1:
            return samples
        if self._left_over is not None and self._left_over.leads_to(samples):
            samples = self._left_over.joined(samples)
        whole = len(samples) // factor * factor
        self._left_over, samples = samples[whole:], samples[:whole]
        return Samples(
            samples.start_s + (factor - 1) / 2 / rate,
            rate / factor,
            samples.ecg_mv.reshape(-1, factor).mean(axis=1),
            None if samples.belt is None else samples.belt.reshape(-1, factor).mean(axis=1),
        )
