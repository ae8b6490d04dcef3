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

LINEAR, KERNEL = range(2)

Shapes = NDArray[np.float32]


@compiled
def _confine(shape: Shapes, centre: Floats, radius: float, out: Shapes) -> None:
    """Centre a shape, and shorten it if it reaches too far. NaN becomes the centre."""
    distance = 0.0
    for k in range(len(shape)):
        distance += (shape[k] - centre[k]) * (shape[k] - centre[k])
    shrink = 1.0 if distance <= radius * radius else radius / math.sqrt(distance)
    for k in range(len(shape)):
        out[k] = (shape[k] - centre[k]) * shrink if distance < math.inf else 0.0


@compiled
def _squared_distance(shapes: Shapes, row: int, shape: Shapes) -> float:
    total = 0.0
    for k in range(len(shape)):
        difference = float(shapes[row, k] - shape[k])
        total += difference * difference
    return total


@compiled
def _confine_all(shapes: Shapes, centre: Floats, radius: float, out: Shapes) -> Floats:
    """Also returns the squared distance between every two."""
    distances = np.empty((len(shapes), len(shapes)))
    for i in range(len(shapes)):
        shape = out[i]
        _confine(shapes[i], centre, radius, shape)
        for j in range(i + 1):
            distances[i, j] = distances[j, i] = _squared_distance(out, j, shape)
    return distances


@compiled
def _project(shapes: Shapes, shape: Shapes, gamma: float, weights: Floats, scores: Floats) -> None:
    """Move the scores on by one beat. The last weight of each component is its offset."""
    size = len(shapes)
    linear, kernel = weights[LINEAR, size], weights[KERNEL, size]
    for i in range(size):
        distance = _squared_distance(shapes, i, shape)
        linear -= weights[LINEAR, i] * 0.5 * distance
        kernel += weights[KERNEL, i] * math.exp(-gamma * distance)
    for i in range(1, size):
        scores[LINEAR, i - 1], scores[KERNEL, i - 1] = scores[LINEAR, i], scores[KERNEL, i]
    scores[LINEAR, size - 1], scores[KERNEL, size - 1] = linear, kernel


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


class Components(Struct):
    """Both first components, and the last beats' scores on them in standard deviations."""

    centre: Floats
    radius: float
    fitted_to: Shapes
    gamma: float
    weights: Floats
    scores: Floats

    def extend(self, shape: Shapes) -> None:
        confined = np.empty_like(shape)
        _confine(shape, self.centre, self.radius, confined)
        _project(self.fitted_to, confined, self.gamma, self.weights, self.scores)


def fit_components(shapes: Shapes, previous: Components | None) -> Components | None:
    """None if the shapes are all alike. The signs continue those of the previous components."""
    size = len(shapes)
    with np.errstate(all="ignore"):
        centre = np.sort(shapes, axis=0)[size // 2].astype(np.float64)
        reach = np.sort(np.square(shapes - centre).sum(axis=1))[size // 2]
    if not 1e-12 < reach < 1e12:
        return None
    radius, confined = FARTHEST * math.sqrt(reach), np.empty_like(shapes)
    distances = _confine_all(shapes, centre, radius, confined)
    gamma = 1.0 / (KERNEL_WIDTH * float(distances.mean()))
    weights, scores = np.empty((2, size + 1)), np.empty((2, size))
    vector = confined[:, confined.var(axis=0).argmax()].astype(np.float64)
    # Centred, minus half the squared distance is the inner product.
    for which, gram in ((LINEAR, -0.5 * distances), (KERNEL, np.exp(-gamma * distances))):
        means = gram.mean(axis=0)
        eigenvalue = _power_iteration(gram - means - (means - means.mean())[:, None], vector)
        if not eigenvalue > 0.0:
            return None
        if previous is not None and (vector[:-1] * previous.scores[which, 1:]).sum() < 0.0:
            vector = -vector
        scores[which] = vector * math.sqrt(size)
        weights[which, :size] = scores[which] / eigenvalue
        weights[which, size] = -(weights[which, :size] * means).sum()
    return Components(centre, radius, confined, gamma, weights, scores)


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
