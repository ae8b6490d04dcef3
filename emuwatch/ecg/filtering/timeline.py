"""Place chunks on one timeline, through overlap, jitter and clock drift."""

import math
from typing import Self

import numpy as np
from msgspec import Struct

from emuwatch.ecg.filtering.resampling import TICKS_PER_S, Resampler, Samples

_JITTER_SAMPLES = 0.99
"""Two chunks that are each under half a sample out can differ by this much."""
_SLIP_S = 0.02
"""A jump forward as small as this is the source correcting its clock, not a gap."""


class SampleRun(Struct):
    """An unbroken run of samples at one rate, which it turns into ticks."""

    sampling_frequency: float
    start_s: float
    first_tick: int
    ecg: Resampler
    samples: int = 0
    ticks: int = 0
    drift: float = 0.0
    """How many samples the source's clock has gained, as far as it has been followed."""
    jitter: float = 0.0
    """How many samples late the last chunk was after that; never more than one."""

    @classmethod
    def starting(
        cls, start_s: float, sampling_frequency: float, first_tick: int, level_mv: float
    ) -> Self:
        ecg = Resampler.starting_at(sampling_frequency, level_mv)
        return cls(sampling_frequency, start_s, first_tick, ecg)

    @property
    def through_s(self) -> float:
        return self.start_s + (self.samples + self.drift) / self.sampling_frequency

    @property
    def delay_s(self) -> float:
        """A tick's value is known at most this long after the next tick is due."""
        return (self.ecg.look_ahead + 1) / self.sampling_frequency - 1 / TICKS_PER_S

    def lateness(self, start_s: float) -> int:
        """Samples skipped before a chunk that starts at `start_s`; negative for an overlap."""
        late = self._offset(start_s) - self.jitter
        return 0 if abs(late) < _JITTER_SAMPLES else round(late)

    def continues_at(self, start_s: float) -> bool:
        return self.lateness(start_s) <= _SLIP_S * self.sampling_frequency

    def extend(self, start_s: float, ecg_mv: Samples) -> Samples:
        """Take what is new in a chunk, and return the ticks that it completes."""
        late = self.lateness(start_s)
        if -late >= len(ecg_mv):
            return np.empty(0, np.float32)
        offset = self._offset(start_s) - late
        self.jitter = min(max(offset, -1.0), 1.0)
        self.drift += offset - self.jitter
        ecg_mv = _aligned(ecg_mv, late)
        # A tick is due once the last sample that goes into it is here, with room for rounding.
        last = self.samples + len(ecg_mv) - self.ecg.look_ahead - 0.01
        return self._resample(ecg_mv, last)

    def finish(self) -> Samples:
        """Return the last ticks, which were waiting for samples that will not come."""
        count, samples = self.ecg.look_ahead + 1, self.samples
        ticks = self._resample(np.full(count, self.ecg.tail[-1]), samples - 0.01)
        self.samples = samples
        return ticks

    def _offset(self, start_s: float) -> float:
        return (start_s - self.start_s) * self.sampling_frequency - self.samples - self.drift

    def _resample(self, ecg_mv: Samples, before_sample: float) -> Samples:
        rate = self.sampling_frequency
        origin = (self.first_tick / TICKS_PER_S - self.start_s) * rate - self.drift
        due = max(self.ticks, math.ceil((before_sample - origin) * TICKS_PER_S / rate))
        ticks = range(self.ticks, due)
        ecg_ticks = self.ecg.resample(ecg_mv, self.samples, origin, ticks)
        self.samples += len(ecg_mv)
        self.ticks = due
        return ecg_ticks


def _aligned(samples: Samples, late: int) -> Samples:
    if late <= 0:
        return samples[-late:]
    return np.concatenate((np.full(late, samples[0]), samples))
