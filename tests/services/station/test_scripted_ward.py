"""What a link offers, and what the audit log keeps, in states that a script can hold still."""

import time
from urllib.parse import urlsplit

import httpx
import pytest
from fastapi import HTTPException
from msgspec.structs import replace

from emuwatch.alarms.paging.links import Links
from emuwatch.messages.commands import Reply
from emuwatch.messages.ward import Priority
from emuwatch.store.access.audit import search_audit
from emuwatch.store.database import transaction
from tests.browser.scripted import ScriptedWard
from tests.services.alerts.test_routes import PAGE
from tests.services.station.test_answers import press, seen
from tests.support.database import database
from tests.support.station import SAME_SITE, eventually, sign_in

__all__ = ["database"]
pytestmark = pytest.mark.live

BUTTONS = ["Acknowledge", "Cannot attend"]


@pytest.fixture
def ward(database, tmp_path):
    (secret := tmp_path / "link.secret").write_text("link" * 8)
    link = {"station": "http://localhost", "secret": {"file": str(secret)}}
    with ScriptedWard(database, tmp_path, escalation={"link": link}).running() as running:
        running.admit("A1")
        yield running


@pytest.fixture
def client(ward):
    with httpx.Client(base_url=ward.url, headers=SAME_SITE, trust_env=False) as opened:
        yield opened


def shown(ward, alarm):
    """Wait until the station has heard of it, and return anna's link to its revision 5."""
    eventually(lambda: ward._station.ward_state.last_heard_of(alarm.alarm_id) == alarm)
    page = replace(PAGE, recipient="anna", at=time.time())
    return urlsplit(Links(ward.config.escalation.link).url(page, replace(alarm, revision=5))).path


def close_alarms(ward):
    ward.alarms = []
    eventually(lambda: not ward._station.ward_state.status.alarms)


def audited(ward, count):
    def entries():
        with transaction(ward.database) as connection:
            found = [e for e in search_audit(connection) if e.action != "sign_in"]
        return len(found) == count and [(e.action, e.admission, e.bed) for e in found[::-1]]

    return eventually(entries)


def test_a_link_says_who_follows_and_a_dead_one_has_no_buttons(ward, client):
    for fields, words, buttons in [
        ({"next_recipient": "ben"}, "ben is paged at once.", BUTTONS),
        ({}, "everyone is paged again.", BUTTONS),
        ({"priority": Priority.MEDIUM}, "Nobody further is paged now.", BUTTONS),
        ({"paged_to": ("anna", "ben"), "next_recipient": "cy"}, "being asked, cy is", BUTTONS),
        ({"declined": {"anna": 4}, "nobody_coming": True}, "Nobody is coming.", BUTTONS),
        ({"declined": {"ben": 5}, "answerable_from": 5}, "Paged to anna.", BUTTONS),
        ({"declined": {"anna": 5}}, "You have said that you cannot attend.", []),
        ({"answerable_from": 6}, "has paged again", []),
        ({"acknowledged_at": 1.0, "acknowledged_by": "ben"}, "acknowledged by ben", []),
    ]:
        alarm = ward.raise_alarm("A1", "asystole", **{"paged_to": ("anna",)} | fields)
        answer = client.get(shown(ward, alarm))
        assert (words in answer.text, seen(answer)[2]) == (True, buttons), fields
        last = bool(buttons) and not (alarm.next_recipient or alarm.nobody_coming)
        assert ("Nobody follows" in answer.text) == last, fields
        assert "DRILL" not in answer.text


def test_a_second_press_succeeds_until_the_alarm_pages_afresh(ward, client):
    async def answer_as_before(command, _timeout_s=None):
        return Reply(command.command_id, "anna", "acknowledge", 1.0, True, "Done.", issued_at=1.0)

    ward._station.command_sender.ask = answer_as_before
    path = shown(ward, ward.raise_alarm("A1", "asystole", acknowledged_at=1.0))
    assert seen(press(client, path)) == (200, "Acknowledged", [])
    shown(ward, ward.raise_alarm("A1", "asystole", answerable_from=6))
    assert seen(press(client, path)) == (409, "Not done", [])


def test_a_drill_is_marked_on_its_link_to_the_end_and_audited_as_no_patients(ward, client):
    sign_in(client, "nina").raise_for_status()
    client.post("/api/v1/ward/drill", json={"bed": "A1"}).raise_for_status()
    path = shown(ward, ward.start_drill("A1"))
    answers = [client.get(path), press(client, path)]
    close_alarms(ward)
    assert all("DRILL" in answer.text for answer in [*answers, client.get(path)])
    assert audited(ward, 3) == [
        (each, None, "A1") for each in ("drill", "view_link", "acknowledge")
    ]


def test_what_is_refused_or_not_answered_is_audited_under_its_admission(ward, client):
    async def never_answer(_command, _timeout_s=None):
        raise HTTPException(504, "Not confirmed.")

    sign_in(client, "nina").raise_for_status()
    path = shown(ward, alarm := ward.raise_alarm("A1", "asystole"))
    close_alarms(ward)
    commands = {"discharge": {"bed": "A1"}, "acknowledge": {"alarm_id": alarm.alarm_id}}
    ward.accepted = False
    for status in (409, 504):
        for name, given in commands.items():
            assert client.post(f"/api/v1/ward/{name}", json=given).status_code == status
        assert press(client, path).status_code == status
        ward._station.command_sender.ask = never_answer
    client.get(path)
    client.post("/api/v1/ward/discharge", json={"bed": "A1", "admission": "earlier"})
    actions = [*["discharge", "acknowledge", "acknowledge"] * 2, "view_link"]
    expected = [*((action, "in-A1", "A1") for action in actions), ("refused", "earlier", "A1")]
    assert audited(ward, 8) == expected
