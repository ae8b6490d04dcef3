"""Labelled admissions as a BIDS data set that `emuwatch train` and `evaluate` read."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.messages.channels import MarkerKind
from emuwatch.review.exports.bids_events import write_events
from emuwatch.review.exports.bids_sidecars import TASK, describe_dataset, describe_recording
from emuwatch.review.exports.edf import write_edf
from emuwatch.review.exports.extract import Extract, open_extract
from emuwatch.store.queries.labels import current_labels


@dataclass
class Dataset:
    sessions: dict[str, str] = field(default_factory=dict)
    """Where each admission went. The folder itself does not say."""
    seizures: int = 0
    notes: list[str] = field(default_factory=list)


def write_dataset(extracts: list[Extract], out: Path) -> Dataset:
    """Write what `choose_admissions` chose.

    The files hold no name, number, id or date. One patient's admissions share a subject, so that
    scoring can leave them out together. The folder appears only once it is whole.
    """
    dataset = Dataset()
    try:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} already exists; name a new or empty folder")
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out.parent) as scratch:
            _write(folder := Path(scratch) / "dataset", extracts, dataset)
            out.mkdir(exist_ok=True)
            for entry in folder.iterdir():
                entry.replace(out / entry.name)
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None
    return dataset


def choose_admissions(
    connection: Connection, named: Sequence[str], timezone: str
) -> tuple[list[Extract], list[str]]:
    """Those named, or else every real one with a label and nothing left to review.

    Also returns what the user should know of the choice.
    """
    notes: list[str] = []
    labelled = [label.admission for label in current_labels(connection) if label.admission]
    chosen = []
    for admission in dict.fromkeys(named or labelled):
        extract = open_extract(connection, admission, None, None, timezone, identify=False)
        doubts = ["is simulated"] * (extract.stay.stored.origin == "simulated")
        unlabelled = [a.kind for a in extract.alarms() if a.verdict is None and not a.by_staff]
        if count := unlabelled.count("seizure"):
            doubts.append(f"has seizure alarms that nobody has labelled ({count})")
        if count := sum(map(unlabelled.count, MarkerKind)):
            doubts.append(f"has button or EEG alarms that nobody has labelled ({count})")
        if count := sum(not each.confirmed for each in extract.seizures()):
            doubts.append(f"has marked seizures that nobody has confirmed ({count})")
        if extract.ecg is None:
            notes.append(f"{admission} is left out: no ECG is stored")
        elif doubts and not named:
            notes.append(f"{admission} is left out unless named: it {' and '.join(doubts)}")
        else:
            notes += [f"{admission} {doubt}" for doubt in doubts]
            chosen.append(extract)
    if not chosen:
        why = "; ".join(notes[:3]) or "no admission has a label yet"
        raise InputError(f"there is nothing to export: {why}")
    return sorted(chosen, key=lambda extract: (extract.zero, extract.admission)), notes


def _write(folder: Path, extracts: list[Extract], dataset: Dataset) -> None:
    patients: dict[str, list[Extract]] = {}
    for extract in extracts:
        patients.setdefault(extract.stay.stored.patient, []).append(extract)
    stored = [extract.stay.stored for extract in extracts]
    if unknown := sum(not (each.name or each.record_number) for each in stored):
        dataset.notes.append(f"admissions that name no patient count as one each ({unknown})")
    participants = ["participant_id"]
    for number, stays in enumerate(patients.values(), start=1):
        participants.append(subject := f"sub-{number:03}")
        for visit, extract in enumerate(stays, start=1):
            dataset.sessions[extract.admission] = session = f"{subject}/ses-{visit:02}"
            # BIDS has no data type for ECG. Its place for an EDF file of one is under `eeg`.
            (place := folder / session / "eeg").mkdir(parents=True)
            stem = f"{session.replace('/', '_')}_task-{TASK}_run-01"
            with (place / f"{stem}_eeg.edf").open("wb") as file:
                duration_s = write_edf(extract, file, dated=False)
            describe_recording(place, stem, duration_s)
            with (place / f"{stem}_events.tsv").open("wb") as file:
                written = write_events(extract, file, duration_s=duration_s, dated=False)
            dataset.seizures += written
            confirmed = [each for each in extract.seizures() if each.confirmed]
            if untimed := sum(each.duration_s is None for each in confirmed):
                dataset.notes.append(f"{extract.admission} has seizures with no times ({untimed})")
            cuts = extract.cuts_in(0, duration_s)
            dataset.notes += (f"{extract.admission}: {sentence}" for sentence in cuts)
            if lost := len(confirmed) - written:
                dataset.notes.append(f"{extract.admission} has seizures outside its ECG ({lost})")
    (folder / "participants.tsv").write_text("\n".join(participants) + "\n", encoding="utf-8")
    describe_dataset(folder)
