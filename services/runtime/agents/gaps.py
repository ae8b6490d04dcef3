"""Noticing ECG that comes after later ECG of its bed, and so too late to be analysed.

That is what is left in an ingest worker's spool when a spare has taken over. A repeat falls in no
gap, since it has come before.
"""

from msgspec import Struct

from emuwatch.messages.signal import EcgChunk

_ORDINARY_S = 10.0
"""A takeover while Kafka works leaves less than this behind."""
_GAPS_KEPT = 16


class Gap(Struct, array_like=True):
    """A stretch that a stream has leapt over."""

    from_s: float
    """It moves on as the gap is filled, so that nothing counts twice."""
    until_s: float
    filled_s: float = 0.0


def comes_too_late(chunk: EcgChunk, furthest_s: float, gaps: list[Gap]) -> bool:
    """Whether much of a gap has now turned up. A new gap after `furthest_s` is added to `gaps`."""
    start_s, through_s = chunk.start_s, chunk.through_s
    if start_s - furthest_s > _ORDINARY_S:
        gaps.append(Gap(furthest_s, start_s))
        if len(gaps) > _GAPS_KEPT:  # a spool may be away for days, but a repeat comes soon
            gaps[:2] = [Gap(gaps[0].from_s, gaps[1].until_s)]
    for gap in gaps:
        end_s = min(through_s, gap.until_s)
        if (new_s := end_s - max(start_s, gap.from_s)) > 0:
            gap.from_s, gap.filled_s = end_s, gap.filled_s + new_s
            return gap.filled_s > _ORDINARY_S
    return False
