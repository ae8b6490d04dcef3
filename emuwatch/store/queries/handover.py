"""What the next shift must know of each patient."""

from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import Connection, text

from emuwatch.messages.kinds import CLINICAL, Concern, kinds_about
from emuwatch.store.arrivals import EMPTY_BED
from emuwatch.store.queries.admissions import (
    StoredAdmission,
    get_admission,
    search_admissions,
    stream_ids,
)
from emuwatch.store.queries.alarms import StoredAlarm, search_alarms
from emuwatch.store.queries.changes import Change, changes_of, holds_of
from emuwatch.store.queries.notes import Note, notes_of
from emuwatch.store.queries.seizures import StoredSeizure, seizures_of
from emuwatch.store.queries.ward_now import bed_order

# Of a minute that the span cuts, the part inside is taken to be like the whole.
_WATCHED = text("""
    SELECT coalesce(sum((good_s + noisy_s) * least(1,
        extract(epoch FROM least(minute + interval '1 minute', :end) - greatest(minute, :start))
        / greatest(1, extract(epoch FROM
            least(minute + interval '1 minute', :last) - greatest(minute, :first)
        ))
    )), 0)
    FROM watched_minutes
    WHERE stream_id = ANY(:ids) AND minute < :end
        AND minute > CAST(:start AS timestamptz) - interval '1 minute'
""")
_IN_FLIGHT_S = 15.0
"""The newest signal is still on its way to the database, and is not counted as missing."""


@dataclass(frozen=True)
class BedHandover:
    """One admission over a span of time. Each list has its oldest first."""

    admission: str
    bed: str | None
    name: str | None
    record_number: str | None
    preset: str | None
    origin: str
    admitted: bool
    from_at: datetime | None
    until_at: datetime | None
    seizures: list[StoredSeizure]
    unjudged: list[StoredAlarm]
    """The ECG's seizure alarms that nobody has labelled, and that belong to no seizure."""
    last_seizure_at: datetime | None
    """Confirmed or marked, also from before the span."""
    cardiac: list[StoredAlarm]
    notes: list[Note]
    changes: list[Change]
    transfers: list[Change]
    not_watched_s: float
    """No signal, an unusable one, standby or a pause."""
    standby_s: float
    paused_s: float
    earlier_medication: list[Note]
    """From before the span: the last rescue dose, and the last change in each regular drug."""
    breathing: list[StoredAlarm]
    """Apnoeas and desaturations."""
    markers: list[StoredAlarm]
    """As `unjudged`, but of the event button and the EEG system."""


def handover(
    connection: Connection, start: datetime, end: datetime, admission: str | None = None
) -> list[BedHandover]:
    """Everyone who was on the ward in the span, or one admission, in order of bed."""
    if admission is None:
        stays = search_admissions(connection, start=start, end=end, limit=None)[::-1]
        stays = [stay for stay in stays if stay.origin != "imported"]
    else:
        stays = list(filter(None, [get_admission(connection, admission)]))
    stays.sort(key=lambda stay: bed_order(stay.bed or ""))
    found = [_of(connection, stay, start, end) for stay in stays]
    if admission is not None:
        return found
    empty = set(connection.scalars(text("SELECT admission FROM beds WHERE empty")))
    return [each for each in found if not _is_between_patients(each, each.admission in empty)]


def _is_between_patients(bed: BedHandover, empty: bool) -> bool:
    """A bed that nobody was admitted to or is connected at, and at which nothing happened."""
    alarms = (*bed.unjudged, *bed.cardiac, *bed.breathing, *bed.markers)
    happened = (bed.name, bed.seizures, alarms, bed.notes, bed.changes)
    return not bed.admitted and (empty or bed.until_at is not None) and not any(happened)


def _of(
    connection: Connection, stay: StoredAdmission, start: datetime, end: datetime
) -> BedHandover:
    admission = stay.admission
    seizures = seizures_of(connection, admission, end=end)
    owned = {alarm_id for seizure in seizures for alarm_id in seizure.alarm_ids}
    alarms = search_alarms(
        connection, admission=admission, start=start, end=end, kinds=CLINICAL, limit=None
    )[::-1]
    alarms = [alarm for alarm in alarms if alarm.withheld != EMPTY_BED]
    unjudged = [a for a in alarms if not (a.verdict or a.by_staff or a.alarm_id in owned)]
    notes = notes_of(connection, admission, end=end)
    earlier = [note for note in notes if note.time < start and note.kind != "note"]
    latest = {note.change and (note.drug or note.other_drug): note for note in earlier}
    arrived_at = _arrival(connection, stay)
    first, last = _due(stay, arrived_at, start, end)
    held_s = {"pause": 0.0, "standby": 0.0}
    for hold in holds_of(connection, admission):
        inside = min(hold.until_at, last) - max(hold.from_at, first)
        held_s[hold.kind] += max(inside.total_seconds(), 0.0)
    heard_from = max(filter(None, (stay.first_signal_at, arrived_at)), default=None)
    span = {"start": first, "end": last, "first": heard_from, "last": stay.last_signal_at}
    watched_s = connection.scalar(_WATCHED, span | {"ids": stream_ids(connection, admission)})
    return BedHandover(
        admission=admission,
        bed=stay.bed,
        name=stay.name,
        record_number=stay.record_number,
        preset=stay.preset,
        origin=stay.origin,
        admitted=stay.admitted,
        from_at=stay.from_at,
        until_at=stay.until_at,
        seizures=[seizure for seizure in seizures if seizure.until_at >= start],
        unjudged=_about(Concern.SEIZURE, unjudged),
        last_seizure_at=seizures[-1].time if seizures else None,
        cardiac=_about(Concern.HEART, alarms),
        notes=[note for note in notes if note.time >= start],
        changes=changes_of(connection, admission, start, end),
        transfers=changes_of(connection, admission, start, end, actions=["transfer"]),
        not_watched_s=max((last - first).total_seconds() - watched_s, sum(held_s.values())),
        standby_s=held_s["standby"],
        paused_s=held_s["pause"],
        earlier_medication=[note for note in earlier if note in latest.values()],
        breathing=_about(Concern.BREATHING, alarms),
        markers=_about(Concern.MARKER, unjudged),
    )


def _about(concern: Concern, alarms: list[StoredAlarm]) -> list[StoredAlarm]:
    kinds = kinds_about(concern)
    return [alarm for alarm in alarms if alarm.kind in kinds]


def _arrival(connection: Connection, stay: StoredAdmission) -> datetime | None:
    """A bed may send signal while it is still empty."""
    if stay.admitted and stay.origin == "live":
        return stay.from_at
    query = text("SELECT arrived_at FROM arrivals WHERE unadmitted = :admission")
    connected_at: datetime | None = connection.scalar(query, {"admission": stay.admission})
    return connected_at or min(filter(None, (stay.from_at, stay.first_signal_at)), default=None)


def _due(
    stay: StoredAdmission, arrived_at: datetime | None, start: datetime, end: datetime
) -> tuple[datetime, datetime]:
    """The part of the span in which the patient should have been watched."""
    first = max(start, arrived_at or start)
    last = (stay.until_at or datetime.now(UTC)) if stay.admitted else stay.last_signal_at or first
    if stay.last_signal_at and (last - stay.last_signal_at).total_seconds() < _IN_FLIGHT_S:
        last = stay.last_signal_at
    return first, max(first, min(end, last))
