"""An admission's ECG as EDF+, with its alarms and seizures as annotations."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.messages.signal import EcgChunk
from emuwatch.review.exports.edf_file import EdfWriter, ExportedAnnotation, ExportedChannel, Heading
from emuwatch.review.exports.extract import EcgSurvey, Extract
from emuwatch.store.queries.signals import read_ecg

NO_DATA = "No data"

_WIDEST_MV = 400
"""Beyond any electrode's offset. A wider range would cost every other sample its resolution."""
_BLOCK_RECORDS = 300
_JITTER_SAMPLES = 2

Array = NDArray[np.float64]


def write_edf(
    extract: Extract, file: BinaryIO, *, filled: bool = False, dated: bool = True
) -> float:
    """Returns the file's length in seconds.

    Records that lie wholly in a gap are left out, which makes the file EDF+D, unless `filled`.
    Any other missing samples are bridged by a straight line. Every gap is annotated.
    """
    if (survey := extract.ecg) is None:
        raise InputError("no ECG is stored for that time")
    stored = extract.stay.stored
    code, name = (stored.record_number, stored.name) if extract.identify else ("", "")
    remark = "" if stored.origin == "live" else stored.origin.upper()
    heading = Heading(extract.local(0), dated, code or "", name or "", remark)
    channels = _channels(survey, stored.origin)
    events = _events(extract, survey)
    longest = max(len(text) for text in (NO_DATA, *(each.text for each in events)))
    origin, slots = file.tell(), 1
    while True:
        writer = EdfWriter(file, heading, channels, survey.highest_frequency, slots, longest)
        annotations = sorted(events + _write_records(extract, survey, writer, filled))
        if len(annotations) <= slots * writer.record_count:
            return writer.finish(annotations)
        # More annotations than seconds of ECG: start again with room for them.
        slots = math.ceil(len(annotations) / writer.record_count)
        file.truncate(file.seek(origin))


def _write_records(
    extract: Extract, survey: EcgSurvey, writer: EdfWriter, filled: bool
) -> list[ExportedAnnotation]:
    """Returns the gaps."""
    gaps: list[list[int]] = []
    size = writer.record_samples
    for first, samples in _blocks(extract, survey, writer):
        missing = np.isnan(samples[0])
        _note_gaps(gaps, missing, first * size, size)
        kept = np.flatnonzero(filled | ~missing.reshape(-1, size).all(axis=1))
        records = np.stack([_bridged(each).reshape(-1, size) for each in samples], axis=1)
        writer.write(first + kept, records[kept])
    step_s = writer.record_s / size
    return [
        ExportedAnnotation(first * step_s, (end - first) * step_s, NO_DATA) for first, end in gaps
    ]


def _channels(survey: EcgSurvey, origin: str) -> list[ExportedChannel]:
    low = min(max(math.floor(survey.low_mv), -_WIDEST_MV), _WIDEST_MV - 1)
    high = max(min(math.ceil(survey.high_mv), _WIDEST_MV), low + 1)
    ecg = ExportedChannel("ECG simulated" if origin == "simulated" else "ECG", "mV", low, high)
    return [ecg] if survey.belt_low is None else [ecg, ExportedChannel("Resp belt", "a.u.", -1, 1)]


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
    if survey.lowest_frequency != survey.highest_frequency:
        spans.append((0, 0, f"Partly resampled from {survey.lowest_frequency:.0f} Hz"))
    return [
        ExportedAnnotation(max(from_s, 0), max(min(to_s, length_s) - max(from_s, 0), 0), text)
        for from_s, to_s, text in spans
        if to_s >= 0 and from_s <= length_s
    ]


def _blocks(extract: Extract, survey: EcgSurvey, writer: EdfWriter) -> Iterator[tuple[int, Array]]:
    """Each block's first record, and its samples on the file's own grid, NaN where missing."""
    record_s, rate = writer.record_s, writer.record_samples / writer.record_s
    channels = 1 if survey.belt_low is None else 2
    count = max(1, math.ceil((extract.duration_s - 0.5 / rate) / record_s))
    for first in range(0, count, _BLOCK_RECORDS):
        records = min(_BLOCK_RECORDS, count - first)
        from_s = first * record_s
        start = extract.zero + timedelta(seconds=max(from_s - 0.1, 0))
        end = min(extract.zero + timedelta(seconds=from_s + records * record_s + 0.1), extract.end)
        samples = np.full((channels, records * writer.record_samples), np.nan)
        for chunk in read_ecg(
            extract.connection, extract.admission, start, end, epoch=extract.zero
        ):
            _place(samples[0], chunk.ecg_mv, chunk, from_s, rate)
            if channels > 1 and (belt := chunk.respiration) is not None:
                low, high = survey.belt_low or 0.0, survey.belt_high or 0.0
                scaled = (2 * belt.astype(np.float64) - low - high) / ((high - low) or 1.0)
                _place(samples[1], scaled, chunk, from_s, rate)
        yield first, samples


def _place(
    grid: Array, values: NDArray[np.floating], chunk: EcgChunk, from_s: float, rate: float
) -> None:
    """At the file's own rate a sample moves to the nearest place and keeps its value."""
    offset = (chunk.start_s - from_s) * rate
    stride = rate / chunk.sampling_frequency
    if abs(stride - 1) < 2e-6:
        offset, stride = round(offset), 1
    positions = offset + stride * np.arange(len(values))
    places = np.arange(max(0, math.ceil(offset)), min(len(grid), math.floor(positions[-1]) + 1))
    grid[places] = (
        values[places - int(offset)] if stride == 1 else np.interp(places, positions, values)
    )


def _bridged(samples: Array) -> Array:
    if (present := np.flatnonzero(~np.isnan(samples))).size == len(samples):
        return samples
    if not present.size:
        return np.zeros(len(samples))
    return np.interp(np.arange(len(samples)), present, samples[present])


def _note_gaps(gaps: list[list[int]], missing: NDArray[np.bool_], offset: int, size: int) -> None:
    """Add each run of missing samples. Those less than a record apart become one."""
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)) + offset
    for first, end in edges.reshape(-1, 2).tolist():
        if gaps and first - gaps[-1][1] < size:
            gaps[-1][1] = end
        elif end - first > _JITTER_SAMPLES:
            gaps.append([first, end])
