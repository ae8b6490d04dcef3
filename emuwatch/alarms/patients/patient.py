"""The one record of a person on the leads. Beds, admissions and stages only point to it."""

import math
from collections.abc import Iterable
from typing import Any

from msgspec import Struct, field

from emuwatch.alarms.paging.alarm_list import StreamKey
from emuwatch.alarms.paging.reports import Report
from emuwatch.messages.channels import Sensor
from emuwatch.messages.signal import Quality
from emuwatch.messages.ward import Admission, AlarmKind


class StandbyState(Struct):
    """The patient is off the leads, or about to be."""

    from_at: float
    until_at: float
    by: str
    reason: str = ""
    leads_off_at: float = math.inf


class StaffMark(Struct):
    """A seizure that staff have marked."""

    id: str
    at: float
    by: str
    admission: str
    """The one under which it was marked. An admission or a discharge may have followed."""
    kinds: list[AlarmKind] = field(default_factory=list)
    """The alarms that it raises itself, since no detector had."""
    late_s: float = 0.0
    """How long after the detector's onset, from which it runs, it was made."""
    other_watch_s: float = math.inf
    earlier_end_at: float = -math.inf
    """What the patient's `watch_left_s` and `marked_end_at` would be without it."""
    resumed: bool = False
    """Whether it had been ended, and was taken up again."""


class Patient(Struct):
    """Its times in `_s` are on the watchdogs' clock. Their alarms carry their `id`."""

    id: str
    """That of their first admission. It never changes."""
    admission: Admission
    earlier: list[str] = field(default_factory=list)
    """The other admission ids that their signal has had."""
    named: bool = False
    """Whether a person admitted them, as against their stream just appearing."""
    discharged: bool = False
    """Whether they have been, and are only still connected."""
    is_another: bool = False
    """Whether they cannot be the patient who is moving to their bed, until they unplug."""
    dismissed: bool = False
    """Whether staff have said that they are gone, so that nothing of theirs pages any more."""
    moving_from: str | None = None
    """The bed that they were transferred from, while they are still on its leads."""
    same_patient: bool | None = None
    """Whether staff then said that they are whoever is on the new bed's leads."""
    stream: StreamKey | None = None
    """The one that shows them now."""
    own_limits: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, Any] | None = None
    """Every limit that they were given. None where they follow the ward file."""
    later_limits: dict[str, Any] = field(default_factory=dict)
    """The rest of those, kept apart so that a worker of 0.2.0 can take over in an upgrade."""
    limits_notice: str = ""
    """Why limits that they were given could not be kept, until somebody has acknowledged that."""
    accepted_conflict: str = ""
    paused_until_at: float = -math.inf
    paused_by: str | None = None
    pause_reason: str = ""
    standby: StandbyState | None = None
    back_at: float = -math.inf
    """When a heartbeat last ended a standby, or showed in an empty bed."""
    mark: StaffMark | None = None
    """One that has not been ended."""
    ended_mark: StaffMark | None = None
    marked_end_at: float = -math.inf
    watch_left_s: float = 0.0
    """How much more of their signal the postictal watch covers."""
    convulsion_at: tuple[float, float] | None = None
    """When their latest convulsion is timed from, and when they were last seen to shake."""
    connected_at: float | None = None
    """Since when they have shown signs of life on the leads."""
    heartbeat_at: float = -math.inf
    """When a sustained heartbeat was last reported."""
    heartbeat_s: float = -math.inf
    alive_s: float = -math.inf
    """When any beats, a ventricular rhythm or a saturation last showed that somebody is there."""
    off_s: int = 0
    on_s: int = 0
    """For how many seconds in a row, until now, a lead has been off, or none has."""
    heard_s: float = 0.0
    findings_heard_s: float = 0.0
    recording_over: bool = False
    sensors: dict[str, Sensor] = field(default_factory=dict)
    """Each that has worked for them and was not taken off on purpose, and how it last stood."""

    @property
    def admission_id(self) -> str:
        return self.admission.admission

    @property
    def bed(self) -> str:
        return self.admission.stays[-1].bed

    @property
    def leads_bed(self) -> str:
        """Where they are, and so the bed that their alarms name."""
        return self.moving_from or self.bed

    @property
    def present(self) -> bool:
        return self.admission.stays[-1].until_at is None

    @property
    def empty(self) -> bool:
        """Whether it is only an amplifier that has been left on."""
        return not self.admission.admitted and self.connected_at is None

    def filed_under(self, admission: str) -> str:
        return self.admission_id if admission in self.admission.includes else admission

    def report(self, reason: str, **more: Any) -> Report:
        where = {"bed": self.leads_bed, "admission": self.admission_id, **more}
        return Report(reason, patient=self.id, origin=self.admission.origin, **where)

    def connect(self, at: float, now: float) -> None:
        if self.empty:
            self.back_at = now
        self.connected_at = min(at, self.connected_at or at)

    def note_contact(self, seconds: Iterable[Quality]) -> None:
        for quality in seconds:
            self.off_s = self.off_s + 1 if quality is Quality.LEAD_OFF else 0
            self.is_another &= self.off_s < 2
            self.on_s = 0 if self.off_s else self.on_s + 1

    def watch_for(self, seconds: float, passed_s: float = 0.0) -> None:
        """For another cause than their latest mark, after so much more of their signal."""
        self.watch_left_s = max(self.watch_left_s, seconds)
        if mark := self.mark or self.ended_mark:
            mark.other_watch_s = max(mark.other_watch_s - passed_s, seconds, 0.0)

    def rewind(self, by_s: float) -> None:
        """The clock has stepped back, and no hold may last the longer for it."""
        self.paused_until_at -= by_s
        self.heartbeat_at -= by_s
        self.back_at -= by_s
        self.marked_end_at -= by_s
        if self.standby is not None:
            self.standby.from_at -= by_s
            self.standby.until_at -= by_s
            self.standby.leads_off_at -= by_s
        if mark := self.mark or self.ended_mark:
            mark.at -= by_s
            mark.earlier_end_at -= by_s
        if self.convulsion_at is not None:
            self.convulsion_at = (self.convulsion_at[0] - by_s, self.convulsion_at[1] - by_s)
