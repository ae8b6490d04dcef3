"""The whole ward, and `migrate` and `doctor`, on a Kafka that demands TLS and SASL."""

import os
import subprocess
import sys

import pytest
import trustme
from cryptography.hazmat.primitives import serialization as pem

from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.demo.pager import LocalPager
from emuwatch_services.runtime.kafka.observer import Observer
from tests.support.apache_kafka import ApacheKafka

pytestmark = pytest.mark.faults

PASSWORD = "correct-horse"
BEDS = {
    "1": {
        "type": "simulated",
        "history_s": 30,
        "events": [{"kind": "asystole", "at_s": 20, "duration_s": 8}],
    }
}


@pytest.fixture(scope="module")
def pager():
    with LocalPager() as pager:
        yield pager


@pytest.fixture(scope="module")
def ward(tmp_path_factory, pager):
    folder = tmp_path_factory.mktemp("secured")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name, subject in (("broker", "127.0.0.1"), ("client", "ward.test")):
        (folder / f"{name}.pem").write_bytes(_pkcs8(authority.issue_cert(subject)))
    (folder / "password").write_text(PASSWORD)
    listener = "listener.name.ward"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        f"{listener}.ssl.client.auth": "required",
        f"{listener}.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        f"{listener}.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
    with LocalWard(
        folder,
        ward_config(BEDS, pager.url),
        broker=ApacheKafka(folder, "SASL_SSL", properties, {"ward": PASSWORD}),
        kafka_security="SASL_SSL",
        kafka_ca=folder / "ca.pem",
        kafka_certificate=folder / "client.pem",
        kafka_username="ward",
        kafka_password_file=folder / "password",
    ) as ward:
        ward.start_all()
        yield ward


def _pkcs8(issued):
    """Kafka reads no other form of key."""
    key = pem.load_pem_private_key(issued.private_key_pem.bytes(), None)
    text = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    return text + issued.cert_chain_pems[0].bytes()


def emuwatch(ward, *arguments, **variables):
    return subprocess.run(
        [sys.executable, "-m", "emuwatch", *arguments],
        env={**os.environ, **ward.variables, **variables},
        capture_output=True,
        text=True,
    )


def test_an_asystole_pages_and_no_log_holds_the_password(ward, pager):
    with Observer(ward.settings) as observer:
        observer.wait_until(lambda: any(page["bed"] for page in pager.pages))
    assert [(page["bed"], page["kind"]) for page in pager.pages if page["bed"]] == [
        ("1", "asystole")
    ]
    assert not any(PASSWORD in worker.log.read_text() for worker in ward.services.values())


def test_migrating_again_changes_nothing(ward):
    result = emuwatch(ward, "migrate")
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "Every topic exists.")


def test_doctor_passes_a_working_ward(ward):
    result = emuwatch(ward, "doctor")
    assert result.returncode == 0, result.stdout
    passed = {line[9:].split(":")[0] for line in result.stdout.splitlines() if line[:2] == "ok"}
    assert passed >= {"Kafka", "database", "models", "pager route pager", *ward.services}


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"EMUWATCH_KAFKA_PASSWORD": "wrong"}, "Authentication"),
        ({"EMUWATCH_KAFKA_CA": ""}, "certificate"),
    ],
)
def test_doctor_names_a_wrong_credential(ward, variables, cause):
    result = emuwatch(ward, "doctor", **variables)
    (failure,) = [line for line in result.stdout.splitlines() if line.startswith("FAILED")]
    assert result.returncode == 1
    assert "Kafka" in failure
    assert cause in failure
