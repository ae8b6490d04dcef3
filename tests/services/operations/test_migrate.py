"""Kafka is replaced, and the database is kept."""

import time
from contextlib import closing

import pytest
from msgspec.structs import replace

from emuwatch.messages.commands import Discharge
from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.ward import Occupancy
from emuwatch.store.queries.notes import add_note, notes_of
from emuwatch.store.writers.writer import write
from emuwatch_services.ingest.kafka_clients import close_producer, open_producer
from emuwatch_services.ingest.sending.occupancy import unadmitted
from emuwatch_services.ingest.sending.occupancy_line import OccupancyLine
from emuwatch_services.ingest.spool import Spool
from emuwatch_services.operations import migrate
from emuwatch_services.runtime.kafka.topics import Topic
from tests.store.queries.test_handover import RecordedShift
from tests.support.database import select


@pytest.fixture
def settings(kafka_settings, database):
    return replace(kafka_settings, database_url=database)


def stamp(settings, bed="7"):
    """What a new ingest worker stamps the bed's signal with."""
    with closing(Spool(None, 1)) as spool, closing(OccupancyLine(settings, spool)) as line:
        line.connect(settings, is_missing=False)
        line.catch_up()
        return line.occupants.admission(bed, time.time() - 60, None) or unadmitted(bed)


def first_week():
    return RecordedShift().empty("7").connect("7").run(60)


def next_week(settings):
    settings = replace(settings, topic_prefix=f"{settings.topic_prefix}-new")
    migrate.run(settings)
    shift = RecordedShift()
    shift.restart(7 * 86_400)
    shift.stream("7", stamp(settings))
    return shift.empty("7").connect("7").run(60)


def give_dose(connection, shift):
    add_note(connection, shift.status().beds[0].admission, kind="rescue_medication", user="kim")


def test_a_newcomer_is_not_filed_under_last_weeks_patient(settings, engine, connection):
    first = first_week()
    first.admit("7", same_patient=True)
    first.run(30).ask(Discharge, bed="7")
    assert write(engine, first.empty("7").run(30).said) == {}
    theirs = "SELECT count(*) FROM reporting.beats WHERE admission = 'stay-0'"
    beats = select(engine, theirs)

    later = next_week(settings)
    assert write(engine, later.said) == {}
    give_dose(connection, later)
    assert notes_of(connection, "stay-0") == []
    assert select(engine, theirs) == beats


def test_last_weeks_stranger_is_no_part_of_a_new_patient(settings, engine, connection):
    first = first_week()
    assert write(engine, first.said) == {}
    give_dose(connection, first)

    later = next_week(settings)
    give_dose(connection, later)
    later.admit("7", same_patient=True)
    assert write(engine, later.run(10).said) == {}
    assert len(notes_of(connection, "stay-0")) == len(notes_of(connection, "unadmitted-7")) == 1
    ((from_at,),) = select(
        engine, "SELECT min(time) FROM reporting.beats WHERE admission = 'stay-0'"
    )
    assert from_at.timestamp() > first.now


def test_only_a_bed_that_the_database_knows_gets_an_id_and_only_once(settings, engine):
    migrate.run(settings)
    assert stamp(settings) == "unadmitted-7"
    write(engine, first_week().said)
    migrate.run(settings)
    fresh = stamp(settings)
    migrate.run(settings)
    assert stamp(settings) == fresh != "unadmitted-7"
    assert stamp(settings, "8") == "unadmitted-8"


@pytest.mark.parametrize("topic", [Topic.ALERTS_STATE, Topic.OCCUPANCY])
def test_an_upgrade_changes_no_id(settings, engine, topic):
    write(engine, first_week().said)
    producer = open_producer(settings)
    producer.send(topic.on(settings), encode(Envelope(Occupancy("8", ((1.0, "ann"),)))), b"8")
    producer.flush()
    close_producer(producer)
    migrate.run(settings)
    assert stamp(settings) == "unadmitted-7"


def test_the_database_follows_the_ward_files_time_zone(settings, engine, tmp_path):
    for zone in ("Europe/Oslo", "Asia/Tokyo"):
        (tmp_path / "ward.toml").write_text(f'version = 1\ntimezone = "{zone}"')
        migrate.run(replace(settings, config=str(tmp_path / "ward.toml")))
        migrate.run(replace(settings, config=None))
        assert select(engine, "SELECT timezone FROM reporting.site") == [(zone,)]
