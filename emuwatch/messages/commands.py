"""What people ask of the ward. The alerts service checks each command and answers it."""

from typing import Any, Literal

from msgspec import Struct

from emuwatch.messages.detectors import AgeBand, Sensitivity
from emuwatch.messages.kinds import AlarmKind


class Command(Struct, frozen=True, kw_only=True):
    """What every command carries."""

    command_id: str
    """Unique. A command that arrives twice is carried out once."""
    user: str
    issued_at: float


class Admit(Command, tag="admit", frozen=True, kw_only=True):
    """Start an admission in a bed."""

    bed: str
    admission: str
    """A new random id. Who the patient is stands only in the database, under this id."""
    preset: str | None = None
    limits: dict[str, Any] = {}
    """This admission's own alarm settings, in the ward configuration's words."""
    same_patient: bool | None = None
    """Whether this is the person who is already on the bed's leads. If so, what was stored of them
    becomes this admission's. If it is not said and somebody is, the reply warns."""


class SetLimits(Command, tag="set_limits", frozen=True, kw_only=True):
    """Change an admission's own alarm settings. Those not named stay, and None drops one."""

    bed: str
    limits: dict[str, Any] = {}
    reset: bool = False
    """First go back to the preset's, as the ward file now gives them."""
    preset: str | None = None
    """First change to this preset. The admission's own settings stay, unless `reset`."""


class Transfer(Command, tag="transfer", frozen=True, kw_only=True):
    """Move an admission to another bed."""

    bed: str
    to_bed: str
    same_patient: bool | None = None
    """As for `Admit`: whether this is the person who is already on the new bed's leads."""


class Discharge(Command, tag="discharge", frozen=True, kw_only=True):
    """End the admission in a bed."""

    bed: str


class Acknowledge(Command, tag="acknowledge", frozen=True, kw_only=True):
    """Take on an alarm, which stops its escalation."""

    alarm_id: str
    seen_revision: int | None = None
    """That of the page it answers. It is refused if the alarm has since paged afresh."""


class Pause(Command, tag="pause", frozen=True, kw_only=True):
    """Hold back some of a bed's pages for a while."""

    bed: str
    duration_s: float
    """Zero ends a pause."""
    reason: str = ""


class Standby(Command, tag="standby", frozen=True, kw_only=True):
    """The patient is going off the leads. Their bed is not watched until a heartbeat returns."""

    bed: str
    duration_s: float
    """Zero ends a standby."""
    reason: str = ""


class RemoveSensor(Command, tag="remove_sensor", frozen=True, kw_only=True):
    """A belt or an oximeter has been taken off on purpose. It counts again once it works."""

    bed: str
    channel: str


class MarkSeizure(Command, tag="mark_seizure", frozen=True, kw_only=True):
    """Staff see a seizure start, or end, at `issued_at`.

    One that the detector has found is marked from its onset, and needs only its end. That end gets
    two replies: `mark_seizure`, with `-onset` after its id, and then its own.
    """

    bed: str
    ended: bool = False


class WithdrawMark(Command, tag="withdraw_mark", frozen=True, kw_only=True):
    """The latest mark was a mistake. No field of `MarkSeizure`, which an old worker would obey."""

    bed: str


class CannotAttend(Command, tag="cannot_attend", frozen=True, kw_only=True):
    """A recipient of a page says that they are not coming, so the next is paged at once."""

    alarm_id: str
    recipient: str
    seen_revision: int | None = None
    unreached: bool = False
    """It is their gateway that says so, because it could not reach the pager."""


class Assign(Command, tag="assign", frozen=True, kw_only=True):
    """Say who is paged first about some beds. All of it is done, or none."""

    beds: dict[str, str | None]
    """The recipient for each bed. None returns it to the ward file's order."""
    seen: dict[str, str | None] = {}
    """What whoever asks took each bed's assignment to be. It is refused if one has changed."""


class StartDrill(Command, tag="drill", frozen=True, kw_only=True):
    """Send a marked test alarm through a bed's real escalation. It is no patient's."""

    bed: str
    kind: AlarmKind = AlarmKind.ASYSTOLE


class SetSensitivity(Command, tag="set_sensitivity", frozen=True, kw_only=True):
    """The alerts service tells a bed's predictor what its admission's limits ask of `ictal`."""

    bed: str
    age_band: AgeBand
    sensitivity: Sensitivity


class SendTestPage(Command, tag="test_page", frozen=True, kw_only=True):
    """Try every route of one recipient, or of all."""

    recipient: str | None = None


class Recalibrate(Command, tag="recalibrate", frozen=True, kw_only=True):
    """Forget what a detector, or every detector, has learnt of this patient."""

    bed: str
    detector: str | None = None


class OverrideLimit(Command, tag="override_limit", frozen=True, kw_only=True):
    """Hold one of a detector's statistics to a limit of the clinician's choosing."""

    bed: str
    detector: str
    statistic: str
    limit: float | None
    """None returns to the learnt limit."""


class LabelEvent(Command, tag="label_event", frozen=True, kw_only=True):
    """A clinician's verdict on a stretch of signal, for the calibration to respect."""

    admission: str
    onset_at: float
    offset_at: float
    verdict: Literal["true", "false", "artefact"]
    """A missed seizure is `true`."""


class Reply(Struct, tag="reply", frozen=True):
    """The answer to a command, and the record of who asked for what."""

    command_id: str
    user: str
    action: str
    at: float
    accepted: bool
    detail: str = ""
    """For a person to read, with any warnings. A program reads the fields below."""
    bed: str | None = None
    admission: str | None = None
    issued_at: float | None = None
    """The command's. A command that comes again gets the first reply, with the first time."""
    warnings: tuple[str, ...] = ()
    """What whoever asked must not overlook, a sentence or two each."""
    changed: bool = True
    """False if somebody had already done it."""
    preset: str | None = None
    own_limits: dict[str, dict[str, Any]] | None = None
    """After `admit` or `set_limits`: the preset, and every setting that is the admission's own."""
    to_bed: str | None = None
    duration_s: float | None = None
    reason: str | None = None
    """These two are a pause's or a standby's. Somebody typed the reason."""
    detector: str | None = None
    statistic: str | None = None
    limit: float | None = None
    """These three are as in `override_limit` or `recalibrate`."""
    marked_at: float | None = None
    """After `mark_seizure`, `end_seizure` or `withdraw_mark`: when that seizure began."""
    alarm_id: str | None = None
    """After `acknowledge`, `cannot_attend` or `drill`."""
    recipient: str | None = None
    unreached: bool = False
    """These two are as in `cannot_attend`."""
    assigned: dict[str, str | None] | None = None
    """After `assign`: each bed that changed, and its recipient now."""
    channel: str | None = None
    """After `remove_sensor`."""


AnyCommand = (
    Admit
    | SetLimits
    | Transfer
    | Discharge
    | Acknowledge
    | Pause
    | Standby
    | RemoveSensor
    | MarkSeizure
    | WithdrawMark
    | CannotAttend
    | Assign
    | StartDrill
    | SetSensitivity
    | SendTestPage
    | Recalibrate
    | OverrideLimit
    | LabelEvent
)
