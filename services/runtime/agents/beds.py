"""A handler that keeps a stage for each admission, and keeps one bed's fault from the others."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec import Struct
from msgspec.structs import replace

from emuwatch.messages.analysis import Features, Handover
from emuwatch.messages.channels import Breath, Reading
from emuwatch.messages.commands import Command
from emuwatch.messages.envelope import Envelope, Payload, UndecodableError
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Second, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.saved_state import pack, unpack
from emuwatch.signal_clock import is_back_from_the_future
from emuwatch.stage import Stage

from ..kafka.outbox import Outbox
from ..kafka.topics import Topic
from ..process import metrics
from .gaps import Gap, comes_too_late
from .link import Link
from .overload import Overload

log = logging.getLogger(__name__)

_VERSION = 1
_KEPT_FOR_A_BED = 2
"""The admission before the current one may still have late data, or a calibration to hand over."""
_FAULTS_BEFORE_FORGETTING = 3
_FAULT_REPEAT_S = 2.0
_REST_S = 2.0
_OVERTAKEN_S = 10.0
_SHED_REPORTED_S = 15.0
_HELD_BACK_S = 30.0
"""Longer than any stage holds back what it finds, and than a takeover lasts."""

NewStage = Callable[[Stream], Stage]
Route = Callable[[Outbox, Envelope], None]


@dataclass
class _Slot:
    stream: Stream
    stage: Stage | None = None
    made_for: tuple[str, float] | None = None
    """The version of the ward file, and the stream's epoch, by which the stage was made."""
    saved: bytes | None = None
    changed: bool = False
    ended: bool = False
    furthest_s: float = -math.inf
    faults: int = 0
    """In a row."""
    reported_at: float = -_FAULT_REPEAT_S
    preview: "_Slot | None" = None
    """A copy of the stage that has gone ahead to the present. It is never saved."""
    gaps: list[Gap] = field(default_factory=list)


class _SavedSlot(Struct, array_like=True):
    stream: Stream
    stage: bytes | None
    ended: bool
    furthest_s: float
    gaps: list[Gap] = []


def _without_future(slot: _Slot, chunk: EcgChunk) -> EcgChunk:
    """A chunk with no ECG moves no clock here, so nothing would undo a wrong stamp on it."""
    now = time.time()
    starts_s = (chunk.start_s + run.offset_s for run in chunk.channels)
    start_s = max(starts_s, default=chunk.start_s)
    if is_back_from_the_future(slot.stream, start_s, slot.furthest_s, now):
        log.warning("channels from the future are passed over", extra={"bed": slot.stream.bed})
        return replace(chunk, start_s=now - slot.stream.epoch, channels=())
    return chunk


def _later(chunk: EcgChunk, by_s: float) -> EcgChunk:
    markers = (replace(m, time_s=m.time_s + by_s, known_s=m.known_s + by_s) for m in chunk.markers)
    return replace(chunk, start_s=chunk.start_s + by_s, markers=tuple(markers))


def _since(result: Payload, from_s: float) -> Payload:
    """What a stage held back from before a gap would be dated by an epoch that is not its own."""

    def is_new(item: Beat | Second | Breath | Reading) -> bool:
        return (item.time_s if isinstance(item, Beat | Breath) else item.start_s) >= from_s

    if not isinstance(result, Beats):
        return result
    items, readings = list(filter(is_new, result.items)), list(filter(is_new, result.readings))
    return replace(result, items=items, readings=readings)


class Beds:
    """When `version` changes, each stage is made anew and carries on from where the old one was."""

    def __init__(
        self, link: Link, new_stage: NewStage, route: Route, version: Callable[[], str] = str
    ) -> None:
        self._version = version
        self._link = link
        self._new_stage = new_stage
        self._route = route
        self._slots: dict[str, dict[tuple[str, float], _Slot]] = {}
        self._overload = Overload()

    def handle(self, envelope: Envelope) -> None:
        if (stream := envelope.stream) is None:
            raise UndecodableError(f"{type(envelope.payload).__name__} names no bed")
        if stream.origin is Origin.LIVE and self._has_another_epoch(stream):
            envelope = self._across_a_step(envelope, stream)
            stream = envelope.stream or stream
        slot = self._slot(stream)
        if slot.ended:
            return
        if isinstance(envelope.payload, Command | Handover):
            envelope = replace(envelope, stream=slot.stream)
            self._tell_preview(slot, envelope.payload)
        elif stream.preview:
            slot = self._preview(slot, stream)
        has_stepped = slot.made_for is not None and slot.made_for[1] != stream.epoch
        if isinstance(envelope.payload, EcgChunk) and not envelope.payload.ecg:
            envelope = replace(envelope, payload=_without_future(slot, envelope.payload))
        elif isinstance(envelope.payload, EcgChunk | Beats | Features):
            self._follow_clock(slot, envelope.payload)
        try:
            if isinstance(envelope.payload, Beats):
                self._shed_if_behind(slot, envelope, envelope.payload.through_s)
            results = self._stage(slot).process(envelope.payload)
        except Exception as error:
            self._fail(slot, error)
            if isinstance(envelope.payload, StreamEnd):
                self._send(envelope, StreamEnd(envelope.payload.through_s, self._link.service))
            raise
        slot.changed, slot.faults = True, 0
        if has_stepped and isinstance(envelope.payload, EcgChunk):
            results = [_since(each, envelope.payload.start_s - _HELD_BACK_S) for each in results]
        for result in results:
            self._send(envelope, result)
        if isinstance(envelope.payload, StreamEnd):
            slot.stage, slot.saved = None, None
            slot.ended = stream.origin is not Origin.LIVE  # a patient's signal may always go on

    def _has_another_epoch(self, stream: Stream) -> bool:
        keys = self._slots.get(stream.bed, ())
        return any(each == stream.admission and epoch != stream.epoch for each, epoch in keys)

    def _across_a_step(self, envelope: Envelope, stream: Stream) -> Envelope:
        """A step of its host's clock changes a live stream's epoch, and its stage carries on."""
        slots, message = self._slots[stream.bed], envelope.payload
        theirs = [
            slot
            for slot in slots.values()
            if slot.stream.admission == stream.admission and slot.stream.origin is Origin.LIVE
        ]
        if theirs and isinstance(message, EcgChunk) and not message.ecg:
            ecg = theirs[-1]
            by_s = stream.epoch - ecg.stream.epoch
            if abs(message.start_s + by_s - ecg.furthest_s) < abs(message.start_s - ecg.furthest_s):
                message = _later(message, by_s)
            stream = replace(ecg.stream, preview=stream.preview)
            return replace(envelope, payload=message, stream=stream)
        at_s, own = getattr(message, "through_s", math.inf), (stream.admission, stream.epoch)
        before = [slot for slot in theirs if slot.furthest_s < at_s]
        if before and (own not in slots or slots[own].furthest_s < at_s):
            slot = max(before, key=lambda each: each.furthest_s)
            del slots[stream.admission, slot.stream.epoch]
            slot.stream, slots[own] = replace(stream, preview=False), slot
        return envelope

    def _report_if_too_late(self, slot: _Slot, chunk: EcgChunk) -> None:
        """What is lost behind a preview is for alerts to report, which does so at once."""
        furthest_s = max(slot.furthest_s, (slot.preview or slot).furthest_s)
        if comes_too_late(chunk, furthest_s, slot.gaps):
            problem = "it came too late and will NOT be analysed; events in it may have been missed"
            self._link.report_for_a_while("ECG from an outage", problem, bed=slot.stream.bed)

    def _follow_clock(self, slot: _Slot, message: EcgChunk | Beats | Features) -> None:
        stream, through_s = slot.stream, message.through_s
        if is_back_from_the_future(stream, slot.furthest_s, through_s, time.time()):
            log.warning("signal time went back: starting afresh", extra={"bed": stream.bed})
            slot.stage, slot.saved, slot.furthest_s = None, None, through_s
            slot.gaps = [gap for gap in slot.gaps if gap.until_s < through_s]
        elif isinstance(message, EcgChunk) and stream.origin is Origin.LIVE and not stream.preview:
            self._report_if_too_late(slot, message)
        slot.furthest_s = max(slot.furthest_s, through_s)
        if slot.preview is not None and slot.furthest_s > slot.preview.furthest_s + _OVERTAKEN_S:
            slot.preview = None

    def _preview(self, slot: _Slot, stream: Stream) -> _Slot:
        """It starts with what the stage has learnt of the patient."""
        if slot.preview is None:
            self._save(slot)
            slot.preview = _Slot(stream, saved=slot.saved)
        slot.preview.stream = stream
        return slot.preview

    def _tell_preview(self, slot: _Slot, order: Payload) -> None:
        """It obeys too, but only the stage that is saved answers."""
        if (preview := slot.preview) is not None:
            try:
                self._stage(preview).process(order)
            except Exception as error:
                log.exception("a preview could not obey", extra={"bed": slot.stream.bed})
                self._fail(preview, error)

    def _shed_if_behind(self, slot: _Slot, envelope: Envelope, through_s: float) -> None:
        """The advisory features are most of the arithmetic, and no page depends on them."""
        if not self._overload.note(envelope, time.time(), previewed=slot.preview is not None):
            return
        if rest := getattr(self._stage(slot), "rest_advisory", None):
            rest(through_s + _REST_S)
            metrics.SHED.inc()
            problem = "they are LEFT OUT until the ward has caught up; pages still work"
            self._link.report_for_a_while("the advisory detectors", problem, _SHED_REPORTED_S)

    def _send(self, cause: Envelope, result: Payload) -> None:
        envelope = Envelope(result, cause.stream, cause.acquired_at)
        if isinstance(result, Fault):
            self._link.outbox.send(Topic.FINDINGS, envelope)
        else:
            self._route(self._link.outbox, envelope)

    def _slot(self, stream: Stream) -> _Slot:
        """A replay that starts again has a new epoch, and so a new stage."""
        slots = self._slots.setdefault(stream.bed, {})
        key = (stream.admission, stream.epoch)
        slot = slots[key] = (
            slots.pop(key) if key in slots else _Slot(replace(stream, preview=False))
        )
        while len(slots) > _KEPT_FOR_A_BED:
            del slots[next(iter(slots))]
        return slot

    def _stage(self, slot: _Slot) -> Stage:
        if (made_for := (self._version(), slot.stream.epoch)) != slot.made_for:
            self._save(slot)
            slot.stage, slot.made_for = None, made_for
        if slot.stage is None:
            slot.stage = self._new_stage(slot.stream)
            if slot.saved is not None:
                try:
                    slot.stage.restore(slot.saved)
                except Exception as error:
                    log.exception("saved state is lost", extra={"bed": slot.stream.bed})
                    self._report(slot, error)
                    slot.stage, slot.saved = self._new_stage(slot.stream), None
        return slot.stage

    def _fail(self, slot: _Slot, error: Exception) -> None:
        """The stage may be half updated. Go back to its last checkpoint, or at last to nothing."""
        slot.stage = None
        slot.faults += 1
        if slot.faults >= _FAULTS_BEFORE_FORGETTING:
            slot.saved = None
        self._report(slot, error)

    def _report(self, slot: _Slot, error: Exception) -> None:
        metrics.FAULTS.inc()
        if time.monotonic() - slot.reported_at >= _FAULT_REPEAT_S:
            slot.reported_at = time.monotonic()
            fault = Fault(self._link.service, f"{type(error).__name__}: {error}"[:300])
            self._link.outbox.send(Topic.FINDINGS, Envelope(fault, slot.stream, time.time()))

    def save(self) -> bytes:
        slots = [slot for bed in self._slots.values() for slot in bed.values()]
        for slot in slots:
            self._save(slot)
        # Only rpeak has gaps. The others write four fields, which is all that 0.1.0 can read.
        saved = [(s.stream, s.saved, s.ended, s.furthest_s, s.gaps) for s in slots]
        return pack(_VERSION, [each if each[-1] else each[:-1] for each in saved])

    def _save(self, slot: _Slot) -> None:
        if slot.stage is not None and slot.changed:
            try:
                slot.saved, slot.changed = slot.stage.save(), False
            except Exception as error:
                log.exception("a stage could not be saved", extra={"bed": slot.stream.bed})
                self._report(slot, error)

    def restore(self, saved: bytes) -> None:
        for found in unpack(saved, _VERSION, list[_SavedSlot]):
            slot = self._slot(found.stream)
            slot.saved, slot.ended = found.stage, found.ended
            slot.furthest_s, slot.gaps = found.furthest_s, found.gaps

    def close(self) -> None:
        self._slots.clear()
