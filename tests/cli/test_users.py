import io
import json

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from emuwatch.cli.main import main
from emuwatch.store.access.accounts import password_matches
from emuwatch.store.access.credentials import fingerprint, valid_tokens
from emuwatch.store.database import transaction
from tests.support.database import database

__all__ = ["database"]


@pytest.fixture
def run(database, monkeypatch, capsys):
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", database)

    def call(line, typed=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        said = capsys.readouterr()
        return stopped.value.code, said.out + said.err

    return call


def test_a_user_is_added_changed_and_given_a_token_and_all_of_it_is_audited(run, database):
    assert run("users add Kim --role nurse", "cafe\u0301 au lait, please\r\n")[0] == 0
    run("users role kim clinician")
    secret = run("tokens create kim --name nightly")[1].strip()
    with transaction(database) as connection:
        assert password_matches(connection, "KIM", "caf\u00e9 au lait, please")
        assert not password_matches(connection, "kim", "tea, please")
        assert connection.scalar(text("SELECT password_hash FROM users")).startswith("$argon2id$")
        assert valid_tokens(connection)[fingerprint(secret)][0] == "kim"
    assert "nightly" in run("tokens list")[1]
    run("tokens revoke 1")
    run("users disable kim")
    assert run("users list")[1].split()[-4:] == ["kim", "clinician", "yes", "disabled"]
    entries = [json.loads(line)["action"] for line in run("audit --json")[1].splitlines()]
    assert entries == ["change_user", "revoke_token", "create_token", "change_user", "add_user"]
    with pytest.raises(ValueError, match="append-only") as refused, transaction(database) as opened:
        opened.execute(text("DELETE FROM audit_log"))
    assert isinstance(refused.value.__cause__, DBAPIError)


def test_each_mistake_exits_2_with_its_cause(run):
    run("users add kim --role nurse --no-password")
    for line, typed, cause in [
        ("users add kim --role nurse --no-password", "", "already a user"),
        ("users add lee --role boss", "", "choose from viewer"),
        ("users add lee --role nurse", "", "no password came"),
        ("users password kim", "short\n", "at least 12"),
        ("users password kim", "aaaaaaaaaaaaaaaa\n", "too easy"),
        ("users disable lee", "", "no user is called"),
        ("tokens create kim --name x --days -1", "", "from 1 to"),
        ("tokens revoke 99999999999999999999", "", "no token"),
    ]:
        code, said = run(line, typed)
        assert (code, said.count("\n")) == (2, 1)
        assert cause in said
