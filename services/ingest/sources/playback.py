"""Plays a file or a simulated patient as a bed, and after a restart carries on where it was."""

import logging
import math
import re
import secrets
import threading
import time
from collections.abc import Iterator
from datetime import tzinfo

import msgspec

from emuwatch.config.sources import ReplaySource, SimulatedSource
from emuwatch.errors import InputError
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import EcgChunk, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.reader import EcgRecording, open_ecg
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient

from ..sending.bed_problems import BedProblems
from ..sending.sender import ChunkSender
from ..sending.timeline import CHUNK_S
from .simulator import Simulator

log = logging.getLogger(__name__)

_MESSAGES_PER_S = 8
_HISTORY_CHUNK_S = 10.0
_LONGEST_CHUNK_S = 30.0
"""At any sampling frequency, such a chunk and what is found in it fit a Kafka record."""
_LONGEST_CATCH_UP_S = 600.0
_MOST_WAITING_BYTES = 16 * 2**20
_SIMULATOR = Simulator()


class _Bookmark(msgspec.Struct):
    source: str
    """Its configuration. A changed one starts afresh."""
    admission: str
    epoch: float
    started_at: float
    through_s: float = 0.0
    ended: bool = False


class Playback:
    def __init__(
        self,
        bed: str,
        source: ReplaySource | SimulatedSource,
        sender: ChunkSender,
        chunk_s: float = CHUNK_S,
        marker_texts: MarkerTexts | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        self._problems = BedProblems(bed, sender)
        self._marker_texts, self._zone = marker_texts, zone
        self.heard_at = -math.inf
        self._bed = bed
        self._source = source
        self._sender = sender
        self._chunk_s = chunk_s
        self._origin = Origin.REPLAY if isinstance(source, ReplaySource) else Origin.SIMULATED
        self._name = f"played/{bed}"
        saved = sender.spool.bookmark(self._name)
        mark = msgspec.json.decode(saved, type=_Bookmark) if saved else None
        self._mark = mark if mark and mark.source == self._description else None
        self._clock_s: float | None = None

    @property
    def _description(self) -> str:
        return self._source.model_dump_json(exclude_defaults=True)

    def run(self, stop: threading.Event) -> None:
        """Return when it has ended or is told to stop. It may be run again after raising."""
        try:
            if isinstance(self._source, SimulatedSource):
                _SIMULATOR.play(self._steps(), stop)
                return
            for due in self._steps():  # a file may hang, so it shares no thread
                if stop.wait(min(due - time.monotonic(), threading.TIMEOUT_MAX)):
                    return
        except InputError as error:
            raise InputError(self._unnamed(str(error))) from None

    def _unnamed(self, text: str) -> str:
        """File names often hold patients' names, and this text is logged and paged."""
        if not isinstance(source := self._source, ReplaySource):
            return text
        text = text.replace(str(source.path), "the recording").replace(f"{source.path.parent}/", "")
        return re.sub(rf"(?<!\w){re.escape(source.path.stem)}(?=[._-]\w)", "*", text)

    def _steps(self) -> Iterator[float]:
        """Send it all, yielding each monotonic time to wait for."""
        if self._mark and self._mark.ended:
            log.info("this spool has already played it to the end", extra={"bed": self._bed})
            return
        source, spool = self._source, self._sender.spool
        recording = self._open()
        mark = self._begin()
        since_start_s = spool.clock.now_s() - mark.started_at
        done_s = max(0.0, mark.through_s - source.history_s) / source.speed
        if not 0 <= since_start_s - done_s < _LONGEST_CATCH_UP_S:
            since_start_s = done_s
        zero = time.monotonic() - since_start_s
        for chunk in self._chunks(recording, mark.through_s):
            yield zero + (chunk.through_s - source.history_s) / source.speed
            # In real time it spools through an outage as a patient's signal would.
            is_hurried = source.speed > 1 or chunk.through_s <= source.history_s
            room = min(_MOST_WAITING_BYTES if is_hurried else math.inf, spool.limit_bytes // 2)
            while spool.bytes > room:
                yield time.monotonic() + 0.1
            self._send(mark, chunk)
        self._send(mark, StreamEnd(max(recording.duration_s, mark.through_s)))
        self.close()
        log.info("played to the end", extra={"bed": self._bed})

    def report(self, reason: str) -> None:
        mark, now_s = self._begin(), self._sender.spool.clock.now_s()
        fault = Envelope(Fault("ingest", reason), self._stream(mark), now_s)
        self._sender.report(fault, mark.started_at)

    def is_stuck(self) -> bool:
        return False

    def close(self) -> None:
        self._problems.close()

    def _open(self) -> EcgRecording:
        source = self._source
        if isinstance(source, SimulatedSource):
            return SimulatedPatient(
                source.seed,
                sampling_frequency=source.sampling_frequency,
                duration_s=source.duration_s,
                belt=source.belt,
                oximeter=source.oximeter,
                events=[
                    SimulatedEvent(each.kind, each.at_s, each.duration_s) for each in source.events
                ],
            )
        recording = open_ecg(
            source.path,
            channel=source.channel,
            sampling_frequency=source.sampling_frequency,
            unit=source.unit,
            choices=source.choices,
            marker_texts=self._marker_texts if source.markers else MarkerTexts({}),
            zone=self._zone,
        )
        self._problems.check_channels(recording.lead, source.choices)
        for warning in recording.warnings:
            log.warning(self._unnamed(warning), extra={"bed": self._bed})
        self._clock_s = recording.clock_s
        return recording

    def _begin(self) -> _Bookmark:
        if self._mark is None:
            source, now, now_s = self._source, time.time(), self._sender.spool.clock.now_s()
            admission = source.admission or f"{self._origin}-{secrets.token_hex(6)}"
            epoch = round(now - source.history_s, 3) if source.epoch is None else source.epoch
            self._mark = _Bookmark(self._description, admission, epoch, now_s)
            self._save()
            self._sender.spool.commit()
        return self._mark

    def _chunks(self, recording: EcgRecording, from_s: float) -> Iterator[EcgChunk]:
        """The same ones wherever it starts, so that what is sent twice is an exact repeat."""
        chunk_s = CHUNK_S * math.ceil(self._source.speed / _MESSAGES_PER_S / CHUNK_S)
        chunk_s = min(max(chunk_s, self._chunk_s), _LONGEST_CHUNK_S)
        long_s = max(chunk_s, _HISTORY_CHUNK_S)
        half_sample_s = 0.5 / recording.sampling_frequency
        for chunk in recording.messages(long_s, from_s + half_sample_s):
            if chunk.through_s > self._source.history_s + half_sample_s:
                break
            from_s = chunk.through_s
            yield chunk
        for chunk in recording.messages(chunk_s, from_s + half_sample_s):
            yield _from(chunk, from_s)

    def _stream(self, mark: _Bookmark) -> Stream:
        return Stream(self._bed, mark.admission, self._origin, mark.epoch, self._clock_s)

    def _send(self, mark: _Bookmark, payload: EcgChunk | StreamEnd) -> None:
        now_s = self._sender.spool.clock.now_s()
        self._sender.send(Envelope(payload, self._stream(mark), now_s), mark.started_at)
        mark.through_s, mark.ended = payload.through_s, isinstance(payload, StreamEnd)
        self._save()
        self.heard_at = time.monotonic()

    def _save(self) -> None:
        self._sender.spool.set_bookmark(self._name, msgspec.json.encode(self._mark).decode())


def _from(chunk: EcgChunk, from_s: float) -> EcgChunk:
    rate = chunk.sampling_frequency
    if (sent := round((from_s - chunk.start_s) * rate)) <= 0:
        return chunk
    return chunk.part(sent, len(chunk.ecg_mv))
