from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from tests.recordings.vendor_files import write_nihon_kohden, write_persyst
from tests.support.database import select
from tests.support.imports import old_edf, review

__all__ = ["review"]

OSLO = ("--timezone", "Europe/Oslo")
CHANGE = datetime(2024, 10, 27, 1, tzinfo=UTC)
RAMP = np.arange(4000.0)
ONSETS = "SELECT onset_at FROM reporting.seizures ORDER BY 1"


def test_nihon_kohden_is_imported_and_gives_seizures_even_with_no_ecg(review, engine, tmp_path):
    path = write_nihon_kohden(tmp_path / "a.EEG", {"ECG": RAMP / 2}, 200)
    admission = review("import", path, *OSLO).split()[-1]
    marks = write_nihon_kohden(tmp_path / "b.EEG", {"Fp1": RAMP / 2}, 200, [(7, b"Seizure")])
    review("import-seizures", admission, marks, *OSLO)
    assert select(engine, ONSETS) == [(datetime(2024, 3, 13, 21, 30, 7, tzinfo=UTC),)]


def test_a_pause_over_the_change_settles_a_persyst_files_start(review, engine, tmp_path):
    more = "[SampleTimes]\n0=10200\n2000=7800\n[Comments]\n15,2,0,65543,Seizure"
    path = write_persyst(tmp_path / "a.lay", {"ECG": RAMP}, 200, more)
    start = b"10/27/2024\r\nTestTime=02:50"
    path.write_bytes(path.read_bytes().replace(b"03/04/2024\r\nTestTime=22:30", start))
    assert "hour out" not in review("import", path, *OSLO)
    assert select(engine, ONSETS) == [(CHANGE + timedelta(minutes=10, seconds=5),)]


def test_a_start_with_its_offset_places_a_tables_marks(review, tmp_path):
    path = old_edf(tmp_path / "a.edf", date(2024, 10, 27), time(2, 57))
    (table := tmp_path / "marks.csv").write_text("onset,duration\n2024-10-27 03:01:00,30\n")
    start = ("--start", "2024-10-27 02:57+01:00")
    said = review("import", path, "--seizures", table, *start, *OSLO, "--preview")
    assert "03:01:00" in said
    assert "hour out" not in said
