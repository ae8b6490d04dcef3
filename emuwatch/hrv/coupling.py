"""Follows breathing beat by beat, and measures how it is coupled to the heart."""

import math

import numpy as np
from msgspec import Struct

from emuwatch.hrv.information import HIGH_PASS_HZ, high_pass, information_dynamics
from emuwatch.hrv.respiration import Bounds, Component, Shapes, breathing_rate, fit_component
from emuwatch.hrv.window import JOINED, LEAST_KEPT, RR, TIME, Window
from emuwatch.messages.signal import Beat

BEATS = 100
REFIT_BEATS = 20


class Coupling(Struct):
    """Respiration is the belt where there is one, and kernel PCA of the ECG otherwise."""

    belt: list[float] = []
    shapes: list[bytes] = []
    bounds: Bounds | None = None
    fitted_to: Shapes | None = None
    since_fit: int = 0
    linear: Component | None = None
    kernel: Component | None = None

    def add(self, window: Window, beat: Beat, with_rate: bool, values: dict[str, float]) -> None:
        """Take the normal beat that ends the window's newest interval."""
        self._follow(beat)
        if window.size < BEATS:
            return
        rows = window.rows[window.size - BEATS : window.size]
        times_s, rr_ms, joined = rows[:, TIME].copy(), rows[:, RR].copy(), rows[:, JOINED].copy()
        kept_s = float(rr_ms[1:].sum()) / 1000.0
        if kept_s < LEAST_KEPT * (times_s[-1] - times_s[0]) or rr_ms.min() == rr_ms.max():
            return
        cutoff = HIGH_PASS_HZ * kept_s / (BEATS - 1)
        heart, breath = high_pass(rr_ms, cutoff), None
        if self.linear is not None and self.kernel is not None:
            values["respiration_pca"] = float(self.linear.scores[-1])
            values["respiration_kernel_pca"] = float(self.kernel.scores[-1])
            breath = high_pass(self.kernel.scores, cutoff)
            linear = information_dynamics(high_pass(self.linear.scores, cutoff), heart, joined)
            values["transfer_entropy_pca"] = linear["transfer_entropy"]
            values["cross_entropy_pca"] = linear["cross_entropy"]
            values["conditional_self_entropy_pca"] = linear["conditional_self_entropy"]
        if len(self.belt) == BEATS and min(self.belt) < max(self.belt):
            breath = high_pass(np.array(self.belt), cutoff)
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
            self.fitted_to = self.linear = self.kernel = None
            return
        shapes.append(beat.shape)
        del shapes[:-BEATS]
        if len(shapes) < BEATS:
            return
        self.since_fit += 1
        if self.bounds is None or self.fitted_to is None or self.since_fit >= REFIT_BEATS:
            recent = _unpack(b"".join(shapes)).reshape(BEATS, -1)
            self.bounds, self.since_fit = Bounds.around(recent), 0
            self.fitted_to = self.bounds.confine(recent)
            self.linear = fit_component(self.fitted_to, False, self.linear)
            self.kernel = fit_component(self.fitted_to, True, self.kernel)
        elif self.linear is not None and self.kernel is not None:
            shape = self.bounds.confine(_unpack(beat.shape))
            self.linear.extend(self.fitted_to, shape)
            self.kernel.extend(self.fitted_to, shape)


def _unpack(shapes: bytes) -> Shapes:
    values = np.frombuffer(shapes, "<f4")
    return np.where(np.isfinite(values), values, np.float32(0.0))
