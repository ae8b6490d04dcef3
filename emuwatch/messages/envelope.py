"""The wire format: one versioned MessagePack envelope for each Kafka record."""

import msgspec
from msgspec import Struct

from emuwatch.messages.analysis import Features, Findings, Handover
from emuwatch.messages.commands import AnyCommand, Reply
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.signal import Beats, EcgChunk, SignalTime, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Admission, Alarm, Delivery, Occupancy, WardStatus

SCHEMA_VERSION = 1
MAX_MESSAGE_BYTES = 900_000
"""Leaves room under Kafka's default limit of 1 MiB a batch."""

BedPayload = EcgChunk | Beats | Features | Findings | Handover | StreamEnd | Fault
WardPayload = Alarm | Delivery | Admission | Occupancy | WardStatus | Reply | Heartbeat
Payload = BedPayload | WardPayload | AnyCommand


class Envelope(Struct, frozen=True):
    """One Kafka record: a message, and whose signal it is about."""

    payload: Payload
    stream: Stream | None = None
    """Always there on a message about one bed's signal."""
    acquired_at: SignalTime = 0.0
    """Wall time at which ingest got the newest sample behind this message."""
    version: int = SCHEMA_VERSION


class UndecodableError(ValueError):
    """A record that is not a message this release can read."""


class _Versioned(Struct):
    version: int


_encoder = msgspec.msgpack.Encoder()
_decoder = msgspec.msgpack.Decoder(Envelope)


def encode(envelope: Envelope) -> bytes:
    return _encoder.encode(envelope)


def decode(record: bytes | None) -> Envelope:
    """Read a record, or raise `UndecodableError` with the reason."""
    if not record:
        raise UndecodableError("the record is empty")
    if len(record) > MAX_MESSAGE_BYTES:
        raise UndecodableError(f"{len(record)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    try:
        envelope = _decoder.decode(record)
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        _check_version(_version_of(record))
        raise UndecodableError(str(error)) from None
    _check_version(envelope.version)
    if envelope.stream is None and isinstance(envelope.payload, BedPayload):
        raise UndecodableError(f"{type(envelope.payload).__name__} names no bed")
    return envelope


def _version_of(record: bytes) -> int:
    try:
        return msgspec.msgpack.decode(record, type=_Versioned).version
    except (ValueError, RecursionError, msgspec.MsgspecError):
        return SCHEMA_VERSION


def _check_version(version: int) -> None:
    if version != SCHEMA_VERSION:
        raise UndecodableError(f"schema version {version}; this release reads {SCHEMA_VERSION}")
