"""Micromed's TRC files."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from emuwatch.errors import InputError
from emuwatch.recordings.channels import choose_lead
from emuwatch.recordings.recording import (
    Annotation,
    EcgRecording,
    Request,
    reading,
)
from emuwatch.recordings.samples import Floats, Samples, check_duration
from emuwatch.recordings.trc_header import FIXED_BYTES, TrcHeader, size_of_header

_READ_BYTES = 4 * 2**20


class TrcRecording(EcgRecording):
    """Signal time starts at its first sample. What was cut out between two pieces is a gap."""

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path.stem)
        self._path = path
        with path.open("rb") as file:
            size = size_of_header(start := file.read(FIXED_BYTES))
            if len(data := start + file.read(size - FIXED_BYTES)) < size:
                raise InputError("it is cut short within its header")
        header = self._header = TrcHeader(data)
        rate = self.sampling_frequency = header.sampling_frequency
        lead = choose_lead(header.channels, request.channel, request.choices, unit=request.unit)
        header.check_scale(lead)
        self.lead = self._lead = lead
        self.channel = lead.label
        self.warnings += lead.warnings
        self._count, spare = divmod(path.stat().st_size - size, header.row_bytes)
        if not self._count:
            raise InputError("it holds a header and no samples")
        if spare:
            self.warnings.append(f"it is cut short; reading the {self._count} samples it holds")
        pieces = self._pieces()
        self._starts = [(first, (uncut - pieces[0][1]) / rate) for first, uncut in pieces]
        if header.started_at is not None:
            self.set_start(header.started_at, request.zone, pieces[0][1] / rate)
        self.duration_s = self._time_s(self._count)
        check_duration(self.duration_s)

    def _pieces(self) -> list[tuple[int, int]]:
        pieces = [piece for piece in self._header.segments if piece[0] < self._count]
        if not pieces or pieces[0][0]:
            pieces.insert(0, (0, 0))
        for (first, uncut), (next_first, next_uncut) in pairwise(pieces):
            if not 0 < next_first - first <= next_uncut - uncut:
                raise InputError("its pieces overlap or are out of order; export it as EDF+")
        return pieces

    def _time_s(self, sample: int) -> float:
        first, start_s = self._starts[bisect_right(self._starts, (sample, math.inf)) - 1]
        return start_s + (sample - first) / self.sampling_frequency

    def _read(self, first: int, count: int) -> Samples:
        header = self._header
        with self._path.open("rb") as file:
            file.seek(header.size_bytes + first * header.row_bytes)
            if len(rows := file.read(count * header.row_bytes)) < count * header.row_bytes:
                raise InputError("it became shorter while it was being read")
        return header.samples(rows, self._lead, self._time_s(first))

    def annotations(self) -> list[Annotation]:
        notes = self._header.notes
        return [Annotation(self._time_s(note.sample), 0.0, note.text, note.raw) for note in notes]

    def excerpt(self, share: float, length_s: float) -> Floats:
        count = min(self._count, math.ceil(length_s * self.sampling_frequency))
        return self._read(int(share * (self._count - count)), count).ecg_mv

    def blocks(self, from_s: float) -> Iterator[Samples]:
        step = max(1, _READ_BYTES // self._header.row_bytes)
        with reading(self._path):
            for start, end in pairwise([*(first for first, _ in self._starts), self._count]):
                for first in range(start, end, step):
                    count = min(step, end - first)
                    if self._time_s(first) + count / self.sampling_frequency >= from_s:
                        yield self._read(first, count)
