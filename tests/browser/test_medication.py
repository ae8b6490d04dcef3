"""Medication, from the bedside to the stay's page, in Chromium."""

import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.queries.labels import add_missed_seizure
from emuwatch.store.queries.notes import add_note, notes_of
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import MARKUP, button, choose, sign_in, submit
from tests.support.database import connection, database, engine, store

__all__ = ["connection", "database", "engine"]
pytestmark = pytest.mark.browser

ZONE = ZoneInfo("America/St_Johns")
MIDNIGHT = datetime.now(ZONE).replace(hour=0, minute=0, second=0, microsecond=0)


def on_day(number, hour):
    """Today is the fourth of the stay."""
    return MIDNIGHT + timedelta(days=number - 4, hours=hour)


@pytest.fixture
def page(database, engine, tmp_path, screen):
    stays = (Stay("A1", on_day(1, 9).timestamp()),)
    store(engine, Admission(admission="in-A1", revision=1, stays=stays), stream=None)
    ward = ScriptedWard(database, tmp_path)
    ward._station.config = WardConfig(timezone=ZONE.key)
    with ward.running():
        ward.admit("A1", "Ada Lovelace")
        opened = screen(ward.url)
        sign_in(opened, "nina")
        yield opened


def go(page, place):
    page.goto(f"{page.url.partition('#')[0]}#/{place}")


def set_time(page, at):
    page.get_by_role("dialog").get_by_label("Time").fill(f"{at.astimezone(ZONE):%Y-%m-%dT%H:%M}")


def test_a_typed_dose_never_becomes_a_plain_note_and_its_time_can_be_set(page, connection):
    dialog = page.get_by_role("dialog")
    go(page, "bed?name=A1")
    button(page, "Event at bed A1").click()
    page.keyboard.type("Midazolam 10 mg\n")
    expect(dialog).to_contain_text("Not saved yet")
    assert notes_of(connection, "in-A1") == []
    button(dialog, "Rescue medication").click()
    expect(dialog.get_by_label("Drug")).to_be_focused()
    for wrong, cause in [(on_day(6, 0), "in the future"), (on_day(1, 8), "08:00 is before")]:
        set_time(page, wrong)
        page.keyboard.press("Enter")
        expect(dialog).to_contain_text(cause)
    set_time(page, on_day(3, 4.5))
    page.keyboard.press("Enter")
    recent = page.locator(".panel", has_text="Recent medication")
    expect(recent).to_contain_text("Rescue: midazolam 10 mg")
    (note,) = notes_of(connection, "in-A1")
    assert (note.drug, note.dose, note.unit) == ("midazolam", 10, "mg")
    assert note.time == on_day(3, 4.5).astimezone(UTC)
    button(recent, "Withdraw").click()
    submit(page, "Withdraw")
    expect(recent).to_contain_text("None")


def test_a_dose_whose_answer_was_lost_is_recorded_once(page, connection):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    button(page, "Event at bed A1").click()
    button(page, "Rescue medication").click()
    page.route("**/notes", lose_the_answer, times=1)
    button(page, "Record dose").click()
    expect(page.get_by_role("dialog")).to_contain_text("Not confirmed")
    submit(page, "Record dose")
    expect(page.locator(".toast")).to_contain_text("Already recorded")
    (note,) = notes_of(connection, "in-A1")
    assert abs(note.time.timestamp() - time.time()) < 60


def test_the_stay_shows_medication_beside_each_days_seizures_in_ward_time(page, connection):
    for at in (on_day(2, 23.5), on_day(3, 3), on_day(3, 6)):
        add_missed_seizure(connection, "in-A1", at, at + timedelta(minutes=1), user="carl")
    old = {"kind": "rescue_medication", "text": MARKUP, "user": "kim", "at": on_day(3, 6.1)}
    add_note(connection, "in-A1", **old)
    go(page, "admission?id=in-A1")
    button(page, "Regular…").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Change").select_option("reduced")
    set_time(page, on_day(1, 18))
    submit(page, "Record change", drug="Lamotrigine", dose="100")
    days = page.locator(".days li:not(.hours)")
    expect(days).to_contain_text(
        ["lamotrigine reduced", "1 seizure", "2 seizures · Rescue medication", "Day 4"]
    )
    expect(button(days.first, "lamotrigine reduced, 18:00")).to_have_attribute("x", "75%")
    listed = page.locator(".panel:has(.days) td[data-heading=What]")
    expect(listed).to_contain_text(["lamotrigine reduced to 100 mg a day", MARKUP])
    choose(page, "Hide names")
    expect(listed).to_contain_text(["lamotrigine reduced", "(hidden)"])
    page.get_by_role("link", name="Handover").click()
    handed_over = page.locator("td[data-heading=Medication] li")
    expect(handed_over).to_contain_text(["lamotrigine reduced to 100 mg a day", "(hidden)"])
