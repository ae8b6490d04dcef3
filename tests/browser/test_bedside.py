"""Marks, rates and what a screen must not show, in Chromium, with the real alarm policy behind."""

import time
from dataclasses import asdict

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from emuwatch.alarms.ward import Ward
from emuwatch.messages.commands import Admit, MarkSeizure, Pause, Reply
from emuwatch.messages.ward import Admission
from emuwatch.review.fit_result import Fit, Trial
from emuwatch.store.database import open_engine
from tests.alarms.shift import Shift
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import button, choose, sign_in, submit
from tests.ecg import signals
from tests.support.database import database, select, store

__all__ = ["database"]
pytestmark = pytest.mark.browser

_NOTE_RATES = """
    window.rates = [];
    const note = () => document.querySelectorAll(".rate").forEach((r) => rates.push(r.textContent));
    new MutationObserver(note).observe(document.body, { subtree: true, childList: true });
"""


class PolicedWard(ScriptedWard):
    """Bed A1's status and alarms, and every reply, come from a `Ward` that follows the clock."""

    def __init__(self, database, folder):
        super().__init__(database, folder)
        shift = self.shift = Shift()
        shift.now = float(int(time.time()) - 70)
        shift.ward = Ward(shift.config, "me", shift.now)
        shift.stream("A1")
        shift.ask(Admit, bed="A1", admission="in-A1")
        shift.run(20)
        self.steps = []
        """Each is called with the shift, on the ward's own thread."""

    def _play(self, now):
        self.shift.run(int(now - self.shift.now))
        while self.steps:
            self.steps.pop(0)(self.shift)
        status = self.shift.status()
        self.beds, self.alarms = {bed.bed: bed for bed in status.beds}, status.alarms
        super()._play(now)

    async def _answer(self, command, _timeout_s):
        self.commands.append(command)
        self.shift.give(replace(command, issued_at=self.shift.now))
        return self.shift.reply(command.command_id)

    def marks(self):
        engine = open_engine(self.database)
        store(engine, *self.shift.all(Reply), stream=None)
        query = "SELECT marked_at, marked_end_at, withdrawn_by FROM marks ORDER BY 1"
        rows = select(engine, query)
        engine.dispose()
        return [(start.timestamp(), end and end.timestamp(), by) for start, end, by in rows]


@pytest.fixture
def ward(database, tmp_path):
    return PolicedWard(database, tmp_path)


@pytest.fixture
def scripted(database, tmp_path):
    with ScriptedWard(database, tmp_path).running() as running:
        yield running


def opened(screen, address, user="nina", **size):
    page = screen(address, **size)
    sign_in(page, user)
    return page


def centre(control):
    box = control.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_nurse_acknowledges_a_seizure_alarm_and_records_its_end(ward, screen):
    onset_at = ward.shift.now - 8
    ward.shift.detect("A1", True)
    with ward.running():
        page = opened(screen, ward.url)
        tile = page.locator(".tile")
        button(tile, "Acknowledge seizure").click()
        expect(tile.locator(".marked strong")).to_contain_text("1:")
        button(tile, "Seizure has ended").click()
        expect(page.locator(".toast")).to_contain_text("Marked the end")
        expect(tile.locator(".marked")).to_be_empty()
    ended_at = ward.shift.all(Reply)[-1].at
    assert ward.marks() == [(onset_at, ended_at, None)]
    assert ended_at - onset_at >= 60


def test_seizure_now_during_an_alarm_leaves_the_tiles_clock_running(ward, screen):
    ward.shift.detect("A1", True)
    with ward.running():
        page = opened(screen, f"{ward.url}#/bed?name=A1")
        button(page, "Seizure now").click()
        expect(page.locator(".marked")).to_contain_text("marked by staff")
        assert page.locator(".marked strong").inner_text() >= "0:57"


def test_ending_twice_marks_nothing_and_a_mark_can_be_withdrawn(ward, screen):
    ward.shift.ask(MarkSeizure, bed="A1")
    with ward.running():
        page = opened(screen, f"{ward.url}#/bed?name=A1")
        spot = centre(button(page.locator(".marks"), "Seizure has ended"))
        page.mouse.click(*spot)
        expect(button(page, "Seizure now")).to_be_enabled()
        page.keyboard.press("Enter")
        page.mouse.click(*spot)
        button(page, "Withdraw mark").click()
        submit(page, "Withdraw")
        expect(page.locator(".toast")).to_contain_text("The postictal watch is over")
        expect(button(page, "Withdraw mark")).to_be_disabled()
    assert [command.__struct_config__.tag for command in ward.commands] == [
        "mark_seizure",
        "withdraw_mark",
    ]
    assert [by for _, _, by in ward.marks()] == ["nina"]


def test_enter_after_a_pause_has_run_out_and_a_stale_form_do_nothing(ward, screen):
    with ward.running():
        page = opened(screen, f"{ward.url}#/bed?name=A1")
        ward.steps.append(lambda shift: shift.ask(Pause, bed="A1", duration_s=600))
        button(page, "End pause").focus()
        ward.steps.append(lambda shift: shift.ask(Pause, bed="A1", duration_s=1))
        expect(button(page, "Pause…")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_be_hidden()

        ward.steps.append(lambda shift: shift.ask(MarkSeizure, bed="A1", issued_at=shift.now - 30))
        button(page, "Withdraw mark").click()
        ward.steps.append(lambda shift: shift.ask(MarkSeizure, bed="A1", ended=True))
        ward.steps.append(lambda shift: shift.ask(MarkSeizure, bed="A1"))
        expect(page.locator(".marked strong")).to_contain_text("0:0")
        button(page.get_by_role("dialog"), "Withdraw").click()
        expect(page.get_by_role("dialog")).to_contain_text("has had another seizure since")
    assert ward.commands == []


def test_a_second_press_does_not_reach_the_button_that_took_the_firsts_place(scripted, screen):
    scripted.admit("A1")
    scripted.raise_alarm("A1", "tachycardia")
    page = opened(screen, scripted.url)
    page.evaluate(
        "Object.defineProperty(Event.prototype, 'timeStamp', { value: 0 })"
    )  # however slow
    spot = centre(button(page.locator(".alarm"), "Acknowledge"))
    page.mouse.click(*spot)
    scripted.raise_alarm("A1", "tachycardia", acknowledged_by="nina")
    expect(page.locator(".alarm")).to_contain_text("Acknowledged by")
    assert page.evaluate("([x, y]) => document.elementFromPoint(x, y).className", spot) == "pause"
    page.mouse.click(*spot)
    page.wait_for_timeout(300)
    assert len(scripted.commands) == 1


def test_the_tile_shows_no_rate_across_fibrillation(scripted, screen):
    before, after = (signals.heart(signals.regular(bpm, 0.5, 19.8), 20) for bpm in (72, 65))
    ecg = np.concatenate((before, signals.fibrillation(30) + signals.baseline(30), after))
    items = signals.items_of(signals.chunks(ecg))
    page = opened(screen, scripted.url)
    scripted.epoch = int(time.time()) - 46  # so that the screen sees the fibrillation end
    scripted.play("A1", items)
    page.evaluate(_NOTE_RATES)
    expect(page.locator(".rate")).to_have_text("65")
    assert set(page.evaluate("rates")) <= {"\N{EN DASH}", "65"}


@pytest.mark.parametrize("width", [1440, 390])
def test_an_ended_alarm_stands_below_one_that_goes_on_and_says_so(scripted, screen, width):
    for bed in "A1", "A2", "A3":
        scripted.admit(bed)
    scripted.raise_alarm("A1", "asystole", ended_s=1.0)
    scripted.raise_alarm("A2", "seizure", acknowledged_by="carl")
    scripted.raise_alarm("A3", "lead_off", acknowledged_by="carl")
    page = opened(screen, scripted.url, width=width)
    expect(page.locator(".alarm .place")).to_have_text(["A2", "A1", "A3"])
    expect(page.locator(".alarm").get_by_text("Ended")).to_be_visible()
    expect(page.locator(".tile[data-bed=A1]").get_by_text("Ended")).to_be_visible()


def test_hiding_names_hides_reasons_and_a_refusal_names_no_field(scripted, screen):
    scripted.admit("A1", "Ada", paused_until_at=time.time() + 300, pause_reason="Ada washes")
    scripted.admit("A2", standby_until_at=time.time() + 300, standby_reason="Ada's sister")
    scripted.silent.add("A2")
    page = opened(screen, f"{scripted.url}#/bed?name=A1")
    expect(page.locator("main")).to_contain_text("Ada washes")
    choose(page, "Hide names")
    expect(page.locator("main")).not_to_contain_text("Ada")
    page.get_by_role("link", name="Ward", exact=True).click()
    expect(page.locator(".tile[data-bed=A2]")).to_contain_text("Standby")
    assert "Ada" not in page.content()
    refused = page.evaluate(
        "import('/static/js/api.js').then((api) => api.send('POST', '/ward/pause', "
        "{bed: 'A1', duration_s: -1})).catch((error) => error.message)"
    )
    assert refused == "Check the duration: should be greater than or equal to 0."


def test_the_fit_calls_in_force_the_limit_that_the_detector_now_has(scripted, screen):
    scripted.admit("A1")
    scripted.by_hand = {"plateau_percent": 40.0}
    page = opened(screen, f"{scripted.url}#/bed?name=A1", "carl")
    trials = [Trial(limit, [], 0, 0.0, limit == 33) for limit in (None, 33, 20)]
    page.route("**/fit", lambda route: route.fulfill(json=asdict(Fit(1.0, [], trials, None, []))))
    button(page, "Replay the stay").click()
    expect(page.locator("tr", has_text="In force")).to_contain_text("Learnt")
    scripted.by_hand = {"surge_bpm": 20.0}
    expect(page.locator("tr", has_text="In force")).to_contain_text("20 bpm")


def test_hiding_names_hides_reasons_in_the_handover_and_on_the_stays_page(ward, screen):
    ward.shift.ask(Pause, bed="A1", duration_s=60, reason="Ada washes")
    engine = open_engine(ward.database)
    store(engine, *ward.shift.all(Admission), *ward.shift.all(Reply), stream=None)
    engine.dispose()
    with ward.running():
        page = opened(screen, f"{ward.url}#/handover")
        expect(page.locator("main")).to_contain_text("for 1 min (Ada washes).")
        choose(page, "Hide names")
        expect(page.locator("main")).to_contain_text("Paused bed A1 for 1 min.")
        page.goto(f"{ward.url}#/admission?id=in-A1")
        expect(page.locator(".panel", has_text="Limits, pauses")).to_contain_text("for 1 min.")
        assert "Ada" not in page.content()
