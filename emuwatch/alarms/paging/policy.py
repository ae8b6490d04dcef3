"""The alarm policy: what pages when, and everything that can hold a page back.

A bed is either seen to be well, or somebody is being told. Rules, watchdogs, marks and backlogs
only report conditions. `POLICY` has a row for each kind of alarm, and `HOLDS` one for each other
reason to wait. No code holds a page without asking them. docs/alarms.md prints both.
"""

import math
from collections.abc import Container, Iterator
from enum import Enum, StrEnum
from typing import NamedTuple

from emuwatch.alarms.rules.conditions import DEEP, OFF
from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind, Concern, Priority
from emuwatch.messages.ward import Alarm

MINUTE = 60.0

WORSE = 1.25
"""A condition that is this many times as bad as at its last page is paged again at once."""
LONGER = 1.5
"""So is a repeat of one that recurs, if it lasts this many times as long as any before it."""
DEEP_SOONER = 0.5
"""That repeat must also last as long as its delay or, if it is deep, this share of it."""
RECOVERY = 0.25
"""A signal loss that comes and goes adds up, less this share of the time between. It pages once
the sum reaches its `repeat_pages_s`."""
WATCHED_REPEAT_S = 15.0
"""Under postictal watch, no repeat must last longer than this to page again. One that is about
breathing or a sensor need not last at all."""
LEADS_OFF_WITHIN_S = 5 * MINUTE
"""A standby lapses if the heart is still seen this long after it was asked for."""
LEAVING_S = 15 * MINUTE
"""For this long after a discharge or a transfer, the old bed's leads are expected to come off."""
EMPTY_AFTER_S = 15 * MINUTE
"""A bed that nobody is admitted to is empty once it has shown no heartbeat for this long."""

CONVULSION = "convulsion"
"""The part of a `seizure` in which the patient shakes."""


class Inhibitor(NamedTuple):
    """A paged alarm of the same bed that accounts for this one."""

    by: str
    longest_s: float = math.inf
    """Without limit only if it reminds, so that somebody is still being told."""
    lingers_s: float = 0.0
    """How long after its own end it still does."""
    stands_in: bool = False
    """Whether it is shown in this one's place, and not beside it."""
    unless: str = ""
    """A sign that it does not account for."""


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
    of_source: bool = False
    """Whether the row is for a fault of a bed's amplifier, which staff may have switched off."""
    at_once_with: tuple[str, ...] = ()
    """Signs that end its delay. The first time that an alarm has each, that pages again."""
    recurs: bool = False
    """Whether it may come all night. Once acknowledged, it reminds only while it is unbroken, and a
    repeat pages only if it is `WORSE` or `LONGER`, or under watch."""
    watched_priority: Priority | None = None
    """The least that it has under postictal watch."""
    answer_covers_s: float | None = None
    """For what is over as it begins: a repeat pages afresh from this long after it was answered."""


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
    Row(_K.APNOEA,
        remind_s=2 * MINUTE, group_s=10 * MINUTE, repeat_pages_s=MINUTE, recurs=True,
        at_once_with=(
            _K.DESATURATION, _K.BRADYCARDIA, _K.ASYSTOLE, _K.VENTRICULAR_FIBRILLATION,
        ),
        pause_holds=True, standby_holds=_OFF, empty_bed_holds=True),
    Row(_K.DESATURATION,
        remind_s=15 * MINUTE, group_s=60 * MINUTE, repeat_pages_s=15 * MINUTE, recurs=True,
        at_once_with=(DEEP,),
        pause_holds=True, standby_holds=_OFF),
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
    Row(_K.EEG_SEIZURE,
        group_s=2 * MINUTE, answer_covers_s=5 * MINUTE,
        inhibitors=(Inhibitor(_K.SEIZURE, 5 * MINUTE, lingers_s=MINUTE),),
        pause_holds=True),
    Row(_K.BUTTON,
        group_s=2 * MINUTE, answer_covers_s=30),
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
        inhibitors=(Inhibitor(_K.SYSTEM, stands_in=True),),
        pause_holds=True, standby_holds=_ALWAYS, empty_bed_holds=True),
    Row(_K.SYSTEM,
        remind_s=30 * MINUTE, group_s=30 * MINUTE, repeat_pages_s=30),
    Row(_K.SYSTEM, of_source=True,
        remind_s=30 * MINUTE, group_s=30 * MINUTE, repeat_pages_s=30,
        standby_holds=_ALWAYS, empty_bed_holds=True),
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
    Row(_K.SENSOR_OFF,
        remind_s=30 * MINUTE, group_s=30 * MINUTE, repeat_pages_s=5 * MINUTE,
        watched_priority=Priority.MEDIUM,
        inhibitors=(Inhibitor(CONVULSION, 5 * MINUTE, lingers_s=MINUTE, unless=OFF),),
        pause_holds=True, standby_holds=_ALWAYS, empty_bed_holds=True),
    Row(_K.SEIZURE_RISK,
        inhibitors=(Inhibitor(_K.SEIZURE, 30 * MINUTE, lingers_s=15 * MINUTE),),
        pause_holds=True, standby_holds=_OFF),
)
# fmt: on


class Hold(StrEnum):
    """Why a page waits, other than for its own delay or an inhibitor."""

    ARRIVING = "arriving"
    FAILOVER = "failover"
    WATCHED_FAILOVER = "failover under watch"
    PASSING_PROBLEM = "passing problem"
    PASSING_LAG = "passing lag"
    WAKING = "waking"
    DETECTORS = "detectors behind"
    PREVIEWED = "previewed"
    WITNESSED = "witnessed"
    DISCHARGED = "discharged"
    EMPTY_BED = "empty bed"
    STANDBY = "standby"
    LOOSE_LEADS = "loose leads"
    LEAVING = "leaving"
    RECONNECTING = "reconnecting"
    RECOVERING = "recovering"
    PAUSED = "paused"
    SWITCHED_OFF = "switched off"
    ALL_TOLD = "all told"
    SPACING = "spacing"
    GATHERING = "gathering"
    LATE_DATA = "late data"
    SHADOW = "shadow"
    RETRY_AFTER = "retry after"
    OPEN_FIRST = "open first"

    @property
    def excuses(self) -> bool:
        """Whether no patient was there, so that what it held is not paged afterwards either."""
        return self in (Hold.EMPTY_BED, Hold.STANDBY)


class HoldRow(NamedTuple):
    longest_s: float = math.inf
    """Infinite for one that lasts as long as its cause."""
    kinds: tuple[AlarmKind, ...] = ()
    """Those that it holds, unless that is every kind or for `POLICY` to say."""


HOLDS = {
    # Before an alarm is raised, or found to call for a page.
    Hold.ARRIVING: HoldRow(10, (_K.NO_DATA,)),
    Hold.FAILOVER: HoldRow(MINUTE, (_K.NO_DATA, _K.SYSTEM)),
    Hold.WATCHED_FAILOVER: HoldRow(15, (_K.NO_DATA,)),
    Hold.PASSING_PROBLEM: HoldRow(10, (_K.SYSTEM,)),
    Hold.PASSING_LAG: HoldRow(30, (_K.SYSTEM,)),
    Hold.WAKING: HoldRow(1, (_K.SYSTEM,)),
    Hold.DETECTORS: HoldRow(15, (_K.TACHYCARDIA, _K.POOR_SIGNAL, _K.SENSOR_OFF)),
    Hold.PREVIEWED: HoldRow(),
    # For what staff have done. `hold` tries them in this order.
    Hold.WITNESSED: HoldRow(kinds=(_K.SEIZURE, _K.EEG_SEIZURE)),
    Hold.DISCHARGED: HoldRow(),
    Hold.EMPTY_BED: HoldRow(),
    Hold.STANDBY: HoldRow(),
    Hold.LOOSE_LEADS: HoldRow(kinds=(_K.ASYSTOLE,)),
    Hold.LEAVING: HoldRow(15, (_K.LEAD_OFF, _K.NO_DATA, _K.SYSTEM)),
    Hold.RECONNECTING: HoldRow(5, (_K.LEAD_OFF,)),
    Hold.RECOVERING: HoldRow(MINUTE, (_K.POOR_SIGNAL, _K.SENSOR_OFF)),
    Hold.PAUSED: HoldRow(),
    Hold.SWITCHED_OFF: HoldRow(),
    # On the way to a pager.
    Hold.ALL_TOLD: HoldRow(),
    Hold.SPACING: HoldRow(MINUTE),
    Hold.GATHERING: HoldRow(2, (_K.NO_DATA, _K.SYSTEM)),
    Hold.LATE_DATA: HoldRow(MINUTE),
    Hold.SHADOW: HoldRow(),
    Hold.RETRY_AFTER: HoldRow(2 * MINUTE),
    Hold.OPEN_FIRST: HoldRow(),
}

_ROWS = {(row.kind, bool(row.grave), row.of_source): row for row in POLICY}
_RANKS = {key: rank for rank, key in enumerate(_ROWS)}


def holds(hold: Hold, kind: AlarmKind) -> bool:
    return hold in HOLDS and kind in (HOLDS[hold].kinds or (kind,))


def longest_s(hold: Hold) -> float:
    return HOLDS[hold].longest_s if hold in HOLDS else 0.0


def row_of(kind: AlarmKind, grave: bool = False, *, of_source: bool = False) -> Row:
    return _ROWS.get((kind, grave, of_source)) or _ROWS.get((kind, False, False)) or Row(kind)


def row_for(alarm: Alarm) -> Row:
    return row_of(alarm.kind, alarm.grave)


def stands_in(by: AlarmKind, kind: AlarmKind, limits: Limits) -> bool:
    """Whether an alarm that explains a condition is raised in its place."""
    listed = any(each.by is by and each.stands_in for each in row_of(kind).inhibitors)
    return listed and pages(row_of(by), limits)


def may_be_the_heart(row: Row) -> bool:
    """Such a lead-off is high priority, and pages even where `lead_off` is switched off."""
    return row.kind is AlarmKind.LEAD_OFF and bool(row.grave)


def is_watched_closely(row: Row) -> bool:
    """Under postictal watch, these page without their delay."""
    return row.kind.declared.concern in (Concern.HEART, Concern.SIGNAL) or is_of_a_sensor(row)


def is_of_a_sensor(row: Row) -> bool:
    return row.kind.declared.concern in (Concern.BREATHING, Concern.SENSOR)


def pause_holds(row: Row, *, postictal: bool) -> bool:
    """Under postictal watch it holds none of those, but for a lost sensor."""
    lifted = postictal and is_watched_closely(row) and row.kind is not _K.SENSOR_OFF
    return row.pause_holds and not lifted


def priority_of(row: Row, usual: Priority, *, watched: bool) -> Priority:
    if may_be_the_heart(row):
        return Priority.HIGH
    if watched and row.watched_priority is not None:
        return min(usual, row.watched_priority, key=list(Priority).index)
    return usual


def repeat_pages_s(
    row: Row, limits: Limits, longest_s: float, *, watched: bool, deep: bool
) -> float:
    """How long a repeat must last to page again, if none before it lasted over `longest_s`."""
    if watched:
        return 0.0 if is_of_a_sensor(row) else min(row.repeat_pages_s, WATCHED_REPEAT_S)
    if row.recurs:
        least_s = page_after_s(row, limits) * (DEEP_SOONER if deep else 1.0)
        return max(least_s, min(row.repeat_pages_s, LONGER * longest_s))
    return row.repeat_pages_s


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
    return _RANKS.get((kind, grave, False), len(_RANKS))


def gravity(alarm: Alarm) -> tuple[int, int, int]:
    """Sorts the gravest first."""
    return list(Priority).index(alarm.priority), rank(alarm.kind, alarm.grave), -alarm.severity


class BedContext(NamedTuple):
    """What the policy needs to know of an alarm's bed. The default is the ward's own."""

    limits: Limits = ADULT
    admitted: bool = True
    postictal: bool = False
    empty: bool = False
    paused_until_at: float = -math.inf
    standby_from_at: float = math.inf
    leads_off_at: float = math.inf
    """When, in that standby, the signal was lost."""
    back_at: float = -math.inf
    """When a heartbeat last ended a standby, or showed in an empty bed."""
    marked_by: str | None = None
    marked_at: float = -math.inf
    """Those of a seizure that staff have not yet ended."""
    leaving: bool = False
    """Whether the leads are expected to come off, after a transfer or a discharge."""
    moving_to: str | None = None


def is_watched(alarm: Alarm, bed: BedContext) -> bool:
    return bed.postictal and is_watched_closely(row_for(alarm))


class Standing(NamedTuple):
    """How far the paging about an alarm has got."""

    alarm: Alarm
    since_at: float
    """When its condition last came."""
    has_paged: bool
    dismissed: bool = False
    of_source: bool = False
    leaving_at: float = math.inf
    """When it was first taken for leads that are being taken off, if nobody has answered it."""


def hold(standing: Standing, bed: BedContext, now: float) -> Hold | None:
    """What staff have done that holds an alarm's next page back now, if anything."""
    causes = _causes(standing, bed, now)
    return next((cause for cause in causes if holds(cause, standing.alarm.kind)), None)


def _causes(standing: Standing, bed: BedContext, now: float) -> Iterator[Hold]:
    alarm = standing.alarm
    row = row_of(alarm.kind, alarm.grave, of_source=standing.of_source)
    unanswered = alarm.acknowledged_at is None
    escalating = unanswered and standing.has_paged
    if unanswered and not standing.has_paged and _is_no_news_to_a_witness(alarm, bed, now):
        yield Hold.WITNESSED
    if standing.dismissed:
        yield Hold.DISCHARGED
    if row.empty_bed_holds and bed.empty and not bed.postictal and not escalating:
        yield Hold.EMPTY_BED
    if (held_from_at := _in_standby_from_at(row, bed)) < math.inf:
        # What a patient did while on the leads must be answered, even after they have come off.
        came_first = escalating or standing.since_at < held_from_at
        if not (came_first and unanswered and alarm.priority is Priority.HIGH):
            yield Hold.STANDBY
    expected = bed.leaving and row.standby_holds is InStandby.ALWAYS and not alarm.grave
    if expected and now - min(standing.since_at, standing.leaving_at) < longest_s(Hold.LEAVING):
        yield Hold.LEAVING
    for settling in Hold.RECONNECTING, Hold.RECOVERING:
        if standing.since_at < bed.back_at > now - longest_s(settling):
            yield settling
    if now < bed.paused_until_at and pause_holds(row, postictal=bed.postictal):
        yield Hold.PAUSED
    if not pages(row, bed.limits):
        yield Hold.SWITCHED_OFF


def _in_standby_from_at(row: Row, bed: BedContext) -> float:
    if row.standby_holds is InStandby.ALWAYS:
        return bed.standby_from_at
    if row.standby_holds is InStandby.ONCE_OFF and not bed.postictal:
        return bed.leads_off_at
    return math.inf


def _is_no_news_to_a_witness(alarm: Alarm, bed: BedContext, now: float) -> bool:
    """The detector often finds a seizure after staff have. A convulsion pages all the same."""
    if bed.marked_by is None or alarm.grave or alarm.late:
        return False
    return STAFF in alarm.detectors or now - bed.marked_at < bed.limits.prolonged_seizure.after_s


def paused_in_words(*, postictal: bool, unwatched: Container[AlarmKind]) -> str:
    """What a pause holds back and what it does not, for the reply to whoever asked for it."""
    held: list[str] = []
    others: list[str] = []
    for row in POLICY:
        is_advisory = row.kind.declared.concern is Concern.ADVISORY
        if not (is_advisory or row.of_source or row.kind in unwatched):
            (held if pause_holds(row, postictal=postictal) else others).append(_in_words(row))
    watch = "The bed is under postictal watch. " if postictal else ""
    return f"{watch}Held back: {', '.join(held)}. Still paged: {', '.join(others)}."


def _in_words(row: Row) -> str:
    name = row.kind.declared.report_title if row.kind is _K.SYSTEM else row.kind.declared.title
    return f"{name.lower().replace('eeg', 'EEG')} {row.grave}".strip()
