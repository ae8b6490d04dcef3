import numpy as np

from emuwatch.messages.channels import ChannelName, ChannelRun, Marker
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


def test_joining_keeps_every_channel_and_marker_at_its_time():
    def chunk(start_s, ecg, percent=None, marker=None):
        runs = [] if percent is None else [ChannelRun.of(ChannelName.SPO2, 4, [percent])]
        markers = [] if marker is None else [Marker(start_s, start_s, marker)]
        made = EcgChunk.of(start_s, 256, np.zeros(64 * ecg), channels=runs, markers=markers)
        return Parcel(Envelope(made, Stream("a", "one"), start_s), [Waiting(0, None, b"")], 600)

    parcels = [
        *(chunk(0, True, 97), chunk(0.25, True, 96, "button"), chunk(0.5, True)),
        *(chunk(0.75, False, 95), chunk(1, False, 94), chunk(1.25, False, marker="eeg_seizure")),
    ]
    chunks = [each.chunk for each in pack(parcels, 1000, 10**6, ())]
    readings = [
        (each.start_s + run.offset_s + at / 4, value)
        for each in chunks
        for run in each.runs
        for at, value in enumerate(run.values)
    ]
    assert readings == [(0, 97), (0.25, 96), (0.75, 95), (1, 94)]
    markers = [(marker.time_s, marker.kind) for each in chunks for marker in each.markers]
    assert markers == [(0.25, "button"), (1.25, "eeg_seizure")]
    assert [len(each.ecg_mv) for each in chunks] == [192, 0, 0]
