"""What a pause of the heart is: over 3 s with no beat, in signal where one would have been seen."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from emuwatch.hrv.cleaning import LONGEST_MS
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Quality

SHORTEST_S = LONGEST_MS / 1000
FOLLOWED_S = 1800.0
"""A silence is followed for this long after its last beat."""
VENTRICULAR = (AlarmKind.VENTRICULAR_FIBRILLATION, AlarmKind.VENTRICULAR_TACHYCARDIA)

_JERK_S = 2.0
"""A patient who faints jerks. So much artefact, with as much silence on each side, is bridged."""
_ROUNDING_S = 1e-3

Span = tuple[float, float]


class Pause(NamedTuple):
    from_s: float
    to_s: float
    whole: bool
    """Whether the beats at both its ends were seen. If not, it lasted at least this long."""

    @property
    def length_s(self) -> float:
        return self.to_s - self.from_s

    @property
    def bpm(self) -> float:
        return 60 / self.length_s


def rates_by_step(
    pauses: Iterable[Pause], start_s: float, step_s: float, count: int
) -> Iterator[tuple[int, float]]:
    """Each step of a trend that a pause reaches into, with the pause's rate."""
    for pause in pauses:
        first, end = (
            math.floor((pause.from_s - start_s) / step_s),
            math.ceil((pause.to_s - start_s) / step_s),
        )
        yield from ((step, pause.bpm) for step in range(max(first, 0), min(end, count)))


def pauses_between(
    beat_s: float,
    next_s: float,
    seconds: Iterable[tuple[float, Quality]],
    ventricular: Sequence[Span],
) -> list[Pause]:
    """Those between one beat and the next, which is at infinity if none has come.

    `seconds` are the start and quality of each that overlaps that time, in order. `ventricular`
    are the spans of ventricular alarms, whose waves hold no beat and are judged noisy.
    """
    groups: list[list[Span]] = []
    for from_s, to_s in _silences(beat_s, next_s, seconds, ventricular):
        if to_s - from_s < _JERK_S - _ROUNDING_S:
            continue
        if not groups or from_s - groups[-1][-1][1] > _JERK_S + _ROUNDING_S:
            groups.append([])
        groups[-1].append((from_s, to_s))
    return [
        Pause(group[0][0], group[-1][1], (group[0][0], group[-1][1]) == (beat_s, next_s))
        for group in groups
        if any(to_s - from_s > SHORTEST_S + _ROUNDING_S for from_s, to_s in group)
    ]


def _silences(
    beat_s: float,
    next_s: float,
    seconds: Iterable[tuple[float, Quality]],
    ventricular: Sequence[Span],
) -> list[Span]:
    """The readable stretches, up to any gap or loose lead: an amplifier is flat after those."""
    found: list[Span] = []
    judged_s, off_s = beat_s, 0
    for start_s, quality in seconds:
        off_s = off_s + 1 if quality is Quality.LEAD_OFF else 0
        if start_s > judged_s + _ROUNDING_S or quality is Quality.MISSING or off_s > 1:
            break
        judged_s = start_s + 1
        waves = any(from_s < judged_s and start_s < to_s for from_s, to_s in ventricular)
        if quality is Quality.GOOD or (quality is Quality.NOISY and not waves):
            goes_on = found and start_s - found[-1][1] < _ROUNDING_S
            from_s = found.pop()[0] if goes_on else max(start_s, beat_s)
            found.append((from_s, min(judged_s, next_s)))
    return found
