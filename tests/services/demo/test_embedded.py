import psycopg
import pytest

from emuwatch_services.demo.embedded import EmbeddedDatabase


def test_the_database_lives_in_a_private_folder_keeps_its_data_and_wants_its_password(tmp_path):
    tmp_path.chmod(0o700)
    with EmbeddedDatabase(tmp_path) as first, psycopg.connect(first.url()) as connection:
        connection.execute("CREATE TABLE kept AS SELECT 42")
    with EmbeddedDatabase(tmp_path) as second:
        with psycopg.connect(second.url()) as connection:
            assert connection.execute("SELECT * FROM kept").fetchall() == [(42,)]
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(second.url(), password="guess")
    assert tmp_path.stat().st_mode & 0o777 == 0o700
