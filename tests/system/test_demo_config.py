"""A ward file in the demo, from shadow to its first page, with commands from another shell."""

import shlex
import subprocess

import psycopg
import pytest

from emuwatch.cli.main import main
from emuwatch_services.demo.pager import LocalPager
from tests.support.station import eventually
from tests.system.test_demo import EMUWATCH, demo, read_until

WARD = """version = 1
shadow = true
beds.1.source = {type = "simulated", history_s = 30}
routes.phones = {type = "webhook", url = {file = "pager.url"}}
recipients = {kim.routes = ["phones"], bo.routes = ["phones"], it.routes = ["phones"]}
escalation = {order = ["kim", "bo"], technical = ["it"]}
"""


@pytest.fixture
def emuwatch(capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        printed = "".join(capsys.readouterr())
        assert stopped.value.code == code, printed
        return printed

    return run


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Under a relative name, and away from the working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site").mkdir()
    (path := tmp_path / "site" / "ward.toml").write_text(WARD)
    path.with_name("pager.url").write_text("http://127.0.0.1:1/")
    return path.relative_to(tmp_path)


@pytest.mark.live
def test_a_ward_goes_from_shadow_to_paging_without_a_restart(file, emuwatch, monkeypatch):
    monkeypatch.setenv("EMUWATCH_CONFIG", "another.toml")
    with LocalPager() as pager:
        file.with_name("pager.url").write_text(pager.url)
        with demo("--config", file) as process:
            database = read_until(process, "Database").split()[1]
            for export in shlex.split(read_until(process, "Shell"))[2:]:
                monkeypatch.setenv(*export.split("=", 1))
            read_until(process, "EMUWATCH_CONFIG is NOT used")

            assert "bo is assigned bed 1" in emuwatch("assign", "bo", "1", "--user", "Ann")
            assert '{"1": "bo"}' in emuwatch("audit", "--bed", "1", "--user", "Ann")
            assert "choose from kim, bo" in emuwatch("assign", "cy", "1", code=2)
            assert "SHADOW MODE" in emuwatch("status")
            report = emuwatch("doctor")
            assert "SHADOW is ON" in report
            assert "ok       bed 1: simulated source, 256 Hz, unit mV, QRS " in report

            command = [*EMUWATCH, "drill", "1", "--wait"]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as drill:
                try:
                    read_until(drill, "bo, by phones: ok")
                    emuwatch("acknowledge", "1", "--user", "Bo")
                    read_until(drill, "acknowledged by Bo after")
                    assert drill.wait() == 0
                finally:
                    drill.terminate()
            assert [page["recipient"] for page in pager.pages if page["event"] == "raised"] == [
                "bo"
            ]

            arrest = (
                '{type = "simulated", events = [{kind = "asystole", at_s = 40}], history_s = 38}'
            )
            live = WARD.replace("shadow = true", 'timezone = "Asia/Tokyo"')
            file.write_text(f"{live}beds.2.source = {arrest}")
            page = eventually(lambda: next((p for p in pager.pages if p["bed"] == "2"), None), 60)
            assert (page["kind"], page["recipient"]) == ("asystole", "kim")
            assert "ok       ward file: every worker holds" in emuwatch("doctor")
            emuwatch("assign", "--clear", "1")

            with psycopg.connect(database, autocommit=True) as connection:

                def stored(query):
                    return connection.execute(query).fetchall()

                eventually(lambda: stored("SELECT timezone FROM site") == [("Asia/Tokyo",)])
                assert stored("SELECT 1 FROM heartbeats WHERE service = 'station'")

                file.write_text("")
                refusing = (
                    "SELECT DISTINCT service FROM heartbeats WHERE problems ? 'the ward file'"
                )
                followers = {"ingest", "rpeak", "features", "predictor", "alerts", "station"}
                eventually(lambda: {name for (name,) in stored(refusing)} == followers)
            assert emuwatch("assign").count("kim, then bo") == 2
            process.terminate()
            process.communicate()


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        ("version = ", [], "not valid TOML"),
        (WARD.replace("pager.url", "gone.url"), [], "routes.phones.url: cannot read"),
        (WARD + 'detectors.models = "gone"', [], "detectors.models"),
        (WARD + 'beds.2.source = {type = "replay", path = "gone.edf"}', [], "site/gone.edf"),
        (WARD, ["night.edf"], "FILE does not go with --config"),
        (WARD, ["--speed", 10], "a source's `speed`"),
        (WARD, ["--pager-url", "http://127.0.0.1:1/"], "--pager-url does not go"),
        (WARD, ["--exit-when-done"], "simulated with a duration_s"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(file, emuwatch, text, arguments, cause):
    file.write_text(text)
    (line,) = emuwatch("demo", "--config", file, *arguments, code=2).splitlines()
    assert cause in line
