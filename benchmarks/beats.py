"""`make bench-beats`: the beat detector beside its peers, as Markdown tables.

It fails if the detector takes over 1.8 times the CPU that sleepecg does in the same run.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal

from emuwatch import detect_beats
from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.signal import Beat, BeatKind, Beats, EcgChunk
from training.beat_peers import PEERS
from training.beat_records import (
    MITDB_HZ,
    NOISE_RECORDS,
    NOISE_SCORED_S,
    NOISES,
    Labelled,
    Signal,
    data_folder,
    mitdb,
    with_noise,
)
from training.beat_scoring import Method, between, count, f1_in_noise, pairs, pooled

MOST_RATIO = 1.8
_ROUNDS = 5
_PAPER = {
    "kolodziej": (0.99, 0.98, 0.92, 0.89, 0.72, 0.61, 0.44, 0.39),
    "maxima": (0.99, 0.80, 0.50, 0.25, 0.20, 0.17, 0.12, 0.14),
}
"""Table 2 of Kołodziej et al. (2017)."""
_KINDS = {
    "Normal or bundle-branch block": "NLR",
    "Supraventricular": "AaJS",
    "Ventricular": "VE",
    "Paced": "/",
}


def _header(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n|{'---|' * len(cells)}")


def _row(name: str, values: Iterable[float], style: str = ".4f") -> None:
    print(f"| {name} | {' | '.join(format(value, style) for value in values)} |", flush=True)


def _timed(method: Method, records: list[Labelled], lead: int) -> tuple[list[Signal], float]:
    """The beats of each record, and the CPU seconds that an hour of ECG took."""
    leads = [np.ascontiguousarray(record.leads_mv[:, lead]) for record in records]
    method(leads[0][: 60 * MITDB_HZ], MITDB_HZ)
    started = time.process_time()
    found = [method(ecg_mv, MITDB_HZ) for ecg_mv in leads]
    return found, (time.process_time() - started) / (sum(map(len, leads)) / MITDB_HZ / 3600)


def _f1(records: list[Labelled], found: list[Signal]) -> float:
    return pooled(count(r.beats_s, f, 0.15) for r, f in zip(records, found, strict=True)).f1


def against_peers(data: Path, records: list[Labelled], noisy: list[Labelled]) -> None:
    methods = {"emuwatch": detect_beats, **PEERS}
    methods["`kolodziej`"] = partial(detect_beats, method="kolodziej")
    _header("Measure", *methods)
    runs = [_timed(method, records, 0) for method in methods.values()]
    _row("F1 on mitdb", (_f1(records, found) for found, _ in runs))
    for name, (kind, k) in NOISES.items():
        _row(name, (f1_in_noise(method, data, noisy, kind, k) for method in methods.values()))
    _row("CPU seconds an hour of ECG", (cpu_s for _, cpu_s in runs), ".3f")


def against_sleepecg(records: list[Labelled]) -> float:
    """The two take turns on each record, so that a change in the machine's speed falls on both."""
    methods = {"emuwatch": detect_beats, "sleepecg": PEERS["sleepecg"]}
    cpu_s = np.array(
        [
            [[_timed(method, [record], 0)[1] for method in methods.values()] for record in records]
            for _ in range(_ROUNDS)
        ]
    )
    ours_s, theirs_s = np.median(cpu_s.mean(axis=1), axis=0)
    _header("Taking turns", *methods, "Ratio")
    _row("CPU seconds an hour of ECG", (ours_s, theirs_s, ours_s / theirs_s), ".3f")
    return float(ours_s / theirs_s)


def _streamed(ecg_mv: Signal) -> list[Beat]:
    sent = RPeakStage().process(EcgChunk.of(0, MITDB_HZ, ecg_mv))
    items = [item for message in sent if isinstance(message, Beats) for item in message.items]
    return [item for item in items if isinstance(item, Beat)]


def delays(data: Path, records: list[Labelled], noisy: list[Labelled]) -> None:
    _header("Seconds from R-peak to beat", "Median", "99th percentile", "Longest")
    signals = {
        "mitdb": [record.leads_mv[:, 0] for record in records],
        "Muscle noise, k = 3": [with_noise(data, record, "MA", 3) for record in noisy],
    }
    for name, leads in signals.items():
        delays_s = [beat.known_s - beat.time_s for lead in leads for beat in _streamed(lead)]
        _row(name, np.percentile(delays_s, [50, 99, 100]), ".2f")


def kinds(records: list[Labelled]) -> None:
    marked: list[tuple[str, BeatKind]] = []
    for record in records:
        beats = _streamed(record.leads_mv[:, 0])
        matched = pairs(record.beats_s, np.array([beat.time_s for beat in beats]), 0.15)
        marked += [(record.symbols[i], beats[j].kind) for i, j in matched]
    _header("Cardiologists' label", *(f"`{kind}`" for kind in BeatKind))
    for name, symbols in _KINDS.items():
        given = [kind for symbol, kind in marked if symbol in symbols]
        _row(name, (given.count(kind) for kind in BeatKind), ",d")


def _paper_accuracy(method: str, noisy: list[Labelled], k: int) -> float:
    """As in the paper: 250 Hz, white noise, and the method's own clean beats as the truth."""
    counts, rng = [], np.random.default_rng(k)
    band = scipy.signal.butter(2, (4, 80), "bandpass", fs=250, output="sos")
    for record in noisy:
        ecg_mv = scipy.signal.resample_poly(record.leads_mv[:, 0], 250, MITDB_HZ, padtype="edge")
        ecg_mv = ecg_mv[: 330 * 250]
        noise = k * scipy.signal.sosfiltfilt(band, ecg_mv).std() * rng.standard_normal(len(ecg_mv))
        noise[: NOISE_SCORED_S[0] * 250] = 0
        clean_s, found_s = (
            between(detect_beats(signal, 250, method=method), *NOISE_SCORED_S)
            for signal in (ecg_mv, ecg_mv + noise)
        )
        truth_s = clean_s if k else between(record.beats_s, *NOISE_SCORED_S)
        counts.append(count(truth_s, found_s, 0.012 + 1e-9))
    total = pooled(counts)
    return (total.sensitivity + total.precision) / 2


def paper_table(noisy: list[Labelled]) -> None:
    _header("Accuracy at 12 ms", *(f"k = {k}" for k in range(8)))
    for method in ("maxima", "kolodziej", "default"):
        if method in _PAPER:
            _row(f"`{method}`, in the paper", _PAPER[method], ".2f")
        _row(f"`{method}`, here", (_paper_accuracy(method, noisy, k) for k in range(8)), ".2f")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plots", type=Path, help="instead, plot the unlabelled recordings here")
    parser.add_argument("--speed", action="store_true", help="only the race with sleepecg")
    options, data = parser.parse_args(), data_folder()
    if options.plots:
        from benchmarks.beat_plots import plot_all

        plot_all(data, options.plots)
        return
    warnings.simplefilter("ignore")  # the peers warn about noisy signals
    records = mitdb(data)
    noisy = [record for record in records if record.name in NOISE_RECORDS] or records[:5]
    print(f"{len(records)} mitdb records; noise added to {', '.join(r.name for r in noisy)}")
    ratio = against_sleepecg(records)
    if not options.speed:
        against_peers(data, records, noisy)
        delays(data, records, noisy)
        kinds(records)
        paper_table(noisy)
    if ratio > MOST_RATIO:
        sys.exit(f"the detector took {ratio:.2f} times sleepecg's CPU, which is over {MOST_RATIO}")


if __name__ == "__main__":
    main()
