"""The live demo in Chromium. The tests share one ward, and follow its events in order."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.browser.steps import (
    HIGH_HZ,
    LOST_HZ,
    MARKUP,
    button,
    give_rescue,
    hears,
    shows_a_trace,
    submit,
)

pytestmark = [pytest.mark.browser, pytest.mark.timeout(420), pytest.mark.xdist_group("ward")]

NUMBER = re.compile(r"^\d+$")
NO_RATES = ["\N{EN DASH}"] * 4


@contextmanager
def frozen_in_quiet(demo, page, program):
    """The first patient's alarms come one after another, and their tone would drown any other."""
    waiting = button(page.locator(".alarm[data-priority=high]"), "Acknowledge")
    while True:
        waiting.evaluate_all("buttons => buttons.forEach(button => button.click())")
        page.wait_for_timeout(300)
        with demo.frozen(program):
            page.wait_for_timeout(1500)
            if not waiting.count():
                yield
                return


def test_a_seizure_sounds_and_is_acknowledged(page):
    assert "demo=" not in page.url
    tile = page.locator(".tile[data-bed=sim-1]")
    expect(tile.locator(".rate")).to_have_text(NUMBER)
    expect(page.locator(".tile .origin")).to_contain_text(["Simulated"] * 4)
    shows_a_trace(tile.locator("canvas"))

    card = page.locator(".alarm[data-priority=high]", has_text="Seizure")
    expect(card).to_contain_text("sim-1", timeout=90_000)
    page.get_by_role("link", name="Ward", exact=True).click()
    hears(page, HIGH_HZ)
    page.wait_for_timeout(1500)  # a press in its first second on the screen is refused
    button(card, "Acknowledge").click()
    expect(card).to_contain_text("Acknowledged by demo")
    expect(page.locator("body")).not_to_have_attribute("data-sounding", "high")
    expect(tile).to_contain_text("Postictal watch")

    card.get_by_role("link", name="Review").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Seizure at bed sim-1")


def test_a_beds_page_plots_its_beats_and_its_scores(page):
    page.get_by_role("link", name="sim-4").first.click()
    expect(page.get_by_role("img", name="Lorenz plot")).to_be_visible()
    expect(page.locator(".chart", has_text="heart-rate surge")).to_contain_text(re.compile(r"/ \d"))


def test_a_nurse_admits_pauses_and_discharges_on_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 844})
    page.locator(".tile").get_by_role("link", name="sim-2").click()
    button(page, "Patient").click()
    submit(page, "Save", name=MARKUP)
    expect(page.locator(".tile .name")).to_have_text(MARKUP)
    assert page.locator("main img").count() == 0
    assert page.evaluate(
        "[...document.querySelectorAll('html, main')].map(e => e.scrollWidth)"
    ) == [
        390,
        390,
    ]
    button(page.locator("main"), "Pause").click()
    submit(page, "Pause", reason="washing")
    expect(page.locator(".tile .paused")).to_contain_text("by demo")
    button(page, "End pause").click()
    expect(page.locator(".tile .paused")).to_be_hidden()
    button(page, "Limits").click()
    submit(page, "Set limits", below="35")
    expect(page.locator(".page-head")).to_contain_text("bradycardia below 35 bpm")
    button(page, "Discharge").click()
    submit(page, "Discharge")
    expect(page.locator(".tile .name")).to_be_empty()
    button(page, "Event").click()
    give_rescue(page, "midazolam 10 mg")
    button(page.locator(".page-head"), "Admit").click()
    page.get_by_label("Yes:").check()
    button(page.get_by_role("dialog"), "Admit").click()
    expect(page.locator(".doubts")).to_contain_text("bradycardia below 35 bpm")
    page.get_by_label("I have checked").check()
    submit(page, "Admit", name="Next Patient")
    expect(page.locator(".tile .name")).to_have_text("Next Patient")
    expect(page.locator(".panel", has_text="Recent medication")).to_contain_text("midazolam 10 mg")
    page.get_by_role("link", name="Handover").click()
    expect(page.locator("tr", has_text="midazolam")).to_contain_text("Next Patient")
    expect(page.locator("tr", has_text="Not admitted")).to_have_count(0)


def test_a_screen_that_loses_the_station_says_so_blanks_and_sounds(demo, page):
    page.get_by_role("link", name="Ward", exact=True).click()
    # The patient who was just admitted has a belt to be learnt, which takes about 30 s.
    expect(page.locator(".readout strong")).to_have_count(4, timeout=90_000)
    with frozen_in_quiet(demo, page, "station"):
        page.wait_for_timeout(3500)
        assert "No connection" in page.locator("[data-notice=station]").inner_text(timeout=500)
        assert page.locator(".rate").all_text_contents() == NO_RATES
        assert page.locator(".readout strong").all_text_contents() == NO_RATES
        expect(page.locator(".tile .cover")).to_contain_text(["No feed"] * 4)
        expect(page.locator(".rail")).to_contain_text("Not current")
        hears(page, LOST_HZ)
        button(page, "Silence").click()
        expect(page.locator("body")).to_have_attribute("data-sounding", "")
    expect(page.locator(".status .long")).to_have_text("Live · 4 watched", timeout=90_000)


@pytest.mark.parametrize(
    ("program", "words", "blank"),
    [
        ("predictor", "Seizure detection has stopped", False),
        ("rpeak", "Beats are not being analysed", True),
        ("ingest", "No data", True),
        ("tansu", "No feed", True),
    ],
)
def test_whatever_stops_behind_the_station_shows_on_every_tile(demo, page, program, words, blank):
    with demo.frozen(program):
        expect(page.locator(".tile")).to_contain_text([words] * 4, timeout=8000)
        assert (page.locator(".rate").all_text_contents() == NO_RATES) == blank
        if blank:
            expect(page.locator(".readout strong")).to_have_text(NO_RATES, timeout=2000)
        assert page.locator(".score:has(.meter)").count() == 0
        expect(page.locator("body")).not_to_have_attribute("data-sounding", "")


def test_silent_alerts_sounds_and_a_click_then_says_that_it_was_not_done(demo, page):
    with frozen_in_quiet(demo, page, "alerts"):
        expect(page.locator("[data-notice=alerts]")).to_be_visible(timeout=8000)
        page.locator("[data-notice=alerts] strong").click()
        expect(page.locator(".tile")).to_contain_text(["Alarms are not being raised"] * 4)
        hears(page, LOST_HZ)
        page.locator(".tile").get_by_role("link", name="sim-4").click()
        button(page.locator(".page-head"), "Pause").click()
        button(page.get_by_role("dialog"), "Pause").click()
        expect(page.get_by_role("dialog")).to_contain_text("Not done: the alerts service")


def test_a_screen_works_on_through_a_reload_while_the_database_hangs(demo, page):
    with demo.frozen("postgres"):
        expect(page.locator("[data-notice=database]")).to_be_visible()
        page.reload()
        expect(page.locator(".tile[data-bed=sim-1] .rate")).to_have_text(NUMBER)
        page.locator(".top").get_by_role("link", name="Review").click()
        expect(page.locator(".failure")).to_contain_text("needs the database")
    expect(page.locator("[data-notice=database]")).to_be_hidden()
    button(page, "Try again").click()
    expect(page.locator("main tbody")).to_contain_text("Seizure")


def test_a_wall_screen_has_no_buttons_and_is_loud_when_signed_out(demo, page, screen):
    page.get_by_role("link", name="Access").click()
    button(page, "Add user").click()
    page.get_by_label("Role").select_option("viewer")
    submit(page, "Add", username="wall", password="a long enough phrase")

    wall = screen(demo.url)
    wall.get_by_label("User name").fill("wall")
    wall.get_by_label("Password").fill("a long enough phrase")
    wall.keyboard.press("Enter")
    wall.locator(".tile").get_by_role("link", name="sim-1").click()
    expect(wall.get_by_role("link", name="Review stay")).to_be_visible()
    assert wall.locator(".columns").get_by_role("button").count() == 0

    button(page.locator("tr", has_text="wall").first, "Disable").click()
    expect(wall.locator("[data-notice=signed-out]")).to_contain_text("not watching the ward")
    hears(wall, LOST_HZ)
    assert "sim-1" not in wall.content()


def test_sound_that_the_browser_blocks_is_flagged_until_a_click(demo, browser):
    # Playwright's own scripts count as a click, so this page is watched only through its console.
    page = browser.new_page()
    page.add_init_script("""setInterval(() => console.info(
        document.querySelector("[data-notice=sound]") ? "blocked" : "clear"), 200)""")
    with page.expect_console_message(lambda said: said.text == "blocked"):
        page.goto(demo.link)
    with page.expect_console_message(lambda said: said.text == "clear"):
        button(page, "Turn sound on").click()
    page.close()
