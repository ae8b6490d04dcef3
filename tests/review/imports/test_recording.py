from datetime import UTC, date, datetime, time, timedelta

import pytest

from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.recordings.reader import open_recording
from emuwatch.review.analysis import analyze_recording
from emuwatch.review.imports import recording as importing
from emuwatch.store.queries.handover import handover
from emuwatch.store.retention import set_retention
from emuwatch.store.upkeep import keep_up
from emuwatch.store.writers import write_import
from emuwatch.store.writers.erasure import CLEARED
from tests.support.database import select
from tests.support.imports import old_edf, review

__all__ = ["review"]

BEGAN = datetime(2019, 3, 5, 21, 30, tzinfo=UTC)
OSLO = ("--timezone", "Europe/Oslo")


def counts(engine):
    return {table: select(engine, f"SELECT count(*) FROM {table}")[0][0] for table in CLEARED}


def test_a_recording_becomes_a_stay_with_what_analyze_finds(review, engine, tmp_path, monkeypatch):
    monkeypatch.setattr(write_import, "_BATCH_S", 100.0)
    path = old_edf(tmp_path / "old.edf")
    said = review("import", path, "--patient", "Åse Møller", "--record-number", "42", *OSLO)
    admission = said.split()[-1]
    assert select(
        engine, "SELECT admission, origin, from_at, until_at FROM reporting.admissions"
    ) == [(admission, "imported", BEGAN, BEGAN + timedelta(seconds=420))]
    assert select(engine, "SELECT name, record_number FROM patients") == [("Åse Møller", "42")]
    detectors = WardConfig().detectors.enabled
    peer = analyze_recording(open_recording(path), tmp_path / "out", detectors, report=False)
    assert {"asystole", "seizure"} <= {alarm.kind for alarm in peer.alarms if alarm.paged}
    assert select(engine, "SELECT kind, raised_s, withheld FROM alarms ORDER BY 2, 1") == [
        (a.kind, a.raised_s, a.withheld or ("imported" if a.paged else None)) for a in peer.alarms
    ]
    stored = counts(engine)
    assert stored["beats"] == peer.beat_count
    assert stored["features"] == len((tmp_path / "out/features.csv").read_text().splitlines()) - 1
    assert select(engine, "SELECT count(*) FROM reporting.ecg") == [(420 * 256,)]
    assert select(engine, "SELECT onset_at, duration_s, detected FROM reporting.seizures") == [
        (BEGAN + timedelta(seconds=300), 60, True)
    ]
    ((pause_s,),) = select(engine, "SELECT extract(epoch FROM until_at - time) FROM pauses")
    assert 13 <= pause_s < 15
    assert stored["responses"] == 1
    assert select(engine, "SELECT * FROM alarms WHERE open OR paged") == []
    assert select(engine, "SELECT * FROM reporting.ward") == []
    with engine.begin() as connection:
        assert handover(connection, BEGAN, datetime.now(UTC)) == []
    review("report", admission, "--out", "report.html", *OSLO)
    report = (tmp_path / "report.html").read_text()
    assert all(words in report for words in ("2019", "Imported recording", "would page"))
    assert not any(words in report for words in ("SIMULATED", "Replayed", "not delivered"))
    review("export", admission, "edf", "--out", "back.edf", *OSLO)
    assert open_recording(tmp_path / "back.edf").duration_s == 420


@pytest.mark.long
def test_importing_twice_doubles_nothing_under_any_name_or_channel(review, engine, tmp_path):
    path = old_edf(tmp_path / "old.edf", labels=("ECG", "ECG2"))
    assert "preview: nothing is stored" in review("import", path, "--preview")
    assert not any(counts(engine).values())
    admission, once = review("import", path, "--channel", "ECG").split()[-1], counts(engine)
    again = [
        review("import", path, "--channel", "ECG2"),
        review("import", old_edf(tmp_path / "exported again.edf"), "--patient", "Another"),
    ]
    for said in again:
        assert f"Already imported as the admission {admission}" in said
    assert "keeps its stored name" in again[1]
    assert counts(engine) == once
    assert "Already there" in review("import-seizures", admission, path)
    assert "Moves the seizure" in review("import-seizures", admission, path, "--offset", "-4")
    review("erase", admission, "--yes")
    assert not any(counts(engine).values())
    assert "Imported as" in review("import", path)


def test_a_file_with_no_date_needs_a_start_which_its_table_then_goes_by(review, engine, tmp_path):
    (path := tmp_path / "rr.txt").write_text("0.8\n0.82\n" * 100)
    (table := tmp_path / "marks.csv").write_text("onset,duration\n2019-03-05 22:31:00,20\n")
    rr = ("import", path, "--input", "rr", "--seizures", table, *OSLO)
    assert "it has no date; give its start" in review(*rr, code=2)
    assert "in the future" in review(*rr, "--start", "2150-01-01 10:00", code=2)
    review(*rr, "--start", "2019-03-05 22:30", "--preset", "child")
    assert select(engine, "SELECT onset_at FROM reporting.seizures") == [
        (BEGAN + timedelta(seconds=60),)
    ]
    assert select(engine, "SELECT preset FROM reporting.admissions") == [("child",)]


def test_a_bad_file_stores_nothing(review, engine, tmp_path, monkeypatch):
    path = old_edf(tmp_path / "old.edf")
    (junk := tmp_path / "junk.edf").write_bytes(b"not an EDF" * 100)
    (table := tmp_path / "marks.csv").write_text("onset,duration\n10,5\nsoon,5\n")
    twice = old_edf(tmp_path / "autumn.edf", date(2019, 10, 27), time(2, 30))
    assert "junk.edf" in review("import", junk, code=2)
    assert "line 3" in review("import", path, "--seizures", table, "--patient", "Åse", code=2)
    assert "when the clocks change" in review("import", twice, *OSLO, code=2)
    whole = importing.run_pipeline

    def half(*arguments, **options):
        for message in whole(*arguments, **options):
            if getattr(message, "through_s", 0) > 250:
                raise InputError("it became shorter while it was being read")
            yield message

    monkeypatch.setattr(write_import, "_BATCH_S", 50.0)
    monkeypatch.setattr(importing, "run_pipeline", half)
    assert "became shorter" in review("import", path, "--patient", "Åse", code=2)
    assert not any(counts(engine).values())


@pytest.mark.parametrize("others_expired", [False, True])
def test_an_old_stay_has_summaries_and_expires_from_its_import(
    review, engine, connection, tmp_path, others_expired
):
    now, minutes = datetime.now(UTC), "SELECT sum(good_s + noisy_s) FROM quality_minutes"
    (path := tmp_path / "rr.txt").write_text("0.8\n0.82\n" * 100)
    set_retention(connection, "analysis", 30, 1)
    if others_expired:
        path.with_name("other.txt").write_text("0.9\n" * 200)
        review("import", "other.txt", "--input", "rr", "--start", "2019-03-05 22:30")
        keep_up(engine)
        assert keep_up(engine, now + timedelta(days=40)) > 0
        set_retention(connection, "analysis", 30, 1)
    before_s = select(engine, minutes)[0][0] or 0
    said = review("import", path, "--input", "rr", "--start", "2019-03-05 22:30")
    assert "30 days after the import" in said
    beats = "SELECT count(*) FROM reporting.beats WHERE admission = :id"
    for days, kept in ((0, True), (29, True), (32, False)):
        assert select(engine, minutes)[0][0] - before_s == pytest.approx(162, abs=2)
        keep_up(engine, now + timedelta(days=days))
        assert (
            select(engine, beats, id=said.split("admission ")[1].split()[0])[0][0] >= 200
        ) is kept
    assert select(engine, minutes)[0][0] - before_s == pytest.approx(162, abs=2)


def test_the_whole_file_after_a_cut_copy_names_the_stay_it_doubles(review, engine, tmp_path):
    whole = old_edf(tmp_path / "old.edf")
    (cut := tmp_path / "cut.edf").write_bytes(whole.read_bytes()[:20_000])
    assert "same start" not in review("import", cut)
    ((admission,),) = select(engine, "SELECT admission FROM admissions")
    warning = f"the imported admission {admission} has the same start"
    assert warning in review("import", whole, "--preview")
    assert "same start" not in review("import", whole, "--preview", "--start", "2019-03-06 22:30")
