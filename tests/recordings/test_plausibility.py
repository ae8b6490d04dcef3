import numpy as np
import pytest

from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.simulation import SimulatedPatient
from tests.recordings.edf_files import signal, write_edf
from tests.recordings.reading import refusal, samples_of

ECG_UV = SimulatedPatient(1, duration_s=30).ecg_mv() * 1000
TIMES_S = np.arange(len(ECG_UV)) / 256
RANDOM = np.random.default_rng(0)
UNUSED = {
    "flat": 0 * ECG_UV,
    "noise": RANDOM.normal(0, 300, len(ECG_UV)),
    "drift": RANDOM.normal(0, 30, len(ECG_UV)).cumsum(),
    "mains": 2000 * np.sin(2 * np.pi * 50 * TIMES_S),
    "test signal": 500 * np.sign(np.sin(2 * np.pi * TIMES_S)),
    "last bit": 50 * (RANDOM.random(len(ECG_UV)) < 0.005),
    "crosstalk": ECG_UV / 120,
}


@pytest.mark.parametrize("unused", UNUSED)
def test_of_several_ecg_channels_the_one_with_a_heart_is_read(tmp_path, unused):
    signals = [signal("ECG1", UNUSED[unused], 256), signal("ECG2", ECG_UV, 256)]
    recording = open_recording(path := write_edf(tmp_path / "a.edf", signals))
    np.testing.assert_allclose(samples_of(recording), ECG_UV / 1000, atol=1e-3)
    (warning,) = recording.warnings
    assert "using 'ECG2', since 'ECG1' shows no heart" in warning
    assert open_recording(path, channel="ECG1").channel == "ECG1"


def test_the_first_is_kept_if_it_shows_a_heart_or_none_does(tmp_path):
    for values in (ECG_UV, UNUSED["noise"]):
        signals = [signal("ECG1", values / 3, 256), signal("ECG2", values, 256)]
        assert open_recording(write_edf(tmp_path / "a.edf", signals)).channel == "ECG1"


def test_two_channels_with_one_label_are_told_apart_by_number(tmp_path):
    signals = [signal("ECG", 0 * ECG_UV, 256), signal("ECG", ECG_UV, 256)]
    (warning,) = open_recording(write_edf(tmp_path / "a.edf", signals)).warnings
    assert "using #2 'ECG', since #1 'ECG' shows no heart" in warning


def test_a_heartbeat_on_another_input_is_pointed_out_and_not_taken(tmp_path):
    others = {"EEG T3": 2 * ECG_UV, "EMG1": ECG_UV / 10, "EMG2": ECG_UV, "X1": UNUSED["noise"]}
    signals = [signal(label, values, 256) for label, values in others.items()]
    advice = "'EMG2' shows a heartbeat; --channel '#3' chooses it"
    assert advice in refusal(write_edf(tmp_path / "a.edf", signals))
    path = write_edf(tmp_path / "a.edf", [*signals, signal("ECG", UNUSED["mains"], 256)])
    recording = open_recording(path)
    assert (recording.channel, advice in recording.warnings[0]) == ("ECG", True)
    assert open_recording(path, channel="ECG").warnings == []
    path = write_edf(tmp_path / "a.edf", [*signals, signal("ECG", ECG_UV / 2, 256)])
    assert open_recording(path).warnings == []


def test_a_text_file_has_its_channel_chosen_likewise(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[0 * ECG_UV, ECG_UV], "%d", ",", header="II_uV,V5_uV")
    assert open_recording(tmp_path / "a.csv", sampling_frequency=256).channel == "V5"


@pytest.mark.parametrize(
    ("stated", "real", "top"), [("uV", "mV", 32.767), ("mV", "uV", 32767), ("uV", "V", 0.032767)]
)
def test_a_wrong_unit_is_named_and_can_be_overruled(tmp_path, stated, real, top):
    ecg = signal("ECG", ECG_UV, 256, stated, low=0, digital_low=0, high=top)
    (warning,) = open_recording(path := write_edf(tmp_path / "a.edf", [ecg])).warnings
    assert f"read as {stated}" in warning
    assert f"pass --unit {real}" in warning
    mended = open_recording(path, unit=real)
    np.testing.assert_allclose(samples_of(mended), ECG_UV / 1000, atol=1e-3)
    assert mended.warnings == []


@pytest.mark.parametrize(
    "first",
    [
        signal("ECG1", 0 * ECG_UV, 256, low=0, high=0),
        signal("ECG", np.full(30, 70), 1),
        signal("LEKG", 0 * ECG_UV, 256),
    ],
    ids=["uncalibrated", "a rate", "flat"],
)
def test_an_edf_channel_that_can_hold_no_ecg_does_not_hide_the_next(tmp_path, first):
    recording = open_recording(write_edf(tmp_path / "a.edf", [first, signal("REKG", ECG_UV, 256)]))
    np.testing.assert_allclose(samples_of(recording), ECG_UV / 1000, atol=1e-3)
