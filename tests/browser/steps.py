"""What a person does at a screen, and hears from it."""

import time

from playwright.sync_api import expect

from tests.support.station import PASSWORD

HIGH_HZ, LOST_HZ, DRILL_HZ = 880, 440, 700
MARKUP = "<img src=x> O'Test & Zoë"


def button(within, name):
    return within.get_by_role("button", name=name)


def tile(page, bed):
    return page.locator(f".tile[data-bed={bed}]")


def sounds(page, tone):
    expect(page.locator("body")).to_have_attribute("data-sounding", tone)


def hears(page, hertz):
    page.evaluate("tones.length = 0")
    deadline = time.monotonic() + 20
    while hertz not in page.evaluate("tones"):
        assert time.monotonic() < deadline, f"no tone of {hertz} Hz was played"
        page.wait_for_timeout(200)


def shows_a_trace(canvas):
    """A busy screen paints as seldom as once a second."""
    inked = "c => c.getContext('2d').getImageData(20, 0, 200, c.height).data.some(v => v)"
    deadline = time.monotonic() + 20
    while not canvas.evaluate(inked):
        assert time.monotonic() < deadline, "no ECG was drawn"
        canvas.page.wait_for_timeout(200)


def press(page, *names):
    for name in names:
        page.get_by_role("dialog").get_by_role("button", name=name, exact=True).click()


def submit(page, verb, **fields):
    dialog = page.get_by_role("dialog")
    for name, value in fields.items():
        dialog.locator(f"[name={name}]").fill(value)
    dialog.get_by_role("button", name=verb, exact=True).click()
    expect(dialog).to_be_hidden()


def give_rescue(page, typed):
    """From an open Event form."""
    page.get_by_label("Note, or drug and dose").fill(typed)
    button(page, "Rescue medication…").click()
    expect(button(page, "Record dose")).to_be_visible()
    submit(page, "Record dose")


def sign_in(page, username):
    page.get_by_label("User name").fill(username)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator(".user")).to_have_accessible_name(f"Menu for {username}")


def choose(page, item):
    button(page, "Menu for").click()
    button(page.locator(".menu"), item).click()
