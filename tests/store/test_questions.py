"""The questions across patients in docs/queries.md, asked by the analyst's login."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.stream import Origin, Stream
from emuwatch.store.access.reader_role import set_reader_role
from emuwatch.store.queries.labels import add_missed_seizure
from emuwatch.store.queries.notes import add_note
from emuwatch.store.queries.site import describe_ward
from emuwatch.store.seizures.measuring import keep_measured
from tests.support.admissions import admit, at
from tests.support.database import connect_as, mark, new_role, store
from tests.support.heartbeats import beats_of, rise, sinus_times

MANUAL = (Path(__file__).parents[2] / "docs" / "queries.md").read_text(encoding="utf-8")
ASYSTOLE, BY_HOUR, AFTER_WITHDRAWAL = re.findall(r"```pgsql\n(.*?)```", MANUAL, re.DOTALL)
ZONE = ZoneInfo("Asia/Kathmandu")
NEW_YEAR = datetime(datetime.now(ZONE).year, 1, 1, tzinfo=ZONE)
HOUR_S = 3600


@pytest.fixture
def ask(database, connection):
    describe_ward(connection, WardConfig(timezone=ZONE.key))
    with new_role(database) as role:
        set_reader_role(connection, role, "a long password")
        with connect_as(database, role, "a long password") as reader:
            yield lambda query: reader.execute(query).fetchall()


def stay(engine, name, began, hours, number="", origin=Origin.LIVE):
    stream = Stream("A1", name, origin, began.timestamp())
    admit(engine, stream, until_s=hours * HOUR_S, name="", number=number)
    return stream


def seize(connection, stream, onset_s, **details):
    times = (at(at_s, stream.epoch) for at_s in (onset_s, onset_s + 60))
    add_missed_seizure(connection, stream.admission, *times, user="dr", **details)


def test_ictal_asystole_this_year_is_listed_once_for_a_readmitted_patient(ask, engine, connection):
    def paused(name, number, pause_s, length_s, began=NEW_YEAR, origin=Origin.LIVE):
        stream = stay(engine, name, began, 1, number, origin)
        times_s = sinus_times(400, rise(200))
        beating = (times_s < pause_s) | (times_s > pause_s + length_s)
        store(engine, beats_of(times_s[beating]), stream=stream)
        seize(connection, stream, 200)
        keep_measured(connection, [name])

    paused("first", "MRN 1", 220, 6)
    paused("again", "mrn1", 220, 13)
    paused("between-seizures", "2", 50, 8)
    paused("postictal", "3", 300, 8)
    paused("last-year", "4", 220, 8, NEW_YEAR - timedelta(hours=2))
    paused("simulated", "5", 220, 8, origin=Origin.SIMULATED)
    assert len(ask("SELECT * FROM pauses")) == 6
    ((_, seizures, longest_s, admissions),) = ask(ASYSTOLE)
    assert (seizures, admissions) == (2, ["again", "first"])
    assert 13 < longest_s < 15


def test_seizures_are_counted_by_the_wards_hour(ask, engine, connection):
    began = datetime(2025, 3, 1, tzinfo=ZONE)
    ann, bob = stay(engine, "ann", began, 48), stay(engine, "bob", began, 48)
    seize(connection, ann, 3.1 * HOUR_S, vigilance="asleep")
    seize(connection, ann, 27.9 * HOUR_S)
    seize(connection, bob, 3.5 * HOUR_S)
    seize(connection, bob, 23.5 * HOUR_S)
    store(engine, mark(5 * HOUR_S, stream=bob), stream=bob)
    seize(connection, stay(engine, "simulated", began, 48, origin=Origin.SIMULATED), HOUR_S)
    rows = ask(BY_HOUR)
    assert len(rows) == 24
    assert [row for row in rows if row[1]] == [(3, 3, 2, 1), (23, 1, 1, 0)]


def test_seizures_after_withdrawal_are_set_against_the_time_on_the_ward(ask, engine, connection):
    def change(stream, hour, how):
        entry = {"kind": "regular_medication", "drug": "lamotrigine", "change": how}
        add_note(
            connection, stream.admission, user="dr", at=at(hour * HOUR_S, stream.epoch), **entry
        )

    began = datetime(2025, 3, 1, tzinfo=ZONE)
    ann, bob, cat = (stay(engine, n, began, h) for n, h in (("ann", 60), ("bob", 48), ("cat", 48)))
    change(ann, 12, "reduced")
    change(ann, 30, "stopped")
    change(bob, 12, "stopped")
    change(cat, 12, "increased")
    for stream, hour in ((ann, 2), (ann, 40), (ann, 50), (bob, 47), (cat, 20)):
        seize(connection, stream, hour * HOUR_S)
    assert ask(AFTER_WITHDRAWAL) == [(-1, 2, 1, 1), (0, 2, 0, 0), (1, 2, 3, 2)]
