"""The seizures that a file lists, at the ward's times."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from emuwatch.errors import InputError
from emuwatch.messages.signal import Beats
from emuwatch.recordings.edf_annotations import read_annotations
from emuwatch.recordings.edf_header import Header
from emuwatch.recordings.reader import open_annotated
from emuwatch.recordings.recording import Annotation, Recording, reading
from emuwatch.recordings.seizures import (
    NO_LABELS,
    Marked,
    SeizureLabels,
    SeizureTable,
    marks_of,
    unused_labels,
)
from emuwatch.recordings.suffixes import NEVER_TABLES
from emuwatch.review.imports.ward_time import on_the_ward, settle_start
from emuwatch.store.seizures.types import TYPES

_SAMPLED_BYTES = 2**20
_CODES = {code.casefold(): code for code in TYPES if code != "sz"}
"""A bare `sz` says only that it was a seizure."""
_VIGILANCES = {"awake": "awake", "wake": "awake", "asleep": "asleep", "sleep": "asleep"}


@dataclass(frozen=True)
class Listed:
    """One seizure of a file. A table's row that lies outside the stay has only its `text`."""

    place: str
    """Where it is in the file."""
    onset_at: datetime | None = None
    end_at: datetime | None = None
    type: str | None = None
    vigilance: str | None = None
    text: str = ""


@dataclass(frozen=True)
class SeizureFile:
    digest: str
    seizures: list[Listed]
    counts_from: datetime
    """The moment of the file's second zero, with the offset."""
    offset_s: float = 0.0
    warnings: list[str] = field(default_factory=list)


class _NoSignal(Recording):
    """A span of time for marks to lie in."""

    def __init__(self, name: str, duration_s: float, annotations: list[Annotation]) -> None:
        super().__init__(name)
        self.duration_s, self._annotations = duration_s, annotations

    def messages(self, block_s: float = 60.0) -> Iterator[Beats]:
        return iter(())

    def annotations(self) -> list[Annotation]:
        return self._annotations


def read_seizure_file(
    path: Path,
    stay: tuple[datetime, datetime],
    zone: ZoneInfo,
    *,
    offset_s: float = 0.0,
    start: datetime | None = None,
    record: str | None = None,
    labels: SeizureLabels = NO_LABELS,
) -> SeizureFile:
    """`offset_s` is added to every time. `start` is the file's second zero, by its own clock."""
    if not abs(offset_s) <= 86_400:
        raise InputError(f"the clock offset is {offset_s:g} s; it can be a day at most")
    offset = timedelta(seconds=offset_s)
    if path.suffix.lower() in NEVER_TABLES:
        recording = _annotated(path, zone)
        with reading(path):
            zero = counts_from = settle_start(recording, start, zone) + offset
        marked = marks_of(recording, None, labels)
    else:
        table, zero = SeizureTable(path, labels), stay[0]
        name = _record_of(table, record)
        start = start or table.start_of(name)
        counts_from = (zero if start is None else on_the_ward(start, zone)) + offset
        recording = _NoSignal(name, (stay[1] - zero).total_seconds(), [])
        began = (zero - offset).astimezone(zone).replace(tzinfo=None)
        recording.set_start(began, zone, is_sure=True)
        marked = table.marks_in(recording, zero_s=(counts_from - zero).total_seconds())
    seizures, warnings = listed(marked, zero), recording.warnings + unused_labels(labels, [marked])
    return SeizureFile(file_digest(path), seizures, counts_from, offset_s, warnings)


def listed(marked: Marked | None, zero: datetime) -> list[Listed]:
    """To the millisecond, so that a time is the same however it was arrived at."""

    def moment(at_s: float) -> datetime:
        return datetime.fromtimestamp(round(zero.timestamp() + at_s, 3), zero.tzinfo)

    if marked is None:
        return []
    inside = [
        Listed(
            f"line {each.line}" if each.line else f"{each.onset_s:.3f} s",
            moment(each.onset_s),
            moment(each.offset_s) if each.offset_s > each.onset_s else None,
            _CODES.get(each.kind.strip().casefold()),
            _VIGILANCES.get(each.vigilance.casefold().rstrip(".")),
            each.kind,
        )
        for each in marked.seizures
    ]
    return inside + [Listed(f"line {line}", text=text) for line, text in marked.outside.items()]


def file_digest(path: Path) -> str:
    """Of its size and its two ends, since a day of EEG is gigabytes."""
    with reading(path), path.open("rb") as file:
        head = file.read(_SAMPLED_BYTES)
        file.seek(max(0, (size := file.seek(0, 2)) - _SAMPLED_BYTES))
        return hashlib.sha256(b"%d" % size + head + file.read()).hexdigest()


def _annotated(path: Path, zone: ZoneInfo) -> Recording:
    """The EEG system's EDF need hold no ECG, nor any signal."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return open_annotated(path, zone)
    with reading(path), path.open("rb") as file:
        header = Header.read(file)
        count = (path.stat().st_size - header.size_bytes) // max(1, header.record_bytes)
        annotations = [a for a in read_annotations(file, header, count) if abs(a.onset_s) < 1e8]
    recording = _NoSignal(path.stem, math.inf, annotations)
    if header.started_at is not None:
        recording.set_start(header.started_at, zone)
    if count < (header.declared_records or 0):
        recording.warnings.append(f"{path.name} is cut short, and may have lost annotations")
    return recording


def _record_of(table: SeizureTable, record: str | None) -> str:
    records = table.records
    if (record and not table.covers(record)) or (not record and len(records) > 1):
        raise InputError(
            f"{table.path} lists the recordings {', '.join(records[:5])}"
            f"{' and more' if records[5:] else ''}; name one of them (--record)"
        )
    return record or next(iter(records), "the stay")
