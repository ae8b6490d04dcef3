import numpy as np
import pytest

from emuwatch.recordings.reader import open_ecg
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
        ({315: "Segment: REC START"}, 0),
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
        ({290.5: "Sinus pause"}, 0),
        ({280: "Paused", 290.5: "Recording resumed"}, 0),
        ({290.5: "Pause"}, np.arange(2450) % 3),
    ],
)
def test_a_flat_line_that_may_be_the_hearts_stays(tmp_path, notes, fill):
    recording = padded(tmp_path, notes, fill)
    assert (stretches_of(recording), recording.warnings) == ([[0, 330]], [])
