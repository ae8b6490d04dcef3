"""The header of an EDF, EDF+ or BDF file, read as leniently as is safe.

A field is parsed only when it is needed, so a broken channel that nobody reads does no harm.
The patient field is never read.
"""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import BinaryIO, Self

from emuwatch.errors import InputError
from emuwatch.recordings.samples import check_channel_count

BLOCK_BYTES = 256
MAX_RECORD_BYTES = 64 * 2**20
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANONYMOUS_DATES = (date(1985, 1, 1), date(2000, 1, 1), None)


class UnfinishedHeaderError(InputError):
    """The file ends inside its header."""


def looks_like_edf(head: bytes) -> bool:
    return head.startswith((b"0       ", b"0\0\0\0\0\0\0\0", b"\xffBIOSEMI"))


def decoded(raw: bytes) -> str:
    raw = raw.strip(b"\0 ").partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace").strip()


def _number(raw: bytes, what: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(decoded(raw).replace(",", "."))):
            return value
    raise InputError(f"its header gives {decoded(raw)!r} as {what}, which is not a number")


def _count(raw: bytes, what: str) -> int:
    if (value := _number(raw, what)) < 0 or not value.is_integer():
        raise InputError(f"its header gives {decoded(raw)!r} as {what}, which is not a count")
    return int(value)


@dataclass(frozen=True)
class SignalHeader:
    label: str
    unit: str
    samples_per_record: int
    first_byte: int
    """Within a record."""
    ranges: tuple[bytes, ...]

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    def calibration(self) -> tuple[float, float]:
        """The gain and offset from stored numbers to the signal's unit."""
        names = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
        low, high, digital_low, digital_high = (
            _number(raw, f"the {name} of {self.label!r}")
            for raw, name in zip(self.ranges, names, strict=True)
        )
        if low == high or digital_low == digital_high:
            which = "physical" if low == high else "digital"
            raise InputError(f"channel {self.label!r} has the same {which} minimum and maximum")
        if not self.samples_per_record:
            raise InputError(f"channel {self.label!r} holds no samples")
        gain = (high - low) / (digital_high - digital_low)
        return gain, low - gain * digital_low


@dataclass(frozen=True)
class Header:
    """What an EDF or BDF file says of itself."""

    signals: tuple[SignalHeader, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    declared_records: int | None
    discontinuous: bool
    start_date: date | None
    start_time: time | None

    @property
    def size_bytes(self) -> int:
        return BLOCK_BYTES * (1 + len(self.signals))

    @property
    def started_at(self) -> datetime | None:
        if self.start_date is None or self.start_time is None:
            return None
        return datetime.combine(self.start_date, self.start_time)

    @property
    def undated(self) -> bool:
        return self.start_date in _ANONYMOUS_DATES

    @property
    def anonymised(self) -> bool:
        """Tools that remove the start put midnight of a stock date in its place."""
        return self.start_time == time(0) and self.undated

    @classmethod
    def read(cls, file: BinaryIO) -> Self:
        fixed = file.read(BLOCK_BYTES)
        if len(fixed) < BLOCK_BYTES:
            raise UnfinishedHeaderError("it is too short to hold an EDF header")
        if not looks_like_edf(fixed) and not decoded(fixed[252:]).isdecimal():
            raise InputError("it does not start with an EDF or BDF header")
        count = _count(fixed[252:], "the number of channels")
        check_channel_count(count)
        if len(table := file.read(count * BLOCK_BYTES)) < count * BLOCK_BYTES:
            raise UnfinishedHeaderError(f"it ends inside the header of its {count} channels")
        sample_bytes = 3 if fixed[0] == 0xFF else 2
        signals = _signals(table, count, sample_bytes)
        record_bytes = sample_bytes * sum(signal.samples_per_record for signal in signals)
        if record_bytes > MAX_RECORD_BYTES:
            raise InputError(f"one data record is {record_bytes >> 20} MiB; the limit is 64 MiB")
        declared = decoded(fixed[236:244])
        return cls(
            signals=signals,
            sample_bytes=sample_bytes,
            record_bytes=record_bytes,
            record_s=_number(fixed[244:252], "the length of a data record"),
            declared_records=int(declared) if declared.isdecimal() else None,
            discontinuous=decoded(fixed[192:236]).upper().startswith(("EDF+D", "BDF+D")),
            start_date=_start_date(decoded(fixed[168:176])),
            start_time=_start_time(decoded(fixed[176:184])),
        )


def _signals(table: bytes, count: int, sample_bytes: int) -> tuple[SignalHeader, ...]:
    columns, at = [], 0
    for width in _SIGNAL_FIELD_BYTES:
        columns.append([table[at + row * width : at + (row + 1) * width] for row in range(count)])
        at += count * width
    signals, first_byte = [], 0
    for label, _, unit, *ranges, _, samples, _ in zip(*columns, strict=True):
        length = _count(samples, f"the samples in a record of {decoded(label)!r}")
        signals.append(
            SignalHeader(decoded(label), decoded(unit), length, first_byte, tuple(ranges))
        )
        first_byte += length * sample_bytes
    return tuple(signals)


def _start_date(text: str) -> date | None:
    try:
        day, month, year = map(int, re.findall(r"\d+", text))
        return date(year + (2000 if year < 85 else 1900), month, day) if year < 100 else None
    except ValueError:
        return None


def _start_time(text: str) -> time | None:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", text))
        return time(hour, minute, second)
    except ValueError:
        return None
