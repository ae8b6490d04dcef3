import io
import json
from datetime import datetime

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from emuwatch.cli.main import main
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.access.accounts import password_matches
from emuwatch.store.access.audit import AuditEntry, guessing, record
from emuwatch.store.access.credentials import fingerprint, valid_tokens
from emuwatch.store.database import transaction
from emuwatch.store.queries.patients import set_patient
from tests.support.database import EPOCH, connection, database, engine, store

__all__ = ["connection", "database", "engine"]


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
        ("audit --from yesterday", "", "write a time like"),
        ("audit --days 1 --from 2026-01-01", "", "not both"),
    ]:
        code, said = run(line, typed)
        assert (code, said.count("\n")) == (2, 1)
        assert cause in said


def test_a_new_password_ends_a_lockout_and_says_which_tokens_it_revoked(run, connection):
    def fail(times):
        for _ in range(times):
            record(connection, [AuditEntry("kim", "sign_in_failed", address="desk")])
        return guessing(connection, "kim", "desk")

    for name in ("kim", "lee"):
        run(f"users add {name} --role nurse --no-password")
        run(f"tokens create {name} --name nightly")
    assert fail(50)
    assert run("users password kim --keep-tokens", "a few plain words")[1].count("\n") == 1
    assert (fail(4), fail(1), len(valid_tokens(connection))) == (False, True, 2)
    run("users disable kim")
    assert run("users password Kim", "a few plain words")[1].splitlines() == [
        "kim has a new password, and is still disabled.",
        "Revoked their token 'nightly'.",
    ]
    assert [name for name, _ in valid_tokens(connection).values()] == ["lee"]


def test_one_patients_trail_is_found_by_what_is_printed_and_holds_nobody_elses(
    run, engine, connection
):
    now, earlier, other = "0123456789abcdef" * 2, "fedcba9876543210" * 2, "0123456789ff" + "0" * 20
    before = "unadmitted-5a5a5a5a5a5a5a5a"
    for admission, bed, name, number, includes in [
        (now, "A1", "Ada King", "RX-42", (before,)),
        (earlier, "A2", "Ada Byron", "rx 42", ()),
        (other, "A3", "Ada Yonath", "RX-421", ()),
    ]:
        stays = (Stay(bed, EPOCH, EPOCH + 60),)
        store(engine, Admission(admission=admission, revision=1, stays=stays, includes=includes))
        set_patient(connection, admission, name, number)
    connection.execute(text("UPDATE site SET timezone = 'Asia/Tokyo'"))
    for action, time, about in [
        ("earlier", "01T14:59", {"admission": earlier}),
        ("before", "01T15:00", {"admission": before, "bed": "A1"}),
        ("now", "02T14:58", {"admission": now}),
        ("listed", "02T14:59", {"detail": {"admissions": [now, other]}}),
        ("other", "02T15:00", {"admission": other}),
    ]:
        at = datetime.fromisoformat(f"2026-03-{time}Z")
        record(connection, [AuditEntry("kim", action, time=at, **about)])

    def found(options):
        lines = run(f"audit --user kim --json {options}")[1].splitlines()
        return " ".join(json.loads(line)["action"] for line in reversed(lines))

    for printed in (now, now[:12], before[:19]):
        assert found(f"--admission {printed}") == "before now listed"
    for whole in (f"--admission {now[:12]} --all-admissions", "--patient rx42", "--patient byron"):
        assert found(whole) == "earlier before now listed"
    assert found("--patient nobody") == found("--admission 0123") == ""
    assert found("--bed a1") == "before now"
    assert found("--from 2026-03-02 --to 2026-03-02") == "before now listed"
    assert found("--action now,other --action earlier") == "earlier now other"
    assert "2026-03-03 00:00:00+09:00" in run("audit --action other")[1]
    assert "view_audit" in run(f"audit --admission {earlier}")[1]
    assert "2 patients match" in run("audit --patient ada")[1]
    assert "2 admissions begin" in run("audit --admission 0123456789")[1]
