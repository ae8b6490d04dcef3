"""Tables as review stations and clinicians write them. Each holds one seizure, at 240 to 336 s."""

from datetime import datetime

import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.beat_list import BeatList
from emuwatch.recordings.seizures import SeizureTable


def read(tmp_path, text, name="export.csv"):
    recording = BeatList("night", np.arange(1.0, 600.0))
    recording.started_at, recording.clock_s = (
        datetime.fromisoformat("2024-03-14 22:00"),
        22 * 3600.0,
    )
    (path := tmp_path / name).write_text(text)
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
        "onset,duration,type,EEG\n240,96,Focal aware seizure,no ictal change",
        "onset,category,text\n240,Seizure,EEG onset\n336,Seizure,Seizure end",
        "seizure onset,duration,channel\n240,96,T3",
        "record,onset,duration,channel\nnight,240,96,T3",
        "onset,duration,channel,type\n240,96,T3,focal",
        "onset,duration,type\n240,96,electrographic",
        "onset,duration,seizure type,trigger\n240,96,absence,hyperventilation",
        "onset,duration,eventType,side\n240,96,sz,unclear",
        "onset,duration,event,review\n240,96,Seizure,done",
        "onset,duration,event,status\n240,0,Seizure,active\n336,0,Seizure,ended",
        "onset,duration,event,edge\n240,0,Seizure,start\n336,96,Seizure,end",
        "onset,duration,event,type\n5,0,Eyes closed,focal\n240,96,Seizure,focal",
        "onset,duration,event,seizure type\n5,0,Eyes closed,\n240,96,Seizure,focal",
    ],
)
def test_the_seizure_is_read_whole(tmp_path, text):
    assert read(tmp_path, text) == ([(240, 336)], "")


@pytest.mark.parametrize(
    "text",
    [
        "seizure onset,duration,description\n240,96,eyes open and staring",
        "onset,duration,event,comment\n240,96,Seizure,no ictal tachycardia",
        "onset,duration,event,comment\n240,96,Seizure,patient pressed button",
        "onset,duration,seizure type\n240,96,aura",
        "onset,duration,semiology\n240,96,eyes open and staring",
    ],
)
def test_a_note_beside_a_seizure_is_shown_and_not_read(tmp_path, text):
    spans, warnings = read(tmp_path, text)
    assert (spans, "not read" in warnings) == ([(240, 336)], True)


@pytest.mark.parametrize(
    "text",
    [
        "description\n5,focal,Spike and wave",
        "description\n5,focal,Patient button",
        "description\n5,Clinical,Nurse in room",
        "event\n5,generalized,Attenuation",
    ],
)
def test_a_type_does_not_make_another_event_a_seizure(tmp_path, text):
    spans, warnings = read(tmp_path, f"onset,type,{text}")
    assert (spans, "not counted" in warnings) == ([], True)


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


@pytest.mark.parametrize(
    "mark",
    [
        *("Patient button", "Event button pressed", "Patient Event", "Seizure button", "Artifact"),
        *("Persyst detection", "Seizure?", "possible seizure", "Post-ictal"),
    ],
)
@pytest.mark.parametrize("row", ["Seizure,{}", "{},Seizure"])
def test_the_category_seizure_does_not_make_a_mark_one(tmp_path, row, mark):
    text = f"onset,duration,category,text\n100,0,{row.format(mark)}\n240,96,Seizure,"
    spans, warnings = read(tmp_path, text)
    assert (spans, mark in warnings) == ([(240, 336)], True)


def test_two_onsets_of_one_seizure_are_one_even_with_no_end(tmp_path):
    text = "Time,Annotation\n240,EEG seizure onset\n250,Clinical seizure onset"
    assert read(tmp_path, text) == ([(240, 240)], "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,duration\n0,30\n30,30\n60,30", "as sleep stages do"),
        ("onset,offset\n0.919444444,0.920555556", "a spreadsheet's time of day"),
        ("EEG onset,Clinical onset\n22:01:00,22:01:05\n,22:04:00", "line 3 has a time under"),
        ("Time,Annotation\n22:04:00:000,Seizure onset\n22:05:36:000,Sz end", "line 2: '22:04"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def two_rows(headings, first, second):
    return f"onset,offset,{headings}\n40,70,{first}\n240,336,{second}"


@pytest.mark.parametrize(
    ("name", "cells", "warning"),
    [
        ("a.csv", ("eventType,detected by", "sz,auto", "sz,nurse"), "not read"),
        ("a.csv", ("eventType,description", "sz,postictal", "sz,"), "not read"),
        ("a.csv", ("eventType,video", "sz,on", "sz,off"), ""),
        ("a.csv", ("eventType,trigger", "sz,photic", "sz,button"), ""),
        ("a.csv", ("type", "FIAS", "unknown onset"), ""),
        ("a.csv", ("type", "focal", "unknown"), ""),
        ("seizures.csv", ("record,description", "night,staring", "night,jerking"), "not read"),
        ("a.csv", ("focus", "LT", "RT"), ""),
        ("a.csv", ("Sz #,medication", "1,none", "2,midazolam"), "not read"),
    ],
)
def test_what_only_describes_a_seizure_does_not_lose_it(tmp_path, name, cells, warning):
    spans, warnings = read(tmp_path, two_rows(*cells), name)
    assert spans == [(40, 70), (240, 336)]
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    "text",
    [
        two_rows("eventType,description", "sz,artefact", "sz,"),
        two_rows("eventType,notes", "sz,possible", "sz,"),
        two_rows("type", "unknown", "Seizure"),
        two_rows("Classification", "PNES", "focal"),
        two_rows("eeg", "interictal", "ictal"),
        "onset,duration,Event Type,text\n40,0,Seizure,Patient button\n240,96,Seizure,",
    ],
)
def test_a_row_that_is_no_clear_seizure_is_still_passed_over(tmp_path, text):
    assert read(tmp_path, text)[0] == [(240, 336)]


@pytest.mark.parametrize(
    "cells",
    [
        ("description", "staring", "left arm jerking"),
        ("description", "eyes open and staring", "chewing"),
        ("trigger", "photic", "none"),
        ("type", "1", "2"),
        ("activity", "walking", "eating"),
    ],
)
def test_an_ambiguous_list_is_not_counted_and_the_way_out_works(tmp_path, cells):
    spans, warnings = read(tmp_path, two_rows(*cells))
    assert (spans, "head the onsets `seizure onset`" in warnings) == ([], True)
    assert read(tmp_path, f"seizure {two_rows(*cells)}")[0] == [(40, 70), (240, 336)]


def test_a_normal_eeg_on_each_side_of_a_seizure_is_not_more_of_it(tmp_path):
    text = "onset,offset,eeg\n0,240,normal\n240,336,ictal\n336,420,normal"
    assert read(tmp_path, text)[0] == [(240, 336)]


@pytest.mark.parametrize(
    "mark",
    [
        *("Seizures: none overnight", "Seizure: nil", "Seizure activity absent", "Seizure (FP)"),
        *("Seizure activity not noted", "Seizure - chewing artefact", "Seizure (functional)"),
        *("Seizure (syncope)", "Seizure to be confirmed", "Seizure (TBC)", "V.a. Anfall"),
        *("Anfall (psychogen)", "Seizure at home", "Seizure recorded in error", "Not seizing"),
        *("Seizure - not a seizure", "Seizure - accidental press", "Seizure (ignore)"),
        *("Seizure: no evidence", "Seizure activity denied", "Seizure (candidate)"),
    ],
)
def test_a_mark_that_qualifies_its_seizure_away_is_named_in_a_warning(tmp_path, mark):
    spans, warnings = read(tmp_path, f"onset,duration,event\n100,20,{mark}\n240,96,Seizure")
    assert (spans, mark in warnings) == ([(240, 336)], True)


@pytest.mark.parametrize(
    "rows",
    [
        "240,Seizure noted\n336,Seizure self-terminated",
        "240,Pt seizing\n336,Stopped seizing",
        "240,Hypomotor seizure\n336,Seizure left temporal end",
        "240,Sz onset FP1\n290,Clinical end\n336,EEG end",
    ],
)
def test_a_technologists_words_give_both_edges(tmp_path, rows):
    assert read(tmp_path, f"Time,Title\n{rows}") == ([(240, 336)], "")


@pytest.mark.parametrize("name", ["a.csv", "seizures.csv"])
@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (("Event,Notes", "Seizure,auto", "Seizure,"), "'Notes: auto' not read"),
        (("Event,ictal eeg", "Seizure,non-ictal", "Seizure,theta"), ""),
        (("Seizure type,EEG", "FAS,no seizure pattern", "FIAS,theta"), "not read"),
        (("Event,Name", "Seizure,Doe", "Seizure,Doe"), "'Name: Doe' (2) not read"),
        (("Event,confidence", "Seizure,0.9", "Seizure,1"), ""),
        (("Event,Aura", "Seizure,possible", "Seizure,no"), ""),
        (("Event,Notes", "Seizure,muscle artifact", "Seizure,"), "not read"),
        (("Seizure type", "none", "FIAS"), "'Seizure type: none' not read"),
        (("Event,EEG,Vigilance", "Seizure,unclear,unclear", "Seizure,theta,awake"), ""),
        (("Description,Event", "eyes open and staring,Seizure", "fell,Seizure"), "not read"),
        (("Seizure type,Description", "FIAS,eyes open", "FBTCS,seizure from sleep"), "not read"),
        (("Type,Notes", "focal,eyes open", "focal,fell"), "not read"),
        (("Type", "Myoclonic jerk", "hypomotor"), ""),
    ],
)
def test_a_finding_does_not_overrule_its_seizure(tmp_path, name, cells, warning):
    spans, warnings = read(tmp_path, two_rows(*cells), name)
    assert spans == [(40, 70), (240, 336)]
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize("name", ["a.csv", "seizures.csv"])
@pytest.mark.parametrize(
    "cells",
    [
        ("Seizure type", "Syncope", "FIAS"),
        ("Event,Classification", "Seizure,functional", "Seizure,epileptic"),
        ("Event,Confirmed by EEG", "Seizure,no", "Seizure,yes"),
        ("Event,Status", "Seizure,Not confirmed", "Seizure,Confirmed"),
        ("Event,Status", "Seizure,Pending review", "Seizure,Confirmed"),
        ("Event,True/False", "Seizure,FP", "Seizure,TP"),
        ("Event,Confidence", "Seizure,possible", "Seizure,definite"),
        ("Event,Diagnosis", "Seizure,syncope", "Seizure,focal seizures"),
        ("Event,Name", "Seizure,Anfall: nein", "Seizure,"),
        ("Event,PNES", "Seizure,yes", "Seizure,no"),
        ("Event,EEG", "Seizure,non-epileptic", "Seizure,theta"),
        ("Event,Origin", "Seizure,Persyst", "Seizure,User"),
        ("Event,Comment", "Seizure,rejected by Dr Lee", "Seizure,"),
        ("Seizure", "unsure", "yes"),
        ("Exclude", "x", ""),
        ("Include", "no", "yes"),
        ("eeg", "non-ictal", "ictal"),
        ("description", "Artifact", "Seizure"),
    ],
)
def test_a_verdict_overrules_its_seizure_and_says_so(tmp_path, name, cells):
    spans, warnings = read(tmp_path, two_rows(*cells), name)
    assert (spans, "not counted" in warnings) == ([(240, 336)], True)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("Seizure (Y/N)", "N", "Y"), [(240, 336)]),
        (("state", "interictal", "interictal"), []),
        (("record,ecg", "night,normal", "night,tachycardia"), [(40, 70), (240, 336)]),
    ],
)
def test_a_file_named_for_seizures_is_read_by_its_columns(tmp_path, cells, expected):
    assert read(tmp_path, two_rows(*cells), "seizures.csv")[0] == expected


def test_a_list_of_onsets_keeps_a_row_with_no_note(tmp_path):
    text = "record,onset_s,notes\nnight,40,GTC\nnight,240,"
    assert read(tmp_path, text, "seizures.csv")[0] == [(40, 40), (240, 240)]


def test_a_row_may_be_timed_by_study_day(tmp_path):
    assert read(tmp_path, "onset,end\nd1 22:04:00,d1 22:05:36")[0] == [(240, 336)]
