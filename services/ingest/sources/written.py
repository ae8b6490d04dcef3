"""Which of a growing EDF's records are really there.

On a share a file's size can come before its data, which read as NULs until then, and the size can
step back. This module reads no clock.
"""

import bisect
import math
import os
import zlib
from collections import deque
from collections.abc import Iterable
from typing import BinaryIO

from emuwatch.recordings.edf import EdfRecords
from emuwatch.recordings.edf_header import SignalHeader

_CHANCE_ZEROS = 3
"""An ECG's record may well end in so many."""
_HOLE_ZEROS = 16
_TAIL_WAIT_S = 3.0
_HOLE_WAIT_S = 5.0
_CHECKSUMS_KEPT = 600


class Written:
    def __init__(self, records: EdfRecords, file: BinaryIO, now: float) -> None:
        header = self._header = records.header
        signals = [each for each in header.signals if not each.holds_annotations]
        self._records = records
        self._ecg = self._spans(signals[at] for at in records.lead.millivolts_per_unit)
        self._others = self._spans(signals[at] for at in records.lead.inputs)
        self._notes = self._spans(each for each in header.signals if each.holds_annotations)
        self._hole = bytes(_HOLE_ZEROS * header.sample_bytes)
        self.count = 0
        """The records that have been written. It never falls."""
        self.on_disk = 0
        """Those that the file's size now covers."""
        self.resized_at = -math.inf
        self.amiss_since: float | None = None
        """Since when the two have differed, with no new record."""
        self.first: int | None = None
        """The checksum of its first record."""
        self._checksums: deque[tuple[int, int]] = deque(maxlen=_CHECKSUMS_KEPT)
        self._lately: deque[tuple[float, int]] = deque()
        """When the count rose within the wait for a hole, and from what."""
        self._doubted = (-1, 0.0)
        self._flat = -2
        self.look(file, now)

    def is_same(self, file: BinaryIO) -> bool:
        """False for a new recording under the old name, as far as what it holds can show."""
        if (on_disk := self._records.on_disk(file)[0]) >= self.count:
            return True
        known = [each for each in self._checksums if each[0] < on_disk][-1:]
        if self.first is not None and on_disk:
            known.append((0, self.first))
        return all(zlib.crc32(self._read(file, number)) == crc for number, crc in known)

    def look(self, file: BinaryIO, now: float) -> None:
        on_disk, before = self._records.on_disk(file)[0], self.count
        if on_disk != self.on_disk:
            self.on_disk, self.resized_at = on_disk, now
        if on_disk > before:
            end = on_disk
            if self._is_blank(file, end - 1):
                unseen = range(before, end)
                end = before + bisect.bisect(unseen, False, key=lambda at: self._is_blank(file, at))
            if end > before and not self._is_whole(file, end - 1, now):
                end -= 1
            self.count = end
        while self._lately and now - self._lately[0][0] >= _HOLE_WAIT_S:
            self._lately.popleft()
        if self.count > before:
            self._lately.append((now, before))
            self._checksums.append((self.count - 1, zlib.crc32(self._read(file, self.count - 1))))
            if self.first is None:
                self.first = zlib.crc32(self._read(file, 0))
        if self.count > before or self.count == on_disk:
            self.amiss_since = None
        if self.count != on_disk and self.amiss_since is None:
            self.amiss_since = now

    def ready(self, file: BinaryIO, first: int, most: int) -> tuple[int, bool]:
        """How many records can be taken from `first` on, and whether those hold any signal.

        Later data can overtake earlier, so a run of zeros in the ECG is waited for a while.
        """
        for number in range(first, first + most):
            record = self._read(file, number)
            if len(record) < self._header.record_bytes:
                return number - first, True
            if any(self._hole in record[span] for span in self._ecg) or not record.strip(b"\0"):
                is_recent = bool(self._lately) and number >= self._lately[0][1]
                if number > first or (is_recent and self._flat != number - 1):
                    return number - first, True
                self._flat = number
                # With nothing beside it to show otherwise, it may be a flat line.
                return 1, len(self._header.signals) == 1 or bool(record.strip(b"\0"))
        return most, True

    def _is_whole(self, file: BinaryIO, number: int, now: float) -> bool:
        """Of the last record that holds anything. What follows its last byte may be yet to come."""
        end = self._end(file, number)
        chance = _CHANCE_ZEROS * self._header.sample_bytes
        if any(span.stop - end > chance for span in self._ecg):
            return False
        if self._notes and end <= self._notes[0].start:
            return number > 0 and self._end(file, number - 1) <= self._notes[0].start
        needed = max(span.stop for span in self._others) - self._header.sample_bytes + 1
        if end >= needed or (number > 0 and end >= self._end(file, number - 1) - 1):
            return True
        if self._doubted[0] != number:
            self._doubted = (number, now)
        wait_s = _HOLE_WAIT_S if number + 1 < self.on_disk else _TAIL_WAIT_S
        return now - self._doubted[1] >= wait_s

    def _is_blank(self, file: BinaryIO, number: int) -> bool:
        return not self._end(file, number)

    def _end(self, file: BinaryIO, number: int) -> int:
        return len(self._read(file, number).rstrip(b"\0"))

    def _read(self, file: BinaryIO, number: int) -> bytes:
        size = self._header.record_bytes
        return os.pread(file.fileno(), size, self._header.size_bytes + number * size)

    def _spans(self, signals: Iterable[SignalHeader]) -> list[slice]:
        width = self._header.sample_bytes
        return [slice(s.first_byte, s.first_byte + s.samples_per_record * width) for s in signals]
