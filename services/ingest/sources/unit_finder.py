"""The unit of a live ECG whose sender names none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emuwatch.recordings.heartbeat import LOOK_S, qrs_size
from emuwatch.recordings.samples import Floats, Samples

_MILLIVOLTS_PER = {"V": 1e3, "mV": 1.0, "uV": 1e-3}
_FIRST_LOOK_S = 2.0
_LARGEST_QRS_MV = 5.0
"""Low, so that a few microvolts of crosstalk on a loose lead are not taken for a heart in mV."""
_LARGEST_OFFSET_MV = 1000.0
_IMPOSSIBLE_MV = 50.0


class UnitFinder:
    """Turns a sender's numbers into millivolts. In doubt they are microvolts, as most are.

    The first seconds are held back for a first guess. The first heartbeats confirm or correct it,
    and after that it changes only if they become impossibly large: a signal that fades must be
    seen to fade.
    """

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self._unit: str | None = None
        self.is_confirmed = False
        self._recent: list[Samples] = []
        self._recent_s = 0.0

    def take(self, block: Samples) -> list[Samples]:
        """What can be sent now. A change of unit leaves out this block, to mark it with a gap."""
        self._recent.append(block)
        self._recent_s += len(block) / block.sampling_frequency
        ready = [block]
        if self._unit is None:
            values = self._values()
            size = float(np.ptp(values)) if len(values) else 0.0
            if self._recent_s < _FIRST_LOOK_S and size < _IMPOSSIBLE_MV:
                return []
            self._choose(_unit_for(size, values))
            ready = list(self._recent)
        elif self._recent_s >= LOOK_S and self._is_corrected(block.sampling_frequency):
            return []
        assert self._unit is not None
        scale = _MILLIVOLTS_PER[self._unit]
        with np.errstate(over="ignore"):
            return [replace(each, ecg_mv=each.ecg_mv * scale) for each in ready]

    def _values(self) -> Floats:
        values = np.concatenate([each.ecg_mv for each in self._recent]).astype(float)
        return np.asarray(values[np.isfinite(values)])

    def _is_corrected(self, rate: float) -> bool:
        assert self._unit is not None
        values, self._recent, self._recent_s = self._values(), [], 0.0
        if (size := qrs_size(values, rate)) is None:
            return False
        stands = self.is_confirmed and size * _MILLIVOLTS_PER[self._unit] < _IMPOSSIBLE_MV
        self.is_confirmed = True
        if stands or (unit := _unit_for(size, values)) == self._unit:
            return False
        self._choose(unit)
        return True

    def _choose(self, unit: str) -> None:
        self._unit = unit
        self._say(
            f"the LSL stream names no unit; by its amplitude it is taken to be in {unit} "
            "(`unit` sets it)"
        )


def _unit_for(size: float, values: Floats) -> str:
    offset = abs(float(np.median(values))) if len(values) else 0.0
    for unit in ("V", "mV"):
        scale = _MILLIVOLTS_PER[unit]
        if 0 < size * scale < _LARGEST_QRS_MV and offset * scale < _LARGEST_OFFSET_MV:
            return unit
    return "uV"
