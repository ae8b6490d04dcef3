"""Fit the network by Adam. Its three outputs have a weight each for every example."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from emuwatch.ecg.layout import NETWORK, Array
from training.beats.examples import Examples
from training.weights import Adam

_BATCH = 512


def untrained(rng: Generator) -> Array:
    """A network that takes nothing for a beat."""
    network = np.zeros(1, NETWORK)
    for name in ("hidden_weights", "narrow_weights"):
        shape = network[name][0].shape
        network[name][0] = rng.standard_normal(shape) / np.sqrt(shape[0])
    network["output_bias"] = -5.2
    return network


def fit(rng: Generator, start: Array, examples: Examples, epochs: int, rate: float) -> Array:
    network = start.copy()
    values = [network[name][0] for name in NETWORK.names or ()]
    w1, b1, w2, b2, w3, b3 = values
    centre = examples.features.mean(axis=0, dtype=float).astype(np.float32)
    b1 += centre @ w1
    batches = len(examples.features) // _BATCH
    adam = Adam(values, rate, epochs * batches)
    for _ in range(epochs):
        order = rng.permutation(len(examples.features))[: batches * _BATCH]
        for batch in order.reshape(batches, _BATCH):
            x = examples.features.take(batch, axis=0) - centre
            hidden = np.maximum(x @ w1 + b1, 0)
            narrow = np.maximum(hidden @ w2 + b2, 0)
            chance = expit(np.clip(narrow @ w3 + b3, -20, 20))
            d3 = (chance - examples.targets[batch]) * examples.weights[batch] / _BATCH
            d2 = (d3 @ w3.T) * (narrow > 0)
            d1 = (d2 @ w2.T) * (hidden > 0)
            slopes = (x.T @ d1, d1.sum(0), hidden.T @ d2, d2.sum(0), narrow.T @ d3, d3.sum(0))
            adam.step(slopes)
    b1 -= centre @ w1
    return network
