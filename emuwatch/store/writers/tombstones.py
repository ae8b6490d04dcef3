"""Keeping what was erased from being stored again.

Whoever stores an admission's messages holds a shared lock on its id, and an erasure an exclusive
one. So no row slips in beside an erasure, and only a replay of that patient waits for it.
"""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace
from sqlalchemy import Connection, text

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.ward import Admission, Alarm, Delivery, WardStatus

_LOCK = """
    SELECT {}(hashtext('emuwatch erasure'), key) FROM (
        SELECT hashtext(id) AS key FROM unnest(CAST(:ids AS text[])) id
        UNION SELECT hashtext(admission) FROM alarms WHERE alarm_id = ANY(:alarm_ids) ORDER BY 1
    ) keys
"""
_ERASED = text("SELECT id FROM unnest(CAST(:ids AS text[])) id WHERE is_erased(id)")
_BURY = text("""
    INSERT INTO tombstones SELECT tombstone_of(id) FROM unnest(CAST(:ids AS text[])) id
    ON CONFLICT DO NOTHING
""")


def lock_for_erasure(connection: Connection, admissions: Collection[str]) -> None:
    lock = text(_LOCK.format("pg_advisory_xact_lock"))
    connection.execute(lock, {"ids": list(admissions), "alarm_ids": []})


def bury(connection: Connection, ids: Collection[str]) -> None:
    connection.execute(_BURY, {"ids": list(ids)})


def without_erased(connection: Connection, envelopes: Sequence[Envelope]) -> Sequence[Envelope]:
    """What may be stored of these messages. Call it before any other lock is taken."""
    admissions = list({each for e in envelopes for each in admissions_in(e)})
    alarm_ids = list({e.payload.alarm_id for e in envelopes if isinstance(e.payload, Delivery)})
    lock = text(_LOCK.format("pg_advisory_xact_lock_shared"))
    connection.execute(lock, {"ids": admissions, "alarm_ids": alarm_ids})
    if not (erased := set(connection.scalars(_ERASED, {"ids": admissions + alarm_ids}))):
        return envelopes
    # A page names only its alarm, which may not have been stored when the patient was erased.
    alarms = (e.payload for e in envelopes if isinstance(e.payload, Alarm))
    if theirs := [alarm.alarm_id for alarm in alarms if alarm.admission in erased]:
        bury(connection, theirs)
        for table in ("deliveries", "alarms"):
            delete = text(f"DELETE FROM {table} WHERE alarm_id = ANY(:ids)")
            connection.execute(delete, {"ids": theirs})
        erased.update(theirs)
    return [kept for envelope in envelopes if (kept := _without(envelope, erased))]


def admissions_in(envelope: Envelope) -> Iterator[str]:
    payload = envelope.payload
    if envelope.stream is not None:
        yield envelope.stream.admission
    if isinstance(payload, WardStatus):
        yield from (bed.admission for bed in payload.beds if bed.admission)
    elif admission := getattr(payload, "admission", None):
        yield admission
    if isinstance(payload, Admission):
        yield from payload.includes


def _without(envelope: Envelope, erased: set[str]) -> Envelope | None:
    match payload := envelope.payload:
        case WardStatus():
            beds = [bed for bed in payload.beds if bed.admission not in erased]
            return replace(envelope, payload=replace(payload, beds=beds), stream=None)
        case Admission() if payload.admission not in erased:
            includes = tuple(each for each in payload.includes if each not in erased)
            return replace(envelope, payload=replace(payload, includes=includes), stream=None)
        case Delivery() if payload.alarm_id in erased:
            return None
    return envelope if erased.isdisjoint(admissions_in(envelope)) else None
