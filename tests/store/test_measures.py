"""Pauses and each seizure's measures, from ECG through the real stages to wherever they show."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import cache

import pytest
from sqlalchemy import text

from emuwatch.messages.signal import EcgChunk, StreamEnd
from emuwatch.recordings.seizures import MarkedSeizure
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.analysis import analyze_recording
from emuwatch.review.exports.formats import write_export
from emuwatch.review.pipeline import run_pipeline
from emuwatch.review.report.admission import admission_report
from emuwatch.store.migrate import upgrade
from emuwatch.store.queries.alarms import search_alarms
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm, withdraw_label
from emuwatch.store.queries.seizures import confirm_seizure
from emuwatch.store.queries.trends import feature_trend
from emuwatch.store.retention import set_retention
from emuwatch.store.upkeep import keep_up
from tests.support.admissions import admit, at
from tests.support.database import EPOCH, STREAM, alarm, held, mark, select, store
from tests.support.heartbeats import beats_of, features_of, pieces, rise, sinus_times
from tests.support.reports import Report

EVENTS = [
    SimulatedEvent("seizure", 200, 70),
    SimulatedEvent("asystole", 240, 13),
    SimulatedEvent("loose_lead", 640, 30),
    SimulatedEvent("ventricular_fibrillation", 720, 30),
]
PATIENT = SimulatedPatient(1, duration_s=800, events=EVENTS)
MEASURES = (
    "type, vigilance, baseline_bpm, peak_bpm, lowest_bpm, rise_bpm, longest_pause_s, recovery_s, "
    "rmssd_before_ms, rmssd_after_ms, rate_seen, paged_after_s, acknowledged_after_s"
)
PAUSES = "SELECT * FROM reporting.pauses ORDER BY time"


@cache
def said():
    messages = run_pipeline(PATIENT.messages(), STREAM, ("ictal",))
    return [each for each in messages if not isinstance(each, StreamEnd | EcgChunk)]


def measures(connection):
    query = text(f"SELECT {MEASURES} FROM reporting.seizures ORDER BY time")
    return [dict(row) for row in connection.execute(query).mappings()]


def pauses(connection):
    return connection.execute(text(PAUSES)).all()


def paused_beats(duration_s=900, from_s=240, length_s=13):
    times_s = sinus_times(duration_s, rise(200))
    return beats_of(times_s[(times_s < from_s) | (times_s > from_s + length_s)])


def store_beats(engine, beats):
    store(engine, beats, features_of(beats, ["ictal"]))


@pytest.fixture
def seizure_id(engine, connection):
    admit(engine, until_s=800)
    store(engine, *said())
    details = {"type": "sz_foc_ia", "vigilance": "asleep"}
    return add_missed_seizure(
        connection, "first", at(200), at(270), user="dr", **details
    ).seizure_id


def test_an_asystole_in_a_seizure_is_a_pause_wherever_it_shows(connection, seizure_id, tmp_path):
    (pause,), (found,) = pauses(connection), measures(connection)
    assert 13 <= pause.length_s <= 14.5
    assert abs(pause.time - at(240)) < timedelta(seconds=1)
    assert (pause.bed, pause.seizure_id, pause.ictal, pause.whole) == ("A1", seizure_id, True, True)
    assert (found["longest_pause_s"], found["lowest_bpm"]) == (pause.length_s, 4)
    assert found["rise_bpm"] > 50
    assert 60 < found["recovery_s"] < 300
    lowest = connection.scalar(text("SELECT min(min_bpm) FROM reporting.heart_rate_minutes"))
    assert lowest == pytest.approx(60 / pause.length_s)
    for points in 800, 10:
        trend = feature_trend(connection, "first", at(0), at(800), points=points)
        assert trend.low[246 // trend.step_s] == pytest.approx(lowest, abs=0.01)

    write_export(connection, "first", "seizures", file := io.BytesIO())
    (row,) = csv.DictReader(io.StringIO(file.getvalue().decode("utf-8-sig")))
    assert {name: row[name] for name in found} == {
        name: "" if value is None else str(value) for name, value in found.items()
    }
    write_export(connection, "first", "events", file := io.BytesIO())
    assert file.getvalue().splitlines()[1].split(b"\t")[2] == b"sz_foc_ia"

    analyze_recording(PATIENT, tmp_path, ["ictal"], seizures=[MarkedSeizure(200, 270)])
    stored = Report(admission_report(connection, "first"))
    analysed = Report((tmp_path / "report.html").read_text("utf-8"))
    length = f"{pause.length_s:.1f} s"
    tables = [each.table("What each seizure did")[0] | {"Onset": ""} for each in (stored, analysed)]
    assert tables[0] == tables[1]
    assert (tables[0]["Lowest"], tables[0]["Longest pause"]) == ("4", length)
    assert tables[0]["RMSSD before, ms"] == str(found["rmssd_before_ms"])
    for report in stored, analysed:
        assert f"paused for over 3 s once: for {length}" in report.text
        assert [row["No beat for"] for row in report.table("Pauses of the heart")] == [length]
        assert f"no beat for {length}" in report.text
        assert "As the heart pauses" in report.text
    (row,) = stored.table("Confirmed seizures")
    assert (row["Type"], row["State"]) == ("Focal, impaired awareness", "asleep")


def test_the_measures_follow_a_seizures_times(connection, seizure_id):
    (first,) = measures(connection)
    confirm_seizure(connection, seizure_id, user="dr", onset_at=at(500), end_at=at(540))
    (moved,) = measures(connection)
    assert moved["longest_pause_s"] < 1.2
    assert moved["rise_bpm"] < 15
    assert [(each.seizure_id, each.ictal) for each in pauses(connection)] == [(None, False)]
    confirm_seizure(connection, seizure_id, user="dr", onset_at=at(170), end_at=at(200))
    assert [(each.seizure_id, each.ictal) for each in pauses(connection)] == [(seizure_id, False)]
    confirm_seizure(connection, seizure_id, user="dr", onset_at=at(200), end_at=at(270))
    assert measures(connection) == [first]


def test_a_seizure_with_the_lead_off_has_no_rates(connection, seizure_id):
    confirm_seizure(connection, seizure_id, user="dr", onset_at=at(641), end_at=at(669))
    (found,) = measures(connection)
    assert [found[name] for name in ("peak_bpm", "lowest_bpm", "longest_pause_s")] == [None] * 3
    assert found["baseline_bpm"] > 50


@pytest.mark.usefixtures("seizure_id")
def test_an_asystole_that_a_clinician_calls_artefact_is_no_pause(connection):
    before, (asystole,) = measures(connection), search_alarms(connection, kinds=["asystole"])
    label_alarm(connection, asystole.alarm_id, "artefact", user="dr")
    (found,) = measures(connection)
    assert (pauses(connection), found["lowest_bpm"] > 50) == ([], True)
    assert found["longest_pause_s"] < 1.2
    withdraw_label(connection, asystole.alarm_id, user="dr")
    assert (measures(connection), len(pauses(connection))) == (before, 1)


@pytest.mark.parametrize("order", [1, -1])
def test_late_signal_in_any_order_gives_the_same(engine, connection, order):
    admit(engine, until_s=900)
    add_missed_seizure(connection, "first", at(200), at(275), user="dr")
    assert set(measures(connection)[0].values()) == {None, 0.0}
    beats, cuts_s = paused_beats(), [100, 238, 242, 245, 249, 254, 256, 400]
    parts = [*pieces(beats, cuts_s), *pieces(features_of(beats, ["ictal"]), cuts_s)]
    for part in parts[::order]:
        store(engine, part)
    found = measures(connection), pauses(connection)
    assert [each.whole for each in found[1]] == [True]
    assert None not in (found[0][0]["recovery_s"], found[0][0]["rmssd_after_ms"])
    connection.execute(text("TRUNCATE pauses, responses, measured_streams"))
    store(engine, *parts)
    assert (measures(connection), pauses(connection)) == found


def test_a_pause_shows_while_it_lasts(engine, connection):
    so_far, *_ = pieces(paused_beats(), [247])
    store(engine, so_far)
    ((length_s, whole),) = [(each.length_s, each.whole) for each in pauses(connection)]
    assert (7 <= length_s < 8, whole) == (True, False)


def test_signal_that_arrives_while_a_seizure_is_being_saved_is_not_missed(engine, connection):
    admit(engine, until_s=900)
    with ThreadPoolExecutor(1) as pool:
        with engine.begin() as saving:
            add_missed_seizure(saving, "first", at(200), at(275), user="dr")
            stored = pool.submit(store_beats, engine, paused_beats())
            waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
            while not (stored.done() or connection.scalar(text(waiting))):
                pass
        stored.result()
    assert measures(connection)[0]["longest_pause_s"] > 13


def test_a_mark_is_measured_but_nothing_is_timed_from_times_that_nobody_gave(engine, connection):
    admit(engine, until_s=900)
    store_beats(engine, paused_beats())
    paged = {"announced_at": EPOCH + 5000, "delivered_at": EPOCH + 5002, "paged": True}
    store(engine, alarm("fit", 215, acknowledged_at=EPOCH + 5030, **paged), mark(220))
    (found,) = measures(connection)
    assert (found["lowest_bpm"], found["acknowledged_after_s"]) == (4, 30)
    assert [found[name] for name in ("recovery_s", "rmssd_after_ms", "paged_after_s")] == [None] * 3
    assert pauses(connection)[0].ictal is None
    confirm_seizure(connection, "fit", user="dr", onset_at=at(200), end_at=at(275))
    assert measures(connection)[0]["paged_after_s"] == 17


def test_a_flat_line_in_a_standby_is_no_pause(engine, connection):
    store(engine, *held("standby", 230, 260), paused_beats(300))
    assert pauses(connection) == []


def test_migrating_measures_what_an_earlier_release_stored(database, connection, seizure_id):
    before = measures(connection), pauses(connection)
    connection.execute(text("TRUNCATE pauses, responses, measured_streams"))
    upgrade(database)
    assert (measures(connection), pauses(connection)) == before
    assert before[1][0].seizure_id == seizure_id


def test_pauses_and_measures_outlive_the_signal(engine, connection):
    admit(engine, until_s=900)
    times_s = sinus_times(900, rise(200))
    store_beats(engine, beats_of(times_s[(times_s < 800) | (times_s > 805)]))
    saved = add_missed_seizure(connection, "first", at(200), at(275), user="dr")
    before = measures(connection), pauses(connection)
    set_retention(connection, "analysis", 7, margin_minutes=1)
    keep_up(engine, at(0) + timedelta(days=9))
    assert select(engine, "SELECT FROM beats WHERE time > :then", then=at(400)) == []
    for onset_s in 210, 200:
        confirm_seizure(
            connection, saved.seizure_id, user="dr", onset_at=at(onset_s), end_at=at(275)
        )
    assert (measures(connection), pauses(connection)) == before
    assert len(before[1]) == 1
