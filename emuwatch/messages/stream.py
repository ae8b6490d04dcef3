"""Whose signal a message is about."""

from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

from emuwatch.messages.signal import SignalTime

NAME_PATTERN = r"^[^\x00-\x1f\x7f]{1,64}\Z"
"""A bed name or an admission id: any printable text, within reason."""

Name = Annotated[str, Meta(pattern=NAME_PATTERN)]

UNADMITTED = "unadmitted-"
"""Starts the admission id of a stream from a bed that nobody was admitted to."""


class Origin(StrEnum):
    """Whether a stream is a patient, a recording or a simulation."""

    LIVE = "live"
    REPLAY = "replay"
    SIMULATED = "simulated"
    IMPORTED = "imported"
    """A patient's old recording, under its own date. It never passes through Kafka."""


class Stream(Struct, frozen=True, array_like=True, gc=False):
    """One admission's signal from one bed."""

    bed: Name
    admission: Name
    origin: Origin = Origin.LIVE
    epoch: SignalTime = 0.0
    """Unix time at signal time zero. A live stream's is 0, and so its signal time is Unix time,
    until its host's clock steps. Then this takes the step, and the signal time runs on."""
    clock_s: SignalTime | None = None
    """Add it to a signal time, modulo a day, to get the local time of day; None if unknown."""
    preview: bool = False
    """A copy of the present, sent ahead of a long backlog. The same signal comes again without this
    mark, in order, so a reader that keeps a record should pass over it."""
