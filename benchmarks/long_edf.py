"""Memory and time to analyse a day of 32-channel EDF, and to read its ECG beside two peers.

Each figure is from a process of its own, start-up included. It needs 1.5 GB of temporary disk.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

HOURS = (6, 12, 24)
LIMIT_MB = 500

GENERATE = """
import sys, numpy as np
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from tests.recordings.edf_files import edf_parts, signal

path, seconds = sys.argv[1], int(sys.argv[2])
labels = [f"EEG {number}" for number in range(31)] + ["ECG"]
header, _ = edf_parts([signal(label, [], 256) for label in labels], records=seconds)
records = np.random.default_rng(0).integers(-100, 100, (60, 32, 256)).astype("<i2")
seizures = [SimulatedEvent("seizure", at_s) for at_s in range(3 * 3600, seconds, 6 * 3600)]
with open(path, "wb") as file:
    file.write(header)
    for minute in SimulatedPatient(duration_s=seconds, events=seizures).messages(60):
        records[:, -1] = np.round(minute.ecg_mv * 1000).reshape(60, 256)
        file.write(records.tobytes())
"""
READERS = {
    "emuwatch": "from emuwatch.recordings.reader import open_recording\n"
    "for chunk in open_recording(path).messages(): chunk.ecg_mv.sum()",
    "edfio": "import edfio; edfio.read_edf(path).get_signal('ECG').data.sum()",
    "pyEDFlib": "import pyedflib; pyedflib.EdfReader(path).readSignal(31).sum()",
}


def measure(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak resident MB. This process stays small, as a child inherits its peak."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="emuwatch-bench-") as folder:
        path, out = Path(folder) / "day.edf", Path(folder) / "out"
        analyze = ("-m", "emuwatch", "analyze", path, "--out", out)
        measure("-c", GENERATE, path, 600)
        measure(*analyze)  # compiles the kernels, once for an installation
        print("analyze    file MB   CPU s   CPU s an hour   peak MB")
        peaks_mb = []
        for hours in HOURS:
            measure("-c", GENERATE, path, hours * 3600)
            cpu_s, peak_mb = measure(*analyze)
            peaks_mb.append(peak_mb)
            size_mb = path.stat().st_size / 1e6
            print(f"{hours:5} h {size_mb:10.0f} {cpu_s:7.1f} {cpu_s / hours:15.2f} {peak_mb:9.0f}")
        print(f"\nreading the ECG of {HOURS[-1]} h   CPU s   peak MB")
        for name, code in READERS.items():
            cpu_s, peak_mb = measure("-c", f"import sys; path = sys.argv[1]\n{code}", path)
            print(f"{name:23} {cpu_s:7.1f} {peak_mb:9.0f}")
    if max(peaks_mb) > LIMIT_MB:
        raise SystemExit(f"analyze took over {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
