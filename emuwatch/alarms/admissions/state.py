"""All that the alerts service keeps of one admission."""

import math
from typing import Any

from msgspec import Struct, field

from emuwatch.messages.ward import Admission


class StandbyState(Struct):
    """The patient is off the leads, or about to be."""

    from_at: float
    until_at: float
    by: str
    reason: str = ""
    leads_off_at: float = math.inf


class StaffMark(Struct):
    """A seizure that staff have marked and not yet ended."""

    at: float
    by: str
    alarm_ids: list[str] = field(default_factory=list)
    """The alarms that the mark has raised, and that end with it."""
    prolonged: bool = False
    admission: str | None = None
    """The one under which it was marked. An admission or a discharge may have followed."""


class AdmissionState(Struct):
    """An admission. Its `_s` fields are on the watchdogs' listening clock."""

    admission: Admission
    named: bool = False
    """Whether a person admitted them, as against their stream just appearing."""
    successor: str | None = None
    """Once it is over: the admission under which the same heart is still watched."""
    own_limits: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, Any] | None = None
    """Every limit that it was given. None where it follows the ward file."""
    limits_notice: str = ""
    """Why limits that it was given could not be kept, until somebody has acknowledged that."""
    accepted_conflict: str = ""
    paused_until_at: float = -math.inf
    paused_by: str | None = None
    pause_reason: str = ""
    standby: StandbyState | None = None
    mark: StaffMark | None = None
    epoch: float = 0.0
    """That of their newest stream."""
    has_had_beats: bool = False
    """Whether somebody is taken to be on the leads of a bed that nobody is admitted to."""
    heartbeat_at: float = -math.inf
    """When a sustained heartbeat was last reported."""
    heard_s: float = 0.0
    findings_heard_s: float = 0.0
    recording_over: bool = False
    watch_left_s: float = 0.0
    """Postictal watch that their alarm stage has yet to be told of."""
    convulsion_at: tuple[float, float] | None = None
    """Likewise a convulsion: when it is timed from, and when they left their bed in it."""
    carried: list[str] = field(default_factory=list)
    """Open alarms that no stage follows any more."""
    carried_until_s: float | None = None

    @property
    def id(self) -> str:
        return self.admission.admission

    @property
    def bed(self) -> str:
        return self.admission.stays[-1].bed

    @property
    def own_limits_text(self) -> str:
        return ", ".join(
            f"{kind}.{key}={str(value).lower()}"
            for kind, keys in self.own_limits.items()
            for key, value in keys.items()
        )

    @property
    def present(self) -> bool:
        return self.admission.stays[-1].until_at is None

    def rewind(self, by_s: float) -> None:
        """The clock has stepped back, and no hold may last the longer for it."""
        self.paused_until_at -= by_s
        self.heartbeat_at -= by_s
        if self.standby is not None:
            self.standby.from_at -= by_s
            self.standby.until_at -= by_s
            self.standby.leads_off_at -= by_s
        if self.mark is not None:
            self.mark.at -= by_s
