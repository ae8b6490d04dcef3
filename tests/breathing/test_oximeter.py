import numpy as np
import pytest

from emuwatch.messages.channels import Sensor
from tests.breathing.chest import breathing, found_in, noise, sensors, times, values

WELL = [97] * 30


@pytest.mark.parametrize("rate", [0.1, 0.25, 1, 3, 256])
def test_a_fall_is_read_within_a_second_at_any_rate(rate):
    found = found_in("spo2", np.where(times(60, rate) < 40, 97, 86), rate)
    assert values(found, 1) == [97] * 39 + [None] + [86] * 19


def test_a_steep_real_fall_is_followed_all_the_way():
    fall = list(range(97, 40, -3))
    assert values(found_in("spo2", WELL + fall, 1), 30) == fall


@pytest.mark.parametrize("off", [0, 4, np.nan, 127, 255])
@pytest.mark.parametrize("plunge", [[], [92], [89, 80, 71, 60, 45, 25]])
def test_a_probe_that_comes_off_gives_no_low_value_on_the_way_down_or_up(plunge, off):
    settling = [64, 65, 78, 78, 78, 85, 88, 97]
    found = found_in("spo2", WELL + plunge + [off] * 40 + settling + WELL, 1)
    assert set(values(found)) == {None, 97}
    assert sensors(found, 37, 70) == {Sensor.OFF}
    assert set(values(found, 85)) == {97}


@pytest.mark.parametrize(
    "plunge",
    [[93, 30, 33], [45] * 15 + [0], list(97 * np.exp(-np.arange(1, 20) / 10))],
    ids=["a dip", "a ledge", "a filtered input"],
)
def test_a_plunge_that_comes_to_rest_is_not_believed_either(plunge):
    assert set(values(found_in("spo2", WELL + plunge + WELL, 1))) <= {None, 93, 97}


@pytest.mark.parametrize(("low", "from_s"), [(70, 31), (50, 51)])
def test_a_sudden_fall_that_lasts_is_believed(low, from_s):
    read = values(found_in("spo2", WELL + [low] * 30, 1))
    assert read[30:] == [None] * (from_s - 30) + [low] * (60 - from_s)


def test_a_probe_that_keeps_dropping_out_does_not_hide_a_fall():
    read = values(found_in("spo2", WELL + ([0] + [65] * 14) * 6, 1))
    assert set(read[30:60]) == {None}
    assert read[75:] == ([None] * 2 + [65] * 13) * 3


def test_a_probe_that_comes_back_low_is_believed_once_it_has_settled():
    found = found_in("spo2", WELL + [0] * 10 + [75] * 40, 1)
    assert set(values(found, 40, 60)) == {None}
    assert set(values(found, 61)) == {75}


@pytest.mark.parametrize(
    "wrong",
    [
        pytest.param(noise(times(60), 200), id="microvolts"),
        pytest.param(np.full(1500, 0.97), id="volts"),
        pytest.param(np.full(1500, 970), id="tenths"),
        pytest.param(30 + 60 * breathing(times(60), 0.8), id="a pulse wave"),
    ],
)
def test_values_that_cannot_be_a_saturation_are_implausible_until_they_can(wrong):
    found = found_in("spo2", np.concatenate([wrong, np.full(1500, 97)]))
    assert sensors(found, 20, 60) == {Sensor.IMPLAUSIBLE}
    assert set(values(found, 0, 60)) == {None}
    assert set(values(found, 85)) == {97}


def test_the_noise_of_a_dc_input_is_neither_a_fall_nor_over_100():
    read = values(found_in("spo2", 100 + noise(times(60), 0.4)), 1)
    assert 99.5 < min(read) <= max(read) == 100
