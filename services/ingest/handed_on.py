"""What the next reader of a bed must know, whether after a restart or on another worker."""

import msgspec
from msgspec import Struct

from .spool import Spool


class HandedOn(Struct, frozen=True, array_like=True):
    """It is kept in the spool, and goes out with the bed's claim. The highest revision wins."""

    revision: int = 0
    facts: dict[str, str] = {}


_NOTHING = HandedOn()
_DECODER = msgspec.json.Decoder(HandedOn)


def through_bookmark(bed: str) -> str:
    """The name of the one that holds the signal time up to which its live ECG has been read."""
    return f"live/{bed}"


def recall(spool: Spool, bed: str) -> HandedOn:
    saved = spool.bookmark(f"handed on/{bed}")
    return _NOTHING if saved is None else _DECODER.decode(saved)


def keep(spool: Spool, bed: str, handed_on: HandedOn) -> None:
    spool.set_bookmark(f"handed on/{bed}", msgspec.json.encode(handed_on).decode())
