"""Follows breathing beat by beat, and measures how it is coupled to the heart."""

import math

import numpy as np
from msgspec import Struct

from emuwatch.hrv.information import HIGH_PASS_HZ, high_pass, information_dynamics
from emuwatch.hrv.respiration import (
    KERNEL,
    LINEAR,
    Components,
    Shapes,
    breathing_rate,
    fit_components,
)
from emuwatch.hrv.window import LEAST_KEPT, Window
from emuwatch.messages.signal import Beat

BEATS = 100
REFIT_BEATS = 20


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
        times_s, rr_ms, joined = window.rows[window.size - BEATS : window.size].T.copy()
        kept_s = float(np.add.reduce(rr_ms[1:])) / 1000.0
        if kept_s < LEAST_KEPT * float(times_s[-1] - times_s[0]):
            return
        cutoff = HIGH_PASS_HZ * kept_s / (BEATS - 1)
        heart, breath = high_pass(rr_ms, cutoff), None
        if not np.count_nonzero(heart):
            return
        if self.components is not None:
            by_pca, by_kernel = self.components.scores[LINEAR], self.components.scores[KERNEL]
            values["respiration_pca"] = by_pca.item(-1)
            values["respiration_kernel_pca"] = by_kernel.item(-1)
            breath = high_pass(by_kernel, cutoff)
            linear = information_dynamics(high_pass(by_pca, cutoff), heart, joined)
            values["transfer_entropy_pca"] = linear["transfer_entropy"]
            values["cross_entropy_pca"] = linear["cross_entropy"]
            values["conditional_self_entropy_pca"] = linear["conditional_self_entropy"]
        if len(self.belt) == BEATS and min(self.belt) < max(self.belt):
            breath = high_pass(np.array(self.belt, np.float64), cutoff)
        values.update(information_dynamics(breath, heart, joined))
        if with_rate and breath is not None and (rate := breathing_rate(times_s, breath)):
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
    return np.frombuffer(shapes, "<f4").astype(np.float32)
