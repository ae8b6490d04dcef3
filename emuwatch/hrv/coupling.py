"""Follows breathing beat by beat, and measures how it is coupled to the heart."""

import math

import numpy as np
from msgspec import Struct

from emuwatch.hrv.information import cutoff_of, filtered_dynamics, high_pass
from emuwatch.hrv.respiration import (
    KERNEL,
    LINEAR,
    Components,
    Shapes,
    breathing_rate,
    fit_components,
)
from emuwatch.hrv.window import TIME, Window
from emuwatch.messages.signal import Beat

BEATS = 100
REFIT_BEATS = 20
_NO_BREATH = np.empty(0)
_STORED = np.dtype("<f4")


class Coupling(Struct):
    """Respiration is the belt where there is one, and kernel PCA of the ECG otherwise."""

    belt: list[float] = []
    shapes: list[bytes] = []
    since_fit: int = 0
    components: Components | None = None

    def add(self, window: Window, beat: Beat, with_rate: bool, values: dict[str, float]) -> None:
        """Take the normal beat that ends the window's newest interval."""
        self._follow(beat)
        if window.size < BEATS:
            return
        rows = window.rows[window.size - BEATS : window.size]
        if not (cutoff := cutoff_of(rows)):
            return
        breath = by_pca = _NO_BREATH
        if self.components is not None:
            by_pca, breath = self.components.scores[LINEAR], self.components.scores[KERNEL]
            values["respiration_pca"] = by_pca.item(-1)
            values["respiration_kernel_pca"] = breath.item(-1)
        if len(self.belt) == BEATS and min(self.belt) < max(self.belt):
            breath = np.array(self.belt, np.float64)
        measures, of_pca = filtered_dynamics(breath, by_pca, rows, cutoff)
        if by_pca is not _NO_BREATH:
            _, transfer, cross, conditional, _ = of_pca
            values["transfer_entropy_pca"] = transfer
            values["cross_entropy_pca"] = cross
            values["conditional_self_entropy_pca"] = conditional
        own, transfer, cross, conditional, both = measures
        values["self_entropy"] = own
        if breath is _NO_BREATH:
            return
        values["transfer_entropy"] = transfer
        values["cross_entropy"] = cross
        values["conditional_self_entropy"] = conditional
        values["predictive_information"] = both
        if with_rate and (rate := breathing_rate(rows[:, TIME], high_pass(breath, cutoff))):
            values["breathing_rate_per_min"] = rate

    def _follow(self, beat: Beat) -> None:
        if beat.respiration is not None and abs(beat.respiration) < math.inf:
            self.belt.append(beat.respiration)
            del self.belt[:-BEATS]
        else:
            self.belt.clear()
        shapes = self.shapes
        if not beat.shape or (shapes and len(beat.shape) != len(shapes[0])):
            shapes.clear()
            self.components, self.since_fit = None, 0
            return
        shapes.append(beat.shape)
        del shapes[:-BEATS]
        if len(shapes) < BEATS:
            return
        if self.since_fit == 0:
            recent = _unpack(b"".join(shapes)).reshape(BEATS, -1)
            self.components = fit_components(recent, self.components)
        elif self.components is not None:
            self.components.extend(_unpack(beat.shape))
        self.since_fit = (self.since_fit + 1) % REFIT_BEATS


def _unpack(shapes: bytes) -> Shapes:
    return np.frombuffer(shapes, _STORED)
