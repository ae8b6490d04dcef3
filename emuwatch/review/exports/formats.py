"""Every export by name."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import BinaryIO

from sqlalchemy import Connection

from emuwatch.review.exports import csv_tables
from emuwatch.review.exports.bids_events import write_events
from emuwatch.review.exports.edf import write_edf
from emuwatch.review.exports.extract import Extract, open_extract
from emuwatch.store.filters import check_choice


def _as_asked(extract: Extract) -> tuple[float, float]:
    return extract.since_s(extract.start), extract.since_s(extract.end)


def _of_the_ecg(extract: Extract) -> tuple[float, float]:
    return 0.0, extract.duration_s


@dataclass(frozen=True)
class ExportFormat:
    description: str
    write: Callable[[Extract, BinaryIO], object]
    suffix: str = ".csv"
    media_type: str = "text/csv"
    span_s: Callable[[Extract], tuple[float, float]] | None = _as_asked
    """What the file covers. None for a table of records, each of which is whole."""


_EDF = (".edf", "application/octet-stream", _of_the_ecg)
FORMATS = {
    "edf": ExportFormat("ECG, belt and oximeter with annotations, as EDF+", write_edf, *_EDF),
    "edf-filled": ExportFormat(
        "The same with gaps filled, for viewers that refuse them",
        partial(write_edf, filled=True),
        *_EDF,
    ),
    "events": ExportFormat(
        "Confirmed seizures, as BIDS events",
        write_events,
        ".tsv",
        "text/tab-separated-values",
        _of_the_ecg,
    ),
    "seizures": ExportFormat(
        "Seizures and what each did, as CSV", csv_tables.write_seizures, span_s=None
    ),
    "alarms": ExportFormat("Alarms, as CSV", csv_tables.write_alarms, span_s=None),
    "labels": ExportFormat(
        "Labels and added seizures, as CSV", csv_tables.write_labels, span_s=None
    ),
    "beats": ExportFormat("Beats, as CSV", csv_tables.write_beats),
    "quality": ExportFormat("Signal quality each second, as CSV", csv_tables.write_quality),
    "features": ExportFormat("Heart-rate features, as CSV", csv_tables.write_features),
    "scores": ExportFormat("Detector scores and limits, as CSV", csv_tables.write_scores),
    "ecg": ExportFormat("ECG samples, as CSV", csv_tables.write_ecg, span_s=_of_the_ecg),
    "readings": ExportFormat(
        "Saturation and breathing rate each second, as CSV", csv_tables.write_readings
    ),
    "breaths": ExportFormat("Breaths, as CSV", csv_tables.write_breaths),
}


def write_export(
    connection: Connection,
    admission: str,
    name: str,
    file: BinaryIO,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    timezone: str = "UTC",
    identify: bool = False,
    warn: Callable[[str], object] = lambda sentence: None,
) -> str:
    """Write to a seekable file, and return a name for it that is safe to offer.

    Only with `identify` does it hold the patient's name and record number, or clinicians' notes.
    `warn` is told of each seizure that the file cuts short.
    """
    chosen = FORMATS[check_choice("export", name, FORMATS)]
    extract = open_extract(connection, admission, start, end, timezone, identify)
    chosen.write(extract, file)
    if chosen.span_s is not None:
        for sentence in extract.cuts_in(*chosen.span_s(extract)):
            warn(sentence)
    stem = f"{file_stem(admission, extract.stay.stored.origin)}_{extract.local(0):%Y%m%dT%H%M%S}"
    return f"{stem}_{name.replace('edf', 'ecg')}{chosen.suffix}"


def file_stem(admission: str, origin: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "-", admission).strip("-") or "admission"
    return f"simulated-{stem}" if origin == "simulated" else stem
