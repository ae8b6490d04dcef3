"""What real stays do to a seizure detector, made from the recordings at hand."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from emuwatch.messages.signal import Beat, Beats

CLIMB_AT_S, CLIMB_FOR_S, EXCERPT_S = 2400, 150, 2700
"""By then the limits are learnt."""
CLIMBS = {
    "Over 20 s, held for 30 s": ([0, 20, 50, 80], [0, 50, 50, 0], 0),
    "With a step of 25 bpm": ([0, 15, 16, 30, 60, 90], [0, 15, 40, 50, 50, 0], 0),
    "Over 90 s, held for 30 s": ([0, 90, 120, 150], [0, 50, 50, 0], 0),
    "From a rest 30 bpm faster": ([0, 20, 50, 80], [0, 50, 50, 0], 30),
}
"""Each is of 50 bpm: its corners in seconds and in bpm, and what is added throughout."""


def spoilt(
    messages: Iterable[Beats], during: Callable[[float], bool], share: float, seed: int
) -> Iterator[Beats]:
    """Of that share of the beats, half are missed and half follow a false one."""
    random, last_s = np.random.default_rng(seed), 0.0
    for message in messages:
        items = []
        for item in message.items:
            if isinstance(item, Beat):
                interval_s, last_s = min(item.time_s - last_s, 1.5), item.time_s
                if during(item.time_s) and (draw := random.random()) < share:
                    if draw < share / 2:
                        continue
                    false_s = item.time_s - interval_s * random.uniform(0.3, 0.7)
                    items.append(Beat(false_s, item.known_s))
            items.append(item)
        yield Beats(message.through_s, items)


def with_climb(times_s: Sequence[float], name: str) -> np.ndarray:
    """A person's own intervals, each shortened by what the climb adds to the rate."""
    corners_s, corners_bpm, throughout_bpm = CLIMBS[name]
    climbed_s = [0.5]
    for interval_s in np.diff(times_s).tolist():
        since_s, added_bpm = climbed_s[-1] - CLIMB_AT_S, throughout_bpm
        if since_s > 0:
            added_bpm += np.interp(since_s, corners_s, corners_bpm)
        climbed_s.append(climbed_s[-1] + 60 / (60 / interval_s + added_bpm))
        if climbed_s[-1] > EXCERPT_S:
            break
    return np.array(climbed_s)
