"""Users, tokens, the audit trail and a shared computer, in Chromium."""

from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.accounts import Role
from emuwatch.store.access.audit import AuditEntry, record
from emuwatch.store.queries.patients import set_patient
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import button, choose, sign_in, submit
from tests.support.database import EPOCH, connection, database, engine, store
from tests.support.station import PASSWORD

__all__ = ["connection", "database", "engine"]
pytestmark = pytest.mark.browser

NOW, EARLIER, OTHER = "0123456789abcdef" * 2, "fedcba9876543210" * 2, "ab" * 16
_STOP_THE_CLOCK = """() => {
    window.nowMs = 0;
    Object.defineProperty(Event.prototype, "timeStamp", { get: () => nowMs });
}"""
_NOTE_SOUND_AND_STATE = """() => {
    window.seen = new Set();
    const note = () => seen.add(
        `${document.body.dataset.sounding} ${document.querySelector(".status")?.dataset.state}`);
    note();
    new MutationObserver(note).observe(
        document.body, { subtree: true, childList: true, attributes: true });
}"""


@pytest.fixture
def ward(database, engine, connection, tmp_path):
    accounts.add_user(connection, "ann", Role.ADMIN, PASSWORD)
    for admission, bed, name, number in [
        (NOW, "A2", "Ada King", "42"),
        (EARLIER, "A3", "Ada Byron", "42"),
        (OTHER, "A4", "Grace Hopper", "7"),
    ]:
        stays = (Stay(bed, EPOCH, EPOCH + 60),)
        store(engine, Admission(admission=admission, revision=1, stays=stays))
        set_patient(connection, admission, name, number)
    with ScriptedWard(database, tmp_path).running() as running:
        running.admit("A1")
        yield running


def centre(control):
    box = control.bounding_box()
    return [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]


def as_admin(screen, ward, place):
    page = screen(f"{ward.url}#/{place}")
    sign_in(page, "ann")
    return page


def test_a_patients_trail_is_reached_from_the_stay_and_by_the_id_as_printed(
    ward, connection, screen
):
    for day, action, admission in [(1, "label", EARLIER), (2, "novel", NOW), (3, "export", OTHER)]:
        at = datetime(2026, 3, day, 23, tzinfo=UTC)  # the next day in the browser's zone
        record(connection, [AuditEntry("kim", action, admission, time=at)])
    page = as_admin(screen, ward, f"admission?id={NOW}")

    def finds(actions, **fields):
        for name, value in fields.items():
            page.locator(f".filters [name={name}]").fill(value)
        button(page, "Search").click()
        expect(page.locator("td[data-heading=Action]")).to_have_text(actions)

    expect(page.locator("h1")).to_contain_text("Ada King")
    set_patient(connection, NOW, "Ada Lovelace", "42")
    button(page, "Patient…").click()
    expect(page.locator("dialog [name=name]")).to_have_value("Ada Lovelace")
    button(page, "Cancel").click()

    page.get_by_role("link", name="Audit trail").click()
    finds(["novel", "label"], username="kim")
    printed = page.locator("td[data-heading=Admission]").last.inner_text()
    page.get_by_label("other admissions").uncheck()
    finds(["label"], admission=f" {printed} ")
    finds(["export"], admission="", patient="hopper")
    finds(["label"], patient="", bed="A3")
    finds(["novel"], bed="", first_day="2026-03-02", last_day="2026-03-02")
    page.get_by_text("Actions: all").click()
    for action in ("novel", "export"):
        page.get_by_label(action).check()
    finds(["export", "novel"], first_day="", last_day="")


def test_nothing_of_one_user_is_left_for_the_next_and_the_alarm_sounds_on(ward, screen):
    ward.raise_alarm("A1", "asystole")
    page = as_admin(screen, ward, f"admission?id={NOW}")
    expect(page.locator("h1")).to_contain_text("Ada King")
    page.get_by_role("link", name="Access").click()
    button(page, "Make token").click()
    submit(page, "Make", name="weekly")
    secret = page.locator(".issued code").inner_text()
    button(page, "Add user").click()
    expect(page.locator("body")).to_have_attribute("data-sounding", "high")
    expect(page.locator(".status")).to_have_attribute("data-state", "live")
    page.evaluate(_NOTE_SOUND_AND_STATE)

    other = page.context.new_page()
    other.goto(ward.url)
    choose(other, "Switch user")
    sign_in(other, "nina")
    expect(page.locator(".grid .tile")).to_be_visible()
    assert secret not in page.content()
    assert page.get_by_role("dialog").count() == 0
    page.go_back()
    expect(page).to_have_url(f"{ward.url}#/")
    expect(page.locator(".grid .tile")).to_be_visible()
    assert page.evaluate("[...seen]") == ["high live"]

    ward.alarms = []
    for tab in (page, other):
        tab.goto(f"{ward.url}#/admission?id={OTHER}")
        expect(tab.locator("h1")).to_contain_text("Grace Hopper")
        expect(tab.locator("body")).to_have_attribute("data-sounding", "")
    assert page.get_by_role("link", name="Audit trail").count() == 0
    choose(other, "Sign out")
    submit(other, "Sign out")
    expect(page.locator("[data-notice=signed-out]")).to_be_visible()
    expect(page.locator("body")).to_have_attribute("data-sounding", "lost")
    for tab in (other, page):
        sign_in(tab, "carl")
        expect(tab.locator(".grid .tile")).to_be_visible()


def test_an_old_page_and_a_second_click_change_only_what_was_meant(ward, connection, screen):
    for user, name in [("nina", "first"), ("nina", "second"), ("carl", "third")]:
        credentials.create_token(connection, user, name, 1)
    page = as_admin(screen, ward, "access")
    expect(button(page, "Password of carl")).to_be_visible()
    accounts.change_user(connection, "carl", role=Role.VIEWER)
    accounts.add_user(connection, "bob", Role.NURSE, None)  # whose row would push the others down
    page.evaluate(_STOP_THE_CLOCK)

    for name, told in [("Revoke first", "Revoked first."), ("Disable nina", "Disabled nina.")]:
        spot = centre(button(page, name))
        page.mouse.dblclick(*spot)
        expect(page.locator(".toast")).to_have_text([told])
        assert page.evaluate("([x, y]) => document.elementFromPoint(x, y).disabled", spot)
        page.evaluate("nowMs += 60000")
        page.mouse.click(*spot)

    button(page, "Password of carl").click()
    x, y = centre(button(page, "Set password"))
    submit(page, "Set password", password="another long phrase")
    expect(page.locator("td[data-heading=Name]")).to_have_text(["second"])
    # In a narrower window, this button lies under the form's.
    page.evaluate("nowMs += 5000")
    button(page, "Revoke second").dispatch_event("click", {"detail": 1, "clientX": x, "clientY": y})
    page.evaluate("nowMs += 60000")
    users = [(each.role, each.disabled) for each in accounts.list_users(connection)]
    assert users == [("admin", False), ("nurse", False), ("viewer", False), ("nurse", True)]

    button(page, "Enable nina").click()
    expect(button(page, "Disable nina")).to_be_enabled()
    button(page, "Role of carl").click()
    page.get_by_label("Role", exact=True).select_option("nurse")
    submit(page, "Set role")
    assert accounts.get_user(connection, "carl").role == "nurse"
    assert [token.name for token in credentials.list_tokens(connection)] == ["second"]
