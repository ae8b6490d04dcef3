"""Fit the convolutional network of `emuwatch.ecg.ventricular.judging`."""

import numpy as np
from numpy.random import Generator

from emuwatch.ecg.layout import WAVE_DILATIONS, WAVE_INPUTS, WAVE_NETWORK, WAVE_OUTPUTS, WIDE, Array
from training.waves.examples import Examples
from training.weights import Adam

_BATCH, _FRAMES = 24, 96
_WARM_UP = 16
"""The first frames of a piece lack their past, and are not scored."""
_RATE = 5e-3


def _untrained(rng: Generator) -> Array:
    network = np.zeros(1, WAVE_NETWORK)
    for name, spread in (("hidden", 0.13), ("mixing", 0.09), ("block", 0.05), ("output", 0.05)):
        weights = network[f"{name}_weights"][0]
        weights[:] = rng.normal(0, spread, weights.shape)
    network["output_bias"] = -2
    return network


def _convolve(signal: Array, weights: Array, bias: Array, step: int) -> Array:
    """Rows run through the batch and then through time, so a delay is a shift of rows."""
    total = signal @ weights[0]
    for tap in (1, 2):
        total[tap * step * _BATCH :] += signal[: -tap * step * _BATCH] @ weights[tap]
    total += bias
    return np.maximum(total, 0, out=total)


def _back(signal: Array, weights: Array, slope: Array, step: int) -> tuple[Array, Array]:
    """The slopes of a convolution's input and of its weights."""
    before, of_weights = slope @ weights[0].T, [signal.T @ slope]
    for tap in (1, 2):
        rows = tap * step * _BATCH
        before[:-rows] += slope[rows:] @ weights[tap].T
        of_weights.append(signal[:-rows].T @ slope[rows:])
    return before, np.array(of_weights)


def _slopes(values: list[Array], inputs: Array, targets: Array) -> list[Array]:
    w1, b1, w2, b2, w3, b3, w4, b4 = values
    ones = np.ones(len(inputs), np.float32)
    hidden = np.maximum(inputs @ w1 + b1, 0)
    layers, added = [_convolve(hidden, w2, b2, 1)], []
    for block, step in enumerate(WAVE_DILATIONS):
        added.append(_convolve(layers[-1], w3[block], b3[block], step))
        layers.append(layers[-1] + added[-1])
    chance = 1 / (1 + np.exp(-np.clip(layers[-1] @ w4.T + b4, -15, 15)))
    error = np.where(np.isnan(targets), 0, chance - targets) / np.float32(len(inputs))
    error[: _WARM_UP * _BATCH] = 0
    slope, d_w3, d_b3 = error @ w4, np.empty_like(w3), np.empty_like(b3)
    for block, step in reversed(list(enumerate(WAVE_DILATIONS))):
        inner = slope * (added[block] > 0)
        before, d_w3[block] = _back(layers[block], w3[block], inner, step)
        d_b3[block] = ones @ inner
        slope += before
    slope *= layers[0] > 0
    first, d_w2 = _back(hidden, w2, slope, 1)
    first *= hidden > 0
    d_w4 = error.T @ layers[-1]
    return [inputs.T @ first, ones @ first, d_w2, ones @ slope, d_w3, d_b3, d_w4, ones @ error]


def _starts_of_runs(part: Examples) -> Array:
    """The minute and frame of each. Short runs are few frames, so they are drawn more often."""
    wide = part.targets[:, :, WIDE] == 1
    lasts = np.lib.stride_tricks.sliding_window_view(wide, 9, axis=1)
    return np.argwhere(~lasts[:, :, 0] & lasts[:, :, 1:].all(axis=2))


def fit(rng: Generator, parts: list[Examples], steps: int) -> Array:
    network = _untrained(rng)
    values = [network[name][0] for name in WAVE_NETWORK.names or ()]
    adam, centre = Adam(values, _RATE, steps), parts[0].inputs[:500].mean(axis=(0, 1), dtype="f4")
    inputs = np.empty((_FRAMES, _BATCH, WAVE_INPUTS), np.float32)
    targets = np.empty((_FRAMES, _BATCH, WAVE_OUTPUTS), np.float32)
    wide_frames = [_starts_of_runs(part) for part in parts]
    for _ in range(steps):
        for column, part in enumerate(rng.integers(len(parts), size=_BATCH)):
            minutes, frames = parts[part].inputs.shape[:2]
            minute, first = rng.integers(minutes), rng.integers(frames - _FRAMES + 1)
            if rng.random() < 0.15 and len(wide := wide_frames[part]):
                minute, at = wide[rng.integers(len(wide))]
                first = np.clip(at - rng.integers(_WARM_UP, _FRAMES), 0, frames - _FRAMES)
            inputs[:, column] = parts[part].inputs[minute, first : first + _FRAMES]
            targets[:, column] = parts[part].targets[minute, first : first + _FRAMES]
        rows = inputs.reshape(-1, WAVE_INPUTS) - centre
        adam.step(_slopes(values, rows, targets.reshape(-1, WAVE_OUTPUTS)))
    values[1] -= centre @ values[0]
    return network
