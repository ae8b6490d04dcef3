import sys
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from emuwatch.recordings.folders import recordings_in
from emuwatch.recordings.reader import open_annotated, open_ecg
from tests.recordings.reading import refusal, samples_of, stretches_of
from tests.recordings.vendor_files import write_nihon_kohden, write_persyst

RAMP = np.arange(2000.0)
CHANNELS = {"Fp1": -RAMP, "ECG": RAMP, "SpO2": np.full(2000, 97.0)}


def notes_of(recording):
    return [(each.onset_s, each.text) for each in recording.annotations()]


@pytest.mark.parametrize("named", ["a.EEG", "a.log"])
def test_nihon_kohden(tmp_path, named):
    notes = [(3, b"MARK ON"), (7, "Anfall süd".encode("cp1252"))]
    write_nihon_kohden(tmp_path / "a.EEG", CHANNELS, 200, notes)
    recording = open_ecg(tmp_path / named)
    (chunk,) = recording.messages()
    np.testing.assert_allclose(chunk.ecg_mv, RAMP / 1000, atol=1e-4)
    np.testing.assert_allclose(chunk.runs[0].values, 97, atol=0.1)
    assert (str(recording.started_at), recording.clock_s) == ("2024-03-13 22:30:00", 81_000)
    assert notes_of(recording) == [(3, "MARK ON"), (7, "Anfall süd")]
    assert [(each.time_s, each.kind) for each in chunk.markers] == [(3, "button")]


def test_nihon_kohden_in_pieces_cut_short_and_without_its_log(tmp_path):
    path = write_nihon_kohden(tmp_path / "a.EEG", CHANNELS, 200, pieces=2)
    path.write_bytes(path.read_bytes()[:-803])
    (tmp_path / "a.log").unlink()
    recording = open_ecg(path)
    np.testing.assert_allclose(samples_of(recording), RAMP[:1899] / 1000, atol=1e-4)
    told = " ".join(recording.warnings)
    assert all(each in told for each in ("a.LOG is missing", "cut short", "after 5 s may be"))
    assert recording.annotations() == []


def test_nihon_kohden_of_which_mne_sees_only_a_stub_is_refused(tmp_path):
    path = write_nihon_kohden(tmp_path / "a.EEG", CHANNELS, 200)
    path.write_bytes(path.read_bytes() + bytes(500_000))
    assert "only its first 10 s; export it as EDF+" in refusal(path)


@pytest.mark.parametrize("named", ["a.LAY", "a.DAT"])
def test_persyst_with_a_pause_over_midnight(tmp_path, capsys, named):
    more = (
        "[Comments]\n1.5,2,0,65543,Anfall, früh\n7,0,0,65536,@SeizureDetected(P14) p=0.949\n"
        "[SampleTimes]\n0=86390\n400=86392.004\n1000=55.004\n"
    )
    write_persyst(tmp_path / "a.LAY", CHANNELS, 200, more)
    recording = open_ecg(tmp_path / named)
    np.testing.assert_allclose(samples_of(recording), RAMP / 1000, atol=1e-6)
    assert stretches_of(recording) == [[0, 5], [65, 70]]
    assert str(recording.started_at) == "2024-03-04 22:30:00"
    assert notes_of(recording)[0] == (1.5, "Anfall, früh")
    assert [(each.time_s, each.kind) for each in recording.markers()] == [(67, "eeg_seizure")]
    assert capsys.readouterr() == ("", "")


def test_a_persyst_pause_over_a_change_of_the_clocks(tmp_path):
    path = write_persyst(tmp_path / "a.lay", CHANNELS, 200, "[SampleTimes]\n0=6600\n1000=11400")
    start = b"03/31/2024\r\nTestTime=01:50"
    path.write_bytes(path.read_bytes().replace(b"03/04/2024\r\nTestTime=22:30", start))
    assert stretches_of(open_ecg(path, zone=ZoneInfo("Europe/Oslo"))) == [[0, 5], [1200, 1205]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"Interleaved", b"NihonKohden", "points to another system's recording"),
        (b"HeaderLength=0", b"HeaderLength=512", "cannot skip"),
        (b"Rate=200", b"Rate=fast", "no number as SamplingRate"),
        (b"DataType=0", b"DataType=3", "damaged"),
    ],
)
def test_a_layout_that_cannot_be_read_right_is_refused(tmp_path, old, new, cause):
    path = write_persyst(tmp_path / "a.lay", CHANNELS, 200)
    path.write_bytes(path.read_bytes().replace(old, new))
    assert cause in refusal(path)


def test_without_the_extra_the_message_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    assert "[mne] extra" in refusal(write_persyst(tmp_path / "a.lay", CHANNELS, 200))
    assert "[mne] extra" in refusal(write_nihon_kohden(tmp_path / "b.EEG", CHANNELS, 200))


@pytest.mark.parametrize(
    ("name", "maker"), [("a.erd", "Natus"), ("a.eeg", "Natus"), ("a.E", "Nicolet")]
)
def test_natus_and_nicolet_must_be_exported(tmp_path, name, maker):
    (tmp_path / name).write_bytes(bytes(range(256)))
    assert maker in refusal(tmp_path / name)
    assert "export it as EDF+" in refusal(tmp_path / name)


def test_a_study_that_nobody_exported_is_not_passed_over_in_silence(tmp_path):
    for name in ("a/x.erd", "a/x.stc", "a/x.txt", "b/study/y.erd", "b/y.edf", "c/z.e"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(range(256)))
    assert [path.name for path in recordings_in(tmp_path, "ecg")] == ["x.stc", "y.edf", "z.e"]


def test_annotations_are_read_where_no_channel_is_an_ecg(tmp_path):
    eeg = {"Fp1": RAMP, "SpO2": RAMP}
    for path in (
        write_nihon_kohden(tmp_path / "a.EEG", eeg, 200, [(3, b"Seizure")]),
        write_persyst(tmp_path / "b.lay", eeg, 200, "[Comments]\n3,0,0,65543,Seizure"),
    ):
        recording = open_annotated(path, None)
        assert (notes_of(recording), recording.warnings) == ([(3, "Seizure")], [])


def test_a_folder_gives_each_recording_once(tmp_path):
    write_nihon_kohden(tmp_path / "a.EEG", CHANNELS, 200)
    write_nihon_kohden(tmp_path / "b.EEG", CHANNELS, 200)
    for name in "acd":
        write_persyst(tmp_path / f"{name}.lay", CHANNELS, 200)
    for name in ("b.EDF", "d.edf", "e.vhdr", "e.eeg", "notes.txt"):
        (tmp_path / name).write_text("x")
    found = [path.name for path in recordings_in(tmp_path, "ecg")]
    assert found == ["a.EEG", "b.EDF", "c.lay", "d.edf", "e.vhdr"]
