"""Speed and memory of `emuwatch analyze`, beside NeuroKit2: `make bench-analyze`.

Each figure is the median of several whole processes, start-up and CSV files included, on one
thread. The runs take turns, so that a slow spell of the machine falls on them all. Speed is signal
time over CPU time. The input is simulated, so no recordings are needed. It fails if 12 hours with
every detector is under 2.5 times as fast as NeuroKit2 is in the same run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import edfio
import numpy as np

from emuwatch.evaluation.scorecard import table
from emuwatch.recordings.simulation import SimulatedPatient

RATE_HZ = 256
LEAST_RATIO = 2.5
ROUNDS = 3
_EVERY_DETECTOR = "ECG, every detector"
_NEUROKIT = "NeuroKit2: beats, HRV each minute"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

# A child starts with its parent's peak memory, so a small process stands in between.
_METER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(usage.ru_utime + usage.ru_stime, megabytes)
sys.exit(bool(status))
"""

# Beats, then time-domain and spectral features of 3-minute windows a minute apart. It does far less
# than emuwatch, which has them after every beat, and runs no detector.
_PEER = """
import sys, edfio, neurokit2 as nk
signal = edfio.read_edf(sys.argv[1]).signals[0]
rate = int(signal.sampling_frequency)
peaks = nk.ecg_peaks(nk.ecg_clean(signal.data, rate), rate)[1]["ECG_R_Peaks"]
for end in range(180 * rate, len(signal.data), 60 * rate):
    window = peaks[(peaks > end - 180 * rate) & (peaks <= end)]
    nk.hrv_time(window, rate), nk.hrv_frequency(window, rate)
"""


def measure(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one Python process."""
    command = [sys.executable, "-c", _METER, sys.executable, *map(str, arguments)]
    keeps_bytecode = {"PYTHONDONTWRITEBYTECODE": ""}  # as an installed package does
    environment = os.environ | _ONE_THREAD | keeps_bytecode
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode or "warning:" in done.stderr:  # a detector that has failed takes no time
        sys.exit(done.stderr)
    cpu_s, megabytes = map(float, done.stdout.split())
    return cpu_s, megabytes


def write_ecg(path: Path, hour_mv: np.ndarray, hours: int) -> Path:
    signal = edfio.EdfSignal(np.tile(hour_mv, hours), RATE_HZ, label="ECG", physical_dimension="mV")
    edfio.Edf([signal]).write(path)
    return path


def write_rr(path: Path, hour_s: np.ndarray, hours: int) -> Path:
    np.savetxt(path, np.tile(hour_s, hours), fmt="%.4f")
    return path


def main() -> None:
    patient = SimulatedPatient(1, sampling_frequency=RATE_HZ, duration_s=3600)
    ecg_mv, rr_s = patient.ecg_mv(), np.diff(patient.beat_times_s())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        analyze = ["-m", "emuwatch", "analyze", "--out", folder / "out"]
        ecg = {hours: write_ecg(folder / f"{hours}.edf", ecg_mv, hours) for hours in (1, 3, 12)}
        rr = {hours: write_rr(folder / f"{hours}.txt", rr_s, hours) for hours in (24, 72)}
        measure(*analyze, ecg[1])  # Fills the caches of compiled code and fonts.
        measure("-c", _PEER, ecg[1])
        only_ictal = ["--input", "rr", "--detectors", "ictal"]
        runs = [
            *((_EVERY_DETECTOR, h, [*analyze, ecg[h], "--no-report"]) for h in (3, 12)),
            *((_NEUROKIT, h, ["-c", _PEER, ecg[h]]) for h in (12, 3)),
            ("ECG, every detector and the report", 12, [*analyze, ecg[12]]),
            *(("R-R, `ictal`", h, [*analyze, rr[h], *only_ictal, "--no-report"]) for h in rr),
        ]
        measured = defaultdict(list)
        for label, hours, arguments in runs * ROUNDS:
            shutil.rmtree(folder / "out", ignore_errors=True)
            measured[label, hours].append(measure(*arguments))
    rows, speeds = [], {}
    for (label, hours), each in measured.items():
        cpu_s, megabytes = np.array(each).T
        slowest, median, fastest = np.percentile(hours * 3600 / cpu_s, [0, 50, 100])
        speeds[label, hours] = median
        figures = [f"{round(speed, -2):,.0f}" for speed in (median, slowest, fastest)]
        rows.append([label, str(hours), *figures, f"{megabytes.max():.0f}"])
    print(table(["Run", "Hours", "Times real time", "Slowest", "Fastest", "Peak MB"], rows))
    ratio = speeds[_EVERY_DETECTOR, 12] / speeds[_NEUROKIT, 12]
    print(f"\n12 hours with every detector: {ratio:.2f} times as fast as NeuroKit2")
    if ratio < LEAST_RATIO:
        sys.exit(f"that is under {LEAST_RATIO}")


if __name__ == "__main__":
    main()
