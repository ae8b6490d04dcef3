"""An admission's alarms, labels and signals as CSV."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, tzinfo
from itertools import chain
from typing import BinaryIO

import numpy as np

from emuwatch.hrv.catalogue import FEATURES
from emuwatch.review.exports.extract import Extract
from emuwatch.review.exports.spreadsheet import write_csv
from emuwatch.store.queries import channels, signals
from emuwatch.store.queries.measures import with_measures

ALARM_COLUMNS = (
    "alarm_id",
    "admission",
    "origin",
    "bed",
    "kind",
    "priority",
    "onset_at",
    "raised_at",
    "ended_at",
    "reason",
    "detectors",
    "paged",
    "withheld",
    "open",
    "delivered_at",
    "acknowledged_at",
    "acknowledged_by",
    "acknowledged_after_s",
    "verdict",
)
_NEWER_ALARM_COLUMNS = (
    "count",
    "grave",
    "first_acknowledged_at",
    "first_acknowledged_by",
    "by_staff",
    "shadow",
)
SEIZURE_COLUMNS = (
    "seizure_id",
    "admission",
    "origin",
    "confirmed",
    "time",
    "onset_at",
    "end_at",
    "duration_s",
    "detected",
    "detected_at",
    "alarm_ids",
    "marked_at",
    "marked_end_at",
    "marked_by",
    "confirmed_by",
    "confirmed_at",
)
_MEASURE_COLUMNS = (
    "type",
    "vigilance",
    "baseline_bpm",
    "peak_bpm",
    "lowest_bpm",
    "rise_bpm",
    "longest_pause_s",
    "recovery_s",
    "rmssd_before_ms",
    "rmssd_after_ms",
    "rate_seen",
    "paged_after_s",
    "acknowledged_after_s",
    "lowest_spo2",
    "longest_apnoea_s",
    "spo2_seen",
    "belt_seen",
    "found_by",
)
IDENTITY_COLUMNS = ("name", "record_number")
_LABEL_COLUMNS = (
    "event_id",
    "alarm_id",
    "admission",
    "kind",
    "onset_at",
    "offset_at",
    "verdict",
    "labelled_by",
    "labelled_at",
)

_Rows = Iterable[tuple[float, Sequence[object]]]


def cells_of(record: object, columns: Iterable[str], zone: tzinfo) -> list[object]:
    """A record's fields, with its times in the zone."""
    values = (getattr(record, column) for column in columns)
    return [each.astimezone(zone) if isinstance(each, datetime) else each for each in values]


def alarm_columns(identify: bool) -> tuple[str, ...]:
    """New columns go last, so that none moves."""
    return ALARM_COLUMNS + IDENTITY_COLUMNS * identify + _NEWER_ALARM_COLUMNS


def write_alarms(extract: Extract, file: BinaryIO) -> None:
    columns = alarm_columns(extract.identify)
    write_csv(file, columns, (cells_of(a, columns, extract.stay.zone) for a in extract.alarms()))


def write_labels(extract: Extract, file: BinaryIO) -> None:
    columns = _LABEL_COLUMNS + ("note",) * extract.identify
    stay = extract.stay
    rows = (
        [
            *cells_of(each, columns, stay.zone),
            stay.stored.origin,
            each.onset_given,
            each.offset_given,
        ]
        for each in extract.labels()
    )
    write_csv(file, [*columns, "origin", "onset_given", "offset_given"], rows)


def write_seizures(extract: Extract, file: BinaryIO) -> None:
    columns = SEIZURE_COLUMNS + ("note",) * extract.identify + _MEASURE_COLUMNS
    seizures = with_measures(extract.connection, extract.seizures())
    write_csv(file, columns, (cells_of(each, columns, extract.stay.zone) for each in seizures))


def _timed(
    *columns: str,
) -> Callable[[Callable[[Extract], _Rows]], Callable[[Extract, BinaryIO], None]]:
    """Make a writer of a function that yields each row's time and its other cells."""

    def writer_of(read: Callable[[Extract], _Rows]) -> Callable[[Extract, BinaryIO], None]:
        def write(extract: Extract, file: BinaryIO) -> None:
            rows = ([extract.local(at_s), round(at_s, 4), *rest] for at_s, rest in read(extract))
            write_csv(file, ["time", "time_s", *columns], rows)

        return write

    return writer_of


@_timed("confidence", "kind")
def write_beats(extract: Extract) -> _Rows:
    for window in extract.windows():
        for beat in signals.read_beats(*window, epoch=extract.zero):
            yield beat.time_s, (round(beat.confidence, 3), beat.kind)


@_timed("quality", "amplitude_mv", "muscle")
def write_quality(extract: Extract) -> _Rows:
    for window in extract.windows():
        for second in signals.read_quality(*window, epoch=extract.zero):
            yield second.known_s, (second.quality, second.amplitude_mv, second.muscle)


@_timed(*FEATURES)
def write_features(extract: Extract) -> _Rows:
    for window in extract.windows():
        for row in signals.read_features(*window, epoch=extract.zero):
            yield row.time_s, [row.values.get(name) for name in FEATURES]


@_timed("detector", "statistic", "value", "limit", "model")
def write_scores(extract: Extract) -> _Rows:
    for window in extract.windows():
        for each in signals.read_scores(*window, epoch=extract.zero):
            yield each.time_s, (each.detector, each.statistic, each.value, each.limit, each.model)


@_timed("channel", "sensor", "value")
def write_readings(extract: Extract) -> _Rows:
    names = channels.channels_of(extract.connection, extract.admission)
    for window in extract.windows():
        found = (channels.read_readings(*window, channel=n, epoch=extract.zero) for n in names)
        for each in sorted(chain(*found), key=lambda each: each.known_s):
            value = None if each.value is None else round(each.value, 1)
            yield each.known_s, (each.channel, each.sensor, value)


@_timed()
def write_breaths(extract: Extract) -> _Rows:
    for window in extract.windows():
        for breath in channels.read_breaths(*window, epoch=extract.zero):
            yield breath.time_s, ()


def write_ecg(extract: Extract, file: BinaryIO) -> None:
    """A missing sample has no row."""
    write_csv(file, ["time_s", "ecg_mv"], [])
    for window in extract.windows():
        for chunk in signals.read_ecg(*window, epoch=extract.zero):
            present = np.flatnonzero(np.isfinite(chunk.ecg_mv))
            time_s = (chunk.start_s + present / chunk.sampling_frequency).round(6) + 0.0
            pairs = zip(time_s.tolist(), chunk.ecg_mv[present].tolist(), strict=True)
            file.write("".join([f"{at_s:.6f},{mv:.4f}\r\n" for at_s, mv in pairs]).encode())
