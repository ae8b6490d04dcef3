"""Micromed's TRC files."""

import math
from itertools import pairwise
from pathlib import Path

from emuwatch.errors import InputError
from emuwatch.recordings.channels import choose_lead
from emuwatch.recordings.recording import Annotation, Request
from emuwatch.recordings.samples import Floats, Samples, check_duration
from emuwatch.recordings.stretches import StretchedRecording
from emuwatch.recordings.trc_header import FIXED_BYTES, TrcHeader, size_of_header


class TrcRecording(StretchedRecording):
    """Signal time starts at its first sample. What was cut out between two pieces is a gap."""

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            size = size_of_header(start := file.read(FIXED_BYTES))
            if len(data := start + file.read(size - FIXED_BYTES)) < size:
                raise InputError("it is cut short within its header")
        header = self._header = TrcHeader(data)
        rate = self.sampling_frequency = header.sampling_frequency
        lead = choose_lead(header.channels, request.channel, request.choices, unit=request.unit)
        header.check_scale(lead)
        self.lead = self._lead = lead
        self.channel, self._row_bytes = lead.label, header.row_bytes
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
