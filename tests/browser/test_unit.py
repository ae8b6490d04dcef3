"""Who answers, shadow mode and drills in Chromium, against a scripted ward."""

import subprocess
import time

import pytest
from playwright.sync_api import expect

from emuwatch.config.ward_file import Detectors
from emuwatch.messages.commands import Assign, StartDrill
from emuwatch.messages.ward import Admission, Cover, Stay
from emuwatch.store.database import open_engine
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import (
    DRILL_HZ,
    HIGH_HZ,
    MARKUP,
    button,
    choose,
    hears,
    press,
    sign_in,
    sounds,
    submit,
    tile,
)
from tests.support.database import database, store

__all__ = ["database"]
pytestmark = pytest.mark.browser


def assigned(name):
    return Cover(order=(name, "charge") if name else ("charge",), assigned=name)


@pytest.fixture
def ward(database, tmp_path):
    with ScriptedWard(database, tmp_path).running() as running:
        running.on_duty = {"anna": True, "ben": True, MARKUP: False, "charge": True}
        for number, name in enumerate(["anna", "anna", "ben", None], start=1):
            running.admit(f"A{number}", f"Patient {number}", cover=assigned(name))
        engine, since = open_engine(database), time.time() - 600
        for bed in running.beds:
            stay = Admission(admission=f"in-{bed}", revision=1, stays=(Stay(bed, since),))
            store(engine, stay, stream=None)
        engine.dispose()
        yield running


@pytest.fixture
def page(ward, screen):
    opened = screen(ward.url)
    sign_in(opened, "nina")
    expect(opened.locator(".status .long")).to_have_text("Live · 4 watched")
    return opened


def printed(page):
    text = subprocess.run(["pdftotext", "-", "-"], input=page.pdf(), capture_output=True).stdout
    return " ".join(text.decode().split())


def test_a_whole_shift_is_one_command_and_a_stale_form_is_refused(ward, page):
    choose(page, "Assign beds")
    press(page, "Save")
    expect(page.locator(".problem")).to_contain_text("Nothing has changed")
    expect(page.get_by_label(MARKUP)).to_contain_text("off duty")
    press(page, "ben", "All of anna\N{RIGHT SINGLE QUOTATION MARK}s")
    press(page, "anna", "All of ben\N{RIGHT SINGLE QUOTATION MARK}s", MARKUP)
    page.get_by_role("dialog").get_by_label("Bed A4").dblclick()

    ward.change("A1", cover=assigned(None))
    ward.accepted, ward.reply = False, "bed A1 has changed"
    expect(tile(page, "A1").locator(".answers .long")).to_have_text("Pages charge")
    press(page, "Save")
    expect(page.locator(".problem")).to_have_text("Not done: bed A1 has changed.")
    stale = ward.commands.pop()
    assert stale.seen == {"A1": "anna", "A2": "anna", "A3": "ben", "A4": None}

    ward.accepted, ward.reply, ward.warnings = True, "Done. Off duty.", ("Off duty.",)
    button(page, "Save").dblclick()
    expect(page.locator(".toast[role=alert]")).to_have_text(ward.reply)
    (sent,) = ward.commands
    assert isinstance(sent, Assign)
    assert sent.beds == stale.beds == {"A1": "ben", "A2": "ben", "A3": "anna", "A4": MARKUP}
    assert sent.seen == stale.seen | {"A1": None}


def test_tiles_and_the_handover_say_who_answers_only_while_it_is_current(ward, page):
    off_duty = Cover(order=("charge",), assigned=MARKUP, fallback="off_duty", passed_over=MARKUP)
    ward.change("A2", cover=off_duty)
    ward.change("A3", cover=Cover())
    said = ["Pages anna", f"Pages charge ({MARKUP} is off duty)", "Nobody can be paged"]
    expect(page.locator(".tile .answers .long")).to_have_text([*said, "Pages charge"])
    ward.raise_alarm("A3", "asystole")
    expect(page.locator(".alarm .progress")).to_have_text("Nobody can be paged")
    expect(page.locator("[data-notice=routes]")).to_be_visible()
    page.get_by_role("link", name="Handover").click()
    expect(page.locator("td .answers .long")).to_have_text([*said, "Pages charge"])
    ward.change("A4", cover=assigned("ben"))
    expect(page.locator("td .answers .long")).to_have_text([*said, "Pages ben"])
    assert "Pages ben" in (sheet := printed(page))
    assert "SHADOW" not in sheet

    page.route("**/screen/live*", lambda route: route.abort())
    expect(page.locator("td .answers")).to_have_text(["Who is paged is not known"] * 4)
    choose(page, "Assign beds")
    expect(page.locator(".toast")).to_contain_text("not current")


def test_an_open_screen_takes_up_a_changed_ward_file(ward, page):
    ward._station.adopt(
        ward.config.model_copy(update={"name": "Ward 8", "detectors": Detectors(enabled=("csi",))})
    )
    page.clock.install()
    page.clock.fast_forward(120_000)
    expect(page).to_have_title("Ward 8 · emuwatch")
    expect(page.locator("[data-notice=detector]")).to_be_visible()


def test_a_card_says_who_was_paged_who_cannot_attend_and_that_nobody_is_coming(ward, page):
    card = page.locator(".alarm")
    ward.raise_alarm("A1", "asystole", paged_to=("anna", "charge"), declined={"anna": 1})
    expect(card.locator(".progress")).to_have_text("Paged charge")
    expect(card).to_contain_text("Cannot attend: anna")
    refused = {"paged_to": ("anna", "charge"), "declined": {"anna": 1, "charge": 2}}
    ward.raise_alarm("A1", "asystole", nobody_coming=True, **refused)
    expect(tile(page, "A1")).to_contain_text("Nobody is coming")
    expect(card).not_to_contain_text("Paged")
    page.set_viewport_size({"width": 390, "height": 844})
    expect(card.get_by_text("Nobody is coming")).to_be_in_viewport()
    ward.raise_alarm("A1", "asystole", nobody_coming=True, acknowledged_by="nina", **refused)
    expect(page.get_by_text("Nobody is coming")).to_have_count(0)


def test_a_bed_in_shadow_is_silent_and_marked_beside_a_live_one_that_sounds(ward, page):
    ward.change("A1", shadow=True)
    ward.raise_alarm("A1", "asystole", shadow=True, paged_to=("anna",), delivered_at=None)
    expect(page.locator(".alarm .progress")).to_have_text("No nurse was paged: shadow mode")
    expect(page.locator("[data-notice=shadow] strong")).to_have_text("SHADOW MODE at A1")
    expect(page.locator(".status .long")).to_have_text("1 of 4 in shadow")
    expect(page.locator(".tile:has(.tag.shadow) h2")).to_have_text(["A1"])
    assert page.evaluate("[tones, document.title, announcer.textContent]") == [
        [],
        "Ward 7 · emuwatch",
        "",
    ]
    ward.raise_alarm("A2", "seizure")
    hears(page, HIGH_HZ)
    expect(page.locator(".alarm .place")).to_have_text(["A2", "A1"])


def test_a_ward_in_shadow_says_so_on_paper_and_sounds_only_a_drill(ward, page):
    for bed in ward.beds:
        ward.change(bed, shadow=True)
    ward.shadow = True
    ward.raise_alarm("A1", "asystole", shadow=True)
    for section in ("Review", "Handover"):
        page.locator(".top").get_by_role("link", name=section).click()
        expect(page.locator("[data-notice=shadow] strong")).to_have_text("SHADOW MODE")
        assert "SHADOW MODE: no nurse is paged" in printed(page)
    page.route("**/screen/live*", lambda route: route.abort())
    expect(page.locator("[data-notice=station]")).to_be_visible()
    expect(page.locator("[data-notice=shadow]")).to_be_visible()
    assert page.evaluate("[tones, document.body.dataset.sounding]") == [[], ""]

    page.unroute("**/screen/live*")
    ward.start_drill("A2")
    hears(page, DRILL_HZ)
    page.route("**/screen/live*", lambda route: route.fulfill(status=401))
    expect(page.locator("[data-notice=signed-out]")).to_be_visible()
    sounds(page, "")


def test_an_alarm_that_was_paging_before_shadow_mode_still_sounds(ward, page):
    ward.shadow = True
    expect(page.locator("[data-notice=shadow] strong")).to_have_text("SHADOW MODE")
    ward.raise_alarm("A1", "asystole")
    hears(page, HIGH_HZ)
    expect(page.locator("[data-notice=shadow]")).to_contain_text("was paging already")


def test_a_drill_leaves_the_tile_alone_and_gives_way_to_a_real_alarm(ward, page):
    tile(page, "A1").get_by_role("link").click()
    button(page, "Drill…").click()
    submit(page, "Start drill")
    sent = ward.commands.pop()
    assert (type(sent), sent.bed, sent.kind) == (StartDrill, "A1", "asystole")

    drill = ward.start_drill("A1", paged_to=("anna",))
    card = page.locator(".alarm", has_text="DRILL")
    expect(card).to_contain_text("Paged anna")
    sounds(page, "drill")
    assert page.title().startswith("DRILL")
    expect(card).not_to_contain_text("Patient 1")
    expect(tile(page, "A1")).to_have_attribute("data-alarm", "none")
    expect(card.get_by_role("button")).to_have_count(1)

    ward.raise_alarm("A2", "lead_off")
    sounds(page, "medium")
    expect(page.locator(".alarm .place")).to_have_text(["A2", "A1"])
    page.wait_for_timeout(1300)  # a press in its first second on the screen is refused
    ward.reply = "Acknowledged."
    button(card, "Acknowledge drill").click()
    expect(page.locator(".toast")).to_have_text(ward.reply)
    assert ward.commands.pop().alarm_id == drill.alarm_id
