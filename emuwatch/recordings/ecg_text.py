"""ECG samples in a CSV or text file, a row each."""

import contextlib
import math
import os
import re
import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.channels import Channel, Lead, choose_lead, millivolts_per
from emuwatch.recordings.columns import Block, Columns
from emuwatch.recordings.recording import Annotation, EcgRecording, Request
from emuwatch.recordings.rr_text import names_intervals
from emuwatch.recordings.samples import Floats, Samples
from emuwatch.recordings.table import as_written
from emuwatch.recordings.time_column import (
    TimeCells,
    TimeColumn,
    find_time_columns,
    names_times,
    steadiest,
)

_READ_ROWS = 2**16
_PLAIN_WORDS = {"value", "values", "signal", "data", "amplitude", "voltage", "sample", "samples"}
_NOTES = re.compile(r"(event )?(marker|event|annotation|note|comment)s?")
_UNIT = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?:^|[_/ ])([^\W_]{1,10}))")


class TextRecording(EcgRecording):
    """Opening it checks every row, and keeps the samples in an unnamed temporary file."""

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(path.stem)
        columns = Columns(path)
        if request.channel is None and _holds_intervals(columns):
            raise InputError("it holds R-R intervals; pass --input rr")
        timed_by = find_time_columns(columns)
        if not timed_by and request.sampling_frequency is None:
            _name_a_bad_number(
                columns, (at for at, h in enumerate(columns.headings) if names_times(h))
            )
            raise InputError(
                "it has no time column; pass the sampling rate with --fs, "
                "or --input rr if it holds R-R intervals"
            )
        lead = _choose_lead(columns, timed_by, request)
        self.lead, self.channel = lead, lead.label
        self.warnings += lead.warnings
        self._places = {each.index: at for at, each in enumerate(lead.beside.values(), 1)}
        """Where each column beside the ECG is in a stored row."""
        self._lead, self._width = lead, 1 + len(lead.beside)
        self._store = tempfile.TemporaryFile(prefix="emuwatch-")  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        times = None
        if timed_by:
            column = steadiest(columns, timed_by, request)
            times = TimeColumn(columns, column, request)
        self._notes = _Notes(columns)
        self._rows = self._convert(columns, lead, times)
        is_ascii = all(text.isascii() for *_, text in self._notes.found)
        self._written = {} if is_ascii else as_written(path, b',;"\t')
        self.sampling_frequency, self._starts = request.sampling_frequency or 0.0, [(0, 0.0)]
        if times is not None:
            self.sampling_frequency, self._starts = times.finish()
            self.warnings += times.warnings
            times.cells.set_start(self)
            self._find_start(columns, timed_by, request)
        self.duration_s = self._time_s(self._rows)

    def _time_s(self, row: int) -> float:
        first, start_s = self._starts[bisect_right(self._starts, (row, math.inf)) - 1]
        return start_s + (row - first) / self.sampling_frequency

    def annotations(self) -> list[Annotation]:
        time_s = self._time_s
        return [
            Annotation(
                time_s(first), time_s(last) - time_s(first), text, self._written.get(text, b"")
            )
            for first, last, text in self._notes.found
        ]

    def _find_start(self, columns: Columns, timed_by: list[int], request: Request) -> None:
        """From the first column that tells the time of day."""
        for column in timed_by:
            if self.clock_s is None:
                with contextlib.suppress(InputError):
                    TimeCells(columns, column, request.zone).set_start(self)

    def _convert(self, columns: Columns, lead: Lead, times: TimeColumn | None) -> int:
        readers = {column: columns.numbers(column) for column in lead.millivolts_per_unit}
        read_beside = cache(columns.numbers)
        fillers = {name: _Filler() for name in lead.beside}
        rows = 0
        for block in columns.blocks():
            if times is not None:
                times.take(block)
            self._notes.take(block, rows)
            stored = np.zeros((len(block), self._width), np.float32)
            values = {column: read(block) for column, read in readers.items()}
            stored[:, 0] = lead.ecg_mv(values.__getitem__)
            for name, found in list(lead.beside.items()):
                try:
                    beside = fillers[name].filled(read_beside(found.index)(block))
                    stored[:, self._places[found.index]] = beside.clip(-1e30, 1e30)
                except InputError as error:
                    self.warnings.append(lead.leave_out(name, error))
            self._store.write(stored.tobytes())
            rows += len(block)
        self._store.flush()
        return rows

    def _stored(self, row: int, count: int) -> Floats:
        row_bytes = 4 * self._width
        data = os.pread(self._store.fileno(), count * row_bytes, row * row_bytes)
        return np.frombuffer(data, np.float32).reshape(-1, self._width)

    def excerpt(self, share: float, length_s: float) -> Floats:
        count = min(self._rows, round(length_s * self.sampling_frequency))
        return self._stored(int(share * (self._rows - count)), count)[:, 0]

    def blocks(self, from_s: float) -> Iterator[Samples]:
        rate = self.sampling_frequency
        ends = [row for row, _ in self._starts[1:]] + [self._rows]
        for (start_row, start_s), end in zip(self._starts, ends, strict=True):
            for row in range(start_row, end, _READ_ROWS):
                values = self._stored(row, min(_READ_ROWS, end - row))
                stored = {index: values[:, at] for index, at in self._places.items()}
                beside = self._lead.runs(stored.__getitem__, len(values) / rate)
                yield Samples(start_s + (row - start_row) / rate, rate, values[:, 0], beside)


class _Notes:
    """The words in a column of markers. One that is repeated row after row lasts that long."""

    def __init__(self, columns: Columns) -> None:
        headings = (" ".join(cells.words(heading)) for heading in columns.all_headings)
        self._column = next((at for at, h in enumerate(headings) if _NOTES.fullmatch(h)), None)
        self.found: list[tuple[int, int, str]] = []
        """The first row, the last and the text of each."""

    def take(self, block: Block, first: int) -> None:
        if self._column is None or block.grid is not None:
            return
        for at, row in enumerate(block.rows, first):
            if (text := row.cell(self._column)).lower() in cells.MISSING or cells.is_number(text):
                continue
            began = at
            if self.found and self.found[-1][1:] == (at - 1, text):
                began = self.found.pop()[0]
            self.found.append((began, at, text))


class _Filler:
    """A slower signal may have a value in every so many rows. Each holds until the next is due."""

    def __init__(self) -> None:
        self._rows = 1
        self._before: Floats = np.empty(0)

    def filled(self, values: Floats) -> Floats:
        both = np.concatenate((self._before, values))
        known = np.flatnonzero(~np.isnan(both))
        if len(steps := np.diff(known)) > 1:
            usual = int(np.median(steps))
            is_steady = np.mean(np.abs(steps - usual) <= 1 + usual / 10) > 0.8
            self._rows = usual + 1 + usual // 10 if is_steady and usual > 1 else 1
        self._before = both[-self._rows :]
        if self._rows == 1 or not known.size:
            return values
        rows = np.arange(len(both) - len(values), len(both))
        latest = known[np.maximum(np.searchsorted(known, rows, "right") - 1, 0)]
        return np.where((latest <= rows) & (rows < latest + self._rows), both[latest], np.nan)


def is_headed_ecg(path: Path) -> bool:
    """Whether a text file has a column of numbers whose heading says ECG."""
    try:
        columns = Columns(path)
    except (InputError, OSError):
        return False
    channels = [_channel(columns.headings[at]) for at in columns.numeric]
    return len(columns.sample) > 100 and any(map(_is_ecg, channels))


def _holds_intervals(columns: Columns) -> bool:
    """Some tools head their time column `sample interval`."""
    last = columns.headings[columns.numeric[-1]]
    return len(columns.numeric) <= 2 and names_intervals(last) and "ecg" not in last.lower()


def _choose_lead(columns: Columns, timed_by: list[int], request: Request) -> Lead:
    name = request.channel
    channels = [_channel(heading) for heading in columns.headings]
    signals = [column for column in columns.numeric if column not in timed_by]
    # The ECG may be missing from all the first rows, as when the leads were not yet on.
    signals = signals or [at for at, each in enumerate(channels) if _is_ecg(each)]
    if not signals:
        _name_a_bad_number(columns, set(range(columns.width)).difference(timed_by))
        raise InputError("it has times and no samples; for beat times, pass --input rr")
    if name is None and len(signals) == 1:
        label = cells.words(channels[signals[0]].label)
        if _PLAIN_WORDS.issuperset(label) or (columns.width == 1 and len(label) > 2):  # a title
            name = f"#{signals[0] + 1}"
    for number, heading in enumerate(columns.headings, 1):
        if name is not None and heading.casefold() == name.casefold():
            name = f"#{number}"
    return choose_lead(channels, name, request.choices, unit=request.unit)


def _name_a_bad_number(columns: Columns, among: Iterable[int]) -> None:
    """Raise at the first cell that is no number, in a column that has digits."""
    for column in among:
        if any(re.search(r"\d", text) for text in columns.texts(column)):
            columns.numbers(column)(next(columns.blocks()))


def _is_ecg(channel: Channel) -> bool:
    return bool({"ecg", "ekg"}.intersection(cells.words(channel.label)))


def _channel(heading: str) -> Channel:
    """Split a unit from the end of a heading: `ECG (mV)`, `ecg_uv`."""
    if found := _UNIT.fullmatch(heading):
        label, bracketed, last_word = found.groups()
        if bracketed is not None:
            return Channel(label, bracketed)
        if millivolts_per(last_word) and heading.upper() != "V":
            return Channel(label, last_word)
    return Channel(heading)
