from datetime import datetime

import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.seizures import MarkedSeizure, SeizureTable, find_seizure_table
from emuwatch.recordings.simulation import SimulatedPatient

PLAIN = "record,patient,onset_s,offset_s\nnight,Zoë,876.5,972\nother,B,5,6\nnight,Zoë,7400,7460\n"
EXPECTED = [MarkedSeizure(876.5, 972), MarkedSeizure(7400, 7460)]


def night(start="2024-02-01 22:00:00", duration_s=8000):
    recording = SimulatedPatient(duration_s=duration_s)
    recording.name = "night"
    if start:
        recording.started_at = at = datetime.fromisoformat(start)
        recording.clock_s = at.hour * 3600 + at.minute * 60
    return recording


def table(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "seizures.csv").write_text(text, encoding)
    return SeizureTable(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "\t"),
        PLAIN.replace("_s\n", "_s\n-,-,s,s\n") + "Total,,8281.5,8438\n",
        PLAIN.replace(",", ";").replace(".", ","),
        "Seizures, by onset\n\n" + PLAIN.replace("\n", "\r\n,,,\r\n"),
        "Start,22:00:00\n" + PLAIN,
        PLAIN.replace("_s\n", "_s,saved\n").replace("7460", "7460,2024-02-03 09:00:00"),
        PLAIN.replace("_s\n", "_s,note\n").replace("972", '972,"on two\nlines"'),
        PLAIN.replace("night", "data/NIGHT.edf").replace("onset_s", "Onset (S)"),
    ],
)
def test_every_way_of_saving_a_table_gives_the_same_seizures(tmp_path, text, encoding):
    found = table(tmp_path, text, encoding)
    assert found.seizures_in(night()) == EXPECTED
    assert (found.patient_of("night"), len(found.records)) == ("Zoë", 2)


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n00:14:36.5,0:16:12\n02:03:20,02:04:20",
        "Seizure start time,Seizure end time\n22:14:36.5,22:16:12\n00:03:20,00:04:20",
        "onset,offset\n10:14:36.5 PM,10:16:12 PM\n12:03:20 AM,12:04:20 AM",
        "onset,duration\n2024-02-01T22:14:36.5,95.5\n2024-02-02 00:03:20,0:01:00",
        "onset;offset\n01.02.2024 22:14:36,5;01.02.2024 22:16:12\n2.2.24 00:03:20;2.2.24 00:04:20",
        "onset,duration\n02/01/2024 22:14:36.5,95.5\n02-Feb-2024 00:03:20,60",
        "Date;Start;End\n01.02.2024;22:14:36,5;22:16:12\n02.02.2024;00:03:20;00:04:20",
        "onset_ms,duration (min)\n876500,1.5916666666666666\n7400000,1",
    ],
)
def test_times_may_be_elapsed_or_of_day_or_dates(tmp_path, text):
    recording = night(duration_s=7500)
    if text.startswith("start"):
        recording = night(None)
    if text.startswith("Seizure"):
        text = text.replace("start time", "start (clock)").replace("end time", "end (clock)")
    assert table(tmp_path, text).seizures_in(recording) == EXPECTED


def test_a_time_of_day_needs_no_hint_where_only_that_reading_fits(tmp_path):
    assert table(tmp_path, "onset\n22:10:00").seizures_in(night()) == [MarkedSeizure(600, 600)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("when\n5", "no header row with an `onset` column"),
        ("onset\n00:03:20", "line 2: the onset '00:03:20' could be 200 s or 7400 s"),
        ("onset\n14:36", "could be hh:mm or mm:ss"),
        ("onset;offset\n3.763;3.823", "could be 3823"),
        ("onset\n9000", "outside night, which lasts 8000 s"),
        ("onset,offset\n50,40", "ends before it starts"),
        ("onset,offset\nsoon,40", "line 2: 'soon' is not a number"),
        ("onset,offset\n,40", "an end and no onset"),
        ("onset,offset\n876,5,972", "more values than the header"),
        ("onset\n2024-02-31 22:10:00", "not a real date"),
        ("onset\n2024-02-01T22:10:00Z", "time zone"),
        ("onset,start\n1,2", "could each be the onset"),
        ('onset,note\n10,"cried out\n20,fell\n30,fell', "line 2: a quote is left open"),
        ("date,onset\n2024-02-05,22:10:00", "'2024-02-05 22:10:00' is outside night"),
        ("patient,onset\nA,10\nB,20", "several patients"),
        ("study,onset\nnight,10\nother,20", "'study' seems to name several recordings"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, text).seizures_in(night())


def test_bids_events_are_found_and_only_seizures_count(tmp_path):
    for folder in ("eeg", "ecg"):
        (tmp_path / folder).mkdir()
    events = tmp_path / "eeg" / "sub-07_run-01_events.tsv"
    events.write_text(
        "onset\tduration\teventType\n0\t10\tbckg\n20\t5\timpd\n30.5\t60\tsz_foc_ia\n99\tn/a\tsz\n"
    )
    assert find_seizure_table(tmp_path / "ecg" / "sub-07_run-01_ecg.edf") == events
    assert find_seizure_table(tmp_path / "ecg" / "sub-07_run-02_ecg.edf") is None
    assert SeizureTable(events).seizures_in(night()) == [
        MarkedSeizure(30.5, 90.5),
        MarkedSeizure(99, 99),
    ]
    assert SeizureTable(events).patient_of("sub-07_run-01_ecg") == "sub-07"
