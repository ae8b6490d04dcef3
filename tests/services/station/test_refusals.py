"""What a nurse is told, and what is kept, when the ward or the database does not oblige."""

import httpx
import pytest
from fastapi import HTTPException

from emuwatch.errors import InputError
from emuwatch.messages.commands import Reply
from emuwatch.store.database import transaction
from emuwatch_services.station.database import Database
from tests.browser.scripted import ScriptedWard
from tests.support.database import database
from tests.support.station import sign_in

__all__ = ["database"]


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
