"""Storing messages, any number of times and in any order."""

from collections.abc import Sequence

from psycopg.errors import ProgramLimitExceeded
from sqlalchemy import Engine
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from emuwatch.messages.envelope import Envelope
from emuwatch.store.database import explain
from emuwatch.store.writers.write_signals import write_signals
from emuwatch.store.writers.write_ward import write_ward


def write(engine: Engine, envelopes: Sequence[Envelope]) -> dict[int, str]:
    """Store the messages. Returns the index of each that cannot be stored, with the reason.

    A fault of the database is raised, and the same call can then be made again.
    """
    if not envelopes:
        return {}
    try:
        with engine.begin() as connection:
            write_signals(connection, envelopes)
            write_ward(connection, [envelope.payload for envelope in envelopes])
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


def _is_the_messages_fault(error: Exception) -> bool:
    if not isinstance(error, DBAPIError):
        return True
    if isinstance(error.orig, ProgramLimitExceeded):
        # An id too long for its index, unless the server has run out of transaction numbers.
        return error.orig.diag.source_file not in ("varsup.c", "multixact.c")
    return isinstance(error, DataError | IntegrityError)
