"""A clinician's review of a stored night, in Chromium."""

import re
import subprocess
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from emuwatch.messages.kinds import AlarmKind
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.report.admission import admission_report
from emuwatch.store.queries.notes import add_note
from tests.browser import review_steps
from tests.browser.review_steps import open_admission, seizures_on_page, type_time
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import MARKUP, button, sign_in, submit
from tests.support.admissions import admit, monitor
from tests.support.database import EPOCH, alarm, at, database, engine, mark, select, store

__all__ = ["database", "engine"]
pytestmark = pytest.mark.browser

EVENTS = [SimulatedEvent("seizure", 300, 60), SimulatedEvent("seizure", 1200, 50)]


@pytest.fixture
def night(database, engine, tmp_path):
    """The first seizure raised an alarm. The second did not, and nor did anybody mark it."""
    admit(engine, name=MARKUP, until_s=1500)
    monitor(engine, SimulatedPatient(1, duration_s=1500, events=EVENTS), detectors=["svm"])
    store(engine, alarm("fit", 320, ended_s=828, open=False), mark(900), mark(940, ended=True))
    store(engine, alarm("risk", 100, kind=AlarmKind.SEIZURE_RISK, ended_s=150, open=False))
    with engine.begin() as connection:
        add_note(connection, "first", text=MARKUP, user="nina", at=at(700))
    with ScriptedWard(database, tmp_path).running() as ward:
        ward.admit("B2")
        ward.raise_alarm("B2", "asystole")
        yield SimpleNamespace(url=ward.url, engine=engine)


def opened(night, screen, username):
    page = screen(night.url)
    sign_in(page, username)
    open_admission(page, "first")
    return page


def place_s(page):
    return int(re.search(r"[?&]at=(\d+)", page.url)[1]) - EPOCH


def spot(page, at_s):
    """Where a moment is on the strip."""
    expect(page.locator(".papers[aria-busy]")).to_have_count(0)
    find = """(at) => {
        const rows = [...document.querySelectorAll(".paper")];
        const row = rows.find((r) => r.from <= at && at < r.until);
        row.scrollIntoView({block: "nearest"});
        const {x, y} = new DOMPoint(row.across(at), 20).matrixTransform(row.getScreenCTM());
        return [x, y];
    }"""
    return page.evaluate(find, EPOCH + at_s)


def test_the_night_is_read_by_keys_and_the_address_keeps_the_place(night, screen):
    page = opened(night, screen, "nina")
    status = page.locator(".ecg-status")
    page.keyboard.press("g")
    type_time(page, "at", at(10))
    page.keyboard.press("Enter")
    for words, at_s in [("Seizure alarm", 320), ("Note", 700), ("Seizure, onset not known", 900)]:
        page.keyboard.press("n")
        expect(status).to_contain_text(words)
        assert place_s(page) == at_s
    for key in ("p", "-", "-", "ArrowRight"):
        page.keyboard.press(key)
    page.reload()
    expect(page.get_by_role("img", name=re.compile("Compressed.* 10 minutes"))).to_be_visible()
    assert place_s(page) == 1300
    page.locator(".compressed").click(position={"x": 58, "y": 20})
    expect(page.locator(".paper").first).to_be_visible()
    assert place_s(page) == pytest.approx(1200, abs=1)

    page.keyboard.press("c")
    page.mouse.move(*spot(page, 1201))
    page.mouse.down()
    page.mouse.move(*spot(page, 1201.5))
    page.mouse.up()
    interval_ms, bpm = re.search(r"(\d+) ms · (\d+) bpm", status.inner_text()).groups()
    assert (int(interval_ms), int(bpm)) == (pytest.approx(500, abs=12), pytest.approx(120, abs=3))
    page.keyboard.press("o")
    expect(page.locator("form.timing")).to_have_count(0)
    expect(page.locator("td", has_text=MARKUP)).to_have_count(1)
    expect(page.locator("main img")).to_have_count(0)


def test_seizures_are_found_timed_and_confirmed_and_every_count_agrees(night, screen):
    page = opened(night, screen, "carl")
    expect(page.locator(".rises li").first).to_be_visible()
    page.keyboard.press("r")
    onset_s = place_s(page)
    assert onset_s == pytest.approx(1205, abs=8)
    page.keyboard.press("o")
    page.mouse.click(*spot(page, onset_s))
    page.keyboard.press("ArrowRight")
    page.mouse.click(*spot(page, onset_s + 45))
    expect(page.locator(".timing .length")).to_have_text("Lasted 45 s")
    button(page, "Save seizure").click()
    expect(page.locator("form.timing")).to_be_hidden()
    expect(page.locator(".seizures td[data-heading=Lasted]").last).to_have_text("45 s")

    page.get_by_role("link", name="Seizure", exact=False).last.click()
    button(page, "True").click()
    expect(page.locator(".seizures td[data-heading=Lasted]")).to_have_text("not known")
    unknown = [(True, True, None), (False, False, None), (True, False, 45)]
    assert seizures_on_page(page, "first") == unknown
    review_steps.time_missed_seizure(page, "first", at(295), at(391))
    button(page, "Confirm…").click()
    button(page, "Use the marked times").click()
    expect(page.locator(".timing [aria-pressed=true]")).to_have_count(0)
    button(page, "Confirm seizure").click()
    expect(page.locator("form.timing")).to_be_hidden()

    expected = [(True, True, 96), (True, False, 40), (True, False, 45)]
    assert seizures_on_page(page, "first") == expected
    query = "SELECT confirmed, detected, duration_s FROM reporting.seizures ORDER BY time"
    assert select(night.engine, query) == expected
    with closing(night.engine.connect()) as connection:
        assert review_steps.seizures_in_report(admission_report(connection, "first")) == expected
    button(page, "Not a seizure").nth(1).click()
    submit(page, "Remove")
    assert seizures_on_page(page, "first") == [expected[0], expected[2]]

    page.locator("[data-section=review]").click()
    expect(page.locator("main td[data-heading=Alarm]")).to_have_count(1)
    page.get_by_label("Kind").select_option("all")
    button(page, "Search").click()
    expect(page.locator("main td[data-heading=Alarm]")).to_have_count(2)


def printed(page, path):
    """The text of an A4 print, and its first page in grey at 20 dots a millimetre."""
    page.pdf(path=path, format="A4")
    text = subprocess.check_output(["pdftotext", path, "-"], text=True)
    image = subprocess.check_output(["pdftoppm", "-gray", "-r", "508", "-l", "1", path])
    _, width, height, _ = image.split(maxsplit=3)[:4]
    pixels = np.frombuffer(image[-int(width) * int(height) :], np.uint8)
    return text, pixels.reshape(int(height), int(width))


def test_a_strip_prints_on_a_true_grid_and_an_alarm_prints_alone(night, screen, tmp_path):
    page = opened(night, screen, "nina")
    page.keyboard.press("s")
    expect(page.locator(".sheet .paper")).to_have_count(4)
    text, pixels = printed(page, tmp_path / "strip.pdf")
    assert MARKUP in text
    assert np.median(pixels) == 255
    assert pixels.min() == 0
    ruled = np.median(pixels[700:3000], axis=0) < 200
    lines_mm = np.flatnonzero(ruled[1:] & ~ruled[:-1]) / 20
    assert np.diff(lines_mm) == pytest.approx([5] * 37, abs=0.15)

    page.goto(f"{night.url}#/alarm?id=fit")
    expect(page.locator(".paper").first).to_be_visible()
    expect(page.locator(".rail")).to_contain_text("Asystole")
    text, _ = printed(page, tmp_path / "alarm.pdf")
    assert "Asystole" not in text
    assert all(words in text for words in ("First sign", "Seizure alarm", "25 mm/s"))
