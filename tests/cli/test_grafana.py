import json
from pathlib import Path

import pytest
import trustme
import yaml

from emuwatch.cli.main import main
from emuwatch.grafana.dashboards import dashboards
from emuwatch.store.access.audit import search_audit
from emuwatch.store.database import transaction
from emuwatch_services.demo.processes import free_port
from tests.support.database import connect_as, database, new_role
from tests.support.grafana import Grafana, serving

__all__ = ["database"]

DEPLOYED = Path(__file__).parents[2] / "deploy" / "grafana"
PROVIDER = "provisioning/dashboards/emuwatch.yaml"
PASSWORD = "a long password"
SOURCE = ("--database", "127.0.0.1:5432/ward")


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.setenv("EMUWATCH_GRAFANA_TOKEN", "admin-token")
    monkeypatch.setenv("EMUWATCH_GRAFANA_DATABASE_PASSWORD", PASSWORD)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["grafana", *map(str, arguments)])
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_push_sets_everything_up_and_can_be_repeated(run):
    with serving(grafana := Grafana()) as url:
        assert run("push", url, *SOURCE)[0] == 0
        assert run("push", url, *SOURCE, "--sslmode", "disable")[0] == 0
        code, said = run("push", f"{url}/")
    assert code == 0
    assert f"Ward wall: {url}/d/emuwatch-ward/slug" in said
    assert list(grafana.dashboards.values()) == dashboards()
    provisioned = (DEPLOYED / "provisioning/datasources/emuwatch.yaml").read_text()
    for name, value in zip(
        ("HOST", "NAME", "SSLMODE", "PASSWORD"),
        ("127.0.0.1:5432", "ward", "disable", PASSWORD),
        strict=True,
    ):
        provisioned = provisioned.replace(f"$EMUWATCH_GRAFANA_DATABASE_{name}", value)
    pushed = grafana.sources["emuwatch"] | {"editable": False, "orgId": 1}
    assert yaml.safe_load(provisioned)["datasources"] == [pushed]


def test_each_way_that_push_fails_is_named_in_one_line(run, monkeypatch):
    def refused(cause, *arguments):
        code, said = run("push", *arguments)
        assert (code, said.count("\n")) == (2, 1)
        assert cause in said
        assert PASSWORD not in said

    with serving(grafana := Grafana()) as url:
        refused("has no data source emuwatch; add --database", url)
        refused("check the address", f"{url}/elsewhere")
        refused("does not answer", f"http://127.0.0.1:{free_port()}")
        refused("must be http(s)://", url.removeprefix("http://"))
        refused("with no password", url.replace("//", f"//admin:{PASSWORD}@"))
        refused("must be HOST:PORT/NAME", url, "--database", "ward")
        refused("choose from disable", url, *SOURCE, "--sslmode", "prefer")
        refused("not a file", url, "--ca", "absent.pem")
        grafana.database_problem = "password authentication failed"
        refused("password authentication failed", url, *SOURCE)
        for token, cause in {
            "viewer-token": "needs the Editor role",
            "wrong": "Invalid API key; check EMUWATCH_GRAFANA_TOKEN",
            "two\nlines": "a character that no token has",
            "": "EMUWATCH_GRAFANA_TOKEN is not set",
        }.items():
            monkeypatch.setenv("EMUWATCH_GRAFANA_TOKEN", token)
            refused(cause, url)
    assert grafana.dashboards == {}


def test_push_gives_grafana_the_databases_certificates_and_never_a_key(run, tmp_path):
    authority, file = trustme.CA(), tmp_path / "ca.pem"
    file.write_bytes(authority.private_key_pem.bytes() + authority.cert_pem.bytes())
    with serving(grafana := Grafana()) as url:
        verified = (url, *SOURCE, "--sslmode", "verify-full", "--database-ca")
        assert "needs --sslmode verify" in run("push", url, *SOURCE, "--database-ca", file)[1]
        assert "give --database too" in run("push", url, "--database-ca", file)[1]
        assert "cannot read" in run("push", *verified, tmp_path / "absent.pem")[1]
        assert "holds no PEM certificate" in run("push", *verified, DEPLOYED / PROVIDER)[1]
        assert run("push", *verified, file)[0] == 0
    source = grafana.sources["emuwatch"]
    assert source["jsonData"]["tlsConfigurationMethod"] == "file-content"
    assert source["secureJsonData"]["tlsCACert"] == authority.cert_pem.bytes().decode()


def test_a_provisioned_data_source_is_not_blamed_on_the_token(run):
    with serving(grafana := Grafana()) as url:
        grafana.sources["emuwatch"] = {"uid": "emuwatch", "readOnly": True}
        code, said = run("push", url, *SOURCE)
        assert (code, "is provisioned from a file" in said) == (2, True)
        assert run("push", url)[0] == 0


def test_provisioning_takes_the_wards_organisation_and_role(run, tmp_path):
    assert run("write", tmp_path, "--org", 3, "--role", 'a: "$b" {c}')[0] == 0
    (provider,) = yaml.safe_load((tmp_path / PROVIDER).read_text())["providers"]
    sources = yaml.safe_load((tmp_path / "provisioning/datasources/emuwatch.yaml").read_text())
    (source,) = sources["datasources"]
    assert (provider["orgId"], source["orgId"], source["user"]) == (3, 3, 'a: "$$b" {c}')


def test_a_small_ward_can_have_larger_text_by_either_way(run, tmp_path):
    with serving(grafana := Grafana()) as url:
        assert run("push", url, *SOURCE, "--beds", 6)[0] == 0
    assert run("write", tmp_path, "--beds", 6)[0] == 0
    wall = json.loads((tmp_path / "dashboards/emuwatch-ward.json").read_text())
    assert wall == grafana.dashboards["emuwatch-ward"]
    (tiles,) = (panel for panel in wall["panels"] if panel["title"] == "Beds")
    assert tiles["options"]["text"] == {"titleSize": 72, "valueSize": 30}


def test_the_deployed_files_are_the_ones_that_write_makes(run, tmp_path):
    def files(folder):
        return {path.relative_to(folder): path.read_text() for path in folder.rglob("*.*")}

    assert run("write", tmp_path)[0] == 0
    assert files(tmp_path) == files(DEPLOYED), "run `emuwatch grafana write deploy/grafana`"
    code, said = run("write", tmp_path / "dashboards" / "emuwatch-bed.json")
    assert code == 2
    assert "cannot write" in said


def test_role_makes_a_login_that_reads_the_views(run, database, monkeypatch):
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", database)
    with new_role(database) as role:
        assert run("role", "--role", role) == (0, f"{role} can read the reporting views.\n")
        with connect_as(database, role, PASSWORD) as reader:
            assert reader.execute("SELECT count(*) FROM services").fetchone() == (5,)
        with transaction(database) as connection:
            assert search_audit(connection, action="set_reader_role")[0].detail == {"role": role}
