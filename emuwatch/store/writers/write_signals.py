"""Writing what belongs to a stream: ECG, beats, quality, features and findings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.messages.analysis import FeatureRow, Features, Findings
from emuwatch.messages.channels import ChannelRun
from emuwatch.messages.envelope import Envelope, Payload
from emuwatch.messages.signal import Beat, Beats, EcgChunk, StreamEnd
from emuwatch.messages.stream import UNADMITTED, Stream
from emuwatch.store import ecg_blocks
from emuwatch.store.feature_columns import feature_columns
from emuwatch.store.values import moment, moment_or_none, real, real_or_none, reals, unix_time
from emuwatch.store.writers.bulk import (
    Row,
    database_now,
    ids_of,
    insert_new,
    rows_of,
    upsert,
    with_rows,
)
from emuwatch.store.writers.write_channels import ChannelWriter

_LOCK_STREAMS = text("""
    SELECT stream_id, ecg_until FROM streams WHERE stream_id = ANY(:ids)
    ORDER BY stream_id FOR NO KEY UPDATE
""")
_STORED_ECG = text("""
    SELECT time, until FROM ecg WHERE stream_id = :stream_id
    AND time > CAST(:start AS timestamptz) - interval '1 minute' AND time <= :end
""")
_ADVANCE_STREAMS = f"""
    UPDATE streams SET
        first_at = least(streams.first_at, news.first_at),
        last_at = greatest(streams.last_at, news.last_at),
        ecg_until = greatest(streams.ecg_until, news.ecg_until),
        features_until = greatest(streams.features_until, news.features_until),
        received_at = greatest(streams.received_at, news.received_at, news.beats_received_at),
        beats_received_at = greatest(streams.beats_received_at, news.beats_received_at),
        features_received_at = greatest(streams.features_received_at, news.features_received_at),
        ended = streams.ended OR news.ended
    FROM {rows_of("streams")} AS news WHERE streams.stream_id = news.stream_id
"""
# After a step of its host's clock a live stream goes on under another epoch. The one before must
# not pass for the newer, or for fresh, because it was stamped in the future.
_RETIRE_STREAMS = text("""
    UPDATE streams old SET received_at = new.received_at - interval '1 s',
        beats_received_at = least(old.beats_received_at, new.received_at),
        features_received_at = least(old.features_received_at, new.received_at)
    FROM streams new
    WHERE new.stream_id = ANY(:ids) AND (old.stamped, old.bed) = (new.stamped, new.bed)
        AND old.origin = 'live' AND old.received_at >= new.received_at
        AND old.ecg_until - old.epoch < new.ecg_until - new.epoch
""")


@dataclass
class _Progress:
    """What one batch says of one stream."""

    stream: Stream
    stream_id: int
    ecg: list[ChannelRun] = field(default_factory=list)
    replayed: bool = False
    times: list[datetime] = field(default_factory=list)
    ecg_until: datetime | None = None
    features_until: datetime | None = None
    acquired_at: dict[type, float] = field(default_factory=dict)
    ended: bool = False

    def at(self, signal_s: float) -> datetime:
        return moment(self.stream.epoch + signal_s)

    def row(self, signal_s: float, **columns: object) -> Row:
        time = moment(self.stream.epoch + signal_s)
        return {"time": time, "stream_id": self.stream_id, "bed": self.stream.bed, **columns}

    def news(self) -> Row:
        return {
            "stream_id": self.stream_id,
            "first_at": min(self.times, default=None),
            "last_at": max(self.times, default=None),
            "ecg_until": self.ecg_until,
            "features_until": self.features_until,
            "received_at": moment_or_none(self.acquired_at.get(EcgChunk)),
            "beats_received_at": moment_or_none(self.acquired_at.get(Beats)),
            "features_received_at": moment_or_none(self.acquired_at.get(Features)),
            "ended": self.ended,
        }


def write_signals(connection: Connection, envelopes: Sequence[Envelope]) -> None:
    streams = _streams(connection, {e.stream for e in envelopes if e.stream is not None})
    if not streams:
        return
    # The lock makes two recorders take turns at a stream, so neither doubles the other's ECG.
    ids = [progress.stream_id for progress in streams.values()]
    locked = connection.execute(_LOCK_STREAMS, {"ids": ids})
    ecg_until = {row.stream_id: row.ecg_until for row in locked}
    columns = frozenset(feature_columns(connection))
    tables: defaultdict[str, list[Row]] = defaultdict(list)
    channels, now = ChannelWriter(), database_now(connection)
    for envelope in envelopes:
        if envelope.stream is None:
            continue
        progress = streams[envelope.stream]
        whose = progress.stream_id, progress.stream.epoch
        acquired_at = min(envelope.acquired_at, now)
        if acquired_at and _is_of_the_heart(envelope.payload):
            progress.acquired_at[type(envelope.payload)] = acquired_at
        match envelope.payload:
            case EcgChunk() as chunk:
                if chunk.ecg:
                    rate = chunk.sampling_frequency
                    progress.ecg.append(ChannelRun("ecg", chunk.start_s, rate, chunk.ecg))
                channels.add_samples(*whose, chunk)
            case Beats() as beats:
                _add_beats(tables, progress, beats)
                channels.add_readings(*whose, beats, acquired_at)
            case Features() as features:
                _add_features(tables, progress, features, columns)
            case Findings() as findings:
                _add_findings(tables, progress, findings)
            case StreamEnd():
                progress.ended = True
    for progress in {each.stream_id: each for each in streams.values()}.values():
        if progress.ecg:
            tables["ecg"] += _ecg_rows(connection, progress, ecg_until[progress.stream_id])
    channels.write(connection, {each.stream_id for each in streams.values() if each.replayed})
    _number_series(connection, tables["scores"])
    key = ("stream_id", "time", "detector")
    upsert(connection, "calibrations", tables.pop("calibrations", []), key)
    for table in sorted(tables):
        insert_new(connection, table, tables[table])
    with_rows(connection, _ADVANCE_STREAMS, [progress.news() for progress in streams.values()])
    connection.execute(_RETIRE_STREAMS, {"ids": ids})


def _is_of_the_heart(payload: Payload) -> bool:
    """A belt or an oximeter that goes on alone must not make the bed look watched."""
    if isinstance(payload, EcgChunk):
        return bool(payload.ecg)
    return not isinstance(payload, Beats) or bool(payload.items)


def _streams(connection: Connection, streams: set[Stream]) -> dict[Stream, _Progress]:
    ordered = sorted(streams, key=lambda stream: stream.admission)
    admissions = [
        {
            "admission": stream.admission,
            "revision": -1,
            "admitted": not stream.admission.startswith(UNADMITTED),
            "origin": stream.origin,
        }
        for stream in ordered
    ]
    insert_new(connection, "admissions", admissions)
    rows = [
        {
            "admission": stream.admission,
            "stamped": stream.admission,
            "bed": stream.bed,
            "epoch": unix_time(stream.epoch),
            "origin": stream.origin,
            "clock_s": stream.clock_s,
        }
        for stream in ordered
    ]
    ids = ids_of(connection, "streams", "stream_id", ("stamped", "bed", "epoch"), rows)
    # Streams that differ only in `clock_s`, as they do when the clocks go forward, are one.
    by_id = {key: _Progress(stream, key) for stream, key in zip(ordered, ids, strict=True)}
    return {stream: by_id[key] for stream, key in zip(ordered, ids, strict=True)}


def _add_beats(tables: dict[str, list[Row]], progress: _Progress, beats: Beats) -> None:
    for item in beats.items:
        if isinstance(item, Beat):
            row = progress.row(item.time_s, confidence=real(item.confidence), kind=item.kind)
            tables["beats"].append(row)
            progress.times.append(row["time"])
        else:
            row = progress.row(
                item.start_s,
                quality=item.quality,
                amplitude_mv=real_or_none(item.amplitude_mv),
                muscle=real_or_none(item.muscle),
            )
            tables["quality"].append(row)
            progress.times += (row["time"], progress.at(item.start_s + 1))


def _add_features(
    tables: dict[str, list[Row]], progress: _Progress, features: Features, columns: frozenset[str]
) -> None:
    progress.features_until = progress.at(features.through_s)
    for item in features.items:
        if isinstance(item, FeatureRow):
            row, values = progress.row(item.time_s), reals(item.values)
            if not values.keys() <= columns:
                row["extra"] = {name: v for name, v in values.items() if name not in columns}
                values = {name: v for name, v in values.items() if name in columns}
            row |= values
            tables["features"].append(row)


def _add_findings(tables: dict[str, list[Row]], progress: _Progress, findings: Findings) -> None:
    tables["scores"] += (
        progress.row(
            score.time_s,
            series_id=(score.detector, score.statistic, score.model),
            value=real(score.value),
            threshold=real_or_none(score.limit),
        )
        for score in findings.scores
    )
    tables["detections"] += (
        progress.row(
            detection.known_s,
            detector=detection.detector,
            active=detection.active,
            onset_at=progress.at(detection.onset_s),
            reason=detection.reason,
        )
        for detection in findings.detections
    )
    tables["calibrations"] += (
        progress.row(
            calibration.known_s,
            detector=calibration.detector,
            progress=real(calibration.progress),
            limits={name: real(limit) for name, limit in calibration.limits.items()},
            overridden=calibration.overridden,
        )
        for calibration in findings.calibrations
    )


def _number_series(connection: Connection, scores: list[Row]) -> None:
    """Put a number in place of each score's three names."""
    key = ("detector", "statistic", "model")
    names = list({score["series_id"] for score in scores})
    rows = [dict(zip(key, series, strict=True)) for series in names]
    ids = dict(zip(names, ids_of(connection, "score_series", "series_id", key, rows), strict=True))
    for score in scores:
        score["series_id"] = ids[score["series_id"]]


def _ecg_rows(connection: Connection, progress: _Progress, until: datetime | None) -> list[Row]:
    runs, epoch = progress.ecg, progress.stream.epoch
    start_s = min(run.offset_s for run in runs)
    progress.ecg_until = progress.at(max(run.end_s for run in runs))
    progress.times += (progress.at(start_s), progress.ecg_until)
    progress.replayed = until is not None and epoch + start_s < until.timestamp() - 1e-4
    stored = []
    if progress.replayed:
        span = {"start": progress.at(start_s), "end": progress.ecg_until}
        found = connection.execute(_STORED_ECG, {"stream_id": progress.stream_id, **span})
        stored = ecg_blocks.spans(found, epoch)
    rows = []
    for block, through_s in ecg_blocks.blocks(ecg_blocks.without_repeats(runs, stored)):
        offset_mv, step_mv, samples = ecg_blocks.pack(block.values, ecg_blocks.FINEST_STEP_MV)
        row = progress.row(
            block.offset_s,
            until=progress.at(through_s),
            sampling_frequency=block.sampling_frequency,
            offset_mv=offset_mv,
            step_mv=step_mv,
            samples=rf"\x{samples.hex()}",
        )
        rows.append(row)
    return rows
