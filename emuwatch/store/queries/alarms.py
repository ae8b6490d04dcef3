"""Finding alarms, and what became of their pages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.messages.kinds import Concern, kinds_about
from emuwatch.messages.ward import AlarmKind, Priority
from emuwatch.store.filters import Filter, check_choice, check_span
from emuwatch.store.typed_text import checked


@dataclass(frozen=True)
class StoredAlarm:
    """An alarm as the database has it, with its label."""

    alarm_id: str
    bed: str | None
    admission: str | None
    origin: str
    kind: str
    priority: str
    onset_at: datetime
    raised_at: datetime
    ended_at: datetime | None
    onset_s: float
    raised_s: float
    ended_s: float | None
    reason: str
    detectors: list[str]
    paged: bool
    withheld: str | None
    late: bool
    open: bool
    announced_at: datetime | None
    delivered_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    acknowledged_after_s: float | None
    verdict: str | None
    name: str | None
    """The patient's."""
    record_number: str | None
    count: int = 1
    """How many times its condition came."""
    grave: bool = False
    first_acknowledged_at: datetime | None = None
    """A reminder clears `acknowledged_at`, so `acknowledged_after_s` counts to this."""
    first_acknowledged_by: str | None = None
    by_staff: bool = False
    """Whether it is a seizure alarm that staff raised by a mark, and so no detection."""
    shadow: bool = False
    """If so, `paged` is only that it would have paged a nurse."""
    readings: dict[str, float] = field(default_factory=dict)
    """By channel: those that could be believed when it was raised, came again or got worse."""

    @property
    def paged_in_words(self) -> str:
        if self.paged and self.shadow and not self.delivered_at:
            return "would have (shadow)"
        return "yes" if self.paged else "no"


@dataclass(frozen=True)
class StoredDelivery:
    """One attempt to page, as the database has it."""

    time: datetime
    recipient: str
    route: str
    attempt: int
    delivered: bool
    detail: str
    occasion: str | None = None
    """As in `Delivery`. None if an earlier release left only the `detail`."""
    in_summary: bool = False
    error: str | None = None
    shadow: bool = False
    """It would have gone, but for shadow mode. It was not delivered, and has not failed."""


_ADVISORY = [kind.value for kind in kinds_about(Concern.ADVISORY)]
_SELECT = f"""
    SELECT {", ".join(each.name for each in fields(StoredAlarm))}
    FROM reporting.alarms a LEFT JOIN patients USING (admission)
"""


def search_alarms(
    connection: Connection,
    *,
    patient: str | None = None,
    admission: str | None = None,
    bed: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    kinds: Sequence[str] = (),
    priority: str | None = None,
    paged: bool | None = None,
    open: bool | None = None,
    verdict: str | None = None,
    advisories: bool = True,
    limit: int | None = 100,
    offset: int = 0,
) -> list[StoredAlarm]:
    """Those that overlap the span, newest first. `verdict` may also be `unlabelled`.

    Without `advisories`, only those of them that paged are kept.
    """
    check_span(start, end)
    if priority is not None:
        check_choice("priority", priority, Priority)
    if verdict is not None:
        check_choice("verdict", verdict, ("true", "false", "artefact", "unlabelled"))
    wanted = Filter()
    wanted.add_patient(patient)
    wanted.add("admission = :admission", admission=admission)
    wanted.add("lower(bed) = lower(:bed)", bed=bed)
    wanted.add(
        "ended_at >= :start OR raised_at >= :start OR (ended_at IS NULL AND open)", start=start
    )
    wanted.add("onset_at < :end", end=end)
    kinds = [check_choice("kind of alarm", kind, AlarmKind) for kind in kinds]
    wanted.add("kind = ANY(:kinds)", kinds=kinds or None)
    wanted.add("priority = :priority", priority=priority and str(priority))
    wanted.add("paged = :paged", paged=paged)
    wanted.add("open = :open", open=open)
    wanted.add("coalesce(verdict, 'unlabelled') = :verdict", verdict=verdict)
    if not advisories:
        wanted.add("kind <> ALL(:advisory) OR paged", advisory=_ADVISORY)
    rows = wanted.rows(connection, _SELECT, "raised_at DESC, alarm_id", limit, offset)
    return [StoredAlarm(**row) for row in rows]


def get_alarm(connection: Connection, alarm_id: str) -> StoredAlarm | None:
    query = text(f"{_SELECT} WHERE alarm_id = :alarm_id")
    found = connection.execute(query, {"alarm_id": checked("the alarm id", alarm_id)})
    row = found.mappings().first()
    return None if row is None else StoredAlarm(**row)


def deliveries_of(connection: Connection, alarm_id: str) -> list[StoredDelivery]:
    """Every attempt to page it, oldest first."""
    query = text("""
        SELECT time, recipient, route, attempt, delivered, detail, occasion, in_summary, error,
            shadow
        FROM attempts WHERE alarm_id = :alarm_id ORDER BY time, delivery_id
    """)
    found = connection.execute(query, {"alarm_id": checked("the alarm id", alarm_id)})
    return [StoredDelivery(*row) for row in found]
