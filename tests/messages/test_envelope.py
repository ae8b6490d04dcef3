import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuwatch.messages.envelope import Envelope, UndecodableError, decode, encode
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream

CHUNK = Envelope(EcgChunk.of(1.5, 256, [0.25, np.nan, -1]), Stream("Bed 1", "a1"), 1.8e9)


def altered(envelope=None, payload=None):
    message = msgspec.msgpack.decode(encode(CHUNK))
    message["payload"].update(payload or {})
    return msgspec.msgpack.encode({**message, **(envelope or {})})


def test_a_chunk_survives_the_wire_with_its_missing_samples():
    received = decode(encode(CHUNK))
    assert received == CHUNK
    np.testing.assert_array_equal(received.payload.ecg_mv, [0.25, np.nan, -1])


def test_a_field_that_a_later_release_adds_is_ignored():
    assert decode(altered({"new": 1}, {"newer": 2})) == CHUNK


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (None, "empty"),
        (b"\x00" * 900_001, "over the limit"),
        (altered({"version": 2}), "schema version 2"),
        (altered({"version": 2, "payload": "of another shape"}), "schema version 2"),
        (altered({"stream": None}), "names no bed"),
        (altered({"stream": ["bed\n1", "a1"]}), "stream"),
        (altered(payload={"type": "eeg"}), "eeg"),
        (altered(payload={"ecg": b"123"}), "float32"),
        (altered(payload={"belt": b"1234"}), "differ in length"),
        (altered(payload={"start_s": float("nan")}), "start_s"),
        (altered(payload={"sampling_frequency": 0}), "sampling_frequency"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_refused_with_its_reason(record, reason):
    with pytest.raises(UndecodableError, match=reason):
        decode(record)


@given(st.integers(0, len(encode(CHUNK)) - 1), st.binary(max_size=8))
def test_a_damaged_record_raises_nothing_else(place, damage):
    try:
        received = decode(encode(CHUNK)[:place] + damage + encode(CHUNK)[place + len(damage) :])
    except UndecodableError:
        return
    assert isinstance(received.payload, EcgChunk)
