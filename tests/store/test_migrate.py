import subprocess
import sys

import psycopg
import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from emuwatch.errors import InputError
from emuwatch.store.migrate import check_schema, upgrade
from emuwatch_services.demo.processes import free_port


@pytest.mark.long
def test_two_processes_may_migrate_at_once_and_again(empty_database):
    with pytest.raises(InputError, match="has no schema; run `emuwatch migrate`"):
        check_schema(empty_database)
    code = "import sys; from emuwatch.store.migrate import upgrade; input(); upgrade(sys.argv[1])"
    command = [sys.executable, "-c", code, empty_database]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE) as first,
        subprocess.Popen(command, stdin=subprocess.PIPE) as second,
    ):
        for process in (first, second):
            process.stdin.write(b"\n")
            process.stdin.close()
    assert (first.returncode, second.returncode) == (0, 0)
    upgrade(empty_database)
    assert check_schema(empty_database).endswith("schema 0009")


def test_an_older_dump_restored_over_a_newer_schema_is_named(database, connection):
    connection.execute(text("UPDATE alembic_version SET version_num = '0007'"))
    with pytest.raises(InputError, match=r"already exists\. .* into an empty database"):
        upgrade(database)


def test_a_newer_releases_schema_is_left_alone(database, connection):
    connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for attempt in (upgrade, check_schema):
        with pytest.raises(InputError, match="newer emuwatch"):
            attempt(database)


@pytest.mark.parametrize("url", ["", "mysql://u:hunter2@h/d", "postgresql://u:hunter2%zz@h/d"])
def test_a_malformed_url_is_refused_without_repeating_its_password(url):
    with pytest.raises(InputError, match="URL is malformed") as caught:
        upgrade(url)
    assert "hunter2" not in str(caught.value)


def test_a_server_that_is_away_is_named_in_one_line():
    with pytest.raises(InputError, match=r"^the database: .*127\.0\.0\.1.*refused$"):
        check_schema(f"postgresql://nobody@127.0.0.1:{free_port()}/none")


def test_a_database_that_cannot_hold_every_name_is_refused(empty_database, database_server):
    name = empty_database.rpartition("/")[2].partition("?")[0]
    with psycopg.connect(database_server, autocommit=True) as server:
        server.execute(f"DROP DATABASE {name} WITH (FORCE)")
        server.execute(f"CREATE DATABASE {name} ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    with pytest.raises(InputError, match="encoding is LATIN1"):
        upgrade(empty_database)


def test_the_audit_log_and_the_labels_are_append_only(connection):
    connection.execute(text("INSERT INTO audit_log (username, action) VALUES ('a', 'view')"))
    for table in ("audit_log", "labels"):
        for change in ("DELETE FROM {}", "TRUNCATE {}", "UPDATE {} SET admission = ''"):
            with pytest.raises(DBAPIError, match="append-only"):
                connection.execute(text(change.format(table)))
