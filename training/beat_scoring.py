"""Count hits and misses against labelled beats."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from training.beat_records import MITDB_HZ, NOISE_SCORED_S, Labelled, Signal, with_noise

Method = Callable[[Signal, float], Signal]


class Counts(NamedTuple):
    hits: int
    false: int
    missed: int

    @property
    def f1(self) -> float:
        return 2 * self.hits / max(1, 2 * self.hits + self.false + self.missed)

    @property
    def sensitivity(self) -> float:
        return self.hits / max(1, self.hits + self.missed)

    @property
    def precision(self) -> float:
        return self.hits / max(1, self.hits + self.false)


def pairs(labelled_s: Signal, found_s: Signal, tolerance_s: float) -> list[tuple[int, int]]:
    """Match two sorted lists one to one, making as many pairs as the tolerance allows."""
    matched, i, j = [], 0, 0
    labelled, found = np.asarray(labelled_s).tolist(), np.asarray(found_s).tolist()
    while i < len(labelled) and j < len(found):
        if abs(found[j] - labelled[i]) <= tolerance_s:
            matched.append((i, j))
            i, j = i + 1, j + 1
        elif found[j] < labelled[i]:
            j += 1
        else:
            i += 1
    return matched


def count(labelled_s: Signal, found_s: Signal, tolerance_s: float) -> Counts:
    hits = len(pairs(labelled_s, found_s, tolerance_s))
    return Counts(hits, len(found_s) - hits, len(labelled_s) - hits)


def pooled(counts: Iterable[Counts]) -> Counts:
    return Counts(*(sum(column) for column in zip(*counts, strict=True)))


def between(times_s: Signal, from_s: float, to_s: float) -> Signal:
    return times_s[(times_s >= from_s) & (times_s < to_s)]


def f1_in_noise(method: Method, data: Path, records: list[Labelled], kind: str, k: float) -> float:
    counts = []
    for record in records:
        found_s = method(with_noise(data, record, kind, k), MITDB_HZ)
        scored = (between(times_s, *NOISE_SCORED_S) for times_s in (record.beats_s, found_s))
        counts.append(count(*scored, 0.05))
    return pooled(counts).f1
