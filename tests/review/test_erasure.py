import random
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from emuwatch.messages.analysis import Calibration, Detection, FeatureRow, Features, Findings, Score
from emuwatch.messages.channels import Breath, ChannelRun, Marker, Reading, Sensor
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Admission, Delivery, Stay
from emuwatch.review.erasure import erase_admissions
from emuwatch.review.imports.seizures import import_seizures
from emuwatch.store.access.audit import AuditEntry, record, search_audit
from emuwatch.store.arrivals import beds_with_unadmitted
from emuwatch.store.migrate import uses_timescale
from emuwatch.store.queries.labels import label_alarm
from emuwatch.store.queries.notes import add_note
from emuwatch.store.queries.patients import set_patient
from emuwatch.store.upkeep import keep_up
from emuwatch.store.writers.erasure import CLEARED, IMPERSONAL
from emuwatch.store.writers.writer import write
from tests.store.test_backup import PROGRAMS
from tests.support.admissions import admit
from tests.support.database import (
    EPOCH,
    alarm,
    chunks,
    connection,
    database,
    engine,
    held,
    mark,
    select,
    store,
)
from tests.support.imports import review
from tests.support.station import beats, eventually

__all__ = ["connection", "database", "engine", "review"]


def messages_of(who, bed):
    """Every id and text of theirs has `who` in it. They were on the leads before their Admit."""
    early = Stream(bed, f"unadmitted-{who}", Origin.LIVE, EPOCH)
    own = Stream(bed, f"stay-{who}", Origin.LIVE, EPOCH)
    stays = (Stay(bed, EPOCH + 10, EPOCH + 600),)
    ward = [
        Admission(admission=early.admission, revision=1, stays=(Stay(bed, EPOCH),), admitted=False),
        Admission(admission=own.admission, revision=1, stays=stays, includes=(early.admission,)),
        Reply(f"pause-{who}", "kim", "pause", EPOCH + 20, True, "", bed, own.admission, reason=who),
        mark(300, stream=own),
        *held("paused", 20, 22, stream=own),
    ]
    signal = []
    for stream, from_s in ((early, 0), (own, 10)):
        name = f"alarm-{from_s}-{who}"
        page = {"recipient": "nurse", "route": "webhook", "attempt": 1, "delivered": True}
        ward += [
            alarm(name, from_s + 5, stream, open=False),
            Delivery(delivery_id=f"page-{name}", alarm_id=name, at=EPOCH + 30, **page),
        ]
        findings = Findings(
            from_s + 10,
            [Score(from_s, "ictal", "surge_bpm", 41, 33, "ictal-1")],
            [Detection(from_s, "ictal", True, from_s, who)],
            [Calibration(from_s, "ictal", 1, {})],
        )
        rate = Features(from_s + 10, [FeatureRow(from_s, from_s, {"heart_rate_bpm": 70})])
        own_signal = (*chunks(from_s, from_s + 10, size=1280), beats(from_s, from_s + 10), rate)
        read = [Reading("belt", from_s, from_s, Sensor.GOOD, 14), Breath(from_s, from_s)]
        own_signal += (
            EcgChunk.of(from_s, 256, [], channels=[ChannelRun.of("belt", 1, [1, 2])]),
            Beats(from_s, [], read, [Marker(from_s, from_s, "button")]),
        )
        signal += [Envelope(each, stream, time.time()) for each in (*own_signal, findings)]
    return signal + [Envelope(each) for each in ward]


def entries_about(who):
    return [
        AuditEntry("dr", "view_bed", f"unadmitted-{who}", "A1"),
        AuditEntry("dr", "label", f"stay-{who}", detail={"alarm_id": f"alarm-10-{who}"}),
        AuditEntry("dr", "refused", detail={"path": f"/api/v1/admissions/stay-{who}/report"}),
        AuditEntry("kim", "refused", detail={"path": f"/api/v1/seizures/mark-stay-{who}-300"}),
        AuditEntry("dr", "search_alarms", detail={"admissions": ["stay-kept", f"stay-{who}"]}),
    ]


def fill(engine, who, bed, folder):
    assert write(engine, messages_of(who, bed)) == {}
    (table := folder / "seizures.csv").write_text("onset,duration\n400,20\n")
    with engine.begin() as opened:
        set_patient(opened, f"stay-{who}", f"Ada {who}", f"no-{who}")
        add_note(opened, f"stay-{who}", text=f"{who} fell", user="kim")
        label_alarm(opened, f"alarm-10-{who}", "true", user="dr", note=f"{who} stared")
        import_seizures(opened, f"stay-{who}", table, ZoneInfo("UTC"), user="dr")
        record(opened, entries_about(who))
        for insert in (
            "INSERT INTO imported_recordings VALUES (:id, :id)",
            "INSERT INTO pauses SELECT stream_id, first_at, last_at, true FROM streams "
            "WHERE admission = :id",
            "INSERT INTO expiry SELECT 'ecg', stream_id, now() FROM streams WHERE admission = :id",
        ):
            opened.execute(text(insert), {"id": f"stay-{who}"})
    keep_up(engine)


def contents(engine):
    """But for `beds`, which has only the newest word on the ward."""
    return {
        t: select(engine, f"SELECT t::text FROM {t} t ORDER BY 1") for t in CLEARED if t != "beds"
    }


def lines_with(word, database):
    dump = subprocess.run([PROGRAMS / "pg_dump", database], check=True, capture_output=True)
    return [line for line in dump.stdout.decode().splitlines() if word in line.lower()]


def test_every_table_is_erased_or_holds_nothing_of_a_patient(engine):
    tables = select(
        engine,
        """
        SELECT relname FROM pg_class WHERE relkind IN ('r', 'p', 'm')
            AND relnamespace IN ('public'::regnamespace, 'reporting'::regnamespace)
    """,
    )
    assert {name for (name,) in tables} - {*CLEARED, *IMPERSONAL} == {"audit_log"}
    assert not select(
        engine,
        """
        SELECT FROM information_schema.columns
        WHERE table_name = ANY(:tables) AND column_name IN ('admission', 'stream_id', 'alarm_id')
        """,
        tables=list(IMPERSONAL),
    )


def test_a_dump_holds_nothing_of_them_even_after_a_replay(
    review, database, engine, connection, tmp_path
):
    fill(engine, "kept", "B2", tmp_path)
    theirs = contents(engine)
    fill(engine, "zelda", "Z9", tmp_path)
    assert [table for table, rows in contents(engine).items() if rows == theirs[table]] == []
    if uses_timescale(connection):
        for table in ("ecg", "beats", "quality", "features", "scores"):
            assert select(engine, f"SELECT compress_chunk(c) FROM show_chunks('{table}') c")
    said = review("erase", "stay-zelda", code=2)
    assert "Ada zelda" in said
    assert "add --yes" in said
    review("erase", "unadmitted-zelda", "--yes")
    replay = messages_of("zelda", "Z9")
    for shuffle in range(3):
        assert contents(engine) == theirs
        random.Random(shuffle).shuffle(replay)
        for batch in [[each] for each in replay] if shuffle else [replay]:
            assert write(engine, batch) == {}
    record(connection, entries_about("zelda"))  # as from a station that had held them
    keep_up(engine)
    assert contents(engine) == theirs
    (line,) = lines_with("zelda", database)
    assert "\tdr\terase\tstay-zelda\t" in line
    assert [each.split("\t")[1] for each in lines_with("\tz9", database)] == ["Z9"]
    assert beds_with_unadmitted(connection) == ["B2", "Z9"]
    assert len(search_audit(connection, admission="stay-kept")) == 3 + 2
    assert len(search_audit(connection, action="label")) == 3
    assert "already been erased" in review("erase", "stay-zelda", "--yes", code=2)
    with pytest.raises(DBAPIError, match="has been erased"):
        set_patient(connection, "stay-zelda", "Ada zelda")


def test_a_page_that_comes_before_its_alarm_goes_when_the_alarm_comes(review, engine):
    admit(engine, until_s=60)
    review("erase", "first", "--yes")
    page = {"recipient": "nurse", "route": "webhook", "attempt": 1, "delivered": True}
    delivery = Delivery(delivery_id="page", alarm_id="seizure-1", at=EPOCH, **page)
    for message in (delivery, alarm(), delivery):
        assert write(engine, [Envelope(message)]) == {}
    assert select(engine, "SELECT FROM deliveries UNION ALL SELECT FROM alarms") == []


def test_a_replay_during_the_erasure_waits_for_it_and_others_do_not(engine):
    admit(engine, until_s=60)
    waiting = "SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with ThreadPoolExecutor(1) as thread:
        with engine.begin() as opened:
            erase_admissions(opened, ["first"], AuditEntry("dr", "erase"))
            replay = thread.submit(store, engine, *chunks(0, 5), alarm())
            eventually(lambda: select(engine, waiting))
            admit(engine, Stream("B2", "second", epoch=EPOCH))
            with pytest.raises(DBAPIError, match="append-only"), opened.begin_nested():
                opened.execute(text("DELETE FROM audit_log"))
        replay.result()
    assert select(engine, "SELECT admission FROM admissions") == [("second",)]
    for table in ("labels", "seizure_revisions", "audit_log"):
        with pytest.raises(DBAPIError, match="append-only"):
            select(engine, f"DELETE FROM {table}")


def test_their_other_admissions_are_named_and_nobody_on_the_ward_is_erased(review, engine):
    def stay(admission, **identity):
        admit(engine, Stream("A1", admission, epoch=EPOCH), **identity)

    stay("spring", until_s=60, name="Åse Lind", number="12 34")
    stay("autumn", name="A. Lind", number="1234")
    stay("namesake", until_s=60, name="åse lind", number="")
    stay("stranger", until_s=60, name="Åse Lind", number="99")
    said = review("erase", "spring", code=2)
    assert [name in said for name in ("autumn", "namesake", "stranger")] == [True, True, False]
    refusal = review("erase", "spring", "--with-others", "--yes", code=2)
    assert "autumn is still on the ward, in bed A1" in refusal
    assert len(select(engine, "SELECT FROM patients")) == 4
    left = Stay("A1", EPOCH, datetime.now(UTC).timestamp())
    assert write(engine, [Envelope(Admission(admission="autumn", revision=2, stays=(left,)))]) == {}
    review("erase", "spring", "--with-others", "--yes")
    assert select(engine, "SELECT admission FROM patients ORDER BY 1") == [
        ("namesake",),
        ("stranger",),
    ]
