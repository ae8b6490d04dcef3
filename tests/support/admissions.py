"""Stored admissions for the tests of reports, exports and review commands."""

from datetime import UTC, datetime

from emuwatch.messages.signal import StreamEnd
from emuwatch.messages.ward import Admission, Stay
from emuwatch.review.pipeline import run_pipeline
from emuwatch.store.queries.patients import set_patient
from tests.support.database import EPOCH, STREAM, store

NAME = "Åse <script>alert(1)</script> Øvrebø"
NUMBER = "0042"


def at(seconds, epoch=EPOCH):
    return datetime.fromtimestamp(epoch + seconds, UTC)


def admit(engine, stream=STREAM, until_s=None, name=NAME, number=NUMBER):
    until_at = None if until_s is None else stream.epoch + until_s
    stays = (Stay(stream.bed, stream.epoch, until_at),)
    admission = Admission(admission=stream.admission, revision=1, stays=stays, origin=stream.origin)
    store(engine, admission, stream=stream)
    with engine.begin() as connection:
        set_patient(connection, stream.admission, name, number)


def monitor(engine, recording, stream=STREAM, detectors=("ictal",)):
    """Store all that the ward would make of a recording."""
    said = run_pipeline(recording.messages(), stream, detectors)
    store(engine, *(each for each in said if not isinstance(each, StreamEnd)), stream=stream)
