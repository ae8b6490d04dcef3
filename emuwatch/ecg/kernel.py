"""The compiled detector: ticks in, events out, with bounded work and memory for each."""

from collections.abc import Callable

import numpy as np

from emuwatch.ecg import conditioning
from emuwatch.ecg.candidates import find_candidates
from emuwatch.ecg.compiled import SOURCE_DIGEST, entry_point
from emuwatch.ecg.conditioning import condition_frame
from emuwatch.ecg.deciding import decide
from emuwatch.ecg.layout import FRAME, STATE, Array
from emuwatch.ecg.quality import report_seconds
from emuwatch.ecg.resampling import TICKS_PER_S
from emuwatch.ecg.templates import match_frame

_LEARNED = ("slots", "usual", "usual_bands", "usual_energy", "height", "level")
_LONG_AGO = 60 * TICKS_PER_S


def restart(state: Array, second: int) -> None:
    """Begin again at a whole second, forgetting the signal but not the patient's beats."""
    fresh = np.zeros(1, STATE)
    for name in _LEARNED:
        fresh[name] = state[name]
    tick = second * TICKS_PER_S
    fresh["tick"], fresh["start_tick"], fresh["next_second"] = tick, tick, second
    fresh["first_present_tick"] = np.iinfo(np.int64).max // 2
    fresh["last_tick"] = fresh["last_reported_tick"] = tick - _LONG_AGO
    fresh["sections"] = conditioning.sections(TICKS_PER_S)
    fresh["echo_ticks"] = tick - _LONG_AGO
    fresh["spread"], fresh["surprises"], fresh["trust"] = 0.06, 0.1, 0.5
    state[:] = fresh


def expect_rate(state: Array, sampling_frequency: float) -> None:
    state["sections"] = conditioning.sections(sampling_frequency)


def _compile(digest: str) -> Callable[[Array, Array, Array, Array, Array, Array, Array], int]:
    def advance(
        state: Array,
        scratches: Array,
        network: Array,
        ecg_mv: Array,
        belt: Array,
        events: Array,
        trace: Array,
    ) -> int:
        """Consume ticks, and return how many events that wrote. `belt` and `trace` may be empty."""
        _ = digest
        s, scratch, done = state[0], scratches[0], 0
        while done < len(ecg_mv):
            filled = (s.tick - s.start_tick) % FRAME
            count = min(FRAME - filled, len(ecg_mv) - done)
            ecg_from, belt_from = ecg_mv[done:], belt[done:]
            ecg_to, belt_to = s.waiting[0, filled:], s.waiting[1, filled:]
            for i in range(count):
                ecg_to[i] = ecg_from[i]
                belt_to[i] = belt_from[i] if len(belt) else np.float32(np.nan)
            done += count
            s.tick += count
            if filled + count == FRAME:
                condition_frame(s)
                match_frame(s, scratch)
                decide(s, scratch, events, find_candidates(s, scratch, network[0], trace))
                report_seconds(s, scratch, events)
        return int(scratch.events)

    return entry_point(advance)


advance = _compile(SOURCE_DIGEST)
