"""The header of a WFDB record.

The wfdb package reads the header anew for each stretch of signal, and fails on slips that do the
signal no harm. Where there is one, it is given a mended copy in a temporary folder.
"""

import contextlib
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.channels import Channel
from emuwatch.recordings.recording import DAY_S, Recording
from emuwatch.recordings.table import read_lines

_BYTES_PER_SAMPLE = {
    **{"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4},
    **{"212": 3 / 2, "310": 4 / 3, "311": 4 / 3},
}
FORMATS = {*_BYTES_PER_SAMPLE, "0", "508", "516", "524"}
_MAX_BYTES = 4 * 2**20
_RECORD_LINE = re.compile(r"[-\w]+(/\d+)? \d+( \d*\.?\d+(/\S+)?( \d+( .*)?)?)?", re.ASCII)


@contextlib.contextmanager
def library(fault: str) -> Iterator[Any]:
    """The wfdb package, which is slow to import and raises anything at all on a bad file."""
    with warnings.catch_warnings(action="ignore"):  # it calls pandas in deprecated ways
        import wfdb

    try:
        yield wfdb
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise
        raise InputError(fault) from None


def record_name(path: Path) -> str:
    """Absolute, so that wfdb cannot take it for an address."""
    return str(path.absolute().with_suffix(""))


def _fields(path: Path) -> list[list[str]]:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError("it is too large to be a WFDB header")
    lines = (line.strip("\x1a").split() for line in read_lines(path))
    return [fields for fields in lines if fields and not fields[0].startswith("#")]


def named_files(path: Path) -> list[Path]:
    """A header's signal files, or its segments' headers. A broken header names none."""
    try:
        lines = _fields(path)
    except (OSError, InputError):
        return []
    suffix = ".hea" if lines and "/" in lines[0][0] else ""
    return [path.parent / f"{fields[0]}{suffix}" for fields in lines[1:] if fields[0] != "~"]


def segment_headers(path: Path) -> list[Path]:
    return [each for each in named_files(path) if each.suffix == ".hea" and each != path]


class WfdbHeader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._warnings: list[str] = []
        self.name = record_name(path)
        """What to give wfdb."""
        lines = _fields(path)
        if not lines or not _RECORD_LINE.fullmatch(" ".join(lines[0])):
            raise InputError(
                "it is not a WFDB header: its first line must be the record's name, "
                "the number of signals, the sampling rate and the length"
            )
        first, *rest = lines
        self._clock_s, self._date = self._start(first[4:])
        for segment in segment_headers(path):
            if not segment.is_file():
                raise InputError(f"the header of its segment, {segment.name}, is missing")
        if "/" in first[0] and not segment_headers(path):
            raise InputError("it lists no segment that holds a signal")
        plain = [*first, "250"][:3] + first[3:4]
        try:
            self.record = self._read()
        except InputError:
            self._use_copy([plain, *rest])
            self.record = self._read()
        if not self.record.sig_len and (length := self._length()):
            if first[3:4] == ["0"]:
                self._warnings.append("its header gives a length of 0; all of its signal is read")
            self._use_copy([[*plain[:3], str(length)], *rest])
            self.record = self._read()

    def parts(self) -> list[tuple[int, int, "WfdbHeader"]]:
        """The first frame, end and header of each segment that is no gap, or of the whole record.

        The first lists the signals. It has no frames if that is all it does.
        """
        record = self.record
        if not hasattr(record, "seg_len"):
            return [(0, record.sig_len or 0, self)]
        parts, first = [], 0
        for name, length in zip(record.seg_name, record.seg_len, strict=True):
            if name != "~":
                header = WfdbHeader(self._path.with_name(f"{name}.hea"))
                if hasattr(header.record, "seg_len") or header.record.fs != record.fs:
                    raise InputError(f"its segment {name} has segments, or another sampling rate")
                parts.append((first, first + int(length), header))
            first += int(length)
        return parts

    def _read(self) -> Any:
        with library("a line of its header, or of a segment's, is not as WFDB lays down") as wfdb:
            return wfdb.rdheader(self.name)

    def _start(self, fields: list[str]) -> tuple[float | None, date | None]:
        clock_s = day = None
        try:
            if fields:
                clock = fields[0] if ":" in fields[0] else f"0:{fields[0]}"
                clock_s = cells.clock_s(clock) % DAY_S
            if fields[1:]:
                day = datetime.strptime(fields[1], "%d/%m/%Y").date()  # noqa: DTZ007
        except ValueError:
            what, text = ("time", fields[0]) if clock_s is None else ("date", fields[1])
            self._warnings.append(
                f"its header's start {what}, {text[:20]!r}, is not one and is left out"
            )
        return clock_s, day

    def _length(self) -> int:
        """In frames, by its segments or by the size of its first signal file."""
        record = self.record
        if hasattr(record, "seg_len"):
            return int(sum(record.seg_len or []))
        if not record.file_name or not (file := self._path.parent / record.file_name[0]).is_file():
            return 0
        if (width := _BYTES_PER_SAMPLE.get(record.fmt[0])) is None:
            return 0
        signals = zip(record.file_name, record.samps_per_frame, strict=True)
        per_frame = sum(count or 1 for name, count in signals if name == record.file_name[0])
        size = file.stat().st_size - (record.byte_offset[0] or 0)
        return max(0, int(size / width / per_frame + 1e-9))

    def _use_copy(self, lines: list[list[str]]) -> None:
        folder = Path(tempfile.mkdtemp(prefix="emuwatch-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        (copy := folder / self._path.name).write_text("\n".join(map(" ".join, lines)), "utf-8")
        for file in set(named_files(self._path)) - {self._path}:
            with contextlib.suppress(FileExistsError):
                (folder / file.name).symlink_to(file.absolute())
        self.name = record_name(copy)

    def channels(self) -> list[Channel]:
        """wfdb drops what is not ASCII, and would turn a micro sign and V into volts."""
        labels, units = self.record.sig_name or [], list(self.record.units or [])
        for index, fields in enumerate(_fields(self._path)[1:][: len(units)]):
            if not (written := "".join(fields[2:3]).partition("/")[2]).isascii():
                units[index] = written
        rates = [self.record.fs * (count or 1) for count in self.record.samps_per_frame or []]
        return [
            Channel(label or "", unit or "", sampling_frequency=rate)
            for label, unit, rate in zip(labels, units, rates, strict=True)
        ]

    def set_start(self, recording: Recording, zone: tzinfo | None) -> None:
        """Its warnings go with it."""
        recording.warnings += self._warnings
        recording.clock_s = self._clock_s
        if self._clock_s is not None and self._date is not None:
            midnight = datetime.combine(self._date, datetime.min.time())
            recording.set_start(midnight + timedelta(seconds=self._clock_s), zone)
