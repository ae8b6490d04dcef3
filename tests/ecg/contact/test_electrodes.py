"""Electrodes that come off, on many amplifiers, and hearts that stop with them on."""

import numpy as np
import pytest
import scipy.signal

from tests.ecg.signals import (
    alarms_of,
    baseline,
    chunks,
    fibrillation,
    heart,
    items_of,
    pages_of,
    regular,
    times_of,
    waves,
)

TIME_S = np.arange(40 * 250) / 250


def noise(rms_mv):
    return np.random.default_rng(0).normal(0, rms_mv, len(TIME_S))


def sine(hertz):
    return np.sin(2 * np.pi * hertz * TIME_S + 0.1)


def ac_coupled(signal, time_constant_s):
    return scipy.signal.lfilter([1, -1], [1, -np.exp(-1 / 250 / time_constant_s)], signal)


BEATING = heart(regular(72, 0.5, 19.8), 20)
OFF = {
    "a low rail": -0.9 + noise(0.001),
    "a DC amplifier's rail": 300 + noise(0.01),
    "crosstalk on the rail": 0.77 + noise(0.0005) + 0.004 * (TIME_S % 0.83 < 0.03),
    "a slow decay": ac_coupled(np.full(len(TIME_S), 3.0), 3) + noise(0.01),
    "a rail and a quick decay": np.minimum(ac_coupled(50 + 0 * TIME_S, 0.16), 2) + noise(0.005),
    "a drift to the rail": np.minimum(2 * TIME_S, 10) + noise(0.008),
    "hum and noise": 1.5 * sine(60) + noise(0.05),
    "a rail and then hum": np.where(TIME_S < 1.5, 2, 0.15 * sine(50) + noise(0.015)),
    "a calibration square": 0.5 * np.sign(sine(1)) + noise(0.003),
    "a small one": 0.05 * np.sign(sine(0.5)) + noise(0.001),
    "an AC-coupled one": ac_coupled(0.5 * np.sign(sine(2)), 0.5) + noise(0.003),
    "calibration pulses": (TIME_S % 1 < 0.1) + noise(0.003),
    "an impedance check": sine(10) + noise(0.005),
    "a square one": np.sign(sine(15)) + noise(0.005),
}


@pytest.mark.parametrize("before", [BEATING, 0.3 * BEATING, []], ids=["beats", "small", "cold"])
@pytest.mark.parametrize("name", OFF)
def test_a_lead_that_is_off_is_one_page_to_the_end_and_has_no_beats(name, before):
    ecg = np.append(before, OFF[name])
    (page,) = [alarm for alarm in alarms_of(ecg) if alarm.paged]
    assert page.kind == "lead_off"
    assert page.ended_s >= len(ecg) / 250 - 1
    assert not any(times_of(items_of(chunks(ecg))) > len(before) / 250 + 1)


CALIBRATIONS = [
    *(("square", hertz, 0.05) for hertz in (0.25, 0.5, 1, 2, 5, 7, 10)),
    ("square", 1, 1),
    ("square", 7, 1),
    *(("sine", hertz, 0.1) for hertz in (1, 5, 10)),
    ("sine", 2, 1),
]


@pytest.mark.parametrize("before", [BEATING, []], ids=["beats", "cold"])
@pytest.mark.parametrize("time_constant_s", [np.inf, 0.16])
@pytest.mark.parametrize(("shape", "hertz", "size_mv"), CALIBRATIONS)
def test_a_calibration_signal_is_a_lead_off(shape, hertz, size_mv, time_constant_s, before):
    wave = size_mv / 2 * (np.sign(sine(hertz)) if shape == "square" else sine(hertz))
    ecg = np.append(before, ac_coupled(wave, time_constant_s) + noise(0.002))
    (page,) = [alarm for alarm in alarms_of(ecg) if alarm.paged]
    assert page.kind == "lead_off"
    assert page.ended_s >= len(ecg) / 250 - 1


@pytest.mark.parametrize("bpm", [132, 138, 148])
def test_a_tachycardia_as_smooth_as_a_sine_is_no_calibration(bpm):
    first, *_ = pages_of(np.append(BEATING, 0.75 * sine(bpm / 60) + noise(0.004)))
    assert first in ("ventricular_tachycardia", "ventricular_fibrillation")


STOPPED = {
    "one pop": 0.2 * (TIME_S > 1.5),
    "a pop and its return": 0.2 * ((TIME_S > 1.5) & (TIME_S < 2.2)),
    "breathing": 0.3 * sine(0.4),
    "P waves": waves(regular(80, 0.3, 40), 40, shape=[(0, 0.02, 0.15)]),
    "sharp P waves": waves(regular(120, 0.3, 40), 40, shape=[(0, 0.014, 0.08)]),
    "fine fibrillation": fibrillation(40, size_mv=0.025),
}


@pytest.mark.parametrize("name", STOPPED)
def test_what_a_stopped_heart_may_show_is_no_calibration(name):
    alarms = alarms_of(np.append(BEATING, STOPPED[name] + noise(0.004)))
    (page,) = [alarm for alarm in alarms if alarm.paged]
    assert page.kind == "asystole"
    assert page.raised_s < 30


def test_amplifier_noise_with_no_heart_ever_seen_is_a_lead_off():
    assert pages_of(noise(0.003)) == ["lead_off"]


def test_a_rail_is_plainly_the_lead_but_a_flat_line_may_be_the_heart():
    railed, flat = (alarms_of(np.append(BEATING, level + 0 * TIME_S))[0] for level in (3, 0))
    assert (railed.grave, flat.grave) == (False, True)


def test_a_lead_stays_plainly_off_through_a_gap():
    ecg = np.concatenate((BEATING, np.full(2500, 3), np.full(750, np.nan), np.full(2500, 3)))
    assert [(alarm.kind, alarm.grave) for alarm in alarms_of(ecg)] == [("lead_off", False)]


@pytest.mark.parametrize(("from_s", "lasts_s"), [(19.4, 0.5), (19.7, 0.2), (20.15, 0.08)])
def test_a_brief_rail_or_swing_beside_a_gap_is_still_the_lead(from_s, lasts_s):
    for off in (3.0 * (TIME_S < 0.4), ac_coupled(5 + 0 * TIME_S, 0.3)):
        ecg = np.append(BEATING, off + noise(0.01))
        ecg[int(from_s * 250) :][: int(lasts_s * 250)] = np.nan
        assert pages_of(ecg) == ["lead_off"]


def test_the_heart_is_seen_again_once_the_lead_is_back_even_if_it_is_moved():
    ecg = np.concatenate((BEATING, OFF["a slow decay"], -0.4 * BEATING))
    (alarm,) = alarms_of(ecg)
    assert 64 < alarm.ended_s < 70


def test_a_heart_that_stops_is_asystole_whatever_the_amplifier_does_next():
    alarms = alarms_of(np.concatenate((BEATING, baseline(3.5), np.full(250, 3), baseline(20))))
    assert "asystole" in [alarm.kind for alarm in alarms if alarm.paged]


def test_a_heart_that_stops_after_a_brief_rail_is_asystole():
    ecg = np.concatenate((BEATING, np.full(750, 3), BEATING[:1500], baseline(10)))
    assert pages_of(ecg) == ["asystole"]


@pytest.mark.parametrize(("gain", "word"), [(1e-3, "small"), (1e3, "large")])
def test_a_qrs_of_an_impossible_size_is_a_system_alarm_that_names_the_unit(gain, word):
    alarms = alarms_of(gain * heart(regular(72, 0.5, 40), 40))
    (alarm,) = [alarm for alarm in alarms if alarm.kind == "system"]
    assert alarm.paged
    assert f"mV, too {word}" in alarm.reason
    assert "unit" in alarm.reason


@pytest.mark.parametrize("gain", [0.1, 8])
def test_a_low_or_high_voltage_heart_raises_nothing(gain):
    assert alarms_of(gain * heart(regular(72, 0.5, 40), 40)) == []
