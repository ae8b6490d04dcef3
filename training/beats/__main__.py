"""`python -m training.beats`: train the network and write its weights."""

import argparse
from pathlib import Path

import numpy as np

from emuwatch.ecg.layout import Array
from emuwatch.ecg.network import WEIGHTS_FILE
from training.beat_records import Labelled, data_folder, mitdb
from training.beats.agreed import agreed_records
from training.beats.examples import Examples, gather, joined
from training.beats.fitting import fit, untrained
from training.weights import write

_ROUNDS = ((0.02, 4, 3e-3), (0.05, 4, 3e-3), (0.13, 5, 3e-3), (0.35, 5, 2e-3), (0.45, 10, 2e-3))
"""The share of the minutes, the epochs and the learning rate of each round."""


def train(data: Path, records: list[Labelled], minutes: int) -> Array:
    """What the detector sees depends on what it has learnt, so each round runs the last network."""
    rng = np.random.default_rng(0)
    network = untrained(rng)
    recent: list[Examples] = []
    for share, epochs, rate in _ROUNDS:
        recent = [*recent[-2:], gather(rng, data, records, network, round(share * minutes))]
        examples = joined(recent)
        network = fit(rng, network, examples, epochs, rate)
        print(f"fitted to {len(examples.features):,} candidates", flush=True)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=16_000, help="minutes of ECG to train on")
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    parser.add_argument("--without", nargs="*", default=[], help="records to leave out")
    options = parser.parse_args()
    data = data_folder()
    records = [*mitdb(data), *agreed_records(data)]
    records = [record for record in records if record.name not in options.without]
    write(train(data, records, options.minutes), options.out)


if __name__ == "__main__":
    main()
