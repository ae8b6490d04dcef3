"""A clinician fits the seizure limit to a patient whose stay is stored."""

import time

import pytest
from playwright.sync_api import expect

from emuwatch.messages.stream import Stream
from emuwatch.store.database import open_engine
from emuwatch.store.queries.labels import add_missed_seizure
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.demo.pager import LocalPager
from tests.browser.steps import button, sign_in
from tests.support.admissions import admit, at
from tests.support.database import store
from tests.support.heartbeats import beats_of, rise, sinus_times
from tests.support.station import PASSWORD, Desk, eventually, ward_view

pytestmark = [pytest.mark.browser, pytest.mark.timeout(420), pytest.mark.xdist_group("ward")]


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """It starts before the browser, whose event loop would be in its way."""
    with LocalPager() as pager:
        config = ward_config({}, pager.url, watchdogs={"services": []})
        with LocalWard(tmp_path_factory.mktemp("ward"), config) as ward, Desk(ward) as desk:
            ward.start("alerts", "station")
            yield desk


def test_a_clinician_replays_the_stay_and_applies_the_suggested_limit(desk, screen):
    nurse = desk.with_token("nurse")
    eventually(lambda: ward_view(nurse)["stale"] is None)
    admission = desk.raise_asystole(nurse, "7")["admission"]  # so that the bed has sent signal
    stream = Stream("7", admission, epoch=time.time() - 3000)
    engine = open_engine(desk.ward.database.url())
    admit(engine, stream)
    changes = rise(600, 65), rise(1500, 24, for_s=20), rise(2200, 17, for_s=5)
    store(engine, beats_of(sinus_times(2700, *changes)), stream=stream)
    engine.dispose()

    page = screen(f"{desk.url}/#/bed?name=7")
    sign_in(page, clinician := desk.user("clinician", PASSWORD))
    panel = page.locator(".panel", has_text="Fit to this patient")
    button(panel, "Replay the stay").click()
    expect(panel).to_contain_text("has been confirmed", timeout=90_000)

    with desk.database() as connection:
        for onset_s in (600, 1500):
            span = at(onset_s, stream.epoch), at(onset_s + 60, stream.epoch)
            add_missed_seizure(connection, admission, *span, user=clinician)
    button(panel, "Replay the stay").click()
    expect(panel).to_contain_text("20 bpm would have caught 2 of 2", timeout=90_000)
    suggested = panel.locator("tr", has_text="Suggested")
    button(suggested, "Apply").click()
    expect(suggested).to_contain_text("In force")
    (entry,) = eventually(lambda: desk.audit(action="override_limit"))
    assert (entry.username, entry.admission) == (clinician, admission)
