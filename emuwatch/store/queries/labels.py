"""Clinicians' verdicts on alarms, and the seizures that no alarm caught, with their history."""

import uuid
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.arrivals import owner_of
from emuwatch.store.filters import Filter, check_choice, check_span
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.typed_text import checked

VERDICTS = ("true", "false", "artefact")
ADDED = "missed-"
"""How the id of an added seizure begins."""
_CLOCKS_DIFFER = timedelta(minutes=1)
_LONGEST_SEIZURE = timedelta(hours=24)


@dataclass(frozen=True)
class Label:
    """A clinician's verdict on an alarm, or a seizure that they added."""

    event_id: str
    """The alarm's id, or that of a mark or an added seizure."""
    alarm_id: str | None
    """None for a mark or an added seizure."""
    kind: str
    """The alarm's, so a true `lead_off` is not taken for a seizure; `seizure` for a missed one."""
    admission: str | None
    onset_at: datetime
    offset_at: datetime
    verdict: str | None
    """None where a label was withdrawn."""
    note: str
    labelled_by: str
    labelled_at: datetime
    onset_given: bool = True
    """False where `onset_at` is only the alarm's or the mark's own."""
    offset_given: bool = True


class Event(NamedTuple):
    """What a label is about: an alarm, a mark or an added seizure, with its own span."""

    event_id: str
    alarm_id: str | None
    kind: str
    admission: str | None
    from_at: datetime
    until_at: datetime


_SELECT = """
    SELECT event_id, alarm_id, kind, admission, onset_at, offset_at, verdict, note, labelled_by,
        labelled_at, onset_given, offset_given
    FROM filed_labels
"""


def label_alarm(
    connection: Connection,
    alarm_id: str,
    verdict: str,
    *,
    user: str,
    note: str = "",
    onset_at: datetime | None = None,
    offset_at: datetime | None = None,
) -> Label:
    """Judge an alarm. A time that is not given is borrowed from it, and is not a seizure's."""
    if (alarm := get_alarm(connection, alarm_id)) is None:
        raise InputError(f"no alarm has the id {alarm_id!r}")
    until_at = alarm.ended_at or alarm.raised_at
    event = Event(alarm_id, alarm_id, alarm.kind, alarm.admission, alarm.onset_at, until_at)
    return judge(connection, event, verdict, user, note, onset_at, offset_at)


def judge(
    connection: Connection,
    event: Event,
    verdict: str,
    user: str,
    note: str,
    onset_at: datetime | None,
    offset_at: datetime | None,
) -> Label:
    check_choice("verdict", verdict, VERDICTS)
    check_span(onset_at, offset_at)
    first = onset_at or min(event.from_at, offset_at or event.from_at)
    last = offset_at or max(first, event.until_at)
    given = (onset_at is not None, offset_at is not None)
    if any(given) and event.admission is not None:
        _check_within(connection, event.admission, first, last)
    label = Label(*event[:4], first, last, verdict, note, user, datetime.now(UTC), *given)
    return _append(connection, label)


def add_missed_seizure(
    connection: Connection,
    admission: str,
    onset_at: datetime,
    offset_at: datetime | None,
    *,
    user: str,
    note: str = "",
) -> Label:
    """Record a seizure that raised no alarm. The same span given twice is one seizure."""
    check_span(onset_at, offset_at)
    admission = owner_of(connection, checked("the admission id", admission))
    identity = f"{admission} {onset_at.timestamp()} {offset_at and offset_at.timestamp()}"
    event_id = f"{ADDED}{uuid.uuid5(uuid.NAMESPACE_OID, identity).hex}"
    event = Event(event_id, None, "seizure", admission, onset_at, onset_at)
    return judge(connection, event, "true", user, note, onset_at, offset_at)


def _check_within(
    connection: Connection, admission: str, onset_at: datetime, offset_at: datetime
) -> None:
    if (stay := get_admission(connection, admission)) is None:
        raise InputError(f"no admission has the id {admission!r}")
    if offset_at - onset_at > _LONGEST_SEIZURE:
        raise InputError("the seizure would last over 24 hours; check its dates")
    first = min(filter(None, (stay.from_at, stay.first_signal_at)), default=onset_at)
    last = max(filter(None, (stay.until_at or datetime.now(UTC), stay.last_signal_at)))
    if offset_at < first or onset_at > last:
        span = " to ".join(time.isoformat(timespec="seconds") for time in (first, last))
        raise InputError(f"the seizure lies outside the admission, which runs from {span}")
    if offset_at > max(last, datetime.now(UTC)) + _CLOCKS_DIFFER:
        raise InputError("the seizure would end in the future; check its end")


def withdraw_label(connection: Connection, event_id: str, *, user: str, note: str = "") -> Label:
    """Leave an alarm unlabelled again, or take back a missed seizure."""
    history = label_history(connection, event_id)
    if not history or history[-1].verdict is None:
        raise InputError(f"the event {event_id!r} has no label")
    now = datetime.now(UTC)
    withdrawn = replace(history[-1], verdict=None, note=note, labelled_by=user, labelled_at=now)
    return _append(connection, withdrawn)


def current_labels(connection: Connection, admission: str | None = None) -> list[Label]:
    """The labels that stand, in order of onset."""
    wanted = Filter()
    wanted.add("label_id IN (SELECT max(label_id) FROM labels GROUP BY event_id)")
    wanted.add("verdict IS NOT NULL")
    wanted.add("admission = :admission", admission=admission)
    return [Label(**row) for row in wanted.rows(connection, _SELECT, "onset_at, label_id", None)]


def label_history(connection: Connection, event_id: str) -> list[Label]:
    """Oldest first."""
    wanted = Filter()
    wanted.add("event_id = :event", event=event_id)
    return [Label(**row) for row in wanted.rows(connection, _SELECT, "label_id", None)]


def _append(connection: Connection, label: Label) -> Label:
    check_span(label.onset_at, label.offset_at)
    checked("the note", label.note)
    if not checked("the user's name", label.labelled_by, 200).strip():
        raise InputError("a label needs the name of whoever gives it")
    values = asdict(label)
    columns, parameters = ", ".join(values), ", ".join(f":{name}" for name in values)
    connection.execute(text(f"INSERT INTO labels ({columns}) VALUES ({parameters})"), values)
    return label
