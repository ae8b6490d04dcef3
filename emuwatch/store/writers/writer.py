"""Storing messages, any number of times and in any order."""

from collections.abc import Iterator, Sequence

from psycopg.errors import ProgramLimitExceeded
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Admission, Alarm
from emuwatch.store.arrivals import lock_arrivals, refile
from emuwatch.store.database import explain
from emuwatch.store.seizures.filing import file_seizures
from emuwatch.store.seizures.measuring import changes_in, keep_measured
from emuwatch.store.seizures.signs import KINDS
from emuwatch.store.writers.tombstones import admissions_in, without_erased
from emuwatch.store.writers.write_signals import write_signals
from emuwatch.store.writers.write_ward import write_ward

_MARKING = ("mark_seizure", "end_seizure", "withdraw_mark")


def write(engine: Engine, envelopes: Sequence[Envelope]) -> dict[int, str]:
    """Store the messages. Returns the index of each that cannot be stored, with the reason.

    A fault of the database is raised, and the same call can then be made again.
    """
    if not envelopes:
        return {}
    try:
        with engine.begin() as connection:
            _write(connection, without_erased(connection, envelopes))
    except (DBAPIError, ValueError, OverflowError) as error:
        if not _is_the_messages_fault(error):
            raise
        if len(envelopes) == 1:
            return {0: explain(error)}
    else:
        return {}
    half = len(envelopes) // 2
    first, second = write(engine, envelopes[:half]), write(engine, envelopes[half:])
    return first | {half + index: reason for index, reason in second.items()}


def _write(connection: Connection, envelopes: Sequence[Envelope]) -> None:
    payloads = [envelope.payload for envelope in envelopes]
    included = {each for p in payloads if isinstance(p, Admission) for each in p.includes}
    admissions = {each for envelope in envelopes for each in admissions_in(envelope)}
    unadmitted = included | {each for each in admissions if each.startswith(UNADMITTED)}
    if unadmitted:
        lock_arrivals(connection, exclusive=bool(included))
    write_signals(connection, envelopes)
    write_ward(connection, payloads)
    if unadmitted:
        refile(connection, unadmitted)
    file_seizures(connection, _with_signs_of_seizures(payloads))
    keep_measured(connection, _with_signs_of_seizures(payloads), changes_in(envelopes))


def _with_signs_of_seizures(payloads: Sequence[Payload]) -> Iterator[str]:
    for payload in payloads:
        match payload:
            case Alarm(admission=str(admission)) if payload.kind in KINDS:
                yield admission
            case Reply(admission=str(admission)) if payload.action in _MARKING:
                yield admission
            case Admission(includes=[_, *_]):
                yield payload.admission


def _is_the_messages_fault(error: Exception) -> bool:
    if not isinstance(error, DBAPIError):
        return True
    if isinstance(error.orig, ProgramLimitExceeded):
        # An id too long for its index, unless the server has run out of transaction numbers.
        return error.orig.diag.source_file not in ("varsup.c", "multixact.c")
    return isinstance(error, DataError | IntegrityError)
