"""The beds of the chaos benchmark that are read from amplifiers, by an ingest worker and its spare.

A takeover leaves a gap, so these cannot be compared with another run. Each stored sample is
checked against what the amplifier sent instead.
"""

from contextlib import ExitStack
from itertools import pairwise
from typing import Self

import numpy as np
import psycopg

from benchmarks.live_ward import print_table
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.store.ecg_blocks import unpack
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard, Service
from emuwatch_services.demo.pager import LocalPager
from tests.support.cluster import metric
from tests.support.live_amplifier import RATE, LiveAmplifier

BEDS = 8
_ASYSTOLE_S = 30.0
"""It outlasts a takeover, in whose gap a short pause could be missed."""
_BLOCKS = """
    SELECT date_part('epoch', time), date_part('epoch', until), belt_offset, belt_step, belt
    FROM ecg WHERE bed = %s ORDER BY time
"""
_SECONDS = "SELECT date_part('epoch', time), quality FROM quality WHERE bed = %s"


class LiveBeds:
    def __init__(self, ward: LocalWard, pager: LocalPager, length_s: float) -> None:
        self._ward, self._pager, self._cleanup = ward, pager, ExitStack()
        self._amplifiers: dict[str, LiveAmplifier] = {}
        for number in range(BEDS):
            event = SimulatedEvent("asystole", 40 + (length_s - 130) * number / BEDS, _ASYSTOLE_S)
            patient = SimulatedPatient(
                number, sampling_frequency=RATE, duration_s=length_s + 700, events=[event]
            )
            self._amplifiers[f"live-{number}"] = LiveAmplifier(patient.ecg_mv())
        sources = {bed: amplifier.source for bed, amplifier in self._amplifiers.items()}
        (config := ward.folder / "live.toml").write_text(ward_config(sources, pager.url))
        variables = ward.variables | {"EMUWATCH_CONFIG": str(config)}
        self._workers = [
            Service("ingest", name, ward.folder, variables | {"EMUWATCH_SPOOL": f"{config}.{name}"})
            for name in ("live-ingest", "live-ingest-2")
        ]

    def __enter__(self) -> Self:
        for amplifier in self._amplifiers.values():
            amplifier.start()
            self._cleanup.callback(amplifier.close)
        for worker in self._workers:
            worker.start()
            self._cleanup.callback(worker.stop)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def readers(self) -> list[Service]:
        """The workers that hold beds, or none until both have recovered."""
        if not all(worker.probe("/readyz") for worker in self._workers):
            return []
        return [worker for worker in self._workers if metric(worker, "emuwatch_beds_read")]

    def judge(self, faults: int) -> list[str]:
        """Print the figures, and return what was wrong."""
        checks = [self._check(bed) for bed in self._amplifiers]
        misplaced, unmarked = (sum(check[at] for check in checks) for at in (0, 1))
        gaps_s = [check[2] for check in checks]
        raised = [page for page in self._pager.pages if page["event"] == "raised"]
        paged = {(p["bed"], p["kind"]) for p in raised if p["bed"] in self._amplifiers}
        paged -= {(bed, kind) for bed, kind in paged if kind in ("system", "no_data")}
        due = {(bed, "asystole") for bed in self._amplifiers}
        print_table(
            [f"{BEDS} beds on amplifiers", "Result"],
            [
                ["Faults of their ingest worker", faults],
                ["Most gaps in one bed", max(map(len, gaps_s))],
                ["Longest gap", f"{max(max(each, default=0) for each in gaps_s):.1f} s"],
                ["Gaps of 2 s or more that are not marked", unmarked],
                ["Blocks stored twice or out of place", misplaced],
                ["Pages missing", len(due - paged)],
                ["False pages", len(paged - due)],
            ],
        )
        failures = {
            "a live bed has more gaps than there were faults": max(map(len, gaps_s)) > faults,
            "a gap is not marked": unmarked,
            "live ECG is stored twice or out of place": misplaced,
            f"the live beds' pages differ: {sorted(due ^ paged)}": due ^ paged,
        }
        return [text for text, failed in failures.items() if failed]

    def _check(self, bed: str) -> tuple[int, int, list[float]]:
        """How many blocks are misplaced, how many gaps are unmarked, and each gap's length."""
        with psycopg.connect(self._ward.database.url()) as database:
            blocks = database.execute(_BLOCKS, [bed]).fetchall()
            seconds = database.execute(_SECONDS, [bed]).fetchall()
        began, last, misplaced = self._amplifiers[bed].began, -1, 0
        for from_at, _, *belt in blocks:
            numbers = np.round(unpack(*belt))
            late_s = from_at - began - numbers[0] / RATE
            if numbers[0] <= last or abs(late_s) > 1.5:
                misplaced += 1
                print(f"{bed}: sample {numbers[0]:.0f} follows {last:.0f}, {late_s:.2f} s late")
            last = numbers[-1]
        gaps = [(a[1], b[0]) for a, b in pairwise(blocks) if b[0] - a[1] > 0.1]
        unmarked = sum(
            max(second for second in seconds if second[0] < from_at + 1)[1] != "missing"
            for from_at, until_at in gaps
            if until_at - from_at >= 2
        )
        return misplaced, unmarked, [until_at - from_at for from_at, until_at in gaps]
