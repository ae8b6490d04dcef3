"""The small network that turns a candidate's features into odds.

Its weights are in `network.json`, which `python -m benchmarks.beat_training` writes.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import HIDDEN, INPUTS, NARROW, NETWORK, OUTPUTS, Array, Record

WEIGHTS_FILE = Path(__file__).with_name("network.json")
FORMAT = 1


def read_network(path: Path) -> Array:
    stored = json.loads(path.read_text(encoding="utf-8"))
    if stored["format"] != FORMAT:
        raise ValueError(f"{path} has format {stored['format']}; this release reads {FORMAT}")
    network = np.zeros(1, NETWORK)
    for name in NETWORK.names or ():
        network[name][0] = stored[name]
    return network


@cache
def shipped_network() -> Array:
    return read_network(WEIGHTS_FILE)


@inner
def judge(network: Record, scratch: Record, odds: Array) -> None:
    x, hidden, narrow = scratch.features, scratch.hidden, scratch.narrow
    for j in range(HIDDEN):
        hidden[j] = network.hidden_bias[j]
    for i in range(0, INPUTS, 4):
        x0, x1, x2, x3, w = x[i], x[i + 1], x[i + 2], x[i + 3], network.hidden_weights[i:]
        for j in range(HIDDEN):
            hidden[j] += x0 * w[0, j] + x1 * w[1, j] + x2 * w[2, j] + x3 * w[3, j]
    for j in range(HIDDEN):
        hidden[j] = max(hidden[j], np.float32(0))
    for j in range(NARROW):
        narrow[j] = network.narrow_bias[j]
    for i in range(0, HIDDEN, 4):
        x0, x1, x2, x3 = hidden[i], hidden[i + 1], hidden[i + 2], hidden[i + 3]
        w = network.narrow_weights[i:]
        for j in range(NARROW):
            narrow[j] += x0 * w[0, j] + x1 * w[1, j] + x2 * w[2, j] + x3 * w[3, j]
    for output in range(OUTPUTS):
        total = network.output_bias[output]
        for j in range(NARROW):
            total += max(narrow[j], np.float32(0)) * network.output_weights[j, output]
        odds[output] = total
