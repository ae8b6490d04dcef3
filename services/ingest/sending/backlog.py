"""Joining a backlog's chunks, so that the ward works through it and reaches the present soon.

A message costs every later stage far more than the samples in it do.
"""

from collections.abc import Container
from dataclasses import dataclass

from msgspec.structs import replace

from emuwatch.messages.channels import join_runs
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import EcgChunk

from ..spool import Waiting

OLD_S = 15.0
_LONGEST_S = 10.0
_MOST_BYTES = 200_000
_SLIP_SAMPLES = 0.09
"""With the most that a clock is steered in one chunk, this stays under half a sample."""


@dataclass
class Parcel:
    """One record for Kafka, and the messages of the spool that it stands for."""

    envelope: Envelope
    parts: list[Waiting]
    size: int

    @property
    def bed(self) -> str:
        assert self.envelope.stream is not None
        return self.envelope.stream.bed

    @property
    def chunk(self) -> EcgChunk | None:
        payload = self.envelope.payload
        return payload if isinstance(payload, EcgChunk) else None

    @property
    def signal_s(self) -> float:
        chunk = self.chunk
        return 0.0 if chunk is None else chunk.through_s - chunk.start_s

    def absorb(self, later: "Parcel") -> bool:
        """Join it on, if it carries straight on from this one."""
        first, second = self.chunk, later.chunk
        if (
            first is None
            or second is None
            or self.envelope.stream != later.envelope.stream
            or self.size + later.size > _MOST_BYTES
            or (joined := _joined(first, second)) is None
        ):
            return False
        self.envelope = replace(later.envelope, payload=joined)
        self.parts += later.parts
        self.size += later.size
        return True


def _joined(first: EcgChunk, second: EcgChunk) -> EcgChunk | None:
    """A marker keeps a message of its own, whose `acquired_at` says how late it is."""
    rate, later_by_s = first.sampling_frequency, second.start_s - first.start_s
    if second.ecg:
        slip_s = abs(second.start_s - first.through_s)
        carries_on = second.sampling_frequency == rate and slip_s * rate <= _SLIP_SAMPLES
        if first.ecg and carries_on and second.through_s - first.start_s <= _LONGEST_S:
            return first.joined(second)
        return None
    if first.markers or second.markers or not second.channels:
        return None
    runs = join_runs(first.runs, second.channels, later_by_s)
    from_s = 0.0 if first.ecg else min(run.offset_s for run in runs)
    if max(run.end_s for run in runs) - from_s > _LONGEST_S:
        return None
    return EcgChunk.of(first.start_s, rate, first.ecg_mv, channels=runs)


def pack(
    parcels: list[Parcel], now: float, most_bytes: float, ends: Container[int]
) -> list[Parcel]:
    """The first that fit, with each bed's in order and its old chunks joined.

    Nothing is joined on after a message whose id is in `ends`. Kafka may already have the record
    that it ended, and what is sent again must be an exact repeat.
    """
    packed: list[Parcel] = []
    last: dict[str, Parcel] = {}
    for parcel in parcels:
        bed, is_old = parcel.bed, now - parcel.envelope.acquired_at > OLD_S
        is_open = bed in last and last[bed].parts[-1].id not in ends
        if not (is_old and is_open and last[bed].absorb(parcel)):
            packed.append(parcel)
            last[bed] = parcel
    for count, parcel in enumerate(packed):
        if (most_bytes := most_bytes - parcel.size) < 0 and count:
            return packed[:count]
    return packed
