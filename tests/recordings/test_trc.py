import struct
from datetime import datetime

import numpy as np
import pytest
from neo.rawio import MicromedRawIO

from emuwatch.errors import InputError
from emuwatch.recordings.folders import recordings_in
from emuwatch.recordings.reader import open_ecg
from emuwatch.recordings.simulation import SimulatedPatient
from tests.support import trc

CHANNELS = [("Fp1", "uV"), ("ecg", "uV"), ("ECG", "uV"), ("thor+", ""), ("SpO2", "%")]
ECG_MV = SimulatedPatient(3, duration_s=30).ecg_mv()


def written(path, *, width=2, **more):
    noise = np.random.default_rng(0).normal(0, 20, len(ECG_MV))
    belt = np.sin(np.arange(len(ECG_MV)) / 160)
    values = [noise, noise[::-1], ECG_MV * 1000, belt, np.full(len(ECG_MV), 96)]
    path.write_bytes(trc.header(CHANNELS, width=width, **more) + trc.rows(CHANNELS, values, width))
    return path


def ecg_of(recording):
    return np.concatenate([chunk.ecg_mv for chunk in recording.messages()])


@pytest.mark.parametrize("width", [1, 2, 4])
def test_it_reads_what_neo_reads(tmp_path, width):
    notes, triggers = [(512, "début"), (2560, "Patient Event")], [(1024, 12)]
    path = written(tmp_path / "EEG_7.TRC", width=width, notes=notes, triggers=triggers)
    peer = MicromedRawIO(str(path))
    peer.parse_header()
    values = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(), dtype="float64")

    recording = open_ecg(path, channel="ECG")
    (chunk,) = recording.messages()
    assert chunk.sampling_frequency == peer.get_signal_sampling_rate() == 256
    assert chunk.ecg_mv == pytest.approx(values[:, 2] / 1000, abs=1e-6)
    assert chunk.ecg_mv == pytest.approx(ECG_MV, abs=3.3 / 256**width + 1e-6)
    runs = {run.name: run.values for run in chunk.runs}
    assert runs["belt"] == pytest.approx(values[:, 3], abs=1e-6)
    assert set(runs["spo2"]) == {96}
    assert recording.started_at == peer.raw_annotations["blocks"][0]["rec_datetime"]
    assert [(each.onset_s, each.text) for each in recording.annotations()] == [
        (2, "début"),
        (4, "Trigger 12"),
        (10, "Patient Event"),
    ]
    assert [(marker.time_s, marker.kind) for marker in chunk.markers] == [(10, "button")]


def test_the_heart_is_found_beside_a_noise_channel_of_the_same_name(tmp_path):
    path = written(tmp_path / "night.trc")
    assert ecg_of(open_ecg(path)) == pytest.approx(ECG_MV, abs=1e-4)
    assert recordings_in(tmp_path, "ecg") == [path]


def test_what_was_cut_out_is_a_gap_and_notes_keep_their_place(tmp_path):
    pieces = [(60 * 256, 0), (100 * 256, 10 * 256)]
    path = written(tmp_path / "cut.trc", pieces=pieces, notes=[(12 * 256, "seizure")])
    peer = MicromedRawIO(str(path))
    peer.parse_header()
    assert [peer.segment_t_start(0, each) for each in (0, 1)] == [60, 100]

    recording = open_ecg(path)
    assert [(c.start_s, c.through_s) for c in recording.messages()] == [(0, 10), (40, 60)]
    assert recording.started_at == datetime(2024, 3, 14, 22, 31, 5)  # noqa: DTZ001
    assert recording.annotations()[0].onset_s == 42


def test_a_file_that_is_still_being_copied_is_read_as_far_as_it_goes(tmp_path):
    path = written(tmp_path / "night.trc")
    path.write_bytes(path.read_bytes()[: -256 * 10 + 3])
    recording = open_ecg(path)
    assert recording.duration_s == 29
    assert any("cut short" in warning for warning in recording.warnings)


@pytest.mark.parametrize(
    ("at", "patch", "cause"),
    [
        (175, b"\x03", "of type 3"),
        (176, b"junk", "no Micromed System 98 header"),
        (138, struct.pack("<I", 2**31), "claims 2147483648 bytes"),
        (138, struct.pack("<I", 2**20), "cut short within its header"),
        (142, struct.pack("<H", 300), "fewer than its 300 channels"),
        (146, struct.pack("<H", 0), "sampling rate of 0 Hz"),
        (148, struct.pack("<H", 3), "3 bytes a sample"),
        (150, struct.pack("<H", 1), "compressed"),
        (200, struct.pack("<I", 62), "the LABCOD zone lies outside it"),
        (640, struct.pack("<H", 99), "does not describe input 99"),
    ],
)
def test_a_broken_header_is_refused_with_its_cause_and_without_the_name(tmp_path, at, patch, cause):
    data = bytearray(written(path := tmp_path / "night.trc").read_bytes())
    data[at : at + len(patch)] = patch
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause) as refusal:
        open_ecg(path)
    assert trc.SURNAME[:5] not in str(refusal.value)
