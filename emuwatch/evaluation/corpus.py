"""A set of recordings with their patients and seizures, to train on or to score."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from emuwatch.errors import InputError
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import Features
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import StreamEnd
from emuwatch.recordings.reader import EcgRecording, Recording, open_recording
from emuwatch.recordings.seizures import SeizureTable, find_seizure_table
from emuwatch.recordings.wfdb_record import ANNOTATORS

_SIGNALS = (".edf", ".bdf", ".hea")
_TEXT = (".csv", ".tsv", ".txt")
_NOT_A_RECORDING = re.compile(
    r"(.*_)?(seizures|events|participants|scans|sessions|channels|electrodes|readme|licen[cs]e"
    r"|ages|changes|records|sha256sums)",
    re.IGNORECASE,
)
_BIDS_COPIES = {"derivatives", "sourcedata", "code"}
_BIDS_NAME = re.compile(r"(sub-.+)_([a-z]+)")
_BIDS_WITH_ECG = ("ecg", "eeg", "ieeg")


@dataclass(frozen=True)
class Reading:
    """How to read the files, as for `emuwatch analyze`."""

    kind: Literal["ecg", "rr"] = "ecg"
    channel: str | None = None
    sampling_frequency: float | None = None
    unit: str | None = None

    def open(self, path: Path) -> Recording:
        """A WFDB record that has beat annotations and no signal file is read as beats."""
        if path.suffix == ".hea" and _has_only_beats(path):
            return open_recording(path, sampling_frequency=self.sampling_frequency, kind="rr")
        return open_recording(
            path,
            channel=self.channel,
            sampling_frequency=self.sampling_frequency,
            kind=self.kind,
            unit=self.unit,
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


def find_cases(places: Sequence[Path], reading: Reading) -> Corpus:
    """Open every recording in these folders or files, and read its seizures."""
    cases: dict[Path, Case] = {}
    notes: list[str] = []
    for place in places:
        paths = _recordings_in(place, reading) if place.is_dir() else [place]
        table_paths = {path: _table_for(path, place) for path in paths}
        tables = {found: SeizureTable(found) for found in table_paths.values() if found}
        for table_path, table in tables.items():
            _check(table, [path for path in paths if table_paths[path] == table_path], place)
        unnamed = 0
        for path, found in table_paths.items():
            recording = reading.open(path)
            seizures = tables[found].seizures_in(recording) if found else []
            notes += [f"{path.name}: {warning}" for warning in recording.warnings]
            patient = tables[found].patient_of(recording.name) if found else None
            if patient is None and (subject := re.match(r"sub-[^_]+", path.stem)):
                patient = subject[0]
            unnamed += patient is None
            spans = tuple((seizure.onset_s, seizure.offset_s) for seizure in seizures)
            cases[path.resolve()] = Case(
                path,
                reading,
                patient or str(path),
                recording.duration_s,
                spans,
                recording.clock_s,
                tuple(seizure.kind for seizure in seizures),
            )
        if untabled := sum(found is None for found in table_paths.values()):
            notes.append(
                f"{place}: {untabled} of {len(paths)} recordings have no seizure table or BIDS "
                "events, and count as seizure-free"
            )
        if unnamed and len(paths) > 1:
            notes.append(
                f"{place}: {unnamed} of {len(paths)} recordings name no patient, and count as "
                "one patient each"
            )
    return Corpus(list(cases.values()), notes)


def _recordings_in(folder: Path, reading: Reading) -> list[Path]:
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(
            part.startswith(".") or part in _BIDS_COPIES for part in path.relative_to(folder).parts
        )
    ]
    signals = _SIGNALS if reading.kind == "ecg" else (".hea",)
    found = [path for path in files if path.suffix.lower() in signals]
    # Text that lies beside EDF or WFDB files is taken for notes and results.
    taken = {path.parent for path in found}
    found += [
        path
        for path in files
        if path.suffix.lower() in _TEXT
        and not (taken & {path.parent, *path.parents[1:2]})
        and not _NOT_A_RECORDING.fullmatch(path.stem)
    ]
    if not (found := _one_for_each_bids_run(found)):
        kinds = "EDF, BDF, WFDB or text ECG" if reading.kind == "ecg" else "R-R or WFDB annotation"
        raise InputError(f"{folder} holds no {kinds} files")
    return found


def _one_for_each_bids_run(paths: list[Path]) -> list[Path]:
    """A run may have a file for each modality. Take the one most likely to hold the ECG."""
    plain: list[Path] = []
    runs: dict[str, dict[str, Path]] = {}
    for path in paths:
        name = _BIDS_NAME.fullmatch(path.stem)
        if name and name[2] == path.parent.name:
            runs.setdefault(name[1], {})[name[2]] = path
        else:
            plain.append(path)
    for files in runs.values():
        plain += [files[modality] for modality in _BIDS_WITH_ECG if modality in files][:1]
    return sorted(plain)


def _has_only_beats(header: Path) -> bool:
    signal = any(header.with_suffix(suffix).exists() for suffix in (".dat", ".mat"))
    return not signal and any(header.with_suffix(suffix).exists() for suffix in ANNOTATORS)


def _table_for(path: Path, place: Path) -> Path | None:
    at_the_top = find_seizure_table(place / path.name) if place.is_dir() else None
    return find_seizure_table(path) or at_the_top


def _check(table: SeizureTable, paths: list[Path], place: Path) -> None:
    """Refuse a table whose seizures would be lost, or given to the wrong recording."""
    names = Counter(path.stem.casefold() for path in paths)
    if not table.records and len(paths) > 1:
        raise InputError(f"{table.path} serves {len(paths)} recordings and has no `record` column")
    for record in table.records:
        name = re.split(r"[/\\]", record)[-1].casefold()
        count = names[name] or names[name.rpartition(".")[0]]
        if count > 1:
            raise InputError(
                f"{table.path} names {record!r}, and {count} recordings have that name"
            )
        if not count and place.is_dir():
            raise InputError(f"{table.path} names {record!r}, and {place} has no such recording")
