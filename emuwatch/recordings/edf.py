"""EDF, EDF+ and BDF, a few records at a time, whether or not the file is finished."""

import math
import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.messages.signal import MIN_SAMPLING_FREQUENCY
from emuwatch.recordings.channels import Channel, Choices, choose_lead
from emuwatch.recordings.edf_annotations import read_annotations
from emuwatch.recordings.edf_header import Header, SignalHeader
from emuwatch.recordings.recording import (
    DAY_S,
    Annotation,
    EcgRecording,
    Request,
    reading,
    since_midnight_s,
)
from emuwatch.recordings.samples import (
    MAX_SOURCE_FREQUENCY,
    Floats,
    Samples,
    check_duration,
    check_sampling_frequency,
)

_READ_BYTES = 4 * 2**20
_READ_S = 300.0
_ONSET = re.compile(rb"([+-]?\d+(?:[.,]\d*)?)[\x14\x15]")


def _channel(signal: SignalHeader, record_s: float) -> Channel:
    try:
        signal.calibration()
    except InputError as error:
        return Channel(signal.label, signal.unit, is_readable=False, fault=str(error))
    rate = round(signal.samples_per_record / record_s, 9)
    is_readable = MIN_SAMPLING_FREQUENCY <= rate <= MAX_SOURCE_FREQUENCY
    return Channel(signal.label, signal.unit, is_readable, sampling_frequency=rate)


class EdfRecords:
    """The signals in one file's data records. Times count from the header's start."""

    def __init__(
        self,
        file: BinaryIO,
        channel: str | None,
        choices: Choices | None = None,
        *,
        unit: str | None = None,
        option: str = "--channel",
    ) -> None:
        header = self.header = Header.read(file)
        self._signals = [signal for signal in header.signals if not signal.holds_annotations]
        self._timekeeper = next((each for each in header.signals if each.holds_annotations), None)
        if not self._signals:
            raise InputError("it holds annotations and no signal")
        if header.record_s <= 0:
            raise InputError(f"its header gives {header.record_s:g} s as the length of a record")
        if header.discontinuous and self._timekeeper is None:
            raise InputError("it is EDF+D but has no annotation channel to give its records' times")
        channels = [_channel(signal, header.record_s) for signal in self._signals]
        lead = self.lead = choose_lead(channels, channel, choices, unit=unit, option=option)
        self._calibrations = {at: self._signals[at].calibration() for at in lead.inputs}
        lengths = {self._signals[at].samples_per_record for at in lead.millivolts_per_unit}
        if len(lengths) > 1:
            raise InputError(f"the two channels of {lead.label!r} have different sampling rates")
        self._length = lengths.pop()
        self.sampling_frequency = round(self._length / header.record_s, 9)
        check_sampling_frequency(self.sampling_frequency, f"channel {lead.label!r}")
        most = min(_READ_BYTES // header.record_bytes, _READ_S / header.record_s)
        self.records_per_read = max(1, int(most))

    def on_disk(self, file: BinaryIO) -> tuple[int, int]:
        """The number of whole records, and the bytes after them."""
        data_bytes = max(0, os.fstat(file.fileno()).st_size - self.header.size_bytes)
        return divmod(data_bytes, self.header.record_bytes)

    def onset_s(self, file: BinaryIO, number: int) -> float:
        """When a record starts, by the file's own account if it gives one."""
        onset_s = self._stated_onset_s(self._raw(file, number, 1)[0], number)
        return number * self.header.record_s if onset_s is None else onset_s

    def read(self, file: BinaryIO, first: int, count: int) -> Iterator[Samples]:
        """Records as unbroken runs. Only EDF+D has more than one."""
        raw = self._raw(file, first, count)
        rate, record_s = self.sampling_frequency, self.header.record_s
        ecg_mv = self.lead.ecg_mv(lambda index: self._physical(raw, index))
        runs = [(0, first * record_s)]
        if self.header.discontinuous:
            runs = []
            for row, record in enumerate(raw):
                onset_s = self._stated_onset_s(record, first + row) or 0.0
                if (
                    not runs
                    or abs(onset_s - runs[-1][1] - (row - runs[-1][0]) * record_s) * rate > 0.5
                ):
                    runs.append((row, onset_s))
        ends = [row for row, _ in runs[1:]] + [count]
        for (row, onset_s), end in zip(runs, ends, strict=True):
            beside = self.lead.runs(partial(self._physical, raw[row:end]), (end - row) * record_s)
            yield Samples(onset_s, rate, ecg_mv[row:end].ravel(), beside)

    def _raw(self, file: BinaryIO, first: int, count: int) -> NDArray[np.uint8]:
        size = self.header.record_bytes
        file.seek(self.header.size_bytes + first * size)
        if len(data := file.read(count * size)) < count * size:
            raise InputError("it became shorter while it was being read")
        return np.frombuffer(data, np.uint8).reshape(count, size)

    def _bytes_of(self, signal: SignalHeader) -> slice:
        size = signal.samples_per_record * self.header.sample_bytes
        return slice(signal.first_byte, signal.first_byte + size)

    def _physical(self, raw: NDArray[np.uint8], index: int) -> Floats:
        stored = np.ascontiguousarray(raw[:, self._bytes_of(self._signals[index])])
        if self.header.sample_bytes == 2:
            digital = stored.view("<i2")
        else:
            padded = np.zeros((len(raw), stored.shape[1] // 3, 4), np.uint8)
            padded[:, :, 1:] = stored.reshape(len(raw), -1, 3)
            digital = padded.view("<i4")[:, :, 0] >> 8
        gain, offset = self._calibrations[index]
        return np.asarray(digital * gain + offset)

    def _stated_onset_s(self, record: NDArray[np.uint8], number: int) -> float | None:
        if self._timekeeper is None:
            return None
        if found := _ONSET.match(record[self._bytes_of(self._timekeeper)][:64].tobytes()):
            return float(found[1].replace(b",", b"."))
        if self.header.discontinuous:
            raise InputError(f"it is EDF+D but record {number + 1} does not say when it starts")
        return None


class EdfRecording(EcgRecording):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path.stem)
        self._path = path
        with path.open("rb") as file:
            records = EdfRecords(file, request.channel, request.choices, unit=request.unit)
            self._records = records
            self._count, spare_bytes = records.on_disk(file)
            if not self._count:
                raise InputError("it has a header but no whole data record")
            first_s = records.onset_s(file, 0)
            last_s = records.onset_s(file, self._count - 1)
        header = records.header
        self.lead, self.channel = records.lead, records.lead.label
        self.sampling_frequency = records.sampling_frequency
        self.warnings += records.lead.warnings
        self.duration_s = self._count * header.record_s
        self._first_s, self._zero_s = first_s, 0.0
        check_duration(abs(first_s))
        if header.discontinuous:
            self._zero_s, self.duration_s = first_s, last_s - first_s + header.record_s
            if last_s < first_s:
                raise InputError("its last record starts before its first")
        elif abs(last_s - first_s + header.record_s - self.duration_s) > max(1.0, header.record_s):
            self.warnings.append("it is marked continuous, but its records' times disagree")
        check_duration(self.duration_s)
        self._check_length(spare_bytes)
        if header.start_time is not None:
            self.clock_s = (since_midnight_s(header.start_time) + first_s) % DAY_S
        if header.started_at is not None:
            self.set_start(header.started_at, request.zone, first_s)
        if header.anonymised:
            self.clock_s = None

    def _check_length(self, spare_bytes: int) -> None:
        declared = self._records.header.declared_records
        if spare_bytes:
            self.warnings.append("its last data record is cut short and is left out")
        if declared is not None and declared not in (self._count, self._count + bool(spare_bytes)):
            self.warnings.append(
                f"its header counts {declared} data records; reading the {self._count} it holds"
            )

    def annotations(self) -> list[Annotation]:
        return self._annotations

    @cached_property
    def _annotations(self) -> list[Annotation]:
        with reading(self._path), self._path.open("rb") as file:
            found = read_annotations(file, self._records.header, self._count)
            return [replace(each, onset_s=each.onset_s - self._first_s) for each in found]

    def excerpt(self, share: float, length_s: float) -> Floats:
        count = min(self._count, math.ceil(length_s / self._records.header.record_s))
        with self._path.open("rb") as file:
            runs = self._records.read(file, int(share * (self._count - count)), count)
            return max(runs, key=len).ecg_mv

    def blocks(self, from_s: float) -> Iterator[Samples]:
        records = self._records
        step, rate = records.records_per_read, self.sampling_frequency
        skipped = int(from_s / records.header.record_s)
        latest_s = 0.0
        with reading(self._path), self._path.open("rb") as file:
            if records.header.discontinuous and from_s:
                onset_s = partial(records.onset_s, file)
                skipped = (
                    bisect_right(range(self._count), self._zero_s + from_s, 1, key=onset_s) - 1
                )
            for first in range(skipped // step * step, self._count, step):
                for run in records.read(file, first, min(step, self._count - first)):
                    start_s = run.start_s - self._zero_s
                    if not latest_s <= start_s <= self.duration_s:
                        raise InputError(f"its records are out of order near {latest_s:.0f} s")
                    latest_s = start_s + max(0.0, len(run) / rate - records.header.record_s / 2)
                    yield Samples(start_s, rate, run.ecg_mv, run.channels)
