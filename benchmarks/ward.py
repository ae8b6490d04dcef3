"""Beds at 256 Hz in real time, with Kafka, PostgreSQL and every service on this machine.

Each bed has a belt and an oximeter, and has one asystole and one seizure. The delay runs from
ingest getting the chunk that completes an alarm's evidence to the pager receiving the page. A large
ward's chunks are longer, and the most that this can cost is added to each delay. Exits 1 unless the
ward holds.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks.live_ward import HISTORY_S, LiveWard, live_ward, print_table
from emuwatch.config.settings import Settings
from emuwatch_services.ingest.sending.timeline import CHUNK_S, chunk_s_for
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.topics import Topic

MOST_P99_S = 1.0
SMALL_BEDS, MOST_SMALL_P99_S = 16, 0.15
MOST_GROWTH_S = 0.25
MEASURED_S = 150.0


def beds(count: int, settle_s: float) -> dict[str, dict[str, object]]:
    def events(share: float) -> Iterator[dict[str, object]]:
        start_s = HISTORY_S + settle_s + 2 + 60 * share
        yield {"kind": "asystole", "at_s": start_s, "duration_s": 7}
        # Late enough for its page not to wait out the minute after the asystole's.
        yield {"kind": "seizure", "at_s": start_s + 56, "duration_s": 60}

    return {
        f"bed-{number + 1}": {
            "history_s": HISTORY_S,
            "oximeter": True,
            "events": list(events(number / count)),
        }
        for number in range(count)
    }


def bare_hops_s(settings: Settings, hops: int = 4, rounds: int = 100) -> list[float]:
    """The peer: as many trips through the same loaded broker as a seizure makes, with no work."""
    place = TopicPartition(Topic.DEAD_LETTERS.on(settings), 0)
    options = connection(settings)
    with closing(KafkaProducer(**options)) as writer, closing(KafkaConsumer(**options)) as reader:
        reader.assign([place])
        reader.position(place)
        times_s = []
        for _ in range(rounds + 1):
            started = time.perf_counter()
            for _ in range(hops):
                writer.send(place.topic, bytes(300)).get()
                while not reader.poll(timeout_ms=1000):
                    pass
            times_s.append(time.perf_counter() - started)
    return times_s[1:]


def print_ratios(pages_s: list[float], bare_s: list[float]) -> None:
    """The first is the headline. The hops' own p99 is the kinder peer, and swings far more."""
    of_median, of_p99 = np.percentile(pages_s, 99) / np.percentile(bare_s, [50, 99])
    print(f"A page's p99 is {of_median:.1f} times the median of four bare hops,", end=" ")
    print(f"and {of_p99:.1f} times their p99.")


def measure(live: LiveWard, count: int, settle_s: float) -> list[str]:
    """Print the figures, and return the ways in which the ward did not hold."""
    start_s = HISTORY_S + settle_s
    live.follow(lambda: max(live.through_s.values(), default=0) >= start_s)
    started_at, cpu_before = time.time(), live.cpu_s()
    live.lags_s.clear()
    bytes_before = live.kafka_bytes()
    live.follow(lambda: time.time() > started_at + MEASURED_S)
    cpu_after, memory_mb, lags = live.cpu_s(), live.memory_mb(), np.array(live.lags_s)
    bytes_per_s = (live.kafka_bytes() - bytes_before) / MEASURED_S / count
    live.ward.check()
    pages = list(live.pager.pages)
    service_lag_s = {name: _lag_s(live, name) for name in live.ward.services}
    bare_s = bare_hops_s(live.ward.settings)

    cpu = {name: (cpu_after[name] - cpu_before[name]) / MEASURED_S for name in cpu_after}
    print_table(
        [f"Process, {count} beds", "CPU, % of a core", "Memory, MB", "Lag at the end, s"],
        [[n, f"{cpu[n]:.1%}"[:-1], f"{memory_mb[n]:.0f}", service_lag_s.get(n, "")] for n in cpu]
        + [["all", f"{sum(cpu.values()):.1%}"[:-1], f"{sum(memory_mb.values()):.0f}", ""]],
    )
    held_s = chunk_s_for(count) - CHUNK_S
    delays_s = {
        kind: [p["received_at"] - p["happened_at"] + held_s for p in pages if p["kind"] == kind]
        for kind in ("asystole", "seizure")
    }
    every_s = [*delays_s["asystole"], *delays_s["seizure"]]
    rows = {**delays_s, "every page": every_s, "four bare hops through Kafka": bare_s}
    print_table(
        ["Delay", "Count", "Median, ms", "p99, ms", "Most, ms"],
        [
            [name, len(values), *np.round(1000 * np.percentile(values, [50, 99, 100])).astype(int)]
            for name, values in rows.items()
            if values
        ],
    )
    if every_s:
        print_ratios(every_s, bare_s)
    first_s = np.median(lags[lags[:, 0] < started_at + MEASURED_S / 3, 1])
    last_s = np.median(lags[lags[:, 0] > started_at + MEASURED_S * 2 / 3, 1])
    print(
        f"Median age of findings: {first_s:.2f} s in the first third, {last_s:.2f} s in the last."
    )

    print(f"Kafka takes {bytes_per_s * 86_400 / 1e6:.0f} MB a bed-day.")

    paged = Counter((page["bed"], page["kind"]) for page in pages)
    wrong = [(bed, kind) for bed in live.reached_at for kind in delays_s if paged[bed, kind] != 1]
    failures = [f"{len(wrong)} events did not page once, such as {wrong[0]}"] if wrong else []
    most_s = MOST_SMALL_P99_S if count <= SMALL_BEDS else MOST_P99_S
    if every_s and np.percentile(every_s, 99) >= most_s:
        failures.append(f"the p99 delay is not under {most_s} s")
    if last_s - first_s > MOST_GROWTH_S:
        failures.append("the lag is growing")
    if late := [n for n, lag_s in service_lag_s.items() if lag_s and float(lag_s) > 5]:
        failures.append(f"{', '.join(late)} has fallen behind")
    if wolves := [p for p in pages if p["kind"] not in delays_s and p["received_at"] > started_at]:
        failures.append(f"{len(wolves)} other pages, such as: {wolves[0]['text']}")
    return failures


def _lag_s(live: LiveWard, name: str) -> str:
    lines = (live.ward.services[name].probe("/metrics") or "").splitlines()
    values = [line.split()[1] for line in lines if line.startswith("emuwatch_lag_seconds ")]
    return f"{float(values[0]):.2f}" if values else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=64)
    count = parser.parse_args().beds
    settle_s = 20 + count * 0.3  # to work off the history
    with live_ward(beds(count, settle_s), "station") as live:
        failures = measure(live, count, settle_s)
    print(
        f"{count} beds do NOT hold: {'; '.join(failures)}." if failures else f"{count} beds hold."
    )
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
