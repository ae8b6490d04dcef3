"""A seizure with an asystole in it, at the station."""

import re

import pytest
from playwright.sync_api import expect

from emuwatch.messages.kinds import AlarmKind
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.store.queries.labels import add_missed_seizure
from tests.browser.review_steps import open_admission, type_time
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import button, sign_in
from tests.support.admissions import admit, monitor
from tests.support.database import alarm, at, database, engine, select, store

__all__ = ["database", "engine"]
pytestmark = pytest.mark.browser

EVENTS = [SimulatedEvent("seizure", 200, 70), SimulatedEvent("asystole", 240, 13)]
_NOTE_PAINTED_TEXT = """() => {
    window.painted = [];
    const {fillText} = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        window.painted.push(text);
        fillText.call(this, text, ...place);
    };
}"""


def test_the_pause_and_the_measures_show_and_a_short_export_says_so(
    database, engine, tmp_path, screen
):
    admit(engine, until_s=600)
    monitor(engine, SimulatedPatient(1, duration_s=600, events=EVENTS))
    store(engine, alarm("risk", 100, kind=AlarmKind.SEIZURE_RISK, ended_s=150, open=False))
    with engine.begin() as connection:
        add_missed_seizure(
            connection, "first", at(200), at(270), user="dr", type="sz_foc_ia", vigilance="asleep"
        )
    ((pause_s, peak_bpm),) = select(
        engine, "SELECT longest_pause_s, peak_bpm FROM reporting.seizures"
    )
    with ScriptedWard(database, tmp_path).running() as ward:
        page = screen(ward.url)
        sign_in(page, "carl")
        page.evaluate(_NOTE_PAINTED_TEXT)
        open_admission(page, "first")
        shown = page.locator(".seizures .measures")
        expect(shown).to_contain_text(f"Peak{peak_bpm} bpm")
        expect(shown.locator("[data-urgent] dd")).to_have_text(["4 bpm", f"{pause_s:.1f} s"])
        expect(shown).to_contain_text("Paged\N{EN DASH}")
        assert f"No beat for {pause_s:.1f} s" in page.evaluate("window.painted")

        button(page, "Export…").click()
        type_time(page, "end", at(250))
        with page.expect_download():
            button(page, "Download").click()
        expect(
            page.get_by_text(re.compile("cut short: the file lacks its last 20 s"))
        ).to_be_visible()
        for asked in False, True:
            button(page, "Export…").click()
            page.get_by_label("Format").select_option("report")
            page.get_by_label("Include the advisories").set_checked(asked)
            with page.expect_download() as download:
                button(page, "Download").click()
            assert ("Risk advisory" in download.value.path().read_text("utf-8")) == asked
