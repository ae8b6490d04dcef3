"""Slips and their corrections on a stay's page, and two clinicians at once, in Chromium."""

from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.browser.review_steps import (
    open_admission,
    seizures_on_page,
    time_missed_seizure,
    type_time,
)
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import MARKUP, button, sign_in, submit
from tests.support.admissions import admit
from tests.support.database import EPOCH, alarm, at, chunks, database, engine, mark, select, store

__all__ = ["database", "engine"]
pytestmark = pytest.mark.browser


@pytest.fixture
def stay(database, engine, tmp_path, screen):
    """The detector found one seizure, and staff marked another."""
    admit(engine, until_s=1500)
    by_staff = {"onset_s": 900, "detectors": ("staff",), "announced_at": EPOCH + 900}
    store(engine, *chunks(0, 1500, size=2560), alarm("fit", 320, ended_s=400, open=False))
    store(engine, mark(900), mark(940, ended=True), alarm("staff", 900, ended_s=940, **by_staff))
    with ScriptedWard(database, tmp_path).running() as ward:

        def opened(**size):
            sign_in(page := screen(ward.url, **size), "carl")
            return page

        yield SimpleNamespace(url=ward.url, engine=engine, opened=opened)


def alarm_page(stay, page, alarm_id):
    page.goto(f"{stay.url}#/alarm?id={alarm_id}")
    expect(button(page, "True")).to_be_visible()
    return page


def edit(page, row, **times):
    button(page.locator(".seizures tbody tr").nth(row), "Edit…").or_(
        button(page.locator(".seizures tbody tr").nth(row), "Confirm…")
    ).click()
    for name, at_s in times.items():
        type_time(page, name, at(at_s))
    return page.locator("form.timing")


def save(form):
    form.locator("button.primary").click()
    expect(form).to_be_hidden()


def test_a_mistyped_end_a_join_and_a_removal_are_each_put_right(stay):
    page = alarm_page(stay, stay.opened(), "fit")
    button(page, "True").click()
    expect(page.locator(".seizures")).to_contain_text("Detected")
    time_missed_seizure(page, "first", at(100), at(160))
    expected = [(True, False, 60), (True, True, None), (False, False, None)]
    assert seizures_on_page(page, "first") == expected

    form = edit(page, 0, end=1160)
    form.get_by_label("Type").select_option("sz_foc_ia")
    form.get_by_label("Began").select_option("asleep")
    form.get_by_label("Note").fill(MARKUP)
    save(form)
    expect(page.get_by_role("alert").filter(has_text="overlaps the seizure of")).to_be_visible()
    expect(page.get_by_text("Overlaps another")).to_have_count(3)
    save(edit(page, 0, end=160))
    assert seizures_on_page(page, "first") == expected
    expect(page.locator(".seizures")).to_contain_text("Focal, impaired awareness, while asleep")

    form = edit(page, 0, onset=-12 * 3600)
    form.locator("button.primary").click()
    expect(form.get_by_role("alert")).to_contain_text("outside the admission")

    button(page, "Join…").first.click()
    submit(page, "Join")
    assert seizures_on_page(page, "first") == [(True, True, None), expected[2]]
    page.get_by_text("Removed or joined (1)").click()
    button(page, "Part again").dblclick()
    assert seizures_on_page(page, "first") == expected

    button(page, "History…").first.click()
    entries = page.locator(".revisions li")
    expect(entries).to_have_count(5)
    expect(entries.filter(has_text=MARKUP)).to_have_count(4)
    button(entries.last, "Restore").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert select(stay.engine, "SELECT DISTINCT type FROM seizure_records") == [(None,)]


def test_a_page_that_was_opened_before_a_colleagues_save_erases_nothing(stay):
    first, second = alarm_page(stay, stay.opened(), "staff"), stay.opened(width=390, height=800)
    open_admission(second, "first")
    save(edit(second, 0, onset=895, end=945))
    button(first, "False").click()
    expect(first.get_by_role("alert").filter(has_text="carl changed this")).to_contain_text(
        "onset is"
    )
    expect(first.locator(".seizures td[data-heading=Lasted]")).to_have_text("50 s")

    form = edit(second, 0, end=950)
    button(first, "False").click()
    expect(first.locator(".gone")).to_contain_text("Not a seizure")
    assert select(stay.engine, "SELECT * FROM reporting.seizures") == []
    button(first, "True").click()
    expect(first.locator(".seizures td[data-heading=Lasted]")).to_have_text("50 s")

    form.locator("button.primary").click()
    expect(form.get_by_role("alert")).to_contain_text("Not saved")
    form.get_by_label("Save my changes over theirs").check()
    save(form)
    assert seizures_on_page(second, "first") == [(True, False, 55)]


def test_a_seizure_is_parted_by_choosing_its_alarms_and_marks(stay):
    store(stay.engine, alarm("again", 430, ended_s=460, open=False))
    page = alarm_page(stay, stay.opened(), "fit")
    button(page, "True").click()
    button(page, "Part…").click()
    page.get_by_role("dialog").get_by_role("checkbox").last.check()
    submit(page, "Part")
    assert seizures_on_page(page, "first") == [(True, True, None)] * 2 + [(False, False, None)]
