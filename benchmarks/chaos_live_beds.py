"""The beds of the chaos benchmark that are read from amplifiers, by an ingest worker and its spare.

A takeover leaves a gap, so these cannot be compared with another run. Each stored sample is
checked against what the amplifier sent instead.
"""

from contextlib import ExitStack
from itertools import pairwise
from typing import Any, Self

import numpy as np
import psycopg

from benchmarks.live_ward import print_table
from emuwatch.recordings.samples import Floats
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
_MOST_OUT_S = 1.5
_ECG = """
    SELECT date_part('epoch', time), date_part('epoch', until), offset_mv, step_mv, samples
    FROM ecg WHERE bed = %s ORDER BY time
"""
_BELT = """
    SELECT date_part('epoch', time), date_part('epoch', until), middle, step, samples
    FROM channel_blocks JOIN streams USING (stream_id)
    WHERE bed = %s AND channel = 'belt' ORDER BY time
"""
_SECONDS = "SELECT date_part('epoch', time), quality FROM quality WHERE bed = %s"


class LiveBeds:
    def __init__(self, ward: LocalWard, pager: LocalPager, length_s: float) -> None:
        self._ward, self._pager, self._cleanup = ward, pager, ExitStack()
        self._amplifiers: dict[str, LiveAmplifier] = {}
        self._sent_mv: dict[str, Floats] = {}
        for number in range(BEDS):
            event = SimulatedEvent("asystole", 40 + (length_s - 130) * number / BEDS, _ASYSTOLE_S)
            patient = SimulatedPatient(
                number, sampling_frequency=RATE, duration_s=length_s + 700, events=[event]
            )
            bed = f"live-{number}"
            self._sent_mv[bed] = patient.ecg_mv()
            self._amplifiers[bed] = LiveAmplifier(self._sent_mv[bed])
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
            "live signal is stored twice or out of place": misplaced,
            f"the live beds' pages differ: {sorted(due ^ paged)}": due ^ paged,
        }
        return [text for text, failed in failures.items() if failed]

    def _check(self, bed: str) -> tuple[int, int, list[float]]:
        """How many blocks are misplaced, how many gaps are unmarked, and each gap's length."""
        with psycopg.connect(self._ward.database.url()) as database:
            blocks = database.execute(_ECG, [bed]).fetchall()
            belt = database.execute(_BELT, [bed]).fetchall()
            seconds = database.execute(_SECONDS, [bed]).fetchall()
        began, sent_mv = self._amplifiers[bed].began, self._sent_mv[bed]
        misplaced = _misplaced(f"{bed}, ECG", blocks, sent_mv, began, within=0.001)
        misplaced += _misplaced(f"{bed}, belt", belt, np.arange(len(sent_mv)), began, within=0.5)
        gaps = [(a[1], b[0]) for a, b in pairwise(blocks) if b[0] - a[1] > 0.1]
        unmarked = sum(
            max(second for second in seconds if second[0] < from_at + 1)[1] != "missing"
            for from_at, until_at in gaps
            if until_at - from_at >= 2
        )
        return misplaced, unmarked, [until_at - from_at for from_at, until_at in gaps]


def _misplaced(name: str, blocks: list[Any], sent: Floats, began: float, within: float) -> int:
    """The blocks that are not what was sent at about their time, after the block before."""
    count, unstored = 0 if blocks else 1, 0
    for from_at, _, *packed in blocks:
        samples, due_s = unpack(*packed), from_at - began
        earliest = max(unstored, round((due_s - _MOST_OUT_S) * RATE))
        for first in range(earliest, round((due_s + _MOST_OUT_S) * RATE)):
            if np.abs(sent[first : first + len(samples)] - samples).max() <= within:
                unstored = first + len(samples)
                break
        else:
            count += 1
            print(f"{name}: the block at {due_s:.2f} s was not sent then, or is stored twice")
    return count
