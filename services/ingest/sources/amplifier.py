"""What the live sources have in common."""

from typing import Generic, TypeVar

from emuwatch.config.sources import LiveSource
from emuwatch.recordings.channels import Channel, Lead, choose_lead

from ..sending.live_bed import LiveBed

S = TypeVar("S", bound=LiveSource)

SILENCE_S = 10.0
"""A connection that has said nothing for this long may be dead without knowing, and is remade."""
CHANNEL_OPTION = "`channel`"


class Amplifier(Generic[S]):
    """A `SourceReader`, but for its `run`."""

    def __init__(self, source: S, bed: LiveBed) -> None:
        self.source = source
        self.bed = bed

    @property
    def heard_at(self) -> float:
        return self.bed.heard_at

    def report(self, reason: str) -> None:
        self.bed.report(reason)

    def is_stuck(self) -> bool:
        return False

    def choose_lead(self, channels: list[Channel]) -> Lead:
        source = self.source
        lead = choose_lead(
            channels, source.channel, source.choices, unit=source.unit, option=CHANNEL_OPTION
        )
        self.use(lead)
        return lead

    def use(self, lead: Lead) -> None:
        """Tell of what it lacks."""
        self.bed.warn(lead.warnings)
        self.bed.problems.check_channels(lead, self.source.choices)

    def hear_marker(self, text: str, at_s: float | None = None, *, ago_s: float = 0.0) -> bool:
        """As `LiveBed.hear_marker`, unless the ward file has switched the bed's markers off."""
        return self.source.markers and self.bed.hear_marker(text, at_s, ago_s=ago_s)
