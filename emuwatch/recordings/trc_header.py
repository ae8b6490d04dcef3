"""Micromed's System 98 header, which starts a TRC file and a recorder's stream alike.

It names the patient. That part is never read, and no message quotes any of it.
"""

import contextlib
import struct
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Lead
from emuwatch.recordings.edf_header import decoded
from emuwatch.recordings.samples import (
    Floats,
    Samples,
    check_channel_count,
    check_sampling_frequency,
)

FIXED_BYTES = 416
MAX_HEADER_BYTES = 16 * 2**20
NOTE = struct.Struct("<I40s")
TRIGGER = struct.Struct("<IH")

_START = struct.Struct("<6B")  # at 128: day, month, year from 1900, hour, minute, second
_LAYOUT = struct.Struct("<IH2xHHH")  # at 138: data offset, channels, rate, width, compression
_ZONE = struct.Struct("<8sII")
_ELECTRODE = struct.Struct("<2x6s6x5ih8xH82x")
_SEGMENT = struct.Struct("<II")
_UNITS = {-1: "nV", 0: "uV", 1: "mV", 2: "V", 100: "%", 101: "bpm"}
_UNUSED = 2**32 - 1


class Note(NamedTuple):
    sample: int
    raw: bytes

    @property
    def text(self) -> str:
        return decoded(self.raw)


def size_of_header(start: bytes) -> int:
    """Check that these first bytes are those of a header that can be read."""
    if len(start) < FIXED_BYTES or not start[176:].startswith(b"ORDER"):
        raise InputError("it has no Micromed System 98 header")
    if start[175] != 4:
        raise InputError(f"its Micromed header is of type {start[175]}; only type 4 can be read")
    size: int = _LAYOUT.unpack_from(start, 138)[0]
    if not FIXED_BYTES <= size <= MAX_HEADER_BYTES:
        raise InputError(f"its Micromed header claims {size} bytes; the limit is 16 MiB")
    return size


def notes_in(entries: bytes) -> Iterator[Note]:
    """Each that is in use."""
    for sample, stored in NOTE.iter_unpack(_whole(entries, NOTE)):
        if raw := _trimmed(stored):
            yield Note(sample, raw)


def triggers_in(entries: bytes) -> Iterator[Note]:
    """As `notes_in`. A trigger has only a number, so its text is `Trigger 12`."""
    for sample, code in TRIGGER.iter_unpack(_whole(entries, TRIGGER)):
        if sample != _UNUSED and (sample or code):
            yield Note(sample, b"Trigger %d" % code)


class TrcHeader:
    """What is needed to read the samples. `notes` and `segments` count in stored samples."""

    def __init__(self, data: bytes) -> None:
        self.size_bytes = size_of_header(data)
        _, count, least_hz, width, compressed = _LAYOUT.unpack_from(data, 138)
        check_channel_count(count)
        if compressed:
            raise InputError("its samples are compressed; export it without compression")
        if width not in (1, 2, 4):
            raise InputError(f"its header gives {width} bytes a sample; it must be 1, 2 or 4")
        self._type = np.dtype(f"<u{width}")
        self.row_bytes = count * width
        self.channels: list[Channel] = []
        self._scales: list[tuple[int, float]] = []
        multiples = {self._add_channel(entry) for entry in _electrodes(data, count)}
        if len(multiples) > 1:
            raise InputError("its channels have different sampling rates; export it as EDF+")
        self.sampling_frequency = float(least_hz * multiples.pop())
        check_sampling_frequency(self.sampling_frequency)
        self.started_at: datetime | None = None
        day, month, year, hour, minute, second = _START.unpack_from(data, 128)
        with contextlib.suppress(ValueError):
            self.started_at = datetime(1900 + year, month, day, hour, minute, second)  # noqa: DTZ001
        self.notes = sorted([*notes_in(_zone(data, "NOTE")), *triggers_in(_zone(data, "TRIGGER"))])
        self.segments: list[tuple[int, int]] = []
        """For each piece of a file that was cut: its first sample, and that in the uncut one."""
        for uncut, first in _SEGMENT.iter_unpack(_whole(_zone(data, "TRONCA"), _SEGMENT)):
            if uncut or first:
                self.segments.append((first, uncut))

    def samples(self, rows: bytes, lead: Lead, start_s: float) -> Samples:
        stored = np.frombuffer(rows, self._type).reshape(-1, len(self.channels))

        def channel(at: int) -> Floats:
            ground, gain = self._scales[at]
            return (np.asarray(stored[:, at], np.float64) - ground) * gain

        rate = self.sampling_frequency
        return Samples(start_s, rate, lead.ecg_mv(channel), lead.runs(channel, len(stored) / rate))

    def check_scale(self, lead: Lead) -> None:
        for at in lead.millivolts_per_unit:
            if not self.channels[at].is_readable:
                raise InputError(f"its header gives channel {self.channels[at].label!r} no range")

    def _add_channel(self, entry: bytes) -> int:
        """Returns how many times the header's rate it has."""
        label, least, most, ground, low, high, unit, multiple = _ELECTRODE.unpack(entry)
        gain = (high - low) / (most - least + 1) if most > least else 0.0
        label = decoded(_trimmed(label))
        self.channels.append(Channel(label, _UNITS.get(unit, ""), is_readable=bool(gain)))
        self._scales.append((ground, gain))
        return int(multiple or 1)


def _zone(data: bytes, name: str) -> bytes:
    for label, start, length in _ZONE.iter_unpack(data[176:FIXED_BYTES]):
        if label.rstrip(b" \0") == name.encode() and length:
            if not FIXED_BYTES <= start <= len(data) - length:
                raise InputError(f"its header is broken: the {name} zone lies outside it")
            return data[start : start + length]
    return b""


def _electrodes(data: bytes, count: int) -> Iterator[bytes]:
    order, table, size = _zone(data, "ORDER"), _zone(data, "LABCOD"), _ELECTRODE.size
    if len(order) < 2 * count:
        raise InputError(f"its header is broken: it lists fewer than its {count} channels")
    for code in struct.unpack_from(f"<{count}H", order):
        if (code + 1) * size > len(table):
            raise InputError(f"its header is broken: it does not describe input {code}")
        yield table[code * size : (code + 1) * size]


def _whole(entries: bytes, entry: struct.Struct) -> bytes:
    return entries[: len(entries) // entry.size * entry.size]


def _trimmed(stored: bytes) -> bytes:
    return stored.partition(b"\0")[0].strip(b"\x01 ")
