"""CPU time to import a day of 32-channel EDF, beside `emuwatch analyze`: `make bench-imports`.

Each figure is of a whole process, start-up included, and the database's is of all its processes.
The input is simulated, and needs 1.5 GB of temporary disk. It fails if the import and the database
together take over a minute.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.long_edf import GENERATE, measure
from emuwatch.store.migrate import upgrade
from emuwatch_services.demo.embedded import EmbeddedDatabase

HOURS = 24
LIMIT_S = 60


def server_cpu_s() -> float:
    """PostgreSQL's, with that of its processes that have ended."""
    time.sleep(1)
    family = psutil.Process().children(recursive=True)
    return sum(sum(each.cpu_times()[:4]) for each in family if each.name() == "postgres")


def main() -> None:
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory(prefix="emuwatch-bench-") as name:
        path, out, data = (Path(name) / each for each in ("day.edf", "out", "database"))
        data.mkdir()
        analyze = ("-m", "emuwatch", "analyze", path, "--out", out, "--no-report")
        measure("-c", GENERATE, path, 600)
        measure(*analyze)  # compiles the kernels, once for an installation
        measure("-c", GENERATE, path, HOURS * 3600)
        with EmbeddedDatabase(data) as server:
            upgrade(url := server.url())
            os.environ["EMUWATCH_DATABASE_URL"] = url
            store = ("-m", "emuwatch", "review", "import", path, "--user", "benchmark")
            runs = {"analyze": analyze, "import --preview": (*store, "--preview"), "import": store}
            print(f"{HOURS} h of EDF        CPU s   database CPU s   wall s   peak MB")
            for label, command in runs.items():
                before_s, began = server_cpu_s(), time.monotonic()
                cpu_s, peak_mb = measure(*command)
                wall_s, server_s = time.monotonic() - began, server_cpu_s() - before_s
                print(f"{label:18} {cpu_s:6.1f} {server_s:16.1f} {wall_s:8.1f} {peak_mb:9.0f}")
    if cpu_s + server_s > LIMIT_S:
        sys.exit(f"the import took over {LIMIT_S} s of CPU time")


if __name__ == "__main__":
    main()
