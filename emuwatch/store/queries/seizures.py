"""Seizures, one record each. The view `seizure_records` makes them from labels and marks."""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.filters import Filter, check_span
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.labels import ADDED, Event, Label, current_labels, judge, withdraw_label
from emuwatch.store.typed_text import checked


@dataclass(frozen=True)
class StoredSeizure:
    """A seizure that a clinician confirmed, or that staff marked and that waits for one."""

    seizure_id: str
    admission: str
    origin: str
    confirmed: bool
    time: datetime
    """The onset or, where that is not known, the first sign of it."""
    until_at: datetime
    """The end or, where that is not known, the last sign of it. It gives no duration."""
    onset_at: datetime | None
    """None until a clinician sets it, as is `end_at`."""
    end_at: datetime | None
    duration_s: float | None
    detected: bool
    """Whether a detector raised an alarm for it. One that staff raised does not count."""
    detected_at: datetime | None
    alarm_ids: list[str]
    marked_at: datetime | None
    marked_end_at: datetime | None
    marked_by: str | None
    confirmed_by: str | None
    confirmed_at: datetime | None
    event_ids: list[str]
    """The labelled alarms, marks and added seizures that it is made of."""
    note: str

    @property
    def span(self) -> tuple[datetime, datetime]:
        return self.time, self.until_at


_EARLY, _LATE = timedelta(seconds=30), timedelta(seconds=60)
"""The view's own tolerance."""
_SELECT = f"""
    SELECT {", ".join(field.name for field in fields(StoredSeizure))}
    FROM seizure_records
    JOIN (SELECT admission, origin FROM reporting.admissions) a USING (admission)
"""
_EVENTS = """
    SELECT alarm_id, alarm_id, kind, admission, onset_at, coalesce(ended_at, raised_at)
    FROM alarms WHERE alarm_id = :id
    UNION ALL
    SELECT mark_id, NULL, 'seizure', admission, marked_at, coalesce(marked_end_at, marked_at)
    FROM marks WHERE mark_id = :id
    UNION ALL
    (
        SELECT event_id, alarm_id, kind, admission, onset_at, offset_at FROM filed_labels
        WHERE event_id = :id ORDER BY label_id DESC LIMIT 1
    )
"""


def seizures_of(
    connection: Connection,
    admission: str,
    start: datetime | None = None,
    end: datetime | None = None,
) -> list[StoredSeizure]:
    """Those that overlap the span, oldest first."""
    check_span(start, end)
    wanted = Filter()
    wanted.add("admission = :admission", admission=admission)
    wanted.add("until_at >= :start", start=start)
    wanted.add("time < :end", end=end)
    return [
        StoredSeizure(**row) for row in wanted.rows(connection, _SELECT, "time, seizure_id", None)
    ]


def seizure_with(connection: Connection, event_id: str) -> StoredSeizure | None:
    """The seizure that has this id, or that this alarm, mark or label belongs to."""
    if (event := _event(connection, event_id)) is None or event.admission is None:
        return None
    found = seizures_of(connection, event.admission)
    return next((each for each in found if event_id in (*each.event_ids, *each.alarm_ids)), None)


def confirm_seizure(
    connection: Connection,
    seizure_id: str,
    *,
    user: str,
    onset_at: datetime | None = None,
    end_at: datetime | None = None,
    note: str | None = None,
) -> list[Label]:
    """Confirm it, or correct its times. A time that is left out is not known; a note is kept.

    An alarm or a mark that the new times leave outside is left alone: it may be another seizure.
    If they leave everything outside, the whole seizure has moved.
    """
    check_span(onset_at, end_at)
    seizure = _named(connection, seizure_id)
    first, last = (onset_at or seizure.time) - _EARLY, (end_at or seizure.until_at) + _LATE
    parts = _events(connection, seizure.event_ids)
    # Whether it was prolonged is another question, so that alarm keeps its own verdict.
    alarms = [each for each in _events(connection, seizure.alarm_ids) if each.kind == "seizure"]
    candidates = dict.fromkeys([*parts, *alarms])
    near = [part for part in candidates if part.until_at >= first and part.from_at <= last]
    standing = current_labels(connection, seizure.admission)
    timed = {label.event_id for label in standing if label.onset_given or label.offset_given}
    # A mark holds the times before an alarm does, whose verdict may yet change.
    near.sort(key=lambda part: part.alarm_id is not None)
    carriers = ([part for part in parts if part.event_id in timed] or near[:1]) if near else parts
    note = seizure.note if note is None else note
    return [
        *(judge(connection, part, "true", user, note, onset_at, end_at) for part in carriers),
        *(judge(connection, p, "true", user, "", None, None) for p in near if p not in carriers),
    ]


def reject_seizure(
    connection: Connection, seizure_id: str, *, user: str, note: str = ""
) -> list[Label]:
    """Say that it was not a seizure. Its marks and its true alarms are labelled false."""
    seizure = _named(connection, seizure_id)
    alarms = (get_alarm(connection, alarm_id) for alarm_id in seizure.alarm_ids)
    by_staff = [alarm.alarm_id for alarm in alarms if alarm and alarm.by_staff]
    return [
        withdraw_label(connection, part.event_id, user=user, note=note)
        if part.event_id.startswith(ADDED)
        else judge(connection, part, "false", user, note, None, None)
        for part in _events(connection, [*seizure.event_ids, *by_staff])
    ]


def _named(connection: Connection, seizure_id: str) -> StoredSeizure:
    if (seizure := seizure_with(connection, seizure_id)) is None:
        raise InputError(f"no seizure has the id {seizure_id!r}")
    return seizure


def _events(connection: Connection, ids: list[str]) -> list[Event]:
    return [event for each in dict.fromkeys(ids) if (event := _event(connection, each))]


def _event(connection: Connection, event_id: str) -> Event | None:
    row = connection.execute(text(_EVENTS), {"id": checked("the id", event_id)}).first()
    return None if row is None else Event(*row)
