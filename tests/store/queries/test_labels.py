import pytest

from emuwatch.errors import InputError
from emuwatch.store.queries import labels
from emuwatch.store.queries.alarms import get_alarm
from tests.support.database import alarm, at, chunks, select, store


@pytest.fixture(autouse=True)
def _an_alarm(engine):
    store(engine, *chunks(0, 1), alarm("fit", 100, ended_s=160))


def test_the_newest_verdict_stands_and_the_history_is_kept(connection):
    labels.label_alarm(connection, "fit", "false", user="junior")
    (given,) = labels.label_alarm(connection, "fit", "true", user="senior", onset_at=at(80)).labels
    assert (given.onset_at, given.offset_at, given.kind) == (at(80), at(160), "seizure")
    assert labels.current_labels(connection, "first") == [given]
    assert get_alarm(connection, "fit").verdict == "true"
    labels.withdraw_label(connection, "fit", user="senior")
    assert labels.current_labels(connection) == []
    assert get_alarm(connection, "fit").verdict is None
    history = [(old.labelled_by, old.verdict) for old in labels.label_history(connection, "fit")]
    assert history == [("junior", "false"), ("senior", "true"), ("senior", None)]


def test_a_missed_seizure_sent_twice_is_one_and_can_be_taken_back(engine, connection):
    for _ in range(2):
        missed = labels.add_missed_seizure(connection, "first", at(500), at(560), user="doc")
    rows = select(engine, "SELECT missed, verdict, origin FROM reporting.labels")
    assert rows == [(True, "true", "replay")]
    labels.withdraw_label(connection, missed.seizure_id, user="doc")
    assert select(engine, "SELECT * FROM reporting.labels") == []


def test_a_label_that_cannot_be_right_is_refused(connection):
    for cause, function, arguments in [
        ("no verdict", labels.label_alarm, ("fit", "maybe")),
        ("no alarm", labels.label_alarm, ("none", "true")),
        ("no admission", labels.add_missed_seizure, ("none", at(0), at(1))),
        ("before the start", labels.add_missed_seizure, ("first", at(1), at(0))),
        ("outside the admission", labels.add_missed_seizure, ("first", at(-99), at(-9))),
        ("over 24 hours", labels.add_missed_seizure, ("first", at(0), at(90_000))),
        ("has no label", labels.withdraw_label, ("fit",)),
    ]:
        with pytest.raises(InputError, match=cause):
            function(connection, *arguments, user="doc")
    with pytest.raises(InputError, match="whoever gives it"):
        labels.label_alarm(connection, "fit", "true", user=" ")
