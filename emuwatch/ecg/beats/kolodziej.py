"""R-peaks as in Kołodziej et al., Australas Phys Eng Sci Med 40:555, 2017.

Both methods are offline, take the first 30 s to be clean, and find no rate above 187 bpm. The
correlation method divides each window by its own maximum, so it invents beats in asystole. They
are here to be compared with, and never watch a bed.

Deviations, and choices where the paper is silent:

- Its lengths are samples at 250 Hz. Here they are the same durations at any rate.
- It gives no filter order or direction. These are of order 2, run forwards and backwards.
- The 80 Hz edge comes down to 45% of the sampling frequency if that is lower, and the 48-52 Hz
  stop band is left out if it reaches the Nyquist frequency.
- The first 30 s are normalised on their own to find the template's beats, so that later noise
  cannot push those under the threshold.
- Peaks from overlapping windows that are under 0.32 s apart are duplicates, and the higher stays.
- It describes direct maxima only as the way the template's beats are found. `by_maxima` applies
  that rule to the whole signal.
- Missing samples are filled by linear interpolation.
"""

import numpy as np
import scipy.signal
from numpy.typing import NDArray

Signal = NDArray[np.float64]
Peaks = NDArray[np.intp]

_CLEAN_S = 30
_MAXIMUM_SD = 2.5
_APART_S = 0.32
_BEFORE_S, _AFTER_S = 0.28, 0.40
_WINDOW_S, _OVERLAP_S = 2.0, 0.6
_PEAK_SHARE = 0.7
_NONE = np.empty(0, np.intp)


def by_maxima(ecg_mv: Signal, sampling_frequency: float) -> Peaks:
    """The samples at which the normalised ECG has a maximum over 2.5."""
    return _peaks(_normalised(ecg_mv, sampling_frequency), _MAXIMUM_SD, sampling_frequency)


def by_correlation(ecg_mv: Signal, sampling_frequency: float) -> Peaks:
    """The samples at which the ECG correlates best with its own mean beat."""
    ecg = _normalised(ecg_mv, sampling_frequency)
    before, after = round(_BEFORE_S * sampling_frequency), round(_AFTER_S * sampling_frequency)
    clean = ecg[: round(_CLEAN_S * sampling_frequency)]
    maxima = by_maxima(ecg_mv[: len(clean)], sampling_frequency)
    beats = [
        clean[at - before : at + after + 1] for at in maxima if before <= at < len(clean) - after
    ]
    if not beats:
        return _NONE
    correlation = _pearson(np.pad(ecg, (before, after)), np.mean(beats, axis=0))
    window = round(_WINDOW_S * sampling_frequency)
    chosen = np.zeros(len(ecg))
    for start in range(0, len(ecg), window - round(_OVERLAP_S * sampling_frequency)):
        part = correlation[start : start + window]
        if part.max() > 0:
            peaks = start + _peaks(part / part.max(), _PEAK_SHARE, sampling_frequency)
            chosen[peaks] = correlation[peaks]
    return _peaks(chosen, 0, sampling_frequency)


def _normalised(ecg_mv: Signal, sampling_frequency: float) -> Signal:
    """Filtered, turned so that its skewness is positive, and scaled to an SD of 1."""
    present = np.flatnonzero(np.isfinite(ecg_mv))
    if len(present) < _APART_S * sampling_frequency or not np.ptp(ecg_mv[present]):
        return np.zeros(len(ecg_mv))
    ecg = np.interp(np.arange(len(ecg_mv)), present, ecg_mv[present])
    bands = [("bandpass", (4, min(80, 0.45 * sampling_frequency))), ("bandstop", (48, 52))]
    for kind, edges_hz in bands:
        if edges_hz[1] < sampling_frequency / 2:
            sections = scipy.signal.butter(2, edges_hz, kind, fs=sampling_frequency, output="sos")
            ecg = scipy.signal.sosfiltfilt(sections, ecg)
    ecg = (ecg - ecg.mean()) / ecg.std()
    return np.asarray(ecg if np.mean(ecg**3) >= 0 else -ecg)


def _peaks(signal: Signal, height: float, sampling_frequency: float) -> Peaks:
    apart = round(_APART_S * sampling_frequency)
    return np.asarray(scipy.signal.find_peaks(signal, height=height, distance=apart)[0])


def _pearson(signal: Signal, template: Signal) -> Signal:
    template, ones = template - template.mean(), np.ones(len(template))
    products = scipy.signal.oaconvolve(signal, template[::-1], "valid")
    sums, squares = (scipy.signal.oaconvolve(power, ones, "valid") for power in (signal, signal**2))
    spread = np.maximum(squares - sums**2 / len(template), 1e-9)
    return np.asarray(products / np.sqrt(spread * (template @ template)))
