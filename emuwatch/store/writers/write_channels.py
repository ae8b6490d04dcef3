"""Writing what goes beside a stream's ECG: samples, readings, breaths and markers."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.messages.channels import Breath, ChannelRun, Sensor
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.store import ecg_blocks
from emuwatch.store.values import moment, moment_or_none, real_or_none
from emuwatch.store.writers.bulk import Row, insert_new, rows_of, with_rows

_SAMPLES_UNTIL = text("""
    SELECT stream_id, channel, samples_until FROM stream_channels WHERE stream_id = ANY(:ids)
""")
_STORED = text("""
    SELECT time, until FROM channel_blocks WHERE stream_id = :stream_id AND channel = :channel
    AND time > CAST(:start AS timestamptz) - interval '1 minute' AND time <= :end
""")
_ADVANCE = f"""
    INSERT INTO stream_channels AS old SELECT * FROM {rows_of("stream_channels")}
    ON CONFLICT (stream_id, channel) DO UPDATE SET
        first_at = least(old.first_at, excluded.first_at),
        last_at = greatest(old.last_at, excluded.last_at),
        samples_until = greatest(old.samples_until, excluded.samples_until),
        worked = old.worked OR excluded.worked,
        read_at = greatest(old.read_at, excluded.read_at),
        received_at = CASE WHEN excluded.read_at > coalesce(old.read_at, '-infinity')
            THEN excluded.received_at ELSE old.received_at END
"""


@dataclass
class _Channel:
    """What one batch says of one channel of one stream, in its signal time."""

    stream_id: int
    name: str
    epoch: float
    runs: list[ChannelRun] = field(default_factory=list)
    read: dict[int, float | None] = field(default_factory=dict)
    """For each second that has a reading, when ingest got its signal."""
    worked: bool = False

    def at(self, signal_s: float) -> datetime:
        return moment(self.epoch + signal_s)

    def news(self) -> Row:
        starts = [*(run.offset_s for run in self.runs), *self.read]
        until_s = max((run.end_s for run in self.runs), default=None)
        read_s = max(self.read, default=None)
        return {
            "stream_id": self.stream_id,
            "channel": self.name,
            "first_at": self.at(min(starts)),
            "last_at": self.at(max(starts)),
            "samples_until": moment_or_none(until_s, self.epoch),
            "worked": self.worked,
            "read_at": moment_or_none(read_s, self.epoch),
            "received_at": None if read_s is None else moment_or_none(self.read[read_s]),
        }


class ChannelWriter:
    """Gathers one batch. Whoever calls `write` holds the lock on its streams."""

    def __init__(self) -> None:
        self._channels: dict[tuple[int, str], _Channel] = {}
        self._tables: defaultdict[str, list[Row]] = defaultdict(list)

    def add_samples(self, stream_id: int, epoch: float, chunk: EcgChunk) -> None:
        for run in chunk.runs:
            if run.samples:
                start_s = chunk.start_s + run.offset_s
                placed = ChannelRun(run.name, start_s, run.sampling_frequency, run.samples)
                self._channel(stream_id, run.name, epoch).runs.append(placed)

    def add_readings(
        self, stream_id: int, epoch: float, beats: Beats, acquired_at: float | None
    ) -> None:
        for each in beats.readings:
            if isinstance(each, Breath):
                self._add("breaths", stream_id, epoch + each.time_s)
                continue
            channel, value = self._channel(stream_id, each.channel, epoch), None
            channel.read[each.start_s] = acquired_at or None
            if each.sensor is Sensor.GOOD:
                channel.worked, value = True, real_or_none(each.value)
            columns: Row = {"channel": each.channel, "sensor": each.sensor, "value": value}
            self._add("readings", stream_id, epoch + each.start_s, **columns)
        for marker in beats.markers:
            columns = {"kind": marker.kind, "known_at": moment(epoch + marker.known_s)}
            self._add("markers", stream_id, epoch + marker.time_s, **columns)

    def write(self, connection: Connection, replayed: set[int]) -> None:
        """`replayed` has the streams whose ECG has come before, perhaps to an earlier release."""
        if sampled := [each for each in self._channels.values() if each.runs]:
            ids = list({each.stream_id for each in sampled})
            found = connection.execute(_SAMPLES_UNTIL, {"ids": ids})
            untils = {(stream_id, name): until for stream_id, name, until in found}
            for each in sampled:
                until = untils.get((each.stream_id, each.name))
                self._add_blocks(connection, each, until, each.stream_id in replayed)
        for table in sorted(self._tables):
            insert_new(connection, table, self._tables[table])
        if self._channels:
            with_rows(connection, _ADVANCE, [each.news() for each in self._channels.values()])

    def _channel(self, stream_id: int, name: str, epoch: float) -> _Channel:
        if (stream_id, name) not in self._channels:
            self._channels[stream_id, name] = _Channel(stream_id, name, epoch)
        return self._channels[stream_id, name]

    def _add(self, table: str, stream_id: int, unix_s: float, **columns: object) -> None:
        self._tables[table].append({"time": moment(unix_s), "stream_id": stream_id, **columns})

    def _add_blocks(
        self, connection: Connection, channel: _Channel, until: datetime | None, replayed: bool
    ) -> None:
        runs, epoch = channel.runs, channel.epoch
        start_s = min(run.offset_s for run in runs)
        stored = []
        if replayed or (until is not None and epoch + start_s < until.timestamp() - 1e-4):
            span = {"start": channel.at(start_s), "end": channel.at(max(r.end_s for r in runs))}
            whose = {"stream_id": channel.stream_id, "channel": channel.name}
            stored = ecg_blocks.spans(connection.execute(_STORED, whose | span), epoch)
        for block, end_s in ecg_blocks.blocks(ecg_blocks.without_repeats(runs, stored)):
            middle, step, samples = ecg_blocks.pack(block.values)
            self._add(
                "channel_samples",
                channel.stream_id,
                epoch + block.offset_s,
                until=channel.at(end_s),
                sampling_frequency=block.sampling_frequency,
                middle=middle,
                step=step,
                channel=channel.name,
                samples=rf"\x{samples.hex()}",
            )
