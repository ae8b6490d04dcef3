"""The second release's database, restored and migrated, still says what it said."""

import json
from datetime import UTC, datetime

import pytest
from sqlalchemy import text

from emuwatch.review.report.admission import admission_report
from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.audit import search_audit
from emuwatch.store.database import open_engine
from emuwatch.store.queries import labels, seizures
from emuwatch.store.queries.admissions import get_admission, monitoring
from emuwatch.store.queries.changes import changes_of, holds_of, limits_in_words
from emuwatch.store.queries.handover import handover
from emuwatch.store.queries.notes import notes_of
from emuwatch.store.queries.seizure_history import revisions_of
from emuwatch.store.seizures.filing import file_seizures
from tests.released import interface
from tests.released.dumps import migrated, plain
from tests.released.files import EPOCH, SECOND, SESSION, TOKEN, lost, read, read_json

RELEASED = read_json("database.json.gz", SECOND)
PASSWORD = "correct horse battery"


def at(signal_s):
    return datetime.fromtimestamp(EPOCH + signal_s, UTC)


def limits_of(connection, admission):
    preset = get_admission(connection, admission).preset
    return limits_in_words(preset, changes_of(connection, admission))


QUERIES = {
    "admission": get_admission,
    "monitoring": monitoring,
    "changes": changes_of,
    "limits_in_words": limits_of,
    "holds": holds_of,
    "seizures": seizures.seizures_of,
    "notes": notes_of,
    "labels": labels.current_labels,
}


@pytest.fixture(scope="module")
def engine(database_server):
    with migrated(database_server, read("database.sql.gz", SECOND)) as url:
        opened = open_engine(url)
        yield opened
        opened.dispose()


@pytest.fixture
def connection(engine):
    """What a test changes through it is rolled back."""
    with engine.connect() as opened:
        yield opened


def test_the_views_keep_their_columns(connection):
    assert lost(RELEASED["columns"], interface.views(connection)) == []


@pytest.mark.parametrize("view", RELEASED["views"])
def test_a_view_gives_the_same_rows(connection, view):
    def in_order(rows):
        return sorted(rows, key=lambda row: json.dumps(row, sort_keys=True))

    released = RELEASED["views"][view]
    query = text(f"SELECT {', '.join(released[0])} FROM reporting.{view}")
    found = [plain(dict(row)) for row in connection.execute(query).mappings()]
    assert lost(in_order(released), in_order(found)) == []


def test_no_sample_beat_or_second_is_lost(connection):
    for view, rows in RELEASED["counts"].items():
        assert (view, connection.scalar(text(f"SELECT count(*) FROM reporting.{view}"))) == (
            view,
            rows,
        )


@pytest.mark.parametrize("query", QUERIES)
def test_a_query_gives_the_same_for_each_admission(connection, query):
    released = {name: each[query] for name, each in RELEASED["admissions"].items()}
    found = {name: QUERIES[query](connection, name) for name in released}
    assert lost(released, plain(found)) == []


@pytest.mark.parametrize("released", RELEASED["handovers"], ids=lambda each: str(each["from_s"]))
def test_the_handover_says_the_same(connection, released):
    found = handover(connection, at(released["from_s"]), at(released["until_s"]))
    assert lost(released["beds"], plain(found)) == []


def test_each_label_keeps_its_history(connection):
    released = RELEASED["label_history"]
    found = {event_id: labels.label_history(connection, event_id) for event_id in released}
    assert lost(released, plain(found)) == []


def test_an_old_seizure_can_be_timed_again_and_the_others_stay(connection):
    first, *others = RELEASED["admissions"]["own-limits"]["seizures"]
    times = {"onset_at": at(195), "end_at": at(245)}
    seizures.confirm_seizure(connection, first["seizure_id"], user="dr-lee", **times)
    changed, *rest = seizures.seizures_of(connection, "own-limits")
    assert (changed.duration_s, changed.note, changed.marked_by) == (50, "Left temporal", "kim")
    assert changed.alarm_ids == first["alarm_ids"]
    assert lost(others, plain(rest)) == []


@pytest.mark.parametrize("identify", [True, False])
def test_only_a_report_that_names_the_patient_has_the_reasons_that_were_typed(connection, identify):
    report = admission_report(connection, "moved", identify=identify)
    typed = ["Child Example", "Mx. Sample", "Call first", "3 T)", "Dr. Placeholder"]
    assert [words for words in typed if words in report] == (typed if identify else [])
    assert "90 min" in report


def test_users_keep_their_roles_passwords_sessions_and_tokens(connection):
    assert lost(RELEASED["users"], plain(accounts.list_users(connection))) == []
    assert lost(RELEASED["tokens"], plain(credentials.list_tokens(connection))) == []
    assert accounts.password_matches(connection, "kim", PASSWORD)
    assert not accounts.password_matches(connection, "left", PASSWORD)
    assert credentials.valid_sessions(connection)[credentials.fingerprint(SESSION)] == "kim"
    assert credentials.valid_tokens(connection)[credentials.fingerprint(TOKEN)][0] == "dr-lee"


def test_the_audit_trail_is_whole(connection):
    assert lost(RELEASED["audit"], plain(search_audit(connection, end=at(2000)))) == []


def test_every_old_time_and_removal_can_be_restored(connection):
    gone = 0
    for admission in RELEASED["admissions"]:
        history = revisions_of(connection, admission)
        given = [label for each in RELEASED["label_history"].values() for label in each]
        for label in given:
            if (label["admission"], label["verdict"]) == (admission, "true") and label[
                "onset_given"
            ]:
                assert label["onset_at"] in [plain(each.onset_at) for each in history]
        for then in (each for each in history if each.state == "standing"):
            with connection.begin_nested() as trial:
                standing = seizures.seizures_of(connection, admission)
                gone += then.seizure_id not in [each.seizure_id for each in standing]
                seizures.restore_seizure(connection, then.seizure_id, then.revision, user="dr-lee")
                now = seizures.seizure_with(connection, then.seizure_id)
                assert (now.onset_at, now.confirmed) == (then.onset_at, then.confirmed)
                trial.rollback()
    assert gone


def test_upkeep_finds_nothing_to_change_in_the_old_seizures(connection):
    count = text("SELECT count(*) FROM seizure_revisions")
    before = connection.scalar(count)
    file_seizures(connection, RELEASED["admissions"])
    assert connection.scalar(count) == before
