"""Saturation and breathing on the live screens, on a fake clock."""

import numpy as np
import pytest

from emuwatch.messages.channels import Breath, ChannelRun, Marker, Reading, Sensor
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch_services.station.live.frames import channel_detail
from emuwatch_services.station.live.views import ReadingView
from tests.services.station.test_ward_state import EVERYTHING, START, STREAM, Ward

WELL = {"belt": ReadingView(Sensor.GOOD, 15), "spo2": ReadingView(Sensor.GOOD, 97)}
MISSING = {"belt": ReadingView(), "spo2": ReadingView()}


class SensedWard(Ward):
    """Its channels come in messages of their own, with no ECG and no beats."""

    def sense(self, seconds, parts=EVERYTHING, late_s=0.0, behind_s=0, depth=1.0, **changed):
        for _ in range(seconds):
            self.play(1, parts)
            start = self.second - 1 - behind_s
            belt = depth / 2 * np.cos((start + np.arange(25) / 25) * np.pi / 2)
            states = {"belt": (Sensor.GOOD, 15.2), "spo2": (Sensor.GOOD, 97.0)} | changed
            read = [Reading(name, start, start + 1.0, *s) for name, s in states.items() if s]
            if start % 4 == 0 and depth == 1:
                read.append(Breath(start, start + 1.0))
            chunk = EcgChunk.of(start, 256, [], channels=[ChannelRun.of("belt", 25, belt)])
            for message in (chunk, Beats(0.0, [], read)):
                self.state.take(Envelope(message, self.stream, self.now - late_s), self.now)
        return self.view().beds[0]

    def detail(self):
        return channel_detail(self.state.sensed("A1", self.now))


@pytest.fixture
def ward():
    sensed = SensedWard()
    sensed.bed = {"sensors": dict.fromkeys(WELL, Sensor.GOOD)}
    assert sensed.sense(20).readings == WELL
    return sensed


def test_a_bed_with_ecg_alone_has_no_readings():
    plain = SensedWard()
    assert (plain.play(10).readings, plain.detail()) == ({}, None)


@pytest.mark.parametrize("sensor", [Sensor.OFF, Sensor.UNSURE, Sensor.IMPLAUSIBLE])
def test_a_sensor_that_cannot_be_believed_shows_no_number_at_once(ward, sensor):
    assert ward.sense(1, spo2=(sensor, 55.0)).readings == WELL | {"spo2": ReadingView(sensor)}
    assert ward.detail()["readings"]["spo2"][2][-2:] == [97, None]


def test_one_channel_that_stops_is_blank_within_five_seconds_and_comes_back(ward):
    assert ward.sense(5, spo2=None).readings == WELL | {"spo2": ReadingView()}
    assert ward.detail()["readings"]["spo2"][2][-6:] == [97, *[None] * 5]
    assert ward.sense(1).readings == WELL


def test_channels_that_all_stop_are_blank_while_the_ecg_goes_on(ward):
    bed = ward.play(5)
    assert (bed.state, bed.readings, ward.detail()) == ("watched", MISSING, None)


@pytest.mark.parametrize("lateness", [{"late_s": 60}, {"behind_s": 12}])
def test_late_readings_do_not_pass_for_the_present(ward, lateness):
    assert ward.sense(20, **lateness).readings == MISSING


@pytest.mark.parametrize(("stopped", "state"), [("ecg", "no_data"), ("beats", "no_beats")])
def test_channels_outlast_the_ecg_and_do_not_make_it_look_live(ward, stopped, state):
    bed = ward.sense(5, EVERYTHING - {stopped})
    assert (bed.state, bed.heart_rate_bpm, bed.readings) == (state, None, WELL)


def test_a_marker_from_long_ago_neither_revives_a_bed_nor_sets_its_clock_back(ward):
    ward.sense(20)
    pressed = EcgChunk.of(0, 256, [], markers=[Marker(0, 0, "button")])
    ward.state.take(Envelope(pressed, STREAM, ward.now + 0.1), ward.now + 0.1)
    assert ward.view().beds[0].heart_rate_bpm == 80


def test_the_next_patient_never_shows_the_last_one_s_numbers(ward):
    ward.stream = Stream("A1", "second", Origin.LIVE, START)
    assert (ward.play(1).readings, ward.detail()) == (MISSING, None)
    ward.sense(1)
    assert set(ward.detail()["readings"]["spo2"][2][:-1]) == {None}
    ward.bed = {}  # alerts has heard of a third before the station has had their signal
    assert ward.play(1, {"status"}).readings == {}


def test_readings_stay_while_alerts_is_silent_and_an_unknown_channel_is_passed_over():
    bed = SensedWard().sense(6, EVERYTHING - {"status"}, co2=(Sensor.GOOD, 5.0))
    assert (bed.state, bed.readings) == ("no_alarms", WELL)


def test_the_belt_keeps_its_gaps_and_the_size_of_a_breath_through_a_long_apnoea(ward):
    ward.play(2)
    ward.sense(1)
    start, step_s, wave = ward.detail()["waves"]["belt"]
    assert (start + step_s * len(wave), wave[-50]) == (ward.now, -0.5)
    assert [value is None for value in wave[-31:]] == [False] + [True] * 20 + [False] * 10
    ward.sense(70, depth=0.05)
    assert np.ptp(ward.detail()["waves"]["belt"][2]) == pytest.approx(0.05, rel=0.01)
    assert ward.detail()["breath_depth"] == pytest.approx(1, rel=0.01)
