"""What the station costs with a full ward and several screens open, beside the other services."""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import msgspec
import psutil

from emuwatch.store.access import accounts, credentials
from emuwatch.store.database import transaction
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.demo.pager import LocalPager

_SETTLE_S = 20.0


def watch(address: str, token: str, for_s: float) -> list[tuple[int, int]]:
    """Fetch frames as a screen does. Return each one's bytes and its number of watched beds."""
    frames, seen_at, until = [], 0.0, time.monotonic() + for_s
    with closing(HTTPConnection(address, timeout=30)) as connection:
        while time.monotonic() < until:
            headers = {"Authorization": f"Bearer {token}"}
            connection.request("GET", f"/screen/live?after={seen_at}", headers=headers)
            frame = connection.getresponse().read()
            ward = msgspec.json.decode(frame)["ward"]
            seen_at = ward["at"]
            frames.append((len(frame), sum(bed["state"] == "watched" for bed in ward["beds"])))
    return frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=64)
    parser.add_argument("--screens", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=30.0)
    given = parser.parse_args()
    beds = {f"B{n:02}": {"type": "simulated", "seed": n} for n in range(1, given.beds + 1)}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalPager() as pager,
        LocalWard(Path(folder), ward_config(beds, pager.url)) as ward,
        ThreadPoolExecutor(given.screens) as screens,
    ):
        with transaction(ward.database.url()) as connection:
            accounts.add_user(connection, "wall", accounts.Role.VIEWER, None)
            _, token = credentials.create_token(connection, "wall", "benchmark", 1)
        ward.start_all("station")
        time.sleep(_SETTLE_S)
        processes = {name: psutil.Process(each.pid) for name, each in ward.services.items()}
        for process in processes.values():
            process.cpu_percent()
        watching = [
            screens.submit(watch, ward.settings.station, token, given.seconds)
            for _ in range(given.screens)
        ]
        sizes, watched = zip(*(f for each in watching for f in each.result()), strict=True)
        print(f"{given.beds} beds, {given.screens} screens, {given.seconds:g} s")
        for name, process in processes.items():
            megabytes = process.memory_info().rss / 1e6
            print(f"{name:<10} {process.cpu_percent():5.1f}% of a core {megabytes:5.0f} MB")
        per_s = len(sizes) / given.screens / given.seconds
        print(f"each screen: {per_s:.1f} frames/s of {statistics.mean(sizes) / 1e3:.0f} kB")
        print(
            f"beds shown as watched: median {statistics.median(watched):g}, fewest {min(watched)}"
        )


if __name__ == "__main__":
    main()
