"""One shift at the live demo, from an admission to the clinician's review of it."""

import csv
import io
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect
from sqlalchemy import text

from emuwatch.store.access import accounts
from emuwatch.store.access.accounts import Role
from emuwatch.store.database import transaction
from tests.browser import review_steps
from tests.browser.steps import HIGH_HZ, MARKUP, button, choose, give_rescue, hears, sign_in, submit
from tests.support.station import PASSWORD, eventually

pytestmark = [pytest.mark.shift, pytest.mark.timeout(420), pytest.mark.xdist_group("ward")]

WITNESSED_S, MISSED_S = 47, 96


def open_bed(page, bed):
    page.get_by_role("link", name="Ward", exact=True).click()
    page.locator(".tile").get_by_role("link", name=bed).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Bed {bed}")


def press(page, name):
    button(page.locator(".page-head"), name).click()


def handed_over(page, name, heading):
    page.get_by_role("link", name="Ward", exact=True).click()
    page.get_by_role("link", name="Handover").click()
    return page.locator("tr", has_text=name).locator(f"td[data-heading='{heading}']")


def select(demo, query, **values):
    with transaction(demo.database) as connection:
        return [tuple(row) for row in connection.execute(text(query), values)]


def a_paged_seizure_is_acknowledged_from_its_link(demo, page, screen):
    card = page.locator(".alarm[data-priority=high]", has_text="Seizure")
    expect(card).to_contain_text("sim-1", timeout=90_000)
    hears(page, HIGH_HZ)
    link = eventually(lambda: [p["link"] for p in demo.pager.pages if p["kind"] == "seizure"])[-1]
    phone = screen(link, 390, 844)
    expect(button(phone, "Acknowledge")).to_be_visible()
    assert "Lovelace" not in phone.content()
    expect(button(card, "Acknowledge")).to_be_visible()
    button(phone, "Acknowledge").click()
    expect(card).to_contain_text("Acknowledged by ward (link)")
    phone.close()


def the_nurse_marks_it_and_writes_a_note(page):
    tile = page.locator(".tile[data-bed=sim-1]")
    button(tile, "Event").click()
    submit(page, "Seizure now")
    expect(tile.locator(".marked")).to_contain_text("marked by staff")
    expect(tile.locator(".marked strong")).not_to_have_text(re.compile("^0:0[0-2]$"))
    button(tile, "Seizure has ended").click()
    expect(tile.locator(".marked")).to_be_hidden()
    expect(tile).to_contain_text("Postictal watch")
    button(tile, "Event").click()
    give_rescue(page, "midazolam 10 mg")
    button(tile, "Event").click()
    submit(page, "Save note", text=MARKUP)
    expect(page.locator(".panel", has_text="Recent notes")).to_contain_text(MARKUP)
    expect(page.locator(".panel", has_text="Recent alarms")).to_contain_text("ward (link)")


def a_new_patient_is_admitted_and_goes_for_a_scan(page):
    open_bed(page, "sim-2")
    press(page, "Discharge")
    submit(page, "Discharge")
    press(page, "Admit")
    page.get_by_label("No:").check()
    page.get_by_label("Seizure sensitivity").select_option("high")
    submit(page, "Admit", name="Grace Hopper", record_number="1906", below="35")
    expect(page.locator(".tile")).to_contain_text(re.compile("Limits 35.150.*High sensitivity"))
    press(page, "Standby")
    submit(page, "Standby", reason="MRI")
    expect(page.locator(".toast").last).to_contain_text("is NOT watched")
    expect(page.locator(".tile footer")).to_contain_text("Not watched")
    expect(page.locator(".status")).to_contain_text("of 4 not watched")
    page.wait_for_timeout(2000)
    press(page, "End standby")
    expect(page.locator(".tile")).not_to_have_attribute("data-state", "standby")


def the_next_shift_reads_the_handover(page):
    choose(page, "Switch user")
    sign_in(page, "carl")
    expect(handed_over(page, "Lovelace", "Seizures").locator(".counts")).to_have_text(
        "1 to be confirmed"
    )
    expect(handed_over(page, "Lovelace", "Medication")).to_contain_text("midazolam 10 mg")
    expect(handed_over(page, "Lovelace", "Notes")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    admitted = handed_over(page, "Hopper", "Limits and changes").locator("li").first
    expect(admitted).to_contain_text("bradycardia below 35 bpm, seizure sensitivity high. (nina)")
    expect(handed_over(page, "Hopper", "Not watched")).to_contain_text(re.compile(r"standby \d+ s"))


def a_clinician_confirms_the_marked_seizure(page, admission, onset_at, end_at):
    review_steps.open_admission(page, admission)
    button(page, "Confirm…").click()
    review_steps.type_time(page, "onset", onset_at)
    review_steps.type_time(page, "end", end_at)
    button(page, "Confirm seizure").click()
    expect(page.locator("form.timing")).to_be_hidden()


def test_a_shift_ends_with_one_account_of_its_seizures(demo, screen):
    with transaction(demo.database) as connection:
        accounts.add_user(connection, "nina", Role.NURSE, PASSWORD)
        accounts.add_user(connection, "carl", Role.CLINICIAN, PASSWORD)
    page = screen(demo.url)
    sign_in(page, "nina")
    open_bed(page, "sim-1")
    press(page, "Patient")
    submit(page, "Save", name="Ada Lovelace", record_number="1815")

    a_paged_seizure_is_acknowledged_from_its_link(demo, page, screen)
    the_nurse_marks_it_and_writes_a_note(page)
    a_new_patient_is_admitted_and_goes_for_a_scan(page)
    the_next_shift_reads_the_handover(page)

    first_alarm = "SELECT admission, onset_at FROM reporting.alarms WHERE kind = 'seizure'"
    ((admission, onset_at),) = select(demo, f"{first_alarm} AND bed = 'sim-1'")
    onset_at = onset_at.replace(microsecond=0)
    end_at, missed_at = onset_at + timedelta(seconds=WITNESSED_S), onset_at - timedelta(seconds=280)
    eventually(lambda: datetime.now(UTC) > end_at, WITNESSED_S)
    a_clinician_confirms_the_marked_seizure(page, admission, onset_at, end_at)
    missed_until = missed_at + timedelta(seconds=MISSED_S)
    review_steps.time_missed_seizure(page, admission, missed_at, missed_until)

    expected = [(True, False, MISSED_S), (True, True, WITNESSED_S)]
    assert review_steps.seizures_on_page(page, admission) == expected
    view = "SELECT confirmed, detected, duration_s FROM reporting.seizures"
    assert select(demo, f"{view} WHERE admission = :id ORDER BY time", id=admission) == expected
    with page.expect_download() as report:
        button(page, "Report").click()
    assert review_steps.seizures_in_report(report.value.path().read_text()) == expected
    export = page.request.get(f"{demo.url}api/v1/admissions/{admission}/export?format=seizures")
    assert [
        (row["confirmed"] == "true", row["detected"] == "true", float(row["duration_s"]))
        for row in csv.DictReader(io.StringIO(export.text().lstrip("\ufeff").lower()))
    ] == expected
    seizures = handed_over(page, "Lovelace", "Seizures")
    expect(seizures.locator(".counts")).to_have_text("2 confirmed")
    expect(seizures.locator("li")).to_contain_text(["1 min 36 s", "47 s"])
