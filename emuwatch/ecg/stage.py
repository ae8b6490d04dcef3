"""The rpeak stage: chunks in; beats, signal quality, readings and markers out."""

import math
import struct
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec import Struct

from emuwatch import saved_state
from emuwatch.breathing.stages import Channels, Stages
from emuwatch.breathing.stages import warm_up as warm_up_channels
from emuwatch.ecg.detector import BeatDetector, Found
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.layout import EVENT, STATE
from emuwatch.errors import InputError
from emuwatch.messages.channels import Breath, Marker, Reading
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beat, BeatKind, Beats, EcgChunk, Quality, Second, StreamEnd

_STATE_VERSION = 3
_STATE_BYTES = {1: 22_216, 2: 34_360, 3: STATE.itemsize}
_KINDS = tuple(BeatKind)
_QUALITIES = tuple(Quality)
_EVENT = struct.Struct(f"qqd?Bfff{EVENT['shape'].itemsize}sffif?0q")
"""`EVENT`, with its shape as bytes, which is how a beat carries it. numpy unpacks it far slower."""


class _Saved(Struct):
    detector: BeatDetector
    reported_s: float = -math.inf
    checksum: int = 0
    """Compiled code checks no bounds, so it must never be given damaged state."""
    channels: Channels | None = None
    """None for as long as the stream has had only ECG."""


def _padded(older: int, saved: dict[str, Any]) -> dict[str, Any]:
    """Each format added fields at the end of the kernel's state. Damage must stay detectable."""
    memory = saved["detector"]["memory"]
    padding = bytes(_STATE_BYTES[older + 1] - _STATE_BYTES[older])
    saved["detector"]["memory"] = memory + padding
    saved["checksum"] = zlib.crc32(padding, saved["checksum"])
    return saved


class RPeakStage:
    """Finds the beats of one admission. With `shapes=False` they carry no QRS shape."""

    def __init__(self, method: str = "default", shapes: bool = True) -> None:
        if method != "default":
            raise InputError(f"R-peak method {method!r} cannot run on a stream; use 'default'")
        self._shapes = shapes
        self._state = _Saved(BeatDetector())

    def process(self, message: Payload) -> Sequence[Payload]:
        state = self._state
        if isinstance(message, EcgChunk):
            if state.channels is None and (message.channels or message.belt or message.markers):
                state.channels = Channels(Stages())
            rate = message.sampling_frequency
            items = self._items(state.detector.push(message.start_s, rate, message.ecg_mv))
            if state.channels is None:
                return self._report(message.start_s, items, [], [])
            return self._report(message.start_s, items, *state.channels.take(message, items))
        if isinstance(message, StreamEnd):
            items = self._items(state.detector.flush())
            beside = state.channels.finish(items) if state.channels else ([], [])
            last = self._report(message.through_s, items, *beside)
            return [*last, StreamEnd(message.through_s, stage="rpeak")]
        return []

    def save(self) -> bytes:
        self._state.checksum = zlib.crc32(self._state.detector.memory)
        return saved_state.pack(_STATE_VERSION, self._state)

    def restore(self, saved: bytes) -> None:
        steps = {older: partial(_padded, older) for older in range(1, _STATE_VERSION)}
        state = saved_state.unpack(saved, _STATE_VERSION, _Saved, steps)
        memory = state.detector.memory
        if len(memory) != STATE.itemsize or zlib.crc32(memory) != state.checksum:
            raise saved_state.SavedStateError("the beat detector's saved state is damaged")
        self._state = state

    def _report(
        self,
        at_s: float,
        items: list[Beat | Second],
        readings: list[Reading | Breath],
        markers: list[Marker],
    ) -> list[Payload]:
        """`at_s` stands in for the ECG's time if there has been no ECG yet."""
        if not (items or readings or markers):
            return []
        state = self._state
        through_s = state.detector.through_s
        if through_s is None:
            through_s = at_s if state.reported_s == -math.inf else state.reported_s
        if items:
            through_s = max(through_s, items[-1].known_s)
        # A message for which no ECG was consumed must not look like a repeat of the last.
        state.reported_s = max(through_s, math.nextafter(state.reported_s, math.inf))
        return [Beats(state.reported_s, items, readings, markers)]

    def _items(self, found: list[Found]) -> list[Beat | Second]:
        return [item for batch in found for item in self._unpack(batch)]

    def _unpack(self, found: Found) -> list[Beat | Second]:
        """A measure that is not finite is None: only then is it not 0 when taken from itself."""
        items: list[Beat | Second] = []
        events, shapes = _EVENT.iter_unpack(found.events.view(np.uint8).data), self._shapes
        for event, known_s in zip(events, found.known_s.tolist(), strict=True):
            if event[3]:
                tick, _, fraction, _, label, confidence, _, _, shape = event[:9]
                time_s, shape = (tick + fraction) / TICKS_PER_S, shape if shapes else b""
                items.append(Beat(time_s, known_s, confidence, _KINDS[label], shape))
            else:
                tick, _, _, _, label, _, size_mv, muscle, _, wide, vf, run, bpm, off = event
                size_mv = None if size_mv - size_mv else size_mv
                muscle = None if muscle - muscle else muscle
                start_s, quality = tick // TICKS_PER_S, _QUALITIES[label]
                items.append(
                    Second(start_s, known_s, quality, size_mv, muscle, wide, vf, run, bpm, off)
                )
        return items


def warm_up() -> None:
    """Compile the stages, or load them from the cache, so that no live bed waits for that."""
    stage = RPeakStage()
    stage.process(EcgChunk.of(0.0, TICKS_PER_S, np.zeros(TICKS_PER_S)))
    stage.process(StreamEnd(1.0))
    warm_up_channels()
