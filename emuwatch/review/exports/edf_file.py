"""Writing EDF+ a block at a time. The libraries for it either hold a whole file or write no gaps.

After Kemp and Olivan, Clin Neurophysiol 114:1755, 2003.
"""

import math
import unicodedata
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_DIGITAL = (-32768, 32767)
_TIMEKEEPER_BYTES = 22
_TIMES_BYTES = 32


@dataclass(frozen=True)
class ExportedChannel:
    label: str
    unit: str
    low: int
    high: int
    record_samples: int
    digital: tuple[int, int] = _DIGITAL

    def packed(self, samples: NDArray[np.float64]) -> NDArray[np.int16]:
        """A row for each record."""
        share = np.clip((samples - self.low) / (self.high - self.low), 0, 1)
        first, last = self.digital
        return (
            np.rint(first + share * (last - first)).astype("<i2").reshape(-1, self.record_samples)
        )


@dataclass(frozen=True, order=True)
class ExportedAnnotation:
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class Heading:
    started_at: datetime
    """Local time at the first sample."""
    dated: bool = True
    """Without it the file has the time of day and no date."""
    patient_code: str = ""
    patient_name: str = ""
    remark: str = ""


class EdfWriter:
    """Give it records in order with `write`, then call `finish`. The file must be seekable."""

    def __init__(
        self,
        file: BinaryIO,
        heading: Heading,
        channels: Sequence[ExportedChannel],
        record_s: float,
        slots: int,
        longest_text: int,
    ) -> None:
        """Each record gets room for `slots` annotations."""
        self._file, self._heading, self._channels = file, heading, channels
        self._origin = file.tell()
        self.record_s = record_s
        self._numbers = array("q")
        slot_bytes = 2 * math.ceil((longest_text + _TIMES_BYTES) / 2)
        self._annotation_bytes = _TIMEKEEPER_BYTES + slots * slot_bytes

    @property
    def record_count(self) -> int:
        return len(self._numbers)

    def write(
        self, first: int, samples: Sequence[NDArray[np.float64]], kept: NDArray[np.bool_]
    ) -> None:
        """Each channel's samples from the record `first` on. Those not `kept` are a gap."""
        numbers = first + np.flatnonzero(kept)
        digital = np.hstack(list(map(ExportedChannel.packed, self._channels, samples)))[kept]
        self._file.seek(self._place(len(self._numbers)))
        for number, record in zip(numbers.tolist(), digital, strict=True):
            self._file.write(record.tobytes() + self._annotations(number, b""))
        self._numbers.extend(numbers.tolist())

    def finish(self, annotations: Sequence[ExportedAnnotation]) -> float:
        """Returns the file's length in seconds, gaps included.

        An annotation may stand in any record, so they fill the first ones.
        """
        waiting = [self._encoded(each) for each in annotations][::-1]
        room = self._annotation_bytes - _TIMEKEEPER_BYTES
        for index, number in enumerate(self._numbers):
            if not waiting:
                break
            taken = b""
            while waiting and len(taken) + len(waiting[-1]) <= room:
                taken += waiting.pop()
            self._file.seek(self._place(index + 1) - self._annotation_bytes)
            self._file.write(self._annotations(number, taken))
        if waiting:
            raise RuntimeError(f"no room was reserved for {len(waiting)} annotations")
        self._file.seek(self._origin)
        self._file.write(self._header())
        self._file.seek(self._place(len(self._numbers)))
        return (self._numbers[-1] + 1) * self.record_s

    def _place(self, index: int) -> int:
        sample_bytes = 2 * sum(each.record_samples for each in self._channels)
        header_bytes = 256 * (len(self._channels) + 2)
        return self._origin + header_bytes + index * (sample_bytes + self._annotation_bytes)

    def _onset(self, at_s: float) -> str:
        """Onsets count from the whole second in the header."""
        return f"{at_s + self._heading.started_at.microsecond / 1e6:+.6f}".rstrip("0").rstrip(".")

    def _annotations(self, number: int, others: bytes) -> bytes:
        timekeeper = f"{self._onset(number * self.record_s)}\x14\x14\0".encode()
        return (timekeeper + others).ljust(self._annotation_bytes, b"\0")

    def _encoded(self, annotation: ExportedAnnotation) -> bytes:
        onset = self._onset(round(annotation.onset_s, 3))
        return f"{onset}\x15{annotation.duration_s:.2f}\x14{annotation.text}\x14\0".encode()

    def _header(self) -> bytes:
        heading, count = self._heading, len(self._numbers)
        at = heading.started_at
        date = f"{at.day:02}-{_MONTHS.split()[at.month - 1]}-{at.year}" if heading.dated else "X"
        fields = [
            (8, 0),
            (80, f"{_word(heading.patient_code)[:32]} X X {_word(heading.patient_name)}"),
            (80, f"Startdate {date} X X emuwatch {heading.remark}"),
            (8, f"{at:%d.%m.%y}" if heading.dated else "01.01.85"),
            (8, f"{at:%H.%M.%S}"),
            (8, 256 * (len(self._channels) + 2)),
            (44, "EDF+C" if self._numbers[-1] == count - 1 else "EDF+D"),
            (8, count),
            (8, f"{self.record_s:.6f}".rstrip("0").rstrip(".")),
            (4, len(self._channels) + 1),
        ]
        signals = [
            (c.label, "", c.unit, c.low, c.high, *c.digital, "", c.record_samples, "")
            for c in self._channels
        ]
        signals.append(
            ("EDF Annotations", "", "", -1, 1, *_DIGITAL, "", self._annotation_bytes // 2, "")
        )
        for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
            fields += [(width, signal[column]) for signal in signals]
        return "".join(str(value)[:width].ljust(width) for width, value in fields).encode("ascii")


def _word(text: str) -> str:
    """A header's subfield: printable ASCII with no space, and X if it is unknown."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join("_" if c.isspace() else c if "!" <= c <= "~" else "?" for c in letters) or "X"
