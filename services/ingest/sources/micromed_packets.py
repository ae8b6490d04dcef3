"""A Micromed recorder's connection, cut into packets. No message quotes what they hold."""

import re
import socket
import struct
from collections.abc import Iterator
from enum import IntEnum

from emuwatch.errors import InputError
from emuwatch.recordings.trc_header import MAX_HEADER_BYTES

from .amplifier import SILENCE_S

MAX_PACKET_BYTES = MAX_HEADER_BYTES

_START = struct.Struct("<4sHI")  # "MICM", type, length of the rest
_ANOTHER_START = re.compile(rb"MICM[\0-\3]\0")


class PacketType(IntEnum):
    HEADER = 0
    SAMPLES = 1
    NOTES = 2
    TRIGGERS = 3


class Connection:
    """Times are on the monotonic clock."""

    def __init__(self, connected: socket.socket, now: float) -> None:
        self.socket = connected
        self.opened_at = now
        self.first_heard_at: float | None = None
        self.heard_at = now
        self.is_over = False
        self._received = bytearray()
        self._header = b""
        self._begun_at = now

    def receive(self, now: float) -> None:
        """Call it when the socket has something to read."""
        try:
            more = self.socket.recv(2**20)
        except OSError:
            more = b""
        if not more:
            self.is_over = True
            return
        if not self._received:
            self._begun_at = now
        self._received += more
        self.first_heard_at, self.heard_at = self.first_heard_at or now, now

    def packets(self, now: float) -> Iterator[tuple[int, bytes]]:
        """The type and body of each that has come whole."""
        received = self._received
        while len(received) >= _START.size:
            magic, kind, length = _START.unpack_from(received)
            if magic != b"MICM":
                raise InputError("a packet from the recorder is broken, or is not Micromed's")
            if length > MAX_PACKET_BYTES:
                raise InputError(f"a Micromed packet claims {length} bytes; the limit is 16 MiB")
            end = _START.size + length
            # What followed a short packet would be read as its samples, from the wrong channels.
            if _ANOTHER_START.search(received, _START.size, end + 5):
                raise InputError(f"a Micromed packet of {length} bytes was only half sent")
            if len(received) < end:
                break
            body = bytes(received[_START.size : end])
            if kind == PacketType.HEADER:
                self._header = bytes(received[:end])
            del received[:end]
            self._begun_at = now
            yield kind, body

    def unfinished(self, now: float) -> str | None:
        """The fault, if a packet has been left half sent. The rest of it may yet come."""
        if self._received and (self.is_over or now - self._begun_at > SILENCE_S):
            return f"a Micromed packet was only half sent: {len(self._received)} bytes came"
        return None

    def repeat_header(self) -> None:
        """For its next reader, since the recorder sends it only once."""
        self._received[:0], self._header = self._header, b""
