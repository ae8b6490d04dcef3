"""Respiration from the way breathing reshapes the QRS complex, and the breathing rate.

As in Varon et al., it is the first principal component of the QRS shapes, linear or with a Gaussian
kernel. Deviations: the components are fitted to the last 100 normal beats, anew every 20, and the
beats in between are projected on them. The kernel's width is fixed by the shapes' total variance.
A shape far from the median one is drawn in towards it, or it would be the component by itself.
"""

import math
from functools import lru_cache

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emuwatch.hrv.compiled import compiled, inner
from emuwatch.hrv.spectrum import powers, tunings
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

_RESAMPLING_HZ = 4
_FFT_POINTS = 1024
_BIN_HZ = _RESAMPLING_HZ / _FFT_POINTS
_FIRST_BIN = math.ceil(BREATHING_HZ[0] / _BIN_HZ)
_TUNED = tunings(_FIRST_BIN, int(BREATHING_HZ[1] / _BIN_HZ) + 1, _FFT_POINTS)
_taper = lru_cache(maxsize=256)(np.hanning)


@inner
def _confine(shape: Shapes, centre: Floats, radius: float, out: Shapes) -> None:
    """Centre a shape, and shorten it if it reaches too far. NaN becomes the centre."""
    distance = 0.0
    for k in range(len(shape)):
        distance += (shape[k] - centre[k]) * (shape[k] - centre[k])
    shrink = 1.0 if distance <= radius * radius else radius / math.sqrt(distance)
    for k in range(len(shape)):
        out[k] = (shape[k] - centre[k]) * shrink if distance < math.inf else 0.0


@compiled
def _reaches(shapes: Shapes, centre: Shapes) -> Floats:
    """The squared distance from one shape to each of many."""
    distances = np.empty(len(shapes))
    for i in range(len(shapes)):
        total = np.float32(0.0)
        for k in range(len(centre)):
            total += (shapes[i, k] - centre[k]) * (shapes[i, k] - centre[k])
        distances[i] = total
    return distances


@compiled
def _confine_all(
    shapes: Shapes, centre: Floats, radius: float, out: Shapes
) -> tuple[Shapes, float, Floats]:
    """Also returns the squared distance between every two, its mean, and the most varied sample."""
    size, length = shapes.shape
    distances, by_sample = np.zeros((size, size), np.float32), np.empty((length, size), np.float32)
    for i in range(size):
        _confine(shapes[i], centre, radius, out[i])
        for k in range(length):
            by_sample[k, i] = out[i, k]
    variance, most, widest = 0.0, -1.0, 0
    for k in range(length):
        total = squares = 0.0
        for i in range(size):
            value = np.float64(by_sample[k, i])
            total += value
            squares += value * value
        spread = squares / size - (total / size) * (total / size)
        variance += spread
        if spread > most:
            most, widest = spread, k
    for i in range(size):
        for k in range(length):
            sample = by_sample[k, i]
            for j in range(size):
                distances[i, j] += (by_sample[k, j] - sample) * (by_sample[k, j] - sample)
    return distances, 2.0 * variance, by_sample[widest].astype(np.float64)


@compiled
def _project(
    shape: Shapes,
    centre: Floats,
    radius: float,
    shapes: Shapes,
    gamma: float,
    weights: Floats,
    scores: Floats,
) -> None:
    """Move the scores on by one beat. The last weight of each component is its offset."""
    size, confined = len(shapes), np.empty(len(shape), np.float32)
    _confine(shape, centre, radius, confined)
    distances = _reaches(shapes, confined)
    linear, kernel = weights[LINEAR, size], weights[KERNEL, size]
    for i in range(size):
        linear -= weights[LINEAR, i] * 0.5 * distances[i]
        kernel += weights[KERNEL, i] * math.exp(-gamma * distances[i])
    for i in range(1, size):
        scores[LINEAR, i - 1], scores[KERNEL, i - 1] = scores[LINEAR, i], scores[KERNEL, i]
    scores[LINEAR, size - 1], scores[KERNEL, size - 1] = linear, kernel


@compiled
def _power_iteration(matrix: Shapes, means: Floats, vector: Floats) -> float:
    """Turn `vector` into the leading eigenvector on its own side, and return the eigenvalue.

    The matrix is first centred in place, by the means of its rows, which are left in `means`.
    """
    size, length, mean = len(vector), 0.0, 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += matrix[i, j]
        means[i] = total / size
        mean += means[i] / size
    for i in range(size):
        offset = means[i] - mean
        for j in range(size):
            matrix[i, j] = matrix[i, j] - means[j] - offset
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
        _project(
            shape, self.centre, self.radius, self.fitted_to, self.gamma, self.weights, self.scores
        )


def fit_components(shapes: Shapes, previous: Components | None) -> Components | None:
    """None if the shapes are all alike. The signs continue those of the previous components."""
    size = len(shapes)
    median = np.sort(shapes, axis=0)[size // 2]
    reach = np.sort(_reaches(shapes, median))[size // 2]
    if not 1e-12 < reach < 1e12:
        return None
    centre, radius = median.astype(np.float64), FARTHEST * math.sqrt(reach)
    confined = np.empty_like(shapes)
    distances, mean_distance, vector = _confine_all(shapes, centre, radius, confined)
    gamma = 1.0 / (KERNEL_WIDTH * mean_distance)
    weights, scores = np.empty((2, size + 1)), np.empty((2, size))
    means = np.empty(size)
    # Centred, minus half the squared distance is the inner product.
    for which, gram in ((LINEAR, -0.5 * distances), (KERNEL, np.exp(-gamma * distances))):
        eigenvalue = _power_iteration(gram, means, vector)
        if not eigenvalue > 0.0:
            return None
        if previous is not None and vector[:-1].dot(previous.scores[which, 1:]) < 0.0:
            vector = -vector
        scores[which] = vector * math.sqrt(size)
        weights[which, :size] = scores[which] / eigenvalue
        weights[which, size] = -weights[which, :size].dot(means)
    return Components(centre, radius, confined, gamma, weights, scores)


def breathing_rate(times_s: Floats, respiration: Floats) -> float | None:
    """Breaths a minute, from the spectral peak; None if there is no clear one.

    Beats sample the breathing, so nothing faster than half the heart rate can be seen.
    """
    rows = np.empty((len(times_s), 3))
    rows[:, TIME], rows[:, RR] = times_s, respiration
    duration_s = min(BREATHING_WINDOW_S, times_s.item(-1) - times_s.item(0))
    series = resample(rows, int(duration_s * _RESAMPLING_HZ), 1.0 / _RESAMPLING_HZ)
    steps_s = np.sort(times_s[1:] - times_s[:-1])
    middle = len(steps_s) // 2
    highest_hz = 1.0 / (steps_s.item(middle) + steps_s.item(~middle))
    tuned = _TUNED[: max(0, int(highest_hz / _BIN_HZ) + 1 - _FIRST_BIN)]
    return 60.0 * _peak_hz(powers(series, _taper(len(series)), tuned)) or None


@compiled
def _peak_hz(power: Floats) -> float:
    """The centre of the band's highest peak; 0 if that is at an edge, or does not stand out."""
    peak, total = 0, 0.0
    for i in range(len(power)):
        total += power[i]
        if power[i] > power[peak]:
            peak = i
    near = moment = 0.0
    for i in range(len(power)):
        if abs(i - peak) * _BIN_HZ <= 0.03:
            near += power[i]
            moment += (_FIRST_BIN + i) * _BIN_HZ * power[i]
    return moment / near if 0 < peak < len(power) - 1 and near > LEAST_PEAK_SHARE * total else 0.0
