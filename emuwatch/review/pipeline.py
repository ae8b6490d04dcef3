"""The live system's stages, joined directly instead of through a broker."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from emuwatch.alarms.stage import AlarmStage
from emuwatch.config.limits import ADULT, Limits
from emuwatch.detectors.stage import PredictorStage
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.envelope import Payload
from emuwatch.messages.signal import Beats, EcgChunk, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.stage import Stage


def run_pipeline(
    messages: Iterable[EcgChunk | Beats],
    stream: Stream,
    detectors: Sequence[str],
    *,
    models: Path | None = None,
    alarms: Stage | None = None,
    limits: Limits = ADULT,
    features_for: Sequence[str] = (),
    markers: bool = True,
) -> Iterator[Payload]:
    """Yield each input, and all that the stages say about it, through to the end of the stream.

    The input is either ECG or beats. `alarms` replaces the alarm stage that `limits` would give.
    `features_for` names more detectors, which the caller runs on the same features. Without
    `markers`, neither the button nor the EEG system raises an alarm or starts a watch.
    """
    features = FeatureStage([*detectors, *features_for])
    predictor = PredictorStage(
        detectors,
        stream,
        models,
        age_band=limits.seizure.age_band,
        sensitivity=limits.seizure.sensitivity,
    )
    alarms = alarms or AlarmStage(stream, limits)
    for beats in _as_beats(messages, shapes="cardioresp" in detectors):
        yield beats
        if isinstance(beats, EcgChunk):
            continue
        if isinstance(beats, Beats) and not markers:
            beats = replace(beats, markers=[])
        yield from alarms.process(beats)
        for row in features.process(beats):
            yield row
            for findings in predictor.process(row):
                yield findings
                yield from alarms.process(findings)


def _as_beats(messages: Iterable[EcgChunk | Beats], *, shapes: bool) -> Iterator[Payload]:
    """Each input, each chunk followed by the beats found in it, and then the end."""
    rpeak: Stage | None = None
    through_s = 0.0
    for message in messages:
        if isinstance(message, Beats) or message.ecg:
            through_s = message.through_s
        yield message
        if isinstance(message, EcgChunk):
            rpeak = rpeak or _rpeak_stage(shapes)
            for part in _cut_at_markers(message):
                yield from rpeak.process(part)
    yield from rpeak.process(StreamEnd(through_s)) if rpeak else [StreamEnd(through_s, "rpeak")]


def _cut_at_markers(chunk: EcgChunk) -> list[EcgChunk]:
    """A marker waits for no detector, so what they found before it must come first, as if live."""
    rate, count = chunk.sampling_frequency, len(chunk.ecg_mv)
    at = {math.floor((marker.known_s - chunk.start_s) * rate) for marker in chunk.markers}
    cuts = sorted(each for each in at if 0 < each < count)
    if not cuts:
        return [chunk]
    return [chunk.part(first, end) for first, end in pairwise([0, *cuts, count])]


def _rpeak_stage(shapes: bool) -> Stage:
    from emuwatch.ecg.stage import RPeakStage  # compiled code that R-R input has no need of

    return RPeakStage(shapes=shapes)
