"""The weights of both networks, and the small one that turns a candidate's features into odds.

`python -m training.beats` writes `network.json`, and `python -m training.waves` `waves.json`.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import (
    CACHE_LINE,
    HIDDEN,
    INPUTS,
    NARROW,
    NETWORK,
    NETWORKS,
    OUTPUTS,
    WAVE_NETWORK,
    Array,
    Record,
)
from emuwatch.ecg.vectors import accumulator, rectified, sparse_accumulator, unknown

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
    """Rows of weights load faster if each starts on a cache line."""
    memory = np.zeros(NETWORKS.itemsize + CACHE_LINE, np.uint8)
    networks = memory[-memory.ctypes.data % CACHE_LINE :][: NETWORKS.itemsize].view(NETWORKS)
    networks["beats"] = read_network(WEIGHTS_FILE)
    networks["waves"] = read_network(WAVE_WEIGHTS_FILE, WAVE_NETWORK)
    return networks


def layer_of(width: int, add: Callable[..., None]) -> Callable[[Array, Array, Array, Array], None]:
    def layer(inputs: Array, weights: Array, bias: Array, outputs: Array) -> None:
        for j in range(unknown(width)):
            outputs[j] = bias[j]
        add(weights, inputs, outputs)
        for j in range(unknown(width)):
            outputs[j] = rectified(outputs[j])

    return inner(layer)


_hidden_layer = layer_of(HIDDEN, accumulator(INPUTS, HIDDEN))
_narrow_layer = layer_of(NARROW, sparse_accumulator(HIDDEN, NARROW))


@inner
def judge(network: Record, scratch: Record, odds: Array) -> None:
    hidden, narrow = scratch.hidden[:], scratch.narrow[:]
    _hidden_layer(scratch.features[:], network.hidden_weights[:], network.hidden_bias[:], hidden)
    _narrow_layer(hidden, network.narrow_weights[:], network.narrow_bias[:], narrow)
    for output in range(OUTPUTS):
        total = network.output_bias[output]
        for j in range(NARROW):
            total += narrow[j] * network.output_weights[j, output]
        odds[output] = total
