"""The ECG, or any one channel beside it, joined into blocks of 16-bit samples, and back.

Here the `offset_s` of a run is its signal time.
"""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emuwatch.messages.channels import ChannelRun

BLOCK_S = 5.0
FINEST_STEP_MV = 2.0**-12
"""A quarter of a microvolt. A block that spans more than 16 mV gets a coarser step."""

_MISSING = -32768
_LARGEST = float(np.finfo(np.float32).max)
_JITTER_SAMPLES = 0.99
"""Two runs that are each under half a sample out can differ by this much."""

Span = tuple[float, float]


def spans(rows: Iterable[Sequence[datetime]], epoch: float) -> list[Span]:
    """The times of stored blocks, in signal time."""
    return [(first.timestamp() - epoch, last.timestamp() - epoch) for first, last in rows]


def without_repeats(runs: Iterable[ChannelRun], stored: Iterable[Span]) -> list[ChannelRun]:
    """The parts of the runs that neither a stored span nor an earlier run covers, in order."""
    covered = sorted(stored)
    fresh = []
    for run in runs:
        for part in list(_uncovered(run, covered)):
            bisect.insort(covered, (part.offset_s, part.end_s))
            fresh.append(part)
    return sorted(fresh, key=lambda run: run.offset_s)


def _uncovered(run: ChannelRun, covered: Sequence[Span]) -> Iterator[ChannelRun]:
    rate, count = run.sampling_frequency, len(run.samples) // 4
    done = 0
    for index in range(max(0, bisect.bisect(covered, (run.offset_s,)) - 1), len(covered)):
        first, last = ((edge_s - run.offset_s) * rate for edge_s in covered[index])
        if first > count - _JITTER_SAMPLES:
            break
        if last < done + _JITTER_SAMPLES:
            continue
        if first >= done + _JITTER_SAMPLES:
            yield _part(run, done, round(first))
        done = count if last > count - _JITTER_SAMPLES else round(last)
    if done < count:
        yield _part(run, done, count)


def _part(run: ChannelRun, first: int, last: int) -> ChannelRun:
    rate, samples = run.sampling_frequency, run.samples[4 * first : 4 * last]
    return ChannelRun(run.name, run.offset_s + first / rate, rate, samples)


def between(runs: Iterable[ChannelRun], start_s: float, end_s: float) -> Iterator[ChannelRun]:
    """What stored blocks have of a span."""
    for run in runs:
        # A time is stored to the microsecond, so a sample on the very edge may seem just outside.
        edges = np.ceil((np.array([start_s, end_s]) - run.offset_s - 2e-6) * run.sampling_frequency)
        first, last = edges.clip(0, len(run.samples) // 4).astype(int).tolist()
        if first < last:
            yield _part(run, first, last)


def blocks(runs: Iterable[ChannelRun]) -> Iterator[tuple[ChannelRun, float]]:
    """Cut and join runs into blocks of about `BLOCK_S`."""
    return join(_short(runs), BLOCK_S)


def join(runs: Iterable[ChannelRun], full_s: float) -> Iterator[tuple[ChannelRun, float]]:
    """Join what is unbroken until it is `full_s` long. Each has its end on the source's clock."""
    held: list[ChannelRun] = []
    count = 0
    for run in runs:
        if held and (
            count >= full_s * held[0].sampling_frequency or not _continues(held[0], count, run)
        ):
            yield _joined(held)
            held, count = [], 0
        held.append(run)
        count += len(run.samples) // 4
    if held:
        yield _joined(held)


def _short(runs: Iterable[ChannelRun]) -> Iterator[ChannelRun]:
    for run in runs:
        size = math.ceil(BLOCK_S * run.sampling_frequency)
        for first in range(0, len(run.samples) // 4, size):
            yield _part(run, first, first + size)


def _continues(head: ChannelRun, count: int, run: ChannelRun) -> bool:
    rate = head.sampling_frequency
    out_by = abs((run.offset_s - head.offset_s) * rate - count)
    return run.sampling_frequency == rate and out_by < _JITTER_SAMPLES


def _joined(runs: Sequence[ChannelRun]) -> tuple[ChannelRun, float]:
    return replace(runs[0], samples=b"".join(run.samples for run in runs)), runs[-1].end_s


def pack(samples: NDArray[np.float32], finest_step: float = 2.0**-60) -> tuple[float, float, bytes]:
    """Offset, step and int16 codes.

    The step is a power of two and the offset a multiple of it, so what a sample rounds to does not
    depend on which block it fell into.
    """
    values = samples.astype(np.float64)
    present = np.isfinite(values)
    codes = np.full(len(values), _MISSING, "<i2")
    if not present.any():
        return 0.0, finest_step, codes.tobytes()
    values = values[present]
    low, high = float(values.min()), float(values.max())
    step = 2.0 ** math.ceil(math.log2(max((high - low) / 65_530, finest_step)))
    middle = np.rint((low + high) / 2 / step)
    codes[present] = np.rint(values / step) - middle
    return float(middle * step), step, codes.tobytes()


def unpack(offset: float, step: float, packed: bytes) -> NDArray[np.float32]:
    codes = np.frombuffer(packed, "<i2")
    values = np.clip(offset + step * codes, -_LARGEST, _LARGEST)
    return np.where(codes == _MISSING, np.nan, values).astype(np.float32)
