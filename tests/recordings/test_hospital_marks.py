"""Tables as review stations and clinicians write them. Each holds one seizure, at 240 to 336 s."""

from datetime import datetime

import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.beat_list import BeatList
from emuwatch.recordings.seizures import SeizureTable


def read(tmp_path, text):
    recording = BeatList("night", np.arange(1.0, 600.0))
    recording.started_at, recording.clock_s = (
        datetime.fromisoformat("2024-03-14 22:00"),
        22 * 3600.0,
    )
    (path := tmp_path / "export.csv").write_text(text)
    seizures = SeizureTable(path).seizures_in(recording)
    return [(each.onset_s, each.offset_s) for each in seizures], " ".join(recording.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "onset,offset\n240 s,336 s",
        "Time,Duration,Title\n22:04:00,1 min 36 sec,Seizure",
        "onset,dur,label\n240,96,seizure",
        "start,finish,label\n240,336,seizure",
        "From,To,Label\n240,336,seizure",
        "t_start,t_end,label\n240,336,seizure",
        "Beginn;Ende;Ereignis\n240,0;336,0;Anfall",
        "Onset,EEG end,Type\n22:04:00,22:05:36,FIAS",
        "Onset,EEG onset,End\n240,250,336",
        "Seizure #,EEG onset,Clinical onset,EEG end\n1,22:04:00,22:04:10,22:05:36",
        "Start Date,Start Time,End Date,End Time\n2024-03-14,22:04:00,2024-03-14,22:05:36",
        "Clock Time,Elapsed Time,Event\n22:04:00,00:04:00,Sz start\n22:05:36,00:05:36,Sz end",
        "Time,Annotation\n240,szstart\n336,SZEND",
        "Time,Annotation\n240,Anfallsbeginn\n336,Anfallsende",
        "Time,Annotation\n240,Seizure\n336,Seizure activity has ceased",
        "Time,Annotation\n240,Seizure onset\n310,GTC\n336,Seizure end",
        "onset,duration,event,comment\n240,96,Seizure,no ictal tachycardia",
        "onset,duration,event,comment\n240,96,Seizure,no seizure meds given",
        "onset,duration,type,EEG\n240,96,Focal aware seizure,no ictal change",
    ],
)
def test_the_seizure_is_read_whole(tmp_path, text):
    assert read(tmp_path, text) == ([(240, 336)], "")


@pytest.mark.parametrize(
    ("heading", "withdrawn", "kept"),
    [
        ("status", "Rejected", "Confirmed"),
        ("review", "Artifact", "Confirmed"),
        ("Deleted", "True", "False"),
        ("Accepted", "No", "Yes"),
        ("comment", "marked in error", ""),
    ],
)
def test_a_mark_that_was_turned_down_does_not_count(tmp_path, heading, withdrawn, kept):
    text = f"onset,duration,event,{heading}\n100,20,Seizure,{withdrawn}\n240,96,Seizure,{kept}"
    spans, warnings = read(tmp_path, text)
    assert spans == [(240, 336)]
    assert f"'{heading}: {withdrawn}' not counted" in warnings


@pytest.mark.parametrize("mark", ["Seizure (deleted)", "Seizures: 0", "No seizure noted"])
def test_a_mark_that_withdraws_itself_does_not_count(tmp_path, mark):
    spans, warnings = read(tmp_path, f"onset,duration,event\n100,20,{mark}\n240,96,Seizure")
    assert (spans, mark in warnings) == ([(240, 336)], True)


def test_two_onsets_of_one_seizure_are_one_even_with_no_end(tmp_path):
    text = "Time,Annotation\n240,EEG seizure onset\n250,Clinical seizure onset"
    assert read(tmp_path, text) == ([(240, 240)], "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,duration,stage\n0,30,W\n30,30,N1\n60,30,N2", "as sleep stages do"),
        ("onset,offset\n0.919444444,0.920555556", "a spreadsheet's time of day"),
        ("EEG onset,Clinical onset\n22:01:00,22:01:05\n,22:04:00", "line 3 has a time under"),
        ("Time,Annotation\n22:04:00:000,Seizure onset\n22:05:36:000,Sz end", "line 2: '22:04"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
