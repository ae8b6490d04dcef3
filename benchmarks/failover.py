"""How long beds go unwatched when one of two workers is killed, in real time on Apache Kafka.

The time runs from `kill -9` until signal that arrived after it has been judged for every bed, and
the ward's status has been published again. Exits 1 if that ever takes 15 s or more, or if
anyone is paged.
"""

import argparse
import sys
import time

from benchmarks.live_ward import HISTORY_S, LiveWard, live_ward, print_table
from emuwatch_services.demo.launcher import AGENTS

MOST_S = 15.0


def fail_over(live: LiveWard, service: str) -> tuple[float, float]:
    """The time until every bed is watched again, and until every bed is level with real time."""
    live.ward.start(service)
    settled_at = time.time() + live.ward.settings.checkpoint_s * 0.9  # the longest replay
    live.follow(lambda: time.time() > settled_at and live.caught_up())
    workers = [worker for name, worker in live.ward.services.items() if name.startswith(service)]
    victim = next(
        w for w in workers if "emuwatch_partitions 0.0" not in (w.probe("/metrics") or "")
    )
    victim.kill()
    killed_at = time.time()

    def status_at() -> float:
        return live.observer.status.at if live.observer.status else 0.0

    live.follow(lambda: min(*live.reached_at.values(), status_at()) > killed_at, 120)
    watched_s = time.time() - killed_at
    live.follow(live.caught_up, 120)
    return watched_s, time.time() - killed_at


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=64)
    count = parser.parse_args().beds
    with live_ward({f"bed-{n + 1}": {"history_s": HISTORY_S} for n in range(count)}) as live:
        live.follow(live.caught_up, 300)
        started_at = time.time()
        times_s = {service: fail_over(live, service) for service in AGENTS}
        pages = [page for page in live.pager.pages if page["received_at"] > started_at]
    print_table(
        [f"Worker killed, {count} beds", "Watched again after, s", "Level again after, s"],
        [[name, f"{watched:.1f}", f"{level:.1f}"] for name, (watched, level) in times_s.items()],
    )
    print(f"Pages sent meanwhile: {len(pages)}", *(page["text"] for page in pages[:5]), sep="\n")
    sys.exit(bool(pages) or max(watched for watched, _ in times_s.values()) >= MOST_S)


if __name__ == "__main__":
    main()
