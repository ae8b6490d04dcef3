import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Wanted, choose_lead


def lead(labels, channel=None, unit="mV", **options):
    return choose_lead([Channel(label, unit) for label in labels], channel, **options)


@pytest.mark.parametrize(
    "label",
    [
        "ECG",
        "ekg",
        "ECG ECG1",
        "EKG EKG",
        "II",
        "mlii",
        "Lead II",
        "POL EKG1",
        "EEG EKG1-REF",
        "ECGL",
        "V5",
        "ecg_raw",
    ],
)
def test_the_ecg_is_found_by_its_label(label):
    assert lead(["EEG Fp1", "EMG", "ECG HR", "ECoG1", label, "SpO2"]).label == label


def test_lead_two_is_preferred():
    assert lead(["V5", "MLII"]).label == "MLII"
    assert lead(["ECG I", "ECG II", "ECG III"]).label == "ECG II"


def test_of_duplicate_labels_the_first_is_used_and_a_number_picks_another():
    found = lead(["Cz", "ECG", "ECG"])
    assert found.millivolts_per_unit == {1: 1}
    assert "#2 'ECG', #3 'ECG'" in found.warnings[0]
    assert lead(["Cz", "ECG", "ECG"], "#3").millivolts_per_unit == {2: 1}


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("x1-ref", {0: 1}),
        ("X1-Ref - X2-Ref", {0: 1, 1: -1}),
        ("x2-ref-x1-ref", {1: 1, 0: -1}),
        ("#1-#3", {0: 1, 2: -1}),
        ("A-B", {4: 1}),
    ],
)
def test_a_name_is_one_channel_or_the_difference_of_two(name, weights):
    assert lead(["EEG X1-Ref", "EEG X2-Ref", "A", "B", "A-B"], name).millivolts_per_unit == weights


def test_a_difference_is_taken_in_millivolts():
    found = choose_lead([Channel("L", "uV"), Channel("R", "V")], "L - R")
    assert found.ecg_mv([np.array([3000.0]), np.array([0.001])].__getitem__) == [2]


@pytest.mark.parametrize(
    ("unit", "scale"),
    [("V", 1e3), ("mv", 1), ("µV", 1e-3), ("UV", 1e-3), ("microvolts", 1e-3), ("nV", 1e-6)],
)
def test_units_are_converted(unit, scale):
    found = lead(["ECG"], unit=unit)
    assert (found.millivolts_per_unit, found.warnings) == ({0: scale}, [])


def test_an_unknown_unit_is_warned_about():
    assert "unknown unit 'counts'" in lead(["ECG"], unit="counts").warnings[0]


def test_the_belt_is_found_and_airflow_is_not_one():
    assert lead(["ECG", "Resp nasal", "Resp rate", "THOR1"]).beside["belt"].index == 3
    assert lead(["ECG", "X"], choices={"belt": Wanted("x")}).beside["belt"].index == 1


def test_a_wrong_name_lists_the_channels():
    with pytest.raises(
        InputError, match=r"no channel 'Z'; choose one with --channel from 'A', '#2'"
    ):
        lead(["A", ""], "Z")
    with pytest.raises(InputError, match="from itself"):
        lead(["A"], "A - a")
