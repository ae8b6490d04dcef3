"""Do fresh random ward histories keep every promise? `make bench-histories`.

The tests play the first few seeds. This plays many more, from a first seed that is new each time.
"""

import argparse
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.alarms.histories.histories import breach, history


def play(seed: int) -> str | None:
    found = breach(history(seed))
    return None if found is None else f"seed {seed}: {found}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=random.randrange(10**6, 10**9))
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    print(f"Seeds {seeds.start} to {seeds.stop - 1}", flush=True)
    failures = 0
    with ProcessPoolExecutor(options.processes) as pool:
        for failure in filter(None, pool.map(play, seeds)):
            print(failure, flush=True)
            failures += 1
    steps = Counter(name for seed in seeds for name, *_ in history(seed) if name != "wait")
    print("Steps:", ", ".join(f"{count} {name}" for name, count in steps.most_common()))
    print(f"{failures} of {len(seeds)} histories broke a promise.")
    if failures:
        print("To cut one down: EMUWATCH_HISTORIES=SEED:SEED+1 make test-histories")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
