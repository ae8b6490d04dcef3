"""What the stage of any channel does, and a base for those that give a reading each second."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from emuwatch.machine_code import cached
from emuwatch.messages.channels import Breath, Marker, Reading

Floats = NDArray[np.float64]

TICKS_PER_S = 25
GRACE_S = 3
"""How far a channel may lag behind the ECG before its samples count as missing."""

_LONG_GAP_S = 10
_SLIP_TICKS = 5
"""A jump in time as small as this and one sample is the source's clock, and not a gap."""
_ROUNDING = 1e-3


class Found(NamedTuple):
    readings: list[Reading | Breath]
    markers: list[Marker]


class ChannelStage(Struct):
    """One channel of one stream. It is plain data, so saving it saves everything."""

    def take(self, start_s: float, rate: float, values: NDArray[np.float32], found: Found) -> None:
        """Take samples, none of which it has had before."""
        raise NotImplementedError

    def advance(self, now_s: float, ecg_s: float, found: Found) -> None:
        """Report what is due by `now_s`. The ECG has reached `ecg_s`."""

    def leap(self, from_s: float, to_s: float, found: Found) -> None:
        """No ECG came between these times."""

    def finish(self, found: Found) -> None:
        """Report whatever was waiting for more signal."""


class EachSecond(ChannelStage):
    """Turns samples at any rate into ticks, and has `judge` read each whole second of them."""

    KEPT_S: ClassVar[int] = 0
    """How many earlier seconds `judge` is shown."""
    RAMPS: ClassVar[bool] = False
    """Whether the ticks of a slow channel ramp to each sample, or hold it."""

    ticks: Floats = field(default_factory=lambda: np.empty(0))
    """From `KEPT_S` before `second`. NaN is missing."""
    second: int | None = None
    """The next to be judged."""
    known_s: float = -math.inf
    rates: list[tuple[float, float]] = []
    """From when it has had each sampling frequency, of late."""
    total: float = 0.0
    count: int = 0
    """Of the samples in the tick that is filling."""

    def judge(self, second: int, ticks: Floats, found: Found) -> None:
        """`ticks` end with those of this second. What it finds is known at `self.known_s`."""
        raise NotImplementedError

    def take(self, start_s: float, rate: float, values: NDArray[np.float32], found: Found) -> None:
        if self.second is None:
            self.second = math.floor(start_s + _ROUNDING)
            self.ticks, self.total, self.count = np.full(self.KEPT_S * TICKS_PER_S, np.nan), 0.0, 0
        if not self.rates or rate != self.rates[-1][1]:
            while len(self.rates) > 1 and self.rates[1][0] < self.second - _LONG_GAP_S:
                del self.rates[0]
            self.rates.append((start_s, rate))
        first = (start_s - self.second + self.KEPT_S) * TICKS_PER_S
        self.ticks, self.total, self.count = _extended(
            self.ticks, self.total, self.count, values, first, TICKS_PER_S / rate, self.RAMPS
        )

    def advance(self, now_s: float, ecg_s: float, found: Found) -> None:
        needed = (self.KEPT_S + 1) * TICKS_PER_S
        while self.second is not None and (due_s := self.second + 1.0) <= now_s + _ROUNDING:
            if len(self.ticks) < needed:
                if ecg_s + _ROUNDING < due_s + GRACE_S:
                    return
                self._pad(needed)
            if math.isnan(self.ticks[needed - 1]):
                due_s += GRACE_S
            if (known_s := max(self.known_s, due_s)) > now_s + _ROUNDING:
                return
            self.known_s = known_s
            self.judge(self.second, self.ticks[:needed], found)
            self.ticks, self.second = self.ticks[TICKS_PER_S:], self.second + 1

    def leap(self, from_s: float, to_s: float, found: Found) -> None:
        """A long gap is reported by its first second or two."""
        if self.second is None:
            return
        reached_s = self.second - self.KEPT_S + len(self.ticks) / TICKS_PER_S
        if to_s - (from_s := max(from_s, reached_s)) > _LONG_GAP_S:
            self._pad((math.ceil(from_s) + 1 - self.second + self.KEPT_S) * TICKS_PER_S)
            self.finish(found)
            self.second = math.floor(to_s + _ROUNDING)
            self.ticks = np.full(self.KEPT_S * TICKS_PER_S, np.nan)

    def finish(self, found: Found) -> None:
        self.advance(math.inf, -math.inf, found)

    def lag_s(self, at_s: float) -> float:
        """By which ticks that ramp trail the channel."""
        rate = self.rates[0][1]
        for from_s, later_rate in self.rates:
            if from_s <= at_s + _ROUNDING:
                rate = later_rate
        return max(1 / rate - 1 / TICKS_PER_S, 0.0) - 0.5 / TICKS_PER_S

    def _pad(self, length: int) -> None:
        missing = np.full(max(0, length - len(self.ticks)), np.nan)
        self.ticks, self.total, self.count = np.concatenate((self.ticks, missing)), 0.0, 0


@cached
def _extended(
    ticks: Floats,
    total: float,
    count: int,
    values: NDArray[np.float32],
    first: float,
    step: float,
    ramps: bool,
) -> tuple[Floats, float, int]:
    """Add samples `step` ticks apart, from tick `first`. A tick is the mean of its samples."""
    done = len(ticks)
    longer = np.full(max(done, int(first + len(values) * step) + 2), np.nan)
    longer[:done] = ticks
    for i in range(len(values)):
        at = first + i * step + _ROUNDING
        if at + step < done - _SLIP_TICKS:  # it has been given up for lost
            continue
        before = longer[done - 1] if done else np.nan
        is_first = np.isnan(before) and count == 0
        if at > done + (0.0 if is_first else step + _SLIP_TICKS):
            done, total, count, before = int(at), 0.0, 0, np.nan
        if np.isfinite(values[i]):
            total, count = total + values[i], count + 1
        end = int(at + step)
        if end > done:
            mean = total / count if count else np.nan
            if np.isnan(before) or not ramps:
                before = mean
            for tick in range(done, end):
                longer[tick] = mean + (before - mean) * (end - 1 - tick) / (end - done)
            done, total, count = end, 0.0, 0
    return longer[:done], total, count
