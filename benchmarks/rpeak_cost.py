"""The CPU time of the rpeak stage, beside that of another checkout. Part of bench-alarms."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.releases import ROOT
from training.beat_records import MITDB_HZ, mitdb

RELEASE = "f37129f"
_ROUNDS = 5
_WORKER = f"""
import sys, time
import numpy as np
from emuwatch.ecg.stage import RPeakStage, warm_up
from emuwatch.messages.signal import EcgChunk

warm_up()
leads = np.load(sys.argv[1])
for line in sys.stdin:
    size, cpu_s = round(float(line) * {MITDB_HZ}), 0.0
    for lead in leads:
        firsts, stage = range(0, len(lead), size), RPeakStage()
        chunks = [EcgChunk.of(i / {MITDB_HZ}, {MITDB_HZ}, lead[i : i + size]) for i in firsts]
        started = time.process_time()
        for chunk in chunks:
            stage.process(chunk)
        cpu_s += time.process_time() - started
    print(cpu_s / (leads.size / {MITDB_HZ} / 3600), flush=True)
"""


def cpu_s_an_hour(data: Path, before: Path, chunks_s: tuple[float, ...]) -> list[list[float]]:
    """For each chunk length, that checkout's and this one's. The best of a few turns counts."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "leads.npy")
        np.save(path, [record.leads_mv[: 150 * MITDB_HZ, 0] for record in mitdb(data)])
        with _worker(before, path) as old, _worker(ROOT, path) as new:
            rounds = [
                [[_ask(old, chunk_s), _ask(new, chunk_s)] for chunk_s in chunks_s]
                for _ in range(_ROUNDS)
            ]
    return [list(pair) for pair in np.min(rounds, axis=0)]


def _worker(checkout: Path, leads: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER, leads],
        cwd=checkout,
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(worker: "subprocess.Popen[str]", chunk_s: float) -> float:
    assert worker.stdin
    assert worker.stdout
    print(chunk_s, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())
