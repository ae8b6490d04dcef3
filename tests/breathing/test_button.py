import numpy as np
import pytest

from tests.breathing.chest import found_in, noise, times


def presses_s(values, rate=32):
    markers = found_in("button", values, rate).markers
    assert {marker.kind for marker in markers} <= {"button"}
    return [marker.time_s for marker in markers]


@pytest.mark.parametrize("rate", [1, 32, 500])
@pytest.mark.parametrize(("idle", "down", "hiss"), [(0, 1, 0), (5, 0, 0.02), (-30, 4000, 10)])
def test_each_press_of_either_sign_is_one_marker(rate, idle, down, hiss):
    time_s = times(100, rate)
    is_down = ((time_s >= 20) & (time_s < 21)) | ((time_s >= 60) & (time_s < 80))
    assert presses_s(np.where(is_down, down, idle) + noise(time_s, hiss), rate) == [20, 60]


def test_a_bouncing_contact_is_one_press():
    assert presses_s([0] * 320 + [1, 0, 1, 0] + [1] * 32 + [0, 1] + [0] * 64) == [10]


def test_noise_hum_drift_and_missing_samples_are_no_press():
    time_s = times(300, 32)
    idle = noise(time_s, 1) + 3 * np.sin(2 * np.pi * 14 * time_s) + time_s
    idle[1000:1100] = np.nan
    assert presses_s(idle) == []
