"""`python -m training.waves`: train the network that ships, and one without each fold."""

import argparse

import numpy as np

from emuwatch.ecg.network import WAVE_WEIGHTS_FILE
from training.beat_records import data_folder
from training.waves.episodes import Episodes
from training.waves.examples import gather
from training.waves.fitting import fit
from training.waves.folds import FOLDS, fold_of, weights_without
from training.waves.records import recordings
from training.weights import write


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=2500, help="minutes of ECG from each fold")
    parser.add_argument("--steps", type=int, default=7000, help="batches for each network")
    options = parser.parse_args()
    data, parts = data_folder(), []
    everything = list(recordings(data))
    for fold in range(FOLDS):
        own = [recording for recording in everything if fold_of(recording.name) == fold]
        parts.append(gather(Episodes(np.random.default_rng(fold), own), data, options.minutes))
    for fold in range(FOLDS + 1):
        network = fit(np.random.default_rng(fold), parts[:fold] + parts[fold + 1 :], options.steps)
        path = weights_without(fold) if fold < FOLDS else WAVE_WEIGHTS_FILE
        write(network, path)
        print(f"wrote {path.name}", flush=True)


if __name__ == "__main__":
    main()
