"""R-peaks of a whole recording in one call."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emuwatch.ecg.detector import Detector, beat_times_s


def detect_beats(ecg_mv: ArrayLike, sampling_frequency: float) -> NDArray[np.float64]:
    """Return the R-peak times, in seconds from the first sample, of one ECG lead."""
    detector = Detector()
    found = detector.push(0.0, float(sampling_frequency), np.asarray(ecg_mv, np.float32), None)
    times = [beat_times_s(events[events["is_beat"]]) for events, _ in found + detector.flush()]
    return np.concatenate([np.empty(0), *times])
