"""Read the public recordings that the beat detector is trained and scored on."""

import csv
import os
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.signal
from numpy.typing import NDArray

Signal = NDArray[np.float64]

MITDB_HZ = 360
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
NOISE_RECORDS = ("101", "112", "115", "122", "220")
NOISE_FROM_S, NOISE_TO_S = 30, 330
NOISE_SCORED_S = (NOISE_FROM_S, NOISE_TO_S - 1)
NOISES = {
    "White noise, k = 3": ("white", 3),
    "Muscle noise, k = 1": ("MA", 1),
    "Muscle noise, k = 3": ("MA", 3),
    "Electrode motion, k = 1": ("EM", 1),
}


class Labelled(NamedTuple):
    name: str
    leads_mv: Signal
    """A column for each lead."""
    sampling_frequency: float
    beats_s: Signal
    symbols: NDArray[np.str_]
    unlabelled_s: list[tuple[float, float]]
    """In mitdb, the spans of ventricular flutter, whose waves are not labelled as beats."""


def data_folder() -> Path:
    default = Path(__file__).parents[1] / ".." / "shared" / "data"
    folder = Path(os.environ.get("EMUWATCH_DATA", default)).resolve()
    if not (folder / "mitdb").is_dir():
        raise SystemExit(f"no mitdb folder in {folder}; set EMUWATCH_DATA")
    return folder


@cache
def labelled(header: Path, annotator: str = "atr") -> Labelled:
    name = str(header.with_suffix(""))
    with warnings.catch_warnings(action="ignore"):  # wfdb calls pandas in deprecated ways
        import wfdb

        record, labels = wfdb.rdrecord(name), wfdb.rdann(name, annotator)
    times_s, symbols = labels.sample / record.fs, np.array(labels.symbol)
    beats = np.isin(symbols, list(BEAT_SYMBOLS))
    flutter = list(zip(times_s[symbols == "["], times_s[symbols == "]"], strict=False))
    return Labelled(
        header.stem, record.p_signal, record.fs, times_s[beats], symbols[beats], flutter
    )


def mitdb(data: Path) -> list[Labelled]:
    return [labelled(header) for header in sorted((data / "mitdb").glob("*.hea"))]


@cache
def recorded_noise(data: Path, kind: str) -> Signal:
    """Both channels of `MA` (muscle), `EM` (electrode motion) or `BW` (baseline wander)."""
    return np.asarray(scipy.io.loadmat(data / "nstdb" / f"{kind}.mat")[kind], float)


def band_sd(signal: Signal) -> float:
    band = scipy.signal.butter(2, (4, 80), "bandpass", fs=MITDB_HZ, output="sos")
    return float(scipy.signal.sosfiltfilt(band, signal).std())


def with_noise(data: Path, record: Labelled, kind: str, k: float, offset_s: int = 0) -> Signal:
    """The first 330 s of a record, with noise of `k` times its SD added from 30 s on."""
    ecg_mv = record.leads_mv[: NOISE_TO_S * MITDB_HZ, 0].copy()
    count = (NOISE_TO_S - NOISE_FROM_S) * MITDB_HZ
    if kind == "white":
        noise = np.random.default_rng([int(record.name), offset_s]).standard_normal(count)
    else:
        noise = recorded_noise(data, kind)[offset_s * MITDB_HZ :, 0][:count]
        noise = noise / band_sd(noise)
    ecg_mv[-count:] += k * band_sd(ecg_mv) * noise
    return ecg_mv


def convulsions(data: Path) -> Iterator[tuple[str, Signal, float]]:
    """The name, ECG and sampling frequency of each tonic-clonic seizure."""
    folder = data / "seizeit2-convulsive"
    with (folder / "seizures.tsv").open(encoding="utf-8") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if "f2b" in row["type"]]
    for row in rows:
        with np.load(folder / row["file"]) as stored:
            second = stored["second"]
            span = (second >= int(row["continuous_from_s"])) & (
                second < int(row["continuous_to_s"])
            )
            yield Path(row["file"]).stem, stored["ecg_uv"][span].ravel() / 1e3, float(stored["fs"])
