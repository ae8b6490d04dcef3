import json
import re
import tomllib

import pytest
from msgspec.structs import replace
from pydantic import ValidationError

from emuwatch.alarms.paging.answers import Question
from emuwatch.alarms.paging.links import Links
from emuwatch.alarms.paging.pages import PageEvent
from emuwatch.config.routes import LinkSettings
from emuwatch.errors import InputError
from emuwatch.messages.ward import AlarmKind
from tests.services.alerts.receivers import HttpReceiver
from tests.services.alerts.test_routes import ALARM, AT, PAGE, over_http, send

LINK = 'station = "https://emu.hospital.example/"\nsecret = {env = "LINK_SECRET"}'
OTHER = replace(ALARM, alarm_id="a2", revision=7, kind=AlarmKind.LEAD_OFF, bed="5")


def links(settings=LINK):
    return Links(LinkSettings.model_validate(tomllib.loads(settings)))


def token(url):
    return re.fullmatch(r"https://emu\.hospital\.example/answer/([a-z0-9]+)", url)[1]


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("LINK_SECRET", "sesame" * 6)


@pytest.fixture
def said(monkeypatch):
    def say(kind, page):
        with HttpReceiver() as receiver:
            route = over_http(kind, receiver.url, monkeypatch, f"[escalation.link]\n{LINK}")
            assert send(route, page) is None
        return json.loads(receiver.requests[0].body)

    return say


def test_a_webhook_has_a_link_for_each_alarm_that_expires(said):
    document = said("webhook", replace(PAGE, others=(OTHER,)))
    found = [links().read(token(each["link"])) for each in (document, *document["others"])]
    assert [link.question for link in found] == [("nurse", "a1", 0), ("nurse", "a2", 7)]
    assert {link.expires_at for link in found} == {AT + 900}


def test_apprise_has_a_line_for_each_link(said):
    assert said("apprise", PAGE)["message"].splitlines()[1].startswith("Answer: https://")
    lines = said("apprise", replace(PAGE, others=(OTHER,) * 9))["message"].splitlines()
    label, url = lines[2].rsplit(" ", 1)
    assert (label, len(lines)) == ("Answer Lead off, bed 5:", 5)
    assert links().read(token(url)).question == Question("nurse", "a2", 7)


@pytest.mark.parametrize("changes", [{"event": PageEvent.ENDED}, {"answerable": False}])
def test_a_page_that_wants_no_answer_has_no_link(said, changes):
    assert said("webhook", replace(PAGE, **changes))["link"] is None
    assert "http" not in said("apprise", replace(PAGE, **changes))["message"]


def test_a_test_pages_link_answers_for_nothing():
    url = links().url(replace(PAGE, event=PageEvent.TEST), ALARM)
    assert links().read(token(url)).question is None


def test_no_altered_link_is_read(monkeypatch):
    reader = links()
    good = token(reader.url(PAGE, ALARM))
    altered = {good[:at] + new + good[at + 1 :] for at in range(len(good)) for new in "ab7A=é"}
    altered |= {good[:at] for at in range(len(good))} | {good + "a", good + "=", good.upper()}
    assert {reader.read(each) for each in altered - {good}} == {None}
    monkeypatch.setenv("LINK_SECRET", "another" * 6)
    assert links().read(good) is None


def test_a_short_secret_and_a_wrong_address_are_refused(monkeypatch):
    monkeypatch.setenv("LINK_SECRET", "sesame")
    with pytest.raises(InputError, match=r"escalation\.link\.secret: needs 32 characters"):
        links()
    for address in ("emu.hospital.example", "https://emu/#ward", "https://kim:password@emu"):
        with pytest.raises(ValidationError, match="address"):
            links(LINK.replace("https://emu.hospital.example/", address))
