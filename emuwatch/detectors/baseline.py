"""What a detector learns of one patient: its statistics on clean, seizure-free signal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

DAY_S = 86400
NIGHT_FROM_S = 23 * 3600
NIGHT_FOR_S = 8 * 3600
_MOST_SPANS = 200

Samples = NDArray[np.float32]


@dataclass(frozen=True)
class Plan:
    """How one detector calibrates."""

    statistics: tuple[str, ...]
    step_s: int
    """One sample is kept for each step, for a day."""
    keeps_peak: bool
    """A step's sample is its highest value, or else its first."""
    limit: Callable[[str, Samples], float]
    """From one statistic's name and clean samples to its limit."""
    needs_s: float
    """This much clean signal gives the first limits."""
    before_s: float
    after_s: float
    """Signal this close to a seizure is not clean. A sample waits `before_s` until it counts, so
    the start of a seizure cannot raise a limit while that seizure is yet to be recognised."""
    by_night: bool = False


def percentile(samples: Samples, percent: float) -> float:
    """As `np.percentile`, whose generality costs more than a day's samples take to sort."""
    rank = percent / 100 * (len(samples) - 1)
    pair = np.sort(samples)[int(rank) : int(rank) + 2].tolist()
    return float(pair[0] + rank % 1 * (pair[-1] - pair[0]))


class ExcludedSpan(Struct, frozen=True, array_like=True):
    from_s: float
    to_s: float


class Memory(Struct):
    steps: NDArray[np.int32]
    samples: Samples
    suspected: list[ExcludedSpan] = []
    labelled: list[ExcludedSpan] = []
    """Seizures and artefact that a clinician marked."""
    step: int | None = None
    current: list[float] = []
    learnt: dict[str, float] = field(default_factory=dict)
    progress: float = 0.0


class Baseline:
    """Samples are kept beside the stretches to leave out, so a later label can change either."""

    def __init__(self, plan: Plan, clock_s: float | None) -> None:
        self.plan = plan
        self._clock_s = clock_s if plan.by_night else None
        width = len(plan.statistics)
        self.memory = Memory(np.empty(0, np.int32), np.empty((0, width), np.float32))

    def observe(self, time_s: float, values: Sequence[float]) -> bool:
        """Take one value of each statistic. True if the limits have been worked out anew."""
        memory = self.memory
        step = int(time_s // self.plan.step_s)
        if step == memory.step:
            if self.plan.keeps_peak:
                current = memory.current
                for at, value in enumerate(values):
                    if value > current[at]:
                        current[at] = value
            return False
        if memory.step is not None and memory.current:
            self._keep(np.array([memory.step]), np.array([memory.current]))
        memory.step, memory.current = step, list(values)
        self._learn()
        return True

    def suspect(self, from_s: float, to_s: float) -> None:
        """Leave out what may be a seizure. The same start again moves the stretch's end."""
        spans = self.memory.suspected
        if spans and spans[-1].from_s == from_s:
            spans.pop()
        _append(spans, ExcludedSpan(from_s, to_s))

    def label(self, from_s: float, to_s: float, clean: bool) -> None:
        """Follow a clinician's verdict. It replaces an earlier one on the same stretch."""
        memory, span = self.memory, ExcludedSpan(from_s, to_s)
        memory.labelled = [
            old
            for old in memory.labelled
            if max(abs(old.from_s - from_s), abs(old.to_s - to_s)) > 1
        ]
        if clean:
            memory.suspected = [s for s in memory.suspected if s.to_s < from_s or s.from_s > to_s]
            self._learn()
            return
        _append(memory.labelled, span)
        before = memory.learnt
        self._learn()
        memory.learnt = {
            name: min(old, memory.learnt.get(name, old)) for name, old in before.items()
        }

    def relearn(self) -> None:
        """Work the limits out anew from the same samples, after a change of plan."""
        self.memory.learnt = {}
        self._learn()

    def forget(self) -> None:
        """Start again. Which stretches were seizures stays known."""
        memory = self.memory
        self.memory = Memory(
            memory.steps[:0], memory.samples[:0], memory.suspected, memory.labelled
        )

    def adopt(self, other: Memory, shift_s: float) -> None:
        """Add what was learnt in another bed, whose signal time plus `shift_s` is this one's."""
        memory = self.memory
        for mine, theirs in (
            (memory.suspected, other.suspected),
            (memory.labelled, other.labelled),
        ):
            mine[:0] = [ExcludedSpan(span.from_s + shift_s, span.to_s + shift_s) for span in theirs]
        steps = round(shift_s / self.plan.step_s)
        self._keep(other.steps + steps, other.samples)
        if memory.step is None and other.step is not None:
            memory.step, memory.current = other.step + steps, list(other.current)
        self._learn()

    def _keep(self, steps: NDArray[np.integer], samples: NDArray[np.floating]) -> None:
        memory, most = self.memory, DAY_S // self.plan.step_s
        steps = np.concatenate([memory.steps, steps])
        samples = np.concatenate([memory.samples, np.clip(samples, -1e30, 1e30).astype(np.float32)])
        order = np.argsort(steps, kind="stable")[-most:]
        memory.steps, memory.samples = steps[order].astype(np.int32), samples[order]

    def _learn(self) -> None:
        plan, memory = self.plan, self.memory
        if memory.step is None:
            return
        starts_s = memory.steps * float(plan.step_s)
        now_s = memory.step * float(plan.step_s)
        ends_s = starts_s + plan.step_s
        clean = ends_s + plan.before_s <= now_s
        if spans := [(span.from_s, span.to_s) for span in memory.suspected + memory.labelled]:
            from_s, to_s = np.array(spans).T[:, :, None]
            near = (ends_s > from_s - plan.before_s) & (starts_s < to_s + plan.after_s)
            clean &= ~near.any(axis=0)
        needed = math.ceil(plan.needs_s / plan.step_s)
        memory.progress = min(1.0, int(clean.sum()) / needed)
        if memory.progress < 1.0:
            return
        if self._clock_s is not None:
            alike = clean & (self._is_night(starts_s) == self._is_night(np.array(now_s)))
            if alike.sum() >= needed:
                clean = alike
        columns = memory.samples[clean].T
        memory.learnt = {
            name: float(plan.limit(name, column))
            for name, column in zip(plan.statistics, columns, strict=True)
        }

    def _is_night(self, times_s: NDArray[np.floating]) -> NDArray[np.bool_]:
        return np.asarray((times_s + (self._clock_s or 0.0) - NIGHT_FROM_S) % DAY_S < NIGHT_FOR_S)


def _append(spans: list[ExcludedSpan], span: ExcludedSpan) -> None:
    """Stay bounded by joining the two oldest, which leaves more out and never less."""
    spans.append(span)
    while len(spans) > _MOST_SPANS:
        first, second = spans[:2]
        spans[:2] = [ExcludedSpan(min(first.from_s, second.from_s), max(first.to_s, second.to_s))]
