"""Tells a stall from a pause, in a stream whose samples are not numbered. It reads no clock."""

import math
from collections.abc import Callable

from emuwatch.recordings.samples import Samples

_SILENCE_S = 1.0
_WINDOW_S = 0.5
_MOST_HELD_S = 5.0


class Resuming:
    """After a silence, blocks wait until it is plain whether they make up for it.

    Those of a stall come in a burst that does. After a pause they do not, and a gap is left.
    """

    def __init__(
        self, take: Callable[[Samples, float], None], interrupt: Callable[[], None]
    ) -> None:
        """`take` is given a block, and how much newer signal has already come."""
        self._take, self._interrupt = take, interrupt
        self._held: list[Samples] = []
        self._heard_at = self._silent_at = -math.inf
        self._length_s = self._held_at = self._window_at = self._window_s = 0.0

    @property
    def is_in_step(self) -> bool:
        """Every block so far has been given its place."""
        return not self._held and math.isfinite(self._heard_at)

    def take(self, block: Samples, now: float) -> None:
        length_s = block.through_s - block.start_s
        if not self._held and now - self._heard_at > _SILENCE_S + max(length_s, self._length_s):
            self._silent_at, self._held_at = self._heard_at, now
            self._window_at, self._window_s = now, block.through_s
            self._held.append(block)
        elif self._held:
            self._held.append(block)
        else:
            self._take(block, 0.0)
        self._heard_at, self._length_s = now, length_s

    def tick(self, now: float) -> None:
        """Call it often, whether or not anything comes."""
        if not self._held or now - self._window_at < _WINDOW_S:
            return
        through_s = self._held[-1].through_s
        is_gaining = through_s - self._window_s > 2 * (now - self._window_at) + self._length_s
        self._window_at, self._window_s = now, through_s
        if not is_gaining or now - self._held_at > _MOST_HELD_S:
            self.release(now)

    def release(self, now: float) -> None:
        held, self._held = self._held, []
        if not held:
            return
        through_s = held[-1].through_s
        if self._heard_at - self._silent_at - (through_s - held[0].start_s) > _SILENCE_S:
            self._interrupt()
        for block in held:
            self._take(block, through_s - block.through_s + now - self._heard_at)
