"""Run the detector's kernel, and keep what its networks saw."""

import numpy as np

from emuwatch.ecg import kernel
from emuwatch.ecg.layout import EVENT, FRAME, SCRATCH, TRACE, WAVE_INPUTS, Array
from training.beat_records import Signal


def traced(state: Array, ecg_mv: Signal, networks: Array) -> tuple[Array, Array, Array]:
    """The events, candidates and frames of a signal at 250 Hz. `state` may hold templates."""
    kernel.restart(state, 0)
    scratch = np.zeros(1, SCRATCH)
    events, candidates = np.zeros(len(ecg_mv) // 16, EVENT), np.empty(len(ecg_mv) // 8, TRACE)
    frames = np.empty((len(ecg_mv) // FRAME, WAVE_INPUTS), np.float32)
    ticks = ecg_mv.astype(np.float32)
    count = kernel.advance(state, scratch, networks, ticks, events, candidates, frames)
    return events[:count], candidates[: scratch["traced"][0]], frames
