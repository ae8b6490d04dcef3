"""A shadow day, from a ward on a fake clock to the committee's report, in Chromium.

The expected figures are worked out from the script below, and not from anything that the ward said.
"""

import csv
import subprocess
import tomllib
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.commands import Acknowledge, CannotAttend, Discharge, Standby, StartDrill
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.store.writers.writer import write
from tests.alarms import shift
from tests.browser.review_steps import time_missed_seizure
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import button, sign_in
from tests.support.database import database, engine

__all__ = ["database", "engine"]
pytestmark = pytest.mark.browser

START = datetime(2025, 3, 12, 18, tzinfo=ZoneInfo("America/St_Johns"))
WARD = f"""
name = "Ward 7"
timezone = "{START.tzinfo}"
shadow = true
beds = {{ 1 = {{}}, 2 = {{}}, 3 = {{}}, 4 = {{ shadow = false }} }}
escalation.order = ["nurse", "charge", "doctor"]
{shift.CHAIN}
"""
"""Three beds are in shadow, and the fourth is live. The night shift begins after an hour."""


class RecordedShift(shift.Shift):
    """It also keeps what the recorder would get from the beds, and the ward's statuses."""

    def __init__(self, config):
        super().__init__(config)
        self.seconds = {}

    def give(self, payload, stream=None, acquired_at=None):
        if isinstance(payload, Beats):
            seconds = (item for item in payload.items if isinstance(item, Second))
            self.seconds.setdefault(stream, []).extend(seconds)
        super().give(payload, stream, acquired_at)

    def until(self, minute):
        while self.elapsed_s < minute * 60:
            if self.elapsed_s % 5 == 0 or any(not bed.sending for bed in self.beds.values()):
                self.said.append(Envelope(self.status()))
            self.run(1)

    def answer(self, bed, kind, **fields):
        (alarm,) = (each for each in self.status().alarms if each.bed == bed)
        assert self.ask(kind, alarm_id=alarm.alarm_id, **fields).accepted

    def store(self, engine):
        signal = [Envelope(Beats(self.now, items), of) for of, items in self.seconds.items()]
        assert write(engine, [*self.said, Envelope(self.status()), *signal]) == {}


def play(ward):
    """Returns the seizure alarms, in order."""

    def seizure(bed, minute):
        ward.until(minute)
        ward.detect(bed, True)
        ward.until(minute + 0.25)
        ward.detect(bed, False)

    beds = {name: ward.admit(name) for name in "1234"}
    seizure("1", 10)  # true
    seizure("2", 20)  # false
    seizure("4", 30)  # true; the nurse answers in 20 s
    ward.until(30 + 20 / 60)
    ward.answer("4", Acknowledge)
    ward.until(40)
    ward.loosen_lead("3")
    ward.until(43)
    beds["3"].bpm, beds["3"].quality = 70, Quality.GOOD
    ward.until(50)
    ward.ask(Standby, bed="2", duration_s=1800)
    beds["2"].sending = False
    ward.until(62)
    ward.ask(Standby, bed="2", duration_s=0)
    beds["2"].sending = True
    seizure("3", 70)  # an artefact
    seizure("4", 80)  # false; the nurse cannot attend, and the charge nurse answers in 45 s
    ward.answer("4", CannotAttend, recipient="nurse")
    ward.until(80.75)
    ward.answer("4", Acknowledge)
    seizure("1", 90)  # nobody reviews it
    ward.until(100)
    assert ward.ask(StartDrill, bed="4").accepted
    ward.until(100.2)
    ward.answer("4", Acknowledge, user="Omar")
    ward.until(120)
    for name in beds:
        assert ward.ask(Discharge, bed=name).accepted
    alarms = sorted(ward.alarms(), key=lambda alarm: alarm.raised_s)
    return [alarm for alarm in alarms if alarm.kind == "seizure"]


async def taken_by_kafka(_label):
    """There is no broker, and each verdict would wait for one."""
    return True


def figures(page, title):
    rows = page.locator(f".panel:has(h2:text-is('{title}')) tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(c => c.textContent))")


def minutes(name, count):
    """A row of the time watched. Four beds for two hours are 480 minutes."""
    return [name, f"{count / 1440:.2f}", f"{count / 60:.2f}", f"{count / 4.8:.1f}"]


def test_a_shadow_day_gives_the_figures_that_its_script_implies(
    database, engine, screen, tmp_path, monkeypatch
):
    monkeypatch.setattr(shift, "START", int(START.timestamp()))
    ward = RecordedShift(WARD)
    seizures = play(ward)
    ward.store(engine)
    assert {page.alarm.bed for page in ward.pages} == {"4"}
    station = ScriptedWard(database, tmp_path)
    station._station.config = WardConfig.model_validate(tomllib.loads(WARD))
    station._station.command_sender.post = taken_by_kafka
    with station.running():
        page = screen(station.url)
        sign_in(page, "carl")
        verdicts = ("True", "False", "True", "Artefact", "False", None)
        for alarm, verdict in zip(seizures, verdicts, strict=True):
            page.goto(f"{station.url}#/alarm?id={alarm.alarm_id}")
            result = "Delivered" if alarm.bed == "4" else "Not sent: shadow mode"
            expect(page.locator("main h1")).to_contain_text(f"at bed {alarm.bed}")
            expect(page.locator("td[data-heading=Result]").first).to_have_text(result)
            if verdict:
                button(page.locator(".verdicts"), verdict).press("Enter")
                expect(page.locator(".verdicts [aria-pressed=true]")).to_have_text(verdict)
        expect(page.locator("main")).to_contain_text("Would have paged, but for shadow mode")
        onset_at = START + timedelta(minutes=105)
        time_missed_seizure(page, seizures[1].admission, onset_at, onset_at + timedelta(minutes=1))

        page.goto(f"{station.url}#/review")
        page.get_by_role("link", name="Safety report").click()
        expect(page.locator(".banner")).to_contain_text("No bed was in use")
        page.get_by_label("From").fill("2025-03-12T00:00")
        page.get_by_label("Until").fill("2025-03-11T00:00")
        button(page, "Show").click()
        expect(page.locator(".failure")).to_contain_text("The period must end after it begins")
        expect(button(page, "Print")).to_be_disabled()
        page.get_by_label("Until").fill("2025-03-13T00:00")
        button(page, "Show").click()
        expect(page.locator(".banner")).to_contain_text("SHADOW MODE for 75.0% of the bed-time")
        check_figures(page)

        with page.expect_download() as saved:
            button(page, "CSV").click()
        lines = list(csv.reader(saved.value.path().read_text("utf-8-sig").splitlines()))
        assert ["False pages", "All", "", "False for each bed-day", "12.0"] in lines
        page.pdf(path=tmp_path / "safety.pdf", format="A4")
    printed = subprocess.check_output(["pdftotext", tmp_path / "safety.pdf", "-"], text=True)
    assert all(words in printed for words in ("SHADOW MODE", "Omar", "Safety report: Ward 7"))
    assert "Back to Review" not in printed
    assert not any(alarm.admission in printed + str(lines) for alarm in seizures)


def check_figures(page):
    assert figures(page, "Time watched") == [
        minutes("Watched", 480 - 3 - 12),
        minutes("Not watched: lead off", 3),
        minutes("Not watched: signal unusable", 0),
        minutes("Not watched: no signal", 0),
        minutes("Not watched: paused by staff", 0),
        minutes("Not watched: in standby", 12),
        minutes("All", 480),
    ]
    # Two of three: the exact interval is from 9.4% to 99.2%.
    caught = ["All", "3", "1", "1", "1", "0", "67", "9", "99"]
    assert figures(page, "Confirmed seizures")[-1] == caught
    # The four false pages are bed 2's, bed 3's and two of bed 4's, in a third of a bed-day.
    assert figures(page, "False pages") == [
        ["Seizure alarm", "6", "3", "4", "2", "4", "1", "12.00", "15.00"],
        ["Lead off", "1", "0", "1", "0", "0", "1", "0.00", "3.00"],
        ["Seizure and heart", "6", "3", "4", "2", "4", "1", "12.00", "15.00"],
        ["All", "7", "3", "5", "2", "4", "2", "12.00", "18.00"],
    ]
    assert figures(page, "Pages for each recipient and shift") == [
        ["charge", "day", "0", "0", "0"],
        ["charge", "night", "1", "0", "1"],
        ["nurse", "day", "1", "3", "4"],
        ["nurse", "night", "1", "2", "3"],
        ["All", "", "3", "5", "4"],
    ]
    waits = figures(page, "Time to acknowledge")
    assert [waits[0], waits[2]] == [
        ["day", "high", "1", "0", "20", "20", "20", "20"],
        ["night", "high", "1", "0", "45", "45", "45", "45"],
    ]
    troubles = figures(page, "Escalations, declines and failed deliveries")
    assert {name: counts for name, *counts in troubles if counts[-1] != "0"} == {
        "Pages that escalated to the next recipient": ["0", "1", "1"],
        "Declines: cannot attend": ["0", "1", "1"],
    }
    assert [row[1] for row in figures(page, "Outages")] == ["0"] * 5
    assert figures(page, "Drills") == [
        ["12 Mar 2025 19:40 NDT", "4", "Asystole", "nurse", "nobody", "nobody", "Omar", "12"]
    ]
    expect(page.locator(".summary")).to_contain_text("1 of 6 seizure and heart alarms")
