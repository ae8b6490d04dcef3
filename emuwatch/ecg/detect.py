"""R-peaks of a whole recording in one call."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emuwatch.ecg.detector import BeatDetector, Found, beat_times_s
from emuwatch.errors import InputError
from emuwatch.messages.signal import MAX_SAMPLING_FREQUENCY, MIN_SAMPLING_FREQUENCY

METHODS = ("default", "kolodziej", "maxima")
_BLOCK = 1 << 16
"""Samples at a time: few enough to stay in the processor's cache."""


def detect_beats(
    ecg_mv: ArrayLike, sampling_frequency: float, *, method: str = "default"
) -> NDArray[np.float64]:
    """Return the R-peak times of one ECG lead, in seconds from its first sample.

    The sampling frequency may be from 100 to 2048 Hz. NaN, infinite and masked samples are missing.
    The default method is the streaming detector, and gives the beats that a live bed would. The
    others are offline, and are there for comparison: `"kolodziej"` is template correlation as
    Kołodziej et al. published it, and `"maxima"` is the direct method that they compared it with.
    """
    if method not in METHODS:
        raise InputError(f"unknown R-peak method {method!r}; choose from {', '.join(METHODS)}")
    samples, rate = _one_lead(ecg_mv), _rate(sampling_frequency)
    if method != "default":
        from emuwatch.ecg.beats import kolodziej  # SciPy is slow to import, and no bed needs it

        find = kolodziej.by_correlation if method == "kolodziej" else kolodziej.by_maxima
        return find(samples.astype(float), rate) / rate
    detector, times_s = BeatDetector(), []
    for first in range(0, len(samples), _BLOCK):
        with np.errstate(over="ignore"):
            block = samples[first : first + _BLOCK].astype(np.float32)
        times_s += _beats_s(detector.push(first / rate, rate, block))
    return np.concatenate([np.empty(0), *times_s, *_beats_s(detector.flush())])


def _beats_s(found: list[Found]) -> list[NDArray[np.float64]]:
    return [beat_times_s(events)[events["is_beat"]] for events, _ in found]


def _one_lead(ecg_mv: ArrayLike) -> NDArray[np.floating]:
    try:
        samples = np.asanyarray(ecg_mv)
        if samples.dtype.kind not in "fiuO":
            raise TypeError(f"they are {samples.dtype}")
        samples = samples if samples.dtype.kind == "f" else samples.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"ECG samples must be real numbers: {error}") from None
    if samples.ndim == 0 or sum(length > 1 for length in samples.shape) > 1:
        raise InputError(f"the ECG must be one lead, not an array of shape {samples.shape}")
    return np.asarray(np.ma.filled(samples, np.nan)).reshape(-1)


def _rate(sampling_frequency: float) -> float:
    try:
        if MIN_SAMPLING_FREQUENCY <= float(sampling_frequency) <= MAX_SAMPLING_FREQUENCY:
            return float(sampling_frequency)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"the sampling frequency must be from {MIN_SAMPLING_FREQUENCY:g} to "
        f"{MAX_SAMPLING_FREQUENCY:g} Hz, not {sampling_frequency}"
    )
