"""Move a network's weights by Adam, and write them out."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from emuwatch.ecg.layout import Array
from emuwatch.ecg.network import FORMAT

_DECAY = 0.03


class Adam:
    """Changes `values` in place, at a rate that warms up and then falls to nothing over `steps`."""

    def __init__(self, values: list[Array], rate: float, steps: int) -> None:
        self._values, self._rate, self._steps, self._step = values, rate, steps, 0
        self._means = [np.zeros_like(value) for value in values]
        self._squares = [np.zeros_like(value) for value in values]

    def step(self, slopes: Iterable[Array]) -> None:
        self._step += 1
        size = self._rate * min(self._step / 300, 1 - self._step / (self._steps + 1))
        for value, slope, mean, square in zip(
            self._values, slopes, self._means, self._squares, strict=True
        ):
            mean += 0.1 * (slope + 1e-20 - mean)
            square += 0.005 * (slope * slope + 1e-20 - square)
            value -= size * (mean / (np.sqrt(square) + 1e-8) + _DECAY * (value.ndim > 1) * value)


def write(network: Array, path: Path) -> None:
    fields = {
        name: network[name][0].astype(float).round(4).tolist() for name in network.dtype.names
    }
    text = json.dumps({"format": FORMAT, **fields}, separators=(",", ":"))
    path.write_text(text.replace("],", "],\n") + "\n", encoding="utf-8")
