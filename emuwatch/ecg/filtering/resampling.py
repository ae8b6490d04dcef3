"""Bring samples at any rate onto the detector's own clock.

That clock ticks 250 times a second, and tick `n` is at signal time `n / 250` exactly. Every later
step therefore has one set of filters, one size of state, and whole seconds that start on a tick.
"""

import math
from functools import lru_cache
from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from emuwatch.ecg.compiled import entry_point
from emuwatch.ecg.vectors import onward, product_of

TICKS_PER_S = 250
Samples = NDArray[np.float32]

_PHASES = 128
_product = product_of(8)
_BRIDGED_S = 0.02
"""A run of missing samples as short as this is filled with the sample before it."""
_LARGEST = 1e12
"""Anything larger is no measurement, and its square overflows."""


def as_samples(values: ArrayLike) -> Samples:
    """The one type of array that compiled code gets. Any other would be compiled for afresh."""
    samples = np.asarray(values, np.float32)
    return samples if samples.flags.carray else samples.copy()


@lru_cache(maxsize=16)
def _interpolator(sampling_frequency: float) -> Samples:
    """Windowed-sinc weights: a row for each fraction of a sample."""
    stretch = max(1.0, sampling_frequency / TICKS_PER_S)
    half = 4 * math.ceil(0.66 * stretch)
    lags = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(lags / stretch) * np.cos(np.pi / 2 * lags / half) ** 2
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


class Resampler(Struct):
    """One channel through one stretch of signal at one rate."""

    sampling_frequency: float
    tail: np.ndarray
    """The latest samples, which the next ticks still need."""
    missing_run: int = 0

    @classmethod
    def starting_at(cls, sampling_frequency: float, level: float) -> Self:
        taps = _interpolator(sampling_frequency).shape[1]
        return cls(sampling_frequency, np.full(taps + 2, level, np.float32))

    @property
    def look_ahead(self) -> int:
        """How many samples after a tick go into it."""
        return len(self.tail) // 2 - 1

    def resample(self, samples: Samples, seen: int, origin: float, ticks: range) -> Samples:
        """Values at `ticks`, given that tick 0 falls on sample `origin` and `seen` came before."""
        kept = len(self.tail)
        joined = np.concatenate((self.tail, samples), dtype=np.float32)
        values = np.empty(len(ticks), np.float32)
        longest = round(_BRIDGED_S * self.sampling_frequency)
        self.missing_run = _bridge(joined, kept, self.missing_run, longest)
        step = self.sampling_frequency / TICKS_PER_S
        weights = _interpolator(self.sampling_frequency)
        _interpolate(joined, seen - kept, float(origin), step, ticks.start, weights, values)
        self.tail = joined[-kept:].copy()
        return values


@entry_point
def _bridge(samples: Samples, first: int, run: int, longest: int) -> int:
    new, unmeasured = onward(samples, first), 0
    for i in range(len(new)):
        unmeasured += not abs(new[i]) < _LARGEST
    if len(new) and not unmeasured:
        return 0
    for i in range(first, len(samples)):
        if abs(samples[i]) < _LARGEST:
            run = 0
        else:
            run += 1
            samples[i] = samples[i - 1] if run <= longest else np.nan
    return run


@entry_point
def _interpolate(
    samples: Samples,
    first_sample: int,
    origin: float,
    step: float,
    first_tick: int,
    weights: Samples,
    values: Samples,
) -> None:
    taps = weights.shape[1]
    for i in range(len(values)):
        position = int((origin + (first_tick + i) * step + taps) * _PHASES + 0.5) - taps * _PHASES
        start = position // _PHASES - first_sample - taps // 2 + 1
        start = min(max(start, 0), len(samples) - taps)
        window, row = onward(samples, start), onward(weights, position % _PHASES * taps)
        # Summing differences keeps a constant signal exactly constant.
        centre = onward(window, taps // 2 - 1)[0]
        total = _product(window, centre, row)
        for piece in range(1, taps // 8):
            total += _product(onward(window, 8 * piece), centre, onward(row, 8 * piece))
        values[i] = centre + total
