"""The ward's screens in Chromium, against a scripted ward."""

import re
import time
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from emuwatch.messages.commands import Reply
from emuwatch.messages.ward import Admission, AlarmKind, BedStatus, Priority, Stay
from emuwatch.store.database import open_engine
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import (
    HIGH_HZ,
    MARKUP,
    button,
    choose,
    hears,
    sign_in,
    sounds,
    submit,
    tile,
)
from tests.support.database import database, store

__all__ = ["database"]
pytestmark = pytest.mark.browser

GREEN, RED = "rgb(84, 224, 164)", "rgb(255, 123, 123)"


@pytest.fixture
def ward(database, tmp_path):
    with ScriptedWard(database, tmp_path).running() as running:
        for number in range(1, 5):
            running.admit(f"A{number}", f"Patient {number}", f"00{number}")
        yield running


@pytest.fixture
def page(ward, screen):
    opened = screen(ward.url)
    sign_in(opened, "nina")
    expect(opened.locator(".status .long")).to_have_text("Live · 4 watched")
    return opened


def is_asked(page, ward, verb, doubt):
    """Pressing twice sends nothing, and a tick lets it through."""
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name=verb, exact=True).click()
    expect(dialog.locator(".doubts")).to_contain_text(doubt)
    dialog.get_by_role("button", name=verb, exact=True).click()
    assert ward.commands == []
    dialog.get_by_label("I have checked").check()
    submit(page, verb)
    return ward.commands.pop()


def test_the_sound_follows_what_the_ward_holds_back_and_a_reminder(ward, page):
    ward.change("A1", paused_until_at=time.time() + 300, postictal_left_s=800)
    ward.raise_alarm("A1", "seizure", withheld="paused")
    expect(page.locator(".alarm")).to_contain_text("Page held: paused")
    sounds(page, "")
    ward.raise_alarm("A1", "seizure", grave=True, count=2)
    expect(page.locator(".alarm .tag")).to_have_text(["Convulsive", "2 times"])
    hears(page, HIGH_HZ)
    ward.raise_alarm("A1", "seizure", acknowledged_by="carl", first_acknowledged_by="carl")
    sounds(page, "")
    ward.raise_alarm("A1", "seizure", first_acknowledged_by="carl")
    expect(page.locator(".alarm")).to_contain_text("Paging again")
    hears(page, HIGH_HZ)


def test_an_advisory_is_shown_only_if_the_ward_pages_it(ward, page):
    ward.raise_alarm("A1", "seizure_risk", paged=False)
    ward.raise_alarm("A2", "seizure_risk")
    ward.possible.add("A3")
    expect(tile(page, "A3")).to_contain_text("Possible seizure")
    expect(page.locator(".alarm .place")).to_have_text(["A2"])
    assert "risk" not in tile(page, "A1").text_content().lower()
    tile(page, "A1").get_by_role("link").click()
    expect(page.locator(".chart", has_text="mspc")).to_contain_text("false warnings")


def test_a_bed_that_differs_says_so_and_is_not_counted_as_watched(ward, page):
    own = {"bradycardia": {"below_bpm": 20.0}, "tachycardia": {"above_bpm": 280}}
    ward.change("A1", own_settings=own, rate_limits_bpm=(20, 280))
    ward.overridden.add("A1")
    ward.change("A2", paused_until_at=time.time() + 300, paused_by="nina")
    expect(page.locator(".status .long")).to_have_text("1 of 4 paused")
    expect(page.locator(".status")).to_have_attribute("data-state", "partial")
    expect(tile(page, "A1").locator(".own .long")).to_have_text(
        ["Limits 20\N{EN DASH}280", "Seizure limit set by hand"]
    )
    ward.change("A3", standby_until_at=time.time() + 600, standby_by="nina", standby_reason=MARKUP)
    ward.silent.add("A3")
    expect(tile(page, "A3").locator(".cover")).to_contain_text(MARKUP)
    expect(page.locator(".status .long")).to_have_text("1 of 4 not watched · 1 paused")
    sounds(page, "")
    ward.raise_alarm("A4", "bradycardia", acknowledged_by="nina")
    expect(tile(page, "A4").locator(".rate")).to_have_css("color", RED)
    expect(tile(page, "A1").locator(".rate")).to_have_css("color", GREEN)


def test_a_nurse_is_asked_before_what_is_probably_a_slip(ward, page):
    tile(page, "A1").get_by_role("link").click()
    button(page, "Limits").click()
    page.get_by_label("Tachycardia above").fill("280")
    sent = is_asked(page, ward, "Set limits", "far from the adult limit of 150")
    assert sent.limits == {"tachycardia": {"above_bpm": 280}}
    button(page, "Limits").click()
    submit(page, "Set limits", below="35")
    assert ward.commands.pop().limits == {"bradycardia": {"below_bpm": 35}}

    button(page, "Discharge").click()
    ward.raise_alarm("A1", "seizure")
    expect(page.locator(".alarm")).to_be_visible()
    ward.reply = "Discharged. " + "This is held back. " * 20
    is_asked(page, ward, "Discharge", "A high-priority alarm is open: seizure")
    expect(page.locator(".toast").last).to_have_text(ward.reply)

    button(page, "Patient").click()
    page.get_by_label("Record number").fill("002")
    button(page, "Save").click()
    expect(page.locator(".doubts")).to_contain_text("bed A2 has this record number")
    page.get_by_label("I have checked").check()
    submit(page, "Save")
    expect(tile(page, "A1")).to_contain_text("Same record number as A2")


def test_typing_in_the_event_form_never_marks_a_seizure(ward, page):
    button(page, "Event at bed A1").click()
    page.keyboard.type(" \n")
    expect(page.get_by_role("dialog")).to_contain_text("Type the note first")
    assert ward.commands == []
    submit(page, "Seizure now")
    assert [(each.bed, each.ended) for each in ward.commands] == [("A1", False)]


def test_a_second_press_does_not_end_the_seizure_that_the_first_marked(ward, page):
    ward.change("A1", marked_seizure_at=time.time() + 600)  # stays "just now" on a slow machine
    button(page, "Seizure has ended").click()
    expect(page.locator(".toast")).to_contain_text("marked only just now")
    assert ward.commands == []


def test_leads_that_are_off_in_a_standby_ask_for_nothing(ward, page):
    ward.change("A1", standby_until_at=time.time() + 600, standby_by="nina")
    ward.raise_alarm("A1", "lead_off", withheld="standby", paged=False)
    expect(page.locator(".rail > header .count")).to_have_text("0 waiting · 1 open")
    assert page.locator("[data-waiting]").count() == 0
    assert page.title() == "Ward 7 · emuwatch"


def test_a_long_reply_covers_nothing_on_a_phone(ward, page):
    page.set_viewport_size({"width": 390, "height": 844})
    tile(page, "A1").get_by_role("link").click()
    for ward.reply in ("An earlier reply. " * 20, "This is held back. " * 20):
        button(page, "Pause").click()
        submit(page, "Pause")
    expect(page.locator(".toast")).to_have_text([ward.reply])
    main, toast = (page.locator(each).bounding_box() for each in ("main", ".toast"))
    assert 0.6 * 844 < main["y"] + main["height"] <= toast["y"]


def unadmitted(ward, bed, **fields):
    ward.beds = ward.beds | {
        bed: BedStatus(bed=bed, admission=f"unadmitted-{bed}", admitted=False, **fields)
    }


def test_admit_asks_whether_this_is_the_person_who_is_connected(ward, page):
    since = datetime.now(UTC) - timedelta(minutes=40)
    unadmitted(ward, "A5", connected_at=since.timestamp())
    tile(page, "A5").get_by_role("link").click()
    button(page, "Admit…").click()
    dialog = page.get_by_role("dialog")
    expect(dialog.get_by_role("group")).to_contain_text(f"since {since.day} {since:%b %H:%M}.")
    expect(dialog.get_by_role("radio", checked=True)).to_have_count(0)
    button(dialog, "Admit").click()
    expect(dialog.locator(".problem")).to_contain_text("Say whether")

    dialog.get_by_label("Yes:").check()
    ward.change("A5", admission="unadmitted-next", connected_at=time.time())
    expect(page.get_by_role("link", name="Review stay")).to_have_attribute(
        "href", re.compile("unadmitted-next")
    )
    button(dialog, "Admit").click()
    expect(dialog.get_by_role("radio", checked=True)).to_have_count(0)
    assert ward.commands == []
    dialog.get_by_label("Yes:").check()
    submit(page, "Admit")
    assert ward.commands.pop().same_patient is True


def test_transfer_asks_only_about_a_bed_at_which_somebody_is_connected(ward, page):
    unadmitted(ward, "A5", connected_at=time.time() - 60)
    unadmitted(ward, "A6", empty=True)
    expect(page.locator(".tile")).to_have_count(6)
    for to_bed, same_patient in (("A5", False), ("A6", None)):
        tile(page, "A1").get_by_role("link").click()
        button(page, "Transfer…").click()
        page.get_by_label("To bed").select_option(to_bed)
        if same_patient is None:
            expect(page.get_by_role("radio")).to_have_count(0)
        else:
            page.get_by_label("No:").check()
        submit(page, "Transfer")
        sent = ward.commands.pop()
        assert (sent.to_bed, sent.same_patient) == (to_bed, same_patient)


def test_both_tiles_and_the_handover_show_a_move(ward, page):
    move, now = {"moving_from": "A1", "moving_to": "A5"}, time.time()
    ward.change("A1", **move)
    ward.beds = ward.beds | {"A5": replace(ward.beds["A1"], bed="A5")}
    expect(tile(page, "A1").locator(".tags")).to_contain_text("Moving to A5")
    expect(tile(page, "A1").locator(".rate")).to_have_text("72")
    expect(tile(page, "A5").locator(".cover")).to_have_text("Moving from A1")
    expect(tile(page, "A5").locator(".name")).to_have_text("Patient 1")
    expect(page.locator(".status .long")).to_have_text("Live · 4 watched")
    expect(page.locator(".tag.caution")).to_have_count(0)

    stays = (Stay("A1", now - 600, now), Stay("A5", now))
    moved = Reply("c", "nina", "transfer", now, True, "Unread.", "A1", "in-A1", to_bed="A5")
    engine = open_engine(ward.database)
    store(engine, Admission(admission="in-A1", revision=1, stays=stays), moved, stream=None)
    engine.dispose()
    page.get_by_role("link", name="Handover").click()
    row = page.locator("tr", has_text="Patient 1")
    expect(row).to_contain_text("Transferred from bed A1 to bed A5. (nina)")
    expect(row).to_contain_text("Still on the leads of A1")

    page.goto(f"{ward.url}#/bed?name=A1")
    button(page, "Admit…").click()
    assert is_asked(page, ward, "Admit", "still on this bed").bed == "A1"


def test_a_move_can_be_called_off_from_either_bed(ward, page):
    ward.change("A1", moving_from="A1", moving_to="A5")
    ward.beds = ward.beds | {"A5": replace(ward.beds["A1"], bed="A5")}
    unadmitted(ward, "A6", empty=True)
    expect(page.locator(".tile")).to_have_count(6)
    for bed in ("A1", "A5"):
        tile(page, bed).get_by_role("link").click()
        button(page, "Transfer…").click()
        expect(page.get_by_role("dialog")).to_contain_text("They are watched at bed A1 until")
        page.get_by_label("To bed").select_option(label="A1 (call off the move)")
        submit(page, "Transfer")
        sent = ward.commands.pop()
        assert (sent.bed, sent.to_bed, sent.same_patient) == ("A5", "A1", None)


@pytest.mark.parametrize("sending", [True, False])
def test_an_emptied_bed_is_empty_and_the_top_bar_stays_green(ward, page, sending):
    unadmitted(ward, "A4", empty=True)
    ward.raise_alarm("A4", "lead_off", withheld="empty bed", paged=False)
    if not sending:
        ward.silent.add("A4")
        page.wait_for_timeout(5000)
    expect(tile(page, "A4").locator(".cover span")).to_have_text("Empty")
    expect(tile(page, "A4")).to_have_attribute("data-alarm", "none")
    expect(page.locator(".alarm")).to_have_count(0)
    expect(page.locator(".status .long")).to_have_text("Live · 3 watched")
    expect(page.locator(".status")).to_have_attribute("data-state", "live")
    sounds(page, "")


def test_admit_offers_the_beds_preset_and_a_tile_names_any_but_the_wards(ward, page):
    ward.change("A1", preset="child")
    unadmitted(ward, "A2", preset="child", default_preset="adult", connected_at=time.time())
    unadmitted(ward, "A3", empty=True, default_preset="infant")
    named = ["child limits", "child limits", "infant limits"]
    expect(page.locator(".tile .preset .long")).to_have_text(named)
    button(tile(page, "A3"), "Admit").click()
    expect(page.get_by_label("Alarm limits")).to_have_value("infant")
    button(page, "Cancel").click()
    tile(page, "A2").get_by_role("link").click()
    button(page, "Admit…").click()
    expect(page.get_by_label("Alarm limits")).to_have_value("adult")


def test_a_child_who_is_readmitted_does_not_lose_their_limits_unasked(ward, page):
    unadmitted(ward, "A5", preset="child", default_preset="adult", connected_at=time.time())
    tile(page, "A5").get_by_role("link").click()
    button(page, "Admit…").click()
    page.get_by_label("Yes:").check()
    assert is_asked(page, ward, "Admit", "has had child limits").preset == "adult"

    button(page, "Admit…").click()
    page.get_by_label("Yes:").check()
    page.get_by_label("Alarm limits").select_option("child")
    submit(page, "Admit")
    assert ward.commands.pop().preset == "child"


def test_a_reply_stays_on_screen_for_its_warnings_and_not_for_its_words(ward, page):
    tile(page, "A1").get_by_role("link").click()
    for ward.reply, ward.warnings, role in (
        ("Paused (WARNING: wet floor).", (), "status"),
        ("Paused. Stay with them.", ("Stay with them.",), "alert"),
    ):
        button(page, "Pause…").click()
        submit(page, "Pause")
        expect(page.locator(".toast", has_text=ward.reply)).to_have_attribute("role", role)


def test_many_tags_take_one_line_of_a_small_tile(ward, page):
    for number in range(5, 33):
        ward.admit(f"A{number}")
    own = {"bradycardia": {"below_bpm": 35}, "seizure": {"sensitivity": "high"}}
    ward.change("A1", preset="child", own_settings=own, sensitivity="high", postictal_left_s=800)
    ward.change("A1", paused_until_at=time.time() + 300)
    ward.overridden.add("A1")
    expect(page.locator(".tile")).to_have_count(32)
    tags = tile(page, "A1").locator(".tags .tag")
    expect(tags).to_have_count(6)
    # In one step, since the tags are redrawn each second.
    tops = tile(page, "A1").evaluate("""tile => [...tile.querySelectorAll(".tags .tag")]
        .filter((tag) => tag.checkVisibility()).map((tag) => tag.getBoundingClientRect().y)""")
    assert len(tops) == 4
    assert max(tops) - min(tops) < 5


def test_a_window_outlasts_a_refusal_while_another_switches_the_user(ward, page):
    with page.expect_response(lambda response: response.status == 401):
        page.route("**/screen/live*", lambda route: route.fulfill(status=401), times=1)
    ward.raise_alarm("A1", "asystole")
    sounds(page, "high")


def test_switching_user_interrupts_neither_the_ward_nor_its_sound(ward, page):
    ward.raise_alarm("A1", "asystole")
    sounds(page, "high")
    page.evaluate("""() => {
        window.canvas = document.querySelector(".tile canvas");
        window.seen = new Set();
        const status = () => document.querySelector(".status")?.dataset.state;
        setInterval(() => seen.add(`${document.body.dataset.sounding} ${status()}`), 20);
    }""")
    choose(page, "Sign out")
    button(page.get_by_role("dialog"), "Sign out").click()
    expect(page.locator(".doubts")).to_contain_text("Asystole at bed A1 is waiting")
    choose(page, "Switch user")
    page.get_by_label("User name").fill("carl")
    page.get_by_label("Password").fill("not the password")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("password is wrong")
    sign_in(page, "carl")
    page.wait_for_timeout(2000)
    button(page.locator(".alarm"), "Acknowledge").click()
    expect(page.locator(".toast").last).to_have_text("Done.")
    assert ward.commands[0].user == "carl"
    assert page.evaluate("[canvas.isConnected, ...seen]") == [True, "high live"]


@pytest.mark.parametrize(
    ("beds", "width", "height"),
    [(12, 2560, 1440), (32, 1920, 1080), (12, 1920, 1080), (32, 1440, 900), (32, 390, 844)],
)
def test_every_kind_of_alarm_can_be_read_whole_on_its_tile(ward, page, beds, width, height):
    page.set_viewport_size({"width": width, "height": height})
    kinds = [kind for kind in AlarmKind if kind is not AlarmKind.SYSTEM]
    for number in range(5, beds + 1):
        ward.admit(f"A{number}")
    clipped = "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.textContent)"
    for some in (kinds[first : first + beds] for first in range(0, len(kinds), beds)):
        ward.alarms = []
        expect(page.locator(".flag")).to_have_count(0)
        for number, kind in enumerate(some, start=1):
            ward.raise_alarm(f"A{number}", kind)
            ward.raise_alarm(f"A{number}", "system", priority=Priority.LOW)
        expect(page.locator(".flag")).to_have_count(len(some))
        assert page.locator(".flag, .flag strong, .alarm header").evaluate_all(clipped) == []


def test_on_a_phone_two_alarms_leave_the_beds_four_fifths_of_the_screen(ward, page):
    page.set_viewport_size({"width": 390, "height": 844})
    ward.raise_alarm("A1", "ventricular_fibrillation")
    ward.raise_alarm("A2", "lead_off", reason="The lead is off.")
    expect(button(page.locator(".rail"), "Acknowledge")).to_have_count(2)
    assert page.locator("main").bounding_box()["height"] > 0.8 * 844
    button(page.locator(".alarm").last, "Details").click()
    expect(page.get_by_text("The lead is off.")).to_be_visible()


def test_a_tile_does_not_grade_the_signal_of_a_fibrillating_heart(ward, page):
    footer = tile(page, "A1").locator("footer")
    ward.raise_alarm("A1", "ventricular_fibrillation")
    expect(footer).to_be_hidden()
    ward.silent.add("A1")
    expect(tile(page, "A1")).to_contain_text("No data")
    ward.silent.clear()
    ward.raise_alarm("A1", "ventricular_fibrillation", ended_s=10)
    expect(footer).to_contain_text("Good signal")
