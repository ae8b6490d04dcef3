"""A quick look at whether a signal shows a heart, and how large, whatever its unit.

It serves to choose a channel and to check a unit. Finding the beats is `emuwatch.ecg`'s job.
"""

import numpy as np
from numpy.typing import NDArray

from emuwatch.recordings.samples import Floats

LOOK_S = 10.0
PLAUSIBLE_MV = (0.02, 30.0)
"""Wide enough for any QRS complex, and narrow enough to leave out one that is 1,000 times off."""

_BAND_HZ = (5.0, 30.0)
_HALF_QRS_S = 0.08
_REFRACTORY_S = 0.18
_LEAST_PEAKINESS = 3.5
_LEAST_LIKENESS = 0.85
_LEAST_LEVELS = 6


def qrs_size(signal: Floats, rate: float) -> float | None:
    """Peak to peak, if a few seconds of signal show sharp waves of one shape at a heart's rate."""
    values = np.asarray(signal, float)
    known = np.isfinite(values)
    if len(values) < 2 * rate or known.mean() < 0.5 or not np.ptp(values[known]):
        return None
    values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    band = _band_passed(values, rate)
    half, height = round(_HALF_QRS_S * rate), np.abs(band)
    peaks = _peaks(height, rate)
    peaks = peaks[(peaks >= half) & (peaks < len(values) - half)]
    if len(peaks) < max(3, 0.35 * len(values) / rate):
        return None
    if np.median(height[peaks]) <= _LEAST_PEAKINESS * np.median(height):
        return None
    around = np.arange(-half, half + 1)
    nearby = peaks[:, None] + around
    raw = values[nearby]
    sizes = np.ptp(raw, axis=1)
    is_step = np.median(np.abs(raw[:, -1] - raw[:, 0]) / (sizes + 1e-300)) > 0.8
    if is_step or len(np.unique(raw)) < _LEAST_LEVELS:  # a test signal, or a flickering last bit
        return None
    for sign in (1, -1):  # an R and an S of one height take turns at being the peak
        centres = peaks + around[(sign * band[nearby]).argmax(axis=1)]
        waves = band[(centres[:, None] + around).clip(0, len(band) - 1)]
        usual = np.median(waves, axis=0)
        norms = np.linalg.norm(waves, axis=1) * np.linalg.norm(usual)
        if norms.all() and np.median(waves @ usual / norms) >= _LEAST_LIKENESS:
            return float(np.median(sizes))
    return None


def _band_passed(values: Floats, rate: float) -> Floats:
    mirrored = np.r_[values, values[::-1]]
    hertz = np.fft.rfftfreq(len(mirrored), 1 / rate)
    low, high = _BAND_HZ
    gain = (1 - 1 / (1 + (hertz / low) ** 4)) / (1 + (hertz / high) ** 10)
    return np.fft.irfft(np.fft.rfft(mirrored) * gain)[: len(values)]


def _peaks(height: Floats, rate: float) -> NDArray[np.intp]:
    """Those of over half the usual height, tallest first, none too close to a taller one."""
    step, apart = round(2 * rate), round(_REFRACTORY_S * rate)
    usual = np.median([height[at : at + step].max() for at in range(0, len(height), step)])
    left, found = height.copy(), []
    while left[at := int(left.argmax())] > usual / 2:
        found.append(at)
        left[max(0, at - apart) : at + apart] = 0
    return np.array(found, np.intp)
