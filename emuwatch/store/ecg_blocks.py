"""ECG chunks joined into blocks of 16-bit samples, and back."""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from emuwatch.messages.signal import EcgChunk

BLOCK_S = 5.0
FINEST_STEP_MV = 2.0**-12
"""A quarter of a microvolt. A block that spans more than 16 mV gets a coarser step."""

_MISSING = -32768
_LARGEST = float(np.finfo(np.float32).max)
_JITTER_SAMPLES = 0.99
"""Two chunks that are each under half a sample out can differ by this much."""

Span = tuple[float, float]


def without_repeats(chunks: Iterable[EcgChunk], stored: Iterable[Span]) -> list[EcgChunk]:
    """The parts of the chunks that neither a stored span nor an earlier chunk covers, in order."""
    covered = sorted(stored)
    fresh = []
    for chunk in chunks:
        for part in list(_uncovered(chunk, covered)):
            bisect.insort(covered, (part.start_s, part.through_s))
            fresh.append(part)
    return sorted(fresh, key=lambda chunk: chunk.start_s)


def _uncovered(chunk: EcgChunk, covered: Sequence[Span]) -> Iterator[EcgChunk]:
    rate, count = chunk.sampling_frequency, len(chunk.ecg) // 4
    done = 0
    for index in range(max(0, bisect.bisect(covered, (chunk.start_s,)) - 1), len(covered)):
        first, last = ((edge_s - chunk.start_s) * rate for edge_s in covered[index])
        if first > count - _JITTER_SAMPLES:
            break
        if last < done + _JITTER_SAMPLES:
            continue
        if first >= done + _JITTER_SAMPLES:
            yield _part(chunk, done, round(first))
        done = count if last > count - _JITTER_SAMPLES else round(last)
    if done < count:
        yield _part(chunk, done, count)


def _part(chunk: EcgChunk, first: int, last: int) -> EcgChunk:
    cut, rate = slice(4 * first, 4 * last), chunk.sampling_frequency
    belt = None if chunk.belt is None else chunk.belt[cut]
    return EcgChunk(chunk.start_s + first / rate, rate, chunk.ecg[cut], belt)


def blocks(chunks: Iterable[EcgChunk]) -> Iterator[tuple[EcgChunk, float]]:
    """Cut and join chunks into blocks of about `BLOCK_S`, and under twice that."""
    return join(_short(chunks), BLOCK_S)


def join(chunks: Iterable[EcgChunk], full_s: float) -> Iterator[tuple[EcgChunk, float]]:
    """Join what is unbroken until it is `full_s` long. Each has its end on the source's clock."""
    run: list[EcgChunk] = []
    count = 0
    for chunk in chunks:
        if run and (
            count >= full_s * run[0].sampling_frequency or not _continues(run[0], count, chunk)
        ):
            yield _joined(run)
            run, count = [], 0
        run.append(chunk)
        count += len(chunk.ecg) // 4
    if run:
        yield _joined(run)


def _short(chunks: Iterable[EcgChunk]) -> Iterator[EcgChunk]:
    for chunk in chunks:
        size = math.ceil(BLOCK_S * chunk.sampling_frequency)
        for first in range(0, len(chunk.ecg) // 4, size):
            yield _part(chunk, first, first + size)


def _continues(head: EcgChunk, count: int, chunk: EcgChunk) -> bool:
    rate = head.sampling_frequency
    return (
        chunk.sampling_frequency == rate
        and (chunk.belt is None) == (head.belt is None)
        and abs((chunk.start_s - head.start_s) * rate - count) < _JITTER_SAMPLES
    )


def _joined(run: Sequence[EcgChunk]) -> tuple[EcgChunk, float]:
    ecg = b"".join(chunk.ecg for chunk in run)
    belt = None if run[0].belt is None else b"".join(chunk.belt or b"" for chunk in run)
    return EcgChunk(run[0].start_s, run[0].sampling_frequency, ecg, belt), run[-1].through_s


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
