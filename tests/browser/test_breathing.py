"""Breathing, oxygen and markers at the station, live and in review."""

import re

import pytest
from playwright.sync_api import expect

from emuwatch.messages.channels import Sensor
from emuwatch.messages.kinds import AlarmKind
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from tests.browser.review_steps import open_admission
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import button, press, sign_in, sounds, submit, tile
from tests.support.admissions import admit, monitor
from tests.support.database import EPOCH, alarm, database, engine, select, store

__all__ = ["database", "engine"]
pytestmark = pytest.mark.browser

DASH = "\N{EN DASH}"
EVENTS = [SimulatedEvent("apnoea", 130, 50), SimulatedEvent("probe_off", 240, 30)]


@pytest.fixture
def ward(database, tmp_path):
    with ScriptedWard(database, tmp_path).running() as running:
        yield running


def test_a_tile_shows_only_current_readings_and_a_bed_s_page_sets_their_limits(ward, screen):
    for bed in ("A1", "A2", "A3"):
        ward.admit(bed)
    ward.sense("A1", spo2=78, belt=0)
    ward.sense("A2", spo2=97, belt=14)
    ward.raise_alarm("A1", "desaturation", paged=False, delivered_at=None)
    page = screen(ward.url)
    sign_in(page, "carl")
    numbers = page.locator(".readout strong")
    expect(numbers).to_have_text(["78", "0", "97", "14"])
    expect(page.locator(".readout[data-alarm=high] strong")).to_have_text(["78"])
    sounds(page, "low")
    ward.raise_alarm("A1", "desaturation")
    sounds(page, "high")
    ward.sense("A1", spo2=Sensor.OFF, belt=None)
    ward.without_ecg, ward.left_out = {"A2"}, 3
    expect(numbers).to_have_text(["off", DASH, "97", "14"])
    expect(tile(page, "A2")).to_contain_text("No ECG")
    expect(numbers.last).to_be_visible()
    expect(page.locator(".notices")).to_contain_text("3 more open alarms are not shown")

    page.goto(f"{ward.url}#/bed?name=A3")
    expect(page.locator("main")).to_contain_text("not watched: no belt or oximeter is in use")
    page.goto(f"{ward.url}#/bed?name=A1")
    readings = page.locator(".channel-charts [data-kind=reading] .reading")
    expect(readings).to_have_text(["Oximeter off", "Not current"])
    ward.change("A1", own_settings={"apnoea": {"after_s": 15}})
    expect(page.locator(".page-head")).to_contain_text("15 s")
    button(page, "Limits").click()
    page.get_by_label("Drop this patient").dblclick()
    page.get_by_label("Paged as soon as shown").fill("92")
    button(page, "Set limits").click()
    expect(page.locator(".doubts")).to_contain_text("from 90% to 92% will NOT page")
    page.get_by_label("Paged as soon as shown").fill("")
    page.get_by_label("Apnoea paged after").fill("0")
    page.get_by_label("Desaturation below").fill("75")
    button(page, "Set limits").click()
    expect(page.locator(".doubts")).to_contain_text("75 is far from the adult limit of 90")
    page.get_by_label("I have checked").check()
    submit(page, "Set limits")
    wanted = {"apnoea": {"page_after_s": 0}, "desaturation": {"below_percent": 75}}
    assert ward.commands.pop().limits == wanted

    page.goto(f"{ward.url}#/bed?name=A2")
    expect(page.get_by_role("heading", level=1)).to_have_text("Bed A2")
    ward.raise_alarm("A2", "apnoea")
    expect(tile(page, "A2")).to_contain_text("Apnoea")
    button(page, "Remove sensor").click()
    which = page.get_by_role("dialog").locator("[name=channel]:invalid")
    for channel, doubt in ("belt", "NOT BREATHING"), ("spo2", "oximeter seems to be still on"):
        which.select_option(channel)
        press(page, "Remove")
        expect(page.locator(".doubts")).to_contain_text(doubt)
        which = page.get_by_label("Sensor", exact=True)
    page.get_by_label("I have checked").check()
    submit(page, "Remove")
    removed = ward.commands.pop()
    assert (removed.bed, removed.channel) == ("A2", "spo2")


def test_a_press_is_confirmed_as_a_seizure_beside_the_apnoea_that_followed(ward, engine, screen):
    admit(engine, until_s=300)
    monitor(engine, SimulatedPatient(1, duration_s=300, events=EVENTS, oximeter=True))
    store(engine, alarm("press", 120, kind=AlarmKind.BUTTON, ended_s=121, open=False))
    page = screen(ward.url)
    sign_in(page, "carl")
    page.goto(f"{ward.url}#/alarm?id=press&at={EPOCH + 150:.0f}")
    belt = page.locator(".papers .lane[data-channel=belt]")
    expect(belt.first.locator("path")).to_have_attribute("d", re.compile("L"))
    assert belt.locator("circle").count() == 0
    assert belt.first.locator("path").evaluate("path => path.getBBox().height") < 2
    expect(page.locator(".chart[data-kind=reading] .title")).to_have_text(
        ["Saturation (%)", "Breathing rate (/min)"]
    )

    button(page, "True").click()
    found = page.locator(".seizures td[data-heading=Found]")
    expect(found).to_contain_text(re.compile("Missed by the ECG.*Event button pressed"))
    query = "SELECT lowest_spo2, longest_apnoea_s FROM reporting.seizures"
    ((lowest, longest_s),) = select(engine, query)
    assert longest_s == pytest.approx(50, abs=8)
    urgent = page.locator(".measures [data-urgent] dd")
    expect(urgent).to_have_text([f"{lowest}%", f"{int(longest_s + 0.5)} s"])

    open_admission(page, "first")
    expect(page.locator(".figures")).to_contain_text("Missed by the ECG1Of those, button pressed1")
    expect(page.locator(".papers .lane[data-channel=spo2]").first).to_contain_text("Oximeter off")
    page.get_by_label("View").select_option("300")
    expect(page.locator(".compressed .lane[data-channel=spo2]").first).to_contain_text("%")
