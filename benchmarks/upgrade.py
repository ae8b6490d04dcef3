"""How late an upgrade makes an asystole's page, in real time on Apache Kafka.

An earlier release, taken from git, watches software amplifiers. It is upgraded by the steps in
docs/operations.md to a copy of this source that has never been compiled, with one worker of each
service. Meanwhile one heart after another stops. Exits 1 if a page is missing, false, or over 10 s
later than before the upgrade. A delay can read short by the time between two asystoles.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from benchmarks.live_ward import print_table
from benchmarks.releases import ROOT, checkout_of
from emuwatch.messages.commands import Admit
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard, Service
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.runtime.commands import submit
from tests.support.apache_kafka import ApacheKafka
from tests.support.live_amplifier import RATE, LiveAmplifier

MOST_LATER_S = 10.0
_RESTARTS = ("recorder", "station", "rpeak", "features", "predictor", "ingest", "alerts")
_BEFORE = "Before"
_ASYSTOLE_S = 30
_SIGNAL_S = 900


class Hearts:
    """Stops the next one whenever `every_s` has passed, and each of them only once."""

    def __init__(self, count: int) -> None:
        self._calm = SimulatedPatient(sampling_frequency=RATE, duration_s=_SIGNAL_S).ecg_mv()
        self.amplifiers = {f"bed-{n + 1}": LiveAmplifier(self._calm) for n in range(count)}
        self.stopped_at: dict[str, float] = {}
        """The Unix time of each bed's last beat."""
        self.every_s = 0.0
        self._closed = threading.Event()

    def start(self) -> None:
        for amplifier in self.amplifiers.values():
            amplifier.start()
        threading.Thread(target=self._run, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        for amplifier in self.amplifiers.values():
            amplifier.close()

    def _run(self) -> None:
        for bed, amplifier in self.amplifiers.items():
            last_at = time.time()
            while not self.every_s or time.time() < last_at + self.every_s:
                if self._closed.wait(0.05):
                    return
            at_s = time.time() - amplifier.began + 1
            event = SimulatedEvent("asystole", at_s, _ASYSTOLE_S)
            end_s = at_s + _ASYSTOLE_S + 5
            patient = SimulatedPatient(sampling_frequency=RATE, duration_s=end_s, events=[event])
            blocks = list(patient.blocks(at_s))
            ecg_mv = np.concatenate([block.ecg_mv for block in blocks])
            amplifier.replace(round(blocks[0].start_s * RATE), ecg_mv)
            self.stopped_at[bed] = amplifier.began + patient.beat_times_s(at_s + 5)[-1]


def cold_copy(folder: Path) -> Path:
    compiled = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "emuwatch", folder / "emuwatch", ignore=compiled)
    shutil.copytree(ROOT / "services", folder / "emuwatch_services", ignore=compiled)
    subprocess.run([sys.executable, "-m", "compileall", "-qq", folder], check=True)  # as pip does
    return folder


class Release:
    def __init__(self, source: Path, ward: LocalWard) -> None:
        self._ward = ward
        self._variables = ward.variables | {"PYTHONPATH": str(source)}

    def run(self, command: str) -> None:
        program = [sys.executable, "-P", "-m", "emuwatch", command]
        subprocess.run(program, env=os.environ | self._variables, check=True)

    def restart(self, *services: str) -> None:
        workers = self._ward.services
        for name in services:
            if name in workers:
                workers[name].stop()
            workers[name] = Service(name, name, self._ward.folder, self._variables)
            workers[name].start()
        for name in services:
            workers[name].wait_ready()


def upgrade(new: Release, hearts: Hearts, first: list[str], pause_s: float) -> dict[str, float]:
    """Returns the Unix time at which each step began."""
    began_at = {_BEFORE: time.time()}
    hearts.every_s = 2
    time.sleep(15)
    hearts.every_s = 12
    for command in first:
        began_at[command] = time.time()
        new.run(command)
    hearts.every_s = 1.5
    time.sleep(5)
    for service in _RESTARTS:
        began_at[f"Restart {service}"] = time.time()
        new.restart(service)
        time.sleep(pause_s)
    hearts.every_s = 0
    time.sleep(_ASYSTOLE_S)
    return began_at


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="commit", default="5df992e")
    parser.add_argument("--only-migrate", action="store_true", help="forget `emuwatch compile`")
    parser.add_argument("--pause-s", type=float, default=5, help="after each service is ready")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="emuwatch-bench-")))
        pager, hearts = stack.enter_context(LocalPager()), Hearts(72)
        config = ward_config({bed: a.source for bed, a in hearts.amplifiers.items()}, pager.url)
        ward = LocalWard(folder, config, broker=ApacheKafka(folder), partitions=8)
        for server in (ward.broker, ward.database):
            server.start()
            stack.callback(server.stop)
        stack.callback(ward.stop_services)
        old = Release(checkout_of(options.commit), ward)
        new = Release(cold_copy(folder / "new"), ward)
        old.run("migrate")
        old.restart(*(name for name in _RESTARTS if name != "ingest"))
        hearts.start()
        stack.enter_context(closing(hearts))
        old.restart("ingest")
        for bed in hearts.amplifiers:
            asked = {"command_id": bed, "user": "benchmark", "issued_at": time.time()}
            submit(ward.settings, Admit(bed=bed, admission=f"stay-{bed}", **asked))
        time.sleep(20)
        first = ["compile", "migrate"][options.only_migrate :]
        began_at = upgrade(new, hearts, first, options.pause_s)
        pages = [page for page in pager.pages if page["received_at"] > began_at[_BEFORE]]
    sys.exit(not report(began_at, hearts, pages))


def report(began_at: dict[str, float], hearts: Hearts, pages: list[dict]) -> bool:
    """An asystole counts under the step in which its page was due."""
    paged_at = {p["bed"]: p["received_at"] for p in reversed(pages) if p["kind"] == "asystole"}
    took_s = {bed: paged_at.get(bed, np.inf) - at for bed, at in hearts.stopped_at.items()}
    usual_s = statistics.median(list(took_s.values())[:4])
    later_s: dict[str, list[float]] = {step: [] for step in began_at}
    for bed, at in hearts.stopped_at.items():
        step = [step for step, began in began_at.items() if began <= at + usual_s][-1]
        later_s[step].append(took_s[bed] - usual_s)
    print_table(
        ["Step", "Asystoles", "The latest page is later by, s"],
        [
            [step, len(all_s), f"{max(all_s, default=np.nan):.1f}"]
            for step, all_s in later_s.items()
        ],
    )
    others = [page["text"] for page in pages if page["kind"] != "asystole"]
    print(f"Before, a page took {usual_s:.1f} s from the last beat. Other pages: {len(others)}")
    print(*others[:8], sep="\n")
    false = [bed for bed, at in paged_at.items() if at < hearts.stopped_at.get(bed, np.inf)]
    spare = len(hearts.amplifiers) - len(hearts.stopped_at)
    print(f"False asystoles: {len(false)}. Hearts that were left to stop: {spare}")
    covered = spare > 0 and all(later_s[f"Restart {service}"] for service in _RESTARTS)
    return covered and not false and max(took_s.values()) - usual_s <= MOST_LATER_S


if __name__ == "__main__":
    main()
