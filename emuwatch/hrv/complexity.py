"""The seven features of Pavei et al., Front Physiol 8:765, 2017.

Deviations: the paper replaces outlying intervals by a spline; here they are removed, and the
spline bridges them for the spectrum only. Its 2% limit counts removed stretches, in each window.
It leaves open sample entropy's m and r (2 and 0.2 SD here) and the FFT (4 Hz, Hann window).
"""

import math

import numpy as np

from emuwatch.hrv.compiled import compiled
from emuwatch.hrv.lorenz import lorenz_axes
from emuwatch.hrv.spectrum import powers, tunings
from emuwatch.hrv.variability import HF_HZ, LF_HZ, resample, time_domain
from emuwatch.hrv.window import JOINED, LEAST_KEPT, RR, Floats, Window

SHORT_S = 60
LONG_S = 180
MOST_REMOVED = 0.02
RESAMPLING_HZ = 4

_POINTS = LONG_S * RESAMPLING_HZ
_TAPER = np.hanning(_POINTS + 1)[:-1]
_TO_MS2 = 2.0 / (_POINTS * float(np.sum(_TAPER**2)))
_LF_BIN, _HF_BIN, _END_BIN = (math.ceil(hz * LONG_S - 1e-9) for hz in (*LF_HZ, HF_HZ[1]))
_TUNED = tunings(_LF_BIN, _END_BIN, _POINTS)


@compiled
def sample_entropy(rows: Floats, tolerance_ms: float) -> float:
    """For m = 2, over runs of three neighbouring intervals; -1 if no two runs match."""
    short = long = 0
    for i in range(2, len(rows)):
        if rows[i, JOINED] and rows[i - 1, JOINED]:
            for j in range(2, i):
                if (
                    abs(rows[i - 2, RR] - rows[j - 2, RR]) <= tolerance_ms
                    and abs(rows[i - 1, RR] - rows[j - 1, RR]) <= tolerance_ms
                    and rows[j, JOINED] + rows[j - 1, JOINED] == 2.0
                ):
                    short += 1
                    if abs(rows[i, RR] - rows[j, RR]) <= tolerance_ms:
                        long += 1
    return math.log(short / long) if long else -1.0


def band_powers(rows: Floats) -> tuple[float, float]:
    """LF and HF in ms²."""
    series = resample(rows, _POINTS, 1.0 / RESAMPLING_HZ)
    bins, split = powers(series, _TAPER, _TUNED).tolist(), _HF_BIN - _LF_BIN
    return _TO_MS2 * sum(bins[:split]), _TO_MS2 * sum(bins[split:])


def add_complexity(window: Window, values: dict[str, float]) -> None:
    long, short = window.last_seconds(LONG_S), window.last_seconds(SHORT_S)
    if long is None or short is None:
        return
    total_ms, *_, pairs = time_domain(long)
    if total_ms < LEAST_KEPT * 1000 * LONG_S or len(long) - 1 - pairs >= MOST_REMOVED * len(long):
        return
    length, width = lorenz_axes(short, 0, len(short))
    if not width:
        return
    _, variance, rmssd, _, _ = time_domain(short)
    values["sdnn_60s_ms"] = math.sqrt(variance)
    values["rmssd_60s_ms"] = rmssd
    values["csi_60s"] = length / width
    values["cvi_60s"] = math.log10(length * width)
    values["lf_ms2"], values["hf_ms2"] = band_powers(long)
    if (entropy := sample_entropy(short, 0.2 * math.sqrt(variance))) >= 0.0:
        values["sample_entropy_60s"] = entropy
