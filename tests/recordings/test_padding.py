import numpy as np
import pytest

from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.reader import open_ecg
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch.review.pipeline import run_pipeline
from tests.recordings.edf_files import signal, write_edf
from tests.recordings.reading import stretches_of


def padded(tmp_path, notes, fill=0):
    """From 290.5 s to 315 s, which is across the end of the first read."""
    values = np.random.default_rng(0).integers(1, 50, 33_000)
    values[29_050:31_500] = fill
    signals = [signal("ECG", values, 100), signal("SpO2", np.full(330, 97), 1, "%")]
    entries = "".join(f"+{at}\x14{text}\x14\0" for at, text in notes.items())
    return open_ecg(write_edf(tmp_path / "a.edf", signals, onsets=range(330), notes=entries))


@pytest.mark.parametrize(
    ("notes", "fill"),
    [
        ({290.5: "Paused", 315: "Recording Resumed"}, 0),
        ({291: "Stop Recording"}, -32768),
        ({290.5: "ECG recording paused by user"}, 0),
        ({290.5: "Aufnahme pausiert"}, 32767),
        ({290.5: "Enregistrement en pause"}, 0),
        ({290.5: "Data gap: 24.5 s"}, 0),
        ({315: "Segment: REC START"}, 0),
        *(({290.5: text}, 0) for text in ("Video-EEG paused", "Zero-padded", "Data loss")),
        *(({290.5: text}, 0) for text in ("EDF+D gap filled with zeros", "Paused: toilet")),
        ({315: "New Segment"}, 0),
        ({"290.5\x1524.5": "BAD_ACQ_SKIP"}, 77),
    ],
)
def test_a_labelled_and_padded_pause_is_a_gap_in_every_channel(tmp_path, notes, fill):
    recording = padded(tmp_path, notes, fill)
    assert stretches_of(recording) == [[0, 290.5], [315, 330]]
    assert sum(len(run.values) for chunk in recording.messages() for run in chunk.runs) == 306
    assert "the first at 290 s" in recording.warnings[0]


@pytest.mark.parametrize(
    ("notes", "fill"),
    [
        ({}, 0),
        *(({290.5: text}, 0) for text in ("Sinus pause", "Long pause", "Patient paused eating")),
        *(({290.5: text}, 0) for text in ("Video recording stopped", "Pause in breathing")),
        *(({290.5: text}, 0) for text in ("Pause, CPR started", "Pause 6.2 s", "Pause AV block")),
        *(({290.5: text}, 0) for text in ("EEG end", "End of EEG seizure", "Pause recorded")),
        *(({315: text}, 0) for text in ("CPR resumed", "Resumed compressions")),
        ({280: "Paused", 290.5: "Recording resumed"}, 0),
        ({290.5: "Pause"}, np.arange(2450) % 3),
    ],
)
def test_a_flat_line_that_may_be_the_hearts_stays(tmp_path, notes, fill):
    recording = padded(tmp_path, notes, fill)
    assert (stretches_of(recording), recording.warnings) == ([[0, 330]], [])


@pytest.mark.parametrize("notes", [{300: "Paused"}, {300: "Paused", 315: "Resumed"}])
def test_what_was_flat_before_the_pause_stays(tmp_path, notes):
    assert stretches_of(padded(tmp_path, notes)) == [[0, 300], [315, 330]]


def test_a_flat_line_stays_while_the_belt_moves(tmp_path):
    signals = [signal("ECG", np.zeros(3000), 100), signal("Resp", np.arange(300) % 40, 10)]
    path = write_edf(tmp_path / "a.edf", signals, onsets=range(30), notes="+0\x14Pause\x14\0")
    assert stretches_of(open_ecg(path)) == [[0, 30]]


@pytest.mark.parametrize(
    ("fill", "raised"), [("zero", []), ("held", []), ("minimum", []), ("noise", ["asystole"])]
)
def test_padding_raises_nothing_grave_and_an_arrest_under_the_same_label_pages(
    tmp_path, fill, raised
):
    ecg_uv = 1000 * SimulatedPatient(duration_s=60, sampling_frequency=250).ecg_mv()
    noise = np.random.default_rng(0).normal(ecg_uv[4999], 5, 6250)
    ecg_uv[5000:11_250] = {"zero": 0, "held": ecg_uv[4999], "minimum": -32768, "noise": noise}[fill]
    notes = "+20\x14Paused\x14\0+45\x14Recording Resumed\x14\0"
    path = write_edf(
        tmp_path / "a.edf", [signal("ECG", ecg_uv, 250)], onsets=range(60), notes=notes
    )
    made = run_pipeline(open_ecg(path).messages(), Stream("1", "a", Origin.REPLAY, 0.0), ["ictal"])
    grave = {each.kind for each in made if isinstance(each, Alarm) and each.priority == "high"}
    assert sorted(grave) == raised
