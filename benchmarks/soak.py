"""A day of accelerated signal through the whole ward: each service's memory, and the storage used.

Exits 1 if a service's memory in the last hours is over 10% above that of the first.
"""

import argparse
import sys

import psycopg

from benchmarks.live_ward import live_ward, print_table

HOURS = (2, 6, 12, 18, 24)
MOST_GROWTH = 1.10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=2)
    parser.add_argument("--speed", type=float, default=250.0)
    options = parser.parse_args()
    events = [
        {"kind": kind, "at_s": 3600 * hour + 1800, "duration_s": 60}
        for hour, kind in enumerate(["seizure", "loose_lead", "bradycardia"] * 8)
    ]
    source = {"speed": options.speed, "duration_s": 86_400 + 60, "events": events}
    beds = {f"bed-{number + 1}": source for number in range(options.beds)}
    with live_ward(beds) as live:
        memory_mb = []
        for hour in HOURS:
            live.follow(lambda h=hour: min(live.through_s.get(bed, 0) for bed in beds) >= 3600 * h)
            memory_mb.append(live.resident_mb())
        live.follow(lambda: live.observer.drained(beds))
        with psycopg.connect(live.ward.database.url()) as database:
            tables = database.execute(
                "SELECT relname, pg_total_relation_size(relid) FROM pg_stat_user_tables "
                "ORDER BY 2 DESC"
            ).fetchall()
        services = list(live.ward.services)
    print_table(
        ["Resident MB after", *(f"{hour} h" for hour in HOURS)],
        [[name, *(f"{sample[name]:.0f}" for sample in memory_mb)] for name in services],
    )
    sizes = [*tables[:5], ("all", sum(size for _, size in tables))]
    print_table(
        ["Table, with its indexes", "MB a bed-day"],
        [[name, f"{size / options.beds / 1e6:.0f}"] for name, size in sizes],
    )
    sys.exit(any(memory_mb[-1][name] > MOST_GROWTH * memory_mb[0][name] for name in services))


if __name__ == "__main__":
    main()
