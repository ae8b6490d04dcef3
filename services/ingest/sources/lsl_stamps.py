"""What LSL's time stamps show of lost and repeated samples."""

from collections.abc import Iterator

import numpy as np

from emuwatch.recordings.samples import Floats

_EXACT_S = 50e-6
_EXACT_FOR_S = 3.0
_EXACT_AGAIN_AFTER_S = 600.0
_RATE_ERROR = 2e-4
_JITTER_S = 1.0
_ROUNDED_JITTER_S = 0.1


class Stamps:
    """Turns LSL's time stamps into unbroken runs on an even clock.

    Some senders stamp by their sample counter, and then one lost sample shows. Most stamp each
    chunk as they push it, and then only a jump of over a second can be told from jitter. A sender
    is taken to count only after some seconds in which its stamps did not stray at all.
    """

    def __init__(self, sampling_frequency: float) -> None:
        self._period_s = 1 / sampling_frequency
        self._exact_s = min(_EXACT_S, self._period_s / 10)
        self._last: float | None = None
        self._next_s = 0.0
        self._proof_s = _EXACT_FOR_S
        """How much more exact signal it takes before a small jump is believed."""
        self._break_s = -np.inf

    def runs(self, stamps: Floats) -> Iterator[tuple[slice, float]]:
        """Each run, and when it starts."""
        before = np.r_[
            stamps[0] - self._period_s if self._last is None else self._last, stamps[:-1]
        ]
        jumps_s = np.nan_to_num(stamps - before - self._period_s, posinf=0, neginf=0)
        self._last = float(stamps[-1])
        strays = np.flatnonzero(np.abs(jumps_s) > self._exact_s).tolist()
        breaks = {at for at in strays if self._is_break(float(jumps_s[at]), float(before[at]))}
        self._proof_s -= min(len(stamps) * self._period_s, 0.5)
        firsts = sorted({0, *breaks})
        for first, end in zip(firsts, [*firsts[1:], len(stamps)], strict=True):
            start_s = self._next_s + (float(jumps_s[first]) if first in breaks else 0.0)
            self._next_s = start_s + (end - first) * self._period_s
            yield slice(first, end), start_s

    def _is_break(self, jump_s: float, stamp: float) -> bool:
        if abs(jump_s) > _JITTER_S:
            return True
        off_grid_s = abs(jump_s - round(jump_s / self._period_s) * self._period_s)
        is_whole_samples = off_grid_s <= self._exact_s + _RATE_ERROR * abs(jump_s)
        # Where a millisecond is about a sample or more, jitter in whole ones looks like samples.
        is_rounded = self._period_s <= 0.002 and abs(stamp - round(stamp, 3)) < 1e-6
        comes_back = jump_s < 0 and stamp - self._break_s < _JITTER_S
        if (
            is_whole_samples
            and not comes_back
            and not (is_rounded and abs(jump_s) < _ROUNDED_JITTER_S)
            and self._proof_s <= 0
        ):
            self._break_s = stamp + jump_s
            return True
        self._proof_s = (
            _EXACT_AGAIN_AFTER_S if self._proof_s <= 0 else max(self._proof_s, _EXACT_FOR_S)
        )
        return False
