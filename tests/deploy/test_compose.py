import re

import pytest
import yaml

from emuwatch.config.ward_file import load_ward
from tests.deploy import programs

DEPLOY = programs.ROOT / "deploy"


@pytest.fixture(scope="module")
def compose():
    """With each variable at its default, or else a stand-in."""
    text = (DEPLOY / "compose.yaml").read_text()
    text = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text)
    return yaml.safe_load(re.sub(r"\$\{\w+:\?[^}]*\}", "secret", text))


def test_every_service_runs_with_a_command_and_settings_that_the_program_accepts(compose):
    ours = [service for service in compose["services"].values() if "build" in service]
    roles = {programs.accept_command(service["command"]): service for service in ours}
    assert set(roles) == programs.SERVICES | {"migrate", "role"}
    for role, service in roles.items():
        also_read = ["EMUWATCH_GRAFANA_DATABASE_PASSWORD"] if role == "role" else []
        settings = programs.accept_environment(service["environment"], also_read)
        assert settings.database_url or role not in programs.NEED_THE_DATABASE
        mounts = {mount.split(":")[1]: mount.split(":")[0] for mount in service["volumes"]}
        assert load_ward(DEPLOY / mounts[settings.config]).beds
        assert (settings.spool in mounts) == (role in ("ingest", "station"))


def test_only_alerts_and_the_station_get_the_examples_link_secret(compose):
    name = load_ward(DEPLOY / "ward.example.toml").escalation.link.secret.env
    given = {role for role, each in compose["services"].items() if name in each["environment"]}
    assert given == {"alerts", "station"}


def test_every_mount_exists(compose):
    for service in compose["services"].values():
        for source in (mount.split(":")[0] for mount in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / source).exists()


def test_grafana_gets_every_variable_that_its_data_source_names(compose):
    provisioned = (DEPLOY / "grafana/provisioning/datasources/emuwatch.yaml").read_text()
    named = set(re.findall(r"\$(\w+)", provisioned))
    assert named
    assert named <= compose["services"]["grafana"]["environment"].keys()


def test_only_the_screens_are_published_and_only_on_loopback(compose):
    published = {name: s["ports"] for name, s in compose["services"].items() if "ports" in s}
    assert published == {"station": ["127.0.0.1:8080:8080"], "grafana": ["127.0.0.1:3000:3000"]}


def test_the_image_runs_the_program_from_files_that_exist():
    assert programs.image_entrypoint() == ["emuwatch"]
    kept = {line[1:] for line in (programs.ROOT / ".dockerignore").read_text().splitlines()}
    for copied in re.findall(r"^COPY (?!--from)(.*) \S+$", programs.DOCKERFILE, re.MULTILINE):
        for name in copied.split():
            assert (programs.ROOT / name).exists()
            assert name in kept
