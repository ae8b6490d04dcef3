import numpy as np
import pytest

from emuwatch.messages.channels import Sensor
from tests.breathing.chest import (
    breathing,
    breaths_s,
    found_in,
    noise,
    ripple,
    seconds,
    sensors,
    times,
    values,
)

TIME_S = times(180)
STEADY_S = np.arange(0.3, 180, 0.8)
BEFORE_S = STEADY_S[STEADY_S < 80]
UNEVEN_S = 80 + np.cumsum(np.random.default_rng(1).uniform(0.45, 1.25, 130))


def belt(chest, beats_s=STEADY_S, size=0.2, seen_s=None):
    values = chest + ripple(TIME_S, beats_s, size) + noise(TIME_S, 0.005)
    return found_in("belt", values, beats_s=beats_s if seen_s is None else seen_s)


def from_80_s(later):
    return np.where(TIME_S < 80, breathing(TIME_S), later)


@pytest.mark.parametrize("rate", [2, 10, 25, 31.25, 512])
@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_each_breath_is_found_at_its_top_at_any_rate_and_scale(rate, scale):
    found = found_in("belt", scale * (7 + breathing(times(90, rate))), rate, STEADY_S)
    np.testing.assert_allclose(breaths_s(found, 28, 84), np.arange(30, 84, 4), atol=0.3)
    assert values(found, 50) == pytest.approx([15] * len(values(found, 50)), abs=0.5)
    assert sensors(found, 0, 10) == {Sensor.UNSURE}


@pytest.mark.parametrize(("a_minute", "bpm"), [(6, 50), (20, 35), (30, 60), (60, 150)])
def test_slow_and_fast_breathing_is_counted(a_minute, bpm):
    found = belt(breathing(TIME_S, 60 / a_minute), np.arange(0.3, 180, 60 / bpm), 0.1)
    assert len(breaths_s(found, 100.2, 160.2)) == a_minute


def test_uneven_breathing_is_learnt():
    tops_s = np.cumsum(np.tile([2.5, 5, 3, 4.5], 13))
    found = belt(breathing(np.interp(TIME_S, tops_s, np.arange(len(tops_s)) + 0.5), 1), size=0.05)
    np.testing.assert_allclose(breaths_s(found, 91, 166), tops_s[24:44], atol=0.7)


@pytest.mark.parametrize(
    ("later_s", "size", "is_seen"),
    [
        pytest.param(STEADY_S[STEADY_S > 80], 1.5, True, id="larger than a breath"),
        pytest.param(np.arange(80.5, 180, 60 / 35), 0.8, True, id="bradycardia"),
        pytest.param(UNEVEN_S, 0.6, True, id="uneven"),
        pytest.param([], 0.3, True, id="asystole"),
        pytest.param(np.arange(80.5, 180, 0.65), 0.6, False, id="ECG lost"),
        pytest.param(np.arange(80.5, 180, 60 / 35), 0.2, False, id="ECG lost in a bradycardia"),
    ],
)
def test_the_hearts_ripple_is_no_breath(later_s, size, is_seen):
    beats_s = np.concatenate([BEFORE_S, later_s])
    found = belt(from_80_s(0), beats_s, size, beats_s if is_seen else BEFORE_S)
    assert len(breaths_s(found, 40, 80)) == 10
    assert breaths_s(found, 85) == []
    assert sensors(found, 40) == {Sensor.GOOD}
    assert set(values(found, 106)) == {0}


def test_an_apnoea_of_any_length_leaves_the_usual_breath_alone():
    time_s = times(900)
    chest = np.where((time_s > 80) & (time_s < 860), 0, breathing(time_s))
    found = found_in("belt", chest + noise(time_s, 0.02))
    assert breaths_s(found, 80, 865) == pytest.approx([862], abs=0.3)


@pytest.mark.parametrize(
    "loose", [np.nan, 0.0, 5.0, noise(TIME_S, 0.005)], ids=["missing", "flat", "rail", "no ripple"]
)
def test_a_loose_belt_is_off_before_it_could_be_an_apnoea_and_works_again(loose):
    worn = breathing(TIME_S) + ripple(TIME_S, STEADY_S, 0.2)
    is_loose = (TIME_S >= 80) & (TIME_S < 140)
    found = found_in("belt", np.where(is_loose, loose, worn), beats_s=STEADY_S)
    assert sensors(found, 88, 140) == {Sensor.OFF}
    assert set(values(found, 88, 140)) == {None}
    assert sensors(found, 144) == {Sensor.GOOD}
    assert len(breaths_s(found, 144, 172)) == 7
    assert 0 not in values(found)


def test_a_still_belt_that_never_showed_the_heart_is_an_apnoea():
    assert sensors(belt(from_80_s(0), size=0), 40) == {Sensor.GOOD}


def test_an_apnoea_on_a_belt_that_has_slackened_is_no_loose_belt():
    worn = breathing(TIME_S) * (TIME_S < 140) + ripple(TIME_S, STEADY_S, 0.2)
    found = found_in("belt", np.where(TIME_S < 100, 1, 0.18) * worn, beats_s=STEADY_S)
    assert (sensors(found, 140), values(found, 170)[0]) == ({Sensor.GOOD}, 0)


def test_jerks_in_time_with_the_heart_are_not_learnt_as_its_ripple():
    jerks = 0.6 * np.sin(2 * np.pi * TIME_S / 0.8) * ((TIME_S > 60) & (TIME_S < 120))
    found = belt(breathing(TIME_S) * (TIME_S < 120) + jerks, size=0.05)
    assert (sensors(found, 125), values(found, 170)[0]) == ({Sensor.GOOD}, 0)


def test_a_chest_that_heaves_between_jerks_is_not_still():
    jerks = noise(TIME_S, 2) * (TIME_S % 4 < 0.5)
    found = belt(from_80_s(2 * breathing(TIME_S + 2) + jerks))
    assert 0 not in values(found)


@pytest.mark.parametrize("rate", [1, 2])
def test_the_noise_of_a_slow_belt_does_not_end_an_apnoea(rate):
    time_s = times(300, rate)
    chest = breathing(time_s) * (time_s < 80) + noise(time_s, 0.025)
    assert breaths_s(found_in("belt", chest, rate, np.arange(0.3, 300, 0.8)), 85) == []


@pytest.mark.parametrize("hz", [0.9, 2, 5])
@pytest.mark.parametrize("after", [0, 0.4])
def test_a_convulsion_does_not_spoil_the_usual_breath(hz, after):
    shaking = 4 * np.sin(2 * np.pi * hz * TIME_S) + noise(TIME_S, 0.5)
    chest = np.where(TIME_S < 60, 1, after) * breathing(TIME_S)
    found = belt(chest + shaking * ((TIME_S >= 60) & (TIME_S < 120)))
    assert sensors(found, 61, 119) == {Sensor.UNSURE}
    assert sensors(found, 122) == {Sensor.GOOD}
    assert len(breaths_s(found, 128, 172)) == (11 if after else 0)


@pytest.mark.parametrize(("gain", "by_s"), [(0.1, 125), (50, 125), (0.001, 430)])
def test_breaths_of_a_new_size_are_learnt(gain, by_s):
    time_s = times(by_s + 45)
    chest = np.where(time_s < 80, 1, gain) * (breathing(time_s) + noise(time_s, 0.02))
    assert len(breaths_s(found_in("belt", chest), by_s - 1.5, by_s + 38.5)) == 10


@pytest.mark.parametrize("drifts", [False, True])
def test_an_input_with_nothing_on_it_is_never_taken_for_a_belt(drifts):
    hiss = noise(times(600), 1)
    found = found_in("belt", np.cumsum(hiss) if drifts else hiss)
    assert sensors(found) == {Sensor.UNSURE}


def test_a_second_is_reported_after_its_breaths_and_within_two_more():
    found, judged_s = belt(breathing(TIME_S)), 0
    for each in found.readings:
        judged_s = getattr(each, "start_s", judged_s - 1) + 1
        assert getattr(each, "time_s", judged_s) >= judged_s
    assert {each.known_s - each.start_s for each in seconds(found)} == {3}
