"""Whether a live source sends as many samples a second as it declares. Nothing here reads a clock.

A wrong rate scales every interval, so a heart rate of 83 can page as 159.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from emuwatch.messages.channels import ChannelName
from emuwatch.recordings.samples import Samples

from .bed_problems import BedProblems

log = logging.getLogger(__name__)

_WINDOW_S = 1.0
_SPANS = (4, 8, 12, 16, 24, 32, 64, 128, 256)
"""In windows. A gross error shows in the shortest, and one of 2% in the longest."""
_LEAST_DRIFT_S = 2.0
_LEAST_ERROR = 0.015
_GROSS_ERROR = 0.1
_STEADY = 0.35
"""Each quarter of a span must show its error, to within this share of it. A stall does not."""
_REPEAT_S = 60.0


class _Point(NamedTuple):
    """The least delayed block of a window, since a network can only add delay."""

    at: float
    late_s: float
    """How far the count of samples is behind the clock."""
    skipped_s: float
    """How much of that the source has itself shown to be lost."""
    pause_s: float
    """The window's longest wait for a block."""


class RateCheck:
    """One signal. `error` is the share by which too many samples come, or 0 if the rate holds."""

    def __init__(self, declared: float) -> None:
        self.declared = declared
        self.error = 0.0
        self.is_gross = False
        """Its intervals are far out, which samples that are merely lost do not cause."""
        self.is_interrupted = True
        self._points: deque[_Point] = deque(maxlen=_SPANS[-1] + 1)
        self._through_s = self._counted_s = self._skipped_s = self._pause_s = 0.0
        self._heard_at = self._window_at = -math.inf
        self._least = (math.inf, 0.0, 0.0)

    def take(self, start_s: float, through_s: float, at: float) -> bool:
        """A block in the source's time, and when it came. Says whether a window has closed."""
        step_s = start_s - self._through_s
        if step_s < -_REPEAT_S or (self.is_interrupted and abs(step_s) * self.declared > 0.5):
            self._points.clear()
            self._through_s, self._window_at, step_s = start_s, -math.inf, 0.0
        elif self.is_interrupted and self._points:  # its count stood still, but it owns to a gap
            self._skipped_s += max(0.0, at - self._heard_at - (through_s - start_s))
        self.is_interrupted = False
        if through_s <= self._through_s:
            return False
        if closes := at - self._window_at >= _WINDOW_S:
            if math.isfinite(self._window_at):
                late_s, least_at, skipped_s = self._least
                pause_s = max(self._pause_s, at - self._heard_at)
                self._points.append(_Point(least_at, late_s, skipped_s, pause_s))
                self._judge()
            self._window_at, self._least, self._pause_s = at, (math.inf, 0.0, 0.0), 0.0
        else:
            self._pause_s = max(self._pause_s, at - self._heard_at)
        self._counted_s += through_s - max(start_s, self._through_s)
        self._skipped_s += max(0.0, step_s)
        self._through_s, self._heard_at = through_s, at
        self._least = min(self._least, (at - self._counted_s, at, self._skipped_s))
        return closes

    def _judge(self) -> None:
        points = list(self._points)
        for windows in (each for each in _SPANS if each < len(points)):
            first, last = points[-1 - windows], points[-1]
            span_s, error = last.at - first.at, _error(first, last)
            is_right = self.error != 0 and error / self.error < 1 / 3
            drift_s = abs(self.error if is_right else error) * span_s
            if drift_s < _LEAST_DRIFT_S or not (is_right or abs(error) > _LEAST_ERROR):
                continue
            span = points[-1 - windows :]
            if drift_s < _LEAST_DRIFT_S + max(each.pause_s for each in span[:-1]):
                continue
            if is_right:
                self.error, self.is_gross = 0.0, False
                self._points.clear()
                return
            quarters = (_error(*pair) for pair in pairwise(span[:: windows // 4]))
            # After a stall it comes fast for a while, but only to where it was before.
            least_s = min(each.late_s for each in points[:-windows])
            is_catching_up = error > 0 and last.late_s > least_s - _LEAST_DRIFT_S
            if not is_catching_up and all(abs(each / error - 1) < _STEADY for each in quarters):
                unexplained = error + (last.skipped_s - first.skipped_s) / span_s
                self.error = error
                self.is_gross = min(abs(error), abs(unexplained)) > _GROSS_ERROR


def _error(first: _Point, last: _Point) -> float:
    return (first.late_s - last.late_s) / max(last.at - first.at, 1e-3)


class Rates:
    """A bed's checks and their alarms: the ECG's under None, and each channel that comes apart."""

    def __init__(
        self, problems: BedProblems, report: Callable[[str], None], *, may_hurry: bool
    ) -> None:
        self._problems = problems
        self._report = report
        self._may_hurry = may_hurry
        self._checks: dict[ChannelName | None, RateCheck] = {}
        self._is_stopped = False

    def may_send(self, name: ChannelName | None, block: Samples, at: float) -> bool:
        """`at` is when its last sample came, on the monotonic clock."""
        check = self._checks.get(name)
        if check is None or check.declared != block.sampling_frequency:
            check = self._checks[name] = RateCheck(block.sampling_frequency)
        has_news = len(block) > 0 and check.take(block.start_s, block.through_s, at)
        may_send = not check.is_gross or (self._may_hurry and check.error > 0)
        if has_news:
            self._tell(name, check, may_send=may_send)
        return may_send

    def interrupt(self, name: ChannelName | None) -> None:
        """The verdict stands until the source is seen to be right."""
        if name in self._checks:
            self._checks[name].is_interrupted = True
            self._problems.note(_part(name), None)

    def _tell(self, name: ChannelName | None, check: RateCheck, *, may_send: bool) -> None:
        text: str | None = None
        if check.is_gross or (check.error and name is None):
            found = check.declared * (1 + check.error)
            text = (
                f"the source declares {check.declared:g} samples a second, "
                f"but {found:.{0 if found >= 20 else 1}f} come"
            )
        if name is None and not may_send:
            if not self._is_stopped:
                log.error("no ECG: %s", text, extra={"bed": self._problems.bed})
            self._report(f"{text}, so its ECG is NOT read")
            text = None
        elif not may_send:
            text = f"{text}, so it is NOT watched"
        if name is None:
            self._is_stopped = not may_send
        self._problems.note(_part(name), text)


def _part(name: ChannelName | None) -> str:
    return "sampling rate" if name is None else f"{name.declared.sensor}'s sampling rate"
