"""Joining a backlog's chunks, so that the ward works through it and reaches the present soon.

A message costs every later stage far more than the samples in it do.
"""

from collections.abc import Container
from dataclasses import dataclass

from msgspec.structs import replace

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
    def signal_s(self) -> float:
        chunk = self.envelope.payload
        return chunk.through_s - chunk.start_s if isinstance(chunk, EcgChunk) else 0.0

    def absorb(self, later: "Parcel") -> bool:
        """Join it on, if it carries straight on from this one."""
        first, second = self.envelope.payload, later.envelope.payload
        if not (isinstance(first, EcgChunk) and isinstance(second, EcgChunk)):
            return False
        if (
            self.envelope.stream != later.envelope.stream
            or first.sampling_frequency != second.sampling_frequency
            or abs(second.start_s - first.through_s) * first.sampling_frequency > _SLIP_SAMPLES
            or second.through_s - first.start_s > _LONGEST_S
            or self.size + later.size > _MOST_BYTES
        ):
            return False
        self.envelope = replace(later.envelope, payload=first.joined(second))
        self.parts += later.parts
        self.size += later.size
        return True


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
