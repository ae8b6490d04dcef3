"""The alarm policy: one table of what pages when, and of everything that can hold a page back.

A bed is either seen to be well, or somebody is being told. Rules and watchdogs only report
conditions. `triage` applies this table on signal time, and `hold` applies it to what staff have
done. docs/alarms.md prints the table, and a test holds that to this.
"""

import math
from enum import Enum, StrEnum
from typing import NamedTuple

from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.kinds import AlarmKind, Concern, Priority
from emuwatch.messages.ward import Alarm

MINUTE = 60.0

SPACING_S = MINUTE
"""A recipient gets one page about a bed in this time, unless the next is graver."""
WORSE = 1.25
"""A heart this many times slower, or faster, than at its last page is paged again at once."""
RECOVERY = 0.25
"""A signal loss that comes and goes adds up, less this share of the time between. It pages once
the sum reaches its `repeat_pages_s`."""
WATCHED_REPEAT_S = 15.0
"""Under postictal watch, no repeat must last longer than this to page again."""
LEADS_OFF_WITHIN_S = 5 * MINUTE
"""A standby lapses if the heart is still seen this long after it was asked for."""
LEAVING_S = 15 * MINUTE
"""For this long after a discharge or a transfer, the old bed's leads are expected to come off."""
EMPTY_AFTER_S = 15 * MINUTE
"""A bed that nobody is admitted to is empty once it has shown no heartbeat for this long."""
UNSETTLED_S = MINUTE
"""The longest that a service's failover or lag can put off a bed's `no_data`."""

CONVULSION = "convulsion"
"""The part of a `seizure` in which the patient shakes."""


class Inhibitor(NamedTuple):
    """A paged alarm of the same bed that accounts for this one."""

    by: str
    longest_s: float = math.inf
    """Without limit only if it reminds, so that somebody is still being told."""
    lingers_s: float = 0.0
    """How long after its own end it still does."""


class InStandby(Enum):
    """Whether a standby holds a page back."""

    NEVER = "no"
    ONCE_OFF = "once the leads are off"
    ALWAYS = "yes"


class Row(NamedTuple):
    """The defaults hold nothing back, so a kind that has no row pages at once."""

    kind: AlarmKind
    grave: str = ""
    """Names the grave form of the kind, if the row is for that."""
    remind_s: float = math.inf
    """While it lasts, it pages again this long after it was acknowledged."""
    group_s: float = 0.0
    """If it comes back within this long, it is the same alarm with a higher count."""
    repeat_pages_s: float = math.inf
    """A repeat that lasts this long pages again without waiting for the reminder."""
    inhibitors: tuple[Inhibitor, ...] = ()
    pause_holds: bool = False
    standby_holds: InStandby = InStandby.NEVER
    empty_bed_holds: bool = False
    tentative: bool = False
    """Until it pages it is shown at low priority, and does not latch."""


_K, _OFF, _ALWAYS = AlarmKind, InStandby.ONCE_OFF, InStandby.ALWAYS
_VENTRICULAR = (Inhibitor(_K.VENTRICULAR_FIBRILLATION), Inhibitor(_K.VENTRICULAR_TACHYCARDIA))

# fmt: off
POLICY = (
    # The gravest comes first.
    Row(_K.ASYSTOLE,
        remind_s=2 * MINUTE, group_s=2 * MINUTE, repeat_pages_s=10,
        standby_holds=_OFF, empty_bed_holds=True),
    Row(_K.VENTRICULAR_FIBRILLATION,
        remind_s=2 * MINUTE, group_s=2 * MINUTE, repeat_pages_s=10),
    Row(_K.VENTRICULAR_TACHYCARDIA,
        remind_s=2 * MINUTE, group_s=2 * MINUTE, repeat_pages_s=10,
        tentative=True),
    Row(_K.LEAD_OFF, "that may be the heart",
        remind_s=2 * MINUTE, group_s=15 * MINUTE, repeat_pages_s=10,
        standby_holds=_ALWAYS, empty_bed_holds=True),
    Row(_K.PROLONGED_SEIZURE,
        remind_s=5 * MINUTE),
    Row(_K.EXTREME_TACHYCARDIA,
        remind_s=5 * MINUTE, group_s=5 * MINUTE, repeat_pages_s=30,
        inhibitors=_VENTRICULAR, standby_holds=_OFF),
    Row(_K.SEIZURE, "that is convulsive"),
    Row(_K.BRADYCARDIA,
        remind_s=10 * MINUTE, group_s=10 * MINUTE, repeat_pages_s=MINUTE,
        pause_holds=True, standby_holds=_OFF),
    Row(_K.SEIZURE,
        inhibitors=tuple(each._replace(longest_s=2 * MINUTE) for each in _VENTRICULAR),
        pause_holds=True, standby_holds=_OFF),
    Row(_K.TACHYCARDIA,
        remind_s=30 * MINUTE, group_s=30 * MINUTE, repeat_pages_s=5 * MINUTE,
        inhibitors=(
            Inhibitor(_K.SEIZURE, 5 * MINUTE, lingers_s=30),
            Inhibitor(_K.EXTREME_TACHYCARDIA),
            *_VENTRICULAR,
        ),
        pause_holds=True, standby_holds=_OFF),
    Row(_K.LEAD_OFF,
        remind_s=15 * MINUTE, group_s=15 * MINUTE, repeat_pages_s=MINUTE,
        pause_holds=True, standby_holds=_ALWAYS, empty_bed_holds=True),
    Row(_K.NO_DATA,
        remind_s=15 * MINUTE, group_s=15 * MINUTE, repeat_pages_s=30,
        inhibitors=(Inhibitor(_K.SYSTEM),),  # the watchdogs know which service stands for a bed
        pause_holds=True, standby_holds=_ALWAYS, empty_bed_holds=True),
    Row(_K.SYSTEM,
        remind_s=30 * MINUTE, group_s=30 * MINUTE, repeat_pages_s=30),
    Row(_K.POOR_SIGNAL,
        remind_s=15 * MINUTE, group_s=15 * MINUTE, repeat_pages_s=5 * MINUTE,
        inhibitors=(
            Inhibitor(_K.SEIZURE, 2 * MINUTE),
            Inhibitor(CONVULSION, 5 * MINUTE, lingers_s=20),
            Inhibitor(_K.PROLONGED_SEIZURE),
            Inhibitor(_K.LEAD_OFF),
            *_VENTRICULAR,
        ),
        pause_holds=True, standby_holds=_ALWAYS, empty_bed_holds=True),
    Row(_K.SEIZURE_RISK,
        inhibitors=(Inhibitor(_K.SEIZURE, 30 * MINUTE, lingers_s=15 * MINUTE),),
        pause_holds=True, standby_holds=_OFF),
)
# fmt: on

_ROWS = {(row.kind, bool(row.grave)): row for row in POLICY}
_RANKS = {key: rank for rank, key in enumerate(_ROWS)}


def row_of(kind: AlarmKind, grave: bool = False) -> Row:
    return _ROWS.get((kind, grave)) or _ROWS.get((kind, False)) or Row(kind)


def row_for(alarm: Alarm) -> Row:
    return row_of(alarm.kind, alarm.grave)


def may_be_the_heart(row: Row) -> bool:
    """Such a lead-off is high priority, and pages even where `lead_off` is switched off."""
    return row.kind is AlarmKind.LEAD_OFF and bool(row.grave)


def is_watched_closely(row: Row) -> bool:
    """Under postictal watch, these page without their delay and no pause holds them."""
    return row.kind.declared.concern in (Concern.HEART, Concern.SIGNAL)


def pages(row: Row, limits: Limits) -> bool:
    rule = limits.rule(row.kind)
    return may_be_the_heart(row) or (rule.enabled and rule.page)


def page_after_s(row: Row, limits: Limits) -> float:
    return 0.0 if row.grave else float(getattr(limits.rule(row.kind), "page_after_s", 0.0))


def remind_s(row: Row, limits: Limits) -> float:
    own_s = limits.rule(row.kind).remind_after_s
    if may_be_the_heart(row):
        own_s = limits.asystole.remind_after_s
    return row.remind_s if own_s is None else own_s


def group_s(row: Row, limits: Limits) -> float:
    own_s = limits.rule(row.kind).group_within_s
    return row.group_s if own_s is None else own_s


def rank(kind: AlarmKind, grave: bool = False) -> int:
    """Its place in the table. An inhibitor stands above what it inhibits."""
    return _RANKS.get((kind, grave), len(_RANKS))


def gravity(alarm: Alarm) -> tuple[int, int, int]:
    """Sorts the gravest first."""
    return list(Priority).index(alarm.priority), rank(alarm.kind, alarm.grave), -alarm.severity


class Hold(StrEnum):
    """Why a page is held back, beside the name of an alarm that inhibits it."""

    DISCHARGED = "discharged"
    SWITCHED_OFF = "switched off"
    EMPTY_BED = "empty bed"
    STANDBY = "standby"
    PAUSED = "paused"

    @property
    def excuses(self) -> bool:
        """Whether no patient was there, so that what it held is not paged afterwards either."""
        return self in (Hold.EMPTY_BED, Hold.STANDBY)


class BedContext(NamedTuple):
    """What the policy needs to know of an alarm's bed. The default is the ward's own."""

    limits: Limits = ADULT
    admitted: bool = True
    postictal: bool = False
    empty: bool = False
    paused: bool = False
    standby_from_at: float = math.inf
    leads_off_at: float = math.inf
    """When, in that standby, the signal was lost."""
    witness: str | None = None
    """Who has marked a seizure that is going on, until it is prolonged."""


def hold(row: Row, bed: BedContext, *, unanswered_since_at: float, escalating: bool) -> Hold | None:
    """What holds an alarm's next page back now, if anything.

    `unanswered_since_at` is when a high-priority alarm began that nobody has acknowledged, and is
    infinite for any other. What a patient did while on the leads must be answered, even after they
    have come off. `escalating` is whether it has paged, and nobody has answered.
    """
    if row.empty_bed_holds and bed.empty and not bed.postictal and not escalating:
        return Hold.EMPTY_BED
    held_from_at = math.inf
    if row.standby_holds is InStandby.ALWAYS:
        held_from_at = bed.standby_from_at
    elif row.standby_holds is InStandby.ONCE_OFF and not bed.postictal:
        held_from_at = bed.leads_off_at
    if held_from_at < math.inf and held_from_at <= unanswered_since_at:
        return Hold.STANDBY
    if row.pause_holds and bed.paused and not (bed.postictal and is_watched_closely(row)):
        return Hold.PAUSED
    return None if pages(row, bed.limits) else Hold.SWITCHED_OFF


def paused_in_words(*, postictal: bool) -> str:
    """What a pause holds back and what it does not, for the reply to whoever asked for it."""
    held: list[str] = []
    others: list[str] = []
    for row in POLICY:
        holds = row.pause_holds and not (postictal and is_watched_closely(row))
        if row.kind.declared.concern is not Concern.ADVISORY:
            (held if holds else others).append(_in_words(row))
    watch = "The bed is under postictal watch. " * postictal
    return f"{watch}Held back: {', '.join(held)}. Still paged: {', '.join(others)}."


def _in_words(row: Row) -> str:
    name = row.kind.declared.report_title if row.kind is _K.SYSTEM else row.kind.declared.title
    return f"{name.lower()} {row.grave}".strip()
