"""What the report adds to `emuwatch analyze` on a day of signal: `make bench-report`.

Each figure is one whole process, start-up included. The input is simulated.
"""

import tempfile
from pathlib import Path

from benchmarks.long_edf import GENERATE, measure

DAY_S = 86_400

INTERVALS = """
import sys, numpy as np
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient

path, hours, events_an_hour = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
kinds = ("seizure", "bradycardia")
events = [SimulatedEvent(kinds[n % 2], 200 + 240 * n, 30) for n in range(events_an_hour)]
hour_s = np.diff(SimulatedPatient(duration_s=3600, events=events).beat_times_s())
np.savetxt(path, np.tile(hour_s, hours), fmt="%.4f")
"""


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="emuwatch-bench-") as name:
        edf, intervals, out = (Path(name) / each for each in ("day.edf", "day.txt", "out"))
        analyze = ("-m", "emuwatch", "analyze", "--out", out)
        only_ictal = (intervals, "--input", "rr", "--detectors", "ictal")
        measure("-c", GENERATE, edf, 600)
        measure(*analyze, edf)  # compiles the kernels, once for an installation
        runs = [
            ("R-R, ictal, calm", (INTERVALS, intervals, 24, 0), only_ictal),
            ("R-R, ictal, busy", (INTERVALS, intervals, 24, 14), only_ictal),
            ("32-channel EDF, all", (GENERATE, edf, DAY_S), (edf,)),
        ]
        print(f"{'24 h of':20} report  alarms  CPU s  times real time  peak MB  report MB")
        for label, making, arguments in runs:
            measure("-c", *making)
            for option in ("--report", "--no-report"):
                (report := out / "report.html").unlink(missing_ok=True)
                cpu_s, peak_mb = measure(*analyze, *arguments, option)
                alarms = len((out / "alarms.csv").read_text("utf-8").splitlines()) - 1
                size = f"{report.stat().st_size / 1e6:.2f}" if report.exists() else "-"
                print(
                    f"{label:20} {'yes' if report.exists() else 'no':6} {alarms:7} {cpu_s:6.1f} "
                    f"{DAY_S / cpu_s:16,.0f} {peak_mb:8.0f} {size:>10}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
