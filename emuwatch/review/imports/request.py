"""What an import of a recording is asked and answers. The station needs these and no analysis."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

from emuwatch.messages.detectors import Sensitivity
from emuwatch.recordings.channels import Choices
from emuwatch.recordings.seizures import NO_LABELS, SeizureLabels
from emuwatch.review.imports.seizures import Row


@dataclass(frozen=True)
class RecordingImport:
    """What was asked for. The options that `analyze` has mean the same."""

    path: Path
    patient: str = ""
    record_number: str = ""
    seizures: Path | None = None
    start: datetime | None = None
    """In place of the file's own."""
    preset: str | None = None
    sensitivity: Sensitivity | None = None
    channel: str | None = None
    sampling_frequency: float | None = None
    kind: Literal["ecg", "rr"] = "ecg"
    unit: str | None = None
    choices: Choices | None = None
    labels: SeizureLabels = NO_LABELS


@dataclass
class ImportedRecording:
    """What an import did, or in a preview would do."""

    admission: str | None
    """None in the preview of a recording that is new."""
    already_there: bool
    from_at: datetime
    until_at: datetime
    channel: str | None
    preset: str
    warnings: list[str]
    rows: list[Row] = field(default_factory=list)
    """Its marked seizures."""
    faults: list[str] = field(default_factory=list)
    """Where a stage failed on it, so that part of it was not analysed."""
    sensors: dict[str, str] = field(default_factory=dict)
    """The label of each channel beside the ECG, by what staff call it."""
