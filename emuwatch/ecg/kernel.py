"""Template correlation, a frame at a time."""

from typing import Any

import numpy as np

from emuwatch.ecg.compiled import entry_point

FRAME = 25
SHAPE_POINTS = 16
STATE = np.dtype(
    [
        *[(name, "i8") for name in ("tick", "last", "missing")],
        *[(name, "f8") for name in ("slow", "fast", "held", "level", "belt", "low", "high")],
        ("primed", "i8"),
        ("template", "f8", 31),
        ("band", "f8", 512),
        ("seconds", "f8", (4, 3)),
    ]
)
EVENT = np.dtype(
    [
        ("tick", "i8"),
        ("known_tick", "i8"),
        ("fraction", "f8"),
        ("is_beat", "?"),
        ("label", "u1"),
        ("confidence", "f4"),
        ("respiration", "f4"),
        ("amplitude_mv", "f4"),
        ("muscle", "f4"),
        ("shape", "f4", SHAPE_POINTS),
    ]
)


def restart(state: Any, tick: int) -> None:
    state["tick"], state["primed"], state["band"] = tick, 0, 0


@entry_point
def advance(states: Any, ecg: Any, belt: Any, events: Any) -> int:
    s, count = states[0], 0
    for i in range(len(ecg)):
        x, now = ecg[i], s.tick
        second = s.seconds[now // 250 % 4]
        if now % 250 == 0:
            second[0] = second[1] = second[2] = 0
        if np.isnan(x):
            x, s.primed = s.held, 0
            second[0] += 1
        elif not s.primed:
            s.slow = s.fast = s.held = x
            s.primed = 1
        second[2] += abs(x - s.held)
        s.held = x
        s.fast += 0.4 * (x - s.fast)
        s.slow += 0.12 * (s.fast - s.slow)
        s.band[now % 512] = s.fast - s.slow
        second[1] = max(second[1], abs(s.fast - s.slow))
        if len(belt) and not np.isnan(belt[i]):
            s.belt += 0.05 * (belt[i] - s.belt)
        s.tick += 1
        at = now - 75
        height = abs(s.band[at % 512])
        if height > max(0.35 * s.level, 1e-9) and at - s.last > 55:
            top = mean = dot = power = norm = 0.0
            for k in range(-50, 76):
                top = max(top, abs(s.band[(at + k) % 512]))
                mean += abs(s.band[(at + k) % 512]) / 126
            for k in range(31):
                y = s.band[(at + k - 15) % 512]
                dot += y * s.template[k]
                power += y * y
                norm += s.template[k] ** 2
            match = dot / np.sqrt(power * norm + 1e-30)
            if height >= top and (match > 0.8 or height > 4 * mean):
                s.level += (0.1 if s.level else 1.0) * (
                    min(height, 2 * s.level or height) - s.level
                )
                for k in range(31):
                    s.template[k] += 0.1 * (s.band[(at + k - 15) % 512] - s.template[k])
                s.last = at
                e = events[count]
                e.is_beat, e.tick, e.known_tick, e.fraction, e.label = True, at, s.tick, 0.0, 0
                e.confidence = max(match, 0.6)
                e.respiration = s.belt if len(belt) else np.nan
                for k in range(SHAPE_POINTS):
                    e.shape[k] = s.band[(at + 2 * k - 15) % 512]
                count += 1
        if at % 250 == 249:
            done, e = s.seconds[at // 250 % 4], events[count]
            e.is_beat, e.tick, e.known_tick = False, at - 249, s.tick
            e.label = 4 if done[0] > 125 else 3 if done[2] == 0 else 0
            e.amplitude_mv, e.muscle = 1.5 * done[1], np.nan
            count += 1
    return count
