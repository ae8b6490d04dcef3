"""What LSL's time stamps show of lost and repeated samples."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from emuwatch.recordings.samples import Floats

_EXACT_S = 50e-6
_EXACT_FOR_S = 3.0
_EXACT_AGAIN_AFTER_S = 600.0
_RATE_ERROR = 2e-4
_JITTER_S = 1.0
_ROUNDED_JITTER_S = 0.1
_LEAST_LOSS_S = 0.5
_CATCHING_UP_S = 0.05
_SETTLED_S = 0.5
_LONGEST_HOLD_S = 4.0
_COMING_BACK_S = 5.0
_USUAL_PULLS = 20


class Run(NamedTuple):
    values: Any
    start_s: float
    age_s: float
    """How much newer signal there is."""


class Stamps:
    """Turns LSL's samples into unbroken runs on an even clock. This class reads no clock.

    Some senders stamp by their sample counter, and then one lost sample shows. Most stamp each
    chunk as they push it, and then only a leap of over a second can be told from jitter. A sender
    is taken to count only after some seconds in which its stamps did not stray at all.

    Stamps also leap when a sender stalls, or if they are not in seconds. So a leap is a loss only
    if a silence has left the count of samples behind this host's clock, and it does not catch up.
    """

    def __init__(self, sampling_frequency: float) -> None:
        self._period_s = 1 / sampling_frequency
        self._exact_s = min(_EXACT_S, self._period_s / 10)
        self._last: float | None = None
        self._next_s = 0.0
        self._proof_s = _EXACT_FOR_S
        """How much more exact signal it takes before a small jump is believed."""
        self._break_s = self._stalled_at = self._paused_at = -math.inf
        self._heard_at = math.inf
        self._held: tuple[Any, Floats] | None = None
        self._held_at = self._gained_at = self._newest_at = 0.0
        self._zero_at = math.inf
        """When the count would have begun, had the least late of what is held come on time."""
        self._zeros_at: deque[float] = deque(maxlen=_USUAL_PULLS)

    def take(self, values: Any, stamps: Floats, now: float, waiting_s: float = 0.0) -> list[Run]:
        """Call it after every pull, even an empty one. `waiting_s` is what is still to pull."""
        if len(stamps):
            self._hold(values, stamps, now, waiting_s)
        if self._held is None:
            return []
        values, stamps = self._held
        before = np.empty_like(stamps)
        before[0] = stamps[0] - self._period_s if self._last is None else self._last
        before[1:] = stamps[:-1]
        jumps_s = stamps - before - self._period_s
        jumps_s[~np.isfinite(jumps_s)] = 0.0
        if (breaks := self._breaks(jumps_s, before, now)) is None:
            return []
        self._held, self._last = None, float(stamps[-1])
        self._proof_s -= min(len(stamps) * self._period_s, 0.5)
        if breaks:
            self._zeros_at.clear()
        self._zeros_at.append(self._zero_at - sum(breaks.values()))
        runs, firsts = [], sorted({0, *breaks})
        for first, end in zip(firsts, [*firsts[1:], len(stamps)], strict=True):
            start_s = self._next_s + breaks.get(first, 0.0)
            self._next_s = start_s + (end - first) * self._period_s
            age_s = now - self._newest_at + (len(stamps) - end) * self._period_s
            runs.append(Run(values[first:end], start_s, age_s))
        return runs

    def _hold(self, values: Any, stamps: Floats, now: float, waiting_s: float) -> None:
        if now - self._heard_at > _JITTER_S:
            self._stalled_at = now
        if now - self._heard_at > _LEAST_LOSS_S:
            self._paused_at = now
        self._heard_at = now
        if self._held is None:
            self._held_at, self._zero_at = now, math.inf
        else:
            values = np.concatenate((self._held[0], values))
            stamps = np.concatenate((self._held[1], stamps))
        self._held, self._newest_at = (values, stamps), now - waiting_s
        zero_at = self._newest_at - self._next_s - len(stamps) * self._period_s
        if zero_at < self._zero_at - _CATCHING_UP_S:
            self._zero_at, self._gained_at = zero_at, now

    def _breaks(self, jumps_s: Floats, before: Floats, now: float) -> dict[int, float] | None:
        """How far time jumps before each sample where it does. None if it is too soon to say."""
        is_counted = self._proof_s <= 0
        if leap_s := float(jumps_s[jumps_s > _JITTER_S].sum()):
            lost_s = self._zero_at - min(self._zeros_at, default=self._zero_at)
            is_behind = lost_s > _LEAST_LOSS_S and now - self._paused_at < 2 * _LONGEST_HOLD_S
            is_settled = now - self._gained_at >= _SETTLED_S
            if is_behind and not is_settled and now - self._held_at < _LONGEST_HOLD_S:
                return None
            is_lost = is_behind and is_settled
            agrees = is_lost and abs(leap_s - lost_s) < _LEAST_LOSS_S
            is_plain = is_counted and self._stalled_at < self._held_at
            if not (agrees or is_plain) or jumps_s.min() < -_JITTER_S:
                self._stalled_at, self._proof_s = now, max(self._proof_s, _EXACT_FOR_S)
                return {int(jumps_s.argmax()): lost_s} if is_lost else {}
        if not is_counted and jumps_s.min() < -_JITTER_S:
            # A repeat brings more samples than time has passed for, and is not how it always is.
            is_ahead = self._zero_at < min(self._zeros_at, default=math.inf) - _LEAST_LOSS_S
            if not is_ahead or now - self._stalled_at < _COMING_BACK_S:
                jumps_s = np.maximum(jumps_s, -_JITTER_S)
            self._stalled_at = now
        strays = np.flatnonzero(np.abs(jumps_s) > self._exact_s).tolist()
        found = ((at, float(jumps_s[at])) for at in strays)
        return {at: jump_s for at, jump_s in found if self._is_break(jump_s, float(before[at]))}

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
