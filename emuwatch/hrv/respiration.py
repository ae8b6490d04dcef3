"""Respiration from the way breathing reshapes the QRS complex, and the breathing rate.

As in Varon et al., it is the first principal component of the QRS shapes, linear or with a Gaussian
kernel. Deviations: the components are fitted to the last 100 normal beats, anew every 20, and the
beats in between are projected on them. The kernel's width is fixed by the shapes' total variance.
A shape far from the median one is drawn in towards it, or it would be the component by itself.
"""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emuwatch.hrv.compiled import compiled
from emuwatch.hrv.variability import resample
from emuwatch.hrv.window import RR, TIME, Floats

KERNEL_WIDTH = 10.0
"""σ² over the total variance. A narrow kernel spends its first component on outliers."""

FARTHEST = 3.0
"""In median distances from the median shape."""

BREATHING_WINDOW_S = 60
BREATHING_HZ = (0.1, 0.8)
LEAST_PEAK_SHARE = 0.3
"""With less of the band's power than this within 0.03 Hz of the peak, there is no rate."""

Shapes = NDArray[np.float32]


@compiled
def _similarities(shapes: Shapes, shape: Shapes, gamma: float) -> Floats:
    """The Gaussian kernel; or, with a gamma of zero, one that centres to the inner product."""
    out = np.empty(len(shapes))
    for i in range(len(shapes)):
        distance = 0.0
        for k in range(len(shape)):
            difference = np.float64(shapes[i, k]) - np.float64(shape[k])
            distance += difference * difference
        out[i] = math.exp(-gamma * distance) if gamma else -0.5 * distance
    return out


@compiled
def _gram(shapes: Shapes, gamma: float) -> Floats:
    out = np.empty((len(shapes), len(shapes)))
    for i in range(len(shapes)):
        row = _similarities(shapes[: i + 1], shapes[i], gamma)
        for j in range(i + 1):
            out[i, j] = out[j, i] = row[j]
    return out


@compiled
def _power_iteration(matrix: Floats, vector: Floats) -> float:
    """Turn `vector` into the leading eigenvector on its own side, and return the eigenvalue."""
    size, length = len(vector), 0.0
    product = np.empty(size)
    for _ in range(200):
        for j in range(size):
            product[j] = 0.0
        for i in range(size):
            weight = vector[i]
            for j in range(size):
                product[j] += weight * matrix[i, j]
        length = moved = 0.0
        for j in range(size):
            length += product[j] * product[j]
        length = math.sqrt(length)
        if length == 0.0:
            break
        for j in range(size):
            moved += abs(product[j] / length - vector[j])
            vector[j] = product[j] / length
        if moved < 1e-4:
            break
    return length


class Bounds(Struct):
    """The ball within which QRS shapes are kept."""

    centre: Shapes
    radius: float

    @classmethod
    def around(cls, shapes: Shapes) -> "Bounds":
        centre = np.sort(shapes, axis=0)[len(shapes) // 2]
        distances = np.sqrt(np.square(shapes - centre, dtype=np.float64).sum(axis=1))
        return cls(centre.copy(), FARTHEST * float(np.sort(distances)[len(shapes) // 2]))

    def confine(self, shapes: Shapes) -> Shapes:
        """Centre one shape or many, and shorten those that reach too far."""
        offsets = shapes - self.centre
        distances = np.sqrt(np.square(offsets, dtype=np.float64).sum(axis=-1, keepdims=True))
        shrink = self.radius / np.maximum(distances, self.radius or 1.0)
        return np.asarray(offsets * shrink, np.float32)


class Component(Struct):
    """A first principal component, and the last beats' scores on it in standard deviations."""

    gamma: float
    weights: Floats
    offset: float
    scores: Floats

    def extend(self, fitted_to: Shapes, shape: Shapes) -> None:
        self.scores[:-1] = self.scores[1:]
        self.scores[-1] = (self.weights * _similarities(fitted_to, shape, self.gamma)).sum()
        self.scores[-1] -= self.offset


def fit_component(shapes: Shapes, kernel: bool, previous: Component | None) -> Component | None:
    """None if the shapes are all alike. The sign continues that of the previous component."""
    variances = shapes.var(axis=0, dtype=np.float64)
    if not 1e-12 < variances.sum() < math.inf:
        return None
    gamma = 1.0 / (2.0 * KERNEL_WIDTH * float(variances.sum())) if kernel else 0.0
    gram = _gram(shapes, gamma)
    means = gram.mean(axis=0)
    vector = shapes[:, variances.argmax()].astype(np.float64)
    eigenvalue = _power_iteration(gram - means - means[:, None] + means.mean(), vector)
    if not eigenvalue > 0.0:
        return None
    if previous is not None and (vector[:-1] * previous.scores[1:]).sum() < 0.0:
        vector = -vector
    scores = vector * math.sqrt(len(shapes))
    weights = scores / eigenvalue
    return Component(gamma, weights, float((weights * means).sum()), scores)


def breathing_rate(times_s: Floats, respiration: Floats) -> float | None:
    """Breaths a minute, from the spectral peak; None if there is no clear one.

    Beats sample the breathing, so nothing faster than half the heart rate can be seen.
    """
    rows = np.empty((len(times_s), 3))
    rows[:, TIME], rows[:, RR] = times_s, respiration
    duration_s = min(BREATHING_WINDOW_S, float(times_s[-1] - times_s[0]))
    series = resample(rows, int(duration_s * 4), 0.25)
    power = np.abs(np.fft.rfft((series - series.mean()) * np.hanning(len(series)), 1024)) ** 2
    hertz = np.fft.rfftfreq(1024, 0.25)
    highest = min(BREATHING_HZ[1], 0.5 / float(np.median(np.diff(times_s))))
    band = (hertz >= BREATHING_HZ[0]) & (hertz <= highest)
    power, hertz = power[band], hertz[band]
    peak = int(power.argmax())
    near = np.abs(hertz - hertz[peak]) <= 0.03
    if peak in (0, len(power) - 1) or not power[near].sum() > LEAST_PEAK_SHARE * power.sum():
        return None
    return 60.0 * float((hertz[near] * power[near]).sum() / power[near].sum())
