import numpy as np

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch_services.ingest.sending.backlog import Parcel, pack
from emuwatch_services.ingest.spool import Waiting


def parcel(number, bed="a", admission="one", late_s=0.0):
    samples = np.arange(64) + 64 * number
    chunk = EcgChunk.of(number / 4 + late_s, 256, samples, -samples)
    envelope = Envelope(chunk, Stream(bed, admission, Origin.LIVE, 0.0), chunk.through_s)
    return Parcel(envelope, [Waiting(number, None, b"")], 600)


def sizes(parcels, now=1000, most_bytes=10**6, ends=()):
    return [len(each.parts) for each in pack(parcels, now, most_bytes, ends)]


def test_each_beds_old_chunks_are_joined_sample_for_sample():
    packed = pack([parcel(n, bed) for n in range(50) for bed in "ab"], 1000, 10**6, ())
    assert [(each.envelope.stream.bed, len(each.parts)) for each in packed] == [
        ("a", 40),
        ("b", 40),
        ("a", 10),
        ("b", 10),
    ]
    joined = packed[2].envelope
    assert (joined.payload.start_s, joined.acquired_at) == (10, 12.5)
    np.testing.assert_array_equal(joined.payload.ecg_mv, np.arange(2560, 3200))
    np.testing.assert_array_equal(joined.payload.respiration, -np.arange(2560, 3200))


def test_nothing_is_joined_across_a_gap_a_patient_or_what_kafka_may_have():
    assert sizes([parcel(0), parcel(1), parcel(2, late_s=0.002)]) == [2, 1]
    assert sizes([parcel(0), parcel(1, admission="two")]) == [1, 1]
    assert sizes([parcel(n) for n in range(4)], ends={0}) == [1, 3]


def test_the_present_is_not_joined_and_a_round_keeps_to_its_size():
    assert sizes([parcel(n) for n in range(3)], now=1) == [1, 1, 1]
    assert sizes([parcel(0, bed) for bed in "abc"], most_bytes=1300) == [1, 1]
