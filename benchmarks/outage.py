"""How soon after a long broker outage a new asystole pages promptly again, in real time.

From the broker's restart, one bed after another has an asystole. Every eighth also had a seizure
during the outage. Exits 1 unless each of these is listed once and paged, and each asystole from
30 s after the broker's return pages within 2 s.
"""

import argparse
import sys
import time

from benchmarks.live_ward import HISTORY_S, live_ward, print_table

AFTER_S = 30.0
MOST_S = 2.0
_SETTLE_S = 40.0
_SPREAD_S = 64.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=64)
    parser.add_argument("--minutes", type=float, default=10.0)
    options = parser.parse_args()
    restart_s = HISTORY_S + _SETTLE_S + options.minutes * 60
    beds = {}
    for number in range(options.beds):
        at_s = restart_s + _SPREAD_S * number / options.beds
        events = [{"kind": "asystole", "at_s": at_s, "duration_s": 7}]
        if number % 8 == 0:
            events.insert(0, {"kind": "seizure", "at_s": HISTORY_S + 60, "duration_s": 60})
        beds[f"bed-{number + 1}"] = {"history_s": HISTORY_S, "events": events}
    with live_ward(beds) as live:
        live.follow(lambda: max(live.through_s.values(), default=0) >= HISTORY_S + _SETTLE_S)
        live.ward.broker.child.kill()
        time.sleep(options.minutes * 60)
        live.ward.broker.start()
        back_at = time.time()
        live.follow(lambda: min(live.through_s.values()) > restart_s, 600)
        level_s = time.time() - back_at
        live.follow(lambda: time.time() > back_at + _SPREAD_S + 15)
        pages = [page for page in live.pager.pages if page["event"] == "raised"]
        arrests = [page for page in pages if page["kind"] == "asystole"]
        alarms = live.observer.alarms
        live.follow(lambda: all(page["alarm_id"] in alarms for page in arrests), 120)
    delays_s = []
    for page in arrests:
        epoch = live.reached_at[page["bed"]] - live.through_s[page["bed"]]
        known_at = epoch + alarms[page["alarm_id"]].raised_s
        delays_s.append((known_at - back_at, page["received_at"] - known_at))
    delays_s.sort()
    print_table(
        [f"Asystole, s after the broker's return, {options.beds} beds", "Delay, s"],
        [
            [f"{at_s:.0f}", f"{delay_s:.2f}"]
            for at_s, delay_s in delays_s[:: max(1, len(beds) // 12)]
        ],
    )
    slow_s = [at_s for at_s, delay_s in delays_s if delay_s >= MOST_S]
    judged_s = [delay_s for at_s, delay_s in delays_s if at_s >= AFTER_S]
    print(f"The last that took {MOST_S:.0f} s or more came at {max(slow_s, default=0):.0f} s.")
    print(f"From {AFTER_S:.0f} s on, the longest took {max(judged_s, default=float('inf')):.2f} s.")
    print("Other pages:", *(page["text"] for page in pages if page not in arrests), sep="\n")
    print(f"The backlog had been judged {level_s:.0f} s after the broker's return.")
    due = sorted((bed, event["kind"]) for bed in beds for event in beds[bed]["events"])
    paged = [a for a in alarms.values() if a.delivered_at and a.kind in ("asystole", "seizure")]
    listed = sorted((alarm.bed, alarm.kind) for alarm in paged for _ in range(alarm.count))
    print(f"{len(due)} events were due, and {len(listed)} were listed and paged.")
    everyone = listed == due and sorted(page["bed"] for page in arrests) == sorted(beds)
    sys.exit(not (everyone and judged_s and max(judged_s) < MOST_S))


if __name__ == "__main__":
    main()
