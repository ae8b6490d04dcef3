import re

import pytest
import yaml

from emuwatch.config.ward_file import load_ward
from tests.deploy import programs

DEPLOY = programs.ROOT / "deploy"


def read_compose(**variables):
    """With each other variable at its default, or else a stand-in."""

    def fill(match):
        name, operator, word = match.groups()
        if operator == "+":
            return word if name in variables else ""
        return variables.get(name, word if operator == "-" else "secret")

    text = (DEPLOY / "compose.yaml").read_text()
    return yaml.safe_load(re.sub(r"\$\{(\w+):([-+?])([^}]*)\}", fill, text))


@pytest.fixture(scope="module")
def compose():
    return read_compose()


def mounts(service):
    """Each source, by its target."""
    pairs = (
        mount.split(":") if isinstance(mount, str) else (mount["source"], mount["target"])
        for mount in service["volumes"]
    )
    return {pair[1]: pair[0] for pair in pairs}


def test_every_service_runs_with_a_command_and_settings_that_the_program_accepts(compose):
    ours = [service for service in compose["services"].values() if "build" in service]
    roles = {programs.accept_command(service["command"]): service for service in ours}
    assert set(roles) == programs.SERVICES | {"migrate", "role"}
    for role, service in roles.items():
        also_read = ["EMUWATCH_GRAFANA_DATABASE_PASSWORD"] if role == "role" else []
        settings = programs.accept_environment(service["environment"], also_read)
        assert settings.database_url or role not in programs.NEED_THE_DATABASE
        assert mounts(service)[str(settings.config_path.parent)] == "./ward"
        assert (settings.spool in mounts(service)) == (role in ("ingest", "station"))


def test_a_ward_file_named_as_in_earlier_releases_is_still_the_one_that_is_read():
    for service in read_compose(WARD_CONFIG="./ours.toml")["services"].values():
        if "build" in service:
            assert mounts(service)[service["environment"]["EMUWATCH_CONFIG"]] == "./ours.toml"


def test_a_missing_ward_folder_is_an_error_and_not_an_empty_folder(compose):
    (ward,) = compose["x-container"]["volumes"]
    assert ward["read_only"]
    assert ward["bind"] == {"create_host_path": False}


def test_the_trial_ward_has_beds():
    assert load_ward(DEPLOY / "ward.simulated.toml").beds


def test_the_database_has_more_shared_memory_than_dockers_default(compose):
    assert compose["services"]["database"]["shm_size"] == "1gb"


def test_only_alerts_and_the_station_get_the_examples_link_secret(compose):
    name = load_ward(DEPLOY / "ward.example.toml").escalation.link.secret.env
    given = {role for role, each in compose["services"].items() if name in each["environment"]}
    assert given == {"alerts", "station"}


def test_every_mount_but_the_wards_own_folder_exists(compose):
    for service in compose["services"].values():
        for source in set(mounts(service).values()) - {"./ward"}:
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
