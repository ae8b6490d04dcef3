import shutil
import socket
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from emuwatch.config.settings import Settings
from emuwatch.detectors.models import STARTER_MODELS
from emuwatch.errors import InputError
from emuwatch.store.migrate import upgrade
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.demo.processes import free_port
from emuwatch_services.operations import doctor, migrate
from emuwatch_services.operations.timescale import check_version

pytestmark = pytest.mark.live


def checks(settings):
    return {check.part: f"{check.verdict} {check.detail}" for check in doctor.run(settings)}


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "ward.toml").write_text(text)
        return str(tmp_path / "ward.toml")

    return write


def test_with_nothing_set_it_names_each_variable():
    found = checks(Settings())
    assert "EMUWATCH_CONFIG" in found["configuration"]
    assert "EMUWATCH_DATABASE_URL" in found["database"]
    assert "EMUWATCH_KAFKA" in found["Kafka"]
    assert found["pagers"].startswith("FAILED nobody is paged")


def test_before_migrating_it_says_to_migrate(broker, empty_database):
    found = checks(Settings(kafka=broker.address, topic_prefix="new", database_url=empty_database))
    assert "`emuwatch migrate`" in found["database"]
    assert "`emuwatch migrate`" in found["Kafka"]


def test_it_finds_a_dead_pager_and_a_missing_model(config):
    closed = f"http://127.0.0.1:{free_port()}/page?token=secret"
    found = checks(Settings(config=config(ward_config({}, closed, detectors={"models": "gone"}))))
    assert found["pager route pager"].startswith("FAILED cannot connect")
    assert "secret" not in found["pager route pager"]
    assert found["models"].startswith("FAILED")


def test_it_names_a_beds_own_models_and_the_bed_whose_model_is_bad(config, tmp_path):
    folder = shutil.copytree(STARTER_MODELS, tmp_path / "trial")
    settings = Settings(config=config('version = 1\n[beds.1]\n[beds.2]\nmodels = "trial"'))
    assert checks(settings)["models"].endswith(f"the starter models; bed 2 with {folder}")
    (folder / "svm.json").write_text("{")
    assert checks(settings)["models"].startswith("FAILED beds.2.models: ")


def test_it_finds_a_changed_partition_count(kafka_settings):
    assert "EMUWATCH_PARTITIONS" in checks(replace(kafka_settings, partitions=5))["Kafka"]


def test_it_passes_over_brokers_that_hang(kafka_settings):
    with ExitStack() as stack:
        hung = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(20)]
        addresses = [kafka_settings.kafka, *(f"127.0.0.1:{s.getsockname()[1]}" for s in hung)]
        found = checks(replace(kafka_settings, kafka=",".join(addresses)))
    assert found["Kafka"].startswith("ok")
    assert found["alerts"].startswith("FAILED no heartbeat")


def test_it_finds_services_that_are_not_running_and_pages_nobody(
    kafka_settings, empty_database, config
):
    upgrade(empty_database)
    with LocalPager() as pager:
        path = config(ward_config({}, pager.url))
        found = checks(replace(kafka_settings, database_url=empty_database, config=path))
    assert {found[part][:2] for part in ("database", "Kafka", "pager route pager")} == {"ok"}
    assert "`emuwatch run rpeak`" in found["rpeak"]
    assert pager.pages == []


def test_a_broker_that_is_not_there_is_named():
    address = f"127.0.0.1:{free_port()}"
    assert checks(Settings(kafka=address))["Kafka"].startswith(f"FAILED Kafka at {address}: ")


@pytest.mark.parametrize(("secret", "warned"), [("sesame", True), ("whsec_c2VzYW1lcw", False)])
def test_it_steers_to_a_standard_webhook_secret(config, monkeypatch, secret, warned):
    monkeypatch.setenv("SECRET", secret)
    with LocalPager() as pager:
        route = f'type = "webhook"\nurl = "{pager.url}"\nsecret = {{env = "SECRET"}}'
        found = checks(Settings(config=config(f"version = 1\n[routes.phones]\n{route}")))
    assert found["pager route phones"].startswith("ok")
    assert ("whsec_" in found.get("secret of route phones", "")) == warned
    assert secret not in repr(found)


def test_it_finds_a_missing_link_secret_and_a_station_that_it_cannot_reach(config, monkeypatch):
    link = {"station": f"http://127.0.0.1:{free_port()}", "secret": {"env": "LINK_SECRET"}}
    monkeypatch.delenv("LINK_SECRET", raising=False)
    with LocalPager() as pager:
        settings = Settings(config=config(ward_config({}, pager.url, escalation={"link": link})))
        found = checks(settings)
        assert found["pager route pager"].startswith("ok")
        assert found["links in pages"].startswith("FAILED escalation.link.secret: the environment")
        monkeypatch.setenv("LINK_SECRET", "sesame" * 6)
        assert checks(settings)["links in pages"].startswith("warning")


def test_a_timescaledb_that_can_drop_rows_is_refused():
    for version in (None, "2.18.1", "2.29.2", "2.100.0-dev", "3.0.0"):
        check_version(version)
    for version in ("2.9.3", "2.17.2", "2.18.0"):
        with pytest.raises(InputError, match=f"TimescaleDB {version} can lose rows"):
            check_version(version)


def test_migrate_refuses_a_bad_ward_file_and_can_be_repeated(
    kafka_settings, empty_database, config
):
    settings = replace(kafka_settings, database_url=empty_database, config=config("version = "))
    with pytest.raises(InputError, match="not valid TOML"):
        migrate.run(settings)
    config("version = 1")
    assert migrate.run(settings) == []
