"""What breathing and oxygen did, from a seizure's onset through the postictal minutes.

Only seconds in which the sensor was good count. As with the heart, a sensor that saw under half of
the time can show that something happened, but not that nothing did.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emuwatch.hrv.response import Array, pause_span
from emuwatch.messages.channels import Breath, ChannelName, Reading, Sensor

SHORTEST_APNOEA_S = 10
LOW_SPO2 = 90
_POSTICTAL_S = 900
_LONGEST_EVENT_S = 7200
_HELD_S = 5
_LEAST_SEEN = 0.5


class Breathing(NamedTuple):
    """What the stages made of a span of the belt and the oximeter, in order of time."""

    breaths_s: Array
    belt_s: Array
    """The start of each second in which the belt was good."""
    spo2_s: Array
    spo2: Array
    """The saturation in each of `spo2_s`."""

    @classmethod
    def of(cls, readings: Iterable[Reading | Breath]) -> Self:
        breaths_s, belt_s, spo2_s, spo2 = [], [], [], []
        for each in readings:
            if isinstance(each, Breath):
                breaths_s.append(each.time_s)
            elif each.sensor is Sensor.GOOD and each.channel == ChannelName.BELT:
                belt_s.append(each.start_s)
            elif each.value is not None and each.channel == ChannelName.SPO2:
                spo2_s.append(each.start_s)
                spo2.append(each.value)
        return cls(*(np.array(each, np.float64) for each in (breaths_s, belt_s, spo2_s, spo2)))


@dataclass(frozen=True)
class BreathingResponse:
    """None is a value that is not known, because its sensor saw too little or nothing."""

    lowest_spo2: int | None = None
    """In per cent, as the median of five seconds."""
    longest_apnoea_s: float | None = None
    """0 if the belt was watched, and no breath was as much as 10 s from the next."""
    spo2_seen: float = 0.0
    belt_seen: float = 0.0
    """The share of the time in which each was good. 0 is not watched."""


def measure_breathing(
    breathing: Breathing, onset_s: float, end_s: float, signal_until_s: float
) -> BreathingResponse:
    """The postictal minutes stop where the signal does, but last as long as a pause's at least."""
    last_s = min(end_s, onset_s + _LONGEST_EVENT_S) + _POSTICTAL_S
    last_s = min(last_s, max(signal_until_s, pause_span(onset_s, end_s)[1]))
    belt_seen, spo2_seen = (
        min(1.0, int(_inside(each, onset_s, last_s).sum()) / (last_s - onset_s))
        for each in (breathing.belt_s, breathing.spo2_s)
    )
    lowest = _lowest_spo2(breathing, onset_s, last_s)
    if spo2_seen < _LEAST_SEEN and lowest is not None and lowest >= LOW_SPO2:
        lowest = None
    longest_s = _longest_apnoea_s(breathing, onset_s, last_s)
    is_known = longest_s > 0 or belt_seen >= _LEAST_SEEN
    return BreathingResponse(
        lowest, longest_s if is_known else None, round(spo2_seen, 3), round(belt_seen, 3)
    )


def _inside(times_s: Array, from_s: float, to_s: float) -> np.ndarray:
    return (times_s >= from_s) & (times_s < to_s)


def _stretches(seconds_s: Array) -> list[slice]:
    """Each unbroken run of them."""
    edges = [0, *(np.flatnonzero(np.diff(seconds_s) > 1.5) + 1).tolist(), len(seconds_s)]
    return [slice(first, end) for first, end in pairwise(edges) if first < end]


def _lowest_spo2(breathing: Breathing, from_s: float, to_s: float) -> int | None:
    inside = _inside(breathing.spo2_s, from_s, to_s)
    spo2 = breathing.spo2[inside]
    lows = [
        np.median(sliding_window_view(spo2[stretch], _HELD_S), axis=1).min()
        for stretch in _stretches(breathing.spo2_s[inside])
        if stretch.stop - stretch.start >= _HELD_S
    ]
    return round(float(min(lows))) if lows else None


def _longest_apnoea_s(breathing: Breathing, from_s: float, to_s: float) -> float:
    """One that reaches into the span counts whole, up to where the belt was lost."""
    longest_s = 0.0
    for stretch in _stretches(breathing.belt_s):
        first_s, last_s = breathing.belt_s[stretch.start], breathing.belt_s[stretch.stop - 1] + 1
        breaths_s = breathing.breaths_s[_inside(breathing.breaths_s, first_s, last_s)]
        edges_s = np.concatenate(([first_s], breaths_s, [last_s]))
        reaches = (edges_s[1:] > from_s) & (edges_s[:-1] < to_s)
        longest_s = max(longest_s, float(np.diff(edges_s)[reaches].max(initial=0)))
    return round(longest_s, 1) if longest_s >= SHORTEST_APNOEA_S else 0.0
