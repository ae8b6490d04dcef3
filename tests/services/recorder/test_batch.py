from types import SimpleNamespace

from msgspec.structs import replace

from emuwatch.messages.channels import ChannelRun
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import EcgChunk, StreamEnd
from emuwatch_services.recorder.batch import Batch
from tests.support.database import STREAM, chunks

OTHER = replace(STREAM, bed="B2", admission="second")


def holding(*envelopes, size=100):
    batch = Batch()
    for offset, envelope in enumerate(envelopes):
        record = SimpleNamespace(
            topic="ecg", partition=0, offset=offset, serialized_value_size=size
        )
        batch.add(record, envelope, now=0.0)
    return batch


def taken(batch, now):
    entries, offsets = batch.take(now)
    return [entry.record.offset for entry in entries], offsets["ecg", 0]


def test_no_offset_passes_a_chunk_that_waits_for_its_block():
    full = [Envelope(chunk, STREAM) for chunk in chunks(0, 5, size=256)]
    batch = holding(*full[:2], Envelope(chunks(0, 1)[0], OTHER), *full[2:], None)
    assert taken(batch, now=1.0) == ([0, 1, 3, 4, 5], 2)
    assert taken(batch, now=2.0) == ([2], 7)


def test_an_oximeter_that_goes_on_without_the_ecg_waits_no_longer_than_a_block():
    batch = Batch()
    for at_s in range(8):
        assert not batch.take(at_s - 0.5)[0]
        chunk = EcgChunk.of(at_s, 256, [], channels=[ChannelRun.of("spo2", 1, [97])])
        record = SimpleNamespace(topic="ecg", partition=0, offset=at_s, serialized_value_size=50)
        batch.add(record, Envelope(chunk, STREAM), now=at_s)
    assert taken(batch, now=7.0) == (list(range(8)), 8)


def test_the_end_of_a_stream_flushes_it():
    batch = holding(Envelope(chunks(0, 1)[0], STREAM), Envelope(StreamEnd(1), STREAM))
    assert taken(batch, now=0.0) == ([0, 1], 2)


def test_a_few_large_chunks_fill_a_batch_where_as_many_small_ones_do_not():
    envelopes = [Envelope(chunk, STREAM) for chunk in chunks(0, 20, size=256)]
    assert not holding(*envelopes).is_full
    batch = holding(*envelopes, size=200_000)
    assert batch.is_full
    batch.take(now=0.0)
    assert not batch.is_full
