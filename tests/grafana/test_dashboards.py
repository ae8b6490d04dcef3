"""Every query of every dashboard, run as the read-only role on what the real stages produced."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import mean
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest
from msgspec.structs import replace

from emuwatch.grafana import panels
from emuwatch.grafana.dashboards import dashboards
from emuwatch.messages.analysis import FeatureRow, Features, Findings
from emuwatch.messages.channels import Breath, ChannelRun, Marker, Reading, Sensor
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import Beats, EcgChunk, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Admission, Alarm, BedStatus, Cover, Delivery, Stay, WardStatus
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.pipeline import run_pipeline
from emuwatch.store.access.reader_role import set_reader_role
from emuwatch.store.database import open_engine
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm
from emuwatch.store.writers.writer import write
from tests.support.database import (
    alarm,
    chunks,
    connect_as,
    database,
    engine,
    held,
    new_database,
    new_role,
    store,
)
from tests.support.grafana import expand, send

__all__ = ["database", "engine"]

BED = """2 O'Hare "<b>" \\ $__timeTo() 100% é"""
"""Quotes, markup and a macro, all of which must stay text."""
ADMISSION = "it's-$__timeFrom()"
EVENTS = [
    SimulatedEvent("seizure", 300, 50),
    SimulatedEvent("asystole", 405, 3),
    SimulatedEvent("loose_lead", 480, 30),
]
PATIENT = SimulatedPatient(1, duration_s=660, events=EVENTS)
GAP_S = (540, 570)
BOARDS = {board["uid"].removeprefix("emuwatch-"): board for board in dashboards()}
QUERIES = {
    (name, title): sql
    for name, board in BOARDS.items()
    for title, sql in [
        *((p["title"], p["targets"][0]["rawSql"]) for p in board["panels"]),
        *(
            (v["name"], v["query"])
            for v in board["templating"].get("list", [])
            if v["type"] == "query"
        ),
        *((a["name"], a["target"]["rawSql"]) for a in board["annotations"].get("list", [])),
    ]
}
CHECKS = {}


def beside_the_ecg():
    """Breathing stops and the saturation falls in the seizure. Both sensors are off at 490 s."""
    readings = [Breath(s, s) for s in range(0, 660, 4) if not 320 < s < 360]
    for s in range(660):
        for channel, value in ("belt", 15 + s % 2), ("spo2", 80 + s % 2 if 340 <= s < 360 else 97):
            sensor, value = (Sensor.OFF, None) if 490 <= s < 500 else (Sensor.GOOD, value)
            readings.append(Reading(channel, s, s + 1, sensor, value))
    runs = [
        ChannelRun.of("belt", 10, np.arange(6600) % 40),
        ChannelRun.of("spo2", 1, 90 + np.arange(660) % 10),
    ]
    markers = [Marker(305, 306, "button")]
    return EcgChunk.of(0, 256, [], channels=runs), Beats(0, [], readings, markers)


@pytest.fixture(scope="module")
def filled(database_server):
    epoch = time.time() // 60 * 60 - 720
    stream = Stream(BED, ADMISSION, Origin.SIMULATED, epoch)
    sent = [c for c in PATIENT.messages(10) if not GAP_S[0] <= c.start_s < GAP_S[1]]
    sent = [EcgChunk(c.start_s, c.sampling_frequency, c.ecg) for c in sent]
    said = [*beside_the_ecg(), *run_pipeline(sent, stream, DETECTORS)]
    said += [
        alarm(kind, 550, stream, kind=kind, priority=priority, ended_s=570, open=False)
        for kind, priority in (("no_data", "medium"), ("seizure_risk", "low"))
    ]
    alarms = {a.alarm_id: a for a in said if isinstance(a, Alarm)}
    (seizure,) = (a for a in alarms.values() if a.kind == "seizure")
    raised_at = epoch + seizure.raised_s
    seizure = alarms[seizure.alarm_id] = replace(
        seizure,
        revision=seizure.revision + 1,
        open=True,
        delivered_at=raised_at + 2,
        acknowledged_at=raised_at + 20,
        acknowledged_by="nurse",
    )
    page = {"alarm_id": seizure.alarm_id, "recipient": "desk", "route": "webhook"}
    system = {"kind": "system", "priority": "medium", "bed": None, "admission": None}
    shadowed = held("paused", 20, 51, planned_s=1, stream=stream)
    answered = {"paged": True, "acknowledged_at": epoch + 625, "acknowledged_by": "kim"}
    ward_says = [
        seizure,
        *held("paused", 120, 156, stream=stream),
        *held("standby", 180, 252, stream=stream),
        alarm("pager", 100, stream, ended_s=130, open=False, origin="live", **system),
        Admission(admission=ADMISSION, revision=1, stays=(Stay(BED, epoch),)),
        Delivery(delivery_id="1", attempt=1, at=raised_at + 1, delivered=False, **page),
        Delivery(delivery_id="2", attempt=2, at=raised_at + 2, delivered=True, **page),
        *(replace(each, beds=[replace(each.beds[0], shadow=True)]) for each in shadowed),
        alarm("drill", 600, stream, kind="asystole", admission=None, drill=True, **answered),
        Delivery(
            delivery_id="3",
            attempt=1,
            at=epoch + 600,
            delivered=True,
            **page | {"alarm_id": "drill"},
        ),
        Heartbeat(service="rpeak", worker="a", at=epoch + 5, lag_s=4, dead_letters=1),
        Heartbeat(service="rpeak", worker="b", at=epoch + 5, lag_s=1, dead_letters=2),
        Heartbeat(service="alerts", worker="a", at=epoch + 100, problems={"pager": "503"}),
    ]
    with new_database(database_server) as url, new_role(url) as role:
        engine = open_engine(url)
        assert write(engine, [Envelope(payload, stream) for payload in said + ward_says]) == {}
        ward = SimpleNamespace(engine=engine, stream=stream, said=said, alarms=alarms)
        ward.seizure = seizure
        ward.at = lambda signal_s: datetime.fromtimestamp(epoch + signal_s, UTC)
        with engine.begin() as connection:
            label_alarm(connection, seizure.alarm_id, "true", user="doc")
            add_missed_seizure(
                connection,
                ADMISSION,
                ward.at(60),
                ward.at(90),
                user="doc",
                type="sz_foc",
                vigilance="awake",
            )
            set_reader_role(connection, role, "a test password")
        with connect_as(url, role, "a test password") as ward.reader:
            yield ward
        engine.dispose()


@pytest.fixture
def ward(filled):
    """With the newest messages just in, however long the tests before have taken."""
    now = time.time()
    beds = [
        BedStatus(bed=BED, admission=ADMISSION, admitted=True, postictal_left_s=500),
        BedStatus(bed="10", admission="silent", admitted=True),
        BedStatus(bed="11", admission=None, admitted=False),
        BedStatus(bed="12", admission="away", admitted=True, standby_until_at=now + 600),
    ]
    news = [
        items(filled, Beats)[-1],
        items(filled, Features)[-1],
        WardStatus(at=now, beds=beds, alarms=[]),
        Heartbeat(service="recorder", worker="a", at=now, lag_s=0.5),
    ]
    assert write(filled.engine, [Envelope(p, filled.stream, now) for p in news]) == {}
    return filled


def items(ward, message, kind=None):
    found = [payload for payload in ward.said if isinstance(payload, message)]
    return [i for m in found for i in m.items if isinstance(i, kind)] if kind else found


def insisting(ward):
    return [a for a in ward.alarms.values() if a.paged or a.kind != "seizure_risk"]


def feature(ward, name, start_s, end_s):
    rows = items(ward, Features, FeatureRow)
    return [r.values[name] for r in rows if start_s <= r.time_s < end_s and name in r.values]


def statistic(ward):
    return next(s for f in items(ward, Findings) for s in f.scores if s.detector == "ictal")


def run(ward, key, span_s=(0, 660), **chosen):
    variables = {"bed": BED, "admission": ADMISSION, "kind": "(all)", "ecg_until": ""}
    variables["statistic"] = f"ictal {statistic(ward).statistic}"
    step_s = 60 if key[0] == "review" else 10
    sql = expand(QUERIES[key], *map(ward.at, span_s), step_s, variables | chosen)
    return send(ward.reader, sql).fetchall()


def ask(engine, board, title, admission="(all)"):
    """About the two minutes around now."""
    around = (datetime.now(UTC) + timedelta(seconds=by_s) for by_s in (-60, 60))
    variables = {"bed": "1", "admission": admission, "kind": "(all)"}
    sql = expand(QUERIES[board, title], *around, 60, variables)
    with engine.connect() as connection:
        return send(connection.connection, sql).fetchall()


def statuses(engine, title):
    return [row["status"] for row in ask(engine, "ward", title)]


def traced(ward, rows, name):
    """Each sample's signal time and value. The axis must be 30 s long."""
    times_s = [row["At"] / 1000 - ward.stream.epoch for row in rows]
    assert times_s == sorted(times_s)
    assert times_s[-1] - times_s[0] == pytest.approx(30)
    return np.array(
        [(s, r[name]) for s, r in zip(times_s, rows, strict=True) if r[name] is not None]
    ).T


def steps(ward, rows):
    return {round(float(row["time"]) - ward.stream.epoch): row for row in rows}


def columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def colour(board, title, status):
    (panel,) = (p for p in BOARDS[board]["panels"] if p["title"] == title)
    mappings = (mapping["options"] for mapping in panel["fieldConfig"]["defaults"]["mappings"])
    (otherwise,) = panel["fieldConfig"]["defaults"]["thresholds"]["steps"]
    matching = (m["result"]["color"] for m in mappings if re.fullmatch(m["pattern"], status))
    return next(matching, otherwise["color"])


def checks(board, *titles):
    def register(check):
        CHECKS.update({(board, title): check for title in titles})
        return check

    return register


@pytest.mark.parametrize("key", QUERIES, ids=": ".join)
def test_every_query_gives_the_right_values(ward, key):
    CHECKS[key](ward, run(ward, key))


def test_an_empty_bed_that_sends_and_a_bed_that_awaits_its_patient_are_grey(engine):
    now = time.time()
    nobody = Stream("1", "unadmitted-1", Origin.LIVE, now - 10)
    beds = [
        BedStatus(bed="1", admission=nobody.admission, admitted=False, empty=True),
        BedStatus(bed="2", admission="ann", admitted=True, moving_from="3", moving_to="2"),
    ]
    store(
        engine,
        Beats(10.0, [Second(9, 10.0, Quality.LEAD_OFF)]),
        alarm("off", 5, nobody, kind="lead_off", priority="medium", withheld="empty bed"),
        WardStatus(at=now, beds=beds, alarms=[]),
        stream=nobody,
    )
    tiles = statuses(engine, "Beds")
    assert tiles == ["EMPTY", "AWAITED"]
    assert {colour("ward", "Beds", status) for status in tiles} == {panels.GREY}
    assert "NOT WATCHED" not in statuses(engine, "Coverage")[0]
    alarms = columns(ask(engine, "ward", "Open alarms"), "Bed", "Alarm", "Acknowledged")
    assert alarms == [(None, "No open alarm", None)]


def test_no_tile_is_green_once_the_recorder_has_stopped(engine):
    then = time.time() - 16
    stream = Stream("1", "ann", Origin.LIVE, then - 10)
    said = (
        *chunks(9, 10),
        Beats(10.0, [Second(9, 10.0, Quality.GOOD)]),
        Features(10.0, [FeatureRow(9.0, 9.0, {"heart_rate_bpm": 70.0})]),
        WardStatus(at=then, beds=[BedStatus(bed="1", admission="ann", admitted=True)], alarms=[]),
    )
    assert write(engine, [Envelope(payload, stream, then) for payload in said]) == {}
    for title, status in ("Beds", "NO DATA"), ("Coverage", "1 NOT WATCHED"):
        assert statuses(engine, title) == [status]
        assert colour("ward", title, status) == panels.VIOLET


@pytest.mark.parametrize("dead", ["recorder", "alerts"])
def test_the_list_never_says_no_open_alarm_without_word_from_the_alerts_service(engine, dead):
    def listed():
        brief, reasons = (ask(engine, "ward", title) for title in ("Open alarms", "Reasons"))
        assert columns(brief, "Bed", "Alarm") == columns(reasons, "Bed", "Alarm")
        return [row["Alarm"] for row in brief]

    unsure = "ALARMS MAY BE MISSING"
    assert listed() == [unsure]
    then = time.time() - 16
    stream = Stream("1", "ann", Origin.LIVE, then - 10)
    beds = [
        BedStatus(bed="1", admission="ann", admitted=True),
        BedStatus(bed="2", admission=None, admitted=False),
    ]
    status = WardStatus(at=then, beds=beds, alarms=[])
    assert write(engine, [Envelope(status, None, then)]) == {}
    if dead == "alerts":
        store(engine, *chunks(25, 26), stream=stream)
    assert listed() == [unsure]
    store(engine, alarm("fit", 5, stream), alarm("fit-2", 6, stream), stream=stream)
    assert listed() == [unsure, "!!! SEIZURE", "!!! SEIZURE"]
    store(engine, replace(status, at=time.time()), stream=None)
    assert listed() == ["!!! SEIZURE", "!!! SEIZURE"]


def test_whatever_shows_the_present_fails_before_the_next_refresh_and_expires(ward):
    for name, board in BOARDS.items():
        for panel in board["panels"]:
            if board["refresh"] and (name == "ward" or panel["type"] == "stat"):
                key, refresh_s = (name, panel["title"]), int(board["refresh"][:-1])
                limit = re.match(r"SET LOCAL statement_timeout = '(\d+)s';", QUERIES[key])
                assert int(limit[1]) < refresh_s
                kept_s = float(run(ward, key)[0]["good_until_ms"]) / 1000 - ward.at(660).timestamp()
                assert 2 * refresh_s < kept_s < 3 * refresh_s
                assert panel["fieldConfig"]["defaults"]["noValue"] == panels.NOT_CURRENT
    assert ward.reader.execute("SHOW statement_timeout").fetchone() == ("30s",)


@pytest.mark.live
def test_a_lock_fails_each_query_of_the_wall_that_waits_for_it(database, engine):
    titles = [panel["title"] for panel in BOARDS["ward"]["panels"]]

    def outcome(title):
        with psycopg.connect(database, autocommit=True) as reader:
            now = datetime.now(UTC)
            with pytest.raises(psycopg.errors.QueryCanceled, match="statement timeout"):
                send(reader, expand(QUERIES["ward", title], now, now, 5, {}))

    with ThreadPoolExecutor(len(titles)) as pool, psycopg.connect(database) as locker:
        locker.execute("LOCK features")
        list(pool.map(outcome, titles, timeout=60))


@pytest.mark.parametrize("name", ["NO DATA", "PAUSED", "POSTICTAL"])
def test_a_recipients_name_colours_no_tile(name):
    assert colour("ward", "Beds", f"70\xa0bpm →{name}") == panels.CALM


def test_the_beds_tile_waits_for_no_variable_at_a_refresh():
    (bed,) = (each for each in BOARDS["bed"]["templating"]["list"] if each["name"] == "bed")
    assert bed["refresh"] == 1  # on loading


def test_many_beds_in_shadow_are_counted_and_a_stay_with_no_signal_has_a_range(engine):
    now = time.time()
    names = [f"EMU-{n} North" for n in range(7)]
    beds = [BedStatus(bed=n, admission=None, admitted=False, shadow=n > names[0]) for n in names]
    admitted = Admission(admission="ann", revision=1, stays=(Stay("1", now - 30),))
    store(engine, WardStatus(at=now, beds=beds, alarms=[]), admitted, stream=None)
    assert statuses(engine, "Shadow mode") == ["SHADOW MODE: NO NURSE IS PAGED FOR 6 BEDS"]
    (stay,) = ask(engine, "review", "Admissions, whole stay")
    assert int(stay["from_ms"]) < int(stay["to_ms"])


def test_a_bed_opens_on_its_present_patient_though_one_admitted_later_has_lain_there(engine):
    now = time.time()
    swapped = {"ann": ("2", "1", now - 900), "bob": ("1", "2", now - 600)}
    beds = [BedStatus(bed=to, admission=who, admitted=True) for who, (_, to, _) in swapped.items()]
    for who, (first, second, at) in swapped.items():
        stays = (Stay(first, at, now - 300), Stay(second, now - 300))
        store(engine, Admission(admission=who, revision=1, stays=stays), stream=None)
    store(engine, WardStatus(at=now, beds=beds, alarms=[]), stream=None)
    assert columns(ask(engine, "bed", "admission"), "__value") == [("ann",), ("bob",)]
    shown = [ask(engine, "bed", "Admission shown below", who)[0] for who in swapped]
    assert columns(shown, "In this bed now") == [("yes",), ("NO",)]


def test_links_and_switches_are_in_the_toolbar():
    for board in BOARDS.values():
        (link,) = board["links"]
        assert link["tags"] == board["tags"]
        assert not any(
            "placement" in each for each in (link, *board["annotations"].get("list", []))
        )


def test_a_tile_has_the_readings_of_sensors_that_have_worked_and_never_old_ones(engine):
    now = time.time()
    streams = [Stream(bed, f"in-{bed}", Origin.LIVE, now - 60) for bed in "12345"]
    beds = [BedStatus(bed=s.bed, admission=s.admission, admitted=True) for s in streams]
    well, off = Reading("spo2", 58, 59, Sensor.GOOD, 96.6), Reading("spo2", 59, 60, Sensor.OFF)
    given = (
        [well, Reading("belt", 59, 60, Sensor.GOOD, 14)],
        [well, off],
        [replace(well, start_s=30)],
        [off],
        [],
    )
    store(engine, Beats(0, [], [well]), stream=replace(streams[-1], admission="the one before"))
    for stream, readings in zip(streams, given, strict=True):
        rate = Features(60.0, [FeatureRow(59.0, 59.0, {"heart_rate_bpm": 70.0})])
        beats = Beats(60.0, [Second(59, 60.0, Quality.GOOD)], readings)
        store(engine, beats, rate, WardStatus(at=time.time(), beds=beds, alarms=[]), stream=stream)
    shown = statuses(engine, "Beds")
    assert shown == [
        "70\xa0bpm, 14/min, 97%",
        "70\xa0bpm, --%",
        "70\xa0bpm, --%",
        "70\xa0bpm",
        "70\xa0bpm",
    ]
    assert colour("ward", "Beds", shown[0]) == panels.CALM


def test_shadow_is_unmistakable_and_neither_a_failure_nor_a_page(engine):
    now = time.time()
    cover = Cover(order=("nina", "doctor"), fallback="off_duty", passed_over="omar")
    streams = [Stream(bed, f"in-{bed}", Origin.LIVE, now - 10) for bed in "12"]
    beds = [
        BedStatus(bed=s.bed, admission=s.admission, admitted=True, cover=cover, shadow=s.bed == "2")
        for s in streams
    ]
    for stream in streams:
        rate = Features(10.0, [FeatureRow(9.0, 9.0, {"heart_rate_bpm": 70.0})])
        signal = (*chunks(9, 10), Beats(10.0, [Second(9, 10.0, Quality.GOOD)]), rate)
        store(engine, *signal, WardStatus(at=now, beds=beds, alarms=[]), stream=stream)

    tiles = columns(ask(engine, "ward", "Beds"), "name", "status")
    assert tiles == [("1", "70\xa0bpm →nina"), ("2", "SHADOW, 70\xa0bpm")]
    assert columns(ask(engine, "ward", "Coverage"), "status") == [("ALL 2 WATCHED, 1 IN SHADOW",)]
    assert columns(ask(engine, "ward", "Details"), "Paged", "Passed over") == [
        ("nina, then doctor", "omar: off duty"),
        ("SHADOW: NOBODY", "omar: off duty"),
    ]
    for board in BOARDS:
        (mode,) = ask(engine, board, "Shadow mode")
        assert mode["status"] == "SHADOW MODE: NO NURSE IS PAGED FOR BED 2"
        assert BOARDS[board]["panels"][0]["title"] == "Shadow mode"
    warnings = {"Beds": tiles[1][1], "Coverage": "ALL 2 WATCHED, 1 IN SHADOW"}
    for title, status in (warnings | {"Shadow mode": mode["status"]}).items():
        assert colour("ward", title, status) == panels.VIOLET

    page = {"alarm_id": "fit", "recipient": "nina", "route": "pager", "page_id": "p", "attempt": 1}
    store(
        engine,
        alarm("fit", 5, streams[1], paged=True, shadow=True),
        Delivery(delivery_id="1", at=now, delivered=False, shadow=True, occasion="raised", **page),
        WardStatus(at=now + 1, beds=[replace(bed, shadow=True) for bed in beds], alarms=[]),
        stream=None,
    )
    assert ask(engine, "bed", "Shadow mode")[0]["status"] == "SHADOW MODE: NO NURSE IS PAGED"
    assert ask(engine, "ward", "Open alarms")[0]["Acknowledged"] == "SHADOW: NO PAGE"
    assert ask(engine, "pipeline", "Page attempts") == ask(engine, "review", "Paged alarms") == []
    assert ask(engine, "review", "Alarms")[0]["Page"] == "would have paged: shadow"
    assert columns(ask(engine, "review", "Alarm burden"), "Paged", "Would have paged") == [(0, 1)]
    stays = columns(
        ask(engine, "review", "Admissions, whole stay"), "Bed", "Pages", "Would-be pages"
    )
    assert sorted(stays) == [("1", 0, 0), ("2", 0, 1)]


def no_bed_is_in_shadow(ward, rows):
    assert colour("ward", "Shadow mode", rows[0]["status"]) == panels.GREY


CHECKS.update({(board, "Shadow mode"): no_bed_is_in_shadow for board in BOARDS})


@checks("bed", "In shadow")
@checks("review", "In shadow")
def _(ward, rows):
    assert columns(rows, "time", "timeend") == [(ward.at(20), ward.at(120))]


@checks("pipeline", "Drills")
def _(ward, rows):
    names = ("Bed", "Drill", "Reached", "Answered by", "After (s)")
    assert columns(rows, *names) == [(BED, "ASYSTOLE", "desk", "kim", 25)]


@checks("ward", "Coverage")
def _(ward, rows):
    assert columns(rows, "status") == [("2 NOT WATCHED",)]


@checks("ward", "Updated")
def _(ward, rows):
    now_s = time.time() - ward.stream.epoch
    past, present, future = (
        run(ward, ("ward", "Updated"), (0, now_s + by_s))[0]["status"] for by_s in (-450, 0, 450)
    )
    assert abs(present - datetime.now(UTC)) < timedelta(minutes=1)
    assert past.timestamp() == future.timestamp() == 0


@checks("bed", "This bed now")
def seizing_tile(ward, rows):
    rate_bpm = round(feature(ward, "heart_rate_bpm", 0, 660)[-1])
    status = f"!!! SEIZURE, {rate_bpm}\xa0bpm, --/min, --%, POSTICTAL, SIMULATED"
    assert columns(rows, "name", "status") == [(BED, status)]


@checks("ward", "Beds")
def _(ward, rows):
    seizing_tile(ward, rows[:1])
    assert columns(rows[1:], "name", "status") == [
        ("10", "NO DATA"),
        ("11", "EMPTY"),
        ("12", "STANDBY"),
    ]
    shown = [colour("ward", "Beds", row["status"]) for row in rows]
    assert shown == [panels.RED, panels.VIOLET, panels.GREY, panels.AMBER]


@checks("ward", "Open alarms")
def _(ward, rows):
    first = columns(rows, "Bed", "Alarm", "Acknowledged")[0]
    assert first == (BED, "!!! SEIZURE", "nurse")
    assert len(rows) == sum(alarm.open for alarm in insisting(ward))


@checks("ward", "Reasons")
def _(ward, rows):
    first = columns(rows, "Alarm", "Source", "Raised", "Reason")[0]
    assert first == (
        "!!! SEIZURE",
        "simulated",
        ward.at(ward.seizure.raised_s),
        ward.seizure.reason,
    )


@checks("ward", "Details")
def _(ward, rows):
    assert columns(rows, "State", "Signal", "Postictal watch (min)") == [
        ("WATCHED", "good", 9),
        ("NO DATA", None, None),
        ("EMPTY", None, None),
        ("STANDBY", None, None),
    ]
    assert rows[1]["Rate (bpm)"] is None


@checks("bed", "bed")
def _(ward, rows):
    assert columns(rows, "bed") == [(BED,), ("10",), ("11",), ("12",)]


@checks("bed", "admission")
def _(ward, rows):
    text = f"{ward.at(0):%Y-%m-%d %H:%M} UTC From() [SIMULATED]"
    assert rows == [{"__value": ADMISSION, "__text": text}]


@checks("bed", "statistic")
def _(ward, rows):
    scored = {f"{s.detector} {s.statistic}" for f in items(ward, Findings) for s in f.scores}
    assert {value for row in rows for value in row.values()} == scored


@checks("bed", "High priority")
def _(ward, rows):
    (mark,) = rows
    assert mark["time"] == ward.at(ward.seizure.raised_s) < mark["timeend"]
    assert mark["text"].startswith(f"SEIZURE, bed {BED.replace('<', '&lt;')} [SIMULATED]: ")
    assert mark["tags"] == "seizure,high,simulated"


@checks("bed", "Other alarms")
def _(ward, rows):
    others = sorted(alarm.kind for alarm in insisting(ward) if alarm.priority != "high")
    assert sorted(row["tags"].split(",")[0] for row in rows) == others
    assert others == ["lead_off", "no_data"]


@checks("bed", "Admission shown below")
def _(ward, rows):
    assert columns(rows, "Source", "From", "Newest signal") == [
        ("SIMULATED", ward.at(0), ward.at(660))
    ]


@checks("bed", "ECG, 30 s")
def _(ward, rows):
    times_s, samples = traced(ward, rows, "ECG")
    assert times_s[0] == pytest.approx(630 + 1 / 256, abs=1e-4)
    np.testing.assert_allclose(samples, PATIENT.ecg_mv()[630 * 256 + 1 :], atol=2e-4)


@checks("bed", "Heart rate")
def _(ward, rows):
    found, rates = steps(ward, rows), feature(ward, "heart_rate_bpm", 340, 350)
    expected = pytest.approx((mean(rates), min(rates), max(rates)))
    assert columns([found[340]], "Mean", "Lowest", "Highest") == [expected]
    assert found[340]["Mean"] > found[100]["Mean"] + 30
    assert not {490, 550} & set(found)
    assert found[400]["Lowest"] == pytest.approx(60 / 3.52, abs=0.1)


@checks("bed", "Breathing rate")
def _(ward, rows):
    found = steps(ward, rows)
    assert columns([found[100]], "Mean", "Lowest", "Highest") == [(15.5, 15, 16)]
    assert found[490]["Mean"] is None


@checks("bed", "Saturation")
def _(ward, rows):
    found = steps(ward, rows)
    assert [found[at_s]["Lowest"] for at_s in (100, 340, 490)] == [97, 80, None]


@checks("bed", "Belt, 30 s")
def _(ward, rows):
    times_s, samples = traced(ward, rows, "Belt")
    assert times_s[0] == pytest.approx(630.1)
    assert list(samples) == [n % 40 for n in range(6301, 6600)]


@checks("bed", "Oximeter, 30 s")
def _(ward, rows):
    assert list(traced(ward, rows, "Oximeter")[1]) == [90 + s % 10 for s in range(631, 660)]


@checks("review", "Lowest breathing rate")
def _(ward, rows):
    assert [row["value"] for row in rows] == [15] * 11


@checks("review", "Lowest saturation")
def _(ward, rows):
    assert [row["value"] for row in rows] == [97] * 5 + [80] + [97] * 5


@checks("bed", "Signal quality")
def _(ward, rows):
    found = {row["time"]: row["Signal"] for row in rows}
    assert len(found) == 67
    shown = [found[ward.at(at_s)] for at_s in (640, 490, 540, 560, 130, 200)]
    assert shown == ["GOOD", "LEAD OFF", "NO DATA", "NO DATA", "PAUSED", "STANDBY"]


@checks("bed", "Variability over 3 min")
def _(ward, rows):
    found = steps(ward, rows)
    assert found[250]["SDNN"] == pytest.approx(mean(feature(ward, "sdnn_ms", 250, 260)))
    assert found[250]["RMSSD"] == pytest.approx(mean(feature(ward, "rmssd_ms", 250, 260)))
    assert found[50]["SDNN"] is None


@checks("bed", "Breathing, estimated at the beats")
def _(ward, rows):
    rates = feature(ward, "breathing_rate_per_min", 250, 260)
    assert steps(ward, rows)[250]["Breathing rate"] == pytest.approx(mean(rates))


@checks("bed", "Calibration")
def _(ward, rows):
    last = {c.detector: c for f in items(ward, Findings) for c in f.calibrations}
    expected = [(name, round(100 * last[name].progress)) for name in sorted(last)]
    assert columns(rows, "Detector", "Learnt (%)") == expected


@checks("bed", "$statistic")
def _(ward, rows):
    name = ("ictal", statistic(ward).statistic)
    scores = [s for f in items(ward, Findings) for s in f.scores if 320 <= s.time_s < 330]
    scores = [s for s in scores if (s.detector, s.statistic) == name]
    expected = pytest.approx((max(s.value for s in scores), min(s.limit for s in scores)))
    assert columns([steps(ward, rows)[320]], "Score", "Limit") == [expected]


@checks("review", "admission")
def _(ward, rows):
    assert columns(rows, "__value") == [("(all)",), (ADMISSION,)]
    assert rows[1]["__text"].endswith("[SIMULATED]")


@checks("review", "kind")
def _(ward, rows):
    kinds = sorted({"system", *(alarm.kind for alarm in ward.alarms.values())})
    assert [row["__value"] for row in rows] == ["(all)", *kinds]


@checks("review", "Paged alarms")
def _(ward, rows):
    paged = sorted(ward.at(alarm.raised_s) for alarm in ward.alarms.values() if alarm.paged)
    assert [row["time"] for row in rows] == paged != []


@checks("review", "Admissions, whole stay")
def _(ward, rows):
    (row,) = rows
    judged = [second.quality for second in items(ward, Beats, Second)]
    tracked_h = (judged.count("good") + judged.count("noisy") - 36 - 72) / 3600
    pages = 1  # in two attempts, though more alarms called for one
    assert sum(alarm.paged for alarm in ward.alarms.values()) > pages
    assert float(row["Monitored (h)"]) == pytest.approx(tracked_h, abs=0.005)
    assert (float(row["Unusable (h)"]), float(row["No signal (h)"])) == (0.01, 0.01)
    assert (float(row["Paused (h)"]), float(row["Standby (h)"])) == (0.01, 0.02)
    assert (row["Pages"], row["Seizures"], row["Source"]) == (pages, 2, "simulated")
    assert float(row["Pages per 24 h"]) == pytest.approx(24 * pages / tracked_h, abs=0.05)


@checks("review", "Alarm burden")
def _(ward, rows):
    names = ("Alarm", "Raised", "Paged", "True", "False", "Median time to acknowledge (s)")
    assert ("SEIZURE", 1, 1, 1, 0, 20) in columns(rows, *names)
    assert sum(row["Raised"] for row in rows) == len(ward.alarms)


@checks("review", "Highest heart rate")
def _(ward, rows):
    row = steps(ward, rows)[300]
    assert row["value"] == pytest.approx(max(feature(ward, "heart_rate_bpm", 300, 360)))
    assert row["metric"].endswith("[SIMULATED]")


@checks("review", "Alarms")
def _(ward, rows):
    assert len(rows) == len(insisting(ward))
    (row,) = run(ward, ("review", "Alarms"), admission="(all)", kind="seizure")
    assert (row["Page"], row["Verdict"], row["Acknowledged after (s)"]) == ("delivered", "true", 20)
    for prefix, until in (("ecg_", ""), ("", row["ecg_until_s"])):
        span_s = [int(row[prefix + end]) / 1000 - ward.stream.epoch for end in ("from_ms", "to_ms")]
        ecg = run(ward, ("bed", "ECG, 30 s"), span_s, ecg_until=until)
        shown_s = traced(ward, ecg, "ECG")[0][[0, -1]] - ward.seizure.raised_s
        assert shown_s == pytest.approx([-20, 10], abs=0.6)
        marked_s = traced(ward, ecg, "Alarm raised")[0]
        assert min(abs(marked_s - ward.seizure.raised_s)) < 1 / 256
    assert len(run(ward, ("review", "Alarms"), admission="(all)")) == len(insisting(ward)) + 1


@checks("review", "Seizures")
def _(ward, rows):
    assert columns(rows, "Onset", "Lasted (s)", "Detector", "Source") == [
        (None, "not known", "detected", "simulated"),
        (ward.at(60), "30", "MISSED", "simulated"),
    ]
    assert columns(rows, "Type", "State", "Acknowledged after (s)") == [
        (None, None, 20),
        ("Focal", "awake", None),
    ]
    fit, early = rows
    breathing = columns(rows, "Found by", "Lowest saturation (%)", "Longest apnoea (s)")
    assert breathing == [("ecg", "80", "40"), ("", "80", "40")]
    assert (fit["Lowest (bpm)"], float(fit["Longest pause (s)"])) == (17, 3.5)
    assert fit["Peak (bpm)"] > fit["Baseline (bpm)"] + 50
    assert (early["Baseline (bpm)"], early["Recovery (s)"]) == (None, None)


@checks("review", "Pauses of the heart")
def _(ward, rows):
    (row,) = rows
    assert (float(row["No beat for (s)"]), row["Bed"], row["Ends"]) == (3.5, BED, "both seen")
    assert abs(row["Time"] - ward.at(404.93)) < timedelta(seconds=0.05)


@checks("pipeline", "Services")
def _(ward, rows):
    silent = dict.fromkeys(("alerts", "features", "predictor", "rpeak"), "SILENT")
    assert dict(columns(rows, "name", "status")) == silent | {"recorder": "OK"}


@checks("pipeline", "Workers")
def _(ward, rows):
    assert columns(rows, "Workers", "Lag (s)")[3:] == [(1, 0.5), (0, None)]


@checks("pipeline", "Beds, oldest signal first")
def _(ward, rows):
    assert columns(rows, "Bed", "State") == [
        ("10", "NO DATA"),
        ("12", "STANDBY"),
        (f"{BED} [SIMULATED]", "WATCHED"),
    ]


@checks("pipeline", "Lag")
def _(ward, rows):
    assert columns(rows, "metric", "value") == [("rpeak", 4), ("alerts", 0)]


@checks("pipeline", "Dead letters since start")
def _(ward, rows):
    assert columns(rows, "metric", "value") == [("rpeak", 3), ("alerts", 0)]


@checks("pipeline", "Problems")
def _(ward, rows):
    assert columns(rows, "First", "Part", "Problem") == [(ward.at(100), "pager", "503")]


@checks("pipeline", "Page attempts")
def _(ward, rows):
    assert columns(rows, "Outcome", "Attempt") == [("DELIVERED", 2), ("FAILED", 1)]


@checks("pipeline", "System alarms")
def _(ward, rows):
    assert columns(rows, "time", "timeend") == [(ward.at(100), ward.at(130))]


@pytest.mark.parametrize("typed", ["", "x' OR 'a' = 'a", "$__timeFilter(1)", "%27", "\\"])
def test_a_variable_stays_text(ward, typed):
    for key, sql in QUERIES.items():
        if "${" in sql:
            rows = run(
                ward,
                key,
                **dict.fromkeys(("bed", "admission", "kind", "statistic", "ecg_until"), typed),
            )
            if key[1].endswith(", 30 s"):
                assert [list(row.values())[1:] for row in rows] == [[None, None]] * 2
            else:
                assert [row for row in rows if row.get("Signal") != "NO DATA"] == [], key


def test_a_graph_breaks_its_line_where_there_is_no_data():
    for board in BOARDS.values():
        for panel in board["panels"]:
            if panel["type"] == "timeseries":
                style = panel["fieldConfig"]["defaults"]["custom"]
                assert not style["spanNulls"]
                assert "insertNulls" not in style, "it pads the whole range, however long"
                assert panels.STEP in panel["targets"][0]["rawSql"]


def test_a_days_range_still_gives_30_s_of_ecg_and_one_row_breaks_it_at_a_gap(engine):
    stream = Stream("1", "ann", Origin.LIVE, time.time() // 1 - 100)
    store(engine, *chunks(0, 20), *chunks(22, 41), stream=stream)
    day = (datetime.fromtimestamp(stream.epoch + s, UTC) for s in (40 - 86400, 40))
    sql = expand(QUERIES["bed", "ECG, 30 s"], *day, 60, {"admission": "ann", "ecg_until": ""})
    with engine.connect() as connection:
        rows = send(connection.connection, sql).fetchall()
    blank_s = [row["At"] / 1000 - stream.epoch for row in rows if row["ECG"] is None]
    assert blank_s == pytest.approx([10, 20, 40], abs=0.03)
    assert len(rows) == 28 * 256 + 3


def test_a_link_uses_only_columns_that_its_table_has(ward):
    for name, board in BOARDS.items():
        for panel in board["panels"]:
            overrides = panel["fieldConfig"]["overrides"]
            named = {override["matcher"]["options"] for override in overrides} - {"/.*/"}
            named |= set(re.findall(r"__data\.fields\.(\w+)", str(overrides)))
            assert named <= set(run(ward, (name, panel["title"]))[0])


def test_the_manual_lists_every_view_and_its_examples_find_rows(ward):
    manual = (Path(__file__).parents[2] / "docs" / "queries.md").read_text()
    listed = dict(re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", manual, re.MULTILINE))
    views = ward.reader.execute("SELECT viewname FROM pg_views WHERE schemaname = 'reporting'")
    assert set(listed) == {name for (name,) in views}
    for view, described in listed.items():
        ward.reader.execute(f"SELECT {', '.join(re.findall('`(.+?)`', described))} FROM {view}")
    examples = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        assert ward.reader.execute(example).fetchall(), example
