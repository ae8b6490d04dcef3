"""The link in a page, against a real station and alerts service."""

import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from lxml import html
from msgspec.structs import replace

from emuwatch.alarms.paging.links import Links
from emuwatch.config.ward_file import load_ward
from emuwatch_services.demo.processes import free_port
from emuwatch_services.operations.doctor import check_link
from tests.services.alerts.test_routes import ALARM, PAGE
from tests.support.station import eventually, open_alarm

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def nurse(desk):
    return desk.with_token("nurse")


@pytest.fixture
def phone(desk):
    client = desk.client()
    del client.headers["X-Requested-With"]
    return client


@pytest.fixture
def settings(desk):
    return load_ward(desk.ward.settings.config_path).escalation.link


@pytest.fixture
def arrest(desk, nurse):
    """Stops a new patient's heart, and returns their bed and the path of the page's link."""
    raised = []

    def stop():
        raised.append(alarm := desk.raise_asystole(nurse, f"<b>{uuid.uuid4().hex[:4]}"))
        page = eventually(
            lambda: next((p for p in desk.pager.pages if p["alarm_id"] == alarm["alarm_id"]), None)
        )
        return alarm["bed"], urlsplit(page["link"]).path

    yield stop
    for alarm in raised:
        nurse.post("/api/v1/ward/acknowledge", json={"alarm_id": alarm["alarm_id"]})


def seen(answer):
    page = html.fromstring(answer.text)
    return answer.status_code, page.findtext(".//h1"), page.xpath("//button/text()")


def press(client, path, button="Acknowledge"):
    return client.post(path, params={"choice": button.lower().replace(" ", "_")})


def link_of_age(settings, age_s, alarm_id, revision):
    page = replace(PAGE, recipient="ward", at=time.time() - age_s)
    url = Links(settings).url(page, replace(ALARM, alarm_id=alarm_id, revision=revision))
    return urlsplit(url).path


def acknowledged_by(nurse, bed):
    return open_alarm(nurse, bed)["acknowledged_by"]


def test_opening_does_nothing_and_a_press_acknowledges_once(desk, nurse, phone, arrest):
    bed, path = arrest()
    opened = phone.get(path)
    assert seen(opened) == (200, f"Asystole, bed {bed}", ["Acknowledge", "Cannot attend"])
    alarm = open_alarm(nurse, bed)
    assert alarm["reason"] not in opened.text
    assert alarm["admission"] not in opened.text
    assert seen(phone.get(path, params={"choice": "acknowledge"})) == seen(opened)
    assert seen(phone.post(path)) == (400, "Not done", [])
    assert acknowledged_by(nurse, bed) is None

    action = html.fromstring(opened.text).forms[0].get("action")
    assert seen(phone.post(path + action)) == (200, "Acknowledged", [])
    assert eventually(lambda: acknowledged_by(nurse, bed)) == "ward (link)"
    assert "Already acknowledged by ward (link)." in phone.get(path).text
    assert seen(press(phone, path)) == (200, "Acknowledged", [])
    assert seen(press(phone, path, "Cannot attend")) == (409, "This link has been used", [])

    def audited():
        entries = desk.audit(admission=alarm["admission"], username="ward (link)")
        return entries[::-1] if len(entries) == 4 else None

    viewed, first, again, other = eventually(audited)
    assert (viewed.action, viewed.bed) == ("view_link", bed)
    assert (first.action, first.bed, first.address) == ("acknowledge", bed, "127.0.0.1")
    assert first.detail["outcome"] == f"Acknowledged asystole at bed {bed}."
    assert again.detail["outcome"].startswith("Pressed again")
    assert other.detail["outcome"].startswith("This link has been used")
    assert path.rpartition("/")[2] not in repr(desk.audit(username="ward (link)"))


def test_an_altered_or_expired_link_is_refused(desk, nurse, phone, arrest, settings):
    bed, path = arrest()
    for altered in (path[:-1], path[:20] + "ab"[path[20] == "a"] + path[21:]):
        for answer in (phone.get(altered), press(phone, altered)):
            assert seen(answer) == (403, "This link is not valid", [])
    _, alarm_id, revision = Links(settings).read(path.rpartition("/")[2]).question
    expired = link_of_age(settings, settings.expires_s, alarm_id, revision)
    for answer in (phone.get(expired), press(phone, expired)):
        assert seen(answer) == (410, "This link has expired", [])
    assert acknowledged_by(nurse, bed) is None
    (entry,) = eventually(lambda: desk.audit(username="ward (link)", action="refused"))
    assert (entry.detail["outcome"], entry.detail["alarm_id"]) == ("expired link", alarm_id)
    assert (entry.admission, entry.bed) == (open_alarm(nurse, bed)["admission"], bed)


def test_a_link_works_once_across_workers_and_without_the_database(desk, nurse, phone, arrest):
    declined_bed, declined = arrest()
    assert seen(press(phone, declined, "Cannot attend")) == (200, "You are not attending", [])
    worker, address = desk.second_worker(
        EMUWATCH_DATABASE_URL=f"postgresql://nobody@127.0.0.1:{free_port()}/none"
    )
    try:
        other = desk.client(f"http://{address}")
        eventually(lambda: other.get(declined).status_code == 200)
        assert seen(press(other, declined)) == (409, "This link has been used", [])
        assert acknowledged_by(nurse, declined_bed) is None

        bed, path = arrest()
        with ThreadPoolExecutor(4) as fingers:
            answers = fingers.map(press, [phone, other, phone, other], [path] * 4)
        assert [seen(answer) for answer in answers] == [(200, "Acknowledged", [])] * 4
        assert eventually(lambda: acknowledged_by(nurse, bed)) == "ward (link)"
        assert seen(press(other, arrest()[1])) == (200, "Acknowledged", [])
    finally:
        worker.kill()


def test_the_link_of_a_closed_alarm_offers_nothing(phone, settings):
    path = link_of_age(settings, settings.expires_s - 60, "long-closed", 1)
    assert seen(phone.get(path)) == (200, "This alarm is closed", [])
    assert seen(press(phone, path)) == (409, "Not done", [])


def test_doctor_finds_whether_the_station_has_the_same_secret(desk, settings, tmp_path):
    here = settings.model_copy(update={"station": desk.url})
    assert check_link(here).verdict == "ok"
    (tmp_path / "other").write_text("another" * 6)
    secret = settings.secret.model_copy(update={"file": tmp_path / "other"})
    verdict, _, detail = check_link(here.model_copy(update={"secret": secret}))
    assert (verdict, "HTTP 403" in detail) == ("FAILED", True)
