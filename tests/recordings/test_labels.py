"""The user's own words for a seizure, in any encoding."""

import os
import warnings

import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.evaluation.corpus import Reading, find_cases
from emuwatch.messages.channels import MarkerKind
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.seizures import SeizureLabels, SeizureTable, marks_of
from tests.cli.test_seizure_labels import write_edf
from tests.recordings.test_brainvision import written
from tests.recordings.test_marks import ONE, spans
from tests.recordings.test_seizures import night
from tests.recordings.vendor_files import write_nihon_kohden, write_persyst
from tests.support import trc

WORDS = [
    ("gbk", "发作开始", "发作结束", "GBK"),
    ("shift_jis", "発作開始", "発作終了", "Shift JIS"),
    ("big5", "發作開始", "發作結束", "Big5"),
    ("euc_kr", "발작 시작", "발작 종료", "EUC-KR"),
    ("cp1251", "Приступ", "Конец", "Windows-1251"),
    ("cp1250", "Początek napadu", "Koniec napadu", None),
    ("latin-1", "Ataque epiléptico", "Terminó", None),
    ("utf-8", "発作", "終了", None),
]


def table(tmp_path, text, labels, encoding="utf-8"):
    (tmp_path / "a.csv").write_text(text, encoding)
    return SeizureTable(tmp_path / "a.csv", labels)


@pytest.mark.parametrize("is_table", [False, True])
@pytest.mark.parametrize(("encoding", "onset", "end", "name"), WORDS)
def test_marks_in_any_encoding_are_shown_until_they_are_named(
    tmp_path, is_table, encoding, onset, end, name
):
    def read(labels):
        if is_table:
            text, recording = f"onset,event\n240,{onset}\n336,{end}\n", night()
            return marks_of(recording, table(tmp_path, text, labels, encoding), labels), recording
        write_edf(tmp_path / "a.edf", (240, 0, onset), (336, 0, end), encoding=encoding)
        return marks_of(recording := open_recording(tmp_path / "a.edf"), None, labels), recording

    marked, recording = read(SeizureLabels())
    warnings = " ".join(recording.warnings)
    assert (marked.seizures, marked.doubtful.total()) == ([], 2)
    assert ("Windows-1252" in warnings) == (encoding != "utf-8")
    assert name is None or f"in {name} it has '{onset}', '{end}'" in warnings
    marked, _ = read(SeizureLabels([onset.upper()], [f" {end}"]))
    assert (spans(marked), marked.seizures[0].kind, marked.shown) == (ONE, onset, {})


@pytest.mark.parametrize(("kind", "label"), [("Comment", "発作"), ("Event", "Event: 発作")])
def test_a_brainvision_marker_in_shift_jis_can_be_named(tmp_path, kind, label):
    (tmp_path / "a.vmrk").write_text(f"[Marker Infos]\nMk1={kind},発作,251,125,0\n", "shift_jis")
    marked = marks_of(open_recording(written(tmp_path)), None, SeizureLabels([label]))
    assert spans(marked) == [(1, 1.5)]


@pytest.mark.parametrize("name", ["a.EEG", "a.lay", "a.TRC", "a.csv"])
def test_a_recordings_notes_in_shift_jis_can_be_named(tmp_path, name):
    path, raw, ecg = tmp_path / name, "発作".encode("shift_jis"), {"ECG": np.arange(2000.0)}
    if name == "a.EEG":
        write_nihon_kohden(path, ecg, 200, [(3, raw)])
    elif name == "a.lay":
        write_persyst(path, ecg, 200, "[Comments]\n3,0,0,65543,TEXT\n")
        path.write_bytes(path.read_bytes().replace(b"TEXT", raw))
    elif name == "a.csv":
        rows = (b"%.3f;%d;%b" % (at / 200, at % 2, raw * (at == 600)) for at in range(2000))
        path.write_bytes(b"\n".join([b"time_s;ECG;marker", *rows]))
    else:
        channels = [("ECG", "uV")]
        header = trc.header(channels, 200, notes=[(600, raw.decode("latin-1"))])
        path.write_bytes(header + trc.rows(channels, ecg.values()))
    recording = open_recording(path)
    assert "in Shift JIS it has '発作'" in marks_of(recording, None).other_readings
    assert spans(marks_of(recording, None, SeizureLabels(["発作"]))) == [(3, 3)]


@pytest.mark.parametrize("kind", ["ecg", "rr"])
def test_a_wfdb_records_comments_are_its_marks(tmp_path, kind):
    ecg = np.sin(np.arange(2000))[:, None]
    notes = ["", "(N", "Seizure", "TS", "Конец".encode("cp1251").decode("latin-1"), ""]
    samples = np.array([100, 200, 500, 600, 900, 1900])
    with warnings.catch_warnings(action="ignore"):  # of its own use of pandas
        import wfdb

        wfdb.wrsamp("a", 100, ["mV"], ["ECG"], ecg, fmt=["16"], write_dir=tmp_path)
        wfdb.wrann("a", "atr", samples, list('N+"""N'), aux_note=notes, write_dir=tmp_path)
    recording = open_recording(tmp_path / "a.hea", kind=kind)
    marked = marks_of(recording, None, SeizureLabels(ends=["Конец"]))
    assert (spans(marked), marked.shown) == ([(5, 9)], {})


def test_a_label_rules_out_other_types_in_a_table_that_lacks_it(tmp_path):
    found = table(tmp_path, "seizure onset,seizure type\n240,focal", SeizureLabels(["GTC"]))
    assert list(found.marks_in(night()).shown) == ["focal"]


def test_a_label_may_be_typed_in_the_files_own_encoding(tmp_path):
    labels = SeizureLabels([os.fsdecode("发作".encode("gbk"))])
    found = table(tmp_path, "onset,duration,event\n240,96,发作", labels, "gbk")
    assert spans(found.marks_in(night())) == ONE


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("event\n5,9,Seizure\n40,9,EEG onset 2\n240,96,EEG onset", "eeg  ONSET"),
        ("label,confidence\n5,9,0,1\n240,96,1,0", "1"),
        ("type,Merknad\n5,9,Comment,spiser\n240,96,Comment,rykk", "rykk"),
        ("category,text\n5,9,Seizure,Button\n240,96,Seizure,staring", "Seizure | staring"),
        ("event,status\n5,9,fit,Rejected\n240,96,fit,godkjent", "fit"),
        ("event\n240,96,Patient Event", "Patient Event"),
        ("trial_type\n240,96,Event", "event"),
        ("event\n240,96,NÖBET BAŞLANGICI", "nöbet başlangıcı"),  # noqa: RUF001
        ("event\n240,96,İktal", "iktal"),
        ("event\n240,96,\u200fהתקף", "התקף"),
    ],
)
def test_marks_with_a_label_and_no_others_are_seizures(tmp_path, text, label):
    found = table(tmp_path, f"onset,duration,{text}", SeizureLabels([label]))
    assert spans(found.marks_in(night())) == ONE


def test_an_end_label_replaces_the_known_ends_and_not_the_known_onsets(tmp_path):
    text = "onset,event\n240,Seizure\n250,End\n260,Sz end\n336,slutt"
    assert spans(table(tmp_path, text, SeizureLabels(ends=["slutt"])).marks_in(night())) == ONE


def test_a_plain_list_has_no_text_for_a_label_to_rule_out(tmp_path):
    found = table(tmp_path, "onset,offset\n240,336", SeizureLabels(["fit"]))
    assert spans(found.marks_in(night())) == ONE


@pytest.mark.parametrize(
    ("onsets", "ends", "cause"), [([" "], [], "empty"), (["A"], ["a"], "both")]
)
def test_labels_that_cannot_be_meant_are_refused(onsets, ends, cause):
    with pytest.raises(InputError, match=cause):
        SeizureLabels(onsets, ends)


def test_what_a_wards_detector_writes_is_no_seizure_whatever_it_says(tmp_path):
    write_edf(tmp_path / "a.edf", (240, 96, "Seizure"))
    texts = MarkerTexts({MarkerKind.EEG_SEIZURE: ["Seizure"]})
    marked = marks_of(open_recording(tmp_path / "a.edf"), None, SeizureLabels(markers=texts))
    assert (marked.seizures, list(marked.doubtful)) == ([], ["Seizure"])


@pytest.mark.parametrize(("event", "doubtful"), [("n/a", ["fit"]), ("bckg", [])])
def test_a_table_of_triggers_does_not_settle_the_annotations(tmp_path, event, doubtful):
    write_edf(tmp_path / "a.edf", (240, 96, "fit"))
    recording, text = open_recording(tmp_path / "a.edf"), f"onset,trial_type\n0,{event}"
    assert list(marks_of(recording, table(tmp_path, text, SeizureLabels())).doubtful) == doubtful
    labels = SeizureLabels(["fit"])
    assert spans(marks_of(recording, table(tmp_path, text, labels), labels)) == ONE * len(doubtful)


@pytest.mark.parametrize("rows", ["", "0\tn/a"])
def test_annotations_are_shown_beside_events_that_say_nothing(tmp_path, rows):
    write_edf(tmp_path / "a.edf", (240, 96, "fit"))
    (tmp_path / "a_events.tsv").write_text(f"onset\ttrial_type\n{rows}")
    recording = open_recording(tmp_path / "a.edf")
    marked = marks_of(recording, SeizureTable(tmp_path / "a_events.tsv"))
    assert (list(marked.doubtful), marked.is_complete) == (["fit"], False)
    assert "'fit' not counted" in " ".join(recording.warnings)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("trial_type\nn/a,seizure", "seizure, with no onset"),
        ("seizure type\n,focal", "focal, with no onset"),
        ("event\n,EEG onset", "EEG onset, with no onset"),
        ("trial_type\n240,Event", "Event"),
        ("trial_type,notes\n240,n/a,fit", "fit"),
        ("eventType,note\n0,bckg,possible seizure at 240", "possible seizure at 240"),
    ],
)
def test_a_row_that_may_be_a_seizure_is_never_dropped_unseen(tmp_path, text, shown):
    marked = table(tmp_path, f"onset,{text}", SeizureLabels()).marks_in(night())
    assert (marked.seizures, list(marked.doubtful)) == ([], [shown])


def test_a_mistyped_label_does_not_show_that_there_was_no_seizure(tmp_path):
    found = table(tmp_path, "onset,event\n240,fit", SeizureLabels(["fti"]))
    assert not found.marks_in(night()).is_complete


@pytest.mark.parametrize(
    ("at_s", "text"), [(240, "Seizure"), (240, "onset"), (240, "fit over"), (500, "fit")]
)
def test_a_label_does_not_make_a_clear_mark_seizure_free(tmp_path, at_s, text):
    write_edf(tmp_path / "a.edf", (240, 96, "fit"))
    write_edf(tmp_path / "b.edf", (at_s, 0, text))
    write_edf(tmp_path / "c.edf", (240, 0, "Nurse in room"))
    labels = SeizureLabels(["fit"], ["fit over"])
    with pytest.raises(InputError, match=f"b.edf would count as seizure-free.* '{text}") as refusal:
        find_cases([tmp_path], Reading(), labels)
    assert "c.edf" not in str(refusal.value)
    cases = find_cases([tmp_path], Reading(), labels, ignore_unknown_marks=True).cases
    assert [len(each.seizures) for each in cases] == [1, 0, 0]


def test_only_a_type_is_a_type():
    types = ["GTCS", "sz_gen_nm", "Absence seizure", "absence", "fnsz", "3b"]
    texts = ["fit", "Sz 2 onset", "Anfall", "Left temporal seizure", "sz", *types]
    assert list(filter(SeizureLabels(["fit", "absence"]).type_in, texts)) == types


def test_a_labelled_row_keeps_its_type(tmp_path):
    found = table(tmp_path, "onset,event,seizure type\n240,fit,sz_foc_ia", SeizureLabels(["fit"]))
    marked = found.marks_in(night())
    assert (marked.seizures[0].kind, list(marked.used)) == ("sz_foc_ia", ["fit"])


def test_a_table_with_a_nul_byte_is_called_damaged(tmp_path):
    with pytest.raises(InputError, match="NUL bytes, so it is damaged"):
        table(tmp_path, "onset,offset\n240,336\n\0", SeizureLabels())
