"""Beats with a chosen heart rate, and the two stages that follow them."""

import numpy as np

from emuwatch.detectors.stage import PredictorStage
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import FeatureRow, Findings
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.messages.stream import Stream

STREAM = Stream("bed", "admission")
_QRS = np.exp(-(np.linspace(-2, 2, 16) ** 2))


def rise(at_s, by_bpm=60, for_s=60, over_s=15):
    """A change of rate, as a function of time, that fades over half a minute."""
    corners = np.cumsum([at_s, over_s, for_s, 30])
    return lambda time_s: np.interp(time_s, corners, [0, by_bpm, by_bpm, 0])


def sinus_times(duration_s, *changes, rest_bpm=65, seed=0):
    grid_s = np.arange(0, duration_s, 0.1)
    random = np.random.default_rng(seed)
    bpm = rest_bpm + 2 * np.sin(2 * np.pi * 0.25 * grid_s) + 2 * np.sin(2 * np.pi * 0.09 * grid_s)
    bpm += np.interp(grid_s, np.arange(duration_s), random.normal(0, 1.5, duration_s))
    bpm += sum(change(grid_s) for change in changes)
    phase = np.cumsum(bpm) / 600
    return np.interp(np.arange(1, phase[-1]), phase, grid_s)


def beats_of(times_s, *, odd_seconds=None, shapes=False, belt=False, shift_s=0):
    """One message. `odd_seconds` maps a second to its quality, amplitude and muscle noise."""
    items, waiting = [], [float(time_s) for time_s in times_s[::-1]]
    end_s = int(times_s[-1]) + 1
    for start_s in range(end_s):
        known_s = shift_s + start_s + 1.0
        while waiting and waiting[-1] < start_s + 1:
            time_s = waiting.pop()
            breath = float(np.sin(2 * np.pi * 0.25 * time_s))
            shape = (_QRS * (1 + 0.1 * breath)).astype("<f4").tobytes() if shapes else b""
            items.append(
                Beat(shift_s + time_s, known_s, shape=shape, respiration=breath if belt else None)
            )
        quality = (odd_seconds or {}).get(start_s, (Quality.GOOD, 1.0, 0.01))
        items.append(Second(shift_s + start_s, known_s, *quality))
    return Beats(float(shift_s + end_s), items)


def features_of(beats, detectors):
    (features,) = FeatureStage(detectors).process(beats)
    return features


def rows_of(beats, detectors):
    return [item for item in features_of(beats, detectors).items if isinstance(item, FeatureRow)]


def findings_of(beats, detectors=("ictal",), stream=STREAM, models=None):
    (findings,) = PredictorStage(detectors, stream, models).process(features_of(beats, detectors))
    return findings


def raised(findings):
    return [detection for detection in findings.detections if detection.active]


def pieces(message, cuts_s):
    """The same items in several messages, cut at these signal times."""
    edges_s = [-np.inf, *sorted({cut for cut in cuts_s if cut < message.through_s})]
    return [
        type(message)(float(end), [item for item in message.items if start < item.known_s <= end])
        for start, end in zip(edges_s, [*edges_s[1:], message.through_s], strict=True)
    ]


def joined(messages):
    parts = [message for message in messages if isinstance(message, Findings)]
    return Findings(
        parts[-1].through_s,
        [score for part in parts for score in part.scores],
        [detection for part in parts for detection in part.detections],
        [calibration for part in parts for calibration in part.calibrations],
        [second for part in parts for second in part.convulsing],
        [known_s for part in parts for known_s in part.possible_s],
    )
