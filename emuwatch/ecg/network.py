"""The weights of both networks, and the small one that turns a candidate's features into odds.

`python -m training.beats` writes `network.json`, and `python -m training.waves` `waves.json`.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import (
    FRAME,
    NARROW,
    NETWORK,
    NETWORKS,
    OUTPUTS,
    WAVE_NETWORK,
    Array,
    Record,
)
from emuwatch.ecg.vectors import accumulate

WEIGHTS_FILE = Path(__file__).with_name("network.json")
WAVE_WEIGHTS_FILE = Path(__file__).with_name("waves.json")
FORMAT = 1


def read_network(path: Path, layout: np.dtype[np.void] = NETWORK) -> Array:
    stored = json.loads(path.read_text(encoding="utf-8"))
    if stored["format"] != FORMAT:
        raise ValueError(f"{path} has format {stored['format']}; this release reads {FORMAT}")
    network = np.zeros(1, layout)
    for name in layout.names or ():
        network[name][0] = stored[name]
    return network


@cache
def shipped_networks() -> Array:
    networks = np.zeros(1, NETWORKS)
    networks["beats"] = read_network(WEIGHTS_FILE)
    networks["waves"] = read_network(WAVE_WEIGHTS_FILE, WAVE_NETWORK)
    return networks


@inner
def layer(inputs: Array, weights: Array, bias: Array, outputs: Array) -> None:
    for j in range(len(outputs)):
        outputs[j] = bias[j]
    for first in range(0, len(outputs), FRAME):
        accumulate(weights[0, first:], len(outputs), inputs, outputs[first:])
    for j in range(len(outputs)):
        outputs[j] = max(outputs[j], np.float32(0))


@inner
def judge(network: Record, scratch: Record, odds: Array) -> None:
    hidden, narrow = scratch.hidden[:], scratch.narrow[:]
    layer(scratch.features[:], network.hidden_weights[:], network.hidden_bias[:], hidden)
    layer(hidden, network.narrow_weights[:], network.narrow_bias[:], narrow)
    for output in range(OUTPUTS):
        total = network.output_bias[output]
        for j in range(NARROW):
            total += narrow[j] * network.output_weights[j, output]
        odds[output] = total
