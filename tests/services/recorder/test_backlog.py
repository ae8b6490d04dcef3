from types import SimpleNamespace

from msgspec.structs import replace

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import StreamEnd
from emuwatch_services.recorder.backlog import Backlog
from tests.support.database import STREAM, chunks

OTHER = replace(STREAM, bed="B2", admission="second")


def holding(*envelopes):
    backlog = Backlog()
    for offset, envelope in enumerate(envelopes):
        backlog.add(SimpleNamespace(topic="ecg", partition=0, offset=offset), envelope, now=0.0)
    return backlog


def taken(backlog, now):
    entries, offsets = backlog.take(now)
    return [entry.record.offset for entry in entries], offsets["ecg", 0]


def test_no_offset_passes_a_chunk_that_waits_for_its_block():
    full = [Envelope(chunk, STREAM) for chunk in chunks(0, 5, size=256)]
    backlog = holding(*full[:2], Envelope(chunks(0, 1)[0], OTHER), *full[2:], None)
    assert taken(backlog, now=1.0) == ([0, 1, 3, 4, 5], 2)
    assert taken(backlog, now=2.0) == ([2], 7)


def test_the_end_of_a_stream_flushes_it():
    backlog = holding(Envelope(chunks(0, 1)[0], STREAM), Envelope(StreamEnd(1), STREAM))
    assert taken(backlog, now=0.0) == ([0, 1], 2)
