from datetime import time

import numpy as np
import pytest

from emuwatch.messages.signal import Beat
from emuwatch.recordings.reader import open_recording
from tests.recordings.reading import refusal, samples_of

STORED = (np.arange(3000).reshape(1000, 3) % 700).astype("<i2")


@pytest.fixture
def record(tmp_path):
    stored = STORED.copy()
    stored[5, 1] = -32768
    (tmp_path / "r.dat").write_bytes(stored.tobytes())
    lines = [f"r 3 250 1000 {time(21, 15)}"]
    for label, unit in (("PLETH", "NU"), ("II", "uV"), ("RESP", "NU")):
        lines.append(f"r.dat 16 2(10)/{unit} 16 0 0 0 0 {label}")
    (tmp_path / "r.hea").write_text("\n".join(lines) + "\n")
    return tmp_path / "r.hea"


def annotate(record, suffix, *labels):
    """Each label is a code and the samples since the last; a string is a note on the last."""
    words = b""
    for label in labels:
        if isinstance(label, str):
            words += bytes([len(label), 63 << 2]) + label.encode() + bytes(len(label) % 2)
        else:
            words += (label[0] << 10 | label[1]).to_bytes(2, "little")
    record.with_suffix(suffix).write_bytes(words + bytes(2))


def beats_of(recording):
    items = [item for message in recording.messages() for item in message.items]
    return [(item.time_s, item.kind) for item in items if isinstance(item, Beat)]


def test_the_ecg_is_in_millivolts_with_its_belt_and_invalid_samples_are_missing(record):
    recording = open_recording(record)
    expected = (STORED[:, 1] - 10) / 2000
    expected[5] = np.nan
    np.testing.assert_allclose(samples_of(recording), expected, rtol=1e-6)
    np.testing.assert_allclose(next(recording.messages()).respiration, (STORED[:, 2] - 10) / 2)
    assert (recording.duration_s, recording.clock_s) == (4, 76_500)
    assert open_recording(record.with_suffix(".dat")).duration_s == 4


def test_a_header_without_a_length_is_read_to_the_end(record):
    record.write_text(record.read_text().replace(" 1000 21:15:00", ""))
    assert len(samples_of(open_recording(record))) == 1000


def test_a_signal_file_cut_short_is_read_as_far_as_it_goes(record):
    record.with_suffix(".dat").write_bytes(STORED[:613].tobytes())
    recording = open_recording(record)
    assert len(samples_of(recording)) == 613
    assert "cut short" in recording.warnings[0]


def test_beat_annotations_are_rr_input_and_other_labels_are_not_beats(record):
    annotate(record, ".atr", (1, 250), (28, 10), (5, 115), (12, 250), (8, 125))
    annotate(record, ".mine", (1, 500), (1, 250))
    expected = [(1, "normal"), (1.5, "ectopic"), (2.5, "paced"), (3, "irregular")]
    assert beats_of(open_recording(record, kind="rr")) == expected
    assert beats_of(open_recording(record.with_suffix(".atr"))) == expected
    assert len(beats_of(open_recording(record, kind="rr", channel="mine"))) == 2


def test_a_record_with_only_annotations_says_what_to_pass(record):
    record.with_suffix(".dat").unlink()
    assert refusal(record).endswith("its signal file r.dat is missing")
    assert "no beat annotations" in refusal(record, kind="rr")
    annotate(record, ".ari", (1, 250), (1, 250))
    assert "pass --input rr to use the beats in r.ari" in refusal(record)


def test_a_leading_note_that_wfdb_would_loop_on_is_refused(record):
    annotate(record, ".atr", (22, 0), "## made by hand", (1, 250), (1, 250))
    assert "'## made by hand'" in refusal(record, kind="rr")


@pytest.mark.parametrize(
    "text", ["hello world", "# only a comment", "r 2 250 10\nr.dat 16", "r 1 0 9\nr.dat 16"]
)
def test_a_bad_header_is_refused(record, text):
    record.write_text(text)
    assert refusal(record).startswith(str(record))


def test_real_records_have_their_published_lengths_and_beats(data):
    assert len(samples_of(open_recording(data / "mitdb" / "114.hea"))) == 650_000
    assert len(beats_of(open_recording(data / "mitdb" / "114.hea", kind="rr"))) == 1879
    assert open_recording(data / "cinc2015" / "a103l.hea").channel == "II"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_a_micro_sign_is_not_dropped_from_the_unit(record, encoding):
    expected = samples_of(open_recording(record))
    record.write_text("# Zoë\n" + record.read_text().replace("uV", "µV"), encoding)
    (whole := record.with_name("whole.hea")).write_text("whole/1 3 250 1000\nr 1000\n")
    for path in (record, whole):
        np.testing.assert_array_equal(samples_of(open_recording(path)), expected)


@pytest.mark.parametrize(
    ("ending", "clock_s", "said"),
    [
        ("0", None, "a length of 0"),
        ("0 21:15:00", 76_500, "a length of 0"),
        ("1000 21:15:00 12/03/199", 76_500, "start date, '12/03/199'"),
        ("1000 21:75:00", None, "start time, '21:75:00'"),
    ],
)
def test_a_slip_in_the_header_costs_no_signal(record, ending, clock_s, said):
    expected = samples_of(open_recording(record))
    record.write_text(record.read_text().replace("1000 21:15:00", ending))
    recording = open_recording(record)
    np.testing.assert_array_equal(samples_of(recording), expected)
    assert (recording.duration_s, recording.clock_s, recording.started_at) == (4, clock_s, None)
    assert said in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# only a comment", "its first line must be the record's name"),
        ("r 1 250 10\nr.dat 99 200 16 0 0 0 0 II", "gives 99 as a format"),
        ("r 1 250 10\nr.dat", "is not as WFDB lays down"),
        ("r/1 1 250 10\ngone 10", "its segment, gone.hea, is missing"),
        ("r/1 1 250 10\n~ 10", "no segment that holds a signal"),
    ],
)
def test_a_refusal_is_in_our_words_and_not_the_librarys(record, text, cause):
    record.write_text(text)
    assert cause in refusal(record)


def test_segments_may_be_gaps_or_differ_in_their_signals_and_units(tmp_path):
    for name, gain, label in (("a", "200/mV", "II"), ("b", "0.2/uV", "II"), ("c", "200", "PLETH")):
        (tmp_path / f"{name}.dat").write_bytes(np.full(250, 200, "<i2").tobytes())
        lines = f"{name} 1 250 250\n{name}.dat 16 {gain} 16 0 0 0 0 {label}"
        (tmp_path / f"{name}.hea").write_text(lines)
    (tmp_path / "r.hea").write_text("r/4 1 250 1000\n~ 250\na 250\nc 250\nb 250")
    found = samples_of(open_recording(tmp_path / "r.hea"))
    np.testing.assert_allclose(found, np.repeat([np.nan, 1, np.nan, 1], 250), rtol=1e-6)


def test_a_comment_is_an_annotation_and_a_rhythms_label_is_not(record):
    annotate(record, ".atr", (1, 100), (28, 50), "(AFIB", (22, 350), "Patient Event")
    recording = open_recording(record)
    assert [(each.onset_s, each.text) for each in recording.annotations()] == [(2, "Patient Event")]
    assert [(each.time_s, each.kind) for each in recording.markers()] == [(2, "button")]
