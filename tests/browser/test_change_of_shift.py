"""A change of shift during an open alarm, in the live demo with a ward file of its own."""

import pytest
import tomli_w
from playwright.sync_api import expect

from emuwatch_services.demo.processes import free_port
from tests.browser.steps import button, choose, press, submit, tile
from tests.support.station import eventually

pytestmark = [pytest.mark.browser, pytest.mark.timeout(420), pytest.mark.xdist_group("ward")]


@pytest.fixture(scope="module")
def demo_options(pager, tmp_path_factory):
    """Nothing escalates or repeats by itself, so every page after the first has a cause."""
    folder = tmp_path_factory.mktemp("unit")
    (folder / "link.secret").write_text("link" * 8)
    link = {"station": f"http://127.0.0.1:{free_port()}", "secret": {"file": "link.secret"}}
    steady = {"type": "simulated", "history_s": 40}
    arrest = steady | {"events": [{"kind": "asystole", "at_s": 35, "duration_s": 8}]}
    ward = {
        "version": 1,
        "routes": {"pager": {"type": "webhook", "url": pager.url}},
        "recipients": {name: {"routes": ["pager"]} for name in ("day", "night", "doctor")},
        "escalation": {"order": ["day", "doctor"], "after_s": {"high": 3000}, "link": link},
        "beds": {"A1": {"source": arrest}, "A2": {"source": steady | {"seed": 2}}},
    }
    (folder / "ward.toml").write_text(tomli_w.dumps(ward))
    return ["--config", str(folder / "ward.toml")]


def paged(pager, count, **about):
    """The pages about something, once there are so many."""

    def enough():
        pages = [page for page in pager.pages if about.items() <= page.items()]
        return len(pages) >= count and pages

    return eventually(enough, 120)


def test_the_next_shift_is_paged_about_an_alarm_that_is_open(demo, pager, screen):
    page = screen(demo.link)
    card = page.locator(".alarm", has_text="Asystole", has_not_text="DRILL")
    expect(card.locator(".progress")).to_have_text("Paged day", timeout=120_000)
    asystole = {"alarm_id": paged(pager, 1, kind="asystole")[0]["alarm_id"]}

    stale = page.context.new_page()
    stale.goto(demo.url)
    expect(tile(stale, "A2")).to_contain_text("Pages day")
    choose(stale, "Assign beds")
    press(stale, "doctor", "Bed A2")
    choose(page, "Assign beds")
    press(page, "night", "All of day\N{RIGHT SINGLE QUOTATION MARK}s")
    submit(page, "Save")
    assert [each["recipient"] for each in paged(pager, 2, **asystole)] == ["day", "night"]
    expect(page.locator(".tile .answers .long")).to_have_text(["Pages night"] * 2)
    expect(card.locator(".progress")).to_have_text("Paged day, night")
    press(stale, "Save")
    expect(stale.locator(".problem")).to_contain_text("bed A2 is now night's")
    stale.close()

    phone = screen(paged(pager, 2, **asystole)[1]["link"], 390, 844)
    button(phone, "Cannot attend").dblclick()
    expect(phone.locator("h1")).to_have_text("You are not attending")
    expect(card).to_contain_text("Cannot attend: night")
    phone.goto(paged(pager, 2, **asystole)[1]["link"])
    expect(phone.get_by_role("button")).to_have_count(0)
    expect(card.locator(".progress")).to_have_text("Paged day, doctor")
    phone.goto(paged(pager, 3, **asystole)[2]["link"])
    expect(phone.locator(".warning")).to_contain_text("Nobody follows")
    button(phone, "Cannot attend").click()
    expect(card).to_contain_text("Nobody is coming")
    again = {each["recipient"]: each["link"] for each in paged(pager, 6, **asystole)[3:]}
    phone.goto(again["night"])
    button(phone, "Acknowledge").dblclick()
    expect(phone.locator("h1")).to_have_text("Acknowledged")
    expect(card).to_have_count(0)

    tile(page, "A2").get_by_role("link").click()
    button(page, "Drill…").click()
    submit(page, "Start drill")
    drill = page.locator(".alarm", has_text="DRILL")
    expect(drill.locator(".progress")).to_have_text("Paged night")
    phone.goto(paged(pager, 1, drill=True, recipient="night")[0]["link"])
    expect(phone.locator(".drill")).to_contain_text("DRILL")
    button(phone, "Acknowledge").click()
    expect(drill).to_have_count(0)
    page.get_by_role("link", name="Handover").click()
    row = page.locator("tbody tr", has_text="A2")
    expect(row).to_contain_text("Pages night")
    expect(row).not_to_contain_text("Asystole")
