"""BrainVision Recorder's Remote Data Access: a TCP stream of little-endian messages."""

import socket
import struct
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuwatch.config.sources import RdaSource
from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Lead
from emuwatch.recordings.edf_header import decoded
from emuwatch.recordings.samples import Samples, check_channel_count, check_sampling_frequency

from .amplifier import SILENCE_S, Amplifier

MAX_MESSAGE_BYTES = 16 * 2**20

_GUID = bytes.fromhex("8e45584396c9864caf4a98bbf6c91450")
_HEADER = struct.Struct("<16sII")  # GUID, size with the header, type
_START = struct.Struct("<Id")  # channels, sampling interval in µs
_DATA = struct.Struct("<III")  # block number, samples, markers
_START_TYPE, _STOP_TYPE, _NEW_STATE_TYPE = 1, 3, 5
_MARKER = struct.Struct("<IIIi")  # size with its texts, position in the block, length, channel
_RESET_MARKER = b"DC Correction\0"
_SETTLING_S = 2.0
_SETTLING_BLOCKS = 14
"""Whichever is longer is left out after a start or a reset, since its transient is not ECG."""
_SAMPLE_TYPES: dict[int, np.dtype[Any]] = {2: np.dtype("<i2"), 4: np.dtype("<f4")}


@dataclass
class _Acquisition:
    """From one start message to the next."""

    lead: Lead
    sampling_frequency: float
    resolutions: list[float]
    last_block: int | None = None
    last_start: int = 0
    last_length: int = 0
    unsettled: int | None = None
    """How many samples are still to be left out. None until a block has shown its length."""

    def reset(self) -> None:
        self.unsettled = None

    def read(self, body: bytes, sample_type: np.dtype[Any]) -> tuple[Samples, bytes]:
        """A block's samples, and the bytes of its markers."""
        number, length, _ = _DATA.unpack_from(body)
        count = length * len(self.resolutions)
        if len(body) < _DATA.size + count * sample_type.itemsize:
            raise InputError(f"an RDA block of {len(body)} bytes claims {length} samples a channel")
        stored = np.frombuffer(body, sample_type, count, _DATA.size)
        stored = stored.reshape(length, len(self.resolutions))
        if self.last_block is not None:  # blocks that were skipped are as long as the last
            blocks_on = (number - self.last_block + 2**31) % 2**32 - 2**31
            self.last_start += blocks_on * (self.last_length if blocks_on > 0 else length)
        self.last_block, self.last_length = number, length
        ecg_mv = self.lead.ecg_mv(lambda at: stored[:, at].astype(float) * self.resolutions[at])
        rate = self.sampling_frequency
        beside = self.lead.runs(lambda at: stored[:, at] * self.resolutions[at], length / rate)
        markers = body[_DATA.size + stored.nbytes :]
        if self.unsettled is None or _RESET_MARKER in markers:
            self.unsettled = max(round(_SETTLING_S * rate), _SETTLING_BLOCKS * length)
        samples = Samples(self.last_start / rate, rate, ecg_mv, beside)
        if left_out := min(length, self.unsettled):
            self.unsettled -= left_out
            samples = samples[left_out:]
        return samples, markers


class RdaReader(Amplifier[RdaSource]):
    def run(self, stop: threading.Event) -> None:
        address = (self.source.host, self.source.port)
        try:
            with socket.create_connection(address, timeout=3) as server:
                server.settimeout(0.5)
                self._follow(_messages(server, stop))
        except OSError as error:
            raise ConnectionError(f"RDA at {address[0]}:{address[1]}: {error}") from None
        except struct.error:
            raise InputError("an RDA message is shorter than its type needs") from None
        finally:
            self.bed.interrupt()

    def _follow(self, messages: Iterator[tuple[int, bytes]]) -> None:
        """Other types, such as impedances and keep-alives, are passed over."""
        acquisition = None
        for kind, body in messages:
            if kind in (_START_TYPE, _STOP_TYPE):
                self.bed.interrupt()
                acquisition = self._start(body) if kind == _START_TYPE else None
            elif kind == _NEW_STATE_TYPE and acquisition is not None:
                self.bed.flush()
                acquisition.reset()
            elif kind in _SAMPLE_TYPES and acquisition is not None:
                samples, markers = acquisition.read(body, _SAMPLE_TYPES[kind])
                self.bed.take(samples)
                self._hear(markers, _DATA.unpack_from(body)[2], acquisition)

    def _hear(self, markers: bytes, count: int, acquisition: _Acquisition) -> None:
        """A marker is known by its description, or by `type/description`."""
        at = 0
        for _ in range(count):
            size = int.from_bytes(markers[at : at + 4], "little")
            if not _MARKER.size <= size <= len(markers) - at:
                text = "an RDA marker does not fit its block, so a press may have been missed"
                self.bed.problems.note("markers", text)
                return
            position = _MARKER.unpack_from(markers, at)[1]
            at_s = (acquisition.last_start + position) / acquisition.sampling_frequency
            kind, _, rest = markers[at + _MARKER.size : at + size].partition(b"\0")
            if not self.hear_marker(decoded(rest), at_s):
                self.hear_marker(f"{decoded(kind)}/{decoded(rest)}", at_s)
            self.bed.problems.note("markers", None)
            at += size

    def _start(self, body: bytes) -> _Acquisition:
        count, interval_us = _START.unpack_from(body)
        check_channel_count(count)
        rate = round(1e6 / interval_us, 6) if interval_us else 0.0
        check_sampling_frequency(rate, "the RDA stream")
        resolutions_uv = list(struct.unpack_from(f"<{count}d", body, _START.size))
        names = body[_START.size + 8 * count :].decode("cp1252", "replace").split("\0", count)
        channels = [Channel(name, "uV") for name in (names + [""] * count)[:count]]
        return _Acquisition(self.choose_lead(channels), rate, resolutions_uv)


def _messages(server: socket.socket, stop: threading.Event) -> Iterator[tuple[int, bytes]]:
    received = bytearray()
    heard_at = time.monotonic()
    while not stop.is_set():
        if len(received) >= _HEADER.size:
            guid, size, kind = _HEADER.unpack_from(received)
            if guid != _GUID:
                raise InputError("what the server sends is not BrainVision RDA; check the port")
            if not _HEADER.size <= size <= MAX_MESSAGE_BYTES:
                raise InputError(f"an RDA message claims {size} bytes; the limit is 16 MiB")
            if len(received) >= size:
                yield kind, bytes(received[_HEADER.size : size])
                del received[:size]
                continue
        try:
            if not (more := server.recv(2**18)):
                raise ConnectionError("the server closed the connection")
        except TimeoutError:
            if time.monotonic() - heard_at > SILENCE_S:
                raise TimeoutError(f"nothing came for {SILENCE_S:.0f} s") from None
        else:
            received += more
            heard_at = time.monotonic()
