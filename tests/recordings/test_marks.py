import edfio
import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.marks.forms import Meaning, meaning_of
from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.seizures import SeizureTable, marks_of
from emuwatch.store.seizures.types import TYPES
from tests.recordings.edf_files import signal, write_edf
from tests.recordings.test_seizures import night

TUH = "# version = csv_v1.0.0\n# bname = night\n#\nchannel,start_time,stop_time,label,confidence\n"
ONE = [(240, 336)]


def spans(marked):
    return [(each.onset_s, each.offset_s) for each in marked.seizures]


def read(tmp_path, text, name="marks.csv", recording=None):
    (tmp_path / name).write_text(text)
    recording = recording or night()
    return SeizureTable(tmp_path / name).marks_in(recording), " ".join(recording.warnings)


def test_what_clearly_names_a_seizure():
    texts = (
        "Seizure|SZ|sz #2|Sz3|SeizureOnset|seizure_start|sz_foc_a_nm|seiz|fnsz|GTCS|2nd seizure"
        "|Seizure no. 2|Focal impaired awareness seizure|non-motor seizure|Ictal onset|Anfall"
        "|Non-convulsive seizure|Seizure (confirmed)|*SZ*|EEG sz onset"
        "|Seizure onset over left temporal|Pt having a seizure|Crise"
        "|Seizure from sleep|Event: seizure|Tonic-clonic seizure|Subclinical seizure"
        "|Seizure over left hemisphere|Sz T3|Seizure (confirmed, cut short)|Crisi|Aanval|Anfald"
        "|Epileptischer Anfall|Krampfanfall|Début de crise|Status epilepticus|sz_foc_ua_um"
        "|Seizure starting|Pt seizure|Seizure observed|Seizure type 1|Sz 001|Seizure 1a|<Seizure>"
        "|Seizure onset T3/T5|Seizure while asleep|Seizure during HV|Seizure (45s)|Comment/Seizure"
        "|Seizure with secondary generalization|Seizure (EEG only)|Convulsions"
        "|Seizure@@EEG Fp1|@Seizure|New seizure|Seizure starts here|Seizure start time|Crise n°2"
        "|Seizure\u200b|Seizure A|Seizure 1 of 3|Seizure type: focal|Note: seizure|Anfall: ja"
        "|Seizure with aura|Seizure occurred"
    )
    assert [text for text in texts.split("|") if meaning_of(text) is not Meaning.SEIZURE] == []


def test_every_type_that_emuwatch_exports_is_a_seizure():
    assert {meaning_of(code) for code in TYPES} == {Meaning.SEIZURE}


def test_what_clearly_names_its_end():
    texts = (
        "End of seizure|sz end|seizure_offset|SzEnd|Seizure 2 stops|Seizure: end|Ictal offset"
        "|Seizure with clonic jerks ends|Anfallsende|Fin de crise|Seizure is over"
        "|Seizure end (EEG)|Seizure offset clinical|Seizure ending|Termination of seizure"
        "|Crise (terminée)|Crise finie|Crisi (terminata)|Anfall (beendet)|Anfall, vorbei"
        "|Seizure ends here|The seizure ends|Seizure end time"
    )
    assert [text for text in texts.split("|") if meaning_of(text) is not Meaning.END] == []


def test_what_mentions_a_seizure_and_is_not_one():
    texts = (
        "No seizure|not a seizure|non-seizure|no_sz|non-epileptic seizure|Nonepileptic seizure|PNES"
        "|psychogenic seizure|pseudoseizure|nesz|Seizure?|possible seizure|r/o seizure|seizure-like"
        "|seizure free|sz_free|sz_risk"
        "|Seizure (artefact)|Seizure: no|seizure ruled out|post-seizure|pre seizure|post-ictal"
        "|Seizure button|seizure precautions|Anti-seizure medication|Alarm: seizure (true)"
        "|Alarm: seizure_risk|Persyst SeizureDetection|Seizure (false alarm)|after the seizure"
        "|Mother describes seizure|EEG onset|kein Anfall|Seizure (not confirmed)|No clinical sz"
        "|Seizure (roommate)|Seizure - other patient|Seizure in the morning per mom"
        "|Typical seizures: staring|Seizure (prior admission)|Seizure, earlier today"
        "|Crise (non épileptique)|Crisi (non epilettica)|Anfall (nicht epileptisch)"
        "|Anfall: nein|Pt had a seizure in 2019|Seizure 2019|onset|Crise : non|Absence de crise"
        "|Seizure: -|Seizure 80%|Seizure 0|¿Seizure|Seizure 否|2 seizures|New onset seizure"
        "|Seizure onset zone|Seizure start/end|sz_foc_possible|Last seizure|Seizure, not hers"
        "|Patient Event|SZ EVENT 1 (PB SZ)|@SeizureDetected(P=0.9)|XLEvent|Seizure 14:30"
        "|-sz|Seizure Y/N|Seizure: n/a|Seizure: yes/no|TS|PSE"
    )
    doubtful = (Meaning.DENIED, Meaning.UNKNOWN, Meaning.BARE_ONSET)
    assert [text for text in texts.split("|") if meaning_of(text) not in doubtful] == []


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,description\n5,0,Eyes closed\n150,0,Nurse in room\n240,96,Seizure",
        "# MNE-Annotations\n# onset, duration, description\n5,0,Lunch\n240,96,sz",
        "onset,duration,description\n1970-01-01 00:00:05,0,BAD\n1970-01-01 00:04:00,96,Seizure",
        "onset,duration,Ereignis\n5,0,Augen zu\n240,96,Anfall",
        "onset,duration,comment\n5,0,Lunch\n240,96,Seizure",
        "onset,duration,type,text\n5,0,Comment,Lunch\n240,96,Comment,Seizure",
        "onset,duration,event,diagnosis\n5,0,Walk,focal seizures\n240,96,Sz,focal seizures",
        "onset\tduration\ttrial_type\tvalue\n10\t0\tn/a\t255\n240\t96\tseizure\t1",
        "onset,duration,trial_type\n20,10,non-epileptic seizure\n240,0,Seizure onset\n336,0,Sz end",
        "onset,event\n336,End\n240,Seizure\n900,Photic end\n5000,End",
        "onset,duration,event\n240,1,EEG sz onset\n250,1,Clinical sz\n330,1,Sz end\n336,1,Sz end",
        "onset,event,edge\n240,Seizure,start\n336,Seizure,end",
        "Time\tTitle\n22:01:00\tEyes open\n22:04:00\tSz onset\n22:05:36\tSz offset",
        "Time\tTitle\nd1 22:04:00\tSeizure\nd1 22:05:36\tSeizure over",
        "onset,offset,type,notes\n240,336,Seizure,eyes open and staring\n400,410,Seizure,possible",
        "onset,offset,confirmed\n240,336,yes\n400,410,no",
        "onset,offset,seizure\n0,240,0\n240,336,1",
        "record,onset,offset,Anfall\nnight,10,20,nein\nnight,240,336,ja",
        "onset,offset,seizure type\n10,20,not epileptic\n30,40,likely PNES\n240,336,focal",
        "onset,event\n240,EEG sz onset\n245,Clinical sz onset\n260,Clinical sz end\n336,EEG sz end",
        "onset,offset,seizure type\n10,20,PNES\n240,336,3b\n400,410,unclear seizure",
        "onset,offset,event,note\n10,20,Seizure,non-epileptic\n240,336,Seizure,post-ictal sleep",
        "onset,offset,event\n-5,,Recording start\n240,336,Seizure\n99999,,Lights on",
        TUH + "A,0,240,bckg,1\nA,240,336,fnsz,1\nB,241,300,fnsz,1\nB,300,336,gnsz,1",
        "version = tse_v1.0.0\n\n0.0000 240.0000 bckg 1.0000\n240.0000 336.0000 cpsz 1.0000\n",
    ],
)
def test_a_log_of_events_gives_its_one_seizure(tmp_path, text):
    assert spans(read(tmp_path, text)[0]) == ONE


@pytest.mark.parametrize("name", ["marks.csv", "seizures.csv"])
@pytest.mark.parametrize(
    "text",
    [
        "Onset,Duration,Annotation\n+5.0,,Eyes closed\n+150.0,,Lights off",
        "onset,duration,description\n5,0,Lunch\n9,0,No seizure",
        "onset,duration,what\n5,0,Eyes closed",
        "onset\tduration\ttrial_type\tvalue\n10\t0\tn/a\t255",
        TUH + "TERM,0.0000,420.0000,bckg,1.0000",
    ],
)
def test_a_log_with_no_seizure_gives_none(tmp_path, text, name):
    marked, _ = read(tmp_path, text, name)
    assert (marked.seizures, bool(marked.passed_over)) == ([], True)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "onset,type\n1,focal\n2,GTCS"),
        ("a.csv", "onset,vigilance\n1,awake\n2,asleep"),
        ("a.csv", "seizure onset,description\n1,cried out\n2,second seizure"),
        ("seizures.csv", "onset,note\n1,eyes deviated\n2,"),
        ("seizures.csv", "onset,note\n1,fell\n2,GTC"),
        ("seizures.csv", "onset,state\n1,awake\n2,asleep"),
    ],
)
def test_a_list_of_seizures_loses_no_row(tmp_path, name, text):
    marked, warnings = read(tmp_path, text, name)
    assert (spans(marked), "not counted" in warnings) == ([(1, 1), (2, 2)], False)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "File Name: a\nNumber of Seizures in File: 1", "counts 1 seizures in a"),
        ("a.txt", "File Name: a\nSeizure End Time: 5 seconds", "line 2 has an end and no onset"),
        ("a.txt", "File name: a\nSeizure start time: 1 6.49.25", "neither seconds nor a time"),
    ],
)
def test_a_broken_published_list_is_refused(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, name)


@pytest.mark.parametrize(
    ("name", "text", "shown"),
    [
        ("a.csv", "onset,label\n1,0\n2,1", "'0', '1'"),
        ("a.csv", "onset,description\n1,\n2,", "rows with no type (2)"),
        ("a.csv", "onset,sample\n1,256", "'256'"),
        ("a.csv", "onset,type\n1,A\n2,B", "'A', 'B'"),
        ("a.csv", "onset,Ereignis\n1,Augen zu", "'Augen zu'"),
        ("a.csv", "onset,trial_type\n1,motor", "'motor'"),
        ("a.csv", "Time,Comment\n22:04:00,Nurse in room", "'Nurse in room'"),
        ("a.csv", "onset,duration,channel\n5,0.07,F7\n240,96,T3", "'F7', 'T3'"),
        ("a.csv", "onset,duration,stage\n0,30,W\n30,30,N1", "'N1', 'W'"),
        ("a.csv", "onset,duration,artifact\n10,30,1", "'1'"),
        ("seizures.csv", "onset,duration,description\n240,96,staring", "'staring'"),
        ("seizures.csv", "onset,duration,trigger\n240,96,photic", "'photic'"),
        ("seizures.csv", "onset,ECG event\n40,Bradycardia", "'Bradycardia'"),
        ("seizures.csv", "onset,Bemerkung\n40,Anfall: nein", "'Anfall: nein'"),
        ("seizures.csv", "record,onset,comment\nnight,40,EEG onset", "'EEG onset'"),
    ],
)
def test_a_row_of_no_known_form_is_shown_and_leaves_the_recording_in_doubt(
    tmp_path, name, text, shown
):
    marked, warnings = read(tmp_path, text, name)
    assert (marked.seizures, marked.is_complete) == ([], False)
    assert f"{shown} not counted" in warnings


def test_among_many_marks_those_that_speak_of_a_seizure_are_shown(tmp_path):
    rows = "".join(f"{at},A note {at}\n" for at in range(50))
    assert "'poss sz' and 31 more" in read(tmp_path, f"onset,event\n{rows}60,poss sz")[1]


def test_an_end_closes_only_the_last_onset_and_all_marks_are_accounted_for(tmp_path):
    rows = "1,bckg\n2,sz end\n3,Seizure?\n4,Lunch\n100,Seizure\n4000,Seizure\n4090,Seizure end"
    marked, warnings = read(tmp_path, f"onset,trial_type\n{rows}")
    assert spans(marked) == [(100, 100), (4000, 4090)]
    assert marked.account() == (
        "Seizures marked in marks.csv: 2. Used 'Seizure' (2), 'Seizure end'. "
        "Passed over 'Lunch', 'Seizure?', 'bckg', 'sz end'"
    )
    assert "'Lunch', 'Seizure?', 'sz end' not counted" in warnings


def test_a_chb_mit_summary_is_read_in_order_whatever_its_numbering(tmp_path):
    text = """Data Sampling Rate: 256 Hz
        File Name: other.edf
        Number of Seizures in File: 0

        File Name: night.edf
        File Start Time: 25:00:00
        File End Time: 26:00:00
        Number of Seizures in File: 2
        Seizure 1 Start Time: 240 seconds
        Seizure 1 End Time:  336 seconds
        Seizure 2 Start Time: 900 seconds
        Seizure 1 End Time: 950 seconds"""
    assert spans(read(tmp_path, text)[0]) == [*ONE, (900, 950)]


@pytest.mark.parametrize("start", ["2016-01-01 23:00:00", None, "2016-01-01 08:00:00"])
def test_a_siena_list_gives_times_of_day_across_midnight(tmp_path, start):
    text = """File name: night.edf
        Registration start time: 23.00.00
        Registration end time: 01.13.20
        Seizure n 1
        Start time: 23.04.00 (CLINICAL ONSET); 23.04.06 (ELECTRIC ONSET)
        End time: 23:05.36
        Seizure n 2
        Seizure start time: 00.10.00
        Seizure end time: 00.11.00"""
    marked, warnings = read(tmp_path, text, recording=night(start))
    assert spans(marked) == [*ONE, (4200, 4260)]
    assert "line 5 gives 2 times" in warnings
    assert ("does not start at 23:00:00" in warnings) == ("08:00" in str(start))


def annotated(path, *marks):
    ecg = edfio.EdfSignal(np.zeros(42_000), 100, label="ECG", physical_dimension="mV")
    edfio.Edf([ecg], annotations=[edfio.EdfAnnotation(*mark) for mark in marks]).write(path)
    return open_recording(path)


def test_edf_annotations_are_paired_and_all_but_routine_ones_are_shown(tmp_path):
    marks = [
        (5, None, "Eyes closed"),
        (20, 5, "Seizure?"),
        (240, None, "Sz"),
        (336, None, "Sz end"),
    ]
    recording = annotated(tmp_path / "a.edf", *marks, (900, 5, "Seizure"))
    assert spans(marks_of(recording, None)) == ONE
    (warning,) = recording.warnings
    assert "annotations: 'Seizure, outside the signal', 'Seizure?' not counted" in warning


def test_annotations_with_no_seizure_do_not_say_that_there_was_none(tmp_path):
    assert not marks_of(annotated(tmp_path / "a.edf", (5, None, "Eyes open")), None).is_complete


def test_a_table_overrules_annotations_and_the_difference_is_pointed_out(tmp_path):
    recording = annotated(tmp_path / "a.edf", (10, 5, "Seizure"), (241, 90, "Seizure"))
    (tmp_path / "t.csv").write_text("onset,offset\n240,336")
    assert spans(marks_of(recording, SeizureTable(tmp_path / "t.csv"))) == ONE
    assert "t.csv lacks (1, the first at 10 s)" in recording.warnings[0]


def test_annotations_count_from_the_first_record_even_without_a_separator(tmp_path):
    onsets = ["100\x14\x14+101.5\x152\x14Sz", 101, 102, 103]
    path = write_edf(tmp_path / "a.edf", [signal("ECG", np.zeros(400), 100)], onsets=onsets)
    assert spans(marks_of(open_recording(path), None)) == [(1.5, 3.5)]
