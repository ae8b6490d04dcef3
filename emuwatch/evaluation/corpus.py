"""A set of recordings with their patients and seizures, to train on or to score."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal

from emuwatch.errors import InputError
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import Features
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import StreamEnd
from emuwatch.recordings.channels import Choices
from emuwatch.recordings.folders import recordings_in
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.marks.pairing import listing
from emuwatch.recordings.marks.published import patient_in
from emuwatch.recordings.marks.record_names import record_key
from emuwatch.recordings.reader import EcgRecording, Recording, open_recording
from emuwatch.recordings.seizures import (
    NO_LABELS,
    Marked,
    SeizureLabels,
    SeizureTable,
    find_seizure_table,
    folder_table,
    marks_of,
    unused_labels,
)
from emuwatch.recordings.wfdb_record import has_only_beats

_NAMED = 5


@dataclass(frozen=True)
class Reading:
    """How to read the files, as for `emuwatch analyze`."""

    kind: Literal["ecg", "rr"] = "ecg"
    channel: str | None = None
    sampling_frequency: float | None = None
    unit: str | None = None
    choices: Choices | None = field(default=None, kw_only=True, hash=False)
    marker_texts: MarkerTexts | None = field(default=None, kw_only=True)
    zone: tzinfo | None = field(default=None, kw_only=True)

    def open(self, path: Path) -> Recording:
        """A WFDB record that has beat annotations and no signal file is read as beats."""
        if path.suffix == ".hea" and has_only_beats(path):
            rate = self.sampling_frequency
            return open_recording(path, sampling_frequency=rate, kind="rr", zone=self.zone)
        return self.open_as_told(path)

    def open_as_told(self, path: Path) -> Recording:
        return open_recording(
            path,
            channel=self.channel,
            sampling_frequency=self.sampling_frequency,
            kind=self.kind,
            unit=self.unit,
            choices=self.choices,
            marker_texts=self.marker_texts,
            zone=self.zone,
        )


@dataclass(frozen=True)
class Case:
    """One recording. It is scored as an admission of its own."""

    path: Path
    reading: Reading
    patient: str
    duration_s: float
    seizures: tuple[tuple[float, float], ...]
    clock_s: float | None = None
    seizure_kinds: tuple[str, ...] = ()
    """One for each of `seizures`; empty where its mark gives no type."""

    def features(self, detectors: Sequence[str]) -> Iterator[Features]:
        """What the live feature stage would make of it."""
        stage = FeatureStage(detectors)
        for beats in self.beats(shapes="cardioresp" in detectors):
            for message in stage.process(beats):
                if isinstance(message, Fault):
                    raise RuntimeError(f"{self.path}: {message.reason}")
                if isinstance(message, Features):
                    yield message

    def beats(self, shapes: bool) -> Iterator[Payload]:
        recording = self.reading.open(self.path)
        if not isinstance(recording, EcgRecording):
            yield from recording.messages()
            return
        from emuwatch.ecg.stage import RPeakStage

        stage = RPeakStage(shapes=shapes)
        for chunk in recording.messages():
            yield from stage.process(chunk)
        yield from stage.process(StreamEnd(recording.duration_s))


@dataclass(frozen=True)
class Corpus:
    cases: list[Case]
    notes: list[str]
    """What was assumed about the files, for the user to check."""
    marks: list[str] = field(default_factory=list)
    """Which marks were used and which passed over, wherever there was a choice to make."""


def find_cases(
    places: Sequence[Path],
    reading: Reading,
    labels: SeizureLabels = NO_LABELS,
    ignore_unknown_marks: bool = False,
) -> Corpus:
    """Open every recording in these folders or files, and read its seizures.

    One with no seizure, and with marks that may be seizures, is refused unless the user has said
    that none is, or has named the seizures by labels that are all found and leave none out.
    """
    cases: dict[Path, Case] = {}
    notes: list[str] = []
    accounts: list[str] = []
    spellings: dict[str, list[str]] = {}
    totals: list[Marked] = []
    unsettled: dict[Path, Marked] = {}
    for place in places:
        paths = recordings_in(place, reading.kind) if place.is_dir() else [place]
        table_paths = {path: table_for(path, place) for path in paths}
        tables = {
            found: SeizureTable(found, labels) for found in set(table_paths.values()) if found
        }
        for table_path, each in tables.items():
            served = [path for path in paths if table_paths[path] == table_path]
            notes += _check(each, served, place)
        unnamed = unmarked = 0
        totals.append(total := Marked(str(place)))
        for path, found in table_paths.items():
            recording, table = reading.open(path), tables[found] if found else None
            marked = marks_of(recording, table, labels) or Marked(path.name)
            total.add(marked)
            if marked.doubtful and not marked.seizures:
                unsettled[path] = marked
            notes += [f"{path.name}: {warning}" for warning in recording.warnings]
            patient = table.patient_of(recording.name) if table else patient_in(recording.name)
            if patient is not None:
                spellings.setdefault(patient_key(patient), []).append(patient)
                patient = spellings[patient_key(patient)][0]
            unnamed += patient is None
            unmarked += table is None and not marked.seizures
            cases[path.resolve()] = Case(
                path,
                reading,
                patient or str(path),
                recording.duration_s,
                tuple((seizure.onset_s, seizure.offset_s) for seizure in marked.seizures),
                recording.clock_s,
                tuple(labels.type_in(seizure.kind) for seizure in marked.seizures),
            )
        if set(total.passed_over) - {"bckg"} or (total.used and None in table_paths.values()):
            accounts.append(total.account())
        if unmarked:
            notes.append(
                f"{place}: {unmarked} of {len(paths)} recordings have no seizure table, BIDS "
                "events or annotated seizure, and count as seizure-free"
            )
        if unnamed and len(paths) > 1:
            notes.append(
                f"{place}: {unnamed} of {len(paths)} recordings name no patient, and count as "
                "one patient each"
            )
    mistyped = unused_labels(SeizureLabels(labels.onsets), totals)
    if labels.onsets and not mistyped:
        unsettled = {path: each for path, each in unsettled.items() if each.hints_at_a_seizure}
    if unsettled and not ignore_unknown_marks:
        raise _refusal(unsettled, mistyped)
    notes += unused_labels(labels, totals)
    for names in spellings.values():
        if len(set(names)) > 1:
            notes.append(f"{' and '.join(map(repr, dict.fromkeys(names)))} count as one patient")
    return Corpus(list(cases.values()), notes, accounts)


def _refusal(unsettled: dict[Path, Marked], mistyped: list[str]) -> InputError:
    """It shows the other recordings' marks too, since the user's answer holds for all."""
    (path, first), *others = unsettled.items()
    parts = [
        *mistyped,
        f"{path} would count as seizure-free, but its marks {listing(first.doubtful)} "
        "may be seizures",
    ]
    if others:
        names = ", ".join(each.name for each, _ in others[:_NAMED])
        more = f" and {len(others) - _NAMED} more" if others[_NAMED:] else ""
        texts = sum((marked.doubtful for _, marked in others), Counter[str]())
        parts.append(f"Likewise {names}{more}: {listing(texts)}")
    parts.append(
        "Name every text that marks a seizure with --seizure-label, even `Seizure`, and their ends "
        "with --seizure-end-label; if none of these does, pass --ignore-unknown-marks"
    )
    if readings := next(filter(None, (each.other_readings for each in unsettled.values())), ""):
        parts.append(f"Note that {readings}")
    return InputError(". ".join(parts))


def patient_key(name: str) -> str:
    """What two spellings of one patient have in common.

    Case, spacing, invisible characters, BIDS's `sub-` and the zeros that a spreadsheet drops do not
    make another person: a model would then be scored on somebody whom it had seen.
    """
    letters = unicodedata.normalize("NFKC", name).casefold()
    visible = "".join(each for each in letters if unicodedata.category(each) != "Cf")
    words = re.findall(r"\d+|[^\d\s_.,-]+", visible.strip().removeprefix("sub-"))
    return " ".join(word.lstrip("0") or "0" for word in words) or visible


def table_for(path: Path, place: Path) -> Path | None:
    """A recording's own table, or else that of the folder that the user named."""
    return find_seizure_table(path) or (folder_table(place.absolute()) if place.is_dir() else None)


def _check(table: SeizureTable, paths: list[Path], place: Path) -> list[str]:
    """Refuse a table whose seizures would be lost, or given to the wrong recording."""
    names = Counter(record_key(path.stem) for path in paths)
    if not table.records and len(paths) > 1:
        raise InputError(f"{table.path} serves {len(paths)} recordings and has no `record` column")
    absent = []
    for record in table.records:
        name = record_key(record)
        count = names[name] or names[name.rpartition(".")[0]]
        if count > 1:
            raise InputError(
                f"{table.path} names {record!r}, and {count} recordings have that name"
            )
        if not count and place.is_dir():
            absent.append(f"{table.path} names {record!r}, and {place} has no such recording")
    if absent and not table.is_published:
        raise InputError(absent[0])
    return [f"{absent[0]} ({len(absent)} in all)"] if absent else []
