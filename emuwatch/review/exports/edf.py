"""An admission's signals as EDF+, with its alarms, markers and seizures as annotations."""

import math
from typing import BinaryIO

import numpy as np

from emuwatch.errors import InputError
from emuwatch.recordings.markers import KNOWN_TEXTS
from emuwatch.review.exports.edf_file import EdfWriter, ExportedAnnotation, Heading
from emuwatch.review.exports.edf_signals import ExportedSignal, signals_of
from emuwatch.review.exports.extract import EcgSurvey, Extract
from emuwatch.store.queries.channels import read_markers

_BLOCK_RECORDS = 300
_MARKER_TEXTS = {kind.value: texts[0].rstrip("*") for kind, texts in KNOWN_TEXTS.items()}
"""Those that `analyze` knows. A marker's own words were never stored."""


def write_edf(
    extract: Extract, file: BinaryIO, *, filled: bool = False, dated: bool = True
) -> float:
    """Returns the file's length in seconds.

    Records in which no signal has a sample are left out, which makes the file EDF+D, unless
    `filled`. Every signal's gaps are annotated.
    """
    if (survey := extract.ecg) is None:
        raise InputError("no ECG is stored for that time")
    stored = extract.stay.stored
    code, name = (stored.record_number, stored.name) if extract.identify else ("", "")
    remark = "" if stored.origin == "live" else stored.origin.upper()
    heading = Heading(extract.local(0), dated, code or "", name or "", remark)
    record_s = round(round(survey.highest_frequency) / survey.highest_frequency, 6)
    signals = signals_of(extract, survey, record_s)
    events = _events(extract, survey)
    longest = max(map(len, [*(each.no_data for each in signals), *(each.text for each in events)]))
    origin, slots = file.tell(), 1
    while True:
        channels = [each.channel for each in signals]
        writer = EdfWriter(file, heading, channels, record_s, slots, longest)
        annotations = sorted(events + _write_records(extract, signals, writer, filled))
        if len(annotations) <= slots * writer.record_count:
            return writer.finish(annotations)
        # More annotations than seconds of ECG: start again with room for them.
        slots = math.ceil(len(annotations) / writer.record_count)
        file.truncate(file.seek(origin))


def _write_records(
    extract: Extract, signals: list[ExportedSignal], writer: EdfWriter, filled: bool
) -> list[ExportedAnnotation]:
    """Returns the gaps."""
    gaps: list[list[list[int]]] = [[] for _ in signals]
    count = max(1, math.ceil((extract.duration_s - 0.5 / signals[0].rate) / writer.record_s))
    for first in range(0, count, _BLOCK_RECORDS):
        records = min(_BLOCK_RECORDS, count - first)
        kept, samples = np.full(records, filled), []
        for signal, own_gaps in zip(signals, gaps, strict=True):
            grid = signal.on_grid(extract, first, records)
            signal.note_gaps(own_gaps, grid, first)
            kept |= ~np.isnan(grid).reshape(records, -1).all(axis=1)
            samples.append(signal.filled(grid))
        writer.write(first, samples, kept)
    return [
        ExportedAnnotation(first / signal.rate, (end - first) / signal.rate, signal.no_data)
        for signal, own_gaps in zip(signals, gaps, strict=True)
        for first, end in own_gaps
    ]


def _events(extract: Extract, survey: EcgSurvey) -> list[ExportedAnnotation]:
    """None has typed text in it, where a name could be."""
    length_s = extract.duration_s
    spans = []
    for each in extract.seizures_in(0, length_s):
        if each.seizure.confirmed:
            remarks = (", not timed" if each.to_s is None else "") + (
                ", cut short" if each.cut else ""
            )
            spans.append((each.from_s, each.to_s or each.from_s, f"Seizure (confirmed{remarks})"))
    for alarm in extract.alarms():
        end_s = extract.since_s(alarm.ended_at) if alarm.ended_at else length_s
        verdict = f" ({alarm.verdict})" if alarm.verdict else ""
        what = "Marked by staff" if alarm.by_staff else "Alarm"
        spans.append((extract.since_s(alarm.raised_at), end_s, f"{what}: {alarm.kind}{verdict}"))
    span = extract.connection, extract.admission, extract.start, extract.end
    for marker in read_markers(*span, epoch=extract.zero):
        if marker.kind in _MARKER_TEXTS:
            spans.append((marker.time_s, marker.time_s, _MARKER_TEXTS[marker.kind]))
    if survey.lowest_frequency != survey.highest_frequency:
        spans.append((0, 0, f"Partly resampled from {survey.lowest_frequency:.0f} Hz"))
    return [
        ExportedAnnotation(max(from_s, 0), max(min(to_s, length_s) - max(from_s, 0), 0), text)
        for from_s, to_s, text in spans
        if to_s >= 0 and from_s <= length_s
    ]
