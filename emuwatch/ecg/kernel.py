"""The compiled detector: ticks in, events out, with bounded work and memory for each."""

from collections.abc import Callable

import numpy as np

from emuwatch.ecg.beats.candidates import find_candidates
from emuwatch.ecg.beats.deciding import decide
from emuwatch.ecg.beats.templates import match_frame
from emuwatch.ecg.compiled import SOURCE_DIGEST, entry_point
from emuwatch.ecg.contact.calibration import follow_calibration
from emuwatch.ecg.contact.electrodes import mark_step
from emuwatch.ecg.contact.quality import report_seconds
from emuwatch.ecg.filtering.conditioning import condition_frame, sections
from emuwatch.ecg.filtering.pacemaker import blank_lone_spike
from emuwatch.ecg.filtering.resampling import TICKS_PER_S
from emuwatch.ecg.filtering.stimulator import remove_pulses
from emuwatch.ecg.layout import FRAME, STATE, WAVE_BACKLOG, WAVE_INPUTS, Array
from emuwatch.ecg.ventricular.judging import judge_frame
from emuwatch.ecg.ventricular.spectrum import keep_slow_waves
from emuwatch.ecg.ventricular.waves import describe_frame

_LEARNED: tuple[str, ...] = (
    "slots",
    "usual",
    "usual_bands",
    "usual_energy",
    "height",
    "level",
    "hum",
)
_LEARNED += ("resting", "resting_size", "resting_sharpness", "resting_interval", "detached")
_LEARNED += ("sinus_interval", "peak_width", "rest_mv")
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
    fresh["sections"] = sections(TICKS_PER_S)
    fresh["echo_ticks"] = fresh["edge_tick"] = fresh["calibrating_tick"] = tick - _LONG_AGO
    fresh["spike_tick"] = fresh["failing_tick"] = tick - _LONG_AGO
    fresh["spread"], fresh["surprises"], fresh["trust"] = 0.06, 0.1, 0.5
    state[:] = fresh


def expect_rate(state: Array, sampling_frequency: float) -> None:
    state["sections"] = sections(sampling_frequency)


def _compile(digest: str) -> Callable[..., int]:
    def advance(
        state: Array,
        scratches: Array,
        networks: Array,
        ecg_mv: Array,
        events: Array,
        trace: Array,
        wave_trace: Array,
    ) -> int:
        """Consume ticks, and return how many events that wrote.

        The traces, which take what each network saw, for training, may be empty.
        """
        _ = digest
        s, scratch, done = state[0], scratches[0], 0
        while done < len(ecg_mv):
            filled = (s.tick - s.start_tick) % FRAME
            count = min(FRAME - filled, len(ecg_mv) - done)
            ecg_from, ecg_to = ecg_mv[done:], s.waiting[filled:]
            for i in range(count):
                ecg_to[i] = ecg_from[i]
            done += count
            s.tick += count
            if filled + count == FRAME:
                remove_pulses(s, scratch)
                mark_step(s)
                condition_frame(s)
                blank_lone_spike(s)
                follow_calibration(s, scratch)
                keep_slow_waves(s)
                match_frame(s, scratch)
                decide(s, scratch, events, find_candidates(s, scratch, networks[0].beats, trace))
                describe_frame(s, scratch)
                if s.frames <= len(wave_trace):
                    for i in range(WAVE_INPUTS):
                        wave_trace[s.frames - 1, i] = s.wave_inputs[s.frames % WAVE_BACKLOG, i]
                judge_frame(s, scratch, networks[0].waves)
                report_seconds(s, scratch, events)
        return int(scratch.events)

    return entry_point(advance)


advance = _compile(SOURCE_DIGEST)
