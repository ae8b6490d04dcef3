import pytest

from emuwatch.config.settings import Settings, split_address
from emuwatch.errors import InputError


def test_variables_become_typed_settings():
    settings = Settings.from_environment(
        {"EMUWATCH_KAFKA": "a:9092,b:9092", "EMUWATCH_PARTITIONS": "16", "EMUWATCH_SPOOL": ""}
    )
    assert (settings.kafka, settings.partitions, settings.spool) == ("a:9092,b:9092", 16, None)


def test_a_secret_can_come_from_a_file_and_is_never_printed(tmp_path):
    (tmp_path / "password").write_text("hunter2\n")
    settings = Settings.from_environment({"EMUWATCH_KAFKA_PASSWORD_FILE": f"{tmp_path}/password"})
    assert settings.kafka_password == "hunter2"
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("EMUWATCH_KAFKA", "kafka://broker", "host:9092"),
        ("EMUWATCH_PARTITIONS", "0", ">= 1"),
        ("EMUWATCH_KAFKA_SECURITY", "TLS", "SASL_SSL"),
        ("EMUWATCH_DATABASE_URL_FILE", "/no/such/file", "cannot be read"),
    ],
)
def test_a_mistake_is_refused_with_the_variable_and_the_fix(name, value, advice):
    with pytest.raises(InputError, match=f"{name}.*{advice}"):
        Settings.from_environment({name: value})


def test_a_missing_setting_is_named():
    with pytest.raises(InputError, match="EMUWATCH_DATABASE_URL is not set"):
        Settings().require("database_url")


def test_an_ipv6_address_splits_at_its_last_colon():
    assert split_address("[::1]:8080") == ("::1", 8080)
