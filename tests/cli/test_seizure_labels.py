"""Seizure marks through the commands. Each night's one seizure is from 240 s to 336 s."""

import json

import edfio
import numpy as np
import pytest

from emuwatch.cli.main import main
from tests.support.heartbeats import rise, sinus_times

FOUND = "0:04:00 to 0:05:36"
TUH = "# version = csv_v1.0.0\n#\nchannel,start_time,stop_time,label,confidence\n"
BIDS = "onset\tduration\ttrial_type\tvalue\n"
BARE = BIDS + "240\t0\tonset\t1\n336\t0\toffset\t2\n"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("night.txt", np.diff(sinus_times(420, rise(240))), fmt="%.3f")

    def run(command, *arguments, code=0):
        out = [] if command == "evaluate" else ["--out", "out"]
        detector = "mspc" if command == "train" else "ictal"
        with pytest.raises(SystemExit) as stopped:
            main([command, *arguments, *out, "--detectors", detector])
        said = capsys.readouterr()
        assert stopped.value.code == code, said.err
        return said

    return run


def write_edf(path, *marks, encoding="utf-8"):
    """edfio writes only UTF-8, so each text takes the place of a filler of its length."""
    texts = {chr(65 + at) * 60: text.encode(encoding) for at, (*_, text) in enumerate(marks)}
    notes = [
        edfio.EdfAnnotation(at, length, f) for (at, length, _), f in zip(marks, texts, strict=True)
    ]
    ecg = edfio.EdfSignal(np.zeros(42_000), 100, label="ECG", physical_dimension="mV")
    raw = edfio.Edf([ecg], annotations=notes).to_bytes()
    for filler, text in texts.items():
        raw = raw.replace(filler.encode(), text.ljust(60))
    path.write_bytes(raw)


@pytest.mark.parametrize(
    ("table", "count", "shown"),
    [
        ("onset,duration,description\n5,0,Eyes closed\n60,30,Photic 10 Hz\n240,96,Seizure", 1, ""),
        (
            "onset,duration,trial_type\n20,10,non-epileptic seizure\n240,0,Seizure onset\n"
            "336,0,End of seizure",
            1,
            "'non-epileptic seizure'",
        ),
        (TUH + "A,0,240,bckg,1\nA,240,336,fnsz,1\nB,241,336,fnsz,1", 1, ""),
        ("Onset,Duration,Annotation\n+5.0,,Eyes closed\n+150.0,,Lights off", 0, ""),
        (TUH + "TERM,0.0000,420.0000,bckg,1.0000", 0, ""),
        (BARE, 0, "'offset', 'onset'"),
        (
            "onset,event\n10,Anfall: nein\n99,Pt had a seizure in 2019\n240,EEG onset",
            0,
            "'Anfall: nein', 'EEG onset', 'Pt had a seizure in 2019'",
        ),
    ],
)
def test_analyze_counts_the_known_forms_and_shows_the_rest(run, tmp_path, table, count, shown):
    (tmp_path / "marks.csv").write_text(table)
    said = run("analyze", "night.txt", "--input", "rr", "--seizures", "marks.csv")
    assert (f"marks.csv: {count}." in said.out, said.out.count(FOUND)) == (True, count)
    assert f"{shown} not counted" in said.err if shown else not said.err


def test_french_annotations_in_latin_1_give_their_one_seizure(run, tmp_path):
    marks = (100, 0, "Crise (non épileptique)"), (240, 0, "Crise"), (336, 0, "Crise (terminée)")
    write_edf(tmp_path / "a.edf", *marks, encoding="latin-1")
    said = run("analyze", "a.edf")
    assert ("annotations: 1." in said.out, FOUND in said.out) == (True, True)
    assert "'Crise (non épileptique)' not counted" in said.err


def test_annotations_in_gbk_are_shown_legibly_and_can_be_named(run, tmp_path):
    write_edf(tmp_path / "a.edf", (240, 0, "癫痫发作开始"), (336, 0, "发作结束"), encoding="gbk")
    assert "in GBK it has '癫痫发作开始', '发作结束'" in run("evaluate", "a.edf", code=2).err
    labels = "--seizure-label", "癫痫发作开始", "--seizure-end-label", "发作结束"
    assert f"{FOUND}  癫痫发作开始" in run("analyze", "a.edf", *labels).out


def seizures_scored(run, tmp_path, *arguments):
    said = run("evaluate", *arguments, "--json", "card.json")
    (recording,) = json.loads((tmp_path / "card.json").read_text())["recordings"]
    return recording["seizures_s"], said.err


def test_evaluate_takes_an_annotation_and_no_marker(run, tmp_path):
    write_edf(
        tmp_path / "a.edf", (240, 96, "Seizure"), (20, 0, "Patient Event"), (245, 0, "XLEvent")
    )
    assert seizures_scored(run, tmp_path, "a.edf")[0] == [[240, 336]]


@pytest.mark.parametrize(("row", "expected"), [("240\t96\tseizure\t1", [[240, 336]]), ("", [])])
def test_bids_rows_with_no_type_are_triggers(run, tmp_path, row, expected):
    (tmp_path / "night_events.tsv").write_text(f"{BIDS}10\t0\tn/a\t255\n{row}")
    assert seizures_scored(run, tmp_path, "night.txt", "--input", "rr")[0] == expected


@pytest.mark.parametrize("command", ["evaluate", "train"])
def test_marks_that_may_be_seizures_are_refused(run, tmp_path, command):
    (tmp_path / "night_events.tsv").write_text(BARE)
    refusal = run(command, "night.txt", "--input", "rr", code=2).err
    for part in ("night.txt", "'offset', 'onset'", "--seizure-label", "--ignore-unknown-marks"):
        assert part in refusal


@pytest.mark.parametrize(
    ("flags", "expected", "warning"),
    [
        ("--seizure-label onset --seizure-end-label offset", [[240, 336]], ""),
        ("--ignore-unknown-marks", [], "'offset', 'onset' not counted"),
        (
            "--seizure-label onest --ignore-unknown-marks",
            [],
            "no mark that counts has the text 'onest'",
        ),
    ],
)
def test_the_user_settles_them(run, tmp_path, flags, expected, warning):
    (tmp_path / "night_events.tsv").write_text(BARE)
    seizures, said = seizures_scored(run, tmp_path, "night.txt", "--input", "rr", *flags.split())
    assert (seizures, warning in said) == (expected, True)


@pytest.mark.parametrize("command", ["evaluate", "train"])
def test_a_mistyped_label_settles_nothing(run, tmp_path, command):
    (tmp_path / "night_events.tsv").write_text(BIDS + "240\t96\tfit\t1\n")
    refusal = run(command, "night.txt", "--input", "rr", "--seizure-label", "fti", code=2).err
    assert "has the text 'fti'" in refusal
    assert "'fit' may be seizures" in refusal


def test_a_label_is_no_type_on_the_scorecard(run, tmp_path):
    (tmp_path / "night_events.tsv").write_text(BARE)
    said = run("evaluate", "night.txt", "--input", "rr", "--seizure-label", "onset")
    assert ("Type: no type given" in said.out, "Type: onset" in said.out) == (True, False)
