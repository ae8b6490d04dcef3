"""The streaming detector: samples in, beats and seconds of signal quality out."""

import math
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from emuwatch.ecg import kernel
from emuwatch.ecg.filtering.resampling import TICKS_PER_S, Samples, as_samples
from emuwatch.ecg.filtering.timeline import SampleRun
from emuwatch.ecg.layout import EVENT, SCRATCH, STATE, TRACE, WAVE_INPUTS
from emuwatch.ecg.network import shipped_networks

_LONG_GAP_S = 5
"""A gap longer than this is skipped, not filled with missing samples."""
_DRAIN_TICKS = 3 * TICKS_PER_S
"""After this many missing ticks the kernel has nothing left to say about the signal."""
_NO_TRACES = np.empty(0, TRACE), np.empty((0, WAVE_INPUTS), np.float32)


class Found(NamedTuple):
    """Events in the kernel's layout, and the signal time at which each was known."""

    events: NDArray[Any]
    known_s: NDArray[np.float64]


class BeatDetector(Struct):
    """One lead of one patient. It is plain data, so saving it saves everything."""

    memory: bytearray = field(default_factory=lambda: bytearray(STATE.itemsize))
    """The kernel's state."""
    stretch: SampleRun | None = None
    through_s: float | None = None
    resumed_s: float = -math.inf
    """When the signal last came back. Nothing about a gap is known before the gap ends."""

    def push(self, start_s: float, sampling_frequency: float, ecg_mv: Samples) -> list[Found]:
        """Consume whatever part of a chunk is new."""
        found: list[Found] = []
        stretch = self.stretch
        if not len(ecg_mv):
            return found
        if (
            stretch is None
            or stretch.sampling_frequency != sampling_frequency
            or not stretch.continues_at(start_s)
        ):
            if self.through_s is not None:
                seen = max(0, round((self.through_s - start_s) * sampling_frequency))
                if seen >= len(ecg_mv):
                    return found
                start_s += seen / sampling_frequency
                ecg_mv = ecg_mv[seen:]
            stretch = self._resume(start_s, sampling_frequency, ecg_mv[0], found)
        self._advance(stretch.extend(start_s, ecg_mv), found, stretch.delay_s)
        self.through_s = stretch.through_s
        return found

    def flush(self) -> list[Found]:
        """Decide everything that was waiting for more signal."""
        found: list[Found] = []
        if self.stretch is not None:
            self.resumed_s = self.stretch.through_s
            self._advance(self.stretch.finish(), found)
            self._drain(self._tick // TICKS_PER_S, found)
        return found

    @property
    def state(self) -> NDArray[Any]:
        return np.frombuffer(self.memory, STATE)

    @property
    def _tick(self) -> int:
        return int(self.state["tick"][0])

    def _resume(
        self, start_s: float, sampling_frequency: float, level_mv: float, found: list[Found]
    ) -> SampleRun:
        """Close the stretch before, account for the time between, and open the next."""
        self.resumed_s = max(start_s, self.through_s or -math.inf)
        first_tick = math.ceil(start_s * TICKS_PER_S - 0.01)
        if self.stretch is not None:
            self._advance(self.stretch.finish(), found)
            if first_tick - self._tick > _LONG_GAP_S * TICKS_PER_S:
                self._drain(-(-self._tick // TICKS_PER_S) + 1, found)
        if self.stretch is None:
            kernel.restart(self.state, first_tick // TICKS_PER_S)
        self._advance(np.full(max(0, first_tick - self._tick), np.nan, np.float32), found)
        kernel.expect_rate(self.state, sampling_frequency)
        self.stretch = SampleRun.starting(start_s, sampling_frequency, self._tick, level_mv)
        return self.stretch

    def _drain(self, before_second: int, found: list[Found]) -> None:
        missing = np.full(_DRAIN_TICKS + 2 * TICKS_PER_S, np.nan, np.float32)
        self._advance(missing, found, before_second=before_second)
        self.stretch = None

    def _advance(
        self,
        ecg_mv: Samples,
        found: list[Found],
        delay_s: float = -math.inf,
        before_second: int | None = None,
    ) -> None:
        events = _blank(len(ecg_mv) // 32 + 32, EVENT)
        scratch, networks = _blank(1, SCRATCH), shipped_networks()
        ecg_mv = as_samples(ecg_mv)
        count = kernel.advance(self.state, scratch, networks, ecg_mv, events, *_NO_TRACES)
        if not count:
            return
        events = events[:count]
        if before_second is not None:
            events = events[events["is_beat"] | (events["tick"] < before_second * TICKS_PER_S)]
        known_s = np.maximum(events["known_tick"] / TICKS_PER_S + delay_s, self.resumed_s)
        found.append(Found(events, known_s))


def _blank(count: int, layout: np.dtype[np.void]) -> NDArray[Any]:
    """`np.zeros` visits every field, which for a short chunk takes as long as the kernel."""
    return np.frombuffer(bytearray(count * layout.itemsize), layout)


def beat_times_s(events: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray((events["tick"] + events["fraction"]) / TICKS_PER_S)
