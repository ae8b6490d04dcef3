"""Whether a file grows as a recorder's does, or as one that is being copied."""

from collections import deque
from enum import Enum, auto
from statistics import median_low

MOST_HELD_S = 75.0
"""The most signal that a recorder is taken to hold back: a minute, and then a slow write."""
_TRIAL_S = 2.0
_LONG_TRIAL_S = 5.0
_RETRIAL_S = 30.0
_SLACK_S = 10.0
_TRIAL_SLACK_S = 2.0
_FASTEST = 1.01


class Pace(Enum):
    UNPROVEN = auto()
    LIVE = auto()
    TOO_FAST = auto()


class Growth:
    """A file earns a second of growth for each second that passes. This class reads no clock.

    Nothing is believed until a short trial has followed its first growth. A file in doubt, such as
    one that was once too fast, must also go on growing during that trial.
    """

    def __init__(
        self, now: float, length_s: float, record_s: float, *, in_doubt: bool, is_over: bool = False
    ) -> None:
        """If it `is_over` by its own account, the trial is long enough to show up a slow copy."""
        self.pace = Pace.UNPROVEN
        self.grew_at: float | None = None
        self.trusted_from_s = 0.0
        """What it held before this was not seen to come in real time."""
        self._record_s = record_s
        self._in_doubt = in_doubt
        self._trial_s = _LONG_TRIAL_S if is_over else _TRIAL_S
        self._looked_at, self._length_s = now, length_s
        self._credit_s = MOST_HELD_S + record_s
        self._trial: tuple[float, float] | None = None
        """When it began, and the length then."""
        self._writes_s: deque[float] = deque(maxlen=5)
        self._lengths: deque[tuple[float, float]] = deque([(now, length_s)], maxlen=32)

    @property
    def speed(self) -> float:
        """How many times faster than real time it has lately grown."""
        first = self._lengths[1 if len(self._lengths) > 2 else 0]  # it may have rested until then
        last = self._lengths[-1]
        return (last[1] - first[1]) / max(last[0] - first[0], 1e-3)

    @property
    def write_s(self) -> float:
        """How much signal it usually gains at once, and so how long it usually rests."""
        return min(median_low(self._writes_s or [0.0]), MOST_HELD_S)

    def look(self, now: float, length_s: float) -> Pace:
        grown_s, self._length_s = length_s - self._length_s, length_s
        self._credit_s += (now - self._looked_at) * _FASTEST
        self._looked_at = now
        if self.pace is not Pace.LIVE:  # a live file may stall on a share, and then catch up
            self._credit_s = min(self._credit_s, MOST_HELD_S + self._record_s)
            if self.grew_at is not None and now - self.grew_at > MOST_HELD_S + self._record_s:
                self._trial = None
        self._credit_s -= grown_s
        if grown_s > 0:
            self.grew_at = now
            self._writes_s.append(grown_s)
            self._lengths.append((now, length_s))
        if self._credit_s < 0:
            self._refuse()
        elif self.pace is not Pace.LIVE:
            if self._trial is not None:
                self._try(now - self._trial[0], length_s - self._trial[1])
            elif grown_s > 0:
                self._trial = (now, length_s)
        return self.pace

    def _try(self, elapsed_s: float, grown_s: float) -> None:
        is_retrial = self.pace is Pace.TOO_FAST
        # A share may show the first write late, and so the second one early.
        slack_s = _SLACK_S if is_retrial else _TRIAL_SLACK_S
        trial_s = _RETRIAL_S if is_retrial else self._trial_s
        if grown_s > elapsed_s * _FASTEST + self._record_s + slack_s:
            self._refuse()
        elif elapsed_s >= trial_s and (not self._in_doubt or grown_s >= elapsed_s / 2):
            self.pace, self._credit_s = Pace.LIVE, _SLACK_S + self._record_s

    def _refuse(self) -> None:
        self.pace, self._in_doubt, self._trial = Pace.TOO_FAST, True, None
        self._credit_s, self.trusted_from_s = _SLACK_S + self._record_s, self._length_s
