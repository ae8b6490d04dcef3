"""What the shipped dashboards draw on a 1080p screen."""

import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from urllib.parse import quote

import psycopg
import pytest
from playwright.sync_api import expect

from emuwatch.grafana.dashboards import dashboards
from emuwatch.grafana.panels import AMBER, CALM, CYAN, GREY, NOT_CURRENT, RED, VIOLET
from emuwatch.grafana.provisioning import write_files
from emuwatch.messages.analysis import FeatureRow, Features
from emuwatch.messages.channels import Reading, Sensor
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, EcgChunk, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import BedStatus, Cover, WardStatus
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.store.writers.writer import write
from tests.support.database import alarm, chunks, store
from tests.support.grafana import expand, send

pytestmark = pytest.mark.wall

# By bed: the alarm, its priority, the heart rate and the tile's colour.
ALARMED = {
    2: ("ventricular_tachycardia", "high", 208, RED),
    3: ("seizure", "high", 142, RED),
    5: ("tachycardia", "medium", 156, AMBER),
    6: ("sensor_off", "low", 68, CYAN),
    7: ("no_data", "medium", None, VIOLET),
    19: ("extreme_tachycardia", "high", 204, RED),
    20: ("desaturation", "high", 96, RED),
    27: ("tachycardia", "medium", 151, AMBER),
}
EMPTY, WORDIEST = 4, 2
"""The second is also postictal and in shadow, so that its text is as long as any."""
_TILES = """tiles => tiles.map(tile => {
    const box = tile.getBoundingClientRect();
    const walker = document.createTreeWalker(tile, NodeFilter.SHOW_TEXT), texts = [];
    while (walker.nextNode()) {
        const range = new Range(), node = walker.currentNode;
        range.selectNode(node);
        const at = range.getBoundingClientRect();
        texts.push({
            text: node.data, px: parseFloat(getComputedStyle(node.parentElement).fontSize),
            whole: at.left >= box.left && at.right <= box.right && at.top >= box.top
                && at.bottom <= Math.min(box.bottom, innerHeight),
        });
    }
    const [r, g, b] = getComputedStyle(tile).backgroundColor.match(/\\d+/g).map(Number);
    return {texts, colour: "#" + (r << 16 | g << 8 | b).toString(16).padStart(6, "0")};
})"""
_CUT_OFF = """cells => cells.filter(cell => {
    const at = cell.getBoundingClientRect();
    const grid = cell.closest("[role=grid]").getBoundingClientRect();
    return cell.scrollWidth > cell.clientWidth || at.right > grid.right + 1
        || at.bottom > Math.min(grid.bottom, innerHeight);
}).map(cell => cell.innerText)"""
_TRACED = """canvas => {
    const {data, width} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const green = new Set();
    for (let i = 0; i < data.length; i += 4) {
        if (data[i + 1] > data[i + 2] + 40) green.add(i / 4 % width);
    }
    return green.size / width;
}"""
"""How much of the width has some of the trace in it."""


@contextmanager
def recording(engine, count, alarmed, name="B-{:02}"):
    """Stores what the recorder would, every other second. Most beds have both sensors."""
    epoch = time.time() - 60
    numbers = range(1, count + 1)
    streams = {n: Stream(name.format(n), f"in-{n}", Origin.LIVE, epoch) for n in numbers}
    wordiest = WORDIEST if alarmed else None
    beds = [
        BedStatus(
            bed=stream.bed,
            admission=None if n == EMPTY else stream.admission,
            admitted=n != EMPTY,
            postictal_left_s=600 if n == wordiest else 0,
            shadow=n == wordiest,
            cover=Cover(order=(f"nurse-{1 + (n - 1) // 4}",)),
        )
        for n, stream in streams.items()
    ]
    rates = {n: 58 + n * 7 % 30 for n in streams if n != EMPTY}
    for n, (kind, priority, rate_bpm, _) in alarmed.items():
        rates[n] = rate_bpm
        fields = {"kind": kind, "priority": priority, "paged": True, "reason": "Made up."}
        fields["shadow"] = n == wordiest
        store(engine, alarm(f"a{n}", 20 + n, streams[n], **fields), stream=streams[n])

    def record():
        now = time.time()
        s = int(now - epoch)
        news = [Envelope(WardStatus(at=now, beds=beds, alarms=[]), None, now)]
        for n, rate_bpm in rates.items():
            if rate_bpm is None:
                continue
            values = {"belt": 12 + n % 5, "spo2": 95 + n % 4} if n % 3 else {}
            if n in alarmed and alarmed[n][0] == "desaturation":
                values = {"belt": 8, "spo2": 78}
            readings = [Reading(c, s - 1, s, Sensor.GOOD, v) for c, v in values.items()]
            beats = Beats(s, [Second(s - 1, s, Quality.GOOD)], readings)
            rate = Features(s, [FeatureRow(s - 1, s, {"heart_rate_bpm": rate_bpm})])
            news += [Envelope(p, streams[n], now) for p in (*chunks(s - 1, s), beats, rate)]
        assert write(engine, news) == {}

    def keep_on():
        while not stopped.wait(2):
            record()

    record()
    stopped, recorder = threading.Event(), threading.Thread(target=keep_on)
    recorder.start()
    try:
        yield
    finally:
        stopped.set()
        recorder.join()


def panel(page, title):
    return page.get_by_test_id(f"data-testid Panel header {title}")


def tiles(page, title):
    return panel(page, title).locator(".tile").evaluate_all(_TILES)


def expect_watched(page, count):
    expect(panel(page, "Beds").locator(".tile")).to_have_count(count)
    expect(panel(page, "Coverage")).to_contain_text(" WATCHED")
    expect(panel(page, "Shadow mode").locator(".tile")).to_contain_text("SHADOW", ignore_case=True)
    expect(panel(page, "Updated")).to_contain_text(":")
    expect(panel(page, "Open alarms").get_by_role("gridcell").first).to_be_visible()


def expect_not_current(page):
    for title in ("Beds", "Coverage", "Shadow mode", "Updated"):
        expect(panel(page, title)).to_contain_text(NOT_CURRENT)
        (tile,) = tiles(page, title)
        assert tile["colour"] == VIOLET
        assert all(text["whole"] for text in tile["texts"])
    expect(panel(page, "Open alarms")).not_to_contain_text("No open alarm")


@pytest.mark.parametrize(
    ("count", "mood", "sized", "least_px"),
    [
        (8, "calm", "shipped", 36),
        (8, "alarmed", "shipped", 36),
        (32, "calm", "shipped", 36),
        (32, "alarmed", "shipped", 36),
        (8, "alarmed", "fitted", 72),
        (16, "alarmed", "fitted", 48),
        (64, "alarmed", "fitted", 22),
    ],
)
def test_every_bed_and_open_alarm_can_be_read_without_scrolling(
    engine, server, page, picture, tmp_path, count, mood, sized, least_px
):
    if sized == "fitted":
        write_files(tmp_path, "reader", 1, beds=count)
        server.provisioned = tmp_path
    alarmed = {n: what for n, what in ALARMED.items() if n <= count and mood == "alarmed"}
    with recording(engine, count, alarmed):
        page.goto("/d/emuwatch-ward")
        expect_watched(page, count)
        picture(f"wall-{count}-{mood}-{sized}")
        drawn = tiles(page, "Beds")
        bands = [tiles(page, title)[0] for title in ("Shadow mode", "Coverage", "Updated")]
        cells = panel(page, "Open alarms").get_by_role("gridcell")
        listed, cut_off = cells.all_inner_texts(), cells.evaluate_all(_CUT_OFF)
    colours = {n: what[-1] for n, what in alarmed.items()} | {EMPTY: GREY}
    assert [tile["colour"] for tile in drawn] == [colours.get(n + 1, CALM) for n in range(count)]
    assert [band["colour"] for band in bands] == (
        [VIOLET, VIOLET, GREY] if alarmed else [GREY, CALM, GREY]
    )
    for n, tile in enumerate(drawn, 1):
        name, status = tile["texts"]
        assert name["text"] == f"B-{n:02}"
        assert name["px"] >= least_px
        assert status["px"] >= min(least_px / 2, 18)
    assert [text for tile in drawn + bands for text in tile["texts"] if not text["whole"]] == []
    assert cut_off == []
    if alarmed:
        assert sorted(listed[::3]) == sorted(f"B-{n:02}" for n in alarmed)
    else:
        assert listed[1] == "No open alarm"


@pytest.mark.parametrize(("count", "sized_for"), [(16, 32), (32, 64)])
def test_long_bed_names_fit_at_the_size_that_the_manual_gives(
    engine, server, page, picture, tmp_path, count, sized_for
):
    write_files(tmp_path, "reader", 1, beds=sized_for)
    server.provisioned = tmp_path
    alarmed = {n: what for n, what in ALARMED.items() if n <= count}
    with recording(engine, count, alarmed, "EMU-{} North"):
        page.goto("/d/emuwatch-ward")
        expect_watched(page, count)
        picture(f"wall-{count}-long-names")
        drawn = tiles(page, "Beds")
        cut_off = panel(page, "Open alarms").get_by_role("gridcell").evaluate_all(_CUT_OFF)
    assert [text for tile in drawn for text in tile["texts"] if not text["whole"]] == []
    assert cut_off == []


def test_a_wall_with_no_recorder_and_a_range_in_the_past_warns_of_both(engine, page, picture):
    with recording(engine, 8, {}):
        pass
    to_ms = round(time.time() - 450) * 1000
    page.goto(f"/d/emuwatch-ward?from={to_ms - 900_000}&to={to_ms}")
    expect(panel(page, "Updated")).to_contain_text("CHECK TIME RANGE")
    (updated,) = tiles(page, "Updated")
    assert updated["colour"] == VIOLET
    assert all(text["whole"] for text in updated["texts"])
    expect(panel(page, "Open alarms")).to_contain_text("ALARMS MAY BE MISSING")
    expect(panel(page, "Open alarms")).not_to_contain_text("No open alarm")
    picture("wall-no-recorder")


def test_no_tile_stays_green_behind_a_lock(database, engine, page, picture):
    with recording(engine, 8, {}):
        page.goto("/d/emuwatch-ward")
        expect_watched(page, 8)
        with psycopg.connect(database) as locker:
            locker.execute("LOCK features")
            expect_not_current(page)
            picture("wall-locked")
        expect_watched(page, 8)


def test_no_tile_stays_green_when_grafana_is_out_of_reach(engine, page):
    with recording(engine, 8, {}):
        page.goto("/d/emuwatch-ward")
        expect_watched(page, 8)
        page.context.set_offline(True)
        expect_not_current(page)


def test_no_tile_stays_green_when_nothing_answers(engine, server, page, picture):
    """As when the database hangs, or the network drops what the browser sends to Grafana."""
    with recording(engine, 8, {}):
        page.goto("/d/emuwatch-ward")
        expect_watched(page, 8)
        server.answering.clear()
        expect_not_current(page)
        picture("wall-unanswered")
        server.answering.set()
        expect_watched(page, 8)


def test_each_link_from_an_alarm_draws_30_s_of_ecg_across_the_panel(engine, server, page, picture):
    stream = Stream("1", "in-1", Origin.SIMULATED, time.time() - 600)
    patient = SimulatedPatient(1, duration_s=90, events=[SimulatedEvent("asystole", 50, 6)])
    sent = [c for c in patient.messages(1) if not 40 <= c.start_s < 42]
    ecg = [EcgChunk(c.start_s, c.sampling_frequency, c.ecg) for c in sent]
    store(engine, *ecg, alarm("pause", 54, stream, kind="asystole", paged=True), stream=stream)
    (alarms,) = (p for board in dashboards() for p in board["panels"] if p["title"] == "Alarms")
    span = (datetime.fromtimestamp(stream.epoch + s, UTC) for s in (0, 90))
    sql = expand(alarms["targets"][0]["rawSql"], *span, 60, {"admission": "(all)", "kind": "(all)"})
    with server.connect() as reader:
        (row,) = send(reader, sql).fetchall()
    settings = (s for o in alarms["fieldConfig"]["overrides"] for s in o["properties"])
    (links,) = (setting["value"] for setting in settings if setting["id"] == "links")
    drawn = []
    for link in links:
        url = link["url"].replace(":percentencode", "")
        for column, value in row.items():
            url = url.replace(f"${{__data.fields.{column}}}", quote(str(value)))
        page.goto(url)
        canvas = panel(page, "ECG, 30 s").locator("canvas")
        page.wait_for_function(_TRACED, arg=canvas.element_handle())
        drawn.append(canvas.evaluate(_TRACED))
        picture("bed-detail")
    assert drawn == pytest.approx([28 / 30] * 2, abs=0.05)
