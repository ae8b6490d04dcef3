"""The ward, as the screens and the HTTP API are given it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from emuwatch.messages.channels import Sensor
from emuwatch.messages.detectors import AgeBand, Sensitivity
from emuwatch.messages.signal import Quality
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import AlarmKind, Fallback, Priority

State = Literal[
    "watched",
    "unusable",
    "empty",
    "no_data",
    "late",
    "no_beats",
    "no_scores",
    "no_alarms",
    "standby",
    "awaited",
]
Risk = Literal["low", "raised", "seizure"]


@dataclass
class CoverView:
    """Who answers for a bed now."""

    order: tuple[str, ...]
    """Who is paged about an asystole there, first to last. Empty if nobody can be paged."""
    assigned: str | None
    """Whom a charge nurse has put first, whether or not they can be paged now."""
    fallback: Fallback | None
    """Why `passed_over` is not paged; or that nobody is on duty, so that hours are ignored."""
    passed_over: str | None


@dataclass
class ReadingView:
    """A channel's newest second. Both are null unless that is current."""

    sensor: Sensor | None = None
    value: int | None = None
    """Saturation in percent, or breaths a minute. Null unless the sensor is good."""


@dataclass
class BedView:
    bed: str
    admission: str | None
    admitted: bool
    origin: Origin
    preset: str
    state: State
    name: str | None = None
    record_number: str | None = None
    stale_for_s: float | None = None
    heart_rate_bpm: int | None = None
    quality: Quality | None = None
    risk: Risk | None = None
    score_of_limit: float | None = None
    calibration: float | None = None
    postictal_left_s: float | None = None
    paused_left_s: float | None = None
    paused_by: str | None = None
    pause_reason: str = ""
    own_limits: str = ""
    own_limits_in_words: list[str] = field(default_factory=list)
    """In the same order, as is `own_settings`."""
    own_settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By kind of alarm, and then by key."""
    default_preset: str | None = None
    """What a new admission to this bed gets."""
    connected_at: float | None = None
    """Since when somebody who is not admitted has been on the leads."""
    moving_from: str | None = None
    moving_to: str | None = None
    """Both beds of a transfer have these until the leads are moved. The new one is `awaited`."""
    rate_limits_bpm: tuple[float, float] | None = None
    sensitivity: Sensitivity = "standard"
    age_band: AgeBand = "adult"
    overridden: list[str] = field(default_factory=list)
    """The detectors that have a limit set by hand."""
    standby_left_s: float | None = None
    standby_by: str | None = None
    standby_reason: str = ""
    marked_seizure_at: float | None = None
    seizure_for_s: float | None = None
    """Since the onset of a seizure that staff have marked, or of a seizure alarm that goes on."""
    possible_seizure: bool = False
    """The rate has risen as in a seizure, but not yet for long enough to raise an alarm."""
    same_record_as: list[str] = field(default_factory=list)
    """The other beds whose patient has this record number."""
    detected_seizure_at: float | None = None
    """The onset of a seizure that only the detector has found, while its end can be marked."""
    ended_mark_at: tuple[float, float] | None = None
    """The start and end of the latest mark, while it can still be withdrawn."""
    limits_by_hand: dict[str, float] | None = None
    """Those of the detector that pages, by statistic. Null until it has said."""
    cover: CoverView | None = None
    """Null unless it is current."""
    shadow: bool = False
    """Whether it is in shadow mode, in which no nurse is paged."""
    readings: dict[str, ReadingView] = field(default_factory=dict)
    """By channel, such as `spo2`: each that this patient has had. With none, breathing is not
    watched."""


@dataclass
class OpenAlarm:
    alarm_id: str
    kind: AlarmKind
    priority: Priority
    bed: str | None
    admission: str | None
    origin: Origin
    reason: str
    announced_at: float
    ended: bool
    late: bool
    paged: bool
    delivered: bool
    withheld: str | None
    """Whatever holds its page back."""
    acknowledged_by: str | None
    count: int
    grave: bool
    first_acknowledged_by: str | None
    """Stays when a reminder, or a turn for the worse, clears `acknowledged_by`."""
    pause_holds: bool
    """Whether pausing its bed now would hold its pages back."""
    silenced: bool
    """Whether it sounds no tone: its page is held, other than by `switched off`, or is IT's."""
    shadow: bool
    """No nurse is paged. `paged` and `paged_to` then say what would have happened."""
    drill: bool
    paged_to: tuple[str, ...]
    """Who has been paged since it last paged afresh, first to last."""
    next_recipient: str | None
    declined: list[str]
    """Who cannot attend."""
    nobody_coming: bool
    """The order is used up, and the last to be asked cannot attend."""


@dataclass
class WardView:
    """The ward, as a screen or the API shows it."""

    at: float
    """Unix time."""
    stale: Literal["kafka", "alerts"] | None
    """Which has gone silent. The alarms are then the last that were known."""
    stale_for_s: float | None
    database: bool
    pages_failing: int
    beds: list[BedView]
    alarms: list[OpenAlarm]
    preset: str | None = None
    """The ward's own."""
    shadow: bool = False
    """Whether all of it is in shadow mode. Each bed says so for itself."""
    on_duty: dict[str, bool] | None = None
    """Every recipient who can be assigned a bed, and whether it is within their hours."""
    drills: list[OpenAlarm] = field(default_factory=list)
    """They are kept out of `alarms`, so that nothing takes one for a patient's."""
    alarms_left_out: int = 0
    """How many more are open than could be listed."""
