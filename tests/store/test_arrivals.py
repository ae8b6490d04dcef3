"""A bed stands empty, somebody is connected and seizes, and only then are they admitted."""

import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelRun, Reading, Sensor
from emuwatch.messages.commands import Reply
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Admission, BedStatus, Stay, WardStatus
from emuwatch.review.exports.formats import write_export
from emuwatch.review.report.admission import admission_report
from emuwatch.store.access.audit import AuditEntry, record, search_audit
from emuwatch.store.migrate import uses_timescale
from emuwatch.store.queries import labels, signals
from emuwatch.store.queries.admissions import get_admission, monitoring, search_admissions
from emuwatch.store.queries.handover import handover
from emuwatch.store.queries.notes import add_note, notes_of
from emuwatch.store.queries.patients import get_patient, set_patient
from emuwatch.store.queries.trends import quality_trend
from tests.support.database import EPOCH, alarm, at, chunks, held, mark, select, store

BEFORE = Stream("A1", "unadmitted-1", Origin.LIVE, EPOCH)
AFTER = replace(BEFORE, admission="ann")
CONNECTED_S, ADMITTED_S, LEFT_S = 630, 900, 1200
ADMISSION = Admission(
    admission="ann",
    revision=1,
    stays=(Stay("A1", EPOCH + CONNECTED_S, EPOCH + LEFT_S),),
    includes=(BEFORE.admission,),
)


def signal(from_s, until_s, quality=Quality.GOOD):
    items = [Second(s, s + 1.0, quality) for s in range(from_s, until_s)]
    if quality is Quality.GOOD:
        items += [Beat(s + 0.5, s + 0.5) for s in range(from_s, until_s)]
    readings = [Reading("spo2", s, s, Sensor.GOOD, 97) for s in range(from_s, until_s)]
    spo2 = ChannelRun.of("spo2", 1, [97] * len(readings))
    beside = EcgChunk.of(from_s, 256, [], channels=[spo2])
    return [*chunks(from_s, until_s, size=1280), beside, Beats(float(until_s), items, readings)]


def status(at_s, **fields):
    bed = BedStatus(bed="A1", admission=BEFORE.admission, admitted=False, **fields)
    return WardStatus(at=EPOCH + at_s, beds=[bed], alarms=[])


def stands_empty(engine):
    nobody = Admission(
        admission=BEFORE.admission, revision=1, stays=(Stay("A1", EPOCH),), admitted=False
    )
    off = alarm("off", 20, BEFORE, kind=AlarmKind.LEAD_OFF, ended_s=CONNECTED_S)
    empty = signal(0, CONNECTED_S, Quality.LEAD_OFF)
    probe = alarm("probe", 30, BEFORE, kind=AlarmKind.SENSOR_OFF)
    store(engine, nobody, off, probe, *empty, status(600, empty=True), stream=BEFORE)


def is_connected(engine):
    store(
        engine,
        *signal(CONNECTED_S, ADMITTED_S),
        alarm("the cleaner's press", 40, BEFORE, kind=AlarmKind.BUTTON, paged=True),
        alarm("seizure", 700, BEFORE, ended_s=760),
        mark(705, stream=BEFORE),
        *held("paused", 880, ADMITTED_S, 920, stream=BEFORE),
        status(899, connected_at=EPOCH + CONNECTED_S),
        stream=BEFORE,
    )


def is_noted(engine):
    with engine.begin() as connection:
        add_note(connection, BEFORE.admission, kind="rescue_medication", user="kim", at=at(750))
        labels.label_alarm(connection, "seizure", "true", user="doc")
        labels.add_missed_seizure(connection, BEFORE.admission, at(860), at(870), user="doc")
        set_patient(connection, BEFORE.admission, "Ann")


def is_admitted(engine):
    paused = held("paused", ADMITTED_S, 920, stream=AFTER)
    store(engine, ADMISSION, *signal(ADMITTED_S, LEFT_S), *paused, stream=AFTER)


@pytest.mark.long
@pytest.mark.parametrize(
    "steps",
    [
        (stands_empty, is_connected, is_noted, is_admitted),
        (is_admitted, stands_empty, is_connected, is_noted),
        (stands_empty, is_connected, is_noted, is_admitted, stands_empty, is_connected),
    ],
    ids=["in order", "late", "again"],
)
def test_all_since_they_were_connected_becomes_theirs(engine, connection, steps):
    for step in steps:
        step(engine)

    (row,) = handover(connection, at(0), at(5000))
    assert (row.admission, row.name, row.from_at) == ("ann", "Ann", at(CONNECTED_S))
    assert [(s.confirmed, s.alarm_ids, s.marked_by) for s in row.seizures] == [
        (True, ["seizure"], "kim"),
        (True, [], None),
    ]
    assert [note.kind for note in row.notes] == ["rescue_medication"]
    assert (row.not_watched_s, row.paused_s) == pytest.approx((40, 40))
    hours = monitoring(connection, "ann")
    assert (hours.monitored_h * 3600, hours.unusable_h) == pytest.approx((530, 0))
    assert hours.missing_h == pytest.approx(0)

    assert [each.admission for each in search_admissions(connection)] == ["ann"]
    assert get_admission(connection, BEFORE.admission).first_signal_at == at(CONNECTED_S)
    assert get_patient(connection, BEFORE.admission) is None
    assert len(labels.current_labels(connection, "ann")) == 2
    (ecg,) = signals.read_ecg(connection, "ann", at(0), at(5000), epoch=at(0))
    assert (ecg.start_s, ecg.through_s) == (CONNECTED_S, LEFT_S)
    assert not any(quality_trend(connection, "ann", at(0), at(LEFT_S)).lead_off_s)
    for view in ("beats", "quality", "labels", "seizures", "notes", "holds", "commands", "stays"):
        assert select(engine, f"SELECT DISTINCT admission FROM reporting.{view}") == [("ann",)]
    for view in ("ecg", "quality", "samples", "readings"):
        assert select(engine, f"SELECT min(time) FROM reporting.{view}") == [(at(CONNECTED_S),)]
    theirs = "SELECT alarm_id FROM reporting.alarms WHERE admission = 'ann'"
    assert select(engine, theirs) == [("seizure",)]

    assert "Rescue medication" in admission_report(connection, "ann")
    write_export(connection, "ann", "beats", file := io.BytesIO())
    assert len(file.getvalue().splitlines()) == 1 + LEFT_S - CONNECTED_S
    with pytest.raises(InputError, match="now part of the admission 'ann'"):
        admission_report(connection, BEFORE.admission)


def test_signal_that_timescaledb_has_compressed_becomes_theirs(engine, connection):
    if not uses_timescale(connection):
        pytest.skip("needs TimescaleDB at EMUWATCH_TEST_DATABASE_URL")
    stands_empty(engine)
    is_connected(engine)
    for table in ("ecg", "beats", "quality"):
        assert select(engine, f"SELECT compress_chunk(chunk) FROM show_chunks('{table}') chunk")
    is_admitted(engine)
    is_connected(engine)
    beats = "SELECT admission, count(*) FROM reporting.beats GROUP BY 1"
    assert select(engine, beats) == [("ann", LEFT_S - CONNECTED_S)]
    (ecg,) = signals.read_ecg(connection, "ann", at(0), at(5000), epoch=at(0))
    assert (ecg.start_s, ecg.through_s) == (CONNECTED_S, LEFT_S)


def test_somebody_else_keeps_their_own_row_and_an_empty_bed_has_none(engine, connection):
    stands_empty(engine)
    assert handover(connection, at(0), at(5000)) == []
    is_connected(engine)
    is_noted(engine)
    store(engine, replace(ADMISSION, includes=()))
    rows = {row.admission: row for row in handover(connection, at(0), at(5000))}
    assert (len(rows[BEFORE.admission].notes), rows["ann"].notes) == (1, [])
    assert rows[BEFORE.admission].not_watched_s == pytest.approx(20)


def test_not_watched_counts_from_the_admission_whatever_signal_came_before(engine, connection):
    stray = signal(0, 5, Quality.LEAD_OFF)
    store(engine, replace(ADMISSION, includes=()), *stray, *signal(640, LEFT_S), stream=AFTER)
    (row,) = handover(connection, at(0), at(5000))
    assert row.not_watched_s == pytest.approx(10)
    assert monitoring(connection, "ann").missing_h * 3600 <= 10


def test_leads_that_were_moved_before_the_transfer_give_one_signal(engine, connection):
    old_bed = replace(AFTER, bed="A2")
    stays = (Stay("A2", EPOCH, EPOCH + ADMITTED_S), Stay("A1", EPOCH + ADMITTED_S, EPOCH + LEFT_S))
    store(engine, *signal(0, 600), *signal(600, ADMITTED_S, Quality.LEAD_OFF), stream=old_bed)
    stands_empty(engine)
    is_connected(engine)
    moved = Reply("t", "kim", "transfer", EPOCH + ADMITTED_S, True, "", "A2", "ann", to_bed="A1")
    store(engine, replace(ADMISSION, stays=stays), moved, *signal(900, LEFT_S), stream=AFTER)

    seconds = signals.read_quality(connection, "ann", at(0), at(5000), epoch=at(0))
    assert [second.start_s for second in seconds] == list(range(LEFT_S))
    assert len(signals.read_ecg(connection, "ann", at(0), at(5000))) == 1
    assert monitoring(connection, "ann").lead_off_h * 3600 == pytest.approx(30)
    (row,) = handover(connection, at(0), at(5000))
    assert [each.detail for each in row.transfers] == ["Transferred from bed A2 to bed A1."]
    assert row.not_watched_s == pytest.approx(30 + 20)


def test_a_seizure_that_began_before_any_beat_was_found_keeps_its_ecg(engine, connection):
    stands_empty(engine)
    store(engine, alarm("convulsion", 620, BEFORE, paged=True), ADMISSION)
    (ecg,) = signals.read_ecg(connection, "ann", at(0), at(5000), epoch=at(0))
    assert ecg.start_s == 610


def test_a_dose_that_is_being_saved_as_they_are_admitted_is_theirs(engine, connection):
    with ThreadPoolExecutor() as pool, engine.begin() as saving:
        add_note(saving, BEFORE.admission, kind="rescue_medication", user="kim")
        admitting = pool.submit(store, engine, ADMISSION)
        with pytest.raises(TimeoutError):
            admitting.result(0.5)
    assert len(notes_of(connection, "ann")) == 1


def test_the_audit_log_finds_who_saw_them_before_they_were_admitted(engine, connection):
    record(connection, [AuditEntry("kim", "view_bed", BEFORE.admission)])
    store(engine, ADMISSION)
    assert [entry.action for entry in search_audit(connection, admission="ann")] == ["view_bed"]
