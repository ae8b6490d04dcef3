import numpy as np
import pytest

from emuwatch.config.ward_file import Markers
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.reader import open_ecg
from tests.recordings.edf_files import signal, write_edf


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("Patient Event", "button"),
        (" patient\t EVENT\0\0", "button"),
        ("MARK ON", "button"),
        ("SZ EVENT 12 (PB SZ)", "button"),
        ("@SeizureDetected(P14) p=0.949", "eeg_seizure"),
        ("XLEvent", "eeg_seizure"),
        *((text, None) for text in ("@SeizuresProcessed", "XLSpike", "MARK OFF", "")),
        *((text, None) for text in ("No Patient Event", "Patient Event?", "Seizure")),
    ],
)
def test_the_known_texts(text, kind):
    assert MarkerTexts().kind_of(text) == kind


def test_a_wards_list_replaces_the_known_one_and_only_a_star_is_special():
    texts = Markers(button=("Knopf [1]?", "Größe *")).texts
    assert texts.kind_of("knopf [1]?") == texts.kind_of("GRÖSSE 2\nx") == "button"
    assert texts.kind_of("Knopf 1x") is texts.kind_of("Patient Event") is None
    assert texts.kind_of("XLEvent") == "eeg_seizure"
    assert Markers(eeg_seizure=()).texts.kind_of("XLEvent") is None


def annotated(tmp_path, entries, onsets=(0, 1, 5, 6)):
    """All the entries are in the first record."""
    ecg = signal("ECG", np.arange(250 * len(onsets)), 250)
    return write_edf(tmp_path / "a.edf", [ecg], onsets=onsets, notes=entries)


@pytest.mark.parametrize("block_s", [0.1, 0.25, 1, 60])
def test_each_marker_comes_once_and_on_time_also_in_a_gap_or_at_the_end(tmp_path, block_s):
    times_s = [0, 0.3, 1, 2, 3.5, 5, 7]
    entries = [f"+{at_s}\x14Patient Event\x14Eyes closed\x14\0" for at_s in [*times_s[::-1], 1, 99]]
    recording = open_ecg(annotated(tmp_path, "".join(entries)))
    chunks = list(recording.messages(block_s))
    found = [(chunk, marker) for chunk in chunks for marker in chunk.markers]
    assert [(each.time_s, each.known_s) for _, each in found] == [(at, at) for at in times_s]
    assert all(c.start_s - 1e-9 <= each.time_s <= c.through_s for c, each in found)
    assert [chunk.start_s for chunk in chunks] == sorted(chunk.start_s for chunk in chunks)
    later = [each.time_s for chunk in recording.messages(block_s, 3) for each in chunk.markers]
    assert later == [3.5, 5, 7]


def test_entries_with_no_nul_between_them_are_told_apart(tmp_path):
    entries = "+0.5\x14MARK ON\x14+1.5\x151\x14XLEvent\x14+6\x14Gain\x14+5\x14"
    recording = open_ecg(annotated(tmp_path, entries))
    notes = [(each.onset_s, each.text) for each in recording.annotations()]
    assert notes == [(0.5, "MARK ON"), (1.5, "XLEvent"), (6, "Gain"), (6, "+5")]
    assert [each.kind for each in recording.markers()] == ["button", "eeg_seizure"]


def test_the_wards_texts_are_used(tmp_path):
    path = annotated(tmp_path, "+1\x14Knopf\x14\0+6\x14Patient Event\x14")
    recording = open_ecg(path, marker_texts=Markers(button=("knopf",)).texts)
    assert [each.time_s for each in recording.markers()] == [1]


@pytest.mark.parametrize("blank", [",", ""])
def test_a_text_files_column_of_markers(tmp_path, blank):
    notes = {100: ",Patient Event", **dict.fromkeys(range(500, 601), ",Seizure"), 700: ",7"}
    rows = (f"{at / 100 + 10 * (at >= 300)},0.1{notes.get(at, blank)}\n" for at in range(800))
    (path := tmp_path / "a.csv").write_text("time_s,ECG (mV),Marker\n" + "".join(rows))
    recording = open_ecg(path)
    found = [(each.onset_s, each.duration_s, each.text) for each in recording.annotations()]
    assert found == [(1, 0, "Patient Event"), (15, 1, "Seizure")]
    assert [(each.time_s, each.kind) for each in recording.markers()] == [(1, "button")]
