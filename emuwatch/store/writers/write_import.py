"""Storing a whole recording as a stay that is already over."""

from collections.abc import Collection, Iterable
from datetime import datetime

from msgspec.structs import replace
from sqlalchemy import Connection, text

from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.signal import Beats
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Admission, Alarm, Stay
from emuwatch.store.seizures.measuring import keep_measured
from emuwatch.store.upkeep import summarise_past
from emuwatch.store.writers.write_signals import write_signals
from emuwatch.store.writers.write_ward import write_ward

IMPORTED = "imported"
"""An alarm withheld for this would have paged on a ward."""

_BATCH_S = 1800.0


def imported_as(connection: Connection, digests: Collection[str]) -> str | None:
    """The admission that has this recording. Another import of it waits for this transaction."""
    for digest in sorted(digests):
        lock = text("SELECT pg_advisory_xact_lock(hashtext('emuwatch import'), hashtext(:digest))")
        connection.execute(lock, {"digest": digest})
    query = text("SELECT min(admission) FROM imported_recordings WHERE digest = ANY(:digests)")
    admission: str | None = connection.scalar(query, {"digests": list(digests)})
    return admission


def imported_from(connection: Connection, start: datetime) -> list[str]:
    """The admissions whose recordings began then."""
    query = text("""
        SELECT DISTINCT admission FROM imported_recordings JOIN stays USING (admission)
        WHERE from_at = :start ORDER BY admission
    """)
    return list(connection.scalars(query, {"start": start}))


def write_import(
    connection: Connection,
    stream: Stream,
    messages: Iterable[Payload],
    *,
    digests: Collection[str],
    preset: str,
    duration_s: float,
) -> None:
    """No message has a time of arrival, which is what would put its bed on the ward."""
    alarms: dict[str, Alarm] = {}
    batch: list[Envelope] = []
    written_s = 0.0
    for message in messages:
        if isinstance(message, Alarm):
            alarms[message.alarm_id] = message
        elif isinstance(message, Beats) and message.through_s > written_s + _BATCH_S:
            write_signals(connection, batch)
            batch, written_s = [Envelope(message, stream)], message.through_s
        else:
            batch.append(Envelope(message, stream))
    write_signals(connection, batch)
    stays = (Stay(stream.bed, stream.epoch, stream.epoch + duration_s),)
    admission = Admission(
        admission=stream.admission, revision=0, stays=stays, origin=stream.origin, preset=preset
    )
    write_ward(connection, [admission, *map(_never_paged, alarms.values())])
    connection.execute(
        text("INSERT INTO imported_recordings VALUES (:digest, :admission)"),
        [{"digest": digest, "admission": stream.admission} for digest in digests],
    )
    summarise_past(connection, stream.admission)
    keep_measured(connection, [stream.admission])


def _never_paged(alarm: Alarm) -> Alarm:
    withheld = alarm.withheld or (IMPORTED if alarm.paged else None)
    return replace(alarm, paged=False, open=False, withheld=withheld)
