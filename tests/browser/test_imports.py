"""Importing and erasing at the station, in Chromium."""

import json
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from emuwatch.store.access import accounts, credentials
from tests.browser.scripted import ScriptedWard
from tests.browser.steps import MARKUP, button, sign_in
from tests.recordings.vendor_files import write_nihon_kohden
from tests.support.admissions import admit
from tests.support.database import STREAM, alarm, database, engine, mark, select, store
from tests.support.imports import old_edf
from tests.support.station import PASSWORD

__all__ = ["database", "engine"]
pytestmark = pytest.mark.browser


@pytest.fixture
def ward(database, engine, tmp_path):
    admit(engine, name=MARKUP, until_s=1500)
    store(engine, alarm(ended_s=150, open=False), mark(900))
    with engine.begin() as connection:
        accounts.add_user(connection, "ada", accounts.Role.ADMIN, PASSWORD)
    with ScriptedWard(database, state := tmp_path / "state").running() as scripted:
        scripted.admit("B2")
        yield SimpleNamespace(url=scripted.url, state=state)


def opened(ward, screen, username, place):
    page = screen(ward.url)
    sign_in(page, username)
    page.goto(f"{ward.url}#/{place}")
    return page


def test_a_clinician_previews_and_imports_a_recording(ward, screen, engine, tmp_path):
    page = opened(ward, screen, "carl", "review")
    page.get_by_role("link", name="Import a recording").click()
    page.locator("[name=recording]").set_input_files(old_edf(tmp_path / "Møller 2019.edf"))
    page.get_by_label("Patient’s name").fill("Åse Møller")  # noqa: RUF001
    button(page, "Preview").click()
    expect(page.locator("td[data-heading=Onset]")).to_contain_text("2019, 22:35:00", timeout=60_000)
    assert select(engine, "SELECT * FROM imported_recordings") == []
    button(page, "Import").dblclick()
    expect(page.locator("h1")).to_contain_text("Åse Møller", timeout=120_000)
    expect(page.locator("h1 .origin")).to_contain_text("Imported")
    expect(page.locator(".papers svg").first).to_be_visible()
    assert select(engine, "SELECT detected FROM reporting.seizures WHERE origin = 'imported'") == [
        (True,)
    ]
    assert list(ward.state.glob("upload-*")) == []


def test_a_nihon_kohden_recording_is_sent_with_its_parts(ward, screen, tmp_path):
    write_nihon_kohden(tmp_path / "nk.EEG", {"ECG": np.arange(2000.0)}, 200, [(7, b"Seizure")])
    page = opened(ward, screen, "carl", "import")
    page.locator("[name=recording]").set_input_files(sorted(tmp_path.glob("nk.*")))
    button(page, "Preview").click()
    expect(page.locator("td[data-heading=Onset]")).to_contain_text("2024, 22:30:07", timeout=60_000)


def test_seizures_are_imported_only_as_previewed_and_can_be_undone(ward, screen, engine, tmp_path):
    (table := tmp_path / "events.tsv").write_text(
        "onset\tduration\teventType\tvigilance\n"
        "80\t60\tsz_foc_ia\tasleep\n880\t45\tsz\tawake\n9000\t5\tsz\tun\n"
    )
    page = opened(ward, screen, "carl", "admission?id=first")
    page.get_by_role("link", name="Import seizures").click()
    page.locator("[name=source]").set_input_files(table)
    page.get_by_label("Clock offset").fill("5")
    button(page, "Preview").click()
    outcomes = page.locator("td[data-heading=Outcome]")
    expect(outcomes).to_contain_text(["New", "Gives its times", "Outside the stay"], timeout=60_000)
    button(page, "Import").click()
    expect(page.locator(".toast")).to_contain_text("Seizures changed: 2", timeout=60_000)
    page.goto(f"{ward.url}#/import?id=first")
    page.locator("[name=source]").set_input_files(table)
    button(page, "Preview").click()
    expect(outcomes).to_contain_text(["Moves", "Moves", "Outside"], timeout=60_000)
    page.get_by_label("Clock offset").fill("7")
    expect(page.get_by_role("button", name="Import", exact=True)).to_be_hidden()
    button(page, "Undo import 1").click()
    expect(page.locator("td[data-heading=Undo]")).to_have_text("Undone by carl")
    assert select(engine, "SELECT confirmed FROM reporting.seizures") == [(False,)]


def test_marks_in_a_clinicians_own_words_are_shown_and_then_named(ward, screen, tmp_path):
    (table := tmp_path / "a.csv").write_text("onset,event\n300,发作\n345,结束\n", "gbk")
    page = opened(ward, screen, "carl", "import?id=first")
    page.locator("[name=source]").set_input_files(table)
    button(page, "Preview").click()
    expect(page.locator(".doubts")).to_contain_text("in GBK it has '发作', '结束'", timeout=60_000)
    page.get_by_label("Seizure label").fill("fit; 发作")
    page.get_by_label("Seizure end label").fill("结束")
    button(page, "Preview").click()
    expect(page.locator("td[data-heading=Lasted]")).to_contain_text("45", timeout=60_000)
    expect(page.locator(".doubts")).to_have_text("No mark that counts has the text 'fit'")


def test_a_bad_upload_is_refused_by_its_cause_and_leaves_nothing(ward, engine):
    with engine.begin() as connection:
        _, secret = credentials.create_token(connection, "carl", "test", 1)

    def send(files, content=b""):
        answer = httpx.post(
            f"{ward.url}api/v1/admissions/first/seizure-imports",
            content=json.dumps({"files": files}).encode() + b"\n" + content,
            headers={"Authorization": f"Bearer {secret}"},
            trust_env=False,
            timeout=60,
        )
        return answer.status_code, answer.json()["detail"]

    assert send({"a/b.csv": 0}) == (422, "files: Value error, give a file's name with no folder")
    assert send({"a.csv": 99}, b"onset\n") == (
        422,
        "the upload was cut short, and nothing is stored",
    )
    assert send({"a.edf": 2**40})[0] == 413
    assert send({"a.csv": 200_000}, b"x,y\n" * 50_000) == (
        422,
        "a.csv: it has no header row with an `onset` column",
    )
    assert list(ward.state.glob("upload-*")) == []


def test_an_admin_erases_a_patient_with_the_other_admission_that_they_tick(ward, screen, engine):
    for admission, until_s in (("earlier", 60), ("left", 90), ("here", None)):
        admit(engine, replace(STREAM, admission=admission), until_s, name="A. O'Test")
    page = opened(ward, screen, "ada", "erase?id=here")
    expect(page.locator(".problem")).to_contain_text("still on the ward")
    page.goto(f"{ward.url}#/admission?id=first")
    page.get_by_role("link", name="Erase…").click()
    page.locator("[value=earlier]").check()
    expect(page.locator("td[data-heading=Erase]")).to_have_count(3)
    button(page, "Erase").click()
    assert len(select(engine, "SELECT FROM admissions")) == 4
    page.get_by_label("I have checked").check()
    button(page, "Erase").click()
    expect(page.locator(".toast")).to_contain_text("Erased 2 admissions")
    assert select(engine, "SELECT admission FROM admissions ORDER BY 1") == [("here",), ("left",)]
    assert select(engine, "SELECT username FROM audit_log WHERE action = 'erase'") == [("ada",)]
