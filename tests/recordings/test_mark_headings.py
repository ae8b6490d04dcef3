"""No column that places a seizure is left out in silence."""

import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.seizures import SeizureTable
from tests.recordings.test_hospital_marks import read, two_rows
from tests.recordings.test_seizures import night


@pytest.mark.parametrize(
    "text",
    [
        "Time of onset,Duration of seizure (s)\n240,96",
        "starttime,stoptime\n240,336",
        "Started,Ended\n240,336",
        "Onset (EEG),End (EEG)\n240,336",
        "EEG onset,EEG duration (s)\n240,96",
        "Clinical onset,Clinical end\n240,336",
        "Seizure onset,Duration,Stopped\n240,96,",
        "Onset,Duration (m:ss)\n240,1:36",
        "Onset,Duration (min:sec)\n240,1:36",
        "Onset,Duration\n240,01:36.0",
        "Onset (hh:mm),Duration\n22:04,96",
        'Start,End\n"Mar 14, 2024 10:04:00 PM","March 14, 2024 10:05:36 PM"',
        "Date of seizure,Onset,End\n14/03/2024,22:04:00,22:05:36",
    ],
)
def test_other_headings_give_both_edges(tmp_path, text):
    assert read(tmp_path, text) == ([(240, 336)], "")


@pytest.mark.parametrize("heading", ["Clinical end", "Total duration", "EEG duration", "Seconds"])
def test_a_column_that_may_end_the_seizure_is_pointed_out(tmp_path, heading):
    spans, warnings = read(tmp_path, f"Seizure onset,{heading}\n240,336")
    assert (spans, f"{heading!r} is not read" in warnings) == ([(240, 240)], True)


@pytest.mark.parametrize(
    ("heading", "other", "own", "cause"),
    [
        ("MRN", "123", "456", "several patients"),
        ("Pt ID", "A", "B", "several patients"),
        ("Patient name", "Doe", "Roe", "several patients"),
        ("EDF", "monday.edf", "tuesday.edf", "several recordings"),
        ("Date of seizure", "2024-03-12", "2024-03-14", "'2024-03-12 22:00:40' is outside night"),
        ("Event date", "2024-03-12", "2024-03-14", "'2024-03-12 22:00:40' is outside night"),
        ("Datum", "12.03.2024", "14.03.2024", "'12.03.2024 22:00:40' is outside night"),
    ],
)
def test_rows_of_other_recordings_are_not_counted(tmp_path, heading, other, own, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"{heading},Seizure onset\n{other},22:00:40\n{own},22:04:00")


def test_days_that_cannot_be_told_apart_are_pointed_out(tmp_path):
    assert "'Day' is not used" in read(tmp_path, "Day,Onset\n1,22:04:00\n3,22:00:40")[1]
    assert not read(tmp_path, "Day/night,Seizure onset\nD,22:04:00\nN,22:00:40")[1]
    (path := tmp_path / "a.csv").write_text("Date,Onset\n2024-03-12,00:01:00\n2024-03-14,00:04:00")
    SeizureTable(path).marks_in(undated := night(None))
    assert "'Date' is not used" in undated.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Onset (hh:mm:ss)\n04:00", "could be hh:mm or mm:ss"),
        ("Onset\n04:00.0", "could be hh:mm or mm:ss"),
        ('Onset\n"Thursday, late"', "is not a number"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_list_with_words_of_unknown_meaning_counts_and_says_so(tmp_path):
    spans, warnings = read(tmp_path, two_rows("file,activity", "night,eating", "night,chewing"))
    assert (spans, "'activity: eating' not read" in warnings) == ([(40, 70), (240, 336)], True)


@pytest.mark.parametrize(("heading", "values"), [("artifact", "10"), ("is_artefact", "yn")])
def test_a_table_of_artefacts_is_no_list_of_seizures(tmp_path, heading, values):
    rows = f"10,30,{values[0]}\n240,96,{values[1]}"
    assert read(tmp_path, f"onset,duration,{heading}\n{rows}")[0] == []
    spans, _ = read(tmp_path, f"seizure onset,duration,{heading}\n{rows}")
    assert spans == [(10, 40), (240, 336)]
