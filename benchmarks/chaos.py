"""A seeded schedule of killed and frozen brokers and workers, on three brokers in real time.

Every service has two workers. A third ingest worker plays the simulated beds, which no spare can
take over. Faults overlap, but never two brokers or both workers of a service. Exits 1 unless the
stored results equal an undisturbed run's, but for marked gaps where the spare took over, every page
arrives for the right bed, and duplicates and pages about the system stay within bounds.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.chaos_live_beds import LiveBeds
from benchmarks.live_ward import print_table
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import AGENTS, LocalWard
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.runtime.kafka.observer import Observer
from tests.support.cluster import cluster_ward, frozen, holders, killed, workers
from tests.support.stored import stored

MOST_REPEATED = 0.1
"""Of the pages."""
MOST_SYSTEM_PAGES = 0.1
"""For each fault."""
_TARGETS = {
    "broker": 3,
    "rpeak": 3,
    "alerts": 3,
    "features": 2,
    "predictor": 2,
    "recorder": 1,
    "ingest": 1,
    "live ingest": 2,
}
_KINDS = (("asystole", 9), ("seizure", 50), ("asystole", 9), ("bradycardia", 40))
_OF_THE_SYSTEM = ("system", "no_data")
_HISTORY_S = 240.0
_SPARE_S = 90.0


class Fault(NamedTuple):
    at_s: float
    target: str
    freeze: bool
    duration_s: float
    pick: int


class Run(NamedTuple):
    rows: dict[str, list[Any]]
    pages: list[dict[str, Any]]
    """The first pages, since reminders go by the wall clock. A bed is named by its number."""


def schedule(seed: int, count: int, apart_s: float) -> list[Fault]:
    """The ingest that plays has no spare, so its faults are only as long as a restart."""
    rng = random.Random(seed)
    targets = [name for name, weight in _TARGETS.items() for _ in range(weight)]
    faults = []
    for number in range(count):
        if number % len(targets) == 0:
            rng.shuffle(targets)
        target = targets[number % len(targets)]
        duration_s = rng.uniform(1, 4) if target == "ingest" else rng.uniform(2, 16)
        at_s = (number + rng.random()) * apart_s
        faults.append(Fault(at_s, target, rng.random() < 0.6, duration_s, rng.randrange(6)))
    return faults


def inflict(ward: LocalWard, live: LiveBeds, faults: list[Fault]) -> tuple[int, float]:
    """Each waits until its target has recovered. Return how many overlapped, and the time taken."""
    began, waiting, overlapping = time.monotonic(), list(faults), 0
    under_way: dict[str, tuple[float, ExitStack]] = {}
    with ExitStack() as every:
        while waiting or under_way:
            time.sleep(0.25)
            now_s = time.monotonic() - began
            for target, (until_s, undo) in list(under_way.items()):
                if now_s >= until_s:
                    undo.close()
                    del under_way[target]
            for fault in {f.target: f for f in reversed(waiting) if f.at_s <= now_s}.values():
                if fault.target in under_way or not (victims := _victims(ward, live, fault.target)):
                    continue
                victim, undo = victims[fault.pick % len(victims)], every.enter_context(ExitStack())
                undo.enter_context((frozen if fault.freeze else killed)(victim))
                overlapping += bool(under_way)
                under_way[fault.target] = (time.monotonic() - began + fault.duration_s, undo)
                waiting.remove(fault)
                how = "frozen" if fault.freeze else "killed"
                print(
                    f"{now_s:4.0f} s: {victim.name} {how} for {fault.duration_s:.0f} s", flush=True
                )
            if now_s > 3 * faults[-1].at_s + 120:
                raise TimeoutError(f"{waiting[0].target} has not recovered")
    return overlapping, time.monotonic() - began


def _victims(ward: Any, live: LiveBeds, target: str) -> list[Any]:
    """Those that are at work, or none until all have recovered."""
    if target == "live ingest":
        return live.readers()
    if target == "broker":
        return [node.child for node in ward.broker.nodes.values()] if ward.broker.whole() else []
    if not all(worker.probe("/readyz") for worker in workers(ward, target)):
        return []
    return workers(ward, target) if target == "ingest" else holders(ward, target)


def play(
    ward: LocalWard, pager: LocalPager, name: str, count: int, length_s: float, speed: float
) -> list[str]:
    """Start the same patients in new beds, each with one event, and return the beds."""
    epoch, sources = round(time.time() + 2 - _HISTORY_S), {}
    for number in range(count):
        kind, duration_s = _KINDS[number % len(_KINDS)]
        at_s = round(_HISTORY_S + 15 + length_s * number / count)
        sources[f"{name}-{number:03}"] = {
            "type": "simulated",
            "seed": number,
            "speed": speed,
            "history_s": _HISTORY_S,
            "duration_s": _HISTORY_S + length_s + _SPARE_S,
            "admission": f"{name}-{number:03}",
            "epoch": epoch,
            "events": [{"kind": kind, "at_s": at_s, "duration_s": duration_s}],
        }
    ward.services["ingest"].stop()
    (ward.folder / "ward.toml").write_text(ward_config(sources, pager.url))
    pager.pages.clear()
    ward.services["ingest"].start()
    return list(sources)


def finish(ward: LocalWard, pager: LocalPager, beds: list[str]) -> Run:
    with Observer(ward.settings) as observer:
        observer.wait_until(lambda: observer.drained(beds), 600)
    tables = stored(ward.database.url(), beds)
    tables["alarms"] = [  # the database keeps the other times to the microsecond too
        tuple(round(v, 6) if isinstance(v, float) else v for v in row) for row in tables["alarms"]
    ]
    return Run(
        {name: [(bed[-3:], *rest) for bed, *rest in rows] for name, rows in tables.items()},
        [
            page | {"bed": page["bed"] and page["bed"][-3:]}
            for page in pager.pages
            if page["event"] == "raised"
            and (page["bed"] in (None, *beds) or page["kind"] in _OF_THE_SYSTEM)
        ],
    )


def judge(calm: Run, hurt: Run, beds: int, faults: int) -> list[str]:
    """Print the figures, and return what was wrong."""

    def of_patients(run: Run) -> list[dict[str, Any]]:
        return [page for page in run.pages if page["kind"] not in _OF_THE_SYSTEM]

    wanted, got = (Counter((p["bed"], p["kind"]) for p in of_patients(r)) for r in (calm, hurt))
    scripted = {(f"{n:03}", _KINDS[n % len(_KINDS)][0]) for n in range(beds)}
    missing, false = (scripted | wanted.keys()) - got.keys(), got.keys() - wanted.keys()
    repeated = sum(got.values()) - len(got)
    system = [p for p in hurt.pages if p not in of_patients(hurt)]
    first = {(p["bed"], p["kind"]): p for p in reversed(of_patients(hurt))}
    delays_s = [page["received_at"] - page["happened_at"] for page in first.values()]
    differing = [name for name, rows in calm.rows.items() if hurt.rows[name] != rows]
    print_table(
        ["", "Result"],
        [
            ["Stored rows compared", sum(map(len, calm.rows.values()))],
            ["Tables that differ", ", ".join(differing) or "none"],
            ["Pages due", len(wanted)],
            ["Pages missing", len(missing)],
            ["False pages", len(false)],
            ["Pages repeated", repeated],
            ["Pages about the system", len(system)],
            ["Median delay", f"{np.median(delays_s):.1f} s"],
            ["Longest delay", f"{max(delays_s):.1f} s"],
        ],
    )
    print(*(page["text"] for page in system), sep="\n")
    for name in differing:
        before, after = set(calm.rows[name]), set(hurt.rows[name])
        for rows, where in ((before - after, "undisturbed"), (after - before, "disturbed")):
            print(
                f"{name}: {len(rows)} rows only {where}, such as {min(rows, key=str, default='')}"
            )
    failures = {
        f"{', '.join(differing)} differ": differing,
        f"missing pages: {sorted(missing)}": missing,
        f"false pages: {sorted(false)}": false,
        "too many pages were repeated": repeated > MOST_REPEATED * len(wanted),
        "too many pages were about the system": len(system) > MOST_SYSTEM_PAGES * faults,
    }
    return [text for text, failed in failures.items() if failed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--apart", type=float, default=6.0, help="seconds, on average")
    parser.add_argument("--beds", type=int, default=32)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the logs")
    options = parser.parse_args()
    length_s = options.faults * options.apart
    faults = schedule(options.seed, options.faults, options.apart)
    with tempfile.TemporaryDirectory(prefix="emuwatch-bench-") as name, LocalPager() as pager:
        folder = options.keep or Path(name)
        with cluster_ward(folder, ward_config({}, pager.url), partitions=4) as ward:
            ward.start(*AGENTS, "recorder", *AGENTS, "recorder", "ingest")
            calm = finish(ward, pager, play(ward, pager, "calm", options.beds, length_s, 30))
            beds = play(ward, pager, "hurt", options.beds, length_s, 1)
            with LiveBeds(ward, pager, length_s + _SPARE_S) as live:
                time.sleep(10)
                overlapping, took_s = inflict(ward, live, faults)
                ward.broker.wait_whole()
                hurt = finish(ward, pager, beds)
                takeovers = sum(fault.target == "live ingest" for fault in faults)
                of_live_beds = live.judge(takeovers)
    print(f"\n{options.faults} faults in {took_s:.0f} s; {overlapping} began during another.\n")
    failures = judge(calm, hurt, options.beds, options.faults) + of_live_beds
    if took_s + 10 > length_s + _SPARE_S:
        failures.append("the signal ended before the faults did; raise --apart")
    print(f"The ward did NOT hold: {'; '.join(failures)}." if failures else "The ward held.")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
