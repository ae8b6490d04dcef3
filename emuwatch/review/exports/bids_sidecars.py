"""The files in which BIDS describes a data set and each of its recordings."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from emuwatch.messages.channels import ChannelName
from emuwatch.recordings.edf_header import Header
from emuwatch.review.exports.edf_signals import LABELS
from emuwatch.store.seizures.types import TYPES

TASK = "szMonitoring"

_README = """\
Labelled admissions

The ECG, and any belt and oximeter, of patients on an epilepsy monitoring unit, exported by
emuwatch, with the seizures that clinicians confirmed. A subject is a patient, and a session is one
of their admissions.

The recordings hold no EEG. They are under eeg/ because BIDS has no data type for ECG alone.
Dates are left out, and the time of day is kept. A gap in the signal is annotated "No data".
"""
_EVENT_COLUMNS = {
    "eventType": {
        "Description": "What happened",
        "Levels": {
            **TYPES,
            "sz": "A confirmed seizure of no given type",
            "bckg": "A whole recording with no seizure",
        },
    },
    "confidence": {"Description": "A detector's confidence. Not given for a clinician's label"},
    "channels": {"Description": "The EEG channels that show the event. Not given"},
    "dateTime": {"Description": "When the recording starts. The date is a stand-in"},
    "recordingDuration": {"Description": "The length of the recording", "Units": "s"},
    "cutShort": {
        "Description": "What of the seizure lies outside the recording",
        "Levels": {"onset": "Its onset", "end": "Its end", "both": "Its onset and its end"},
    },
}


def describe_dataset(folder: Path) -> None:
    description = {
        "Name": "Labelled admissions",
        "BIDSVersion": "1.8.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "emuwatch", "Version": version("emuwatch")}],
    }
    _write_json(folder / "dataset_description.json", description)
    _write_json(folder / f"task-{TASK}_events.json", _EVENT_COLUMNS)
    (folder / "README").write_text(_README, encoding="utf-8")


def describe_recording(place: Path, stem: str, duration_s: float) -> None:
    """From the EDF file's own header, so that the two cannot disagree."""
    with (place / f"{stem}_eeg.edf").open("rb") as file:
        header = Header.read(file)
    ecg, *others = (signal for signal in header.signals if not signal.holds_annotations)
    types = {ecg.label: "ECG", LABELS[ChannelName.BELT]: "RESP"}
    rows = [("name", "type", "units", "sampling_frequency")]
    for signal in (ecg, *others):
        unit = signal.unit.replace("a.u.", "arbitrary")
        rate = round(signal.samples_per_record / header.record_s, 6)
        rows.append((signal.label, types.get(signal.label, "MISC"), unit, str(rate)))
    lines = ["\t".join(row if others else row[:-1]) + "\n" for row in rows]
    (place / f"{stem}_channels.tsv").write_text("".join(lines), encoding="utf-8")
    sidecar = {
        "TaskName": TASK,
        "SamplingFrequency": round(ecg.samples_per_record / header.record_s, 6),
        "RecordingDuration": round(duration_s, 6),
        "RecordingType": "discontinuous" if header.discontinuous else "continuous",
        "EEGChannelCount": 0,
        "ECGChannelCount": 1,
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), "n/a"),
    }
    _write_json(place / f"{stem}_eeg.json", sidecar)


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
