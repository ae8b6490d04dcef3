"""Puts a live source's samples on the clock, in chunks that never overlap or run backwards."""

import math
from collections import deque

import numpy as np

from emuwatch.messages.channels import MAX_SAMPLING_FREQUENCY, ChannelName, ChannelRun
from emuwatch.recordings.samples import Samples, Thinner

CHUNK_S = 0.25
_LARGE_WARD_BEDS = 128
_MOST_SAMPLES = CHUNK_S * MAX_SAMPLING_FREQUENCY
"""A clock is steered between chunks, so longer ones could follow less drift."""
_LEAST_GAP_S = 0.25
"""Marks a break whose true length is unknown."""
_REMEMBERED_S = 60.0
_WINDOW_S = 10.0
_CLOSE_ENOUGH_S = 0.05
_SETTLING_S = 600.0
_EASING = 20e-6
_MOST_SLEW = 0.002
_MOST_SLEW_SAMPLES = 0.4
"""In one chunk. Later stages take anything under half a sample as unbroken."""
_JUMP_S = 2.0


def chunk_s_for(beds: int) -> float:
    """A message costs every service more than its samples do, so a large ward sends fewer."""
    return CHUNK_S if beds <= _LARGE_WARD_BEDS else 2 * CHUNK_S


class Timeline:
    """Counts samples, and steers the count towards the times at which they arrive.

    Blocks carry the source's own time, with any zero. It shows what was lost or sent twice, but
    only arrival ties it to Unix time. The least delayed block of each ten seconds is the measure,
    since a network can only add delay. This class reads no clock.
    """

    def __init__(
        self,
        through_s: float = -math.inf,
        chunk_s: float = CHUNK_S,
        channel: ChannelName | None = None,
    ) -> None:
        """With `channel`, the blocks hold that in the place of the ECG."""
        self._channel = channel
        self.through_s = through_s
        """The end of the last chunk given out."""
        self.lateness_s = 0.0
        """How far the count is behind the wall clock; negative if it is ahead."""
        self._chunk_s = chunk_s
        self._thinner = Thinner()
        self._recent: deque[Samples] = deque()
        """Since the last break, in the source's time."""
        self._held: Samples | None = None
        self._next_s = 0.0
        self._slew_s = 0.0
        self._head_start_s: float | None = None
        """The error that the first block's own delay caused. It is not drift, and is eased out."""
        self._window_at = 0.0
        self._least_late_s = math.inf

    def take(self, block: Samples, now: float, age_s: float = 0.0) -> list[Samples]:
        """`age_s` is how much newer signal the source is known to hold already."""
        if not (block := self._without_repeats(block)):
            return []
        length_s = block.through_s - block.start_s
        arrival_s = now - age_s - length_s
        chunks = []
        skipped_s = block.start_s - self._recent[-1].through_s if self._recent else -math.inf
        if abs(skipped_s) * block.sampling_frequency >= 0.5:
            chunks += self.flush()
            slack_s = _JUMP_S + max(0.0, -self.lateness_s)
            if skipped_s > 0 and self._next_s + self._slew_s + skipped_s < arrival_s + slack_s:
                self._next_s += skipped_s
            else:
                self._start_at(arrival_s, now)
        elif abs(now - self._window_at) >= _WINDOW_S and self._has_fallen_behind(now, length_s):
            chunks += self.flush()
            self._start_at(self._next_s + self._slew_s + self.lateness_s, now)
        self._least_late_s = min(self._least_late_s, arrival_s - self._next_s - self._slew_s)
        self._remember(block)
        placed = self._thin(block)
        self._next_s += length_s
        if self._held and self._held.leads_to(placed):
            placed = self._held.joined(placed)
        else:
            chunks += self.flush()
        size = max(1, round(min(self._chunk_s * placed.sampling_frequency, _MOST_SAMPLES)))
        whole = len(placed) // size * size
        self._held = placed[whole:]
        return chunks + [self._emit(placed[at : at + size]) for at in range(0, whole, size)]

    def place(self, source_s: float) -> float | None:
        """A time of the source's as Unix time, or None while no samples tie the two."""
        if not self._recent:
            return None
        return self._next_s + self._slew_s + source_s - self._recent[-1].through_s

    def move_clock(self, by_s: float) -> None:
        """Each `now` from here on is so much later, and no time has passed for that."""
        self.lateness_s += by_s
        self._least_late_s += by_s
        self._window_at += by_s

    def flush(self) -> list[Samples]:
        """Give out what is waiting to fill a chunk."""
        held, self._held = self._held, None
        return [self._emit(held)] if held else []

    def interrupt(self) -> list[Samples]:
        """The source has stopped. What comes next is on a new clock, after a gap."""
        self._recent.clear()
        return self.flush()

    def _thin(self, block: Samples) -> Samples:
        """Moved to its place, and no faster than it may be sent."""
        rate = block.sampling_frequency
        if self._channel is None:
            return self._thinner.thin(Samples(self._next_s, rate, block.ecg_mv, block.channels))
        run = ChannelRun.of(self._channel, rate, block.ecg_mv)
        run = self._thinner.thin_run(run, self._next_s, self._next_s)
        return Samples(self._next_s + run.offset_s, run.sampling_frequency, run.values)

    def _start_at(self, start_s: float, now: float) -> None:
        self._next_s = max(start_s, self.through_s + _LEAST_GAP_S)
        self._recent.clear()
        self._slew_s = self.lateness_s = 0.0
        self._head_start_s = None
        self._window_at, self._least_late_s = now, math.inf

    def _has_fallen_behind(self, now: float, length_s: float) -> bool:
        """Close a window. Late in two running, and not catching up, is time that was lost."""
        before_s, self.lateness_s = self.lateness_s, self._least_late_s
        self._window_at, self._least_late_s = now, math.inf
        if self._head_start_s is None:
            self._head_start_s = self.lateness_s if abs(self.lateness_s) < _JUMP_S else 0.0
        easing_s = min(abs(self._head_start_s), _EASING * _WINDOW_S)
        self._head_start_s -= math.copysign(easing_s, self._head_start_s)
        late = min(before_s, self.lateness_s) > _JUMP_S + length_s
        return late and self.lateness_s > before_s - 0.25

    def _emit(self, samples: Samples) -> Samples:
        rate, error_s = samples.sampling_frequency, self.lateness_s - (self._head_start_s or 0.0)
        chunk = Samples(samples.start_s + self._slew_s, rate, samples.ecg_mv, samples.channels)
        self.through_s = chunk.through_s
        slew = min(max(0.0, abs(error_s) - _CLOSE_ENOUGH_S) / _SETTLING_S, _MOST_SLEW)
        step_s = min(slew * len(samples), _MOST_SLEW_SAMPLES) / rate
        self._slew_s += math.copysign(step_s, error_s)
        return chunk

    def _remember(self, block: Samples) -> None:
        self._recent.append(block)
        while self._recent[0].through_s < block.start_s - _REMEMBERED_S:
            self._recent.popleft()

    def _without_repeats(self, block: Samples) -> Samples:
        """Time that runs back over the same values is a repeat; over others, a clock step."""
        rate = block.sampling_frequency
        if not self._recent or (self._recent[-1].through_s - block.start_s) * rate < 0.5:
            return block
        compared = 0
        for earlier in self._recent:
            shift = round((block.start_s - earlier.start_s) * rate)
            old, new = earlier.ecg_mv[max(0, shift) :], block.ecg_mv[max(0, -shift) :]
            if count := min(len(old), len(new)):
                if not np.array_equal(old[:count], new[:count], equal_nan=True):
                    return block
                compared += count
        repeated = round((self._recent[-1].through_s - block.start_s) * rate)
        return block[repeated:] if compared else block
