"""What a simulated patient's belt and oximeter give."""

from collections.abc import Sequence

import numpy as np

from emuwatch.recordings.simulated_rhythm import Array, SimulatedEvent

_RIPPLE = 0.04
"""What each heartbeat leaves on the belt, beside a breath of about 2."""
_SHAKING = 5.0
_LOOSE = 8.0
_CIRCULATION_S = 15.0
"""A finger's saturation starts to fall this long after the last breath."""
_FALL_PER_S = 0.45
_DEEPEST_FALL = 45.0
_DESATURATED = 75.0


def belt(
    time_s: Array, breathing: Array, since_beat_s: Array, events: Sequence[SimulatedEvent]
) -> Array:
    """A convulsion shakes it, and when it comes loose it sits on the amplifier's rail."""
    values = breathing + _RIPPLE * np.sin(np.pi * np.minimum(since_beat_s / 0.4, 1.0))
    for event in events:
        if event.kind == "convulsion":
            jerks = np.sin(2 * np.pi * 2.7 * time_s) + 0.6 * np.sin(2 * np.pi * 0.83 * time_s)
            values += _SHAKING * event.strength(time_s, 4.0, 0.5) * jerks
    for event in events:
        if event.kind == "loose_belt":
            values[event.covers(time_s)] = _LOOSE
    return np.asarray(values)


def saturation(time_s: Array, seed: int, events: Sequence[SimulatedEvent]) -> Array:
    """In whole percent. A probe that is off gives 0."""
    usual = 97 + 0.7 * np.sin(0.04 * time_s + seed)
    fall = np.zeros(len(time_s))
    for event in events:
        if event.kind == "apnoea":
            depth = min(_FALL_PER_S * event.duration_s, _DEEPEST_FALL)
            late_s = time_s - _CIRCULATION_S
            fall = np.maximum(fall, depth * event.strength(late_s, depth / _FALL_PER_S, 6.0))
        elif event.kind == "desaturation":
            fall = np.maximum(fall, (usual - _DESATURATED) * event.strength(time_s, 10.0, 4.0))
    values = np.round(usual - fall)
    for event in events:
        if event.kind == "probe_off":
            values[event.covers(time_s)] = 0.0
    return np.asarray(values)
