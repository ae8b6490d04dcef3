"""Clinicians' verdicts on alarms, and the seizures that no alarm caught, with their history."""

import uuid
from datetime import UTC, datetime, tzinfo

from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.store.filters import Filter, check_choice, check_span
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.seizures import Saved, Saving
from emuwatch.store.seizures.checks import check_user, checked_details
from emuwatch.store.seizures.judging import Judging
from emuwatch.store.seizures.record import Act
from emuwatch.store.seizures.signs import KINDS
from emuwatch.store.seizures.verdicts import (
    ADDED,
    NEWEST,
    SELECT,
    VERDICTS,
    Event,
    Times,
    append_label,
)
from emuwatch.store.seizures.verdicts import Label as Label
from emuwatch.store.typed_text import checked


def label_alarm(
    connection: Connection,
    alarm_id: str,
    verdict: str,
    *,
    user: str,
    note: str = "",
    onset_at: datetime | None = None,
    offset_at: datetime | None = None,
    revision: int | None = None,
    zone: tzinfo = UTC,
) -> Saved:
    """Judge an alarm. Its seizure keeps any time that is not given."""
    if (alarm := get_alarm(connection, alarm_id)) is None:
        raise InputError(f"no alarm has the id {alarm_id!r}")
    check_choice("verdict", verdict, VERDICTS)
    checked("the note", note)
    times = Times(onset_at, offset_at)
    if alarm.admission is None or alarm.kind not in KINDS:
        check_user(user)
        if alarm.admission is not None and any(times):
            Saving(connection, alarm.admission, user, zone).checks.times(times)
        check_span(*times)
        until_at = alarm.ended_at or alarm.raised_at
        event = Event(alarm_id, alarm_id, alarm.kind, alarm.admission, alarm.onset_at, until_at)
        return Saved(alarm.admission, [append_label(connection, event, verdict, user, note, times)])
    saving = Saving(connection, alarm.admission, user, zone)
    judging = Judging(saving.book, user, Act.LABELLED)
    saving.checks.fresh(before := saving.book.last_holder(alarm_id), revision)
    if any(times):
        saving.checks.times(times)
    if verdict != "true":
        judging.deny(alarm_id, verdict, note)
        return saving.denied(before)
    given = _with_those_kept(times, Times(before.onset_at, before.end_at) if before else Times())
    return saving.saved(judging.affirm(alarm_id, given, note))


def _with_those_kept(given: Times, own: Times) -> Times | None:
    if not any(given):
        return None
    onset_at, end_at = (new or old for new, old in zip(given, own, strict=True))
    return given if onset_at and end_at and end_at < onset_at else Times(onset_at, end_at)


def add_missed_seizure(
    connection: Connection,
    admission: str,
    onset_at: datetime,
    offset_at: datetime | None,
    *,
    user: str,
    note: str = "",
    type: str | None = None,
    vigilance: str | None = None,
    act: str = Act.ADDED,
    zone: tzinfo = UTC,
) -> Saved:
    """Record a seizure by its times. One that is there, and has these or none, is not doubled."""
    saving = Saving(connection, checked("the admission id", admission), user, zone)
    saving.checks.times(times := Times(onset_at, offset_at))
    details = checked_details(note=note or None, type=type or None, vigilance=vigilance or None)
    event_id = f"{ADDED}{uuid.uuid4().hex}"
    seizure = Judging(saving.book, user, Act(act)).add(event_id, times, **details)
    return saving.saved(seizure, about=ADDED)


def withdraw_label(
    connection: Connection,
    event_id: str,
    *,
    user: str,
    note: str = "",
    revision: int | None = None,
    zone: tzinfo = UTC,
) -> Saved:
    """Leave an alarm or a mark unlabelled again, or take back an added seizure."""
    check_user(user)
    checked("the note", note)
    history = label_history(connection, event_id)
    if not history or (last := history[-1]).verdict is None:
        raise InputError(f"the event {event_id!r} has no label")
    if last.admission is None or last.kind not in KINDS:
        event = Event(
            event_id, last.alarm_id, last.kind, last.admission, last.onset_at, last.offset_at
        )
        return Saved(
            last.admission, [append_label(connection, event, None, user, note, last.times)]
        )
    saving = Saving(connection, last.admission, user, zone)
    saving.checks.fresh(before := saving.book.last_holder(event_id), revision)
    Judging(saving.book, user, Act.LABELLED).deny(event_id, None, note)
    return saving.denied(before)


def current_labels(connection: Connection, admission: str | None = None) -> list[Label]:
    """The labels that stand, in order of onset."""
    wanted = Filter()
    wanted.add(f"verdict IS NOT NULL AND {NEWEST}")
    wanted.add("admission = :admission", admission=admission)
    return [Label(**row) for row in wanted.rows(connection, SELECT, "onset_at, label_id", None)]


def label_history(connection: Connection, event_id: str) -> list[Label]:
    """Oldest first."""
    wanted = Filter()
    wanted.add("event_id = :event", event=event_id)
    return [Label(**row) for row in wanted.rows(connection, SELECT, "label_id", None)]
