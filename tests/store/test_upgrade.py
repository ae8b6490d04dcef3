"""What the first release stored, as later schemas see it."""

import re

import psycopg
import pytest

from emuwatch.config.limit_words import in_words
from emuwatch.config.limits import ADULT
from emuwatch.store.database import transaction
from emuwatch.store.migrate import upgrade
from emuwatch.store.queries.admissions import search_admissions
from emuwatch.store.queries.alarms import deliveries_of, get_alarm
from emuwatch.store.queries.changes import changes_of, holds_of
from emuwatch.store.queries.channels import channels_of, read_samples
from emuwatch.store.queries.seizures import seizures_of
from emuwatch.store.queries.signals import read_features
from emuwatch.store.queries.trends import feature_trend
from emuwatch.store.queries.ward_now import ward_now
from emuwatch.store.upkeep import keep_up
from emuwatch.store.writers.bulk import upsert
from tests.released.dumps import migrated
from tests.released.files import EPOCH, FOLDER, SECOND, read
from tests.support.database import STREAM, alarm, chunks, held, store
from tests.support.database import at as since

_LATER_KINDS = ("apnoea", "desaturation", "sensor_off", "button", "eeg_seizure")
_ALSO_STORED = """
    INSERT INTO public.replies
    SELECT 'p' || at_s, to_timestamp(%(epoch)s + at_s), 'kim', 'pause', true, detail, '1', 'stay-1'
    FROM (VALUES
        (100, 'Paused bed 1 for 5 min (gone for 9 min). Asystole still pages.'),
        (160, 'Bed 1 pages again.'),
        (500, 'Paused bed 1 for 0.5 min. Asystole still pages.')
    ) said (at_s, detail)
"""


def at(signal_s):
    return since(signal_s, EPOCH)


def test_labels_become_seizures_and_pauses_names_and_features_carry_over(empty_database):
    with psycopg.connect(empty_database, client_encoding="UTF8") as old:
        old.execute(read("database.sql.gz"))
        old.execute(_ALSO_STORED, {"epoch": EPOCH})
        old.execute("UPDATE public.patients SET searchable = 'ø\u2019brien 7' WHERE name ~ '^Å'")
    upgrade(empty_database)
    with transaction(empty_database) as connection:
        found = [(s.time, s.duration_s, s.alarm_ids) for s in seizures_of(connection, "stay-1")]
        assert found == [
            (at(1990), 60, ["timed"]),
            (at(2990), 60, ["entered-twice"]),
            (at(6000), 40, []),
            (at(9000), None, ["true"]),
        ]
        pauses = [(hold.from_at, hold.until_at) for hold in holds_of(connection, "stay-1")]
        assert pauses == [(at(100), at(160)), (at(500), at(530))]
        assert len(search_admissions(connection, patient="O'Brien")) == 1
        span = (connection, "stay-1", at(0), at(9600))
        rr_ms = [row.values["rr_ms"] for row in read_features(*span, names=["rr_ms"])]
        (mean, *_) = feature_trend(*span, name="rr_ms", points=1).mean
        assert mean == pytest.approx(sum(rr_ms) / len(rr_ms))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_every_limit_is_read_from_an_old_reply(empty_database, release):
    own = {
        kind: {key: value for key, value in keys.items() if value is not None}
        for kind, keys in ADULT.model_dump(mode="json").items()
        if kind not in _LATER_KINDS
    }
    keys = [f"{kind}.{key}={value}".lower() for kind in own for key, value in own[kind].items()]
    words = ", ".join(keys) if release == "0.1.0" else f"but {in_words(own)}"
    said = [f"Bed (7. has the adult limits, {words}. WARNING: a watch.", "Bed (7. is odd."]
    with psycopg.connect(empty_database, client_encoding="UTF8") as old:
        old.execute(read("database.sql.gz"))
        for number, detail in enumerate(said):
            old.execute(
                "INSERT INTO public.replies "
                "VALUES (%s, now(), 'kim', 'set_limits', true, %s, '(7.', 'old')",
                [f"old-{number}", detail],
            )
    upgrade(empty_database)
    with transaction(empty_database) as connection:
        known, odd = changes_of(connection, "old")
    assert known.own_limits == {kind: keys for kind, keys in own.items() if keys}
    assert (odd.own_limits, odd.detail) == (None, said[1])


def test_the_second_releases_transfers_warnings_and_pages_become_fields(database_server):
    dump = read("database.sql.gz", SECOND)
    with migrated(database_server, dump) as url, transaction(url) as connection:
        typed = "SELECT to_bed, warnings FROM replies WHERE command_id IN ('c19', 'c21') ORDER BY 1"
        assert connection.exec_driver_sql(typed).all() == [
            ("4", None),
            (None, ["the patient is under postictal watch. Stay with them."]),
        ]
        pages = deliveries_of(connection, "342a152a685d36e2")
    assert [(page.occasion, page.error) for page in pages] == [
        ("raised", "HTTP 503"),
        ("raised", "HTTP 503"),
        ("raised", None),
        ("escalated", None),
        ("answer", "WCTP failure 504 Message could not be delivered"),
    ]


@pytest.mark.parametrize(
    ("folder", "admission", "count"), [(FOLDER, "stay-1", 7680), (SECOND, "simulated", 1280)]
)
def test_a_belt_that_a_release_stored_is_a_channel(database_server, folder, admission, count):
    dump = read("database.sql.gz", folder)
    with migrated(database_server, dump) as url, transaction(url) as connection:
        assert channels_of(connection, admission) == ["belt"]
        runs = read_samples(connection, admission, at(-1e8), at(1e8), channel="belt")
        in_sql = connection.exec_driver_sql("SELECT value FROM reporting.samples ORDER BY time")
        values = [value for run in runs for value in run.values]
        assert values == pytest.approx(in_sql.scalars().all(), abs=1e-5)
    assert len(values) == count
    assert max(values) > min(values)


def test_the_first_release_can_write_until_it_is_restarted(engine, connection, monkeypatch):
    newer = re.compile("count|grave|first_ack|own_limits|sensitivity|standby|empty|awaited")

    def as_released(opened, table, rows, *rest):
        known = [{key: row[key] for key in row if not newer.match(key)} for row in rows]
        return upsert(opened, table, known, *rest)

    monkeypatch.setattr("emuwatch.store.writers.write_ward.upsert", as_released)
    taken = {"acknowledged_at": STREAM.epoch + 112, "acknowledged_by": "kim"}
    store(engine, *chunks(0, 1), alarm(ended_s=600, **taken), *held("paused", 0, 1))
    found = get_alarm(connection, "seizure-1")
    assert (found.count, found.grave, found.acknowledged_after_s) == (1, False, 12)
    assert [bed.bed for bed in ward_now(connection)] == ["A1"]
    connection.exec_driver_sql("""
        INSERT INTO labels (
            event_id, alarm_id, kind, admission, onset_at, offset_at, verdict, note, labelled_by
        ) SELECT alarm_id, alarm_id, kind, admission, onset_at, ended_at, 'true', '', 'dr'
        FROM alarms
    """)
    keep_up(engine)
    assert [(s.onset_at, s.end_at) for s in seizures_of(connection, "first")] == [(None, None)]
