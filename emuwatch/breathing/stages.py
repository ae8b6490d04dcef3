"""The stage of each channel, run side by side on the chunks of one stream."""

import math
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from emuwatch.breathing.belt import Belt
from emuwatch.breathing.button import Button
from emuwatch.breathing.channel import ChannelStage, Found
from emuwatch.breathing.oximeter import Oximeter
from emuwatch.breathing.ripple import RippleFilter
from emuwatch.messages.channels import ChannelName, ChannelRun
from emuwatch.messages.signal import Beat, EcgChunk, Second

_OVERHANG_S = 60.0
"""A run that starts further than this after the ECG that it came with has been wrongly stamped."""
_BY_KNOWN = attrgetter("known_s")


class Stages(Struct, omit_defaults=True):
    """The table of stages: a field for each `ChannelName`, which is None until it has come."""

    belt: Belt | None = None
    spo2: Oximeter | None = None
    button: Button | None = None


_STAGE_OF: dict[str, type[ChannelStage]] = {
    name: kind.__args__[0] for name, kind in Stages.__annotations__.items()
}


class Channels(Struct):
    """Everything beside the ECG."""

    stages: Stages
    taken_s: dict[str, float] = {}
    """The time of each channel's latest sample."""
    ecg_s: float = -math.inf

    def take(self, chunk: EcgChunk, items: list[Beat | Second]) -> Found:
        """`items` are what the chunk's ECG gave. Their beats are given the belt's level."""
        found = Found([], list(chunk.markers))
        if not (chunk.ecg or chunk.channels):  # it may have gone ahead of a backlog
            return found
        if chunk.ecg and chunk.start_s > self.ecg_s + 1:
            for stage in self._running():
                stage.leap(self.ecg_s, chunk.start_s, found)
        now_s = through_s = chunk.through_s
        if chunk.ecg:
            self.ecg_s = max(self.ecg_s, through_s)
        for run in chunk.runs:
            if run.name not in _STAGE_OF:
                continue
            start_s = chunk.start_s + run.offset_s
            if not chunk.ecg:
                ahead_s = max(0.0, 1 / run.sampling_frequency - 1)  # a slow sample is held so far
                now_s = max(now_s, chunk.start_s + run.end_s - ahead_s)
                self._stage(run.name).leap(self.ecg_s, start_s, found)
            elif start_s > through_s + _OVERHANG_S:
                continue
            self._take_run(run, start_s, found)
        self._give_beats(items)
        for stage in self._running():
            stage.advance(max(now_s, self.ecg_s), self.ecg_s, found)
        return _in_order(found)

    def finish(self, items: list[Beat | Second]) -> Found:
        found = Found([], [])
        self._give_beats(items)
        for stage in self._running():
            stage.finish(found)
        return _in_order(found)

    def _running(self) -> list[ChannelStage]:
        return [getattr(self.stages, name) for name in _STAGE_OF if name in self.taken_s]

    def _stage(self, name: str) -> ChannelStage:
        stage: ChannelStage | None = getattr(self.stages, name)
        if stage is None:
            setattr(self.stages, name, stage := _STAGE_OF[name]())
        return stage

    def _take_run(self, run: ChannelRun, start_s: float, found: Found) -> None:
        rate, values = run.sampling_frequency, run.values
        if (seen := (self.taken_s.get(run.name, -math.inf) - start_s) * rate + 0.5) > 0:
            seen = math.ceil(min(seen, len(values)))
            start_s, values = start_s + seen / rate, values[seen:]
        if len(values):
            self.taken_s[run.name] = start_s + (len(values) - 1) / rate
            self._stage(run.name).take(start_s, rate, values, found)

    def _give_beats(self, items: list[Beat | Second]) -> None:
        if (belt := self.stages.belt) is not None:
            for at, item in enumerate(items):
                if isinstance(item, Beat):
                    items[at] = replace(item, respiration=belt.take_beat(item))


def _in_order(found: Found) -> Found:
    found.readings.sort(key=_BY_KNOWN)
    found.markers.sort(key=_BY_KNOWN)
    return found


def warm_up() -> None:
    """Make every stage run its compiled code."""
    runs = [ChannelRun.of(name, 25.0, [0.0] * 100) for name in ChannelName]
    chunk = EcgChunk.of(0.0, 250.0, [0.0] * 1000, channels=runs)
    Channels(Stages()).take(chunk, [Beat(1.0, 2.0)])
    RippleFilter().learn(2.0, 1.0)  # a belt does that only once it has found breaths
