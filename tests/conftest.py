import gc
import os
import uuid
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest
import trustme
from argon2 import PasswordHasher, profiles
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from emuwatch.config.settings import Settings
from emuwatch.store.access import accounts
from emuwatch_services.demo.embedded import EmbeddedBroker, EmbeddedDatabase
from emuwatch_services.runtime.kafka.admin import create_topics
from emuwatch_services.runtime.kafka.kafka_sockets import mend_kafka_sockets

mend_kafka_sockets()  # for the clients that the tests open themselves

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever of our modules are imported. So despite its seed,
# a test's examples would depend on the tests that ran before it.
pytest.MonkeyPatch().setattr(providers, "_get_local_constants", providers.Constants)

# A real hash takes a fifth of a second. The services that tests start still make those.
pytest.MonkeyPatch().setattr(accounts, "_hasher", PasswordHasher.from_parameters(profiles.CHEAPEST))

SUITES = {
    "acceptance", "browser", "wall", "shift", "live", "long", "histories", "cluster", "faults",
    "packaging",
}  # fmt: skip
"""Each make target installs only what its own suite needs, so a test belongs to at most one."""


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported lasts the session. Searching it for garbage took a third of the start."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def _paths(items):
    """Each file, and its place among them."""
    return {path: place for place, path in enumerate(dict.fromkeys(item.path for item in items))}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whole wards mostly wait, so they go first and the others fill the time.

    So do the services' tests, which take turns with those that compute.
    """
    for item in items:
        if len(suites := SUITES & {mark.name for mark in item.iter_markers()}) > 1:
            raise pytest.UsageError(f"{item.nodeid} is in several suites: {sorted(suites)}")
        if not suites:
            item.add_marker("quick")
    services = _paths(item for item in items if item.nodeid.startswith("tests/services"))
    others = _paths(item for item in items if item.path not in services)
    turns = services | others
    items.sort(key=lambda item: (turns[item.path], item.path in others))
    items.sort(key=lambda item: not item.nodeid.startswith("tests/system"))


@pytest.fixture(scope="session")
def lone_authority(tmp_path_factory):
    """A certificate that vouches for nobody."""
    trustme.CA().cert_pem.write_to_path(path := tmp_path_factory.mktemp("authority") / "ca.pem")
    return path


@pytest.fixture(autouse=True)
def _no_public_authorities(request, lone_authority):
    """Each HTTP client would load them all. Only pip, in the packaging tests, leaves this host."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("packaging"):
            patch.setenv("SSL_CERT_FILE", str(lone_authority))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    default = Path(__file__).parents[1] / ".." / "shared" / "data"
    folder = Path(os.environ.get("EMUWATCH_DATA", default)).resolve()
    if not folder.is_dir():
        pytest.skip(f"no real recordings at {folder}; set EMUWATCH_DATA")
    return folder


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The embedded broker, shared by the session."""
    with EmbeddedBroker(tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.fixture
def kafka_settings(broker):
    """Settings for a fresh set of topics."""
    fresh = Settings(kafka=broker.address, topic_prefix=f"t{uuid.uuid4().hex[:8]}", partitions=2)
    create_topics(fresh)
    return fresh


@pytest.fixture(scope="session")
def database_server(tmp_path_factory):
    """The URL of a PostgreSQL superuser: EMUWATCH_TEST_DATABASE_URL, or the embedded server."""
    if url := os.environ.get("EMUWATCH_TEST_DATABASE_URL"):
        yield url
        return
    with EmbeddedDatabase(tmp_path_factory.mktemp("database")) as server:
        # It is thrown away, so it need outlast no power cut, and its password no guessing.
        with psycopg.connect(server.url(), autocommit=True) as connection:
            connection.execute("ALTER SYSTEM SET fsync = off")
            connection.execute("ALTER SYSTEM SET full_page_writes = off")
            connection.execute("SELECT pg_reload_conf()")
            connection.execute("SET scram_iterations = 1")
            connection.execute(f"ALTER ROLE postgres PASSWORD '{urlsplit(server.url()).password}'")
        yield server.url()


@pytest.fixture
def empty_database(database_server):
    """The URL of a new database with no schema."""
    name = f"test_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(database_server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        yield urlsplit(database_server)._replace(path=f"/{name}").geturl()
        connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
