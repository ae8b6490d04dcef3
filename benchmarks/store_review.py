"""The part of `make bench-store` that opens a long stay through the station."""

import gc
import random
import shutil
import statistics
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import httpx
from playwright.sync_api import sync_playwright
from sqlalchemy import text

from emuwatch.hrv.catalogue import FEATURES
from tests.browser import steps
from tests.browser.scripted import ScriptedWard
from tests.support.station import SAME_SITE, sign_in

LIMIT_MS = 300
TRIES = 40
_FROM_BEATS = text("""
    SELECT date_trunc('minute', time), avg(sdnn_ms), min(sdnn_ms), max(sdnn_ms) FROM features
    WHERE stream_id = (SELECT stream_id FROM streams WHERE admission = :admission)
        AND time >= :start AND time < :end
    GROUP BY 1
""")
_GO_TO = """async (time) => {
    const papers = document.querySelector(".papers");
    const input = document.querySelector("input[name=at]");
    const changes = {childList: true};
    const drawn = new Promise((then) => new MutationObserver(then).observe(papers, changes));
    const started = performance.now();
    input.value = time;
    input.form.requestSubmit();
    await drawn;
    await new Promise((then) => requestAnimationFrame(() => setTimeout(then)));
    if (papers.querySelectorAll("path.ecg[d^=M]").length !== 10) throw new Error("not drawn");
    return performance.now() - started;
}"""


def report(name, taken_ms):
    print(f"  {name:44}{statistics.median(taken_ms):6.1f}{max(taken_ms):8.1f}", flush=True)
    return max(taken_ms)


def measure(connection, url, stream, end, days):
    """Whether the worst of each was within the limit. Each try is at another time of the stay."""
    chance = random.Random(1)
    gc.freeze()  # the station runs in this process, and must not pay to scan the simulated signal

    def span(length):
        start = end - length - chance.random() * (timedelta(days) - length)
        return {"start": start, "end": start + length}

    def timed(name, ask, check, tries=range(TRIES)):
        taken_ms = []
        for each in tries:
            started = time.perf_counter()
            found = ask(each)
            taken_ms.append(1000 * (time.perf_counter() - started))
            assert check(found), name
        return report(name, taken_ms)

    def get(part, length, **more):
        asked = {name: at.isoformat() for name, at in span(length).items()} | more
        path = f"/api/v1/admissions/{stream.admission}/{part}"
        return client.get(path, params=asked).raise_for_status().json()

    def mostly(values):
        return sum(value is not None for value in values) > 0.95 * len(values)

    ten, hour, day = timedelta(minutes=10), timedelta(hours=1), timedelta(days=1)
    print(f"\nOne stay of {days} days, through the station; wall ms, median and worst")
    with (
        tempfile.TemporaryDirectory() as folder,
        ScriptedWard(url, Path(folder)).running() as ward,
        httpx.Client(base_url=ward.url, headers=SAME_SITE, trust_env=False, timeout=60) as client,
    ):
        sign_in(client, "carl").raise_for_status()
        get("overview", ten)
        held_ms = [
            timed(
                "ten minutes of ECG",
                lambda _: get("overview", ten),
                lambda found: mostly(found["ecg"]["high_uv"]),
            ),
            timed(
                "ten minutes of heart rate and every score",
                lambda _: get("trends", ten, points=900),
                lambda found: len(found["scores"]) > 5,
            ),
            timed(
                "a day of each feature, with every score",
                lambda name: get("trends", day, points=900, feature=name),
                lambda found: mostly(found["feature"]["mean"]) and len(found["scores"]) > 5,
                FEATURES,
            ),
        ]
        timed(
            "peer: a day of one feature from its beats",
            lambda _: connection.execute(_FROM_BEATS, span(day) | {"admission": stream.admission}),
            lambda found: found.rowcount > 1400,
            range(7),
        )
        timed("an hour of ECG", lambda _: get("overview", hour, points=30_000), len, range(7))
        timed("a day's rises", lambda _: get("rises", day), lambda _: True, range(7))
        if chromium := shutil.which("chromium") or shutil.which("chromium-browser"):
            times = [f"{span(2 * ten)['start'] + ten / 2:%Y-%m-%dT%H:%M}" for _ in range(TRIES)]
            taken_ms = in_browser(chromium, ward.url, stream.admission, times)
            held_ms.append(report("ten minutes of ECG, drawn in Chromium", taken_ms))
    return max(held_ms) < LIMIT_MS


def in_browser(chromium, url, admission, times):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(url)
        steps.sign_in(page, "carl")
        page.goto(f"{url}#/admission?id={admission}&view=600")
        page.wait_for_selector(".compressed")
        page.wait_for_selector("main:not(:has([aria-busy]))")
        taken_ms = [page.evaluate(_GO_TO, each) for each in times]
        browser.close()
    return taken_ms
