"""Alarms, pages and admissions, as the alerts service publishes them.

A field that ends in `_at` is Unix time. A record with a `revision` is whole each time it is sent,
and the highest revision wins. Revisions rise with the clock, so they need 64 bits.
"""

from typing import Any, Literal

from msgspec import Struct

from emuwatch.messages.channels import Sensor
from emuwatch.messages.detectors import AgeBand, Sensitivity
from emuwatch.messages.kinds import AlarmKind as AlarmKind
from emuwatch.messages.kinds import Concern
from emuwatch.messages.kinds import Priority as Priority
from emuwatch.messages.stream import UNADMITTED, Origin


class Alarm(Struct, tag="alarm", frozen=True, kw_only=True):
    """One alarm, as it stands at one revision."""

    alarm_id: str
    revision: int
    kind: AlarmKind
    priority: Priority
    bed: str | None
    """None for an alarm about the whole ward."""
    admission: str | None
    origin: Origin = Origin.LIVE
    epoch: float = 0.0
    """Add it to a signal time to get Unix time."""
    onset_s: float
    raised_s: float
    """The signal time at which the system could know."""
    ended_s: float | None = None
    """When the condition ended. A latching alarm stays open past this until it is acknowledged."""
    reason: str
    detectors: tuple[str, ...] = ()
    paged: bool = False
    """Whether the rules call for a page. `Delivery` says whether it arrived."""
    open: bool = True
    """Whether it belongs on the ward's screens."""
    announced_at: float | None = None
    """When the live system raised it, which is later than `raised_s` if the data came late."""
    delivered_at: float | None = None
    acknowledged_at: float | None = None
    acknowledged_by: str | None = None
    withheld: str | None = None
    """Why its page is held back, such as `paused`, `standby`, `empty bed` or `seizure`."""
    late: bool = False
    """Whether it was raised on data that came late."""
    count: int = 1
    """How many times its condition has come. A repeat clears `ended_s`, and opens it again."""
    grave: bool = False
    """A seizure that is convulsive, or a lead-off that may be the heart."""
    last_due: int = 0
    """Which time, from 1 to `count`, was the latest to call for a page."""
    renewals: int = 0
    """How often it has got worse, which pages again although it was acknowledged."""
    severity: int = 0
    """Of two pages about one alarm, the one with more of this is the graver."""
    first_acknowledged_at: float | None = None
    """A reminder or a renewal clears `acknowledged_at` and `acknowledged_by`, but not these."""
    first_acknowledged_by: str | None = None
    reopenings: int = 0
    """How often it has closed and then opened again."""
    heart_rate_bpm: float | None = None
    """When it was raised, came again or got worse, if the beats could be trusted."""
    reading: float | None = None
    """How bad it was when it last got worse, on a scale of its kind's own."""
    shadow: bool = False
    """Its bed is in shadow mode: no nurse is paged, whatever `paged` says, and no tone sounds."""
    drill: bool = False
    """A test of the escalation. It has a bed and no admission, and says nothing of any patient."""
    notice: bool = False
    """A `system` alarm that costs no monitoring."""
    paged_to: tuple[str, ...] = ()
    """Who has been paged since it last paged afresh, first to last."""
    next_recipient: str | None = None
    """Who follows them if nobody acknowledges. None once the order is used up."""
    declined: dict[str, int] = {}
    """Who cannot attend, and its revision when they last said so."""
    nobody_coming: bool = False
    """The order is used up, and the last to be asked cannot attend."""
    answerable_from: int = 0
    """An answer to a page of an earlier revision is refused, because it has paged afresh since."""
    readings: dict[str, float] = {}
    """By channel, such as `spo2`: those that could be believed when `heart_rate_bpm` was taken."""

    @property
    def unpaged_advisory(self) -> bool:
        """Most are false, so these are kept for review and shown nowhere on the ward."""
        return self.kind.declared.concern is Concern.ADVISORY and not self.paged


class Delivery(Struct, tag="delivery", frozen=True, kw_only=True):
    """One attempt to page one recipient by one route."""

    delivery_id: str
    alarm_id: str
    recipient: str
    route: str
    attempt: int
    at: float
    delivered: bool
    detail: str = ""
    """For a person to read. A program reads the fields below."""
    occasion: str = ""
    """`raised`, `escalated`, `repeated`, `reminder`, `test`, `acknowledged` or `ended`; or
    `answer`, for what a two-way pager sent back."""
    in_summary: bool = False
    error: str | None = None
    page_id: str | None = None
    """The same for every attempt at one page, and for each alarm in it."""
    shadow: bool = False
    """It would have gone, but for shadow mode. It was not delivered, and has not failed."""


class Stay(Struct, frozen=True):
    """The part of an admission that was spent in one bed."""

    bed: str
    from_at: float
    until_at: float | None = None


class Admission(Struct, tag="admission", frozen=True, kw_only=True):
    """One patient's time on the ward, in one bed or several."""

    admission: str
    revision: int
    stays: tuple[Stay, ...]
    """Oldest first. The admission is over once the last one is."""
    admitted: bool = True
    """False for a stream from a bed that nobody was admitted to."""
    origin: Origin = Origin.LIVE
    preset: str = "adult"
    includes: tuple[str, ...] = ()
    """The unadmitted ids that staff have said were this patient. All of theirs is this one's."""


class Occupancy(Struct, tag="occupancy", frozen=True):
    """Whose signal a bed carried from when, oldest first. Publishers stamp their chunks by it."""

    bed: str
    changes: tuple[tuple[float, str], ...]
    """Unix time and admission id. A discharge starts a new id that is admitted to nobody."""

    @property
    def is_fresh_start(self) -> bool:
        """Whether `emuwatch migrate` gave this id to a bed on a new Kafka. It dates those at 0."""
        return [(at, who.startswith(UNADMITTED)) for at, who in self.changes] == [(0.0, True)]


Fallback = Literal["off_duty", "gone", "nobody_on_duty"]


class Cover(Struct, frozen=True, kw_only=True):
    """Who answers for a bed now."""

    order: tuple[str, ...] = ()
    """Who is paged about an asystole there, first to last. Empty only if there are no routes."""
    assigned: str | None = None
    """Whom a charge nurse has put first, whether or not they can be paged now."""
    fallback: Fallback | None = None
    """Why `passed_over` is not paged; or that nobody is on duty, so that hours are ignored."""
    passed_over: str | None = None


class BedStatus(Struct, frozen=True, kw_only=True):
    """One bed, as the ward's screens need it."""

    bed: str
    admission: str | None
    admitted: bool
    origin: Origin = Origin.LIVE
    preset: str = "adult"
    postictal_left_s: float = 0.0
    paused_until_at: float | None = None
    paused_by: str | None = None
    pause_reason: str = ""
    own_limits: str = ""
    """Where this admission's limits differ from its preset, as `bradycardia.below_bpm=35`."""
    sensitivity: Sensitivity = "standard"
    age_band: AgeBand = "adult"
    rate_limits_bpm: tuple[float, float] | None = None
    """The bradycardia and tachycardia limits in force."""
    standby_until_at: float | None = None
    standby_by: str | None = None
    standby_reason: str = ""
    marked_seizure_at: float | None = None
    """When a seizure began that staff have marked, and not yet ended."""
    own_settings: dict[str, dict[str, Any]] = {}
    """`own_limits` as data: by kind of alarm, and then by key."""
    default_preset: str | None = None
    """The one that the ward file gives a new admission to this bed."""
    empty: bool = False
    """Nobody is admitted and nobody is on the leads, though the amplifier may still be sending."""
    connected_at: float | None = None
    """Since when somebody who is not admitted has been on the leads."""
    moving_from: str | None = None
    moving_to: str | None = None
    """Both beds of a transfer show the patient, with these, until the leads have been moved."""
    detected_seizure_at: float | None = None
    """The onset of a seizure that only the detector has found, while its end can be marked."""
    ended_mark_at: tuple[float, float] | None = None
    """The start and end of the latest mark, while it can still be withdrawn."""
    cover: Cover | None = None
    """None from an alerts worker of an earlier release."""
    shadow: bool = False
    sensors: dict[str, Sensor] = {}
    """Each channel that has worked for this patient, unless staff have taken it off, and how it
    stands now. With none, breathing is not watched."""
    least_spo2: float | None = None
    """The saturation limit in force, unless that alarm is switched off."""
    late_s: float | None = None
    """How far behind a slow link to Kafka has put its ECG. Meanwhile it is not watched."""


class WardStatus(Struct, tag="ward", frozen=True, kw_only=True):
    """Everything a screen needs without the database. Sent every second and on each change."""

    at: float
    beds: list[BedStatus]
    alarms: list[Alarm]
    """The open ones."""
    pages_in_flight: int = 0
    """Pages that are due and have not yet had every try on every route."""
    pages_failing: int = 0
    """Pages that every route has failed, and that are still tried now and then."""
    preset: str | None = None
    """The ward's own."""
    shadow: bool = False
    """Whether all of it is in shadow mode. Each bed says so for itself."""
    on_duty: dict[str, bool] = {}
    """Every recipient who can be assigned a bed, and whether it is now within their hours."""
    alarms_left_out: int = 0
    """Open ones for which the message had no room. They are still paged."""
