"""Takes what is in the spool to Kafka, in order, and keeps trying."""

import contextlib
import logging
import os
import socket
import threading
import time
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError
from msgspec.structs import replace

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import Envelope, UndecodableError, decode, encode
from emuwatch.messages.health import CLOCK, Heartbeat
from emuwatch.messages.signal import EcgChunk
from emuwatch.signal_clock import is_in_real_time

from ...runtime.kafka.survey import on_sound_brokers
from ...runtime.kafka.topics import Topic, partition_of
from ...runtime.process.problems import Problem
from ..kafka_clients import close_producer, open_producer
from ..sharing.share import Share
from ..spool import Spool, Waiting
from .backlog import OLD_S, Parcel, pack
from .occupancy_line import OccupancyLine
from .preview import Preview
from .round_size import MOST_BYTES, RoundSize
from .stuck_partitions import Record, StuckPartitions

log = logging.getLogger(__name__)

_HEARTBEAT_S = 2.0
_SENDING_S = 10.0
"""A heartbeat names the beds that were sent within this."""
_LATE_S = 4.0
_STEP_REPORTED_S = 60.0
_SURELY_S = 2.0
_GATHER_S = 0.1
_BUSY_BEDS = 400
"""A ward this large lets chunks gather for all of `_GATHER_S`, and a smaller one for less."""
_QUIET_BEDS = 24
"""Up to this many, a round for each chunk costs little, so none waits for another."""
_COMMIT_S = 0.2
_RETRY_S = 0.5
_ROUND_MESSAGES = 500
_ROUND_S = 10.0
_BACKLOG_ROUNDS = 5
"""In a backlog it looks this many rounds ahead for chunks to join."""


class ChunkSender:
    """Sends in rounds, each of which gives a partition at most one batch.

    A batch arrives whole or fails whole, and what failed leads the next round. So a reader may see
    a chunk twice, but never sees one overtake another. The chunks of a partition that is stuck
    wait aside in the spool. Only a marker that comes by itself goes ahead of the queue.

    Each `acquired_at` is on the spool's steady clock until it goes out, and then on the host's.
    """

    def __init__(
        self, service: str, settings: Settings, spool: Spool, share: Share | None = None
    ) -> None:
        self.spool = spool
        self.doubles = 0
        """Chunks left out because another worker sent the same stretch."""
        self._share = share
        self._preview = Preview(spool)
        self.problems: dict[str, Problem] = {}
        self.ward_file = ""
        """These two go out with each heartbeat."""
        self.sent = 0
        self.lag_s = 0.0
        self.tried_at = time.monotonic()
        self.failure: str | None = "connecting to Kafka"
        self._service = service
        self._settings = settings
        self._producer: Any = None
        self._occupancy = OccupancyLine(settings, spool)
        self._sent_at: dict[str, float] = {}
        """When each bed last had a record, on the monotonic clock."""
        self._queued_at: dict[str, float] = {}
        """And when it last had ECG that keeps step with the clock put in the spool."""
        self._epoch = spool.clock.now().epoch
        """The clock's, for the whole of a round."""
        self._round_size = RoundSize()
        self._partitions: dict[Topic, list[TopicPartition]] = {}
        self._unanswered = {each.id for each in spool.oldest(_ROUND_MESSAGES, MOST_BYTES)}
        self._faults: dict[str, Waiting] = {}
        self._stuck = StuckPartitions(settings)
        self._waited_s = 0.0
        self._heartbeat_at = self._complained_at = -float("inf")
        self._filled = threading.Event()
        self._stop = threading.Event()
        jobs = {
            "sender": self._run,
            "spool": self._keep_committing,
            "stuck partitions": lambda: self._stuck.keep_trying(self._stop),
        }
        self._threads = [
            threading.Thread(target=job, name=name, daemon=True) for name, job in jobs.items()
        ]
        for thread in self._threads:
            thread.start()

    def send(self, envelope: Envelope, played_since: float | None = None) -> None:
        """Queue a bed's chunk. Its stream's admission is used if the bed has no other."""
        assert envelope.stream is not None
        chunk, is_marker = envelope.payload, False
        if isinstance(chunk, EcgChunk):
            is_marker = bool(chunk.markers) and not (chunk.ecg or chunk.channels)
            if chunk.ecg and (played_since is None or self._is_in_real_time(envelope)):
                self._queued_at[envelope.stream.bed] = time.monotonic()
        self.spool.put(encode(envelope), played_since, is_urgent=is_marker)
        if not self._filled.is_set():
            self._filled.set()

    def report(self, fault: Envelope, played_since: float | None = None) -> None:
        """Tell the alerts service of a bed's fault. Only the newest waits out an outage."""
        assert fault.stream is not None
        self._faults[fault.stream.bed] = Waiting(0, played_since, encode(fault))
        self._filled.set()

    def flush(self, timeout_s: float) -> bool:
        """Wait for the spool to empty, and say whether it did."""
        self.spool.commit()
        deadline = time.monotonic() + timeout_s
        while self.spool.bytes and time.monotonic() < deadline:
            time.sleep(0.02)
        return not self.spool.bytes

    def close(self) -> None:
        self._stop.set()
        self._filled.set()
        for thread in self._threads:
            thread.join(_ROUND_S)
        self.spool.close()

    def _keep_committing(self) -> None:
        while not self._stop.wait(_COMMIT_S):
            self.spool.commit()

    def _run(self) -> None:
        while not self._stop.is_set():
            self.tried_at = time.monotonic()
            self._filled.clear()
            try:
                more = self._send_round()
            except Exception as error:
                self._failed(error)
                self._disconnect()
                self._stop.wait(_RETRY_S)
                continue
            self.spool.note_heard()
            if self.failure is not None:
                log.info("publishing to Kafka", extra={"spooled_bytes": self.spool.bytes})
                self.failure = None
            if not more:
                self._filled.wait(self._occupancy.idle_look_in_s)
                if (beds := len(self._sent_at)) > _QUIET_BEDS:
                    self._stop.wait(_GATHER_S * min(1.0, beds / _BUSY_BEDS))
        self._disconnect()

    def _failed(self, error: Exception) -> None:
        self.failure = f"Kafka at {self._settings.kafka} is not taking ECG: {error}"
        if time.monotonic() - self._complained_at > 10 and not self._stop.is_set():
            self._complained_at = time.monotonic()
            surprise = not isinstance(error, KafkaError | OSError)
            log.warning(self.failure, exc_info=surprise, extra={"spooled_bytes": self.spool.bytes})

    def _connect(self) -> None:
        waited_s, self._waited_s = self._waited_s, 0.0
        settings = on_sound_brokers(self._settings, self._stop.is_set, waited_s)
        self._producer, is_missing = open_producer(settings), False
        for topic in (Topic.ECG, Topic.FINDINGS, Topic.OCCUPANCY):
            try:
                name = topic.on(self._settings)
                count = len(self._producer.partitions_for(name))
                self._partitions[topic] = [TopicPartition(name, at) for at in range(count)]
            except KafkaError:
                if is_missing := topic is Topic.OCCUPANCY and self._occupancy.occupants.has_looked:
                    continue
                advice = "run `emuwatch migrate`, and check that no ACL hides it"
                raise KafkaError(f"topic {name} is missing; {advice}") from None
        self._occupancy.connect(settings, is_missing=is_missing)
        self._round_size.start_small()
        if self._share is not None:
            self._share.doubt_afresh()

    def _disconnect(self) -> None:
        producer, self._producer = self._producer, None
        with contextlib.suppress(Exception):
            self._occupancy.close()
        if producer is not None:
            close_producer(producer)

    def _send_round(self) -> bool:
        """Say whether more is waiting."""
        if self._producer is None:
            self._connect()
        if self._stuck.release(time.monotonic()):
            self.spool.bring_back()
            self._preview.start_over()
        (now, epoch), preview, room = self.spool.clock.now(), self._preview, self._round_size.bytes
        if epoch != self._epoch:  # alerts must hear of a step before it meets the new times
            self._epoch, self._heartbeat_at = epoch, -float("inf")
        reach = _BACKLOG_ROUNDS if self.lag_s > OLD_S or preview.running else 1
        newest = preview.take(reach * _ROUND_MESSAGES, room, now)
        self.lag_s = preview.lag_s(now)
        held = preview.holds_backlog(self.lag_s, now)
        waiting = [] if held else self.spool.oldest(reach * _ROUND_MESSAGES, reach * room)
        waiting = self.spool.urgent() + waiting
        self._occupancy.catch_up(is_idle=not (waiting or newest))
        if (waiting or newest) and self._share is not None and not self._share.may_send():
            waiting = newest = []
            self._stop.wait(_GATHER_S)
        parcels = pack(self._originals(waiting), now, room, self._unanswered)
        if parcels:
            preview.pace(sum(parcel.signal_s for parcel in parcels), now)
        more = not held and sum(parcel.size for parcel in parcels) < self.spool.queued_bytes / 2
        copies = [self._record(Topic.ECG, each) for each in self._copies(newest, now)]
        self._deliver(parcels, copies + self._notices())
        preview.copied(newest)
        return more or (held and self.lag_s > OLD_S)

    def _deliver(self, parcels: list[Parcel], others: list[Record]) -> None:
        """Raise unless Kafka takes all but what is stuck. Parcels that it takes leave the spool."""
        self._unanswered.update(parcel.parts[-1].id for parcel in parcels)
        records = [self._record(Topic.ECG, parcel) for parcel in parcels] + others
        sent = [(record, record.send(self._producer)) for record in records]
        began_s = time.monotonic()
        try:
            self._await_answers()
        finally:
            took_s = time.monotonic() - began_s
            answered = zip(parcels, sent, strict=False)
            done = [
                part
                for each, (_, receipt) in answered
                if receipt.succeeded()
                for part in each.parts
            ]
            self.spool.remove(done)
            self._unanswered.difference_update(part.id for part in done)
            self.sent += len(done)
            self._stuck.note(sent, time.monotonic())
        if all(receipt.succeeded() for _, receipt in sent):
            self._round_size.note(sum(len(each.value) for each in records), took_s)
        for record, receipt in sent:
            if not receipt.succeeded() and record.partition not in self._stuck:
                self._waited_s = took_s
                receipt.get(timeout=1)

    def _originals(self, waiting: list[Waiting]) -> list[Parcel]:
        parcels = []
        for parcel in self._parcels(waiting):
            if self._is_held_back(parcel):
                self.spool.set_aside(parcel.parts)
            else:
                parcels.append(parcel)
        return parcels

    def _notices(self) -> list[Record]:
        """The beds' faults, and a heartbeat if one is due."""
        findings = self._partition(Topic.FINDINGS, "")
        if is_due := time.monotonic() - self._heartbeat_at >= _HEARTBEAT_S:
            self._heartbeat_at = time.monotonic()
        if findings in self._stuck:
            return []
        faults = [self._faults.pop(bed) for bed in list(self._faults)]
        records = [self._record(Topic.FINDINGS, each) for each in self._parcels(faults)]
        return [*records, Record(findings, None, self._heartbeat())] if is_due else records

    def _copies(self, newest: list[Waiting], now: float) -> list[Parcel]:
        parcels = [p for p in self._parcels(newest) if self._is_in_real_time(p.envelope)]
        parcels = [p for p in parcels if p.chunk is not None and not self._is_held_back(p)]
        copies = pack(parcels, now, float("inf"), ())
        for copy in copies:
            assert copy.envelope.stream is not None
            stream = replace(copy.envelope.stream, preview=True)
            copy.envelope = replace(copy.envelope, stream=stream)
        return copies

    def _await_answers(self) -> None:
        deadline = time.monotonic() + _ROUND_S
        while True:
            try:
                self._producer.flush(timeout=0.5)
                return
            except KafkaTimeoutError:
                if self._stop.is_set() or time.monotonic() > deadline:
                    raise

    def _parcels(self, waiting: list[Waiting]) -> list[Parcel]:
        """Each with its admission. What is not to be sent leaves the spool."""
        parcels, occupants = [], self._occupancy.occupants
        for message in waiting:
            try:
                envelope = decode(message.envelope)
            except UndecodableError as error:
                log.error("a damaged chunk in the spool is lost", extra={"reason": str(error)})
                self.spool.lose([message], "it held a damaged chunk")
                continue
            stream, since = envelope.stream, message.played_since
            assert stream is not None
            if since is None and self._is_double(stream.bed, envelope):
                self.spool.remove([message])
                self.doubles += 1
                continue
            if admission := occupants.admission(stream.bed, envelope.acquired_at, since):
                envelope = replace(envelope, stream=replace(stream, admission=admission))
            if message.id < 0 and isinstance(chunk := envelope.payload, EcgChunk):
                # Its empty chunk starts behind the backlog, so as to move no stage past that.
                start_s = chunk.start_s - self._preview.backlog_s(envelope.acquired_at)
                envelope = replace(envelope, payload=replace(chunk, start_s=start_s))
            parcels.append(Parcel(envelope, [message], len(message.envelope)))
        return parcels

    def _is_double(self, bed: str, envelope: Envelope) -> bool:
        """A marker is one only if the other worker was surely reading when it came."""
        if self._share is None or not isinstance(chunk := envelope.payload, EcgChunk):
            return False
        if chunk.ecg:
            lead_s = max(0.0, chunk.through_s - envelope.acquired_at)
            return self._share.is_covered(bed, chunk.start_s - lead_s, chunk.through_s - lead_s)
        edges_at = (envelope.acquired_at - _SURELY_S, envelope.acquired_at + _SURELY_S)
        return all(self._share.is_covered(bed, at, at) for at in edges_at)

    def _is_in_real_time(self, envelope: Envelope) -> bool:
        """A replay's epoch is by the host's clock as it then was, which may have stepped since."""
        return is_in_real_time(envelope) or is_in_real_time(self._dated(envelope))

    def _dated(self, envelope: Envelope) -> Envelope:
        if not self._epoch:
            return envelope
        return replace(envelope, acquired_at=envelope.acquired_at + self._epoch)

    def _is_held_back(self, parcel: Parcel) -> bool:
        return self._stuck.holds_back(self._partition(Topic.ECG, parcel.bed), parcel.bed)

    def _record(self, topic: Topic, parcel: Parcel) -> Record:
        bed, chunk = parcel.bed, parcel.chunk
        if chunk is None or chunk.ecg:  # another host may be stamping the ECG
            self._sent_at[bed] = time.monotonic()
        value = encode(self._dated(parcel.envelope))
        return Record(self._partition(topic, bed), bed.encode(), value)

    def _partition(self, topic: Topic, bed: str) -> TopicPartition:
        partitions = self._partitions[topic]
        return partitions[partition_of(bed.encode(), len(partitions))]

    def _heartbeat(self) -> bytes:
        now_s = time.monotonic()
        beds = sorted(bed for bed, at_s in self._sent_at.items() if now_s - at_s < _SENDING_S)
        problems = self.problems | self._stuck.problems(now_s)
        if problem := self._occupancy.problem:
            problems[f"topic {self._occupancy.topic}"] = problem
        if text := self.spool.problem:
            problems["spool"] = Problem(text, self.spool.severity)
        if self._share is not None and (problem := self._share.problem):
            problems["its claims"] = problem
        stepped_at, step_s = self.spool.clock.last_step
        if now_s - stepped_at < _STEP_REPORTED_S:
            problems[CLOCK] = Problem(
                f"it has jumped {abs(step_s):.0f} s {'ahead' if step_s > 0 else 'back'}. "
                "Alarms still work, but ECG that is stored while it is wrong has the wrong times"
            )
        queued_at = self._queued_at.copy() if self.lag_s > _LATE_S else {}
        late = (bed for bed, at_s in queued_at.items() if now_s - at_s < self.lag_s + _SENDING_S)
        heartbeat = Heartbeat(
            service=self._service,
            worker=f"{socket.gethostname()}-{os.getpid()}",
            at=self.spool.clock.now_s() + self._epoch,
            lag_s=self.lag_s,
            problems={part: each.text for part, each in problems.items()},
            severities={part: each.severity for part, each in problems.items()},
            beds=tuple(beds),
            ward_file=self.ward_file,
            late_beds=tuple(sorted(late)),
            stepped_s=self._epoch,
        )
        return encode(Envelope(heartbeat))
