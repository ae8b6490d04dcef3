"""What a nurse is told, and what is kept, when the ward or the database does not oblige."""

import httpx
import pytest
from fastapi import HTTPException

from emuwatch.errors import InputError
from emuwatch.messages.commands import Reply
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.access import accounts
from emuwatch.store.access.audit import search_audit
from emuwatch.store.database import transaction
from emuwatch.store.queries.notes import add_note
from emuwatch_services.station.database import Database
from tests.browser.scripted import ScriptedWard
from tests.support.database import EPOCH, alarm, database, engine, store
from tests.support.station import PASSWORD, eventually, sign_in

__all__ = ["database", "engine"]


@pytest.fixture
def ward(database, tmp_path):
    with ScriptedWard(database, tmp_path).running() as running:
        yield running


@pytest.fixture
def nurse(ward):
    with httpx.Client(base_url=ward.url, headers={"X-Requested-With": "emuwatch"}) as client:
        sign_in(client, "nina").raise_for_status()
        yield client


def test_a_name_outlives_a_late_reply_but_not_a_refusal(ward, nurse):
    async def answer(command, _timeout_s):
        ward.commands.append(command)
        if command.bed == "taken":
            return Reply(command.command_id, "nina", "admit", 0.0, False, "it is taken")
        raise HTTPException(504, "Not confirmed.")

    ward._station.command_sender.ask = answer
    assert nurse.post("/api/v1/ward/admit", json={"bed": "taken", "name": "Bo"}).status_code == 409
    late = nurse.post("/api/v1/ward/admit", json={"bed": "A1", "name": "Ada"})
    assert late.json()["detail"] == "Not confirmed. If it did, the name is kept."
    with transaction(ward.database) as connection:
        stored = connection.exec_driver_sql("SELECT admission, name FROM patients").all()
    assert stored == [(ward.commands[-1].admission, "Ada")]


def test_the_servers_own_words_reach_no_screen(ward, nurse, monkeypatch):
    def fail(*_):
        with transaction(ward.database) as connection:
            connection.exec_driver_sql("SELECT FROM absent")

    monkeypatch.setattr("emuwatch_services.station.routes.commands.checked", fail)
    refusal = nurse.post("/api/v1/ward/admit", json={"bed": "A1"}).json()
    assert refusal["detail"].startswith("This needs the database")
    opened = Database(ward.database)
    with pytest.raises(InputError, match="beyond what can be"), opened.transaction() as connection:
        connection.exec_driver_sql("SELECT 1 / 0")
    opened.close()


@pytest.mark.live
def test_a_refusal_is_audited_under_the_admission_and_bed_that_it_was_about(ward, engine):
    ward.admit("B2")
    live = ward.raise_alarm("B2", "asystole")
    stays = (Stay("A1", EPOCH, EPOCH + 120),)
    store(engine, Admission(admission="first", revision=1, stays=stays), alarm())
    with engine.begin() as connection:
        accounts.add_user(connection, "vic", accounts.Role.VIEWER, PASSWORD)
        note = add_note(connection, "first", kind="rescue_medication", user="kim")
    here, gone, nobody = ("in-B2", "B2"), ("first", "A1"), (None, None)
    asked = {
        "POST ward/pause": ({"bed": "B2"}, here),
        "POST ward/acknowledge": ({"alarm_id": live.alarm_id}, here),
        "POST ward/discharge": ({"bed": "B2", "admission": "first"}, gone),
        "GET admissions/first/export": (None, gone),
        "POST alarms/seizure-1/label": ({}, gone),
        f"DELETE notes/{note.note_id}": (None, gone),
        "POST erasures": ({"admissions": ["first"]}, gone),
        "POST ward/admit": ({"bed": "Ada King", "admission": "Ada King"}, nobody),
        "POST ward/limits": ({"bed": ["B2"], "alarm_id": "\0"}, nobody),
        "POST ward/standby": ([], nobody),
    }

    def refusals():
        with engine.begin() as connection:
            found = search_audit(connection, action="refused")
        return found if len(found) == len(asked) else None

    with httpx.Client(base_url=ward.url, headers={"X-Requested-With": "emuwatch"}) as viewer:
        eventually(lambda: ward._station.ward_state.status.alarms)
        sign_in(viewer, "vic").raise_for_status()
        for route, (body, _) in asked.items():
            method, path = route.split()
            assert viewer.request(method, f"/api/v1/{path}", json=body).status_code == 403
    entries = eventually(refusals)[::-1]
    assert [(each.admission, each.bed) for each in entries] == [to for _, to in asked.values()]
    assert "Ada" not in repr(entries)


def test_a_note_needs_its_words_and_a_known_admission(nurse, engine):
    store(engine, Admission(admission="first", revision=1, stays=(Stay("A1", EPOCH),)))
    assert nurse.post("/api/v1/admissions/first/notes", json={"text": " "}).status_code == 422
    assert nurse.post("/api/v1/admissions/first/notes", json={"text": "\0"}).status_code == 422
    assert nurse.post("/api/v1/admissions/nobody/notes", json={"text": "Slept"}).status_code == 404
    assert nurse.post("/api/v1/admissions/first/notes", json={"text": "Slept"}).is_success
