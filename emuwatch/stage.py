"""What the live services and `emuwatch analyze` both drive."""

from collections.abc import Sequence
from typing import Protocol

from emuwatch.messages.envelope import Payload


class Stage(Protocol):
    """One step of the pipeline for one admission: messages in, messages out.

    A stage reads no clock and does no I/O. What it finds does not depend on how its input was cut
    into messages, nor on being saved and restored between any two of them. It skips signal that it
    has already seen, and returns nothing for a kind of message that it has no use for.
    """

    def process(self, message: Payload) -> Sequence[Payload]: ...

    def save(self) -> bytes:
        """Its whole state, as versioned plain data."""

    def restore(self, saved: bytes) -> None:
        """Continue, in a newly built stage, from what `save` returned."""
