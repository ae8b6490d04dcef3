from datetime import datetime

import numpy as np
import pytest

from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.seizures import MarkedSeizure, marks_of
from tests.recordings.reading import refusal, samples_of, stretches_of

STORED = np.arange(3000).reshape(1000, 3)
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
DataFile=a.eeg
DataFormat=BINARY
; Data orientation: VECTORIZED=ch1,pt1, ch1,pt2...
DataOrientation=MULTIPLEXED
NumberOfChannels=3
SamplingInterval=4000
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=Fp1,,0.1,µV
Ch2=ECG,,0.5,µV
Ch3=Resp,,1,ARU
[Coordinates]
Ch2=1,90,90
"""


def written(folder, old="", new="", data=None, encoding="utf-8"):
    (folder / "a.vhdr").write_text(HEADER.replace(old, new), encoding)
    (folder / "a.eeg").write_bytes((STORED.astype("<i2") if data is None else data).tobytes())
    return folder / "a.vhdr"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    ("old", "new", "data"),
    [
        ("", "", None),
        ("0.5,µV", "0.5", None),
        ("0.5,µV", "0.0005,mV", None),
        ("a.eeg", "before it was renamed.eeg", None),
        ("INT_16", "INT_32", STORED.astype("<i4")),
        ("INT_16", "IEEE_FLOAT_32", STORED.astype("<f4")),
        ("INT_16", "INT_16\nUseBigEndianOrder=YES", STORED.astype(">i2")),
        ("=MULTIPLEXED", "=VECTORIZED", STORED.T.astype("<i2")),
    ],
)
def test_each_layout_gives_the_same_ecg_and_belt(tmp_path, old, new, data, encoding):
    recording = open_recording(written(tmp_path, old, new, data, encoding))
    np.testing.assert_allclose(samples_of(recording), STORED[:, 1] / 2000, rtol=1e-6)
    assert next(recording.messages()).respiration.tolist() == STORED[:, 2].tolist()
    assert (recording.sampling_frequency, recording.duration_s, recording.warnings) == (250, 4, [])


def test_markers_give_the_start_the_pauses_and_the_seizures(tmp_path):
    (tmp_path / "a.vmrk").write_text(
        "[Marker Infos]\nMk1=New Segment,,1,1,0,20240201220000000000\nMk2=Stimulus,S  1,9,1,0\n"
        "Mk3=New Segment,,501,1,0,20240201220010000000\nMk4=Comment,Seizure\\1 focal,751,125,0\n"
    )
    recording = open_recording(written(tmp_path).with_suffix(".eeg"))
    assert recording.started_at == datetime.fromisoformat("2024-02-01 22:00")
    assert stretches_of(recording) == [[0, 2], [10, 12]]
    assert marks_of(recording, None).seizures == [MarkedSeizure(11, 11.5)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("=BINARY", "=ASCII", "export it as BINARY"),
        ("=4000", "=fast", "'fast' as SamplingInterval"),
        ("NumberOfChannels=3", "", "no NumberOfChannels"),
        ("a.eeg", "b.dat", "b.dat is missing"),
        ("=MULTIPLEXED", "=VECTORIZED\nDataPoints=1200", "cannot be told apart"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, old, new, cause):
    assert cause in refusal(written(tmp_path, old, new))


def test_bytes_before_and_after_the_samples_are_not_signal(tmp_path):
    padded = np.r_[np.full(4, 9999), STORED.ravel(), 9999].astype("<i2")
    path = written(tmp_path, "INT_16", "INT_16\nDataOffset=8\nTrailerSize=2", padded)
    np.testing.assert_allclose(samples_of(open_recording(path)), STORED[:, 1] / 2000, rtol=1e-6)


def test_epochs_that_were_cut_out_and_joined_are_refused(tmp_path):
    path = written(tmp_path, "=BINARY", "=BINARY\nSegmentationType=MARKERBASED")
    assert "SegmentationType is 'MARKERBASED'" in refusal(path)


def test_markers_may_be_quoted_or_hold_a_bare_comma(tmp_path):
    (tmp_path / "a.vmrk").write_text(
        '[Marker Infos]\nMk1="New Segment,,1,1,0,20240201220000000000"\n'
        "Mk2=Comment,Seizure, left arm,251,125,0\n"
    )
    recording = open_recording(written(tmp_path))
    assert recording.started_at == datetime.fromisoformat("2024-02-01 22:00")
    assert marks_of(recording, None).seizures == [MarkedSeizure(1, 1.5)]


def test_a_pause_in_which_the_clocks_go_back_is_not_closed_up_silently(tmp_path):
    (tmp_path / "a.vmrk").write_text(
        "[Marker Infos]\nMk1=New Segment,,1,1,0,20241027025000000000\n"
        "Mk2=New Segment,,251,1,0,20241027025000990000\n"
        "Mk3=New Segment,,501,1,0,20241027021000000000\n"
    )
    (warning,) = open_recording(written(tmp_path)).warnings
    assert "goes back 2402 s, as when the clocks change" in warning


@pytest.mark.parametrize(
    ("first", "second"), [("", "20240313223100000000"), ("2024031322300000", "")]
)
def test_a_pause_that_has_no_date_is_not_closed_up_silently(tmp_path, first, second):
    (tmp_path / "a.vmrk").write_text(
        f"[Marker Infos]\nMk1=New Segment,,1,1,0,{first}\nMk2=New Segment,,251,1,0,{second}\n"
    )
    (warning,) = open_recording(written(tmp_path)).warnings
    assert "any pause at 1 s is left out" in warning
