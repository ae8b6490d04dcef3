import time

from emuwatch.messages.analysis import FeatureRow, Features
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import Beats, EcgChunk, Quality, Second
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import AlarmKind, BedStatus, Priority, WardStatus
from emuwatch.store.queries.ward_now import services_now, ward_now
from emuwatch.store.writers.writer import write
from tests.support.database import alarm, store


def signal(bed, age_s=0, features_age_s=0, beat_age_s=0, admission=None, quality=Quality.GOOD):
    stream, now = Stream(bed, admission or f"in-{bed}"), time.time() - age_s
    analysed = now - features_age_s
    row = FeatureRow(analysed - beat_age_s, analysed, {"heart_rate_bpm": 72.0})
    return [
        Envelope(EcgChunk.of(now, 256, [0.0]), stream, now),
        Envelope(Beats(now, [Second(int(now), now, quality)]), stream, now),
        Envelope(Features(analysed, [row]), stream, analysed),
    ]


def status(*beds, age_s=0):
    return Envelope(WardStatus(at=time.time() - age_s, beds=list(beds), alarms=[]))


def occupied(bed, **fields):
    return BedStatus(bed=bed, admission=f"in-{bed}", admitted=True, **fields)


def seen(connection):
    return [(now.bed, now.state, now.heart_rate_bpm, now.quality) for now in ward_now(connection)]


def test_no_old_number_is_shown_as_current(engine, connection):
    backfill = [Envelope(e.payload, e.stream, time.time()) for e in signal("7", age_s=600)]
    messages = [
        *signal("1"),
        *signal("2", age_s=60),
        *signal("3", features_age_s=60),
        *signal("4", beat_age_s=10),
        *signal("5", age_s=2, admission="the last patient"),
        *signal("6"),
        *backfill,
        *signal("8", beat_age_s=10, quality=Quality.LEAD_OFF),
        status(
            *map(occupied, "1234578"),
            occupied("6", paused_until_at=time.time() + 60),
            BedStatus(bed="10", admission=None, admitted=False),
        ),
    ]
    assert write(engine, messages) == {}
    assert seen(connection) == [
        ("1", "watched", 72, "good"),
        ("2", "no data", None, None),
        ("3", "not watched", None, "good"),
        ("4", "watched", None, "good"),
        ("5", "no data", None, None),
        ("6", "paused", 72, "good"),
        ("7", "no data", None, None),
        ("8", "unusable", None, "lead_off"),
        ("10", "empty", None, None),
    ]
    assert 60 <= ward_now(connection)[1].data_age_s < 75


def test_no_bed_looks_watched_while_the_alerts_service_is_silent(engine, connection):
    write(engine, [*signal("1"), *signal("2"), status(occupied("1"), age_s=60)])
    assert [now.state for now in ward_now(connection)] == ["not watched", "not watched"]


def test_a_bed_shows_its_most_urgent_open_alarm(engine, connection):
    write(engine, [status(occupied("A1"), occupied("gone")), status(occupied("A1"))])
    low = alarm("risk", 300, kind=AlarmKind.SEIZURE_RISK, priority=Priority.LOW)
    store(engine, alarm("fit"), low, alarm("over", 400, kind=AlarmKind.ASYSTOLE, open=False))
    (now,) = ward_now(connection)
    assert (now.open_alarms, now.alarm_kind, now.alarm_priority) == (2, "seizure", "high")


def test_an_ended_alarm_stands_below_one_that_goes_on_unless_that_can_wait(engine, connection):
    write(engine, [status(occupied("A1"))])
    answered = {"paged": True, "acknowledged_at": time.time(), "acknowledged_by": "kim"}
    loose = alarm("loose", kind=AlarmKind.LEAD_OFF, priority=Priority.MEDIUM, **answered)
    store(engine, loose, alarm("over", 400, kind=AlarmKind.ASYSTOLE, ended_s=410, paged=True))
    assert ward_now(connection)[0].alarm_kind == "asystole"
    store(engine, alarm("fit", **answered))
    assert ward_now(connection)[0].alarm_kind == "seizure"


def test_a_silent_service_still_has_a_row(engine, connection):
    now = time.time()
    store(
        engine,
        Heartbeat(service="rpeak", worker="a", at=now, dead_letters=1),
        Heartbeat(service="rpeak", worker="b", at=now, dead_letters=2),
        Heartbeat(service="features", worker="a", at=now - 60),
        Heartbeat(service="predictor", worker="a", at=now, lag_s=30),
        Heartbeat(service="alerts", worker="a", at=now, problems={"pager": "down"}),
        stream=None,
    )
    found = {now.service: now for now in services_now(connection)}
    assert {name: now.state for name, now in found.items()} == {
        "alerts": "problem",
        "features": "silent",
        "predictor": "lagging",
        "recorder": "silent",
        "rpeak": "ok",
    }
    assert (found["rpeak"].workers, found["rpeak"].dead_letters) == (2, 3)
    assert found["alerts"].problems == "pager: down"
